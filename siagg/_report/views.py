"""The numbers behind each plot, for matplotlib and for R's graphics alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, spread_rows
from .._core.errors import UnsupportedError, call, code
from .._data.sample import Sample
from .._fitted.model import FittedModel
from .._inference.intervals import link_band
from .._paper.estimate import SplitFit

# More points than this only darken a picture.
MOST_POINTS = 5000
CURVE_POINTS = 300
NAMED_TERMS = 4


@dataclass(frozen=True)
class Link:
    z: FloatArray
    curve: FloatArray
    lower: FloatArray | None
    upper: FloatArray | None
    points_z: FloatArray
    points_y: FloatArray
    limits: tuple[float, float]
    x_label: str
    y_label: str
    note: str


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    x: FloatArray
    y: FloatArray
    line_x: FloatArray
    line_y: FloatArray


@dataclass(frozen=True)
class Weights:
    names: tuple[str, ...]
    directions: FloatArray
    by_direction: FloatArray
    angles: FloatArray
    grid: FloatArray  # a row a smoothness, a column a radius
    smoothness_labels: list[str]
    radius_labels: list[str]
    radius_title: str
    rounds: tuple[FloatArray, ...]
    round_angles: tuple[FloatArray, ...]


def _group_means(x: FloatArray, y: FloatArray, weight: FloatArray, groups: int) -> tuple[FloatArray, FloatArray]:
    """Weighted means of x and y in groups of about equal size along x."""
    group = np.searchsorted(np.quantile(x[spread_rows(len(x), 50_000)], np.linspace(0, 1, groups + 1)[1:-1]), x)
    total = np.bincount(group, weight)
    means = [np.bincount(group, weight * values)[total > 0] / total[total > 0] for values in (x, y)]
    return means[0], means[1]


def _weighted_rows(sample: Sample) -> Sample:
    return sample if sample.weight is None else sample.take(sample.weight > 0)


def _index_label(fitted: FittedModel) -> str:
    terms = [f"{c:+.3g} {name}" for c, name in zip(fitted.fit.index, fitted.layout.index.names, strict=True)]
    if len(terms) > NAMED_TERMS:
        return f"index of {len(terms)} regressors"
    return "index: " + " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ")


def _link_points(fitted: FittedModel, sample: Sample) -> tuple[FloatArray, FloatArray, str]:
    """Partial residuals about the link; a GLM's are averaged, since single ones are far too wild to read."""
    if fitted.family.least_squares:
        shown = sample.take(spread_rows(len(sample.y), MOST_POINTS))
        rows = shown.regressors
        y = shown.y - rows.linear @ fitted.fit.beta - (0 if rows.offset is None else rows.offset)
        note = f"{len(y):,} of {len(sample.y):,} rows shown" if len(y) < len(sample.y) else ""
        return rows.X @ fitted.fit.index, y, note
    z = sample.X @ fitted.fit.index
    _, residual, weight = fitted.family.working(sample.y, fitted.predictor(sample.regressors))
    weight = weight if sample.weight is None else weight * sample.weight
    z, residual = _group_means(z, residual, weight, int(np.clip(np.sqrt(len(z)), 5, 80)))
    return z, fitted.fit.link(z) + residual, "points: means of groups of rows"


def link(fitted: FittedModel) -> Link:
    fit, lower, upper = fitted.fit, None, None
    points_z, points_y, note = np.empty(0), np.empty(0), ""
    if fitted.sample is not None:
        points_z, points_y, note = _link_points(fitted, _weighted_rows(fitted.sample))
    if isinstance(fit, AdaptiveFit):
        z = np.linspace(fit.curve.knots[0], fit.curve.knots[-1], CURVE_POINTS)
        band = link_band(fit, fitted.errors(), z, 0.05, False, True, fitted.df_inference)
        lower, upper = band["lower"].to_numpy(), band["upper"].to_numpy()
        near = np.abs(points_z - z.mean()) < 2 * np.ptp(z)  # a wild row would flatten the picture
        points_z, points_y = points_z[near], points_y[near]
    else:
        seen = fit.index_values
        z = np.linspace(seen.min(), seen.max(), CURVE_POINTS)
    curve = fit.link(z)
    heights = np.r_[curve, points_y]
    margin = 0.1 * (np.ptp(heights) or 1.0)
    y_label = fitted.layout.response
    if not fitted.family.least_squares:
        y_label = f"{fitted.family.link.name} E[{y_label}]"
    if len(fit.beta) or fitted.layout.has_offset:
        y_label += ", less the " + ("linear terms" if len(fit.beta) else "offset")
    limits = (float(heights.min() - margin), float(heights.max() + margin))
    return Link(z, curve, lower, upper, points_z, points_y, limits, _index_label(fitted), y_label, note)


