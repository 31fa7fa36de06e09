"""The paper's lattice of the half-sphere, its sections, and the sign that tells v from -v."""

import math

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import OptionError, call, code

# Directions times dimensions: 160 MB of coordinates.
MOST_ENTRIES = 20_000_000


def upper_half(directions: FloatArray) -> FloatArray:
    """Each row signed so that its last non-zero entry is positive."""
    last = directions.shape[1] - 1 - (directions[:, ::-1] != 0).argmax(axis=1)
    return np.asarray(directions * np.sign(directions[np.arange(len(directions)), last])[:, None] + 0.0)


def _refuse(d: int, step: float, log10_size: float, most: int) -> OptionError:
    size = f"{10**log10_size:,.0f}" if log10_size < 15 else f"10^{log10_size:.0f}"
    return OptionError(
        f"The lattice in {d} dimensions with step {step:.3g} is too large: it has some {size} directions or more, and "
        f"the limit is {most:,}. Use a larger `step` or `preselect={code(True)}`, fewer regressors, or {call('fit')}, "
        "which needs no lattice."
    )


def _log10_size(d: int, step: float) -> float:
    """The half-sphere's area over that of one cell."""
    return (d / 2 * math.log(math.pi) - math.lgamma(d / 2) - (d - 1) * math.log(step)) / math.log(10)


def walk(
    d: int, step: float, centre: FloatArray | None = None, radius: float = 0, most: int = MOST_ENTRIES
) -> FloatArray:
    """Algorithm 1, one angle at a time from the outermost; given a centre, only the points within `radius` of ±it."""
    most = min(most, MOST_ENTRIES // d)
    if centre is None and d > 1 and _log10_size(d, step) > math.log10(most):
        raise _refuse(d, step, _log10_size(d, step), most)
    fixed, ring = np.empty((1, 0)), np.ones(1)  # the last coordinates so far, and the product of the cosines
    for axis in range(d - 1, 0, -1):
        spacing = 2 * math.asin(min(step / 2, 1)) if axis == d - 1 else step
        spacings = spacing / np.maximum(np.abs(ring), 1e-12)
        # An angle within half a spacing of π is left out: it would all but repeat the angle 0, with the other sign.
        counts = np.maximum(np.floor(np.pi / spacings + 0.5), 1)
        if counts.sum() > most:
            raise _refuse(d, step, math.log10(counts.sum()), most)
        parent = np.repeat(np.arange(len(ring)), counts.astype(np.intp))
        angle = (np.arange(len(parent)) - (counts.cumsum() - counts)[parent]) * spacings[parent]
        fixed, ring = np.c_[ring[parent] * np.sin(angle), fixed[parent]], ring[parent] * np.cos(angle)
        if centre is not None:
            nearest = np.abs(fixed @ centre[axis:]) + np.abs(ring) * np.linalg.norm(centre[:axis])
            within = 2 - 2 * nearest <= radius**2 * (1 + 1e-6) + 1e-15
            fixed, ring = fixed[within], ring[within]
    points = np.c_[ring, fixed]
    if centre is not None:
        distance = np.linalg.norm(points * np.where(points @ centre < 0, -1, 1)[:, None] - centre, axis=1)
        points = points[distance <= radius * (1 + 1e-9)]
    return upper_half(points)
