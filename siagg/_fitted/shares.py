"""Each column's share of its index."""

import numpy as np

from .._core.arrays import FloatArray
from .._inference.contrasts import critical_value
from .._inference.signs import share_limits
from .model import FittedModel


def shares(fitted: FittedModel) -> FloatArray:
    """Each entry's part of its index, by its size per standard deviation of its column."""
    spreads = fitted.data("A share").spreads
    sizes = [np.abs(term.index) * spreads[term.columns] for term in fitted.terms]
    return np.concatenate([size / size.sum() for size in sizes])


def shares_with_limits(fitted: FittedModel, alpha: float) -> FloatArray:
    """A row for each share, with its lower and upper limits beside it."""
    found, critical = fitted.coefficients(), critical_value(alpha, fitted.df_inference)
    spreads = fitted.data("A share").spreads[fitted.parameter_columns[: found.width]]
    pull = fitted.pull_of_bounds()
    signs = np.zeros(found.width) if found.signs is None else found.signs
    limits = np.ones((found.width, 2))  # those of an index of one column
    for own in (own for own in found.blocks if own.stop - own.start > 1):
        spread = spreads[own]
        slopes, root = found.params[own] * spread, found.root[own] * spread[:, None]
        limits[own] = share_limits(slopes, root, pull[own] * spread, signs[own], critical)
    return np.asarray(np.c_[shares(fitted), limits])
