"""Whatever holds the user's numbers, turned into float arrays or refused with the cause."""

import contextlib
import decimal
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, DataWarning, code, column, first_row, option, warn
from .._core.matrices import Matrix, as_dense, as_sparse, entries_where, is_sparse

NUMBER_LIKE = re.compile(r"\s*[-+−(]?\s*[$€£¥]?\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£¥)-]?\s*")
WITH_UNIT = re.compile(r"\s*[-+]?\d[\d.,]*\s*[^\d\s]{1,8}\s*")
# Text with more distinct values than this, and few rows to each, is a label or a number and not a factor.
MANY_LEVELS, ROWS_PER_LEVEL = 20, 3
SAMPLED_LEVELS = 1000


@dataclass(frozen=True)
class Table:
    values: FloatArray  # or, for `exog`, a sparse matrix
    names: tuple[str, ...] | None = None
    rows: Any = None  # a pandas index, if the data had one
    times: dict[str, pd.Index] = field(default_factory=dict)
    event: str | None = None  # of a response with two levels, the one that is coded 1


def as_frame(data: Any, role: str) -> pd.DataFrame | None:
    """A pandas frame for anything with named columns, and None for anything else."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data if data.ndim == 2 else data.to_frame(role if data.name is None else data.name)
    if type(data).__module__.startswith("polars"):
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return pd.DataFrame({series.name or role: _from_polars(series) for series in columns})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas()
    if not isinstance(data, Mapping):
        return None
    data = {name: list(own) if isinstance(own, np.ndarray) and own.ndim == 2 else own for name, own in data.items()}
    try:
        return pd.DataFrame([dict(data)] if all(np.ndim(series) == 0 for series in data.values()) else dict(data))
    except ValueError as error:
        raise DataError(f"The columns of {option(role)} do not form a table: {error}.") from None


def _from_polars(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind in ("Enum", "Categorical"):
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list() if kind == "Enum" else None)
    return series.to_numpy()


def header_hint(names: Sequence[Any], wanted: str = "") -> str:
    """What reading a file may have done to the column names."""
    if any(re.match(r"\W*sep=", str(name), re.IGNORECASE) for name in names):
        return " The file's first line names its separator: read it with that `sep`, and with `skiprows=1`."
    for name in map(str, names):
        if name != wanted and name.strip().lstrip("\ufeff").strip().lower() == wanted.lower():
            return f" There is a column {column(name)}: the names may be padded with spaces, or differ in case."
    if sum(str(name).startswith("Unnamed: ") for name in names) > 1 or (
        len(names) == 1 and wanted not in str(names[0])
    ):
        return " A title row may have been taken for the header: read the file with `skiprows`."
    if any(wanted and wanted in str(name) and re.search("[;\t|,]", str(name)) for name in names):
        return " The columns seem not to have been split: read the file with the right `sep`."
    return ""


def refuse_unnamed(names: Sequence[Any]) -> None:
    for name in names:
        if re.fullmatch(r"Unnamed: \d+", str(name)):
            raise DataError(
                f"Column {column(name)} had no header in its file: it may hold row numbers, or a title row may "
                "have been taken for the header. Drop it, or rename it if it is a regressor."
            )


def _text_error(name: str, texts: Sequence[str], remedy: str) -> DataError:
    """The error for numbers that were read as text, with its likely cause."""

    def parses(text: str) -> bool:
        try:
            float(text)
        except ValueError:
            return False
        return True

    odd = next((text for text in texts if not parses(text)), None)
    if odd is None:
        cause = f"such as {texts[0]!r}: convert the column to numbers"
    elif NUMBER_LIKE.fullmatch(odd):
        cause = f"such as {odd!r}: a decimal comma, a thousands separator or a unit sign is the likely cause"
    else:
        cause = f"because of entries such as {odd!r}, which may mark a missing value or repeat the header"
    return DataError(f"Column {column(name)} holds numbers read as text, {cause}. {remedy}")


def mostly_numbers(texts: Sequence[str]) -> bool:
    return 2 * sum(bool(NUMBER_LIKE.fullmatch(text)) for text in texts) > len(texts)


def check_factor(name: str, levels: Sequence[Any], rows: int, declared: bool, remedy: str) -> None:
    """Refuse a would-be factor that is more likely damaged numbers, an identifier, or levels split by padding."""
    texts = [str(level) for level in levels[:SAMPLED_LEVELS]]
    whole = all(re.fullmatch(r"-?\d+(\.0)?", text) for text in texts)
    if mostly_numbers(texts) and (not declared or (len(levels) > MANY_LEVELS and not whole)):
        raise _text_error(name, texts, remedy)
    measured = len(levels) > MANY_LEVELS / 2 and all(WITH_UNIT.fullmatch(text) for text in texts)
    if not declared and (measured or len(levels) > max(MANY_LEVELS, rows / ROWS_PER_LEVEL)):
        raise DataError(
            f"Column {column(name)} is text with {len(levels)} different values in {rows} rows, such as "
            f"{texts[0]!r}: it "
            f"looks like labels, dates or numbers with units, and would become as many dummies. {remedy}"
        )
    check_spelling(name, texts, declared)


def check_labels(name: str, labels: pd.Series) -> None:
    """Check the labels of strata, clusters, groups or fixed effects, with the same care as a factor's levels."""
    is_text = labels.dtype.kind in "OUS"
    levels = pd.Series(labels.unique() if is_text else labels).dropna()
    if levels.empty:
        raise DataError(f"Column {column(name)} is empty: every value is missing. Leave it out.")
    if is_text:
        check_spelling(name, [text for text in levels.tolist() if isinstance(text, str)], labels.dtype == "category")


