"""How wide to round the corner of a quantile's loss, from the residuals of a first fit.

Too narrow a corner has no curvature to step or to give errors by. Too wide a one moves the quantile.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._core.arrays import FloatArray, IntArray, spread_rows

# With v = level (1 - level), the width is this times (n v)^(-1/4), in lengths that hold a share v of the rows.
WIDTH = 0.57
# It is narrowed until the rounding moves the level by no more than this many standard errors, and half of any ties.
MOST_BIAS = 0.7
# Where responses are tied at the quantile, it starts from this share of the length that they would fill if spread out.
TIED_WIDTH = 0.3
# With this share of the responses on one value, a quantile there no longer moves smoothly with the regressors.
MANY_TIED = 0.2
# The residuals' spread is measured in groups along the index, each with this many rows on the quantile's rarer side.
RARE_ROWS, MOST_GROUPS, MOST_ROWS = 15, 24, 20_000
# A residual of more local spreads than this is an outlier. So many rows at each end of the index have little company.
OUTLYING, END_ROWS = 20.0, 5


@dataclass(frozen=True)
class Corner:
    width: float  # in each row's spread
    density: float  # the rounded loss's mean curvature. Steps scaled by any less would overshoot.
    spread: FloatArray
    shift: tuple[FloatArray, FloatArray]  # index values, and the residuals' quantile at each


def kernel(residual: FloatArray, width: float) -> FloatArray:
    """The rounded loss's second derivative."""
    share = expit(residual / width)
    return np.asarray(share * (1 - share) / width)


def _groups(y: FloatArray, z: FloatArray, weight: FloatArray, level: float) -> list[IntArray]:
    """Runs of rows along the index, in which each row occurs in proportion to its weight."""
    rows = np.arange(len(y))[spread_rows(len(y), MOST_ROWS)]
    # Ties along the index are broken by a scramble of the response, which neither its size nor the rows' order sets.
    rows = rows[np.lexsort((y[rows] * 1e4 * math.pi % 1, z[rows]))]
    reached, size = weight[rows].cumsum(), int(np.clip(weight.sum(), len(rows), MOST_ROWS))
    rows = rows[np.searchsorted(reached, (np.arange(size) + 0.5) * reached[-1] / size)]
    return np.array_split(rows, int(np.clip(size * min(level, 1 - level) // RARE_ROWS, 1, MOST_GROUPS)))


def _ties(y: FloatArray, level: float) -> tuple[float, float]:
    """The share of these responses that repeat their quantile; and the length it would fill at the density nearby."""
    value = np.quantile(y, level, method="inverted_cdf")
    below, above = np.mean(y < value), np.mean(y > value)
    share = 1 - below - above - 1 / len(y)
    ends = [below - min(share, below) / 2, 1 - above + min(share, above) / 2]
    return share, share * float(np.ptp(np.quantile(y, np.clip(ends, 0, 1)))) / (ends[1] - ends[0])


def tied_share(y: FloatArray, eta: FloatArray, weight: FloatArray, level: float) -> float:
    """The share of the responses that repeat the quantile, among rows with a like predictor."""
    return float(np.mean([_ties(y[group], level)[0] for group in _groups(y, eta, weight, level)]))


def _between_quartiles(residual: FloatArray) -> float:
    return float(np.ptp(np.quantile(residual, [0.25, 0.75])))


def _spreads(residuals: list[FloatArray], tied_shares: FloatArray, tied_lengths: FloatArray) -> FloatArray:
    """Each group's interquartile range, smoothed with its neighbours', and at least a tenth of the whole sample's."""
    spreads = np.maximum([_between_quartiles(own) for own in residuals], tied_lengths / 2)
    # Tied rows scatter little and say little. In small units they would pin the index to where it is now.
    spreads = np.maximum(spreads, spreads.mean() * np.minimum(tied_shares / MANY_TIED, 1))
    logs = np.log(spreads.clip(max(0.1 * _between_quartiles(np.concatenate(residuals)), 1e-4)))
    return np.asarray(np.exp(np.convolve(np.pad(logs, 1, "edge"), [0.25, 0.5, 0.25], "valid")))


def _width(residual: FloatArray, level: float, size: int, tied_share: float, tied_length: float) -> float:
    """The width of the rounded corner, for residuals of about unit spread whose quantile is zero."""
    variance = level * (1 - level)
    # One over the density, from the quantiles on both sides (Siddiqui), which must stay inside the sample.
    reach = min(0.7 * min(level, 1 - level), 2 * math.sqrt(variance) * len(residual) ** (-1 / 3))
    sparsity = max(float(np.ptp(np.quantile(residual, [level - reach, level + reach]))) / (2 * reach), 0.1)
    widest = max(WIDTH * sparsity * variance * (size * variance) ** -0.25, TIED_WIDTH * tied_length)
    widths, allowed = widest / 1.25 ** np.arange(10), MOST_BIAS * math.sqrt(variance / len(residual)) + tied_share / 2
    return float(next((each for each in widths if abs(expit(-residual / each).mean() - level) < allowed), widths[-1]))


def _with_outlying_ends(spread: FloatArray, residual: FloatArray, z: FloatArray) -> FloatArray:
    """The spreads, widened for outliers at the ends of the index.

    No neighbours outvote an outlier at an end of the index, so there its own residual is its spread.
    """
    count = min(END_ROWS, len(z) // 10)
    ends = np.argpartition(z, [count, len(z) - count - 1])[np.r_[:count, len(z) - count : len(z)]]
    outlying, spread = ends[np.abs(residual[ends]) > OUTLYING * spread[ends]], spread.copy()
    spread[outlying] = np.abs(residual[outlying])
    return spread


def fitted_corner(y: FloatArray, residual: FloatArray, z: FloatArray, weight: FloatArray, level: float) -> Corner:
    """The rounded corner that suits these residuals, with their spread and their quantile along z."""
    groups = _groups(y, z, weight, level)
    rows, residuals = np.concatenate(groups), [residual[group] for group in groups]
    centres = np.array([np.median(z[group]) for group in groups])
    shifts = np.array([np.quantile(own, level) for own in residuals])
    tied_shares, tied_lengths = np.transpose([_ties(y[group], level) for group in groups])
    spreads = _spreads(residuals, tied_shares, tied_lengths)
    spread = np.exp(np.interp(z, centres, np.log(spreads)))

    standard = (residual[rows] - np.interp(z[rows], centres, shifts)) / spread[rows]
    standard -= np.quantile(standard, level)
    ties = float(tied_shares.mean()), float(np.mean(tied_lengths / spreads))
    width = _width(standard, level, max(len(y), len(rows)), *ties)
    return Corner(
        width, float(kernel(standard, width).mean()), _with_outlying_ends(spread, residual, z), (centres, shifts)
    )
