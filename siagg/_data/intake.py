"""Where data enters: arrays and frames become a checked sample and its layout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, DroppedColumnWarning, OptionError, call, code, column, option, warn
from .._core.matrices import Matrix, as_dense, column_ranges, entries_where, is_sparse
from .._families import Family
from .columns import (
    Table,
    as_frame,
    check_factor,
    check_labels,
    holds_numbers,
    label_columns,
    missing_rows,
    numeric_table,
    refuse_unnamed,
    single_column,
)
from .encoder import named_column
from .formula_variables import Source
from .layout import NO_COLUMNS, Block, Layout, common_rows
from .recentring import shifts_for
from .sample import Regressors, Sample
from .times import clock_of, refuse_other_clock, tied

# Beyond this the names alone take much of the memory.
MOST_COLUMNS = 1_000_000
# A factor becomes dense dummies, so its levels are limited before they take the memory.
MOST_LEVELS = 1000
MOST_ROWS = 2**31 - 1
MOST_NAMED = 20
# Data up to this many numbers is copied, so that changing it later cannot change the results.
COPIED_ENTRIES = 2**22
PER_ROW = ("offset", "freq_weights", "var_weights", "prob_weights", "status", "entry")
WEIGHTS = ("freq_weights", "var_weights", "prob_weights")
DROP_REMEDY = "Drop those rows, or pass " + code('missing="drop"') + "."


@dataclass(frozen=True)
class Data:
    sample: Sample
    layout: Layout
    rows: Any  # the fitted rows' labels, or None
    kept: BoolArray | None  # which of the given rows were fitted; None if all
    source: Source | None = None

    def per_row(self, role: str, values: Any, with_dropped: bool = False) -> pd.Series:
        """An option at the fitted rows, given for those or for all. `with_dropped` keeps all that were given."""
        if np.ndim(values) == 2 and np.shape(values)[1] == 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
        if np.ndim(values) != 1:
            raise DataError(f"{option(role)} must be a vector with one entry a row.")
        series = given = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values))
        if self.kept is not None and len(series) == len(self.kept):
            series = series[self.kept]
        if len(series) != len(self.sample.y):
            raise DataError(f"{option(role)} has {len(series)} entries, and the data has {len(self.sample.y)} rows.")
        if isinstance(values, pd.Series) and self.rows is not None and not series.index.equals(self.rows):
            raise DataError(
                f"The row labels (index) of {option(role)} and of the data differ. Align them, or pass an array."
            )
        return given if with_dropped else series

    def with_columns(self, kept: Sequence[int]) -> "Data":
        """The data with only these of the index's columns and the linear ones, which are numbered together."""
        d = len(self.layout.index.kept)
        index, linear = [j for j in kept if j < d], [j - d for j in kept if j >= d]
        if not index:
            raise DataError("The index has no regressor that varies in the rows that are fitted.")
        layout = replace(self.layout, index=self.layout.index.only(index), linear=self.layout.linear.only(linear))
        return replace(self, layout=layout, sample=self.sample.with_columns(np.array(kept)))

    def with_columns_recentred(self, kept: Sequence[int]) -> "Data":
        """As `with_columns`, where the others may be redundant only beside fixed effects or strata."""
        reduced, block, X = self.with_columns(kept), self.layout.index, self.sample.X
        if (shifts := shifts_for(X, [j for j in kept if j < X.shape[1]], self.sample.counts)) is None:
            return reduced
        of_given = np.zeros((len(block.given), shifts.shape[1]))
        of_given[list(block.kept)] = shifts
        layout = replace(reduced.layout, index=replace(reduced.layout.index, shifts=of_given))
        return replace(reduced, layout=layout, sample=reduced.sample.with_index(reduced.sample.X - X @ shifts))

    def take(self, chosen: BoolArray) -> "Data":
        """The data with only these of its rows."""
        kept = np.ones(len(chosen), dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept] = chosen
        rows = pd.RangeIndex(len(chosen)) if self.rows is None and self.layout.labelled else self.rows
        source = self.source and replace(self.source, kept=kept)
        return Data(self.sample.take(chosen), self.layout, None if rows is None else rows[chosen], kept, source)

    def labels(self, role: str, given: Any, with_dropped: bool = False) -> dict[str, pd.Series]:
        """One or several columns of labels at the fitted rows: by their names in a formula's data, or as values."""
        if isinstance(given, str) or (
            isinstance(given, list | tuple) and len(given) < 4 and all(isinstance(name, str) for name in given)
        ):
            if self.source is None:
                raise DataError(f"{option(role)} can be a name only in a model from a formula. Pass the labels.")
            names = [given] if isinstance(given, str) else given
            rows = slice(None) if with_dropped else self.source.kept
            found = {name: named_column(self.source.frame, name)[rows] for name in names}
        else:
            columns = label_columns(role, given).items()
            found = {name: self.per_row(role, values, with_dropped) for name, values in columns}
        for name, labels in found.items():
            check_labels(name, labels)
        return found


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise DataError(f"The model has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Use fewer regressors.")


