"""Goodness of fit, as statsmodels defines it, with the aggregate's effective degrees of freedom."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Sample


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
        scale=squares / df_resid if sample.family.least_squares else 1.0,
        rsquared=1 - squares / total,
        llf=sample.family.log_likelihood(sample.y, mean, counts, precision),
        deviance=float(weight @ (sample.family.deviance(sample.y, mean) - sample.family.least_deviance(sample.y))),
    )
