"""From a formula and a frame to a sample. The terms see every row; incomplete rows are dropped afterwards."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, DataWarning, column, option, warn
from .._families import Family
from .columns import Table, as_frame, header_hint, missing_rows, mostly_numbers, time_classes
from .encoder import Encoder, Values, named_column
from .expressions import at_rows, compares, is_categorical, missing_in, unwrapped
from .formula import names_in, parse, with_group_term
from .formula_variables import Source
from .intake import (
    Data,
    check_levels,
    check_width,
    common_clock,
    drop_missing,
    from_tables,
    per_row_tables,
    response_table,
)
from .lag_terms import histories_in, series_order, with_histories, with_series_order
from .layout import NO_COLUMNS, Block, common_rows
from .link_groups import check_count, with_coded_groups
from .times import clock_of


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
    """The rows that have no missing value in the formula's variables or beside them."""
    gaps = {name: own for name, own in gaps.items() if own.any()}
    flags = Table(np.where(np.reshape(list(gaps.values()), (len(gaps), len(rows))).T, np.nan, 0.0), rows=rows)
    names = {"data": tuple(gaps)} | {role: (role,) for role in extras}
    common_rows({"data": flags} | extras)
    kept = drop_missing({"data": flags} | extras, names, drop)
    kept = np.ones(len(rows), dtype=bool) if kept is None else kept
    if kept.sum() < 4:
        raise DataError(f"Too few rows: there are {kept.sum()} complete ones.")
    return kept


def response_values(left: Encoder, values: Values, kept: BoolArray) -> pd.Series:
    """One column, which may hold labels."""
    parts = [unwrapped(at_rows(value, kept)) for value in values.values()]
    if len(left.terms) > 1 or any(isinstance(part, dict) and len(part) > 1 for part in parts):
        raise DataError("The response must be one column, and the formula's left side has several.")
    parts = [next(iter(part.values())) if isinstance(part, dict) else part for part in parts]
    name = re.sub(r"^C\((\w+)(,.*)?\)$", r"\1", ":".join(values))
    return pd.Series(parts[0] if len(parts) == 1 else np.prod(parts, axis=0), name=name)


def _response(left: Encoder, values: Values, frame: pd.DataFrame, kept: BoolArray, family: Family) -> Table:
    """The response's column at the kept rows.

    Of two labels under C(), the event is the later level, or the one that is not the contrasts' baseline.
    """
    response = response_values(left, values, kept)
    names, rows = (str(response.name),), frame.index[kept]
    if not (family.takes_labels and next(iter(values)).startswith("C(") and response.nunique() == 2):
        return replace(response_table(response, family), names=names, rows=rows)
    learnt, dummies, _ = left.learn(values, frame, kept, check_levels)
    (levels,), baselines = learnt.levels.values(), set(response[~dummies.values.any(axis=1)])
    event = max(response.unique(), key=lambda label: (label not in baselines, levels.index(label)))
    return Table((response == event).to_numpy(float)[:, None], names, rows, event=str(event))


def _offsets(encoder: Encoder, values: Values, frame: pd.DataFrame, kept: BoolArray) -> tuple[Block, FloatArray]:
    """The formula's offset() terms, and their sum."""
    times = time_classes(frame[list(encoder.variables)])
    for expression, value in values.items():
        if is_categorical(value) or isinstance(unwrapped(value), dict) or expression in times:
            raise DataError(f"The formula's offset({expression}) must be one number for each row.")
    encoder, table, _ = encoder.learn(values, frame, kept, check_levels)
    names = tuple(f"offset({expression})" for expression in values)
    missing_rows(replace(table, rows=frame.index[kept]), names, allowed=False)
    return Block(names, tuple(range(len(names))), True, encoder, times=times), table.values.sum(axis=1, keepdims=True)


def _source(frame: pd.DataFrame, kept: BoolArray, encoders: dict[str, Encoder]) -> Source:
    """The frame with its own copy of each variable; its other columns can still define groups."""
    frame = frame.copy(deep=False)
    for encoder in encoders.values():
        frame[list(encoder.variables)] = frame[list(encoder.variables)].copy()
        for name in (name for name in encoder.outside if np.ndim(encoder.context[name]) == 1):
            frame[name] = encoder.context[name]
    return Source(frame, kept)


