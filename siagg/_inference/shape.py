"""Says in a word whether the link rises, falls or turns."""

import numpy as np

from .._core.arrays import FloatArray

POINTS = 40
# A rise or a fall counts from this many standard errors, since it is the largest among many pairs of points.
CLEAR = 3.0


def link_shape(values: FloatArray, root: FloatArray) -> str:
    """Whether a link rises, falls or turns, from its values along the index and its errors there."""
    later, earlier = np.tril_indices(len(values), -1)
    error = np.linalg.norm(root[later] - root[earlier], axis=1) + 1e-6 * np.ptp(values) + 1e-300
    changes = (values[later] - values[earlier]) / error
    rise, fall = changes.max(), -changes.min()
    if min(rise, fall) > CLEAR:
        return "turns"
    return "rises" if rise >= fall else "falls"
