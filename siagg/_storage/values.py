"""Values that JSON lacks: a name, their type, the parts to write, and how to put the parts together again."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._families import Family, family_named

VALUES: list[tuple[str, type, Callable[[Any], Any], Callable[..., Any]]] = [
    ("tuple", tuple, list, lambda *items: items),
    ("dict", dict, lambda d: [list(pair) for pair in d.items()], lambda *pairs: dict(pairs)),
    ("float", float, lambda x: [repr(x)], float),
    ("family", Family, lambda f: [f.name, f.link.name], family_named),
    (
        "range_index",
        pd.RangeIndex,
        lambda i: [i.start, i.stop, i.step, i.name],
        lambda *a: pd.RangeIndex(*a[:3], name=a[3]),
    ),
    (
        "multi_index",
        pd.MultiIndex,
        lambda i: [i.get_level_values(k) for k in range(i.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    (
        "zoned_index",
        pd.DatetimeIndex,
        lambda i: [(i.tz_convert(None) if i.tz else i).to_numpy(), i.tz and str(i.tz), i.name, i.freqstr],
        lambda values, zone, name, freq: pd.DatetimeIndex(
            pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone) if zone else values, name=name, freq=freq
        ),
    ),
    (
        "categorical_index",
        pd.CategoricalIndex,
        lambda i: [i.codes, i.categories, i.ordered, i.name],
        lambda *a: pd.CategoricalIndex(pd.Categorical.from_codes(*a[:3]), name=a[3]),
    ),
    (
        "index",
        pd.Index,
        lambda i: [i.to_numpy(), str(i.dtype), i.name],
        lambda values, dtype, name: pd.Index(values, dtype=dtype, name=name, tupleize_cols=False),
    ),
    ("objects", np.ndarray, lambda a: list(a), lambda *items: np.fromiter(items, object, len(items))),
    ("missing", type(pd.NA), lambda _: [], lambda: pd.NA),
    ("timestamp", datetime.datetime, lambda t: [t.isoformat()], pd.Timestamp),
    ("date", datetime.date, lambda t: [t.isoformat()], datetime.date.fromisoformat),
    ("period", pd.Period, lambda p: [str(p), p.freqstr], pd.Period),
    ("interval", pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
]
BUILDERS = {name: build for name, _, _, build in VALUES}
