"""Reads the two tables of `average_difference`: which rows they are, and what differs between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError, option
from .._data.columns import as_frame, column_numbers, numeric_vector
from .._data.encoder import named_column
from .._data.formula_variables import FormulaVariables
from .._data.layout import Layout, refuse_other_labels
from .._data.sample import Regressors
from .._fitted.matching_rows import checked_weights, fitted_places, shares_of_rows, with_fitted_parts
from .._fitted.model import FittedModel
from .._inference.identification import Shift, column_shifts, variable_shift


def _labels(table: Any) -> pd.Index | None:
    return table.index if isinstance(table, pd.DataFrame) else None


def _in_order_of(before: Any, after: Any) -> Any:
    """`after`, in the order of `before` if it has the same row labels. Other rows are paired by position.

    So are rows whose labels were merely renumbered, which shows in more columns agreeing by position than by label.
    """
    first, second = _labels(before), _labels(after)
    if first is None or second is None or first.equals(second) or len(first) != len(second):
        return after
    if not (first.is_unique and second.is_unique and first.isin(second).all()):
        return after

    def agreeing(table: pd.DataFrame) -> int:
        return sum(
            before[name].equals(table[name].set_axis(first)) for name in before.columns.intersection(table.columns)
        )

    return max(after.loc[first], after, key=agreeing)


def _read(layout: Layout, rows: Any, offset: Any) -> Regressors:
    """The regressors of one scenario. An array holds the index's columns, the linear ones, and then any group."""
    linear, labels = None, None
    if isinstance(rows, np.ndarray) and layout.by is not None and layout.by.apart:
        rows, labels = np.atleast_2d(rows)[:, :-1], np.atleast_2d(rows)[:, -1]
    if isinstance(rows, np.ndarray) and layout.linear.given:
        rows, linear = np.hsplit(np.atleast_2d(rows), [len(layout.index.given)])
        linear = linear if linear.size else None
    return layout.read(rows, linear, offset, None, labels)[0]


def _candidate_places(fitted: FittedModel, labels: pd.Index | None, size: int) -> list[IntArray]:
    """Where some rows may be among the fitted ones, or -1: by their labels, and by their positions.

    Position counts only if one of the tables is merely numbered, or the fitted rows' labels repeat.
    """
    count, own, found = -1 if fitted.sample is None else len(fitted.sample.y), fitted.rows, []
    if labels is not None and own is not None:
        if own.is_unique:
            found.append(own.get_indexer(labels) if labels.nlevels == own.nlevels else np.full(size, -1))
        if own.is_unique and not any(each.equals(pd.RangeIndex(len(each))) for each in (labels, own)):
            return found
    if size == count:
        found.append(np.arange(size))
    elif fitted.source is not None and size == len(kept := fitted.source.kept):
        found.append(np.where(kept, kept.cumsum() - 1, -1))
    return found


@dataclass(frozen=True)
class Scenarios:
    fitted: FittedModel
    frames: tuple[pd.DataFrame | None, pd.DataFrame | None]  # of tables whose columns have names
    before: Regressors
    after: Regressors
    places: IntArray | None  # among the fitted rows, if they are those; -1 for any other

    @classmethod
    def of(cls, fitted: FittedModel, before: Any, after: Any, offset: Any) -> "Scenarios":
        """Two tables as paired rows of regressors. Offsets and levels that they lack come from the fitted rows."""
        layout, tables = fitted.layout, (before, _in_order_of(before, after))
        frames = [None if isinstance(table, np.ndarray) else as_frame(table, "before") for table in tables]

        def have(names: list[Any]) -> bool:
            return all(frame is not None and set(names) <= set(frame.columns) for frame in frames)

        # What the tables lack comes from the fitted rows, if they turn out to be those.
        lacks_offset = layout.has_offset and offset is None and not have([layout.offset_column])
        lacks_levels = not have([name for term in layout.absorbed for name in term]) and bool(layout.absorbed)
        partial = replace(layout, has_offset=layout.has_offset and not lacks_offset)
        partial = replace(partial, absorbed={}) if lacks_levels else partial
        first, second = (_read(partial, table, offset) for table in tables)
        if first.size != second.size:
            raise DataError(f"{option('before')} has {first.size} rows and {option('after')} has {second.size}.")
        places = fitted_places(fitted, first, second, _candidate_places(fitted, _labels(before), first.size))
        if places is None and (lacks_offset or lacks_levels):
            first, second = (_read(layout, table, offset) for table in tables)  # which says what is missing
        elif places is not None:
            rows = fitted.data("A match of rows").regressors
            if lacks_offset and rows.offset is not None and layout.offsets.kept:
                # The fitted offset includes the formula's terms, which these tables bring themselves.
                assert fitted.source is not None
                of_formula = FormulaVariables(layout, fitted.data("A match of rows"), fitted.source).formula_offset()
                rows = replace(rows, offset=rows.offset - of_formula)
            first, second = (
                with_fitted_parts(own, rows, places, lacks_offset, lacks_levels) for own in (first, second)
            )
        if layout.strata and have(layout.strata_variables):
            pairs = zip((first, second), frames, strict=True)
            first, second = (replace(own, strata=layout.read_strata(frame, None, own.size)) for own, frame in pairs)
        return cls(fitted, (frames[0], frames[1]), first, second, places)

    def shares(self, weights: Any, used: BoolArray) -> FloatArray:
        """What each `used` row counts for: as given, as in the fit, or by its entries in the fit's weight columns."""
        frame, size, named = self.frames[0], self.before.size, self.fitted.layout.weights
        if isinstance(weights, str):
            if frame is None:
                raise DataError(f"{option('weights')} can be a name only if the rows are a frame. Pass its values.")
            weights = named_column(frame, weights)
        if weights is not None:
            refuse_other_labels(frame, weights=weights)
            return checked_weights(numeric_vector("weights", weights, missing_allowed=True), size)[used]
        own = None
        if frame is not None and all(name in frame.columns for name in named.values()):
            own = {role: column_numbers(str(name), frame[name])[used] for role, name in named.items()}
        places = None if self.places is None else self.places[used]
        return shares_of_rows(self.fitted, int(used.sum()), places, own)

    def shifts(self, used: BoolArray) -> tuple[list[str], list[Shift]]:
        """The variables that differ at the `used` rows; and how those move, and any columns that were left out."""
        (first, second), source = self.frames, self.fitted.source
        if source is None or first is None or second is None:
            return [], []
        variables, shifts = self.fitted.variables(), {}
        for name in (name for name in variables.names if name in first.columns and name in second.columns):
            if first[name].ndim == 1 and np.ndim(first[name].iloc[0]):  # each row holds a whole history
                continue
            before, after = (frame[name][used].reset_index(drop=True) for frame in (first, second))
            if not before.equals(after):
                shifts[name] = variable_shift(variables, name, before, after)
        tables = (source.frame, source.kept), (first, used), (second, used)
        left_out = (self.fitted.layout.left_out_at(frame, rows) for frame, rows in tables)
        return list(shifts), [*shifts.values(), *column_shifts(*left_out)]
