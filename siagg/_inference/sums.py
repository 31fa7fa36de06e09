"""The errors of a sum. Near the estimate it is its first term, with the others' derivatives as linear terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from .._adaptive import AdaptiveFit
from .._additive import link_splines
from .._core.arrays import FloatArray, IntArray
from .uncertainty import Uncertainty

# A link is given this many spline terms for each of its degrees of freedom. The excess allows for its bias.
TERMS_A_DEGREE = 1.3


@dataclass(frozen=True)
class Linearised:
    """A further term, as columns whose coefficients turn its index and change its link."""

    fit: AdaptiveFit
    columns: IntArray
    centre: FloatArray
    turns: FloatArray  # changes of the index that keep the variance of its values
    splines: BSpline

    @classmethod
    def of(cls, fit: AdaptiveFit, columns: IntArray, X: FloatArray) -> "Linearised":
        X = X[:, columns]
        z, scale, centre = X @ fit.index, X.std(axis=0), X.mean(axis=0)
        turns = null_space((z @ (X - centre) / scale)[None]) / scale[:, None]
        return cls(fit, columns, centre, turns, link_splines(fit.curve.knots, TERMS_A_DEGREE * fit.link_df))

    def derivatives(self, X: FloatArray) -> FloatArray:
        X = X[:, self.columns]
        z = X @ self.fit.index
        return np.asarray(np.c_[self.fit.curve(z, 1)[:, None] * (X - self.centre) @ self.turns, self.splines(z)])

    @property
    def width(self) -> int:
        return int(self.turns.shape[1] + self.splines.c.shape[1])

    def errors(self, whole: Uncertainty, own: slice) -> Uncertainty:
        """From the errors of its columns' coefficients, which are these of the parameters."""
        knots, root, turning = self.fit.curve.knots, whole.turn_root[own], self.turns.shape[1]
        link_root = self.splines(knots) @ root[turning:] - whole.centre[own] @ root
        return replace(
            whole,
            knots=knots,
            link_root=link_root,
            turn_root=self.turns @ root[:turning],
            bias=0 * knots,
            centre=self.centre,
        )
