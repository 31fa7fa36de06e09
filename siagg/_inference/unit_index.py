"""Errors and limits of an index that is held at unit length, or whose one entry is held at 1."""

import numpy as np

from .._core.arrays import FloatArray

# Points around an ellipse. They include both ends of its first axis, so an interval's sign is exact.
ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)


def on_the_sphere(root: FloatArray, index: FloatArray) -> FloatArray:
    """The errors of the unit vector itself: (I - θθ') times the index's rows, keeping a dominant entry's digits."""
    others, own = 1 - np.eye(len(index)), root[: len(index)]
    projected = own * (others @ index**2)[:, None] - index[:, None] * (others @ (index[:, None] * own))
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
