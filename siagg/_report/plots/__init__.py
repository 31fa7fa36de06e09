"""Plots in matplotlib, which is imported only here. The numbers come from `_views`, which R's plots share."""

from .fit import diagnostics, link
from .weighting import temperature, weights

__all__ = ["diagnostics", "link", "temperature", "weights"]
