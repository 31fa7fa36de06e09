"""Amounts, such as costs: positive for the Gamma family, and possibly zero for Tweedie's."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import DataError, column
from .base import Adapted, Family, WorkingUnits
from .links import INVERSE, LOG

LEAST_POWER, MOST_POWER = 1.02, 1.98
# The power is estimated on this many rows.
POWER_ROWS = 5000
# Tweedie's density and quantiles depend on one number at each row, and are interpolated among this many values of it.
GRID = 48


def relative_to_mean(family: Family, y: FloatArray, mean: float) -> WorkingUnits:
    if family.link.positive:
        return WorkingUnits(family, y / mean, 0.0, float(family.link.forward(np.asarray(mean))))
    return WorkingUnits(family, y / mean, math.log(mean))


class Gamma(Family):
    name = "gamma"
    links = (LOG, INVERSE)
    free_dispersion = True
    least_dispersion = 1e-12
    copies_share = 0.8

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() <= 0:
            raise DataError(
                f"A gamma response must be positive, and {column(name)} goes down to {y.min():g}. The tweedie family "
                "takes zeros."
            )

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return relative_to_mean(self, y, mean)

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean * mean

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(2 * (y / mean + np.log(mean)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.asarray(2 * (1 + np.log(y)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        """The log likelihood at the dispersion that the deviance gives, as in R."""
        deviance = counts * precision @ (self.deviance(y, mean) - self.least_deviance(y))
        return self.log_likelihood_at(y, mean, counts, precision, max(deviance / counts.sum(), 1e-12))

    def log_likelihood_at(
        self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray, dispersion: float
    ) -> float:
        shape = precision / dispersion
        return float(counts @ (shape * (np.log(shape * y / mean) - y / mean) - special.gammaln(shape) - np.log(y)))

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Limits for a new response, from a gamma law whose variance includes the mean's error."""
        mean = self.link.mean(eta)
        shape = 1 / (dispersion / precision + (error * self.link.slope(eta) / mean) ** 2)[:, None]
        return np.asarray(special.gammaincinv(shape, [alpha / 2, 1 - alpha / 2]) / shape * mean[:, None])


