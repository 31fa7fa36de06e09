"""Gauss-Newton on the direction and the linear coefficients, with the link profiled out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray, damped, unit
from ..._kernels.parallel import Workers
from ..link.aggregate import AdaptiveSettings, LinkAggregate, aggregate
from ..link.cells import WorkingModel, bin_rows
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample
from .linearising import GaussNewton, linearise

# A step turns the index by at most this many radians, and moves a GLM's predictor by at most this much a deviation.
LONGEST_TURN = 0.4
LONGEST_SHIFT = 2.0
# Rows change cells as the index turns, which makes the risk jitter by about this many noise variances.
JITTER = 1.0
# A step that mends less than this share of the residuals leaves the same weak estimators in the running.
NEARBY = 0.02


@dataclass(frozen=True)
class Effort:
    """A polish stops at a step shorter than `tolerance` standard errors, or after so many `steps`."""

    tolerance: float
    steps: int


ROUGH, FINE = Effort(1.0, 5), Effort(0.1, 15)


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
    turning: bool = False,
) -> tuple[WorkingModel, LinkAggregate]:
    """The model with the aggregate along its direction as its curve."""
    fit = aggregate(data, bin_rows(data, model, workers), model.dispersion, settings, rules, turning)
    return replace(model, curve=fit.curve, dispersion=fit.dispersion), fit


def _curve_after(model: WorkingModel, newton: GaussNewton, step: FloatArray) -> Curve:
    change = (0 if newton.coupling is None else newton.coupling.shift) - newton.drift @ step
    return Curve.through(model.curve.knots, model.curve.values + change, model.curve.tails)


def step_from(model: WorkingModel, newton: GaussNewton, step: FloatArray) -> WorkingModel:
    turning = len(model.direction) - 1
    direction = unit(model.direction + newton.tangent @ step[:turning])
    moved = replace(model, direction=direction, beta=model.beta + step[turning:])
    # Profiled effects would take up what the next curve lacks, so there the curve must move with the step.
    return moved if newton.coupling is None else replace(moved, curve=_curve_after(model, newton, step))


def one_step_update(model: WorkingModel, newton: GaussNewton, step: FloatArray) -> WorkingModel:
    """After a step, with the curve that the linearisation expects there."""
    return replace(step_from(model, newton, step), curve=_curve_after(model, newton, step))


def newton_step(
    data: StandardisedSample, model: WorkingModel, newton: GaussNewton, hold_linear: bool = False
) -> FloatArray:
    newton = newton.holding(slice(len(model.direction) - 1, None)) if hold_linear else newton
    # One unit of prior information keeps the step finite along a direction that the data say nothing about.
    information = newton.information + np.eye(data.parameters) * (model.dispersion + 1e-12)
    if data.units.jumps is not None:  # a rare dummy's step can be wild, and would hold back all the others
        rates = np.repeat([np.abs(model.curve.slopes).mean(), 1], [len(model.direction), len(model.beta)])
        moves = newton.basis * (rates * data.units.jumps / LONGEST_SHIFT)[:, None]
        information = damped(information, newton.score, moves)
    step = np.linalg.solve(information, newton.score)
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
        model, fit = refit(data, model, settings, workers, turning=True)
        newton = linearise(data, model, fit, workers).holding(slice(turning))
        model = step_from(model, newton, newton_step(data, model, newton))
    return model


def _curve_settled(fit: LinkAggregate, newton: GaussNewton, earlier_dispersion: float) -> bool:
    """A Gaussian curve depends on the last one only through the noise level; a GLM's is itself a Newton step."""
    slack = fit.dispersion
    if newton.coupling is not None:  # each step undoes the smoother's shrinkage, and each smoothing redoes it
        slack *= 1 + 2 * newton.coupling.shapes.shape[1]
        if newton.coupling.gain > slack:
            return False
    if fit.cells.family.least_squares:
        return 0.7 < fit.dispersion / earlier_dispersion < 1.4
    return float(fit.cells.weight @ (fit.curve.values - fit.cells.current) ** 2) < slack


def polish(
    data: StandardisedSample,
    model: WorkingModel,
    settings: AdaptiveSettings,
    workers: Workers,
    effort: Effort,
    hold_linear: bool = False,
) -> Optimum:
    """Step until a step is short enough. That last one is a one-step update, with no smoothing after it."""
    earlier = model.dispersion
    model, fit = refit(data, model, settings, workers, turning=True)
    for _ in range(effort.steps):
        newton = linearise(data, model, fit, workers)
        step, settled = newton_step(data, model, newton, hold_linear), _curve_settled(fit, newton, earlier)
        length = math.sqrt(max(float(step @ newton.score) / model.dispersion, 0))
        if settled and length < effort.tolerance:
            return Optimum(one_step_update(model, newton, step), fit, newton)
        earlier = model.dispersion
        nearby = (settled or data.family.least_squares) and length**2 < NEARBY * data.size
        rules = fit.live_rules() if nearby else None
        # A step that raises the risk is shortened. A curve that has not settled is smoothed again even so.
        for share in (1.0, 0.3) if settled else (1.0, 0.3, 0.0):
            trial = step_from(model, newton, share * step)
            moved, moved_fit = refit(data, trial, settings, workers, rules, turning=True)
            if share == 0 or moved_fit.risk(earlier) < fit.risk(earlier) + JITTER:
                model, fit = moved, moved_fit
                break
        else:
            return Optimum(model, fit, newton)
    return Optimum(model, fit, linearise(data, model, fit, workers))
