"""How the link goes on past the data: along its last parabola for a while, and then along its trend."""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray
from .curve import Curve

# No trend is steeper than this many times the curve's whole rise over its whole run.
STEEPEST = 1.5
# A parabola keeps half of its departure from the trend when that is this many variances of the curve's end.
CLEAR_DEPARTURE = 10.0


def _trend(curve: Curve, middle: float, end: float) -> float:
    """The slope of the outer half of the way from the middle to the end, as far as the inner half's has lasted."""
    if end == middle:
        return 0.0
    half = (end - middle) / 2
    first, second, third = curve(np.array([middle, middle + half, end])).tolist()
    inner, outer = (second - first) / half, (third - second) / half
    lasted = min(outer / inner, 1) if outer * inner > 0 else 0.0
    steepest = STEEPEST * (curve.values.max() - curve.values.min()) / (curve.knots[-1] - curve.knots[0])
    return float(min(max(outer * lasted**2, -steepest), steepest))


def with_trends(curve: Curve, count: FloatArray, variance: FloatArray) -> Curve:
    """A line goes on, while a curve that has flattened or turned levels off. `count` and `variance` are by knot."""
    median = curve.knots[np.searchsorted(count.cumsum(), count.sum() / 2)]
    middle, tails = (median + curve.knots @ count / count.sum()) / 2, curve.tails.copy()
    for end in (0, -1):
        slope, curvature, reach, _ = tails[end]
        trend = _trend(curve, middle, curve.knots[end])
        departure = ((slope - trend) * reach) ** 2 + (curvature * reach**2 / 2) ** 2
        kept = departure / (departure + CLEAR_DEPARTURE * variance[end] + 1e-300)
        tails[end] = trend + kept * (slope - trend), kept * curvature, reach, trend
    return replace(curve, tails=tails)


def staying_positive(curve: Curve) -> Curve:
    """For a predictor that must not cross zero: straight tails where the curve rises outward, else flat ones."""
    outward = np.maximum(curve.tails[:, 3] * [-1, 1], 0) * [-1, 1]
    return replace(curve, tails=np.c_[outward, np.zeros(2), np.ones(2), outward])
