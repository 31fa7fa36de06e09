"""One Gauss-Newton step: its solution under the terms' penalties and constraints, and the model that it leads to."""

import numpy as np
from scipy import optimize

from ..._core.arrays import FloatArray, along_diagonal, damped
from ..link.curve import Curve
from ..terms.linear import LONGEST_SHIFT
from ..terms.model import Model
from .normal_equations import NormalEquations


def _nearest_allowed(step: FloatArray, information: FloatArray, matrix: FloatArray, least: FloatArray) -> FloatArray:
    """The step with `matrix @ step >= least` that is nearest to this one, as measured by the information.

    That is least distance programming, which nonnegative least squares solves (Lawson and Hanson, 1974, chapter 23).
    """
    lacking = least - matrix @ step
    if (lacking <= 0).all():
        return step
    sizes, axes = np.linalg.eigh(information)
    to_step = axes / np.sqrt(sizes.clip(1e-12 * sizes.max()))
    lengths = np.linalg.norm(matrix @ to_step, axis=1).clip(1e-300)
    unit_distance = (lacking / lengths).max()
    system = np.vstack([(matrix @ to_step).T, lacking / unit_distance]) / lengths
    target = np.r_[np.zeros(len(step)), 1.0]
    left = system @ optimize.nnls(system, target, maxiter=100 * sum(system.shape))[0] - target
    return np.asarray(step - to_step @ left[:-1] * (unit_distance / left[-1]))


def newton_step(equations: NormalEquations) -> FloatArray:
    """The step that the equations ask for, within each term's constraint and no longer than any term can trust."""
    model, data, information, score = equations.model, equations.data, equations.information, equations.score
    terms, coordinates = model.terms, model.coordinates
    constraints = [term.constraint() for term in terms]
    if any(own.held for own in constraints):
        free = np.repeat([not own.held for own in constraints], [term.size for term in terms])
        information, score = information * np.outer(free, free), score * free
    information = information + along_diagonal([term.penalty(model.dispersion + 1e-12) for term in terms])
    if data.units.jumps is not None:  # a rare dummy's step can be huge, and would hold back all the others
        information = damped(information, score, rare_row_moves(equations) / LONGEST_SHIFT)
    step = np.linalg.solve(information, score)
    if any(len(own.least) for own in constraints) and len(step):
        matrix, least = along_diagonal([own.matrix for own in constraints]), [own.least for own in constraints]
        step = _nearest_allowed(step, information, matrix, np.concatenate(least))
    excess = max(term.step_ratio(step[own], data) for term, own in zip(terms, coordinates, strict=True))
    return np.asarray(step / max(excess, 1.0))


def rare_row_moves(equations: NormalEquations) -> FloatArray:
    """How far a unit step in each coordinate moves the predictor of each dummy's rarer rows."""
    return along_diagonal([term.rare_row_moves(equations.data) for term in equations.model.terms])


def one_step_update(equations: NormalEquations, step: FloatArray, model: Model | None = None) -> Model:
    """The model after a step, with the curves that the linearisation expects there. By default, the equations' own."""
    model, smooths = model or equations.model, []
    for k, smooth in enumerate(model.smooths):
        change = (0 if equations.coupling is None else equations.coupling.shifts[k]) - equations.drifts[k] @ step
        curve = smooth.curve
        smooths.append(smooth.with_curve(Curve.through(curve.knots, curve.values + change, curve.tails)))
    return model.stepped(step).with_smooths(smooths)


def start_after(equations: NormalEquations, step: FloatArray) -> Model:
    """The model from which the links are smoothed after a step.

    Coupled curves must move with the step, or the effects and the other links would take up what they lack.
    """
    if equations.coupling is None:
        return equations.model.stepped(step)
    return one_step_update(equations, step)


def squared_length(equations: NormalEquations, step: FloatArray) -> float:
    """The squared length of a step, in standard errors."""
    return float(step @ equations.score) / equations.model.dispersion
