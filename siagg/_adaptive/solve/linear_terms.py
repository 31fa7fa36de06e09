"""The linear terms are fitted without the weights for unequal noise, which only the links and the directions get.

Where an effect varies between rows, those weights would make its coefficient a mean over the quiet rows alone.
"""

import math
from dataclasses import replace

import numpy as np

from ..._core.arrays import BoolArray, FloatArray
from ..direction.linear_model import straight_fit
from ..terms.model import Model
from .control import LINEAR_TURNS, SHORT_LINEAR_STEP, Control
from .gauss_newton import Solution, Solver
from .normal_equations import NormalEquations, linearise
from .step import newton_step, one_step_update


def linear_terms_differ(solver: Solver, model: Model) -> bool:
    """Whether the linear terms solve another problem than the directions do."""
    is_weighted = model.noise is not None or solver.data.spread is not None
    return is_weighted and len(model.beta) > 0 and not solver.settings.weighs_linear_terms


def without_noise_weights(solver: Solver, model: Model) -> tuple[Solver, Model]:
    """The problem that the linear terms solve."""
    data, dispersion = solver.data.with_equal_say(), model.dispersion
    if model.noise is not None:  # the weights had let less of the noise through
        dispersion *= float(np.average(np.exp(model.noise(model.index.index_values(data))), weights=data.count))
    return solver.on(data), replace(model.holding(), noise=None, dispersion=dispersion)


def _bread(equations: NormalEquations, dispersion: float) -> FloatArray:
    return np.linalg.inv(equations.information + (dispersion + 1e-12) * np.eye(len(equations.score)))


def _are_dummies(model: Model) -> BoolArray:
    """Which linear terms are the groups' dummies. Those follow the departures, whose levels they hold."""
    contrasts = [smooth.contrast for smooth in model.smooths if smooth.contrast is not None]
    return np.asarray(np.any([np.zeros(len(model.beta)), *contrasts], axis=0))


def with_unweighted_levels(solver: Solver, model: Model) -> Model:
    """The model with its groups' dummies fitted beside its curves, without the weights for unequal noise."""
    if not linear_terms_differ(solver, model):
        return model
    data, dummies, beta = solver.data.with_equal_say(), _are_dummies(model), model.beta.copy()
    beside_curves, start = replace(data, offset=model.predictor(data)), np.zeros(1 + dummies.sum())
    beta[dummies] += straight_fit(beside_curves, data.linear[:, dummies], 1e-8, start).params[1:]
    return replace(model, linear=replace(model.linear, beta=beta))


def _linear_step(solver: Solver, model: Model) -> tuple[FloatArray, float]:
    """The linear terms' part of a step of everything, and its root mean square length in standard errors."""
    dummies, linear = _are_dummies(model), model.coordinates[-1]
    if dummies.all():
        return np.zeros(len(dummies)), 0.0
    smoothed = solver.smooth(model)
    equations, dispersion = linearise(solver.rows, smoothed, observed=True), smoothed.model.dispersion
    step = np.where(dummies, 0.0, newton_step(equations)[linear])
    variances = dispersion * np.diag(_bread(equations, dispersion))[linear]
    return step, math.sqrt(np.mean((step**2 / variances)[~dummies]))


def solve_under_noise(solver: Solver, model: Model, control: Control) -> Solution:
    """Solve for the directions with the weights for noise, and step the linear terms without them, by turns."""
    if not linear_terms_differ(solver, model):
        return solver.solve(model, control)
    best = solver.solve(model.holding(linear=True), control)
    for _ in range(LINEAR_TURNS):
        linear_step, length = _linear_step(*without_noise_weights(solver, best.model))
        bread = _bread(best.equations, best.model.dispersion)
        (step,) = with_linear_steps(np.zeros((1, model.size)), linear_step, model.coordinates[-1], bread)
        moved = one_step_update(best.equations, step, best.model)
        if length < SHORT_LINEAR_STEP:
            return replace(best, model=moved.holding())
        best = solver.solve(moved, control)
    return replace(best, model=best.model.holding())


def with_linear_steps(steps: FloatArray, linear_steps: FloatArray, linear: slice, bread: FloatArray) -> FloatArray:
    """Weighted steps, one a row, with new `linear` coordinates and the others at their best beside those.

    `bread` is the inverse of the weighted information.
    """
    following = np.linalg.solve(bread[linear, linear], bread[linear])
    return np.asarray(steps + (linear_steps - steps[:, linear]) @ following)
