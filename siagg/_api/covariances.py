"""Checks the options that choose a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import IntArray
from .._core.errors import DataError, FewClustersWarning, OptionError, option, warn
from .._data.intake import Data
from .._inference.covariance import ESTIMATORS, Covariance

SYNONYMS = {"nonrobust": "classical", "hac": "HAC", **{f"hc{k}": f"HC{k}" for k in range(4)}}
KEYWORDS = {"cluster": ("groups", "use_correction"), "HAC": ("maxlags", "kernel", "use_correction")}
ENOUGH_CLUSTERS = 15


def warn_of_few_clusters(count: int) -> None:
    if 0 < count < ENOUGH_CLUSTERS:
        warn(
            f"There are only {count} clusters. With so few, the errors are uncertain and often too small.",
            FewClustersWarning,
        )


def _clusters(data: Data, groups: Any) -> IntArray:
    ways = [pd.factorize(labels)[0] for labels in data.labels("groups", groups).values()]
    if not 1 <= len(ways) <= 2:
        raise OptionError(f"{option('groups')} takes one column or two, and has {len(ways)}.")
    if min(way.min() for way in ways) < 0:
        raise DataError(f"{option('groups')} has missing values. Every row needs a cluster.")
    fewest = min(np.count_nonzero(np.bincount(way, data.sample.counts)) for way in ways)
    if fewest < 2:
        raise DataError(f"{option('groups')} must have at least two clusters.")
    warn_of_few_clusters(int(fewest))
    return np.column_stack(ways)


def _serial(data: Data, keywords: Mapping[str, Any]) -> Covariance:
    rows = len(data.sample.y)
    if data.sample.frequency is not None:
        raise OptionError(
            f'`cov_type="HAC"` takes each row as one time, so it cannot go with {option("freq_weights")}.'
        )
    options.choice("kernel", keywords.get("kernel", "bartlett"), ["bartlett"])
    lags = options.whole("maxlags", keywords.get("maxlags", int(4 * (rows / 100) ** (2 / 9))), 0, rows // 2)
    return Covariance("HAC", None, lags, options.flag("use_correction", keywords.get("use_correction", False)))


def chosen_covariance(data: Data, cov_type: Any, groups: Any, cov_kwds: Any = None) -> Covariance:
    kind = options.choice("cov_type", cov_type, [*ESTIMATORS, *SYNONYMS])
    kind = SYNONYMS.get(kind, kind)
    if not isinstance(cov_kwds, Mapping | None):
        raise OptionError(f"{option('cov_kwds')} must be a dict.")
    keywords = {name: value for name, value in (cov_kwds or {}).items() if value is not None}
    for name in keywords.keys() - KEYWORDS.get(kind, ()):
        takes = ", ".join(KEYWORDS.get(kind, ["none"]))
        raise OptionError(f"{option('cov_kwds')} has {name!r}, and the {kind} covariance takes {takes}.")
    if groups is not None and "groups" in keywords:
        raise OptionError(f"Give {option('groups')} once: alone, or in {option('cov_kwds')}.")
    groups = keywords.get("groups", groups)
    if (kind == "cluster") != (groups is not None):
        raise OptionError(f'{option("groups")} and `cov_type="cluster"` go together: give both, or neither.')
    if kind == "classical" and data.sample.sampled:
        raise OptionError(
            f"The classical {option('cov_type')} is wrong under {option('prob_weights')}. Use a robust one."
        )
    if kind == "cluster":
        clusters, corrected = (
            _clusters(data, groups),
            options.flag("use_correction", keywords.get("use_correction", True)),
        )
        return Covariance(kind, clusters, 0, corrected, clusters.shape[1])
    return _serial(data, keywords) if kind == "HAC" else Covariance(kind)
