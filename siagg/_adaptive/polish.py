"""Gauss-Newton on the direction and the linear coefficients, with the link profiled out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray, tangent_basis, unit
from .._kernels import passes
from .._kernels.parallel import Workers
from .aggregate import PENALTY, AdaptiveSettings, LinkAggregate, aggregate
from .cells import Cells, WorkingModel, bin_rows
from .curve import Curve
from .working_form import StandardisedSample

# A step turns the index by at most this many radians, and moves a GLM's predictor by at most this much a deviation.
LONGEST_TURN = 0.4
LONGEST_SHIFT = 2.0
# Rows change cells as the index turns, which makes the risk jitter by about this many noise variances.
JITTER = 1.0
NEARBY = 0.02
# While the direction can turn, it can line noise up with any wiggle of the link, so a wiggle costs about double.
TURNING_PENALTY = 6.3


@dataclass(frozen=True)
class Effort:
    """A polish stops at a step shorter than `tolerance` standard errors, or after so many `steps`."""

    tolerance: float
    steps: int


PASSING, ROUGH, FINE = Effort(2.0, 5), Effort(1.0, 5), Effort(0.1, 15)


@dataclass(frozen=True)
class GaussNewton:
    """The least-squares problem for a step: in the directions at right angles to the index, then the linear terms."""

    tangent: FloatArray
    basis: FloatArray  # takes a row of the Jacobian in standardised columns to these coordinates
    information: FloatArray
    score: FloatArray
    drift: FloatArray  # how far the curve falls, at each cell, for a unit step in each coordinate


@dataclass(frozen=True)
class Optimum:
    """Where a polish stopped: the model, the aggregate behind its curve, and the Gauss-Newton terms there."""

    model: WorkingModel
    fit: LinkAggregate
    newton: GaussNewton


def refit(
    data: StandardisedSample,
    model: WorkingModel,
    settings: AdaptiveSettings,
    workers: Workers,
    rules: FloatArray | None = None,
    penalty: float = PENALTY,
) -> tuple[WorkingModel, LinkAggregate]:
    """The model with the aggregate along its direction as its curve."""
    fit = aggregate(data, bin_rows(data, model, workers), model.dispersion, settings, rules, penalty)
    return replace(model, curve=fit.curve, dispersion=fit.dispersion), fit


def jacobian_rows(
    data: StandardisedSample, model: WorkingModel, cells: Cells, rows: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Root-weighted rows of (derivatives of the predictor, residual), their sums by cell, and the root weights."""
    z, cell, units = cells.row_z[rows], cells.of_rows(rows), data.units
    at = data.working(rows, model.curve(z), model.beta)
    root = np.sqrt(cells.precision).take(cell)
    if at.weight is not None:
        root *= np.sqrt(at.weight)
    terms = (model.curve(z, 1), data.linear[rows], at.residual, root)
    return *passes.jacobian(data.X[rows], units.centre, units.scale, *terms, cell, len(cells.z)), root


@dataclass(frozen=True)
class RowTerms:
    """Some rows of the least-squares problem for a step, each multiplied by its root weight."""

    regressors: FloatArray  # the derivatives of the predictor, less what the link absorbs of them
    residual: FloatArray
    root_weight: FloatArray
    cell: IntArray


def row_terms(data: StandardisedSample, at: Optimum, rows: slice) -> RowTerms:
    terms, _, root = jacobian_rows(data, at.model, at.fit.cells, rows)
    cell = at.fit.cells.of_rows(rows)
    return RowTerms(terms[:, :-1] @ at.newton.basis - root[:, None] * at.newton.drift[cell], terms[:, -1], root, cell)


