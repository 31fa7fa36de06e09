"""The paper's weak estimators: local polynomials along a direction, with the design-adaptive bandwidth."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import _lpe, _options
from ._columns import numeric_vector
from ._errors import DataError
from ._types import FloatArray, IntArray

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


class LocalPolynomial(NamedTuple):
    """The estimate and its bandwidth at each point."""

    values: FloatArray
    bandwidths: FloatArray


def local_polynomial(
    z: Any, y: Any, at: Any, *, smoothness: float, radius: float, sigma: float, degree: int = 5
) -> LocalPolynomial:
    """The paper's weak estimator, before truncation.

    At each point the bandwidth is the least ``h`` below 1 with ``radius * h**smoothness >= sigma / sqrt(N)``, where
    ``N`` counts the ``z`` within ``h``, and is 1 where there is none. The value is that of the least-squares
    polynomial on those points, or 0 if fewer than ``degree + 1`` of them are distinct.

    Parameters
    ----------
    z, y : array_like
        The sample, in any order.
    at : array_like
        Where to estimate.
    smoothness, radius : float
        The Hölder class that the bandwidth is tuned for.
    sigma : float
        The noise's standard deviation.
    degree : int
        From 0 to 10.

    Returns
    -------
    values, bandwidths : ndarray
        As a named tuple.

    Examples
    --------
    >>> import siagg
    >>> z = [-0.3, -0.1, 0.1, 0.3]
    >>> siagg.local_polynomial(z, [1, 2, 4, 9], [0], smoothness=1, radius=1, sigma=0.8, degree=0)
    LocalPolynomial(values=array([4.]), bandwidths=array([0.4]))
    """
    z, y, at = (numeric_vector(name, values) for name, values in (("z", z), ("y", y), ("at", at)))
    if len(z) != len(y) or len(z) == 0:
        raise DataError(f"`z` and `y` must have the same length, above zero; they have {len(z)} and {len(y)}.")
    rule = (_options.positive(*option) for option in (("smoothness", smoothness), ("radius", radius), ("sigma", sigma)))
    degree = _options.whole("degree", degree, 0, _lpe.MAX_DEGREE)
    out = Sorted.of(z, y).estimate(at, needed_bandwidths(len(z), *rule), degree)
    return LocalPolynomial(out[VALUE], out[BANDWIDTH])