def _claim_counts(typical: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each typical number of claims, the numbers that matter, and the stride between them."""
    stride = np.maximum(np.floor(np.sqrt(typical) / 2), 1)[:, None]
    return np.maximum(np.round(typical)[:, None] - 16 * stride, 1) + stride * np.arange(40), stride


def _grid(values: FloatArray) -> FloatArray:
    return np.linspace(values.min(), values.max() + 1e-9, GRID)


def _log_density(y: FloatArray, mean: FloatArray, dispersion: FloatArray, power: float) -> FloatArray:
    """A Poisson number of gamma claims, summed over that number (Dunn and Smyth, 2005)."""
    shape, positive = (2 - power) / (power - 1), y > 0
    found = (y * mean ** (1 - power) / (1 - power) - mean ** (2 - power) / (2 - power)) / dispersion
    log_y = np.log(y[positive])
    log_typical = (2 - power) * log_y - np.log((2 - power) * dispersion[positive])
    grid = _grid(log_typical)
    claims, stride = _claim_counts(np.exp(grid))
    terms = claims * ((1 + shape) * grid[:, None] + shape * math.log(shape)) + np.log(stride)
    # Less its leading term the sum is nearly straight, and so easy to interpolate.
    series = special.logsumexp(terms - special.gammaln(claims + 1) - special.gammaln(shape * claims), axis=1)
    series -= (1 + shape) * np.exp(grid)
    found[positive] += np.interp(log_typical, grid, series) + (1 + shape) * np.exp(log_typical) - log_y
    return np.asarray(found)


def _relative_limits(rate: FloatArray, shape: float, alpha: float) -> FloatArray:
    """Limits for a sum of claims over its mean. Where zero is likely enough to be the lower one, the upper gets all."""
    claims, stride = _claim_counts(rate)
    chances = stride * np.exp(claims * np.log(rate[:, None]) - rate[:, None] - special.gammaln(claims + 1))
    at_zero = np.exp(-rate)
    levels = np.array([np.full(len(rate), alpha / 2), np.where(at_zero >= alpha / 2, 1 - alpha, 1 - alpha / 2)])
    low, high = np.full(levels.shape, -40.0), np.full(levels.shape, 20.0)
    for _ in range(32):
        middle = (low + high) / 2
        below = at_zero + (chances * special.gammainc(shape * claims, (np.exp(middle) * rate * shape)[..., None])).sum(
            2
        )
        low, high = np.where(below < levels, middle, low), np.where(below < levels, high, middle)
    return np.where(at_zero >= levels, 0, np.exp(high))


class Tweedie(Family):
    """The variance is the mean to a power between 1 and 2."""

    name = "tweedie"
    links = (LOG,)
    parameter_name = "power"
    free_dispersion = True
    least_dispersion = 1e-12

    @property
    def power(self) -> float:
        return self.parameter or 1.5

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() < 0:
            raise DataError(f"A tweedie response cannot be negative, and {column(name)} goes down to {y.min():g}.")

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return relative_to_mean(self, y, mean)

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.asarray(mean**self.power)

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(2 * mean ** (1 - self.power) * (y / (self.power - 1) + mean / (2 - self.power)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.asarray(2 * y ** (2 - self.power) / ((self.power - 1) * (2 - self.power)))

    def _profile(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        """The log likelihood at the best dispersion, from a parabola through three near the mean deviance."""
        deviance = counts * precision @ (self.deviance(y, mean) - self.least_deviance(y))
        centre = math.log(max(deviance / counts.sum(), 1e-8))
        for step in (0.3, 0.1):
            places = centre + step * np.array([-1, 0, 1])
            low, middle, high = (counts @ _log_density(y, mean, np.exp(at) / precision, self.power) for at in places)
            slope, bend = (high - low) / 2, min(high + low - 2 * middle, -1e-9)
            move = float(np.clip(-slope / bend, -3, 3))
            centre += step * move
        return float(middle + slope * move + bend * move**2 / 2)

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        return self._profile(y, mean, counts, precision)

    def log_likelihood_at(
        self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray, dispersion: float
    ) -> float:
        """The log likelihood at a given dispersion. Zeros alone need no series."""
        return (
            float(counts @ _log_density(y, mean, dispersion / precision, self.power))
            if y.any()
            else -float(counts * precision @ self.deviance(y, mean)) / (2 * dispersion)
        )

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        """The family with the power that is likeliest at this predictor."""
        rows = spread_rows(len(y), POWER_ROWS)
        if not y[rows].any():
            return Adapted(self)
        terms = y[rows], self.link.mean(eta[rows]), weight[rows], np.ones(len(y[rows]))
        best = optimize.minimize_scalar(
            lambda power: -replace(self, parameter=power)._profile(*terms),
            bounds=(LEAST_POWER, MOST_POWER),
            options={"xatol": 0.01},
        )
        return Adapted(replace(self, parameter=float(best.x)))

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Limits for a new response, from a Tweedie law whose variance includes the mean's error."""
        mean, power = self.link.mean(eta), self.power
        relative_variance = dispersion / precision * mean ** (power - 2) + error**2
        log_rate = -np.log(np.clip((2 - power) * relative_variance, 1e-8, 1e8))
        grid = np.linspace(math.log(1e-8), math.log(1e8), 8 * GRID)
        limits = _relative_limits(np.exp(grid), (2 - power) / (power - 1), alpha)
        return np.asarray(mean[:, None] * np.column_stack([np.interp(log_rate, grid, each) for each in limits]))

    def event_rate(self, y: FloatArray) -> float:
        return float(np.mean(y > 0))
