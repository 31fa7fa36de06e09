"""A continuous response, fitted by least squares."""

import math

import numpy as np

from .._core.arrays import FloatArray
from .base import Family
from .links import IDENTITY


class Gaussian(Family):
    name = "gaussian"
    links = (IDENTITY,)
    least_squares = True
    least_dispersion = 1e-22  # rounding leaves about this much of a standardised response unexplained
    copies_share = 0.8

    def check_range(self, name: str, y: FloatArray) -> None:
        """Any number will do."""

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.ones_like(mean)

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray((y - mean) ** 2)

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        variance = max(float(counts * precision @ (y - mean) ** 2 / counts.sum()), 1e-300)
        return float(counts @ np.log(precision) - counts.sum() * (math.log(2 * math.pi * variance) + 1)) / 2

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        return self.mean_limits(eta, np.sqrt(error**2 + dispersion / precision), critical)

    def misfit(self, deviance: float, charge: float, size: float, dispersion: float) -> float:
        """With the variance unknown, this is the log of generalised cross-validation."""
        room = max(1 - charge / (2 * size), 1e-3)
        return size * math.log(max(deviance, 1e-20) / room**2)


GAUSSIAN = Gaussian(IDENTITY)