def check_levels(name: str, levels: int) -> None:
    if levels - 1 > MOST_LEVELS:
        raise DataError(
            f"Factor {column(name)} would make {levels - 1:,} columns, and the limit is {MOST_LEVELS:,}. "
            f"Give it in {option('absorb')}, or pass its dummies as a sparse matrix to {call('fit_regularized')}."
        )


def _check_limits(data: Any) -> None:
    shape: tuple[int, ...] = getattr(data, "shape", None) or ()
    if len(shape) == 2:
        check_width(shape[1])
    if len(shape) and shape[0] > MOST_ROWS:
        raise DataError(f"The data has {shape[0]:,} rows, and the limit is {MOST_ROWS:,}. Fit a random subset.")


def response_table(endog: Any, family: Family) -> Table:
    """The response; a binomial one may have two levels, of which the second is the event."""
    text = np.ndim(endog) == 1 and getattr(getattr(endog, "dtype", None), "kind", "O") in "OUS"
    if family.takes_labels and text:
        frame = as_frame(endog, "y")
        series = pd.Series(endog) if frame is None else frame.iloc[:, 0]
        if not holds_numbers(series):
            factor = pd.Categorical(series.array).remove_unused_categories()
            name, levels = str(series.name or "endog"), list(factor.categories)
            if len(levels) > 2:
                check_factor(name, levels, len(series), False, "")
                raise DataError(f"A binomial response needs two levels, and {name!r} has {len(levels)}: {levels[:5]}.")
            codes = np.where(factor.codes < 0, np.nan, factor.codes)[:, None]
            names, rows = (None, None) if frame is None else ((name,), getattr(endog, "index", None))
            return Table(codes, names, rows, event=str(levels[-1]) if levels else None)
    return single_column("endog", endog)


def _differ(low: FloatArray, high: FloatArray) -> BoolArray:
    return np.asarray(high / 2 - low / 2 > 2e-16 * np.abs(high))


def _varies(values: Matrix, weighted: BoolArray | None) -> BoolArray:
    """Which columns take more than one value, rounding aside, on the rows that have a weight."""
    if is_sparse(values):
        return _differ(*column_ranges(values if weighted is None else values[weighted]))
    varies = np.zeros(values.shape[1], dtype=bool)
    for rows in (slice(16), slice(256), slice(None)):
        part = values[rows][:, ~varies] if weighted is None else values[rows][:, ~varies][weighted[rows]]
        if part.size:
            varies[~varies] = _differ(*column_ranges(part))
    return varies


def _block(role: str, table: Table, names: tuple[str, ...], weighted: BoolArray | None) -> tuple[Block, FloatArray]:
    """A table's block of the layout and its values, without any constant column."""
    varies = _varies(table.values, weighted)
    if role == "exog" and not varies.any():
        raise DataError("The index has no regressor that varies: every column is constant, or there is none.")
    if not varies.all():
        left_out = np.flatnonzero(~varies)
        constant = ", ".join(repr(names[j]) for j in left_out[:MOST_NAMED])
        constant += f" and {len(left_out) - MOST_NAMED:,} more" * (len(left_out) > MOST_NAMED)
        warn(f"Left out the constant column {constant}: the link absorbs the intercept.", DroppedColumnWarning)
    block = Block(names, tuple(np.flatnonzero(varies).tolist()), table.names is not None, times=table.times)
    return block, table.values if varies.all() else table.values[:, varies]


