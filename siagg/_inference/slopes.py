"""The scale on which an index is reported and tested: the standard deviation of its link over that of its own values.

Under a straight link the index times that scale is the linear model's coefficients. The unit vector will not do: its
largest entry is pinned near ±1, so its errors depend on every column's unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._adaptive import Curve, IndexTerm, own_columns
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .uncertainty import TermErrors

# The scale of a flat link. It is not quite zero, since errors are divided by it.
FLAT = 1e-100


@dataclass(frozen=True)
class SlopeScale:
    """What multiplies a term's unit index to give its slopes, and the derivatives of its logarithm."""

    value: float
    knots: FloatArray
    by_link: FloatArray  # with respect to the link at the knots, and then to each group's departure there
    by_index: FloatArray

    def rescaled(self, index: FloatArray, errors: TermErrors) -> FloatArray:
        """The root of the slopes' errors, over the scale."""
        relative = self.by_link @ errors.curve_roots(self.knots) + self.by_index @ errors.index_root
        return np.asarray(errors.index_root + np.outer(index, relative))


def knot_shares(knots: FloatArray, z: FloatArray, weight: FloatArray) -> FloatArray:
    """The weights on the knots that give the weighted sum of a function's linear interpolant at z."""
    left, share = Curve.through(knots, knots).places(z, 0, 0)
    upper = np.bincount(left, weight * share, len(knots))
    return np.asarray(np.bincount(left, weight, len(knots)) - upper + np.r_[0, upper[:-1]])


def as_slopes(params: FloatArray, factors: FloatArray) -> FloatArray:
    return np.where(np.abs(factors) > FLAT, factors * params, 0.0)


def trend_sign(values: FloatArray) -> float:
    """-1 if a link falls overall, from its values along the index; otherwise 1."""
    return -1.0 if np.linspace(-1, 1, len(values)) @ (values - values[0]) < 0 else 1.0


def _about_group_means(values: FloatArray, weight: FloatArray, members: FloatArray) -> FloatArray:
    if not members.shape[1]:
        return np.asarray(values - weight @ values / weight.sum())
    return np.asarray(values - members @ ((weight * values) @ members / (weight @ members).clip(1e-300)))


def spread_ratio(z: FloatArray, link: FloatArray, weight: FloatArray, as_line: bool = False) -> float:
    """The weighted spread of a link's values over that of the index values; or `as_line`, its regression on them."""
    z, link = (own - weight @ own / weight.sum() for own in (z, link))
    of_index = max(float(weight @ z**2), 1e-300)
    found = float(weight @ (z * link)) / of_index if as_line else math.sqrt(weight @ link**2 / of_index)
    return math.copysign(max(abs(found), FLAT), found)


def _between_groups(term: IndexTerm) -> float:
    """Along an index that only departures have, slopes are those of a difference of two groups, as an interaction's."""
    if term.by is None or term.has_shared_link:
        return 1.0
    first, last = term.by.departures[0], term.by.departures[-1]
    falls = len(term.columns) == 1 and np.cov(first.knots, last.values - first.values)[0, 1] < 0
    # From the mean square about the groups' mean to that between two rows of different groups.
    return (-1 if falls else 1) * math.sqrt(2 / (1 - term.by.shares @ term.by.shares))


def slope_scale(term: IndexTerm, rows: Regressors, weight: FloatArray, as_line: bool = False) -> SlopeScale:
    """The scale over these rows, with their working weights. Where groups have links, spreads are within the groups.

    A term of one column in a sum has no sign of its own, so it is `as_line`: its slope is its link's regression on it.
    """
    X, by, knots = own_columns(rows.X, term.columns), term.by, term.curve.knots
    z = X @ term.index
    link, slope, members = term.curve(z), term.curve(z, 1), np.empty((len(z), 0))
    if by is not None:
        link, slope, members = link + by.at(z, rows.linear), slope + by.at(z, rows.linear, 1), by.members(rows.linear)
    along, link = (_about_group_means(own, weight, members) for own in (z, link))
    value = spread_ratio(along, link, weight, as_line)

    # A flat link's spread has no derivative, so that of its regression stands in.
    towards = along if as_line or abs(value) == FLAT else link / value
    of_index = max(float(weight @ along**2), 1e-300)
    pull = weight * towards / (value * of_index)
    by_link = [knot_shares(knots, z, own * pull) for own in (1, *members.T)]
    by_row = pull * slope - weight * along / of_index
    by_index = by_row @ X - by_row.sum() * (weight @ X / weight.sum())
    return SlopeScale(_between_groups(term) * value, knots, np.concatenate(by_link), by_index)
