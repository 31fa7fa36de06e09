"""Terms to try: the search's index, the column that bends the residuals most, a line, and the groups' difference."""

from dataclasses import replace

import numpy as np

from .._adaptive import (
    INDEPENDENT,
    PENALTY,
    ROUGH,
    AdaptiveFit,
    Curve,
    Design,
    Index,
    LineOrBend,
    Model,
    Smoothed,
    StandardisedSample,
    departure_problem,
    fit_adaptive,
    linear_start,
    rough_fit,
)
from .._core.arrays import FloatArray, IntArray
from .candidates import Candidates

EVERYONE = slice(None)


def _alone(data: StandardisedSample, rest: FloatArray, columns: IntArray) -> StandardisedSample:
    """These columns as a single-index problem, with the `rest` of the predictor as its offset."""
    units = data.units.among(columns)
    X = data.X[:, columns]
    at = data.working_at(EVERYONE, rest)
    trend = at.weighted(at.residual) @ units.whiten(X)
    alone = replace(
        data,
        X=X,
        linear=data.linear[:, :0],
        offset=rest,
        units=units,
        linear_slopes=trend / at.weighted(np.ones(len(X))).sum(),
        profiled=None,
    )
    return replace(alone, design=replace(alone.design, unequal=None, clusters=None, patterns=None))  # allowed for


def searched(
    candidates: Candidates, data: StandardisedSample, rest: FloatArray, columns: IntArray, rng: np.random.Generator
) -> Index:
    """The best index of these columns, beside the `rest` of the predictor. Its link averages about zero."""
    solver = candidates.solver
    found = rough_fit(_alone(data, rest, columns), solver.settings, rng, solver.workers).best.model
    return candidates.index(columns, found.index.coefficients, found.curve)


def searched_instead(candidates: Candidates, fit: Smoothed, index: Index, rng: np.random.Generator) -> Index:
    """The best index of one term's columns, beside the model's other terms."""
    values = index.values(fit.data)
    level = float(values.mean())
    found = searched(candidates, fit.data, fit.model.predictor(fit.data) - values + level, index.columns, rng)
    return found.with_smooths([each.with_curve(each.curve.scaled(level, 1)) for each in found.smooths])


def strongest_difference(
    candidates: Candidates, data: StandardisedSample, eta: FloatArray, columns: IntArray, rng: np.random.Generator
) -> tuple[FloatArray, AdaptiveFit]:
    """The contrast of the group that differs most from the others along some index of these columns, and that fit."""
    found, solver = [], candidates.solver
    for contrast in candidates.contrasts:
        rows = departure_problem(data, eta, data.linear @ contrast, 0.0, 1.0)
        assert rows.weight is not None
        weight, y = rows.weight * rows.size / rows.weight.sum(), rows.y - np.average(rows.y, weights=rows.weight)
        y /= max(np.sqrt(np.average(y**2, weights=weight)), 1e-150)
        design = Design(weight, rows.count, None, False, None)
        rows = replace(rows, y=y, weight=weight, design=design, dependence=INDEPENDENT, fixed_dispersion=False)
        rows = _alone(replace(rows, design_effect=None, unexplained=1.0), np.zeros(len(y)), columns)
        units = replace(rows.units, level=0.0, spread=1.0, linear_centre=np.empty(0), linear_scale=np.empty(0))
        fit = fit_adaptive(replace(rows, offset=None, units=units), solver.settings, rng, solver.workers)
        risk = weight @ (y - fit.term.curve(rows.X @ fit.term.index)) ** 2 + PENALTY * fit.link_df * fit.dispersion
        found.append((risk, contrast, fit))
    return min(found, key=lambda each: each[0])[1:]


def straightened(candidates: Candidates, fit: Smoothed, index: Index) -> Index:
    """The term as a line, unless its bend has the more weight. A direction that rotates finds a bend even in noise."""
    if not index.size:
        return index
    values, curve = index.values(fit.data), index.smooths[0].curve
    level = float(values.mean())
    solver = candidates.solver.on(_alone(fit.data, fit.model.predictor(fit.data) - values + level, index.columns))
    start = Model.single(solver.data.units, index.direction, np.empty(0), curve.scaled(-level, 1), fit.model.dispersion)
    compared = LineOrBend.of(solver, solver.solve(start, ROUGH), linear_start(solver.data), ROUGH)
    if compared.line_weight < 0.5:
        return index
    line = compared.line.model
    return candidates.index(index.columns, line.index.coefficients, line.curve.scaled(level, 1), straight=True)


def single_column(candidates: Candidates, fit: Smoothed) -> Index | None:
    """The column, not yet a term of its own, along which a few waves explain most of the residuals."""
    data, best, most = fit.data, None, 0.0
    at = data.working_at(EVERYONE, fit.model.predictor(data))
    root = np.sqrt(at.weighted(np.ones(len(data.y))))
    for j in np.setdiff1d(data.units.ordinary_columns, [own.columns[0] for own in fit.model.indices if not own.size]):
        _, which, ties = np.unique(data.X[:, j], return_inverse=True, return_counts=True)
        if len(ties) > 2:
            rank = (ties.cumsum() - ties / 2) / len(which)
            waves = np.cos(np.pi * np.outer(rank, np.arange(min(len(ties), 5))))[which]
            gain = float(((root * at.residual @ np.linalg.qr(root[:, None] * waves)[0]) ** 2).sum())
            best, most = (j, gain) if gain > most else (best, most)
    if best is None:
        return None
    return candidates.index(np.array([best]), np.array([candidates.signs[best] or 1.0]), Curve.constant(0.0))