def _visible(text: str) -> str:
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.split())


def check_spelling(name: str, texts: Sequence[str], declared: bool) -> None:
    """Refuse levels that look the same, or a blank one unless they were `declared`; warn of those that nearly do."""
    bare: dict[str, str] = {}
    for text in texts:
        if not text.strip() and not declared:
            raise DataError(f"Column {column(name)} has blank entries. Mark them as missing, or give them a name.")
        twin = bare.setdefault(_visible(text), text)
        if twin != text:
            raise DataError(
                f"Column {column(name)} has the levels {twin!a} and {text!a}, which differ only in padding or in "
                "how their letters are encoded. Make them one."
            )
    alike: dict[str, str] = {}
    for text in texts:
        if (twin := alike.setdefault(text.casefold().removesuffix("."), text)) != text:
            warn(
                f"Column {column(name)} has the levels {twin!r} and {text!r}, which differ only by letter case or a "
                "full stop. They are fitted as two; if they mean the same, make them one.",
                DataWarning,
            )
            return


def as_times(series: pd.Series) -> pd.Series | None:
    """Dates or durations of any class in one of NumPy's two, or None if the column holds something else."""
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if series.dtype.kind not in "OmM" or isinstance(series.dtype, pd.CategoricalDtype):
        return None
    if series.dtype.kind != "O" and not isinstance(series.dtype, pd.ArrowDtype):
        return series
    values = series.astype(object) if series.dtype.kind != "O" else series
    kind = types.infer_dtype(values)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values)
    if kind not in ("date", "datetime", "datetime64"):
        return None
    zones = {getattr(value, "tzinfo", None) for value in values.dropna()}
    return pd.to_datetime(values, utc=len(zones) > 1)


def time_classes(frame: pd.DataFrame) -> dict[str, pd.Index]:
    """For each column of times, an empty index of its class."""
    others = (j for j, dtype in enumerate(frame.dtypes) if dtype.kind in "OmM")
    found = {str(frame.columns[j]): as_times(frame.iloc[:, j]) for j in others}
    return {name: pd.Index(times.iloc[:0].rename(None)) for name, times in found.items() if times is not None}


