"""Sums of single-index terms, signs on their coefficients, and links that differ between groups."""

from .driver import AdditiveSettings, fit_additive, refit_additive
from .estimate import AdditiveFit, on_columns
from .group_links import GroupLinks, contrasted, weighed_df
from .joint import Fitter
from .proposals import strongest_difference
from .splines import link_splines

__all__ = [
    "AdditiveFit",
    "AdditiveSettings",
    "Fitter",
    "GroupLinks",
    "contrasted",
    "fit_additive",
    "link_splines",
    "on_columns",
    "refit_additive",
    "strongest_difference",
    "weighed_df",
]
