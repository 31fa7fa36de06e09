"""Values that JSON lacks: a name, their type, the parts to write, and how to put the parts together again."""

import contextlib
import datetime
import decimal
import fractions
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._core.errors import StorageError
from .._core.matrices import Matrix, as_sparse
from .._families import Family, saved_family


def plain_scalar(value: Any) -> Any:
    """One of NumPy's as one of Python's or pandas'."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return pd.Series([value]).iloc[0]
    if isinstance(value, np.floating):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value


def _column(values: pd.Series) -> pd.Index:
    """A column in a type that an index can have, and that needs no other library."""
    if isinstance(values.dtype, pd.ArrowDtype):
        values = values.array.__arrow_array__().to_pandas(date_as_object=False, integer_object_nulls=True)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    odd_width = values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8)
    return pd.Index(values.astype(float) if odd_width else values, tupleize_cols=False)


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    """Labels whose type needs pyarrow get the nearest plain one, if it is absent or cannot rebuild the type."""
    with contextlib.suppress(ImportError, NameError, TypeError, ValueError, NotImplementedError):
        if dtype != "str" or isinstance(pd.api.types.pandas_dtype(dtype), pd.StringDtype):  # pandas 2 has no "str"
            return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)
    return pd.Index(list(values), name=name, tupleize_cols=False)


def _dates(values: Any, zone: str | None, name: Any, frequency: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone) if zone else values
    return pd.DatetimeIndex(dates, name=name, freq=frequency)


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """A name that gives these dates their local times again. A dateutil zone's own text is not one."""
    offset = dates.tz.utcoffset(None)
    fixed = None if offset is None else str(datetime.timezone(offset))
    place = str(getattr(dates.tz, "_filename", "")).rpartition("zoneinfo/")[2]
    for name in filter(None, (str(dates.tz), place and f"dateutil/{place}", fixed)):
        with contextlib.suppress(LookupError, ValueError, TypeError, OSError):
            if dates.tz_convert(name).tz_localize(None).equals(dates.tz_localize(None)):
                return name
    raise StorageError(f"The time zone {dates.tz} has no name that a file can hold. Use tz_convert with a named zone.")


def _date_parts(dates: pd.DatetimeIndex) -> list[Any]:
    """A frequency that has no name, such as a holiday calendar, is left out: the dates themselves are all kept."""
    parts = [(dates.tz_convert(None) if dates.tz else dates).to_numpy(), dates.tz and _zone_name(dates), dates.name]
    with contextlib.suppress(ValueError, TypeError):
        if pd.tseries.frequencies.to_offset(dates.freqstr) == dates.freq:
            return [*parts, dates.freqstr]
    return [*parts, None]


@dataclass(frozen=True)
class MostlyZeros:
    """A dense table that a file holds sparse. It comes back in its own order in memory, so its sums round alike."""

    table: FloatArray


def _sparse_parts(X: Matrix) -> list[Any]:
    return [X.data, X.indices, X.indptr, *X.shape]


def _sparse(values: FloatArray, columns: IntArray, starts: IntArray, *shape: int) -> Matrix:
    X = sparse.csr_array((values, columns, starts), shape)
    X.check_format()  # or a damaged file could send SciPy's loops out of bounds
    return X


VALUES: list[tuple[str, type, Callable[[Any], Any], Callable[..., Any]]] = [
    ("tuple", tuple, list, lambda *items: items),
    ("dict", dict, lambda d: [list(pair) for pair in d.items()], lambda *pairs: dict(pairs)),
    ("float", float, lambda x: [repr(x)], float),
    ("family", Family, lambda f: [f.saved_name, f.link.name, f.parameter, f.estimated], saved_family),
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
        _date_parts,
        _dates,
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
        lambda i: [i.to_numpy() if isinstance(i.dtype, np.dtype) else i.to_numpy(object), str(i.dtype), i.name],
        _index,
    ),
    (
        "frame",
        pd.DataFrame,
        lambda frame: [frame.index, {name: _column(values) for name, values in frame.items()}],
        lambda rows, columns: pd.DataFrame({name: values.array for name, values in columns.items()}, rows),
    ),
    ("sparse", sparse.csr_array, _sparse_parts, _sparse),
    (
        "mostly_zeros",
        MostlyZeros,
        lambda own: ["F" if np.isfortran(own.table) else "C", *_sparse_parts(as_sparse(own.table))],
        lambda order, *parts: _sparse(*parts).toarray(order),
    ),
    ("decimal", decimal.Decimal, lambda number: [str(number)], decimal.Decimal),
    ("fraction", fractions.Fraction, lambda number: [str(number)], fractions.Fraction),
    ("bytes", bytes, lambda text: [text.hex()], bytes.fromhex),
    ("uuid", uuid.UUID, lambda label: [label.hex], uuid.UUID),
    ("time", datetime.time, lambda t: [t.isoformat()], datetime.time.fromisoformat),
    ("no_time", type(pd.NaT), lambda _: [], lambda: pd.NaT),
    ("objects", np.ndarray, lambda a: list(a), lambda *items: np.fromiter(items, object, len(items))),
    ("missing", type(pd.NA), lambda _: [], lambda: pd.NA),
    ("timestamp", datetime.datetime, lambda t: [t.isoformat()], pd.Timestamp),
    ("date", datetime.date, lambda t: [t.isoformat()], datetime.date.fromisoformat),
    ("duration", datetime.timedelta, lambda t: [pd.Timedelta(t).isoformat()], pd.Timedelta),
    ("period", pd.Period, lambda p: [str(p), p.freqstr], pd.Period),
    ("interval", pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
]
BUILDERS = {name: build for name, _, _, build in VALUES}
