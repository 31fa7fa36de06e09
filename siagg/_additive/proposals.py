"""Terms to try: the search's index, the column that bends the residuals most, a line, and the groups' difference."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from .._adaptive import (
    INDEPENDENT,
    PENALTY,
    ROUGH,
    AdaptiveFit,
    Contest,
    Curve,
    Design,
    StandardisedSample,
    WorkingModel,
    fit_adaptive,
    linear_start,
    polish,
    rough_fit,
)
from .._core.arrays import FloatArray, IntArray
from .differences import difference_problem
from .group_links import contrasted
from .joint import EVERYONE, Fitter, Sum, Term


def with_signs(fitter: Fitter, term: Term) -> Term:
    """The nearest term with the signs asked for. Unless its link must rise, it may point the other way."""
    signs, root = fitter.signs[term.columns], np.linalg.cholesky(fitter.among(term.columns)).T
    if not signs.any():
        return term
    bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    nearest = [optimize.lsq_linear(root, way * root @ term.coefficients, bounds, method="bvls") for way in fitter.ways]
    turned = int(nearest[-1].cost < nearest[0].cost)
    coefficients = nearest[turned].x if nearest[turned].x.any() else signs
    return fitter.term(term.columns, coefficients, term.curve.along(0, -1 if turned else 1), term.straight)


def _alone(fitter: Fitter, data: StandardisedSample, rest: FloatArray, columns: IntArray) -> StandardisedSample:
    """These columns as a single-index problem, with the `rest` of the predictor as its offset."""
    whitener = np.linalg.inv(np.linalg.cholesky(fitter.among(columns))).T
    units = replace(data.units, centre=data.units.centre[columns], scale=data.units.scale[columns], whitener=whitener)
    units = units if units.jumps is None else replace(units, jumps=units.jumps[columns])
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
    return replace(alone, design=replace(alone.design, unequal=None, clusters=None))  # they are allowed for already


def searched(
    fitter: Fitter, data: StandardisedSample, rest: FloatArray, columns: IntArray, rng: np.random.Generator
) -> Term:
    """The best index of these columns, beside the `rest` of the predictor."""
    alone = _alone(fitter, data, rest, columns)
    found = rough_fit(alone, replace(fitter.settings, temperature=None), rng, fitter.workers).best.model
    return with_signs(fitter, Term(columns, alone.units.whitener @ found.direction, found.curve))


def strongest_difference(
    fitter: Fitter, data: StandardisedSample, eta: FloatArray, columns: IntArray, rng: np.random.Generator
) -> tuple[int, AdaptiveFit]:
    """The group that differs most from the others along some index of these columns, and that difference's fit."""
    found, settings = [], replace(fitter.settings, temperature=None)
    for group in contrasted(fitter.contrasts.shape[1]):
        rows = difference_problem(data, eta, fitter.contrasts[:, group], 0.0, 1.0)
        assert rows.weight is not None
        weight, y = rows.weight * rows.size / rows.weight.sum(), rows.y - np.average(rows.y, weights=rows.weight)
        y /= max(np.sqrt(np.average(y**2, weights=weight)), 1e-150)
        design = Design(weight, rows.count, None, False, None)
        rows = replace(rows, y=y, weight=weight, design=design, dependence=INDEPENDENT, fixed_dispersion=False)
        rows = _alone(fitter, replace(rows, design_effect=None, unexplained=1.0), np.zeros(len(y)), columns)
        units = replace(rows.units, level=0.0, spread=1.0, linear_centre=np.empty(0), linear_scale=np.empty(0))
        fit = fit_adaptive(replace(rows, offset=None, units=units), settings, rng, fitter.workers)
        risk = weight @ (y - fit.curve(rows.X @ fit.index)) ** 2 + PENALTY * fit.link_df * fit.dispersion
        found.append((risk, group, fit))
    return min(found, key=lambda each: each[0])[1:]


def straightened(fitter: Fitter, fit: Sum, term: Term) -> Term:
    """The term as a line, unless its bend has the more weight. A direction that turns finds a bend even in noise."""
    if not (term.turns and fitter.settings.admits_line):
        return term
    values = term.curve(fitter.index_values(term))
    level, settings = float(values.mean()), replace(fitter.settings, temperature=None)
    alone = _alone(fitter, fit.data, fit.eta - values + level, term.columns)
    direction = np.linalg.solve(alone.units.whitener, term.coefficients)
    start = WorkingModel(direction, fit.beta[:0], term.curve.scaled(-level, 1), fit.dispersion)
    bent = polish(alone, start, settings, fitter.workers, ROUGH)
    contest = Contest.of(alone, bent, linear_start(alone), settings, ROUGH, fitter.workers)
    if contest.line_weight < 0.5:
        return term
    line = contest.line.model
    return with_signs(
        fitter, Term(term.columns, alone.units.whitener @ line.direction, line.curve.scaled(level, 1), True)
    )


def single_column(fitter: Fitter, fit: Sum) -> Term | None:
    """The column, not yet a term of its own, along which a few waves explain most of the residuals."""
    at, best, most = fit.data.working_at(EVERYONE, fit.eta), None, 0.0
    root, used = np.sqrt(at.weighted(np.ones(len(fit.eta)))), [term.columns[0] for term in fit.terms if not term.turns]
    for j in np.setdiff1d(np.arange(fit.data.X.shape[1]), used):
        _, which, ties = np.unique(fit.data.X[:, j], return_inverse=True, return_counts=True)
        if len(ties) > 2:
            rank = (ties.cumsum() - ties / 2) / len(which)
            waves = np.cos(np.pi * np.outer(rank, np.arange(min(len(ties), 5))))[which]
            gain = float(((root * at.residual @ np.linalg.qr(root[:, None] * waves)[0]) ** 2).sum())
            best, most = (j, gain) if gain > most else (best, most)
    return None if best is None else Term(np.array([best]), np.array([fitter.signs[best] or 1.0]), Curve.constant(0.0))
