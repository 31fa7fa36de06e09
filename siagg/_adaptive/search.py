"""The default's global search: score thousands of directions, and let the leaders climb."""

import numpy as np

from .._core.arrays import FloatArray, least_squares, unit
from .._kernels.parallel import Workers
from .._kernels.scanner import Scanner
from .cells import WorkingModel
from .working_form import StandardisedSample

# Random directions: five times as many for each dimension, until climbing serves better than looking.
MOST_DIRECTIONS = 4000
MOST_ENTRIES = 80_000
# How many directions take each Gauss-Newton step.
CLIMBERS = (128, 128, 64, 64, 32, 32, 16, 16, 16)
LONGEST_STEP = 0.5
# Directions with a cosine above this (14 degrees) count as one.
SAME_DIRECTION = 0.97
CANDIDATES = 3
# The search starts on a subsample, which grows until a direction stands out.
FIRST_ROWS = 1024
FIRST_EVENTS = 200
MOST_ROWS = 65_536
GROWTH = 4


def _scanner(data: StandardisedSample, start: WorkingModel, detrend: bool, workers: Workers) -> Scanner:
    """The whitened rows with their working residuals, from which `detrend` removes every linear trend."""
    at = data.working(slice(None), np.full(len(data.y), start.curve.values[0]), start.beta)
    rows, residual = data.units.whiten(data.X), at.residual
    if detrend:
        design = np.c_[np.ones(len(rows)), rows, data.linear]
        residual = residual - design @ least_squares(design, residual, at.weight, ridge=1e-10)
    if data.family.timed:  # the plain difference of events and exposures has no huge values
        return Scanner.of(
            rows, at.weighted(residual) / (1 if data.weight is None else data.weight), data.weight, data.size, workers
        )
    return Scanner.of(rows, residual, at.weight, data.size, workers)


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


def _blind_directions(data: StandardisedSample, rng: np.random.Generator) -> FloatArray:
    """Each regressor alone, and random directions."""
    d = data.X.shape[1]
    count = min(16 * 5 ** min(d - 1, 9), MOST_DIRECTIONS, MOST_ENTRIES // d)
    return unit(np.vstack([np.linalg.inv(data.units.whitener).T, rng.standard_normal((count, d))]))


def _first_rows(data: StandardisedSample) -> int:
    for_events = min(FIRST_EVENTS / data.family.event_rate(data.y), 4 * MOST_ROWS)
    return max(FIRST_ROWS, 20 * data.parameters, int(for_events))


def _worth_polishing(scanner: Scanner, found: FloatArray, gains: FloatArray, linear: FloatArray) -> FloatArray:
    """The leaders that chance could have put behind the best, and least squares, which owes nothing to chance."""
    margin = chance_gain(len(linear))
    behind = gains[0] - scanner.gain(scanner(linear[None])[0])[0]
    close, same = gains > gains[0] - margin, np.abs(found @ linear) > SAME_DIRECTION
    if behind < margin or (behind < 2 * margin and not same[0]):
        return np.vstack([linear, found[close & ~same]])
    return np.asarray(found[close])


def search(
    data: StandardisedSample, start: WorkingModel, rng: np.random.Generator, workers: Workers
) -> tuple[StandardisedSample, FloatArray]:
    """The directions worth polishing, and a subsample on which they stood out."""
    if data.X.shape[1] == 1:
        return data, np.ones((1, 1))
    pilot, found = _race(data, start, False, rng, workers)
    if not len(start.beta):
        return pilot, found
    # Wrong linear coefficients leave a false trend in x, which can hide the link: look beneath every trend too.
    other, beneath = _race(data, start, True, rng, workers)
    return max(pilot, other, key=lambda rows: len(rows.y)), np.vstack([found, beneath])


def _race(
    data: StandardisedSample, start: WorkingModel, detrend: bool, rng: np.random.Generator, workers: Workers
) -> tuple[StandardisedSample, FloatArray]:
    d = data.X.shape[1]
    size, found = _first_rows(data), np.empty((0, d))
    while True:
        pilot = data.subsample(size, rng) if 2 * size < len(data.y) else data
        scanner = _scanner(pilot, start, detrend, workers)
        informed, blind = (
            np.vstack([scanner.moment_directions(start.direction), found]),
            _blind_directions(data, rng),
        )
        starts = np.vstack([informed, blind[np.argsort(scanner(blind)[0], kind="stable")[: CLIMBERS[0]]]])
        directions, scores = climb(scanner, starts, len(informed))
        chosen = leaders(directions, scores, CANDIDATES)
        found, gains = directions[chosen], scanner.gain(scores[chosen])
        if pilot is data or size >= MOST_ROWS or gains[0] > 2 * chance_gain(d):
            return pilot, _worth_polishing(scanner, found, gains, start.direction)
        size *= GROWTH
