"""The paper's weak estimators: local polynomials along a direction, with the design-adaptive bandwidth."""

from dataclasses import dataclass

import numpy as np

from .. import _lpe
from .._core.arrays import FloatArray, IntArray

VALUE, SLOPE, LEVERAGE, BANDWIDTH = range(4)  # the rows of _lpe.estimate
# Predictions from smaller windows are summed afresh; larger ones reuse a neighbour's sums, equal up to rounding.
AFRESH_BELOW = 1024


def needed_bandwidths(size: int, smoothness: float, radius: float, sigma: float) -> FloatArray:
    """For N = 0 to `size` points, the least h with L h^s ≥ σ / √N."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray((sigma / (radius * np.sqrt(np.arange(size + 1)))) ** (1 / smoothness))


@dataclass(frozen=True)
class Sorted:
    """A projected sample in increasing order."""

    z: FloatArray
    y: FloatArray
    order: IntArray

    @classmethod
    def of(cls, z: FloatArray, y: FloatArray) -> "Sorted":
        order = np.argsort(z)
        return cls(z[order], y[order], order)

    def estimate(self, at: FloatArray, needed: FloatArray, degree: int) -> FloatArray:
        """Values, slopes, leverages and bandwidths at points in any order."""
        order, out = np.argsort(at), np.empty((4, len(at)))
        out[:, order] = _lpe.estimate(self.z, self.y, at[order], needed, degree, AFRESH_BELOW)
        return out


def projection(X: FloatArray, direction: FloatArray) -> FloatArray:
    """X @ direction, summed alike for every row: BLAS may round equal rows differently, which would split ties."""
    return np.asarray(sum(column * entry for column, entry in zip(X.T, direction, strict=True)))
