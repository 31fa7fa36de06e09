"""What each further model costs, as a ratio to its peer in the same run: python benchmarks/costs.py"""

import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import seconds, show
from problems import Array
from sklearn.linear_model import LassoCV

from siagg import AdditiveIndex, SingleIndex

rng = np.random.default_rng(0)


def columns(rows: int, width: int) -> tuple[Array, Array, Array]:
    """Gaussian columns, an index of the first ten, and a Gaussian response."""
    X = rng.standard_normal((rows, width))
    z = X[:, :10].sum(axis=1) / 10**0.5
    return X, z, z + np.sin(2 * z) + 0.3 * rng.standard_normal(rows)


def peak(task: Callable[[], Any], X: Array) -> float:
    tracemalloc.start()
    task()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size / X.nbytes


def regularized(rows: int, width: int) -> dict[str, float]:
    X, _, y = columns(rows, width)
    ours = seconds(lambda: SingleIndex(y, X).fit_regularized())
    return {f"fit_regularized, {rows} × {width:,}: time / LassoCV's": ours / seconds(lambda: LassoCV().fit(X, y))}


def responses() -> dict[str, float]:
    X, z, y = columns(100_000, 10)
    mean = np.exp((z + np.sin(2 * z)) / 2)
    models = {
        "binomial": (rng.binomial(1, mean / (1 + mean)), {"family": "binomial"}),
        "gamma": (rng.gamma(2, mean), {"family": "gamma"}),
        "negative binomial": (rng.poisson(rng.gamma(2, mean)), {"family": "negative_binomial"}),
        "tweedie": (rng.gamma(rng.poisson(mean**0.5), mean**0.5), {"family": "tweedie"}),
        "quantile 0.9": (y, {"quantile": 0.9}),
        "cox": (rng.exponential(1 / mean), {"family": "cox", "status": rng.random(len(y)) < 0.7}),
    }
    times = {name: seconds(lambda y=y, own=own: SingleIndex(y, X, **own).fit()) for name, (y, own) in models.items()}
    return {f"{name}, 100,000 × 10: time / binomial's": times[name] / times["binomial"] for name in list(times)[1:]}


def million() -> dict[str, float]:
    X, _, y = columns(1_000_000, 10)
    levels = rng.integers([100_000, 20], size=(len(y), 2))
    shifted, bent = y + rng.standard_normal(100_000)[levels[:, 0]] + levels[:, 1] / 5, y + np.abs(X[:, 0] - X[:, 1])

    def absorbed() -> Any:
        return SingleIndex(shifted, X, absorb=levels).fit()

    return {
        "absorb, a million rows, 100,000 and 20 levels: time / none's": seconds(absorbed, 5)
        / seconds(lambda: SingleIndex(y, X).fit()),
        "the same: extra memory / X": peak(absorbed, X),
        "several indices, a million rows: extra memory / X": peak(lambda: AdditiveIndex(bent, X).fit(), X),
    }


def three_indices() -> dict[str, float]:
    X, _, y = columns(600, 10)
    y += 2 * np.abs(X[:, 0] - X[:, 1]) + 2 * np.cos(X[:, 7] - X[:, 8])
    ours = seconds(lambda: AdditiveIndex(y, X).fit())
    return {"choosing three indices, 600 × 10: time / one's": ours / seconds(lambda: SingleIndex(y, X).fit())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = regularized(200, 1000) | regularized(300, 5000)
    X, _, y = columns(500, 50_000)
    found["fit_regularized, 500 × 50,000: extra memory / X"] = peak(lambda: SingleIndex(y, X).fit_regularized(), X)
    show("Ratios", pd.Series(found | responses() | million() | three_indices()).to_frame("ratio"))
