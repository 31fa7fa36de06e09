"""The default's global search: score thousands of directions, and let the leaders climb."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray, least_squares, unit
from ..._kernels.parallel import Workers
from ..._kernels.scanner import Scanner
from ..link.curve import Curve
from ..rows.working_form import SUBSAMPLE_ROWS, StandardisedSample
from ..terms.model import Model
from .linear_model import straight_fit
from .windows import scored_windows, smooth_directions

# Random directions: five times as many for each dimension, until climbing serves better than looking.
MOST_DIRECTIONS = 4000
MOST_ENTRIES = 80_000
# How many directions take each Gauss-Newton step.
CLIMBERS = (128, 128, 64, 64, 32, 32, 16, 16, 16)
LONGEST_STEP = 0.5
# Directions with a cosine above this (14 degrees) count as one.
SAME_DIRECTION = 0.97
LEADERS = 3
# Two indices are clearly different below this correlation, at which they share half of their variance.
DIFFERENT = 0.5**0.5
# They fit about equally well if one has this share of the other's gain.
ALIKE = 0.8
# So many moving averages are tried. Two are alike if what the linear terms leave of them has this correlation.
WINDOWS, SAME_WINDOW = 2, 0.85
# The search starts on a subsample, which grows until a direction stands out.
FIRST_ROWS = 1024
FIRST_EVENTS = 200
MOST_ROWS = 65_536
GROWTH = 4


def _scanner(
    data: StandardisedSample, start: Model, detrend: bool, span: FloatArray | None, workers: Workers
) -> Scanner:
    """The whitened rows, within any `span`, and their working residuals. `detrend` removes every linear trend."""
    at = data.working(slice(None), np.full(len(data.y), start.curve.values[0]), start.beta)
    rows, residual = data.units.whiten(data.X), at.residual
    rows = rows if span is None else rows @ span
    if detrend:
        design = np.c_[np.ones(len(rows)), rows, data.linear]
        residual = residual - design @ least_squares(design, residual, at.weight, ridge=1e-10)
    if data.family.timed:  # the plain difference of events and exposures has no huge values
        surplus = at.weighted(residual) / (1 if data.weight is None else data.weight)
        return Scanner.of(rows, surplus, data.weight, data.size, workers)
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


def leaders(directions: FloatArray, scores: FloatArray, count: int, same: float = SAME_DIRECTION) -> list[int]:
    """The best-scoring directions whose cosines with one another are at most `same`."""
    chosen: list[int] = []
    scores = scores.copy()
    while len(chosen) < count and np.isfinite(scores.min()):
        chosen.append(int(scores.argmin()))
        scores[np.abs(directions @ directions[chosen[-1]]) > same] = np.inf
    return chosen


def chance_gain(d: int) -> float:
    """A gain that the search all but never reaches on noise alone."""
    return 30 + 5 * d


def _blind_directions(alone: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The directions of the regressors `alone`, and random ones."""
    d = alone.shape[1]
    count = min(16 * 5 ** min(d - 1, 9), MOST_DIRECTIONS, MOST_ENTRIES // d)
    return unit(np.vstack([alone, rng.standard_normal((count, d))]))


def _first_rows(data: StandardisedSample) -> int:
    for_events = min(FIRST_EVENTS / data.family.event_rate(data.y), 4 * MOST_ROWS)
    return max(FIRST_ROWS, 20 * data.parameters, int(for_events))


def _race(
    data: StandardisedSample,
    start: Model,
    initial: FloatArray,
    detrend: bool,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[StandardisedSample, FloatArray]:
    """The leaders that might beat the direction `initial`, and the subsample on which they stood out from chance."""
    alone, straight, span = np.linalg.inv(data.units.whitener).T, start.direction, None
    if data.units.histories:  # only smooth weights are searched, and the solver then frees them
        span = smooth_directions(data.units)
        alone, straight, initial = (unit(own @ span) for own in (alone, straight, initial))
    d = alone.shape[1]
    size, found = _first_rows(data), np.empty((0, d))
    while True:
        pilot = data.subsample(size, rng) if 2 * size < len(data.y) else data
        scanner = _scanner(pilot, start, detrend, span, workers)
        informed = np.vstack([scanner.moment_directions(straight), found])
        blind = _blind_directions(alone, rng)
        starts = np.vstack([informed, blind[np.argsort(scanner(blind)[0], kind="stable")[: CLIMBERS[0]]]])
        directions, scores = climb(scanner, starts, len(informed))
        chosen = list(dict.fromkeys(leaders(directions, scores, LEADERS) + leaders(directions, scores, 2, DIFFERENT)))
        found, gains = directions[chosen], scanner.gain(scores[chosen])
        if pilot is data or size >= MOST_ROWS or gains[0] > 2 * chance_gain(d):
            break
        size *= GROWTH
    initial_gain = scanner.gain(scanner(initial[None])[0])[0]
    best_gain = max(gains[0], initial_gain)
    in_the_running = gains > best_gain - chance_gain(d)
    in_the_running |= (gains > ALIKE * best_gain) & (np.abs(found @ found[0]) < DIFFERENT)
    if detrend and 2 * len(pilot.y) > SUBSAMPLE_ROWS:  # a true one would stand out, and each is dear to solve for
        in_the_running &= gains > chance_gain(d)
    distinct = (np.abs(found @ initial) < SAME_DIRECTION) | (gains > initial_gain + chance_gain(d))
    found = found[in_the_running & distinct]
    return pilot, found if span is None else found @ span.T


def _with_first_effects(data: StandardisedSample) -> StandardisedSample:
    """The rows with the linear model's profiled effects as a plain offset, since the scanner cannot solve for them."""
    offset = straight_fit(data, np.c_[data.units.whiten(data.X), data.linear], ridge=0.1, tolerance=0.05).data.offset
    assert offset is not None
    return replace(data, offset=offset - offset.mean() * data.family.least_squares, profiled=None)


def flat_start(data: StandardisedSample, line: Model, direction: FloatArray) -> Model:
    """A constant link along this direction. Its noise is taken as small, so that the first smoothing can bend."""
    if data.family.least_squares:
        return Model.single(data.units, direction, line.beta, Curve.constant(0.0), 0.1)
    params = straight_fit(data, data.linear, ridge=1.0).params
    return Model.single(data.units, direction, params[1:], Curve.constant(params[0]), 1.0)


def window_starts(data: StandardisedSample, line: Model) -> tuple[StandardisedSample, list[Model]]:
    """The most promising moving averages of the histories, each with a flat link; and the rows that scored them."""
    data = data if data.profiled is None else _with_first_effects(data)
    flat = flat_start(data, line, line.direction)
    directions, gains, values = scored_windows(data, flat.predictor(data))
    return data, [flat.with_link(flat.curve, directions[k]) for k in leaders(values, -gains, WINDOWS, SAME_WINDOW)]


def search(
    data: StandardisedSample, line: Model, initial: FloatArray, rng: np.random.Generator, workers: Workers
) -> tuple[StandardisedSample, list[Model]]:
    """Starts that might beat the `initial` direction, each with a flat link; and the rows where they stood out."""
    if data.profiled is not None:
        data = _with_first_effects(data.subsample(SUBSAMPLE_ROWS, rng))
    flat = flat_start(data if data.family.least_squares else data.subsample(SUBSAMPLE_ROWS, rng), line, line.direction)
    pilot, found = _race(data, flat, initial, False, rng, workers)
    # Wrong linear coefficients leave a false trend in x, which can hide the link: look beneath every trend too.
    if len(line.beta):
        other, beneath = _race(data, flat, initial, True, rng, workers)
        pilot, found = max(pilot, other, key=lambda rows: len(rows.y)), np.vstack([found, beneath])
    return pilot, [flat.with_link(flat.curve, direction) for direction in found]
