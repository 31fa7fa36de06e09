"""The scale on which the index is tested: the index times the link's root mean square slope, its steepness.

A one-column term of a sum keeps its own axis, and has its link's mean slope instead, with that slope's sign.

The unit vector will not do. Its largest entry is pinned near ±1, so its errors depend on every column's unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, IntArray, spread_rows
from .._kernels.parallel import Workers, row_blocks
from .uncertainty import Uncertainty

# The steepness's derivatives, which only scale its error, are means over no more than this many rows.
DERIVATIVE_ROWS = 20_000
# The steepness of a flat link. It is not quite zero, since errors are divided by it.
FLAT = 1e-100
# A broad step is this many deviations of the index to each side, or spans the gaps between clumps.
BROAD = 0.5
CLEARLY_WORSE = 1.5
# Points around an ellipse. They include both ends of its first axis, so an interval's sign is exact.
ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)


@dataclass(frozen=True)
class Steepness:
    """The link's root mean square slope, and the derivatives of its logarithm."""

    value: float
    by_link: FloatArray  # with respect to the link at the errors' knots
    by_turn: FloatArray  # with respect to the index
    reach: float = 0.0  # slopes are taken over this many deviations of the index to each side; at 0 they are local

    def rescaled(self, index: FloatArray, of_link: FloatArray, of_params: FloatArray) -> FloatArray:
        """Errors of the link and of the parameters (a row each) as errors of the slopes, over the steepness."""
        relative = self.by_link @ of_link + self.by_turn @ of_params[: len(index)]
        return np.vstack([of_params[: len(index)] + np.outer(index, relative), of_params[len(index) :]])


def knot_shares(knots: FloatArray, z: FloatArray, weight: FloatArray) -> FloatArray:
    """The weights on the knots that give the weighted sum of a function's linear interpolant at z."""
    position = np.interp(z, knots, np.arange(len(knots)))
    left = position.astype(int)
    shares = np.bincount(left, weight * (left + 1 - position), len(knots) + 1)
    return np.asarray(shares + np.bincount(left + 1, weight * (position - left), len(knots) + 1))[:-1]


def as_slopes(params: FloatArray, factors: FloatArray) -> FloatArray:
    return np.where(np.abs(factors) > FLAT, factors * params, 0.0)


def typical_slope(mean_of_powers: float, power: int) -> float:
    """The mean slope, or the root of the mean square."""
    return math.copysign(max(abs(mean_of_powers) ** (1 / power), FLAT), mean_of_powers)


def trend_sign(values: FloatArray) -> float:
    """-1 if a link falls overall, from its values along the index; otherwise 1."""
    return -1.0 if np.linspace(-1, 1, len(values)) @ (values - values[0]) < 0 else 1.0


def slopes_over(link: Callable[..., FloatArray], z: FloatArray, reach: float) -> FloatArray:
    """The link's slope at each row, over `reach` deviations of the index to each side, within the rows' range."""
    if not reach:
        return link(z, 1)
    low, high = (np.clip(z + side * reach * z.std(), z.min(), z.max()) for side in (-1, 1))
    return np.asarray(np.divide(link(high) - link(low), high - low, out=np.zeros(len(z)), where=high > low))


def widest_gaps(knots: FloatArray, z: FloatArray) -> float:
    """The length of the gap that a point among the central rows most likely falls in."""
    low, high = np.quantile(z, [0.05, 0.95])
    gaps = np.diff(np.clip(knots, low, high))
    return float(gaps @ gaps / max(gaps.sum(), 1e-300))