def _check_values(name: str, y: FloatArray, family: Family, columns: Mapping[str, FloatArray]) -> None:
    """Raise if the weights, the response or the entry times are out of range."""
    for role in WEIGHTS:
        if role in columns and (columns[role].min() < 0 or not columns[role].any()):
            raise DataError(f"{option(role)} must not be negative, nor all zero; the least is {columns[role].min():g}.")
    if "prob_weights" in columns and "var_weights" in columns:
        raise OptionError(f"{option('prob_weights')} and {option('var_weights')} cannot go together: give one of them.")
    family.check_range(name, y)
    for role in (role for role in ("status", "entry") if role in columns and not family.timed):
        raise OptionError(f"{option(role)} goes with the cox {option('family')} only.")
    if "entry" in columns and (late := columns["entry"] >= y).any():
        raise DataError(
            f"{option('entry')} must come before the time {column(name)}, and in {late.sum()} row(s) it does not. They "
            "are never at risk: leave them out, or lengthen their follow-up a little."
        )


def _events(status: FloatArray) -> FloatArray:
    """A status as 0 and 1. As for R's Surv(), a status of 1 and 2 has 2 for an event."""
    events = status - (status.max() == 2)
    if not np.isin(events, (0, 1)).all():
        raise DataError(
            f"{option('status')} must be 0 and 1, 1 and 2, or false and true, with the second for an event, and it has "
            f"{', '.join(f'{value:g}' for value in np.unique(status)[:5])}. Say which is the event, as in status == 2."
        )
    if events.sum() < 2:
        raise DataError(f"{option('status')} needs two events or more, and has {events.sum():g}.")
    return np.asarray(events)


def _sample(
    columns: Mapping[str, FloatArray], X: FloatArray, linear: FloatArray, family: Family, names: tuple[str, ...]
) -> Sample:
    """The sample of these checked columns, with survival times tied and sampling weights scaled."""
    y, frequency, precision = columns["endog"], columns.get("freq_weights"), columns.get("var_weights")
    family = family.for_response(y, precision)
    sample = Sample(y, Regressors(X, linear, columns.get("offset")), family, frequency, precision, names)
    if "prob_weights" in columns:
        sample = replace(sample, precision=columns["prob_weights"], sampled=True).normalised()
    if not family.timed:
        return sample
    time, entry = tied(y, columns.get("entry"))
    return replace(sample, y=_events(columns.get("status", np.ones(len(y)))), time=time, entry=entry)


def _column_names(role: str, table: Table) -> tuple[str, ...]:
    if table.names is not None:
        refuse_unnamed(table.names)
        return table.names
    prefix = {"exog": "x", "exog_linear": "w"}.get(role)
    return tuple(f"{prefix}{j + 1}" for j in range(table.values.shape[1])) if prefix else (role.replace("endog", "y"),)


def drop_missing(tables: dict[str, Table], names: Mapping[str, tuple[str, ...]], drop: bool) -> BoolArray | None:
    """The rows that are complete in every table, or None if all are. Gaps are an error unless they may be dropped."""
    found = [missing_rows(table, names[role], drop, DROP_REMEDY) for role, table in tables.items()]
    if all(rows is None for rows in found):
        return None
    for role, table in tables.items():
        for j in np.flatnonzero(entries_where(np.isnan, table.values).sum(axis=0) == table.values.shape[0]):
            raise DataError(f"Column {column(names[role][j])} is empty: every value is missing. Leave it out.")
    return np.asarray(~np.logical_or.reduce([rows for rows in found if rows is not None]))


