"""What a user waits for beyond the fit, and beside fixest and coxph: python benchmarks/waiting.py [PART ...]

R needs the package fixest, which Debian lacks and conda-forge has. The tools take turns, and each keeps its best round.
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import run_peer, show
from doubleml import DoubleMLData, DoubleMLIRM
from lightgbm import LGBMClassifier, LGBMRegressor
from matplotlib import pyplot
from problems import Array
from speed import sample

from siagg import SingleIndex

ROUNDS = 3


def in_turn(steps: dict[str, Callable[[Any], Any]]) -> pd.Series:
    """The time of each step. All but the first are given the first one's result."""
    rounds = []
    for _ in range(ROUNDS):
        times, first = {}, None
        for name, step in steps.items():
            start, found = time.perf_counter(), step(first)
            times[name], first = time.perf_counter() - start, first or found
        rounds.append(times)
        pyplot.close("all")
    return pd.DataFrame(rounds).min()


def after_the_fit(rows: int, columns: int) -> pd.Series:
    X, y = sample(rows, columns)
    times = in_turn(
        {
            "fit, seconds": lambda _: SingleIndex(y, X).fit(),
            "errors": lambda results: results.bse,
            "average_effects": lambda results: results.average_effects(debias=False),
            "plot_effect": lambda results: results.plot_effect("x1", debias=False),
        }
    )
    return pd.concat([times[:1], times[1:] / times.iloc[0]])


def whole_analysis(rows: int) -> dict[str, float]:
    """With a skewed column under a logarithm, a dummy and a factor."""
    X, y = sample(rows, 10)
    data = pd.DataFrame(X).add_prefix("x").assign(y=y, x1=np.exp(X[:, 1]), x2=X[:, 2] > 0, f=pd.cut(X[:, 3], 4).codes)
    formula = "y ~ np.log(x1) + x0 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 | C(f)"
    steps = {
        "formula and fit": lambda _: SingleIndex.from_formula(formula, data).fit(),
        "summary": lambda results: str(results.summary()),
        "effects": lambda results: str(results.average_effects(debias=False)),
        "plot": lambda results: results.plot_effect("x0", debias=False).canvas.draw(),
    }
    times = in_turn(steps)
    tracemalloc.start()
    results = steps["formula and fit"](None)
    for step in list(steps.values())[1:]:
        step(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {**times, "all": times.sum(), "MB": peak / 1e6}


def corrected(rows: int, columns: int) -> dict[str, float]:
    """A formula, its fit and the corrected effects of all columns, beside least squares with robust errors."""
    X, y = sample(rows, columns)
    data = pd.DataFrame(X).add_prefix("x").assign(y=y)
    formula = "y ~ " + " + ".join(data.columns[:-1])
    steps = {
        "formula and fit": lambda _: SingleIndex.from_formula(formula, data).fit(),
        "effects": lambda results: results.average_effects(),
        "OLS": lambda _: smf.ols(formula, data).fit(cov_type="HC1").bse,
    }
    times, results = in_turn(steps), steps["formula and fit"](None)
    tracemalloc.start()
    results.average_effects()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        **times,
        "over OLS": times[:2].sum() / times["OLS"],
        "memory over the table's": peak / (X.nbytes + y.nbytes),
    }


def beside_doubleml(rows: int, columns: int) -> pd.Series:
    """The effect on the treated, fit included. Half of the columns are dummies."""
    (X, y), rng = sample(rows, columns), np.random.default_rng(0)
    X[:, 1::2] = X[:, 1::2] > 0.5
    data = pd.DataFrame(X).add_prefix("x").assign(t=1 * (rng.logistic(size=rows) < X[:, 0] + X[:, 1] - 1))
    data["y"], controls = y + data.t * (1 + X[:, 2] / 2), list(data.columns[:columns])
    model = partial(SingleIndex.from_formula, f"y ~ {' + '.join(controls)} | t", data)
    learners = LGBMRegressor(verbose=-1), LGBMClassifier(verbose=-1)
    steps = {
        "siagg": lambda _: model().fit().average_effects("t", by="t"),
        "DoubleML": lambda _: DoubleMLIRM(DoubleMLData(data, "y", "t", controls), *learners, score="ATTE").fit(),
    }
    times = in_turn(steps)
    return pd.Series({**times, "ratio": times["siagg"] / times["DoubleML"]})


def panel(rows: int) -> tuple[Array, Array, Callable[[], Any]]:
    (X, y), rng = sample(rows, 10), np.random.default_rng(0)
    levels = rng.integers([rows // 10, 20], size=(rows, 2))
    y = y + rng.standard_normal(rows // 10)[levels[:, 0]] + levels[:, 1] / 5
    return np.c_[levels, X], y, lambda: SingleIndex(y, X, absorb=levels).fit(cov_type="cluster", groups=levels[:, 0])


def cohort(rows: int) -> tuple[Array, Array, Callable[[], Any]]:
    (X, _), rng = sample(rows, 10), np.random.default_rng(0)
    z, status = X.sum(axis=1) / np.sqrt(10), rng.random(rows) < 0.7
    times = rng.exponential(np.exp(-(z + np.sin(2 * z)) / 2))
    return np.c_[status, X], times, lambda: SingleIndex(times, X, family="cox", status=status).fit()


def beside_peer(design: Callable[[int], tuple[Array, Array, Callable[[], Any]]], peer: str, rows: int) -> pd.Series:
    X, y, fit = design(rows)
    ours = in_turn({"fit": lambda _: fit(), "errors": lambda results: results.bse})
    theirs = run_peer(peer, [(X, y, X[:0])])[0][0]
    return pd.Series({**ours, "peer": theirs, "ratio": ours.sum() / theirs})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["effects", "whole", "corrected", "peers"]
    if "effects" in parts:
        sizes = [(100_000, 10), (10_000, 100), (1_000_000, 10)]
        show("Over the fit's time", pd.DataFrame({f"{n:,} × {d}": after_the_fit(n, d) for n, d in sizes}).T)
    if "whole" in parts:
        show("A whole analysis, in seconds", pd.DataFrame({n: whole_analysis(n) for n in (10**4, 10**5, 10**6)}).T)
    if "corrected" in parts:
        sizes = [(100_000, 10), (1_000_000, 10), (10_000, 10), (10_000, 100)]
        show("Corrected effects, in seconds", pd.DataFrame({f"{n:,} × {d}": corrected(n, d) for n, d in sizes}).T)
        show("One treatment, in seconds", beside_doubleml(5000, 80).to_frame("5,000 × 80").T)
    if "peers" in parts:
        cases = {"absorb, feols": (panel, "feols_seconds"), "Cox, coxph": (cohort, "coxph_seconds")}
        found = {f"{name}, {n:,}": beside_peer(*case, n) for name, case in cases.items() for n in (10**5, 10**6)}
        show("With errors, in seconds", pd.DataFrame(found).T)
