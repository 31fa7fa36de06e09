"""Counts."""

import numpy as np
from scipy.special import gammaln, xlogy

from .._core.arrays import FloatArray
from .._core.errors import DataError, column
from .base import Family
from .links import LOG


class Poisson(Family):
    name = "poisson"
    links = (LOG,)

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() < 0:
            raise DataError(f"Poisson counts cannot be negative, and {column(name)} goes down to {y.min():g}.")

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(2 * (mean - y * np.log(mean)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.asarray(2 * (y - xlogy(y, y)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        return float(counts * precision @ (xlogy(y, mean) - mean - gammaln(y + 1)))

    def observation_limits(
        self, eta: FloatArray, error: FloatArray, noise: FloatArray, critical: float, alpha: float
    ) -> FloatArray:
        from scipy import stats

        means = self.mean_limits(eta, error, critical)
        # SciPy's quantile fails for a huge mean, beside which the Poisson scatter is nothing.
        return np.where(means > 1e9, means, stats.poisson.ppf([alpha / 2, 1 - alpha / 2], np.minimum(means, 1e9)))

    def event_rate(self, y: FloatArray) -> float:
        return float(y.mean())
