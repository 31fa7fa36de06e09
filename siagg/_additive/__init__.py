"""Sums of single-index terms, signs on their coefficients, and links that differ between groups."""

from .candidates import Candidates
from .driver import AdditiveSettings, fit_additive, refit_additive
from .proposals import strongest_difference

__all__ = ["AdditiveSettings", "Candidates", "fit_additive", "refit_additive", "strongest_difference"]