def steepness(
    fit: AdaptiveFit,
    errors: Uncertainty,
    X: FloatArray,
    columns: IntArray,
    counts: FloatArray,
    workers: Workers,
    power: int = 2,
) -> Steepness:
    """Over these rows, of which the index uses these `columns`. A `power` of 1 gives the mean slope.

    The slope within a tight clump of rows, or of a small hook, can be next to unknown, and would hide every effect.
    The slope over a broad step then stands in, if it is far better determined and the two do not differ beyond chance.
    """
    index, some, knots = np.zeros(X.shape[1]), spread_rows(len(X), DERIVATIVE_ROWS), errors.knots
    index[columns] = fit.index
    z, weight = X[some] @ index, counts[some]

    def around(step: float) -> tuple[FloatArray, FloatArray]:
        return np.clip(z - step, knots[0], knots[-1]), np.clip(z + step, knots[0], knots[-1])

    def linearised(value: float, slope: FloatArray, low: FloatArray, high: FloatArray) -> Steepness:
        own = 1 if abs(value) == FLAT else power  # a root mean square has no derivative at zero
        pull = np.divide(weight * slope ** (own - 1), high - low, out=np.zeros(len(z)), where=high > low)
        pull /= weight.sum() * value**own
        bend = pull * (fit.curve(high, 1) - fit.curve(low, 1))
        by_turn = (bend @ X[some])[columns] - bend.sum() * errors.centre[: len(columns)]
        return Steepness(value, knot_shares(knots, high, pull) - knot_shares(knots, low, pull), by_turn)

    (total,) = workers.sum(lambda rows: (counts[rows] @ fit.curve(X[rows] @ index, 1) ** power,), row_blocks(*X.shape))
    local = linearised(typical_slope(total / counts.sum(), power), fit.curve(z, 1), *around(errors.step))
    deviation = max(float(z.std()), 1e-300)
    step = max(widest_gaps(knots, z), BROAD * deviation, errors.step)
    low, high = around(step)
    rise = np.interp(high, fit.curve.knots, fit.curve.values) - np.interp(low, fit.curve.knots, fit.curve.values)
    secant = np.divide(rise, high - low, out=np.zeros(len(z)), where=high > low)
    broad = linearised(typical_slope(np.average(secant**power, weights=weight), power), secant, low, high)
    # A small turn changes no slope on that scale.
    broad = replace(broad, by_turn=0 * broad.by_turn, reach=step / deviation)
    local_error, error = (np.linalg.norm(each.by_link @ errors.link_root) for each in (local, broad))
    stands_in = local_error > CLEARLY_WORSE * error and abs(broad.value / local.value - 1) < 2 * local_error
    return broad if stands_in or len(knots) == 2 else local


def steepness_without_rows(fit: AdaptiveFit, errors: Uncertainty) -> Steepness:
    """As if the rows lay on the knots, one on each."""
    centre = errors.centre[: len(fit.index)]
    X = centre + np.outer(errors.knots - centre @ fit.index, fit.index)
    found = steepness(fit, errors, X, np.arange(len(centre)), np.ones(len(X)), Workers(1))
    return replace(found, by_turn=0 * found.by_turn)


def on_the_sphere(root: FloatArray, index: FloatArray) -> FloatArray:
    """The errors of the unit vector itself: (I - θθ') times the index's rows, keeping a dominant entry's digits."""
    others, turned = 1 - np.eye(len(index)), root[: len(index)]
    projected = turned * (others @ index**2)[:, None] - index[:, None] * (others @ (index[:, None] * turned))
    return np.vstack([projected, root[len(index) :]])


def unit_limits(index: FloatArray, root: FloatArray, critical: float) -> FloatArray:
    """Limits for each entry of the unit vector, from the confidence ellipse of its slope and the others' length."""
    others, variances = 1 - np.eye(len(index)), (root * root).sum(axis=1)
    length = np.sqrt(others @ index**2)
    length_root = others @ (index[:, None] * root) / np.maximum(length, 1e-300)[:, None]
    error, length_variance = np.sqrt(variances), (length_root * length_root).sum(axis=1)
    shared = (root * length_root).sum(axis=1) / np.maximum(error, 1e-300)
    own = np.sqrt(np.maximum(length_variance - shared**2, 0))
    slope = index + critical * np.outer(np.cos(ANGLES), error)
    length = length + critical * (np.outer(np.cos(ANGLES), shared) + np.outer(np.sin(ANGLES), own))
    # Errors at right angles to the others lengthen them on average, and may hide a longer truth.
    sideways = np.maximum(others @ variances - length_variance, 0)
    shortest = np.sqrt(np.maximum(np.maximum(length, 0) ** 2 - sideways, 0))
    longest = np.sqrt(length**2 + critical**2 * np.minimum(sideways, (others * variances).max(axis=1)))
    entries = np.vstack([index, *(slope / np.maximum(np.hypot(slope, rest), 1e-300) for rest in (shortest, longest))])
    return np.asarray(np.c_[entries.min(axis=0), entries.max(axis=0)])


def ratio_limits(index: FloatArray, root: FloatArray, j: int, critical: float) -> FloatArray:
    """Fieller's limits for the index over its j-th entry. They are infinite unless that entry differs from zero."""
    ratios, relative = index / index[j], root / index[j]
    about = relative - np.outer(ratios, relative[j])  # the errors of the ratios, to first order
    room = 1 - critical**2 * relative[j] @ relative[j]
    if room <= 0:
        return np.where(np.arange(len(index))[:, None] == j, 1.0, [-np.inf, np.inf])
    shift = critical**2 * about @ relative[j] / room
    half_width = np.sqrt(shift**2 + critical**2 * (about * about).sum(axis=1) / room)
    return np.asarray((ratios - shift)[:, None] + half_width[:, None] * [-1, 1])
