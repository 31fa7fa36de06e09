"""Survival times: which of them are the same, and which kinds can be compared."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray
from .._core.errors import DataError
from .columns import as_frame, as_times

# Times are the same if they differ by this share of their mean distance from the earliest. It is coxph's tolerance.
SAME_TIME = 2.0**-26
# Far from zero, a few roundings of the times themselves can come to more than that.
ROUNDING = 2.0**-50


def _tolerance(distinct: FloatArray) -> float:
    return float(max(SAME_TIME * (distinct.mean() - distinct[0]), ROUNDING * np.abs(distinct).max()))


def tied(time: FloatArray, entry: FloatArray | None) -> tuple[FloatArray, FloatArray | None]:
    """The times, with each run that differs only by rounding set to its first, as by coxph's `timefix`."""
    every = time if entry is None else np.r_[time, entry]
    distinct = np.unique(every)
    apart = np.r_[True, np.diff(distinct) > _tolerance(distinct)]
    if apart.all():
        return time, entry
    firsts, moved = distinct[apart], np.flatnonzero(np.isin(every, distinct[~apart]))
    every = every.copy()
    every[moved] = firsts[np.searchsorted(firsts, every[moved]) - 1]
    if entry is None:
        return every, None
    time, entry = np.split(every, 2)
    return time, np.minimum(entry, np.nextafter(time, -np.inf))  # a row that was ever at risk still is


def as_fitted_times(asked: FloatArray, fitted: FloatArray) -> FloatArray:
    """A time that falls short of one of these only by rounding becomes that one."""
    distinct = np.unique(fitted)
    following = distinct[np.searchsorted(distinct, asked).clip(max=len(distinct) - 1)]
    return np.where((asked < following) & (following - asked <= _tolerance(distinct)), following, asked)


def clock_of(values: Any) -> str:
    """What some times are: "numbers", "durations", "dates" or "dates with a time zone"."""
    frame = as_frame(values, "time")
    times = as_times(pd.Series(np.ravel(values)) if frame is None else frame.iloc[:, 0])
    if times is None:
        return "numbers"
    return "durations" if times.dtype.kind == "m" else "dates" + " with a time zone" * (times.dt.tz is not None)


def refuse_other_clock(name: str, clock: str, other_name: str, other: str) -> None:
    if clock != other:
        raise DataError(f"{name} holds {clock}, and {other_name} holds {other}. Give both in the same class and unit.")
