"""Counts whose variance is mean + alpha × mean²."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.special import gammaln, xlogy

from .._core.arrays import FloatArray, spread_rows
from .base import Adapted
from .poisson import Poisson, count_limits

LEAST_ALPHA, MOST_ALPHA = 1e-6, 1e3
ALPHA_ROWS = 20_000


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    parameter_name = "alpha"
    takes_fixed_effects = False

    @property
    def alpha(self) -> float:
        return self.parameter or LEAST_ALPHA

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.asarray(mean * (1 + self.alpha * mean))

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(2 * ((y + 1 / self.alpha) * np.log1p(self.alpha * mean) - xlogy(y, mean)))

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return self.deviance(y, y)

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        size = 1 / self.alpha
        ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1) + y * math.log(self.alpha)
        return float(counts * precision @ (ways - self.deviance(y, mean) / 2))

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        """The family with the alpha that is likeliest at this predictor."""
        rows = spread_rows(len(y), ALPHA_ROWS)
        terms = y[rows], self.link.mean(eta[rows]), weight[rows], np.ones(1)
        best = optimize.minimize_scalar(
            lambda log: -replace(self, parameter=math.exp(log)).log_likelihood(*terms),
            bounds=np.log([LEAST_ALPHA, MOST_ALPHA]),
            options={"xatol": 0.005},
        )
        return Adapted(replace(self, parameter=math.exp(best.x)))

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Limits for a new count, with the mean's error as further overdispersion."""
        mean = self.link.mean(eta) * precision
        return np.asarray(count_limits(mean, self.alpha / precision + error**2, alpha) / precision[:, None])
