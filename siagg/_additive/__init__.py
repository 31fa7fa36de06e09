"""Sums of single-index terms, and signs on their coefficients."""

from .driver import AdditiveSettings, fit_additive, refit_additive
from .estimate import AdditiveFit, on_columns

__all__ = ["AdditiveFit", "AdditiveSettings", "fit_additive", "on_columns", "refit_additive"]
