"""Counts."""

import numpy as np
from scipy.special import gammaln, xlogy

from .._core.arrays import FloatArray
from .._core.errors import DataError, column
from .base import PRIOR_OBSERVATIONS, Family, WorkingUnits
from .links import LOG
from .positive import relative_to_mean


def count_limits(mean: FloatArray, relative_excess: FloatArray, alpha: float) -> FloatArray:
    """Limits for a count under the negative binomial law.

    What the whole-numbered lower limit leaves of alpha goes to the upper one.
    """
    from scipy import stats

    size = 1 / np.maximum(relative_excess, 1e-8)
    law = stats.nbinom(size, size / (size + np.clip(mean, 1e-6, 1e9)))
    lower = law.ppf(alpha / 2)
    return np.asarray(np.c_[lower, law.ppf(1 - alpha + law.cdf(lower - 1))])


def _whole(values: FloatArray) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-6, atol=0))


class Poisson(Family):
    name = "poisson"
    links = (LOG,)
    takes_fixed_effects = True

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() < 0:
            raise DataError(
                f"{self.name.capitalize()} counts cannot be negative, and {column(name)} goes down to {y.min():g}."
            )

    def for_response(self, y: FloatArray, trials: FloatArray | None) -> Family:
        """A rate is a count too, if its weight is its exposure."""
        counted = _whole(y) or (trials is not None and _whole(y * trials))
        return Flows(self.link) if type(self) is Poisson and not counted else self

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        """The added observation is a small one: a share of the mean would swamp the small counts beside large ones."""
        return WorkingUnits(self, y + PRIOR_OBSERVATIONS / size * y.min(where=y > 0, initial=mean))

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(2 * (mean - y * np.log(mean)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.asarray(2 * (y - xlogy(y, y)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        return float(counts * precision @ (xlogy(y, mean) - mean - gammaln(y + 1)))

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Limits for a new count, from its law at each limit of the mean."""
        from scipy import stats

        means, tails = self.mean_limits(eta, error, critical) * precision[:, None], [alpha / 2, 1 - alpha / 2]
        # SciPy's quantiles fail for a huge mean, beside which the scatter is nothing.
        usable, excess = np.clip(means, 1e-12, 1e9), dispersion[:, None] - 1
        if (excess > 0).any():  # the negative binomial with this variance
            counts = stats.nbinom.ppf(tails, usable / excess, 1 / (1 + excess))
        else:
            counts = stats.poisson.ppf(tails, usable)
        return np.asarray(np.where(means > 1e9, means, counts) / precision[:, None])

    def event_rate(self, y: FloatArray) -> float:
        return float(y.mean())


class QuasiPoisson(Poisson):
    name = "quasipoisson"
    free_dispersion = True
    least_dispersion = 1e-12

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return relative_to_mean(self, super().in_working_units(y, mean, deviation, size).y, mean)

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """A response that scatters much less than counts do is taken as counts of a smaller unit."""
        unit = np.where(dispersion > 0.8, 1, dispersion) / precision
        mean = self.link.mean(eta) / unit
        return np.asarray(unit[:, None] * count_limits(mean, np.maximum(dispersion - 1, 0) / mean + error**2, alpha))


class Flows(QuasiPoisson):
    """A Poisson fit to amounts that are not whole numbers. They have a unit, so their variance is not their mean."""

    name = "poisson"
    saved_name = "flows"

    @property
    def label(self) -> str:
        return f"poisson pseudo-likelihood ({self.link.name})"
