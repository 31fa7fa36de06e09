"""Finds the histories that a formula's lags() terms make. Those that R found end in `with_histories` too."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._core.errors import OptionError, column
from .encoder import Encoder
from .formula import term_name
from .history import History
from .intake import Data
from .lags import lags_call
from .layout import Block


def refuse_misplaced_lags() -> NoReturn:
    raise OptionError(
        "A lags() is a term of its own, and cannot be part of an interaction or of another call. Transform its "
        "variable inside it, as in lags(log(x), 7). For a curve that differs between groups, use `link_by`."
    )


def history_of(arguments: list[str], is_series: bool, columns: list[str], lags: list[int]) -> History:
    """That of one call. It is named after its variable or matrix, or else its first and last columns."""
    name = arguments[0] if is_series or len(arguments) == 1 else f"{arguments[0]}..{arguments[-1]}"
    return History(name, dict(zip(columns, lags, strict=True)), is_series)


def histories_in(block: Block) -> list[History]:
    """One for each lags() among the terms of an index."""
    encoder, found = block.encoder, []
    if encoder is None or "lags" in encoder.context:  # it is the user's own function
        return []
    for term in encoder.terms:
        if not any(method == "python" and re.search(r"(?<![\w.`])lags\(", text) for text, method in term):
            continue
        if len(term) > 1 or (call := lags_call(term[0][0])) is None:
            refuse_misplaced_lags()
        names = [block.given[j] for j in block.terms[term_name(term)]]
        lags = [int(name.rpartition("[")[2][:-1]) for name in names]
        found.append(history_of(call.arguments, encoder.transforms[call.key]["step"] is not None, names, lags))
    return found


def series_order(data: Data, scope: Mapping[str, Any]) -> dict[str, Any]:
    """The fitted rows' `time` and `groups`, from the first of a formula's lags() that has either."""
    encoder, source = data.layout.index.encoder, data.source
    calls = [lags_call(text) for text, _ in encoder.factors] if encoder and data.layout.histories else []
    order = next((call.order for call in calls if call and call.order), {})
    assert source is not None
    return {
        role: Encoder.of_expression(text, source.frame, scope).column(source.frame, learning=True)[source.kept]
        for role, text in order.items()
    }


def with_series_order(data: Data, order: Mapping[str, Any]) -> Data:
    """The data with the ranks of its rows' times and the codes of their series, for errors that last through time."""
    if not order:
        return data
    group = pd.factorize(pd.Series(order.get("groups", np.zeros(len(data.sample.y)))))[0]
    time = order["time"] if "time" in order else pd.Series(group).groupby(group).cumcount()
    series = np.c_[pd.factorize(pd.Series(time), sort=True)[0], group]
    return replace(data, sample=replace(data.sample, series=series))


def with_histories(data: Data, of_terms: Iterable[History]) -> Data:
    """The data with one history for each variable. A lag that several terms have is one column."""
    merged: dict[str, History] = {}
    for own in of_terms:
        merged[own.variable] = replace(own, lags=merged.get(own.variable, own).lags | own.lags)
    if not (histories := tuple(merged.values())):
        return data
    names, X, repeated = data.layout.names, data.sample.X, []
    for history in histories:
        columns, lags = history.within(names)
        if any(np.array_equal(X[:, j], data.sample.y) for j in columns):
            raise OptionError(f"Lag 0 of {column(history.variable)} is the response itself. Give lags() `first=1`.")
        for k in np.flatnonzero(np.diff(lags) == 0):
            if not np.array_equal(X[:, columns[k]], X[:, columns[k + 1]]):
                raise OptionError(f"The lags() of {column(history.variable)} must agree in `time` and `groups`.")
            repeated.append(columns[k + 1])
    layout, sample = replace(data.layout, histories=histories), replace(data.sample, histories=histories)
    data = replace(data, layout=layout, sample=sample)
    return data.with_columns([j for j in range(len(names)) if j not in repeated]) if repeated else data