def like_the_fit(name: str, series: pd.Series, fitted: pd.Index | None) -> pd.Series:
    """A new column in the class, unit and zone of the fitted times; `fitted` is None if that column held none."""
    times = as_times(series)
    if series.isna().all():
        return pd.Series(index=series.index, dtype=float if fitted is None else fitted.dtype)
    if times is None and fitted is None:
        return series
    if times is not None and fitted is not None and times.dtype.kind == fitted.dtype.kind:
        with contextlib.suppress(TypeError):  # one has a zone and the other has none
            return times.astype(fitted.dtype)
    was = "no times" if fitted is None else fitted.dtype
    raise DataError(f"Column {column(name)} held {was} in the fit, and now holds {series.dtype}. Convert it.")


def holds_numbers(series: pd.Series) -> bool:
    if series.dtype == object or str(series.dtype).startswith("decimal"):
        return all(isinstance(value, numbers.Real | decimal.Decimal | np.bool_) for value in series.dropna())
    return bool(types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype) or series.dtype.kind in "mM")


def column_numbers(name: str, series: pd.Series) -> FloatArray:
    """A column as floats, with NaN where it is missing. Times become seconds."""
    if series.dtype.kind == "c":
        raise DataError(f"Column {column(name)} holds complex numbers. Pass their real parts, or their moduli.")
    if (times := as_times(series)) is not None:
        since = times if times.dtype.kind == "m" else pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")
        series = since.dt.total_seconds()
    if holds_numbers(series):
        return np.asarray(series.to_numpy(dtype=float, na_value=np.nan))
    texts = [str(value) for value in series.dropna().astype(str).unique()[:SAMPLED_LEVELS]]
    if mostly_numbers(texts) and not isinstance(series.dtype, pd.CategoricalDtype):
        raise _text_error(name, texts, "")
    as_response = f" As the response, it needs the binomial {option('family')}." if len(texts) == 2 else ""
    raise DataError(
        f"Column {column(name)} is not numeric: it holds values such as {next(iter(texts), None)!r}. Convert it to "
        f"numbers or, if it is a factor, use {code('from_formula')}, which makes its dummies.{as_response}"
    )


def _sparse_columns(frame: pd.DataFrame) -> Matrix:
    """The sparse matrix of a frame in which some columns are sparse. One whose fill value is not zero is read whole."""
    values, places = [], []
    for name, series in frame.items():
        stored = series.array
        if isinstance(series.dtype, pd.SparseDtype) and series.dtype.kind in "fiub" and stored.fill_value in (0,):
            values.append(stored.sp_values.astype(float))
            places.append(stored.sp_index.to_int_index().indices)
        else:
            whole = column_numbers(str(name), series.sparse.to_dense() if hasattr(series, "sparse") else series)
            places.append(np.flatnonzero(whole))
            values.append(whole[places[-1]])
    starts = np.cumsum([0, *map(len, values)])
    return as_sparse(sparse.csc_array((np.concatenate(values), np.concatenate(places), starts), frame.shape))