def from_tables(tables: dict[str, Table], family: Family, drop: bool, clock: str | None = None) -> Data:
    """The checked data of some tables of numbers, each under the name of its role."""
    rows = common_rows(tables)
    names = {role: _column_names(role, table) for role, table in tables.items()}
    regressors = names["exog"] + names.get("exog_linear", ())
    check_width(len(regressors))
    for name in set(names["exog"]) & set(names.get("exog_linear", ())):
        first, second = (
            as_dense(tables[role].values[:, [names[role].index(name)]]) for role in ("exog", "exog_linear")
        )
        if np.array_equal(first, second, equal_nan=True):
            continue  # the second is left out as collinear
        if tables["exog"].names and not name.isdigit():
            raise DataError(f"Two different columns are named {column(name)}, in the index and as a linear term.")
        names["exog_linear"] = tuple(f"w{j + 1}" for j in range(len(names["exog_linear"])))
        tables["exog_linear"] = replace(tables["exog_linear"], names=None)
        break
    kept = drop_missing(tables, names, drop)
    if kept is not None:
        tables = {role: replace(table, values=table.values[kept]) for role, table in tables.items()}
    elif tables["exog"].values.size <= COPIED_ENTRIES:
        tables = {role: replace(table, values=table.values.copy()) for role, table in tables.items()}
    columns = {role: np.ascontiguousarray(tables[role].values[:, 0]) for role in ("endog", *PER_ROW) if role in tables}
    y, (response,) = columns["endog"], names["endog"]
    if len(y) < 4:
        raise DataError(f"Too few rows: there are {len(y)} complete ones.")
    _check_values(response, y, family, columns)
    weights = [columns[role] > 0 for role in WEIGHTS if role in columns]
    weighted = np.logical_and.reduce(weights) if weights else None
    if not _varies(y[:, None], weighted)[0]:
        raise DataError(f"The response {column(response)} is constant, so there is nothing to explain.")
    index, X = _block("exog", tables["exog"], names["exog"], weighted)
    linear, W = NO_COLUMNS, np.empty((len(y), 0))
    if "exog_linear" in tables:
        linear, W = _block("exog_linear", tables["exog_linear"], names["exog_linear"], weighted)

    layout = Layout(
        response, index, linear, rows is not None or index.named, "offset" in columns, 0, event=tables["endog"].event
    )
    layout = replace(layout, weights=dict.fromkeys(role for role in WEIGHTS if role in columns), clock=clock)
    sample = _sample(columns, X, W, family, layout.names)
    if kept is None:
        return Data(sample, layout, rows, None)
    rows = pd.RangeIndex(len(kept)) if rows is None and layout.labelled else rows
    return Data(sample, replace(layout, dropped=int((~kept).sum())), None if rows is None else rows[kept], kept)


def from_arrays(endog: Any, exog: Any, linear: Any, per_row: Mapping[str, Any], family: Family, drop: bool) -> Data:
    """The checked data of the user's arrays."""
    _check_limits(exog)
    _check_limits(linear)
    tables = {"endog": response_table(endog, family), "exog": numeric_table("exog", exog)}
    if linear is not None:
        tables["exog_linear"] = numeric_table("exog_linear", linear)
    tables |= per_row_tables(per_row, len(tables["endog"].values))
    clock = common_clock(tables, clock_of(endog), clock_of(per_row.get("entry"))) if family.timed else None
    return from_tables(tables, family, drop, clock)


def common_clock(tables: Mapping[str, Table], of_time: str, of_entry: str) -> str:
    """The kind of time that survival data hold."""
    if "entry" in tables and np.nan_to_num(tables["entry"].values).any():  # zero is zero in any unit
        refuse_other_clock(f"The start of each row ({option('entry')})", of_entry, "its stop", of_time)
    return of_time


def per_row_tables(per_row: Mapping[str, Any], size: int) -> dict[str, Table]:
    """Weights, offsets and the like as tables of one column. One number stands for every row."""
    for role in (role for role, values in per_row.items() if isinstance(values, str)):
        raise DataError(f"{option(role)} can be a name only in a model from a formula. Pass its values.")
    if per_row.get("status") is not None and not holds_numbers(status := pd.Series(np.ravel(per_row["status"]))):
        label = status.dropna().iloc[0]
        raise DataError(f"{option('status')} holds labels. Say which is the event, as in status == {label!r}.")
    given = {role: np.full(size, v) if np.ndim(v) == 0 else v for role, v in per_row.items() if v is not None}
    return {role: replace(single_column(role, values), names=None) for role, values in given.items()}