def _by_name(role: str, text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> tuple[pd.Series, list[str]]:
    """An option that names a column, or for survival times an expression; and the columns that it uses."""
    if text.strip("`") in frame.columns:
        return frame[text.strip("`")], [text.strip("`")]
    if role not in ("status", "entry") or text.isidentifier():
        hint = header_hint(list(frame.columns), text)
        raise DataError(f"The data has no column {column(text)} for {option(role)}.{hint}")
    encoder = Encoder.of_expression(text, frame, scope)
    return encoder.column(frame, learning=True), list(encoder.variables)


def _clock(text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> str:
    """The kind of time that a column or an expression holds."""
    if text.strip("`") in frame.columns:
        return clock_of(frame[text.strip("`")])
    return clock_of(*Encoder.of_expression(text, frame, scope).evaluate(frame, tidy=False).values())


def _column_named(text: str | None) -> str | None:
    return text and text.strip("`")


def with_label_columns(data: Data, texts: Sequence[str], scope: Mapping[str, Any]) -> tuple[Data, dict[str, Encoder]]:
    """The data with a column for each of these expressions that is not one already, and what made each."""
    assert data.source is not None
    frame = data.source.frame.copy(deep=False)
    encoders = {text: Encoder.of_expression(text, frame, scope) for text in texts if text not in frame.columns}
    for text, encoder in encoders.items():
        frame[text] = encoder.column(frame, learning=True)
    return replace(data, source=replace(data.source, frame=frame)), encoders


def _stand_for(values: FloatArray, frame: pd.DataFrame) -> list[str]:
    """The columns that these values were taken or recoded from."""
    codes = pd.factorize(values)[0]
    few = slice(None if len(np.unique(codes)) > 2 else 0)  # many values must be equal, and two only match

    def match(own: pd.Series) -> bool:
        return np.array_equal(pd.factorize(own)[0], codes) and own[few].dropna().tolist() == values[few].tolist()

    return [name for name, own in frame.items() if len(own) == len(codes) and match(own)]


def _with_group_column(frame: pd.DataFrame, link_by: Any) -> tuple[pd.DataFrame, list[str]]:
    """The frame with the groups as a column, and that column's name, if there are groups."""
    if link_by is None:
        return frame, []
    name = link_by.strip("`") if isinstance(link_by, str) else str(getattr(link_by, "name", None) or "group")
    if not isinstance(link_by, str):
        if np.shape(link_by) != (len(frame),) or not getattr(link_by, "axes", [frame.index])[0].equals(frame.index):
            raise DataError(f"{option('link_by')} must be a column's name, or one label for each row of the data.")
        labels = pd.Series(link_by, frame.index)
        while name in frame.columns and not frame[name].astype(object).equals(labels.astype(object)):
            name += "_"
        frame = frame.assign(**{name: labels})
    check_count(name, named_column(frame, name).nunique())
    return frame, [name]


def from_formula(
    formula: str,
    data: Any,
    linear: str | None,
    per_row: Mapping[str, Any],
    family: Family,
    drop: bool,
    scope: Mapping[str, Any],
    reserved: Sequence[str] = (),
    link_by: Any = None,
) -> Data:
    """The checked data that a formula makes of a frame, with the layout that reads new rows alike."""
    frame = as_frame(data, "data")
    if frame is None:
        raise DataError(f"{option('data')} must be a frame or a dict of columns, not {type(data).__name__}.")
    frame, by = _with_group_column(frame.rename(columns=str), link_by)
    by_name = {role: value for role, value in per_row.items() if isinstance(value, str)}
    named = {role: _by_name(role, text, frame, scope) for role, text in by_name.items()}
    extras = per_row_tables({**per_row, **{role: values for role, (values, _) in named.items()}}, len(frame))
    reserved = [*reserved, *by, *(name for _, names in named.values() for name in names)]
    for role in extras.keys() & {"status", "entry"} - named.keys() if "." in formula else ():
        reserved += [str(getattr(per_row[role], "name", "")), *_stand_for(extras[role].values[:, 0], frame)]
    parts = parse(formula, linear, list(frame.columns), reserved, scope)
    if by:
        like_numbers = frame[by[0]].dtype.kind != "O" or mostly_numbers(list(map(str, frame[by[0]].dropna().unique())))
        parts, group_term = with_group_term(parts, by[0], like_numbers)
    check_width(len(parts.in_index) + len(parts.linear))
    sides = {"endog": (parts.response, ()), "exog": (parts.in_index, parts.linear)}
    sides |= {"exog_linear": (parts.linear, parts.in_index)} if parts.linear else {}
    sides |= {"offsets": (parts.offsets, ())} if parts.offsets else {}
    encoders = {role: Encoder.bind(terms, others, frame, scope) for role, (terms, others) in sides.items()}
    values = {role: encoder.evaluate(frame, learning=True) for role, encoder in encoders.items()}
    gaps = {name: rows for role in sides for name, rows in _gaps(encoders[role], values[role], frame).items()}
    kept = _complete_rows(gaps, frame.index, extras, drop)

    tables = {"endog": _response(encoders.pop("endog"), values["endog"], frame, kept, family)}
    blocks: dict[str, Any] = {}
    for role in (role for role in encoders if role != "offsets"):
        encoder, tables[role], terms = encoders[role].learn(values[role], frame, kept, check_levels)
        blocks[role] = {"encoder": encoder, "terms": terms, "times": time_classes(frame[list(encoder.variables)])}
    tables |= {role: Table(table.values[kept]) for role, table in extras.items()}
    offsets = NO_COLUMNS
    if parts.offsets:
        offsets, total = _offsets(encoders["offsets"], values["offsets"], frame, kept)
        tables["offset"] = Table(total + tables["offset"].values if "offset" in tables else total)
    clock = None
    if family.timed:
        entry = _clock(by_name["entry"], frame, scope) if "entry" in by_name else clock_of(per_row.get("entry"))
        clock = common_clock(tables, _clock(next(iter(values["endog"])), frame, scope), entry)
    built = from_tables(tables, family, False, clock)
    layout = replace(
        built.layout,
        index=replace(built.layout.index, **blocks["exog"]),
        linear=replace(built.layout.linear, **blocks.get("exog_linear", {})),
        dropped=int((~kept).sum()),
        formula=formula if linear is None else f"{formula} | {linear}",
        has_offset="offset" in extras,
        offset_column=by_name.get("offset"),
        offsets=offsets,
        weights={role: _column_named(by_name.get(role)) for role in built.layout.weights},
    )
    read = Data(built.sample, layout, built.rows, None if kept.all() else kept, _source(frame, kept, encoders))
    read = with_histories(read, histories_in(layout.index))
    read = with_series_order(read, series_order(read, scope))
    return with_coded_groups(read, by[0], group_term, frame[by[0]][kept]) if by else read
