"""Which of its two signs an index is reported with."""

import math

import numpy as np

from ..._core.arrays import FloatArray
from ..link.aggregate import LinkAggregate
from ..link.curve import Curve

# A link that turns has a trend if its mean slope is this many standard errors from zero.
PLAIN_TREND = 4.0
# It also has one if a line explains this share of its variance.
MOSTLY_LINE = 0.6
# A column leads from this share of the largest standardised coefficient. It is no round number, as true ratios can be.
LEADING = 0.44


def _has_trend(curve: Curve, link: LinkAggregate) -> bool:
    """Whether the curve rises or falls overall, by more than chance would give."""
    cells = link.cells
    shares, slopes = cells.count / cells.count.sum(), curve(cells.z, 1)
    mean = shares @ slopes
    if abs(mean) >= shares @ np.abs(slopes) / 2:  # three quarters of its way go in one direction
        return True
    z, values = (own - shares @ own for own in (cells.z, curve(cells.z)))
    if (shares @ (z * values)) ** 2 > MOSTLY_LINE * (shares @ z**2) * (shares @ values**2):  # but for a steep end
        return True
    # From which rows were drawn; and from their noise, as for a line's slope on an index of unit variance.
    variance = shares @ (slopes - mean) ** 2 / cells.count.sum() + link.dispersion / cells.weight.sum()
    return bool(abs(mean) > PLAIN_TREND * math.sqrt(variance))


def leading_sign(standardised: FloatArray) -> float:
    """The sign of the first column whose standardised coefficient is among the large ones."""
    return math.copysign(1, standardised[np.argmax(np.abs(standardised) >= LEADING * np.abs(standardised).max())])


def orientation(curve: Curve, link: LinkAggregate, standardised: FloatArray) -> float:
    """The sign under which the curve rises overall, on the cells of `link`.

    The trend of a U is only noise, and would flip between samples. There the first leading column is made positive.
    """
    if not _has_trend(curve, link):
        return leading_sign(standardised)
    z, count = link.cells.z, link.cells.count
    return math.copysign(1, count @ ((z - np.average(z, weights=count)) * curve(z)))
