"""A fitted term as columns, for tests that must allow for every small change of it."""

import numpy as np
from scipy.linalg import null_space

from .._adaptive import TERMS_A_DEGREE, IndexTerm, link_splines, own_columns
from .._core.arrays import FloatArray


def term_columns(term: IndexTerm, X: FloatArray, extra_df: float = 0.0) -> FloatArray:
    """The derivatives of a term's shared link at these rows: in the rotations of its index, and in splines along it."""
    X = own_columns(X, term.columns)
    z, centred = X @ term.index, X - X.mean(axis=0)
    scale = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)  # a rare dummy can be constant in half of the rows
    rotations = null_space((z @ centred / scale)[None]) / scale[:, None]  # which keep the variance of z
    splines = link_splines(term.curve.knots, TERMS_A_DEGREE * (term.link_df + extra_df))
    return np.asarray(np.c_[term.curve(z, 1)[:, None] * centred @ rotations, splines(z)])
