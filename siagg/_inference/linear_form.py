"""The fit as a finite set of parameters with one covariance, for tools that perturb parameters to get errors."""

from dataclasses import dataclass

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .slopes import Steepness
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class LinearForm:
    """The parameters are the coefficients, which turn about `centre`, and then the multiples of some link shapes."""

    knots: FloatArray
    shapes: FloatArray  # a column for each shape, at the knots
    centre: FloatArray
    covariance: FloatArray


def linear_form(fit: AdaptiveFit, errors: Uncertainty, steepness: Steepness) -> LinearForm:
    d, knots = len(fit.index), errors.knots
    params_root = steepness.rescaled(fit.index, errors.link_root, errors.turn_root)
    # So that the coefficients keep their own covariance, the link gives up the stretching that they now carry.
    stretch = fit.index @ (params_root - errors.turn_root)[:d]
    link_root = errors.link_root - np.outer(fit.curve(knots, 1) * (knots - errors.centre[:d] @ fit.index), stretch)
    shapes, sizes, axes = np.linalg.svd(link_root, full_matrices=False)
    root = np.vstack([params_root, axes])
    return LinearForm(knots, shapes * sizes, errors.centre, root @ root.T)
