"""The default's global search: score thousands of directions, and let the leaders climb."""

import math
from dataclasses import dataclass

import numpy as np

from . import _scan
from ._cells import Guess
from ._parallel import Workers
from ._problem import Problem
from ._types import FloatArray

# Random directions: five times as many for each dimension, until climbing serves better than looking.
MOST_DIRECTIONS = 4000
MOST_ENTRIES = 80_000
# How many directions take each Gauss-Newton step.
CLIMBERS = (128, 128, 64, 64, 32, 32, 16, 16, 16)
LONGEST_STEP = 0.5
# Directions with a cosine above this (14 degrees) count as one.
SAME_DIRECTION = 0.97
CANDIDATES = 3
# In standard deviations: a lone outlier must not decide the ranking.
LARGEST_RESIDUAL = 5.0
# The search starts on a subsample, which grows until a direction stands out.
FIRST_ROWS = 1024
FIRST_EVENTS = 200
MOST_ROWS = 65_536
GROWTH = 4
# Work for one task, in rows times directions times columns: about a millisecond.
TASK_SIZE = 2**24


def unit(vectors: FloatArray) -> FloatArray:
    vectors = vectors + 1e-100  # a zero vector becomes some direction, and not NaN
    return np.asarray(vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)))


def _standardised(values: FloatArray, weight: FloatArray) -> FloatArray:
    values = values - values @ weight / len(weight)
    return np.asarray(values / (math.sqrt(values**2 @ weight / len(weight)) or 1.0))


