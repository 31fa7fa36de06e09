"""Draws the manual's pictures into docs/. The one of the benchmarks is drawn by benchmarks/real.py."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import siagg

DOCS = Path(__file__).parents[1] / "docs"
POINTS = {"s": 6, "color": "0.7"}
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 1}


def wages() -> Figure:
    results = siagg.SingleIndex.from_formula(
        "wage ~ education + experience + female", siagg.datasets.load_wages()
    ).fit()
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    results.plot_link(left)
    results.plot_effect("experience", ax=right)
    curve = results.effect_curve("experience").summary_frame()
    right.plot(curve.value, curve.model, **TRUTH)
    right.annotate("the model's own", (curve.value.iloc[-8], curve.model.iloc[-1]), ha="center", va="bottom")
    return figure


def link_along_a_direction() -> Figure:
    rng = np.random.default_rng(0)
    X, grid = rng.uniform(-1.5, 1.5, (400, 2)), np.linspace(-1.7, 1.7, 200)

    def link(z: np.ndarray) -> np.ndarray:
        return z / 2 + (1 - 3 * np.abs(z - 0.5)).clip(0)

    y = link(X @ [0.6, 0.8]) + rng.normal(0, 0.2, len(X))
    results = siagg.SingleIndex(y, X).fit()
    figure, (wrong, weak, mean) = pyplot.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
    wrong.scatter(X @ [1, 0], y, **POINTS)
    wrong.set(title="A wrong direction", ylabel="response", ylim=(-1.5, 1.9))
    for radius in (0.02, 30):
        own = siagg.local_polynomial(results.index_values, y, grid, smoothness=2, radius=radius, sigma=0.2, degree=1)
        weak.plot(grid, own.values)
    weak.set(title="The fitted one: two weak fits")
    mean.plot(grid, results.link(grid), linewidth=2)
    mean.plot(grid, link(grid), **TRUTH)
    mean.set(title="The aggregate; the truth dashed")
    for ax in (weak, mean):
        ax.scatter(results.index_values, y, zorder=0, **POINTS)
    figure.supxlabel("index", fontsize="medium")
    return figure


def links_by_group() -> Figure:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1.5, 1.5, (600, 2)), columns=["a", "b"])
    data["arm"], z = rng.choice(["control", "treated"], len(data)), 0.6 * data.a + 0.8 * data.b
    gain = np.logaddexp(0, 4 * z) / 3
    data["y"] = np.sin(2 * z) + z / 2 + (data.arm == "treated") * gain + rng.normal(0, 0.6, len(data))
    results = siagg.SingleIndex.from_formula("y ~ a + b", data, link_by="arm").fit()
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    results.plot_link(left)
    results.plot_contrast(ax=right)
    return figure


if __name__ == "__main__":
    for name, draw in {"wages": wages, "method": link_along_a_direction, "groups": links_by_group}.items():
        draw().savefig(DOCS / f"{name}.png", dpi=90)
