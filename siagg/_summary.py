"""The text of `summary()`."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ._split import SplitSettings
from ._state import State

if TYPE_CHECKING:
    from ._results import SingleIndexResults

HEAVIEST = 5
WIDTH = 78
PLAIN = {"table_dec_above": "=", "table_dec_below": "=", "header_dec_below": "-", "colsep": "  ", "title_align": "c"}


def _number(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def frame_table(frame: pd.DataFrame, title: str | None = None) -> SimpleTable:
    columns = [[f"{v:.3f}" if name.startswith("P>") else _number(v) for v in frame[name]] for name in frame.columns]
    stubs = list(map(str, frame.index))
    width = (WIDTH - max(map(len, stubs))) // len(columns) - 2
    layout = PLAIN | {
        "data_aligns": "r",
        "header_align": "r",
        "stubs_align": "l",
        "colwidths": [0] + [width] * len(columns),
    }
    return SimpleTable(list(zip(*columns, strict=True)), list(frame.columns), stubs, title, txt_fmt=layout)


def assemble(tables: Sequence[SimpleTable], notes: Sequence[str]) -> Summary:
    summary = Summary()
    summary.tables.extend(tables)
    if notes:
        summary.add_extra_txt([textwrap.fill(note, WIDTH) for note in notes])
    return summary


def _overview(results: "SingleIndexResults", facts: list[tuple[str, str]]) -> SimpleTable:
    fit = [
        ("R-squared:", f"{results.rsquared:.3f}"),
        ("Effective df:", f"{results.df_model:.1f}"),
        ("Residual std. dev.:", _number(results.scale**0.5))
        if results.family == "gaussian"
        else ("Deviance:", _number(results.deviance)),
        ("Log-likelihood:", f"{results.llf:.1f}"),
        ("AIC:", f"{results.aic:.1f}"),
        ("Smoothness:", _number(results.smoothness)),
        ("Temperature:", _number(results.temperature)),
    ]
    facts = facts + [("", "")] * (len(fit) - len(facts))
    layout = PLAIN | {"data_aligns": "lrlr", "colwidths": [18, 22, 20, 12]}
    rows = [(*left, *right) for left, right in zip(facts, fit, strict=True)]
    return SimpleTable(rows, title="Single-index regression", txt_fmt=layout)


def summarise(results: "SingleIndexResults", state: State, alpha: float) -> Summary:
    notes = [] if state.fit.identified else ["The index is not identified: the fit is little better than a constant."]
    if isinstance(state.procedure, SplitSettings):
        coefficients = pd.DataFrame({"coef": state.fit.index}, list(state.layout.names))
        notes.append("The paper's procedure has no standard errors: use bootstrap(), or fit().")
    else:
        coefficients = results._coefficients(alpha)
    d = len(results.index)
    tables = [_overview(results, state.facts()), frame_table(coefficients[:d], "Index (unit length)")]
    if len(coefficients) > d:
        tables.append(frame_table(coefficients[d:], "Linear terms"))
    by_smoothness = results.smoothness_weights
    by_smoothness = (
        by_smoothness.nlargest(7).sort_index().round(3).rename(lambda s: f"s = {s:.3g}").to_frame("weight").T
    )
    heaviest = results.weights.nlargest(HEAVIEST, "weight").set_axis(range(1, min(HEAVIEST, len(results.weights)) + 1))
    tables.append(frame_table(by_smoothness, "Weight by smoothness"))
    tables.append(frame_table(heaviest, f"Heaviest of {len(results.weights):,} weak estimators"))
    return assemble(tables, notes)
