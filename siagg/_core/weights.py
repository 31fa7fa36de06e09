"""Risks to exponential weights: the step at which both procedures aggregate."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import FloatArray, IntArray

# Risks are summed over Gaussian windows of these widths, as shares of the index: one follows a kink or a spike,
# the other keeps a plain link steady.
LOCALITIES = np.array([0.1, 0.4])
# Two Gaussians of width w / √2, joined at these points, make one of width w with no cell-by-cell matrix.
ANCHORS = np.linspace(-0.5, 1.5, 25)


@dataclass(frozen=True)
class WeightTable:
    """One entry a weak estimator."""

    direction: IntArray
    smoothness: FloatArray
    radius: FloatArray
    degree: IntArray
    risk: FloatArray
    weight: FloatArray

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(vars(self), copy=True)

    def without_last(self) -> "WeightTable":
        return WeightTable(**{name: values[:-1] for name, values in vars(self).items()})

    def by_smoothness(self) -> pd.Series:
        grid, which = np.unique(self.smoothness, return_inverse=True)
        return pd.Series(np.bincount(which, self.weight), pd.Index(grid, name="smoothness"), name="weight")


def gibbs_weights(risks: FloatArray, temperature: float, axis: int = -1) -> FloatArray:
    """Weights proportional to exp(-temperature * risk); an infinite temperature picks the minimiser."""
    if math.isinf(temperature):
        weights = np.zeros(risks.shape)
        np.put_along_axis(weights, risks.argmin(axis=axis, keepdims=True), 1.0, axis)
        return weights
    with np.errstate(over="ignore"):
        exponents = (risks.min(axis=axis, keepdims=True) - risks) * temperature
    # Below e^-300 a weight changes nothing, and its underflow is slow.
    weights = np.exp(np.maximum(exponents, -300))
    return np.asarray(weights / weights.sum(axis=axis, keepdims=True))


def local_weights(risks: FloatArray, temperature: float, log_prior: FloatArray, positions: FloatArray) -> FloatArray:
    """Exponential weights at each cell (a column), from the risks of the cells around it; positions lie in [0, 1]."""
    if math.isinf(temperature):
        return np.repeat(gibbs_weights(risks.sum(axis=1), temperature)[:, None], risks.shape[1], axis=1)
    halves = np.exp(-(((positions[:, None] - ANCHORS) / LOCALITIES[:, None, None]) ** 2))
    halves /= np.sqrt((halves * halves).sum(axis=2, keepdims=True))
    excess = risks - risks.min(axis=0)
    shares = gibbs_weights(excess @ halves @ halves.transpose(0, 2, 1) - log_prior / temperature, temperature, axis=1)
    # The widths are weighed in turn, by the risk of their own mixtures in the narrower window.
    by_width = gibbs_weights((shares * excess).sum(axis=1) @ halves[0] @ halves[0].T, temperature, axis=0)
    return np.asarray((shares * by_width[:, None]).sum(axis=0))
