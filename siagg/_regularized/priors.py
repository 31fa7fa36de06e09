"""Priors on the direction. Each turns the linear regression of a Gauss-Newton step into a path of coefficients."""

from typing import Protocol

import numpy as np

from .._core.arrays import FloatArray
from .regression import Regression


class Prior(Protocol):
    def path(self, regression: Regression) -> FloatArray:
        """A row of coefficients for each strength of the prior. The strengths are the same in every call."""

    def cost(self, path: FloatArray) -> FloatArray:
        """What each row adds to the held-out risk, in noise variances."""


class Ridge:
    """Every column matters a little."""

    # As shares of the design's total sum of squares. Spectra need the smallest.
    PENALTIES = np.logspace(0.5, -10, 32)

    def path(self, regression: Regression) -> FloatArray:
        return regression.ridge(len(regression.pull) * self.PENALTIES)

    def cost(self, path: FloatArray) -> FloatArray:
        return np.zeros(len(path))


class Sparse:
    """A few columns matter. The lasso picks one of several correlated columns, and the elastic net all of them.

    Both shrink what they keep, so each set of columns is also fitted again with next to no penalty.
    """

    # As shares of the penalty at which the first column enters.
    PENALTIES = np.geomspace(0.9, 0.004, 24)
    # The ridge while choosing the columns, and while fitting them again.
    RIDGES = ((1e-6, 1e-6), (2.0, 0.15))
    # Favours the smaller of two sets that predict alike.
    COST_OF_A_COLUMN = 0.6
    # A refit costs the cube of its columns, and the penalty that admits more than these hardly shrinks.
    MOST_REFITTED = 250
    # The path stops at this many columns. Where more matter, the ridge serves.
    MOST_CHOSEN = 2000

    def path(self, regression: Regression) -> FloatArray:
        """The coefficients of the lasso and the elastic net at each penalty, as they are and fitted again."""
        penalties, most = self.PENALTIES * np.abs(regression.pull).max(), max(regression.rows // 4, 8)
        most = min(most, self.MOST_CHOSEN)
        paths = []
        for choosing, fitting in self.RIDGES:
            chosen = regression.elastic_net(penalties, choosing, most)
            paths += [
                _rescaled(chosen, regression),
                _refitted(chosen, regression, fitting, min(most, self.MOST_REFITTED)),
            ]
        return np.vstack(paths)

    def cost(self, path: FloatArray) -> FloatArray:
        return np.asarray(self.COST_OF_A_COLUMN * np.count_nonzero(path, axis=1))


def _rescaled(path: FloatArray, regression: Regression) -> FloatArray:
    """The path with each row at the length that fits best, since only its direction matters."""
    return np.asarray(path * (path @ regression.pull / np.maximum(regression.squared_lengths(path), 1e-30))[:, None])


def _refitted(path: FloatArray, regression: Regression, ridge: float, most: int) -> FloatArray:
    """Each row's own columns under a ridge alone. A row with too many of them keeps the last that had fewer."""
    sizes, refitted = np.count_nonzero(path, axis=1), np.zeros_like(path)
    used = np.flatnonzero(path[sizes <= most].any(axis=0))
    gram, pull = regression.gram(used) + ridge * np.eye(len(used)), regression.pull[used]
    for m, row in enumerate(path[:, used]):
        if sizes[m] > most:
            refitted[m] = refitted[max(m - 1, 0)]
        else:
            own = np.flatnonzero(row)
            refitted[m, used[own]] = np.linalg.solve(gram[np.ix_(own, own)], pull[own])
    return _rescaled(refitted, regression)


PRIORS: dict[str, Prior] = {"ridge": Ridge(), "sparse": Sparse()}