@dataclass(frozen=True)
class Scanner:
    """Whitened rows and their working response, in single precision: enough to rank directions."""

    rows: FloatArray
    pairs: FloatArray
    total: float
    size: float
    workers: Workers

    @classmethod
    def of(cls, problem: Problem, start: Guess, detrend: bool, workers: Workers) -> "Scanner":
        level = np.full(len(problem.y), start.curve.values[0])
        at = problem.working(slice(None), level, start.beta)
        rows, residual = problem.units.whiten(problem.X), at.residual
        if detrend:
            design = np.c_[np.ones(len(rows)), rows, problem.linear]
            weighted = design.T if at.weight is None else design.T * at.weight
            residual = residual - design @ np.linalg.lstsq(weighted @ design, weighted @ residual, rcond=None)[0]
        return cls.of_rows(rows, residual, at.weight, problem.size, workers)

    @classmethod
    def of_rows(
        cls, rows: FloatArray, response: FloatArray, weight: FloatArray | None, size: float, workers: Workers
    ) -> "Scanner":
        weight = np.ones(len(rows)) if weight is None else weight / weight.mean()
        response = _standardised(response, weight)
        if np.abs(response).max() > LARGEST_RESIDUAL:
            response = _standardised(np.clip(response, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), weight)
        pairs = np.stack([weight, weight * response], axis=1).astype(np.float32)
        return cls(rows.astype(np.float32, order="C"), pairs, float(len(rows)), size, workers)

    def __call__(self, directions: FloatArray, steps: bool = False) -> tuple[FloatArray, FloatArray]:
        def scan(batch: FloatArray) -> tuple[FloatArray, FloatArray]:
            return _scan.scan(self.rows, self.pairs, batch, self.total, 1 / self.size, steps)

        size = 16 * max(TASK_SIZE // (16 * len(self.rows) * (self.rows.shape[1] + 10)), 1)
        parts = self.workers.map(scan, [directions[k : k + size] for k in range(0, len(directions), size)])
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def gain(self, scores: FloatArray) -> FloatArray:
        """Twice the log likelihood ratio against a constant."""
        return self.size * np.log(self.total / scores)

    def moment_directions(self, least_squares: FloatArray) -> FloatArray:
        """Least squares, and the principal Hessian directions, which see a symmetric link in any dimension."""
        weight, weighted = self.pairs.T
        slope = weighted @ self.rows / self.total
        residual = weighted - weight * (self.rows @ slope)
        size = np.abs(residual) - weight * np.abs(residual).mean()
        axes = [np.linalg.eigh((self.rows.T * r) @ self.rows)[1].T[[0, -1]] for r in (residual, size)]
        return unit(np.vstack([least_squares, slope, *axes]))


def climb(scanner: Scanner, directions: FloatArray, protected: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Newton from every direction at once, dropping the losers; the first `protected` always go on."""
    best, scores = directions, np.full(len(directions), np.inf)
    for count in CLIMBERS:
        keep = np.argsort(np.where(np.arange(len(scores)) < protected, 0, scores), kind="stable")[:count]
        directions, best, scores = directions[keep], best[keep], scores[keep]
        found, steps = scanner(directions, steps=True)
        best, scores = np.where((found < scores)[:, None], directions, best), np.minimum(found, scores)
        steps -= directions * (steps * directions).sum(axis=1, keepdims=True)
        length = np.sqrt((steps * steps).sum(axis=1, keepdims=True))
        directions = unit(directions + steps * (LONGEST_STEP / np.maximum(length, LONGEST_STEP)))
    return best, scores


def leaders(directions: FloatArray, scores: FloatArray, count: int) -> list[int]:
    """The best-scoring directions that differ from one another."""
    chosen: list[int] = []
    scores = scores.copy()
    while len(chosen) < count and np.isfinite(scores.min()):
        chosen.append(int(scores.argmin()))
        scores[np.abs(directions @ directions[chosen[-1]]) > SAME_DIRECTION] = np.inf
    return chosen


def chance_gain(d: int) -> float:
    """A gain that the search all but never reaches on noise alone."""
    return 30 + 5 * d


def _blind_directions(problem: Problem, rng: np.random.Generator) -> FloatArray:
    """Each regressor alone, and random directions."""
    d = problem.X.shape[1]
    count = min(16 * 5 ** min(d - 1, 9), MOST_DIRECTIONS, MOST_ENTRIES // d)
    return unit(np.vstack([np.linalg.inv(problem.units.whitener).T, rng.standard_normal((count, d))]))


def _first_rows(problem: Problem) -> int:
    rows = max(FIRST_ROWS, 20 * problem.parameters)
    if problem.family.gaussian:
        return rows
    rate = float(problem.y.mean())
    rate = min(rate, 1 - rate) if problem.family.name == "binomial" else rate
    return max(rows, int(min(FIRST_EVENTS / rate, 4 * MOST_ROWS)))


def _worth_polishing(scanner: Scanner, found: FloatArray, gains: FloatArray, least_squares: FloatArray) -> FloatArray:
    """The leaders that chance could have put behind the best, and least squares, which owes nothing to chance."""
    margin = chance_gain(len(least_squares))
    behind = gains[0] - scanner.gain(scanner(least_squares[None])[0])[0]
    close, same = gains > gains[0] - margin, np.abs(found @ least_squares) > SAME_DIRECTION
    if behind < margin or (behind < 2 * margin and not same[0]):
        return np.vstack([least_squares, found[close & ~same]])
    return np.asarray(found[close])


def search(problem: Problem, start: Guess, rng: np.random.Generator, workers: Workers) -> tuple[Problem, FloatArray]:
    """The directions worth polishing, and a subsample on which they stood out."""
    if problem.X.shape[1] == 1:
        return problem, np.ones((1, 1))
    pilot, found = _race(problem, start, False, rng, workers)
    if not len(start.beta):
        return pilot, found
    # Wrong linear coefficients leave a false trend in x, which can hide the link: look beneath every trend too.
    other, beneath = _race(problem, start, True, rng, workers)
    return max(pilot, other, key=lambda rows: len(rows.y)), np.vstack([found, beneath])


def _race(
    problem: Problem, start: Guess, detrend: bool, rng: np.random.Generator, workers: Workers
) -> tuple[Problem, FloatArray]:
    d = problem.X.shape[1]
    size, found = _first_rows(problem), np.empty((0, d))
    while True:
        pilot = problem.subsample(size, rng) if 2 * size < len(problem.y) else problem
        scanner = Scanner.of(pilot, start, detrend, workers)
        informed, blind = (
            np.vstack([scanner.moment_directions(start.direction), found]),
            _blind_directions(problem, rng),
        )
        starts = np.vstack([informed, blind[np.argsort(scanner(blind)[0], kind="stable")[: CLIMBERS[0]]]])
        directions, scores = climb(scanner, starts, len(informed))
        chosen = leaders(directions, scores, CANDIDATES)
        found, gains = directions[chosen], scanner.gain(scores[chosen])
        if pilot is problem or size >= MOST_ROWS or gains[0] > 2 * chance_gain(d):
            return pilot, _worth_polishing(scanner, found, gains, start.direction)
        size *= GROWTH
