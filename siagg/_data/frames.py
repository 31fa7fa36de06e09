"""From a formula and a frame to a sample. The terms see every row; incomplete rows are dropped afterwards."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray
from .._core.errors import DataError, DataWarning, column, option, warn
from .._families import Family
from .columns import Table, as_frame, header_hint, time_classes
from .encoder import Encoder, Values
from .expressions import at_rows, compares, missing_in, unwrapped
from .formula import names_in, parse
from .intake import Data, check_levels, check_width, drop_missing, from_tables, per_row_tables, response_table
from .layout import common_rows
from .variables import Source


def _gaps(encoder: Encoder, values: Values, frame: pd.DataFrame) -> dict[str, BoolArray]:
    """The rows that each factor lacks, under the name of the variable that causes it, if one does."""
    gaps = {}
    for expression, method in encoder.factors:
        missing = missing_in(values[expression])
        used = [name for name in names_in((((expression, method),),)) if name in encoder.variables]
        absent = {name: frame[name].isna().to_numpy() for name in used}
        gaps[next((name for name in used if np.array_equal(absent[name], missing)), expression)] = missing
        for name in (name for name in used if (absent[name] & ~missing).any() and compares(expression)):
            warn(
                f"Column {column(name)} has missing values, which the comparison in {expression} takes as false, so "
                "their rows stay in. Drop them first if that is not what you mean.",
                DataWarning,
            )
    return gaps


def _complete_rows(gaps: dict[str, BoolArray], rows: pd.Index, extras: dict[str, Table], drop: bool) -> BoolArray:
    flags = Table(np.where(np.column_stack(list(gaps.values())), np.nan, 0.0), rows=rows)
    names = {"data": tuple(gaps)} | {role: (role,) for role in extras}
    common_rows({"data": flags} | extras)
    kept = drop_missing({"data": flags} | extras, names, drop)
    kept = np.ones(len(rows), dtype=bool) if kept is None else kept
    if kept.sum() < 4:
        raise DataError(f"Too few rows: there are {kept.sum()} complete ones.")
    return kept


def response_of(left: Encoder, values: Values, kept: BoolArray, family: Family) -> Table:
    """One column, which may be a factor with two levels."""
    parts = [unwrapped(at_rows(value, kept)) for value in values.values()]
    if len(left.terms) > 1 or any(isinstance(part, dict) and len(part) > 1 for part in parts):
        raise DataError("The response must be one column, and the formula's left side has several.")
    parts = [next(iter(part.values())) if isinstance(part, dict) else part for part in parts]
    name = re.sub(r"^C\((\w+)\)$", r"\1", ":".join(values))
    response = pd.Series(parts[0] if len(parts) == 1 else np.prod(parts, axis=0), name=name)
    return replace(response_table(response, family), names=(name,))


def _source(frame: pd.DataFrame, kept: BoolArray, encoders: dict[str, Encoder]) -> Source:
    """The frame with its own copy of each variable; its other columns can still define groups."""
    frame = frame.copy(deep=False)
    for encoder in encoders.values():
        frame[list(encoder.variables)] = frame[list(encoder.variables)].copy()
        for name in (name for name in encoder.outside if np.ndim(encoder.context[name]) == 1):
            frame[name] = encoder.context[name]
    return Source(frame, kept)


def from_formula(
    formula: str,
    data: Any,
    linear: str | None,
    per_row: Mapping[str, Any],
    family: Family,
    drop: bool,
    scope: Mapping[str, Any],
    reserved: Sequence[str] = (),
) -> Data:
    frame = as_frame(data, "data")
    if frame is None:
        raise DataError(f"{option('data')} must be a frame or a dict of columns, not {type(data).__name__}.")
    frame = frame.rename(columns=str)
    by_name = {role: value for role, value in per_row.items() if isinstance(value, str)}
    for role, name in by_name.items():
        if name not in frame.columns:
            hint = header_hint(list(frame.columns), name)
            raise DataError(f"The data has no column {column(name)} for {option(role)}.{hint}")
    extras = per_row_tables({**per_row, **{role: frame[name] for role, name in by_name.items()}}, len(frame))
    left, index, after_bar = parse(formula, linear, list(frame.columns), [*by_name.values(), *reserved])
    check_width(len(index) + len(after_bar))
    sides = {"endog": (left, ()), "exog": (index, after_bar)} | (
        {"exog_linear": (after_bar, index)} if after_bar else {}
    )
    encoders = {role: Encoder.bind(terms, others, frame, scope) for role, (terms, others) in sides.items()}
    values = {role: encoder.evaluate(frame) for role, encoder in encoders.items()}
    gaps = {name: rows for role in sides for name, rows in _gaps(encoders[role], values[role], frame).items()}
    kept = _complete_rows(gaps, frame.index, extras, drop)

    response = response_of(encoders.pop("endog"), values["endog"], kept, family)
    tables, blocks = {"endog": replace(response, rows=frame.index[kept])}, dict[str, Any]()
    for role, encoder in encoders.items():
        encoder, tables[role], terms = encoder.learn(values[role], frame, kept, check_levels)
        blocks[role] = {"encoder": encoder, "terms": terms, "times": time_classes(frame[list(encoder.variables)])}
    built = from_tables(tables | {role: Table(table.values[kept]) for role, table in extras.items()}, family, False)
    layout = replace(
        built.layout,
        index=replace(built.layout.index, **blocks["exog"]),
        linear=replace(built.layout.linear, **blocks.get("exog_linear", {})),
        dropped=int((~kept).sum()),
        formula=formula if linear is None else f"{formula} | {linear}",
        offset_column=by_name.get("offset"),
    )
    return Data(built.sample, layout, built.rows, None if kept.all() else kept, _source(frame, kept, encoders))
