"""Do the effects on real tables hold still, and are their errors honest? python benchmarks/steadiness.py [TABLE ...]

A real table has no known truth, but its two random halves must agree within their errors. And another seed, one row
less or one more column of noise should change next to nothing. The GLM, with robust errors, is put to the same tests.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import show
from joblib import Parallel, delayed
from problems import Array
from tables import TABLES, load

import siagg

HALVINGS, DROPPED_ROWS = 5, 3
# Halves need this many rows for each column, and each half this many rows on a dummy's rarer side.
ROWS_A_COLUMN, RAREST = 8, 5
GLM_FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


@dataclass(frozen=True)
class Effects:
    """Each column's average marginal effect."""

    estimate: Array
    se: Array
    warned: bool = False

    def moved_to(self, other: "Effects") -> float:
        """The largest change of an effect, in its own standard errors."""
        return float(np.max(np.abs(other.estimate[: len(self.se)] - self.estimate) / self.se))


Method = Callable[[str, Array, Array, int], Effects]


def of_siagg(family: str, X: Array, y: Array, seed: int) -> Effects:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", siagg.SiaggWarning)
        found = siagg.SingleIndex(y, X, family=family).fit(seed=seed).average_effects(debias=False).summary_frame()
    return Effects(found.estimate.to_numpy(), found.se.to_numpy(), bool(caught))


def of_glm(family: str, X: Array, y: Array, seed: int) -> Effects:
    """statsmodels' GLM has no correction for leverage, so HC3 is made here, as it is for a canonical link."""
    scale = np.where([set(column) == {0, 1} for column in X.T], 1, X.std(axis=0))
    design = sm.add_constant(X / scale)
    results = sm.GLM(y, design, GLM_FAMILIES[family]()).fit()
    on_params = design @ results.normalized_cov_params
    leverage = results.family.variance(results.mu) * (on_params * design).sum(axis=1)
    influence = on_params * ((y - results.mu) / (1 - leverage.clip(0, 0.95)))[:, None]
    results._results.cov_params_default = influence.T @ influence
    margins = results.get_margeff(dummy=True)
    return Effects(margins.margeff / scale, margins.margeff_se / scale)


def common_columns(X: Array, halves: list[Array]) -> Array:
    """Those that vary enough in every half to have an effect there."""
    off_median = np.median(X, axis=0) != X
    return np.min([off_median[rows].sum(axis=0) for half in halves for rows in (half, ~half)], axis=0) >= RAREST


def of_table(method: Method, family: str, X: Array, y: Array) -> dict[str, object]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    halves = [rng.permutation(len(y)) % 2 == 0 for _ in range(HALVINGS)]
    X = X[:, common_columns(X, halves)]
    whole, gaps = method(family, X, y, 0), []
    for half in halves:
        first, second = (method(family, X[rows], y[rows], 0) for rows in (half, ~half))
        gaps.append(np.abs(first.estimate - second.estimate) / np.hypot(first.se, second.se))
    without_a_row = [method(family, np.delete(X, i, axis=0), np.delete(y, i), 0) for i in range(DROPPED_ROWS)]
    with_noise = method(family, np.c_[X, rng.permutation(X[:, 0])], y, 0)
    return {
        "gaps": np.concatenate(gaps),
        "seed": whole.moved_to(method(family, X, y, 1)),
        "row": max(map(whole.moved_to, without_a_row)),
        "column": whole.moved_to(with_noise),
        "noise found": abs(with_noise.estimate[-1]) > 1.96 * with_noise.se[-1],
        "width": np.median(whole.se / of_glm(family, X, y, 0).se),
        "warned": whole.warned,
    }


def study(method: Method, names: list[str]) -> pd.DataFrame:
    loaded = {name: (family, *load(family, name)) for family, tables in TABLES.items() for name in tables}
    chosen = {
        name: (family, X, y)
        for name, (family, X, y) in loaded.items()
        if (name in names or not names) and len(y) >= 2 * ROWS_A_COLUMN * X.shape[1]
    }
    return pd.DataFrame(Parallel(n_jobs=-1)(delayed(of_table)(method, *each) for each in chosen.values()), list(chosen))


def summarised(found: pd.DataFrame) -> dict[str, float]:
    gaps = np.concatenate(found.gaps.tolist())
    return {
        "halves differ by over 1.96 errors, % of effects": 100 * np.mean(gaps > 1.96),
        "by over 3": 100 * np.mean(gaps > 3),
        "tables": len(found),
        "where the seed moves an effect by half an error": (found.seed > 0.5).sum(),
        "where one row moves one by a whole error": (found.row > 1).sum(),
        "where a shuffled column moves one by a whole error": (found.column > 1).sum(),
        "where that column has p < 0.05": found["noise found"].sum(),
        "with a warning": found.warned.sum(),
        "errors over the GLM's, median": found.width.median(),
    }


if __name__ == "__main__":
    ours, theirs = (study(method, sys.argv[1:]) for method in (of_siagg, of_glm))
    show("The least steady tables", ours.assign(gaps=ours.gaps.map(max)).nlargest(10, ["row", "column"]))
    show("All tables", pd.DataFrame({"siagg": summarised(ours), "GLM": summarised(theirs)}))
