"""Risks to exponential weights: the step at which both procedures aggregate."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import FloatArray, IntArray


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
