"""Plots in matplotlib, which is imported only here. Their numbers come from the views, which R's plots share."""

from .panels import panels
from .weighting import temperature, weights

__all__ = ["panels", "temperature", "weights"]
