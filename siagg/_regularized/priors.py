"""Priors on the direction. Each turns the linear regression of a Gauss-Newton step into a path of coefficients."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack, solve_banded

from .._core.arrays import FloatArray
from .._kernels.descent import elastic_net


@dataclass(frozen=True)
class Regression:
    """Scaled so that the response, and a typical column, have length 1."""

    columns: FloatArray  # one a row
    response: FloatArray
    rows: int  # before any compression

    def compressed(self) -> "Regression":
        """The same least-squares problem, on no more rows than it has columns."""
        if self.columns.shape[1] <= 2 * len(self.columns):
            return self
        root = np.asarray(np.linalg.qr(np.c_[self.columns.T, self.response], mode="r"))
        return Regression(np.ascontiguousarray(root[:, :-1].T), np.ascontiguousarray(root[:, -1]), self.rows)


class Prior(Protocol):
    def path(self, regression: Regression) -> FloatArray:
        """A row of coefficients for each strength of the prior. The strengths are the same in every call."""

    def cost(self, path: FloatArray) -> FloatArray:
        """What each row adds to the held-out risk, in noise variances."""


def _solve_with_ridges(gram: FloatArray, right: FloatArray, ridges: FloatArray) -> FloatArray:
    """A row for each ridge. Each is cheap on axes that make `gram` tridiagonal, which cost less than eigenvectors."""
    size = len(gram)
    if size == 1:
        return np.asarray(right / (gram + ridges[:, None]))
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(gram, lower=True, lwork=32 * size)
    axes = np.eye(size)
    axes[1:, 1:] = lapack.dorgqr(reflectors[1:, :-1], factors, lwork=32 * size)[0]
    # The systems stand one after another in a single band.
    above, below = (np.tile(band, len(ridges)) for band in (np.r_[0, beside], np.r_[beside, 0]))
    bands = np.array([above, (diagonal + ridges[:, None]).ravel(), below])
    return np.asarray(solve_banded((1, 1), bands, np.tile(right @ axes, len(ridges))).reshape(-1, size) @ axes.T)


class Ridge:
    """Every column matters a little."""

    # As shares of the design's total sum of squares. Spectra need the smallest.
    PENALTIES = np.logspace(0.5, -10, 32)

    def path(self, regression: Regression) -> FloatArray:
        columns, response = regression.columns, regression.response
        penalties = len(columns) * self.PENALTIES
        if len(columns) > len(response):
            return np.asarray(_solve_with_ridges(columns.T @ columns, response, penalties) @ columns.T)
        return _solve_with_ridges(columns @ columns.T, columns @ response, penalties)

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

    def path(self, regression: Regression) -> FloatArray:
        columns, response = regression.columns, regression.response
        penalties, most = self.PENALTIES * np.abs(columns @ response).max(), max(regression.rows // 4, 8)
        paths = []
        for choosing, fitting in self.RIDGES:
            chosen = elastic_net(columns, response, penalties, choosing, most)
            paths += [_rescaled(chosen, regression), _refitted(chosen, regression, fitting, most)]
        return np.vstack(paths)

    def cost(self, path: FloatArray) -> FloatArray:
        return np.asarray(self.COST_OF_A_COLUMN * np.count_nonzero(path, axis=1))


def _rescaled(path: FloatArray, regression: Regression) -> FloatArray:
    """Only the direction matters, so each row is given the length that fits best."""
    used = np.flatnonzero(path.any(axis=0))
    fits = path[:, used] @ regression.columns[used]
    return np.asarray(path * (fits @ regression.response / np.maximum((fits * fits).sum(axis=1), 1e-300))[:, None])


def _refitted(path: FloatArray, regression: Regression, ridge: float, most: int) -> FloatArray:
    """Each row's own columns under a ridge alone. A row with too many of them keeps the last that had fewer."""
    sizes, refitted = np.count_nonzero(path, axis=1), np.zeros_like(path)
    used = np.flatnonzero(path[sizes <= most].any(axis=0))
    columns = regression.columns[used]
    gram, pull = columns @ columns.T + ridge * np.eye(len(used)), columns @ regression.response
    for m, row in enumerate(path[:, used]):
        if sizes[m] > most:
            refitted[m] = refitted[max(m - 1, 0)]
        else:
            own = np.flatnonzero(row)
            refitted[m, used[own]] = np.linalg.solve(gram[np.ix_(own, own)], pull[own])
    return _rescaled(refitted, regression)


PRIORS: dict[str, Prior] = {"ridge": Ridge(), "sparse": Sparse()}
