"""Checks the options that choose a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import IntArray
from .._core.errors import DataError, FewClustersWarning, OptionError, option, warn
from .._data.columns import as_times, holds_numbers
from .._data.intake import Data
from .._inference.covariance import ESTIMATORS
from .._inference.dependence import Covariance, order_of_series, usual_lags
from .surveys import DRAWN, survey_covariance

SYNONYMS = {"nonrobust": "classical", "hac": "HAC", **{f"hc{k}": f"HC{k}" for k in range(4)}}
KEYWORDS = {
    "cluster": ("groups", "strata", "fpc", "use_correction"),
    "HAC": ("time", "groups", "maxlags", "kernel", "use_correction"),
}
ENOUGH_CLUSTERS = 15


def warn_of_few_clusters(count: int) -> None:
    if 0 < count < ENOUGH_CLUSTERS:
        warn(
            f"There are only {count} clusters. With so few, the errors are uncertain and often too small.",
            FewClustersWarning,
        )


def _coded(data: Data, role: str, given: Any, most: int) -> IntArray:
    """A column of codes for each column of labels. Those of times are in their order."""
    columns = list(data.labels(role, given).values())
    if not 1 <= len(columns) <= most:
        raise OptionError(f"{option(role)} takes one column{' or two' * (most > 1)} here, and has {len(columns)}.")
    if role == "time" and not (holds_numbers(columns[0]) or _ordered(columns[0])):
        raise DataError(f"{option('time')} must hold numbers, dates or an ordered factor: text has no order in time.")
    ways = np.column_stack([pd.factorize(labels, sort=role == "time")[0] for labels in columns])
    if ways.min() < 0:
        raise DataError(f"{option(role)} has missing values. Every row needs one.")
    return ways


def _ordered(labels: pd.Series) -> bool:
    return as_times(labels) is not None or bool(getattr(labels.dtype, "ordered", False))


def _clusters(data: Data, groups: Any) -> IntArray:
    ways = _coded(data, "groups", groups, 2)
    fewest = min(np.count_nonzero(np.bincount(way, data.sample.counts)) for way in ways.T)
    if fewest < 2:
        raise DataError(f"{option('groups')} must have at least two clusters.")
    warn_of_few_clusters(int(fewest))
    return ways


def _serial(data: Data, groups: Any, keywords: Mapping[str, Any]) -> Covariance:
    """The HAC covariance that these panel units and keywords ask for."""
    if data.sample.frequency is not None:
        raise OptionError(
            f'`cov_type="HAC"` takes each row as one time, so it cannot go with {option("freq_weights")}.'
        )
    options.choice("kernel", keywords.get("kernel", "bartlett"), ["bartlett"])
    units = None if groups is None else _coded(data, "groups", groups, 1)
    times = _coded(data, "time", keywords["time"], 1)[:, 0] if "time" in keywords else None
    if times is None and units is None:
        units, times = order_of_series(data.sample)
    if times is None and units is not None:  # each unit's rows are in order
        times = pd.Series(units[:, 0]).groupby(units[:, 0]).cumcount().to_numpy()
    periods = len(data.sample.y) if times is None else int(times.max()) + 1
    if periods < 2:
        raise DataError(f"{option('time')} must take at least two values, and a unit have at least two rows.")
    most = periods // 2 if units is None else periods - 1
    lags = options.whole("maxlags", keywords.get("maxlags", min(usual_lags(periods), most)), 0, most)
    corrected = options.flag("use_correction", keywords.get("use_correction", False))
    covariance = Covariance("HAC", units, lags, corrected, times=times)
    if units is not None:
        warn_of_few_clusters(len(np.unique(np.asarray(covariance.groups(len(units))))))
    if covariance.periods_are_clusters and periods < ENOUGH_CLUSTERS * (lags + 1):
        warn(
            f"The rows of one time are summed, and {periods} times are too few for that: the errors are uncertain and "
            f"often too small. If the units are independent, give them as {option('groups')}.",
            FewClustersWarning,
        )
    return covariance


def chosen_covariance(data: Data, cov_type: Any, groups: Any, cov_kwds: Any = None) -> Covariance:
    """The covariance that the user's options ask for, once they are checked."""
    kind = options.choice("cov_type", cov_type, [*ESTIMATORS, *SYNONYMS])
    kind = SYNONYMS.get(kind, kind)
    if not isinstance(cov_kwds, Mapping | None):
        raise OptionError(f"{option('cov_kwds')} must be a dict.")
    keywords = {name: value for name, value in (cov_kwds or {}).items() if value is not None}
    for name in keywords.keys() - {*KEYWORDS.get(kind, ()), DRAWN}:
        takes = ", ".join(KEYWORDS.get(kind, ["none"]))
        hint = ' A survey needs `cov_type="cluster"`.' * (name in ("strata", "fpc"))
        raise OptionError(f"{option('cov_kwds')} has {name!r}, and the {kind} covariance takes {takes}.{hint}")
    if groups is not None and "groups" in keywords:
        raise OptionError(f"Give {option('groups')} once: alone, or in {option('cov_kwds')}.")
    groups = keywords.get("groups", groups)
    if keywords.keys() & {"strata", "fpc"}:
        covariance = survey_covariance(data, groups, keywords)
        warn_of_few_clusters(len(np.unique(np.asarray(covariance.clusters)[data.sample.counts > 0])))
        return covariance
    if kind != "HAC" and (kind == "cluster") != (groups is not None):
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
    return _serial(data, groups, keywords) if kind == "HAC" else Covariance(kind)