def _frame_table(frame: pd.DataFrame, role: str, rows: Any) -> Table:
    """A frame's columns as numbers, with their names and any classes of time."""
    names = tuple(map(str, frame.columns))
    if len(set(names)) < len(names):
        raise DataError(
            f"{option(role)} has two columns named {next(n for n in names if names.count(n) > 1)!r}. Rename one."
        )
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return Table(frame.to_numpy(dtype=float), names, rows)
    if any(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        return Table(_sparse_columns(frame), names, rows, time_classes(frame))
    columns = [column_numbers(name, frame.iloc[:, j]) for j, name in enumerate(names)]
    return Table(np.column_stack(columns), names, rows, time_classes(frame))


def _sparse_table(role: str, data: Any) -> Table:
    if data.ndim > 2 or data.dtype.kind == "c":
        raise DataError(f"{option(role)} must be a table of real numbers, and is {data.dtype} of shape {data.shape}.")
    return Table(as_sparse(data.reshape((-1, 1)) if data.ndim == 1 else data))


def numeric_table(role: str, data: Any) -> Table:
    """Two-dimensional floats, not copied if they already are; a vector is one column. Only `exog` stays sparse."""
    table = _sparse_table(role, data) if is_sparse(data) else _table_of(role, data)
    return table if role == "exog" else replace(table, values=as_dense(table.values))


def _table_of(role: str, data: Any) -> Table:
    """A frame, an array or a list as a table of numbers."""
    frame = as_frame(data, role)
    if frame is not None:
        return _frame_table(frame, role, frame.index if isinstance(data, pd.DataFrame | pd.Series) else None)
    try:
        values = np.asarray(data)
    except ValueError:
        raise DataError(f"The rows of {option(role)} differ in length.") from None
    if values.ndim not in (1, 2):
        raise DataError(f"{option(role)} must be a vector or a table, and it has the shape {values.shape}.")
    values = values[:, None] if values.ndim == 1 else values
    if values.dtype.kind not in "fiub":
        labels = [role] if values.shape[1] == 1 else [f"{role}[:, {j}]" for j in range(values.shape[1])]
        values = _frame_table(pd.DataFrame(values, columns=labels), role, None).values
    values = np.require(values, float, "A")
    return Table(
        np.where(np.ma.getmaskarray(data).reshape(values.shape), np.nan, values) if np.ma.isMA(data) else values
    )


def single_column(role: str, data: Any) -> Table:
    table = numeric_table(role, data)
    if table.times and (role == "offset" or role.endswith("weights")):
        raise DataError(f"{option(role)} holds dates or durations. Convert them to numbers, in the unit that you mean.")
    if table.values.shape[1] != 1:
        raise DataError(f"{option(role)} must be one column, and it has {table.values.shape[1]}.")
    return table


def label_columns(role: str, given: Any) -> dict[str, Any]:
    """A vector, a table or a few vectors of labels, by name."""
    frame = as_frame(given, role)
    if frame is not None:
        labelled = isinstance(given, pd.DataFrame | pd.Series)
        return {str(name): values if labelled else values.to_numpy() for name, values in frame.items()}
    if isinstance(given, list | tuple) and len(given) and np.ndim(given[0]) == 1 and len(given) < len(given[0]):
        return {f"{role}{k + 1}": values for k, values in enumerate(given)}
    if np.ndim(given) == 2:
        return {f"{role}{k + 1}": values for k, values in enumerate(np.asarray(given).T)}
    return {role: given}


def missing_rows(table: Table, names: Sequence[str], allowed: bool, remedy: str = "") -> BoolArray | None:
    """Which rows have a NaN, or None if none does. An infinity is always refused."""
    values = table.values
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum() if is_sparse(values) else np.einsum("ij->", values)):  # the usual case
            return None
    for test, what in ((np.isinf, "infinite"), (np.isnan, "missing")):
        found = entries_where(test, values)
        by_column = found.sum(axis=0)
        if by_column.any() and (what == "infinite" or not allowed):
            j = int((by_column > 0).argmax())
            row = int(as_dense(found[:, [j]]).argmax())
            advice = (
                remedy
                if what == "missing"
                else "Replace them or drop those rows; log(0) is a common cause, which log1p avoids."
            )
            raise DataError(
                f"Column {column(names[j])} has {by_column[j]} {what} value(s)"
                f"{first_row(row if table.rows is None else table.rows[row])}. {advice}"
            )
    return np.asarray(found.sum(axis=1) > 0) if by_column.any() else None


def numeric_vector(role: str, data: Any, missing_allowed: bool = False) -> FloatArray:
    table = single_column(role, [data] if np.isscalar(data) or getattr(data, "ndim", 1) == 0 else data)
    missing_rows(table, [role], missing_allowed, "Drop them.")
    return np.ascontiguousarray(table.values[:, 0])
