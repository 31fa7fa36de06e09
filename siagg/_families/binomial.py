"""Events, or their proportion among several trials."""

import numpy as np
from scipy.special import gammaln, xlogy

from .._core.arrays import FloatArray
from .._core.errors import DataError, column, option
from .base import Family
from .links import CLOGLOG, LOGIT, PROBIT


class Binomial(Family):
    name = "binomial"
    links = (LOGIT, PROBIT, CLOGLOG)
    takes_labels = True

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() < 0 or y.max() > 1:
            raise DataError(
                f"A binomial response must lie in [0, 1], and {column(name)} runs from {y.min():g} to {y.max():g}. "
                f"For counts of successes, pass the proportions, with the trials as {option('var_weights')}."
            )

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.asarray(mean * (1 - mean))

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(-2 * (y * np.log(mean) + (1 - y) * np.log(1 - mean)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.asarray(-2 * (xlogy(y, y) + xlogy(1 - y, 1 - y)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        events, others = precision * y, precision * (1 - y)
        ways = gammaln(precision + 1) - gammaln(events + 1) - gammaln(others + 1)
        return float(counts @ (ways + xlogy(events, mean) + xlogy(others, 1 - mean)))

    def observation_limits(
        self, eta: FloatArray, error: FloatArray, noise: FloatArray, critical: float, alpha: float
    ) -> FloatArray:
        from scipy import stats

        return np.asarray(stats.bernoulli.ppf([alpha / 2, 1 - alpha / 2], self.mean_limits(eta, error, critical)))

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        return bool(np.all((y == 0) | (y == 1))) and (precision is None or bool(np.all(precision == 1)))

    def event_rate(self, y: FloatArray) -> float:
        return min(float(y.mean()), 1 - float(y.mean()))
