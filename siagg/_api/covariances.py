"""Checks the options that choose a covariance."""

from typing import Any

from .._core import options
from .._core.errors import OptionError, option
from .._data.intake import Data
from .._inference.covariance import ESTIMATORS, Covariance

SYNONYMS = {"nonrobust": "classical"}


def chosen_covariance(data: Data, cov_type: Any, groups: Any) -> Covariance:
    kind = options.choice("cov_type", cov_type, [*ESTIMATORS, *SYNONYMS])
    if (kind == "cluster") != (groups is not None):
        raise OptionError(f'{option("groups")} and `cov_type="cluster"` go together: give both, or neither.')
    return Covariance(SYNONYMS.get(kind, kind), None if groups is None else data.clusters(groups))
