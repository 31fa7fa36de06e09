"""How the link goes on past the data: along its last parabola for a while, and then along its trend."""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray
from .curve import Curve

# A parabola reaches this share of its bandwidth, and much less if that is narrow or its polynomial of high degree.
REACH = 0.35
# No trend is steeper than this many times the curve's whole rise over its whole run.
STEEPEST = 1.5
# A parabola keeps half of its departure from the trend when that is this many variances of the curve's end.
CLEAR_DEPARTURE = 10.0


def end_parabolas(
    slope: FloatArray, curvature: FloatArray, bandwidth: FloatArray, degree: FloatArray, share: FloatArray
) -> FloatArray:
    """From a row for each weak estimator and a column for each end. Each counts only as far as it reaches."""
    reaches = REACH * np.minimum(bandwidth, 20) * np.minimum(bandwidth, 1) ** 2 / np.maximum(degree - 1, 1)
    reach = np.exp((share * np.log(reaches)).sum(axis=0))
    part = np.minimum(reaches / reach, 1)
    tails = np.zeros((2, 4))
    tails.T[:3] = (share * part * slope).sum(axis=0), (share * part**2 * curvature).sum(axis=0), reach
    return tails


def _trend(curve: Curve, middle: float, end: float) -> float:
    """The slope of the outer half of the way from the middle to the end, as far as the inner half's has lasted."""
    if end == middle:
        return 0.0
    inner, outer = np.diff(curve(np.linspace(middle, end, 3))) / ((end - middle) / 2)
    lasted = min(outer / inner, 1) if outer * inner > 0 else 0.0
    steepest = STEEPEST * np.ptp(curve.values) / np.ptp(curve.knots)
    return float(np.clip(outer * lasted**2, -steepest, steepest))


def with_trends(curve: Curve, count: FloatArray, variance: FloatArray) -> Curve:
    """A line goes on, while a curve that has flattened or turned levels off. `count` and `variance` are by knot."""
    median = curve.knots[np.searchsorted(count.cumsum(), count.sum() / 2)]
    middle, tails = (median + np.average(curve.knots, weights=count)) / 2, curve.tails.copy()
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
