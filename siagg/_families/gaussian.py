"""A continuous response, fitted by least squares."""

import math
from typing import ClassVar

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import DataError, column
from .base import Family, WorkingUnits
from .links import IDENTITY, LOG, Link
from .positive import relative_to_mean


class Gaussian(Family):
    name = "gaussian"
    links: ClassVar[tuple[Link, ...]] = (IDENTITY,)
    least_squares = additive = free_dispersion = takes_fixed_effects = True
    least_dispersion = 1e-22  # rounding leaves about this much of a standardised response unexplained
    copies_share = 0.8

    def check_range(self, name: str, y: FloatArray) -> None:
        """Any number will do."""

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        y = y - mean
        y /= deviation
        return WorkingUnits(self, y, mean, deviation)

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.ones_like(mean)

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray((y - mean) ** 2)

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        variance = max(float(counts * precision @ (y - mean) ** 2 / counts.sum()), 1e-300)
        return float(counts @ np.log(precision) - counts.sum() * (math.log(2 * math.pi * variance) + 1)) / 2

    def log_likelihood_at(
        self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray, dispersion: float
    ) -> float:
        return (
            -float(counts @ (np.log(2 * math.pi * dispersion / precision) + precision * (y - mean) ** 2 / dispersion))
            / 2
        )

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
        """The penalised misfit. With the variance unknown, it is the log of generalised cross-validation."""
        room = max(1 - charge / (2 * size), 1e-3)
        return size * math.log(max(deviance, 1e-20) / room**2)


class LogGaussian(Gaussian):
    """A positive mean, with noise of one size."""

    links = (LOG,)
    least_squares = additive = takes_fixed_effects = False
    least_dispersion = 1e-12

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.mean() <= 0:
            raise DataError(f"The log link needs a positive mean, and that of {column(name)} is {y.mean():g}.")

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return relative_to_mean(self, y, mean)

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Normal limits for a new response, even about its mean."""
        mean = self.link.mean(eta)
        return np.asarray(
            mean[:, None] + critical * np.sqrt((mean * error) ** 2 + dispersion / precision)[:, None] * [-1, 1]
        )


GAUSSIAN = Gaussian(IDENTITY)
