"""A picture as plain numbers, which matplotlib, R's graphics and ggplot2 all draw."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._core.arrays import FloatArray

# An axis is compressed when its range is this many times that of the central 80% of the points.
SKEWED = 6.0
# A point is far if it lies beyond the central 80% by this many times their range.
FAR = 1.5
# At most this share of the points is hidden at each end.
MOST_HIDDEN = 0.025


@dataclass(frozen=True)
class Line:
    x: FloatArray
    y: FloatArray
    label: str = ""
    lower: FloatArray | None = None  # a 95% pointwise band
    upper: FloatArray | None = None
    outer_lower: FloatArray | None = None  # a 95% simultaneous one
    outer_upper: FloatArray | None = None


@dataclass(frozen=True)
class Compression:
    """The vertical axis is even in asinh((y - centre) / width)."""

    centre: float
    width: float
    ticks: FloatArray


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    x: FloatArray = field(default_factory=lambda: np.empty(0))  # the points
    y: FloatArray = field(default_factory=lambda: np.empty(0))
    rug: FloatArray | None = None
    reference: tuple[float, float] | None = None  # the intercept and slope of a dashed line
    levels: list[str] | None = None  # if given, x counts these, and each line is drawn as estimates with intervals
    sideways: bool = False  # with the levels down the side
    compression: Compression | None = None
    note: str = ""
    y_limits: FloatArray | None = None  # where a band is so wide that it should run off the picture


def window(x: FloatArray) -> tuple[float, float]:
    """The range of the points, but for a few that are so far out that they would crowd all others into a corner."""
    low, high = np.quantile(x, [0.1, 0.9])
    start = min(low - FAR * (high - low), np.quantile(x, MOST_HIDDEN))
    end = max(high + FAR * (high - low), np.quantile(x, 1 - MOST_HIDDEN))
    near = x[(start <= x) & (x <= end)]
    return (float(near.min()), float(near.max())) if np.ptp(near) else (float(x.min()), float(x.max()))


def with_band_cut(panel: Panel) -> Panel:
    """A band may pass the points and the curve by half of their own range. Beyond that it runs off the picture."""
    (line,) = panel.lines
    if line.outer_lower is None or line.outer_upper is None or not len(panel.y):
        return panel
    heights = np.r_[panel.y, line.y]
    room = heights.min() - np.ptp(heights) / 2, heights.max() + np.ptp(heights) / 2
    everything = np.r_[heights, line.outer_lower, line.outer_upper]
    low, high = np.clip([everything.min(), everything.max()], *room)
    if (low, high) == (everything.min(), everything.max()):
        return panel
    margin = (high - low) / 100  # or a mass of zeros, where the band ends too, would lie on the frame
    return replace(panel, y_limits=np.array([min(low, heights.min() - margin), high]))


def far_rows(count: int, fate: str = "not shown") -> str:
    return f"{count:,} far {'row' if count == 1 else 'rows'} {fate}" if count else ""


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def compression(y: FloatArray) -> Compression | None:
    """A scale that shows both the bulk of very skewed points and their extremes."""
    if len(y) < 20:
        return None
    low, centre, high = np.quantile(y, [0.1, 0.5, 0.9])
    if not 0 < SKEWED * (high - low) < np.ptp(y):
        return None
    width = (high - low) / 2
    first, last = np.arcsinh((np.array([y.min(), y.max()]) - centre) / width)
    even = centre + width * np.sinh(np.linspace(first, last, 7))
    # Each tick is rounded to the size of the gaps around it, which grow with the distance from the centre.
    digits = -np.floor(np.log10(np.hypot(width, even - centre))).astype(int)
    return Compression(centre, width, np.unique([round(tick, k) for tick, k in zip(even, digits, strict=True)]))
