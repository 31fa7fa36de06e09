"""The text of `summary()`."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import call
from .._fitted.model import FittedModel
from .._paper.split import SplitSettings

HEAVIEST = 5
WIDTH = 78
PLAIN = {"table_dec_above": "=", "table_dec_below": "=", "header_dec_below": "-", "colsep": "  ", "title_align": "c"}


def _table(*contents: Any, **layout: Any) -> Any:
    from statsmodels.iolib.table import SimpleTable  # slow to import, and many programs never print

    return SimpleTable(*contents, **layout)


def _number(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def frame_table(frame: pd.DataFrame, title: str | None = None) -> Any:
    columns = [[f"{v:.3f}" if name.startswith("P>") else _number(v) for v in frame[name]] for name in frame.columns]
    stubs = list(map(str, frame.index))
    width = (WIDTH - max(map(len, stubs))) // len(columns) - 2
    layout = PLAIN | {
        "data_aligns": "r",
        "header_align": "r",
        "stubs_align": "l",
        "colwidths": [0] + [width] * len(columns),
    }
    return _table(list(zip(*columns, strict=True)), list(frame.columns), stubs, title, txt_fmt=layout)


def assemble(tables: Sequence[Any], notes: Sequence[str]) -> Any:
    from statsmodels.iolib.summary import Summary

    summary = Summary()
    summary.tables.extend(tables)
    if notes:
        summary.add_extra_txt([textwrap.fill(note, WIDTH) for note in notes])
    return summary


def _overview(fitted: FittedModel) -> Any:
    results, facts = fitted.goodness(), fitted.facts()
    fit = [
        ("R-squared:", f"{results.rsquared:.3f}"),
        ("Effective df:", f"{results.df_model:.1f}"),
        ("Residual std. dev.:", _number(results.scale**0.5))
        if fitted.family.least_squares
        else ("Dispersion:", _number(results.dispersion)),
        ("Log-likelihood:", f"{results.llf:.1f}"),
        ("AIC:", f"{results.aic:.1f}"),
        ("Smoothness:", _number(fitted.fit.table.by_smoothness().idxmax())),
        ("Temperature:", _number(fitted.fit.temperature)),
    ]
    facts = facts + [("", "")] * (len(fit) - len(facts))
    layout = PLAIN | {"data_aligns": "lrlr", "colwidths": [18, 22, 20, 12]}
    rows = [(*left, *right) for left, right in zip(facts, fit, strict=True)]
    return _table(rows, title="Single-index regression", txt_fmt=layout)


def summarise(fitted: FittedModel, alpha: float) -> Any:
    notes = [] if fitted.fit.identified else ["The index is not identified: the fit is little better than a constant."]
    if isinstance(fitted.procedure, SplitSettings):
        coefficients = pd.DataFrame({"coef": fitted.fit.index}, list(fitted.layout.names))
        notes.append(f"The paper's procedure has no standard errors: use {call('bootstrap')}, or {call('fit')}.")
    else:
        coefficients = fitted.coefficients().table(alpha)
    d = len(fitted.fit.index)
    tables = [_overview(fitted), frame_table(coefficients[:d], "Index (unit length)")]
    if len(coefficients) > d:
        tables.append(frame_table(coefficients[d:], "Linear terms"))
    weights, by_smoothness = fitted.fit.table.frame(), fitted.fit.table.by_smoothness()
    by_smoothness = (
        by_smoothness.nlargest(7).sort_index().round(3).rename(lambda s: f"s = {s:.3g}").to_frame("weight").T
    )
    heaviest = weights.nlargest(HEAVIEST, "weight").set_axis(range(1, min(HEAVIEST, len(weights)) + 1))
    tables.append(frame_table(by_smoothness, "Weight by smoothness"))
    tables.append(frame_table(heaviest, f"Heaviest of {len(weights):,} weak estimators"))
    return assemble(tables, notes)
