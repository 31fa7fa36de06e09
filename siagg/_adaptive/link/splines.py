"""The splines that stand in for a link wherever it must be linear in its coefficients."""

import numpy as np
from scipy.interpolate import BSpline

from ..._core.arrays import FloatArray

# A shared link is given this many spline terms for each of its degrees of freedom. The excess allows for its bias.
TERMS_A_DEGREE = 1.3


def link_splines(cells: FloatArray, df: float) -> BSpline:
    """About `df` B-splines over these index values, and at least a line's. The first is left out, for a constant."""
    size = int(np.clip(round(df), 2, len(cells)))
    degree = min(size - 1, 3)
    knots = np.unique(np.quantile(cells, np.linspace(0, 1, size - degree + 1)))
    knots = np.r_[[knots[0]] * degree, knots, [knots[-1]] * degree]
    return BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)
