"""`fit_regularized`: the dictionary gains directions under priors, and held-out rows weigh them."""

from .driver import PRIOR_CHOICES, RegularizedSettings, fit_regularized
from .estimate import RegularizedFit
from .priors import PRIORS

__all__ = ["PRIORS", "PRIOR_CHOICES", "RegularizedFit", "RegularizedSettings", "fit_regularized"]
