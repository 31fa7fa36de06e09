"""The paper's lattice and weak estimator, for use on their own."""

from typing import Any, NamedTuple

from .. import _lpe
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import DataError
from .._data.columns import numeric_vector
from .._paper.sphere import walk
from .._paper.weak import BANDWIDTH, VALUE, Sorted, needed_bandwidths


def lattice(d: int, step: float) -> FloatArray:
    """The paper's regular lattice of the half unit sphere (its Algorithm 1).

    Parameters
    ----------
    d : int
        The dimension of the space.
    step : float
        The distance between neighbours. Every unit vector is within ``step * sqrt(d - 1)`` of a point or its opposite.

    Returns
    -------
    ndarray
        One direction a row, each with its last non-zero entry positive.

    Examples
    --------
    >>> import siagg
    >>> siagg.lattice(2, 1.0).round(3)
    array([[ 1.   ,  0.   ],
           [ 0.5  ,  0.866],
           [-0.5  ,  0.866]])
    """
    return walk(options.whole("d", d, 1, 10_000), options.positive("step", step))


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
    rule = (options.positive(*pair) for pair in (("smoothness", smoothness), ("radius", radius), ("sigma", sigma)))
    degree = options.whole("degree", degree, 0, _lpe.MAX_DEGREE)
    out = Sorted.of(z, y).estimate(at, needed_bandwidths(len(z), *rule), degree)
    return LocalPolynomial(out[VALUE], out[BANDWIDTH])