def linearise(data: StandardisedSample, model: WorkingModel, fit: LinkAggregate, workers: Workers) -> GaussNewton:
    def add(rows: slice) -> tuple[FloatArray, FloatArray]:
        terms, by_cell, _ = jacobian_rows(data, model, fit.cells, rows)
        return terms.T @ terms, by_cell

    gram, by_cell = workers.sum(add, data.blocks)
    d, tangent = len(model.direction), tangent_basis(model.direction)
    basis = np.zeros((len(gram) - 1, data.parameters))
    basis[:d, : d - 1], basis[d:, d - 1 :] = data.units.whitener @ tangent, np.eye(len(model.beta))
    sums, residuals, weight = by_cell[:, :-2] @ basis, by_cell[:, -2], np.maximum(by_cell[:, -1:], 1e-300)
    # What the link can absorb of a step is the smooth of the Jacobian along the index; only the rest informs.
    drift = fit.smoother @ (sums / weight)
    cross = drift.T @ (sums - weight * drift / 2)
    information = basis.T @ gram[:-1, :-1] @ basis - cross - cross.T
    return GaussNewton(tangent, basis, information, gram[-1, :-1] @ basis - residuals @ drift, drift)


def step_from(model: WorkingModel, newton: GaussNewton, step: FloatArray) -> WorkingModel:
    turning = len(model.direction) - 1
    direction = unit(model.direction + newton.tangent @ step[:turning])
    return replace(model, direction=direction, beta=model.beta + step[turning:])


def _newton_step(data: StandardisedSample, model: WorkingModel, newton: GaussNewton) -> FloatArray:
    # One unit of prior information keeps the step finite along a direction that the data say nothing about.
    damping = np.eye(data.parameters) * (model.dispersion + 1e-12)
    step = np.linalg.solve(newton.information + damping, newton.score)
    turn, shift = step[: len(model.direction) - 1], step[len(model.direction) - 1 :]
    excess = math.sqrt(turn @ turn) / LONGEST_TURN
    if not data.family.least_squares:
        excess = max(excess, math.sqrt(shift @ shift) / LONGEST_SHIFT)
    return np.asarray(step / max(excess, 1.0))


def settle_linear_terms(
    data: StandardisedSample, model: WorkingModel, settings: AdaptiveSettings, workers: Workers
) -> WorkingModel:
    """Fit the linear coefficients along a fixed direction, so that their error does not turn it."""
    turning = len(model.direction) - 1
    for _ in range(2 if len(model.beta) else 0):
        model, fit = refit(data, model, settings, workers, None, TURNING_PENALTY)
        newton = linearise(data, model, fit, workers)
        newton.information[:turning], newton.information[:, :turning], newton.score[:turning] = 0, 0, 0
        model = step_from(model, newton, _newton_step(data, model, newton))
    return model


def _curve_settled(fit: LinkAggregate, earlier_dispersion: float) -> bool:
    """A Gaussian curve depends on the last one only through the noise level; a GLM's is itself a Newton step."""
    if fit.cells.family.least_squares:
        return 0.7 < fit.dispersion / earlier_dispersion < 1.4
    return float(fit.cells.weight @ (fit.curve.values - fit.cells.current) ** 2) < fit.dispersion


def polish(
    data: StandardisedSample,
    model: WorkingModel,
    settings: AdaptiveSettings,
    workers: Workers,
    effort: Effort,
    only: FloatArray | None = None,
) -> Optimum:
    """Step until a step is short enough. That last one is taken on trust.

    `only` restricts the aggregate to these weak estimators.
    """
    earlier = model.dispersion
    model, fit = refit(data, model, settings, workers, only, TURNING_PENALTY)
    for _ in range(effort.steps):
        newton = linearise(data, model, fit, workers)
        step, settled = _newton_step(data, model, newton), _curve_settled(fit, earlier)
        length = math.sqrt(max(float(step @ newton.score) / model.dispersion, 0))
        if settled and length < effort.tolerance:
            curve = Curve.through(model.curve.knots, model.curve.values - newton.drift @ step, model.curve.tails)
            return Optimum(replace(step_from(model, newton, step), curve=curve), fit, newton)
        earlier = model.dispersion
        # A step that mends little of the residual, row for row, leaves the same weak estimators in the running.
        rules = fit.live_rules() if settled and length**2 < NEARBY * data.size else only
        for share in (1.0, 0.3) if settled else (1.0, 0.3, 0.0):
            moved, moved_fit = refit(
                data, step_from(model, newton, share * step), settings, workers, rules, TURNING_PENALTY
            )
            if share == 0 or moved_fit.risk(earlier) < fit.risk(earlier) + JITTER:
                model, fit = moved, moved_fit
                break
        else:
            return Optimum(model, fit, newton)
    return Optimum(model, fit, linearise(data, model, fit, workers))
