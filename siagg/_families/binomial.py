"""Events, or their proportion among several trials."""

import numpy as np
from scipy.special import gammaln, xlogy

from .._core.arrays import FloatArray
from .._core.errors import DataError, column, option
from .base import PRIOR_OBSERVATIONS, Family, WorkingUnits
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

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        pull = PRIOR_OBSERVATIONS / size
        return WorkingUnits(self, (y + pull * mean) / (1 + pull))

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
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Limits for a new proportion, from the binomial law at each limit of the mean."""
        from scipy import stats

        means, tails = self.mean_limits(eta, error, critical), [alpha / 2, 1 - alpha / 2]
        trials, excess = np.maximum(np.round(precision), 1)[:, None], dispersion[:, None] - 1
        if not (excess > 0).any():
            return np.asarray(stats.binom.ppf(tails, trials, means) / trials)
        # The beta law with the overdispersed proportion's mean and variance, widened to whole counts.
        size = np.maximum(trials / (1 + excess) - 1, 1e-3)
        counts = trials * stats.beta.ppf(tails, size * means, size * (1 - means))
        return np.asarray(np.c_[np.floor(counts[:, 0]), np.ceil(counts[:, 1])] / trials)

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        return bool(np.all((y == 0) | (y == 1))) and (precision is None or bool(np.all(precision == 1)))

    def bounds_reached(self, y: FloatArray) -> FloatArray:
        return np.asarray(1.0 * (y == 1) - (y == 0))

    def event_rate(self, y: FloatArray) -> float:
        return min(float(y.mean()), 1 - float(y.mean()))


class QuasiBinomial(Binomial):
    name = "quasibinomial"
    free_dispersion = True
    least_dispersion = 1e-12

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        return False
