"""Goodness of fit, as statsmodels defines it, with the aggregate's effective degrees of freedom."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from ._sample import Sample
from ._types import FloatArray


@dataclass(frozen=True)
class Statistics:
    nobs: float
    df_model: float
    df_resid: float
    scale: float
    rsquared: float
    llf: float
    deviance: float

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * (self.df_model + 1)


def _log_likelihood(sample: Sample, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
    y = sample.y
    if sample.family.name == "poisson":
        return float(counts * precision @ (xlogy(y, mean) - mean - gammaln(y + 1)))
    if sample.family.name == "binomial":
        events, others = precision * y, precision * (1 - y)
        ways = gammaln(precision + 1) - gammaln(events + 1) - gammaln(others + 1)
        return float(counts @ (ways + xlogy(events, mean) + xlogy(others, 1 - mean)))
    variance = max(float(counts * precision @ (y - mean) ** 2 / counts.sum()), 1e-300)
    return float(counts @ np.log(precision) - counts.sum() * (math.log(2 * math.pi * variance) + 1)) / 2


def _deviance(sample: Sample, mean: FloatArray, weight: FloatArray) -> float:
    y = sample.y
    saturated: FloatArray | float = 0.0
    if sample.family.name == "poisson":
        saturated = 2 * (y - xlogy(y, y))
    elif sample.family.name == "binomial":
        saturated = -2 * (xlogy(y, y) + xlogy(1 - y, 1 - y))
    return float(weight @ (sample.family.deviance(y, mean) - saturated))


def statistics(sample: Sample, mean: FloatArray, link_df: float) -> Statistics:
    used = sample.counts > 0
    if not used.all():
        sample, mean = sample.take(used), mean[used]
    counts = sample.counts
    precision = np.ones(len(mean)) if sample.precision is None else sample.precision
    weight, nobs = counts * precision, float(counts.sum())
    df_model = (link_df - 1) + (sample.X.shape[1] - 1) + sample.regressors.linear.shape[1]
    df_resid = max(nobs - df_model - 1, 1.0)
    squares = float(weight @ (sample.y - mean) ** 2)
    total = float(weight @ (sample.y - np.average(sample.y, weights=weight)) ** 2)
    return Statistics(
        nobs=nobs,
        df_model=df_model,
        df_resid=df_resid,
        scale=squares / df_resid if sample.family.gaussian else 1.0,
        rsquared=1 - squares / total,
        llf=_log_likelihood(sample, mean, counts, precision),
        deviance=_deviance(sample, mean, weight),
    )
