"""Cross-validated loss on real tables, over that of the straight model: python benchmarks/real.py [PART ...]"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import folds, real_table, show
from matplotlib import pyplot
from problems import Array
from tables import TABLES, load

import siagg

FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
COSTS = "health + age + sex + ndisease + physlim + linc + lc + educdec"
VISITS = "visits ~ health + chronic + adl + age + gender + school + income + insurance"
# A survival table's first column is the status.
RESPONSES = [
    ("gamma", "Ecdat", "MedExp", f"med ~ {COSTS}"),
    ("gamma", "AER", "HousePrices", "price ~ ."),
    ("tweedie", "Ecdat", "MedExp", f"med ~ {COSTS}"),
    ("tweedie", "wooldridge", "charity", "gift ~ resplast + weekslast + propresp + mailsyear + np.log(avggift)"),
    ("negative_binomial", "AER", "NMES1988", VISITS),
    ("negative_binomial", "pscl", "bioChemists", "art ~ ."),
    ("quantile 0.5", "quantreg", "barro", "y_net ~ ."),
    ("quantile 0.9", "quantreg", "barro", "y_net ~ ."),
    ("quantile 0.5", "AER", "CPS1985", "wage ~ education + experience + gender + union + region"),
    ("quantile 0.9", "Ecdat", "MedExp", f"med ~ {COSTS}"),
    ("cox", "survival", "pbc", "time ~ I(1.0 * (status == 2)) + age + np.log(bili) + albumin + edema + protime"),
    ("cox", "survival", "flchain", "futime ~ death + age + sex + kappa + Q('lambda') + mgus"),
]


def standardised(X: Array) -> Array:
    return np.c_[np.ones(len(X)), (X - X.mean(axis=0)) / X.std(axis=0)]


def glm_losses(name: str, X: Array, y: Array, test: Array) -> tuple[float, float]:
    ours, design = siagg.SingleIndex(y[~test], X[~test], family=name).fit(), standardised(X)
    family = FAMILIES.get(name) or {
        "gamma": lambda: sm.families.Gamma(sm.families.links.Log()),
        "tweedie": lambda power: sm.families.Tweedie(var_power=power),
        "negative_binomial": sm.families.NegativeBinomial,
    }[name](**ours.family_params)
    theirs = sm.GLM(y[~test], design[~test], family).fit()
    return family.deviance(y[test], ours.predict(X[test])), family.deviance(y[test], theirs.predict(design[test]))


def quantile_losses(level: float, X: Array, y: Array, test: Array) -> tuple[float, ...]:
    ours, design = siagg.SingleIndex(y[~test], X[~test], quantile=level).fit(), standardised(X)
    theirs = sm.QuantReg(y[~test], design[~test]).fit(level)
    residuals = y[test] - ours.predict(X[test]), y[test] - theirs.predict(design[test])
    return tuple(float(each @ (level - (each < 0))) for each in residuals)


def cox_losses(X: Array, time: Array, test: Array) -> tuple[float, ...]:
    """Less the partial log likelihood of the rows that were held out."""
    status, X = X[:, 0], standardised(X[:, 1:])[:, 1:]
    ours = siagg.SingleIndex(time[~test], X[~test], family="cox", status=status[~test]).fit()
    theirs = sm.PHReg(time[~test], X[~test], status[~test], ties="efron").fit(method="bfgs")
    predictors = np.log(ours.predict(X[test])), X[test] @ theirs.params
    return tuple(-sm.PHReg(time[test], eta, status[test], ties="efron").loglike([1.0]) for eta in predictors)


def ratio(losses: Callable[..., Any], X: Array, y: Array) -> float:
    """Five folds, three times over for a small table."""
    tests = [test for seed in range(3 if len(y) < 200 else 1) for test in folds(len(y), 5, seed)]
    ours, theirs = np.sum([losses(X[:, np.ptp(X[~test], axis=0) > 0], y, test) for test in tests], axis=0)
    return float(ours / theirs)


def of_tables() -> pd.Series:
    return pd.Series(
        {
            (family, name): ratio(partial(glm_losses, family), *load(family, name))
            for family in TABLES
            for name in TABLES[family]
        }
    )


def summarised(ratios: pd.Series) -> pd.DataFrame:
    measures = {"tables": "size", "geometric mean": lambda r: np.exp(np.log(r).mean()), "median": "median"}
    return ratios.groupby(level=0, sort=False).agg(
        **measures, **{"over 1.1": lambda r: (r > 1.1).sum(), "worst": "max"}
    )


def draw(ratios: pd.Series) -> None:
    ratios = ratios.sort_values()
    figure, ax = pyplot.subplots(figsize=(9, 3.6), layout="constrained")
    for family in FAMILIES:
        own = np.flatnonzero(ratios.index.get_level_values(0) == family)
        ax.bar(own, ratios.iloc[own] - 1, bottom=1, label=family)
    ax.set_xticks(range(len(ratios)), ratios.index.get_level_values(1), rotation=90, fontsize=7)
    ax.set(ylabel="siagg's loss / the linear model's", ylim=(0, None), xlim=(-1, len(ratios)))
    ax.axhline(1, color="black", linewidth=0.8)
    ax.legend(frameon=False, ncols=3, loc="upper left")
    figure.savefig(Path(__file__).parents[1] / "docs" / "real.png", dpi=100)


def of_response(name: str, package: str, table: str, formula: str) -> float:
    X, y = real_table(package, table, formula)
    rows = y > 0 if name == "gamma" else slice(None)
    if name.startswith("quantile"):
        return ratio(partial(quantile_losses, float(name.split()[1])), X, y)
    return ratio(cox_losses if name == "cox" else partial(glm_losses, name), X[rows], y[rows])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["fit", "responses"]
    if "fit" in parts:
        found = of_tables()
        draw(found)
        show("fit(), over least squares or the GLM", summarised(found))
    if "responses" in parts:
        found = pd.Series({f"{case[0]}, {case[2]}": of_response(*case) for case in RESPONSES})
        show("Over statsmodels' GLM, QuantReg or PHReg", found.to_frame("ratio"))
