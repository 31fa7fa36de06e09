"""A link as a function: cubic between its knots, and straight far past them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import FloatArray, IntArray
from ..._kernels import passes

FLAT_TAILS = np.array([[0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 1.0, 0.0]])
# A slope that steers an index is at most so many times the curve's steepness across so many rows on each side.
STEEPER, NEAREST_ROWS = 2.5, 2.0


@dataclass(frozen=True)
class Curve:
    knots: FloatArray
    values: FloatArray
    slopes: FloatArray
    tails: FloatArray  # left then right: slope, curvature, the distance that they reach, and the slope beyond

    @classmethod
    def through(cls, knots: FloatArray, values: FloatArray, tails: FloatArray = FLAT_TAILS) -> "Curve":
        """The curve through these points that is exact for a parabola."""
        return cls(knots, values, passes.parabola_slopes(knots, values), tails)

    @classmethod
    def constant(cls, value: float) -> "Curve":
        return cls.through(np.zeros(1), np.full(1, value))

    @classmethod
    def line(cls, level: float) -> "Curve":
        """level + z."""
        return cls(np.zeros(1), np.full(1, level), np.ones(1), np.array([[1.0, 0.0, 1.0, 1.0]] * 2))

    @cached_property
    def _cubic(self) -> passes.Cubic:
        return passes.Cubic(self.knots, self.values, self.slopes, self.tails)

    def __getstate__(self) -> dict[str, FloatArray]:
        return {name: value for name, value in vars(self).items() if name != "_cubic"}

    def __call__(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        out = np.empty(len(z))
        self._cubic.evaluate(np.ascontiguousarray(z), deriv, out)
        return out

    def apply(self, z: FloatArray) -> None:
        """Replace z by the curve's values."""
        self._cubic.evaluate(z, 0, z)

    def places(self, z: FloatArray, before: float, after: float) -> tuple[IntArray, FloatArray]:
        """The knot below each point, and its share of the way to the next: at most so much `before` or `after` all."""
        return self._cubic.place(np.ascontiguousarray(z), before, after)

    def along(self, origin: float, unit: float) -> "Curve":
        """The same curve as a function of origin + unit * z."""
        order = slice(None, None, 1 if unit > 0 else -1)
        tails = self.tails * [1 / unit, 1 / unit / unit, abs(unit), 1 / unit]
        parts = (origin + unit * self.knots, self.values, self.slopes / unit, tails)
        return Curve(*(part[order].copy() for part in parts))

    def scaled(self, level: float, spread: float) -> "Curve":
        """The curve level + spread * f."""
        tails = self.tails * [spread, spread, 1, spread]
        return Curve(self.knots, level + spread * self.values, spread * self.slopes, tails)

    def monotone(self, sign: float) -> "Curve":
        """A curve through monotone values, with slopes limited so that it never turns (Fritsch and Carlson)."""
        secants = np.maximum(sign * np.diff(self.values) / np.diff(self.knots), 0)
        limit = 3 * np.minimum(np.r_[secants, np.inf], np.r_[np.inf, secants])
        slope, curvature, reach, trend = self.tails.T
        slope = np.maximum(sign * slope, 0)
        curvature, trend = np.clip(curvature, -slope / reach, slope / reach), np.maximum(sign * trend, 0)
        tails = np.c_[sign * slope, curvature, reach, sign * trend]
        return Curve(self.knots, self.values, sign * np.clip(sign * self.slopes, 0, limit), tails)

    def without_overshoot(self) -> "Curve":
        """The same points, with no slope that close neighbours gave carried across a long gap.

        Over each piece, the tangent at either end may leave the chord by no more than the range of all the values.
        """
        rise, width, room = np.diff(self.values), np.diff(self.knots), np.ptp(self.values)
        least, most = (rise - room) / width, (rise + room) / width
        least = np.maximum(np.r_[least, -np.inf], np.r_[-np.inf, least])
        most = np.minimum(np.r_[most, np.inf], np.r_[np.inf, most])
        return replace(self, slopes=np.clip(self.slopes, least, most))

    def steadied(self, count: FloatArray) -> "Curve":
        """The same points, with no slope much steeper than the curve is on average across the nearest few rows.

        Two far rows that happen to lie close would otherwise give a steep slope, and steer an index by themselves.
        """
        through, climbed = count.cumsum(), np.r_[0, np.abs(np.diff(self.values)).cumsum()]
        before = through - count
        low = (np.searchsorted(before, before - NEAREST_ROWS, "right") - 1).clip(0)
        high = np.searchsorted(through, through + NEAREST_ROWS).clip(max=len(count) - 1)
        width = self.knots[high] - self.knots[low]
        if not width.all():
            return self
        limit = STEEPER * (climbed[high] - climbed[low]) / width
        tails = self.tails.copy()  # the outermost rows take their slopes from these
        tails[:, 0] = np.clip(tails[:, 0], -limit[[0, -1]], limit[[0, -1]])
        return replace(self, slopes=np.clip(self.slopes, -limit, limit), tails=tails)

    def _trend(self, middle: float, end: float, straight: float) -> float:
        """The slope of the outer half of the way from the middle to the end, as far as the inner half's has lasted."""
        half = (end - middle) / 2
        first, second, third = self(np.array([middle, middle + half, end])).tolist()
        inner, outer = (second - first) / half - straight, (third - second) / half - straight
        return straight + (outer * min(outer / inner, 1) ** 2 if outer * inner > 0 else 0.0)

    def continued(self, count: FloatArray, positive: bool, straight: float = 0.0) -> "Curve":
        """Past the data a line goes on, while a curve that has flattened or turned levels off.

        `count` holds the rows at each knot. A predictor that must stay `positive` never falls there. So much of the
        slope is `straight`, from a line that the curve was averaged with.
        """
        median = self.knots[np.searchsorted(count.cumsum(), count.sum() / 2)]
        middle = (median + self.knots @ count / count.sum()) / 2
        trends = np.array([self._trend(middle, end, straight) for end in self.knots[[0, -1]]])
        if positive:
            trends = np.array([min(trends[0], 0), max(trends[1], 0)])
            return replace(self, tails=np.c_[trends, np.zeros(2), np.ones(2), trends])
        return replace(self, tails=np.c_[self.tails[:, :3], trends])


def summed(curves: list[Curve], factors: FloatArray) -> Curve:
    """A weighted sum of curves that have the same knots, and tails of the same reach."""
    values, slopes, tails = (
        np.tensordot(factors, [getattr(curve, part) for curve in curves], 1) for part in ("values", "slopes", "tails")
    )
    tails[:, 2] = curves[0].tails[:, 2]
    return Curve(curves[0].knots, values, slopes, tails)