def pearson_residuals(fitted: FittedModel, sample: Sample) -> FloatArray:
    mean = fitted.mean(sample.regressors)
    return np.asarray(
        (sample.y - mean)
        * np.sqrt((1 if sample.precision is None else sample.precision) / fitted.family.variance(mean))
    )


def _across(X: FloatArray, z: FloatArray, residual: FloatArray) -> FloatArray:
    """The combination of the regressors, uncorrelated with the index, along which the residuals bend most."""
    X, z = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-300), z - z.mean()
    left, singular, _ = np.linalg.svd(X - np.outer(z, z @ X / (z @ z)), full_matrices=False)
    left = left[:, singular > 1e-6 * np.sqrt(len(z))]
    if left.shape[1] == 0:
        return np.arange(len(z), dtype=float)
    values, axes = np.linalg.eigh((left.T * residual) @ left)
    return np.asarray(left @ axes[:, np.abs(values).argmax()] * np.sqrt(len(z)))


def diagnostics(fitted: FittedModel) -> list[Panel]:
    sample = _weighted_rows(fitted.data("The diagnostic plot"))
    sample = sample.take(spread_rows(len(sample.y), MOST_POINTS))
    z, size = sample.X @ fitted.fit.index, len(sample.y)
    residual = pearson_residuals(fitted, sample) / np.sqrt(fitted.goodness().scale or 1.0)

    def panel(title: str, x_label: str, y_label: str, x: FloatArray, y: FloatArray) -> Panel:
        return Panel(title, x_label, y_label, x, y, *_group_means(x, y, np.ones(size), int(np.clip(size // 20, 2, 20))))

    quantiles, name = ndtri((np.arange(size) + 0.5) / size), "Pearson residual"
    if fitted.family.least_squares:
        third = Panel("Normal quantiles", "expected", name, quantiles, np.sort(residual), *[quantiles[[0, -1]]] * 2)
    else:
        third = panel("Calibration", "fitted mean", "observed", fitted.mean(sample.regressors), sample.y)
    across = "the most curved direction across the index" if sample.X.shape[1] > 1 else "row"
    return [
        panel("Along the index", "index", name, z, residual),
        panel("Spread", "index", f"sqrt |{name}|", z, np.sqrt(np.abs(residual))),
        third,
        panel("Across the index", across, name, _across(sample.X, z, residual), residual),
    ]


def _angles(directions: FloatArray, index: FloatArray) -> FloatArray:
    return np.asarray(np.degrees(np.arccos(np.minimum(np.abs(directions @ index), 1))))


def weights(fitted: FittedModel, kind: str | None) -> Weights:
    fit, table, names = fitted.fit, fitted.fit.table, fitted.layout.index.names
    rounds = fit.rounds if isinstance(fit, SplitFit) else ()
    if kind == "rounds" and not rounds:
        raise UnsupportedError(f"Only {call('fit_split')} with `preselect={code(True)}` has rounds to show.")
    if kind == "sphere" and len(names) not in (2, 3):
        raise UnsupportedError(f'The sphere can be drawn for 2 or 3 regressors, not {len(names)}. Use "angle".')
    smoothness, row = np.unique(table.smoothness, return_inverse=True)
    if isinstance(fit, SplitFit):
        radii, column = np.unique(table.radius, return_inverse=True)
        radius_labels, radius_title = [f"{radius:g}" for radius in radii], "radius"
    else:  # each smoothness has its own radii, whose ranks stand for the same bandwidths
        column = np.zeros(len(row), dtype=int)
        for k in range(len(smoothness)):
            radii, rank = np.unique(table.radius[row == k], return_inverse=True)
            column[row == k] = rank + (radii[0] > 0)
        radius_labels, radius_title = (
            ["flat", *map(str, range(1, column.max() + 1))],
            "rank of the radius (higher is rougher)",
        )
    grid = np.zeros((len(smoothness), len(radius_labels)))
    np.add.at(grid, (row, column), table.weight)
    return Weights(
        names=names,
        directions=fit.directions,
        by_direction=np.bincount(table.direction, table.weight, len(fit.directions)),
        angles=_angles(fit.directions, fit.index),
        grid=grid,
        smoothness_labels=[f"{s:.3g}" for s in smoothness],
        radius_labels=radius_labels,
        radius_title=radius_title,
        rounds=rounds,
        round_angles=tuple(_angles(section, fit.index) for section in rounds),
    )


def temperature_path(fitted: FittedModel) -> FloatArray:
    if not isinstance(fitted.fit, SplitFit) or fitted.fit.path is None:
        raise UnsupportedError(
            f"This fit has no temperature path: only {call('fit_split')} cross-validates the temperature."
        )
    return fitted.fit.path


BY_NAME: dict[str, Callable[..., Any]] = {
    "link": link,
    "weights": weights,
    "temperature": temperature_path,
    "diagnostics": diagnostics,
}
