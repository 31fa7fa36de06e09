"""Gauss-Newton on the direction and the linear coefficients, with the link profiled out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import _rows
from ._aggregate import Aggregate, Settings, aggregate
from ._cells import Cells, Guess, bin_rows
from ._curve import Curve
from ._parallel import Workers
from ._problem import Problem
from ._search import unit
from ._types import FloatArray

# A step turns the index by at most this many radians, and moves a GLM's predictor by at most this much a deviation.
LONGEST_TURN = 0.4
LONGEST_SHIFT = 2.0
# Rows change cells as the index turns, which makes the risk jitter by about this many noise variances.
JITTER = 1.0
NEARBY = 0.02


@dataclass(frozen=True)
class Linearised:
    """The least-squares problem for a step: in the directions at right angles to the index, then the linear terms."""

    tangent: FloatArray
    basis: FloatArray  # takes a row of the Jacobian in standardised columns to these coordinates
    information: FloatArray
    score: FloatArray
    drift: FloatArray  # how far the curve falls, at each cell, for a unit step in each coordinate


@dataclass(frozen=True)
class Polished:
    guess: Guess
    fit: Aggregate
    linearised: Linearised


def refit(
    problem: Problem, guess: Guess, settings: Settings, workers: Workers, rules: FloatArray | None = None
) -> tuple[Guess, Aggregate]:
    """The guess with the aggregate along its direction as its curve."""
    fit = aggregate(problem, bin_rows(problem, guess, workers), guess.dispersion, settings, rules)
    return replace(guess, curve=fit.curve, dispersion=fit.dispersion), fit


def tangent_basis(direction: FloatArray) -> FloatArray:
    """Orthonormal columns at right angles to a unit vector, by one Householder reflection."""
    mirror = direction.copy()
    mirror[0] += math.copysign(1, direction[0])
    return np.asarray((np.eye(len(mirror)) - np.outer(mirror, mirror / abs(mirror[0])))[:, 1:])


def jacobian_rows(
    problem: Problem, guess: Guess, cells: Cells, rows: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Root-weighted rows of (derivatives of the predictor, residual), their sums by cell, and the root weights."""
    z, cell, units = cells.row_z[rows], cells.of_rows(rows), problem.units
    at = problem.working(rows, guess.curve(z), guess.beta)
    root = np.sqrt(cells.precision).take(cell)
    if at.weight is not None:
        root *= np.sqrt(at.weight)
    terms = (guess.curve(z, 1), problem.linear[rows], at.residual, root)
    return *_rows.jacobian(problem.X[rows], units.centre, units.scale, *terms, cell, len(cells.z)), root


def linearise(problem: Problem, guess: Guess, fit: Aggregate, workers: Workers) -> Linearised:
    def add(rows: slice) -> tuple[FloatArray, FloatArray]:
        terms, by_cell, _ = jacobian_rows(problem, guess, fit.cells, rows)
        return terms.T @ terms, by_cell

    gram, by_cell = workers.sum(add, problem.blocks)
    d, tangent = len(guess.direction), tangent_basis(guess.direction)
    basis = np.zeros((len(gram) - 1, problem.parameters))
    basis[:d, : d - 1], basis[d:, d - 1 :] = problem.units.whitener @ tangent, np.eye(len(guess.beta))
    sums, residuals, weight = by_cell[:, :-2] @ basis, by_cell[:, -2], np.maximum(by_cell[:, -1:], 1e-300)
    # What the link can absorb of a step is the smooth of the Jacobian along the index; only the rest informs.
    drift = fit.smoother @ (sums / weight)
    cross = drift.T @ (sums - weight * drift / 2)
    information = basis.T @ gram[:-1, :-1] @ basis - cross - cross.T
    return Linearised(tangent, basis, information, gram[-1, :-1] @ basis - residuals @ drift, drift)


def step_from(guess: Guess, linearised: Linearised, step: FloatArray) -> Guess:
    turning = len(guess.direction) - 1
    direction = unit(guess.direction + linearised.tangent @ step[:turning])
    return replace(guess, direction=direction, beta=guess.beta + step[turning:])


def _newton_step(problem: Problem, guess: Guess, linearised: Linearised) -> FloatArray:
    # One unit of prior information keeps the step finite along a direction that the data say nothing about.
    damping = np.eye(problem.parameters) * (guess.dispersion + 1e-12)
    step = np.linalg.solve(linearised.information + damping, linearised.score)
    turn, shift = step[: len(guess.direction) - 1], step[len(guess.direction) - 1 :]
    excess = math.sqrt(turn @ turn) / LONGEST_TURN
    if not problem.family.gaussian:
        excess = max(excess, math.sqrt(shift @ shift) / LONGEST_SHIFT)
    return np.asarray(step / max(excess, 1.0))


def settle_linear_terms(problem: Problem, guess: Guess, settings: Settings, workers: Workers) -> Guess:
    """Fit the linear coefficients along a fixed direction, so that their error does not turn it."""
    turning = len(guess.direction) - 1
    for _ in range(2 if len(guess.beta) else 0):
        guess, fit = refit(problem, guess, settings, workers)
        linearised = linearise(problem, guess, fit, workers)
        linearised.information[:turning], linearised.information[:, :turning], linearised.score[:turning] = 0, 0, 0
        guess = step_from(guess, linearised, _newton_step(problem, guess, linearised))
    return guess


def _curve_settled(fit: Aggregate, earlier_dispersion: float) -> bool:
    """A Gaussian curve depends on the last one only through the noise level; a GLM's is itself a Newton step."""
    if fit.cells.family.gaussian:
        return 0.7 < fit.dispersion / earlier_dispersion < 1.4
    return float(fit.cells.weight @ (fit.curve.values - fit.cells.current) ** 2) < fit.dispersion


def polish(
    problem: Problem,
    guess: Guess,
    settings: Settings,
    workers: Workers,
    tolerance: float,
    steps: int,
    only: FloatArray | None = None,
) -> Polished:
    """Step until a step is shorter than `tolerance` standard errors. That last one is taken on trust.

    `only` restricts the aggregate to these weak estimators.
    """
    earlier = guess.dispersion
    guess, fit = refit(problem, guess, settings, workers, only)
    for _ in range(steps):
        linearised = linearise(problem, guess, fit, workers)
        step, settled = _newton_step(problem, guess, linearised), _curve_settled(fit, earlier)
        length = math.sqrt(max(float(step @ linearised.score) / guess.dispersion, 0))
        if settled and length < tolerance:
            curve = Curve.through(guess.curve.knots, guess.curve.values - linearised.drift @ step, guess.curve.tails)
            return Polished(replace(step_from(guess, linearised, step), curve=curve), fit, linearised)
        earlier = guess.dispersion
        # A step that mends little of the residual, row for row, leaves the same weak estimators in the running.
        rules = fit.live_rules() if settled and length**2 < NEARBY * problem.size else only
        for share in (1.0, 0.3) if settled else (1.0, 0.3, 0.0):
            moved, moved_fit = refit(problem, step_from(guess, linearised, share * step), settings, workers, rules)
            if share == 0 or moved_fit.risk(earlier) < fit.risk(earlier) + JITTER:
                guess, fit = moved, moved_fit
                break
        else:
            return Polished(guess, fit, linearised)
    return Polished(guess, fit, linearise(problem, guess, fit, workers))
