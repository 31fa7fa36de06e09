"""Goodness of fit, as statsmodels defines it, with the aggregate's effective degrees of freedom."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Sample

# In standard deviations of a chi-squared.
CLEAR_EXCESS = 3.0


@dataclass(frozen=True)
class Statistics:
    nobs: float
    df_model: float
    df_resid: float
    dispersion: float  # Pearson's estimate
    scale: float  # the dispersion that errors and intervals use
    rsquared: float
    llf: float
    deviance: float

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * (self.df_model + 1)

    @property
    def bic(self) -> float:
        return -2 * self.llf + math.log(self.nobs) * (self.df_model + 1)


def _uses_dispersion(sample: Sample, pearson: FloatArray, df_resid: float) -> bool:
    """A family that implies a dispersion of 1 keeps it, unless the squared Pearson residuals are clearly larger."""
    if sample.family.least_squares or sample.family.fixes_dispersion(sample.y, sample.precision):
        return sample.family.least_squares
    return bool(sample.counts @ pearson - df_resid > CLEAR_EXCESS * math.sqrt(2 * df_resid))


def statistics(sample: Sample, mean: FloatArray, index_df: float) -> Statistics:
    """`index_df` is that of the link and the direction together."""
    used = sample.counts > 0
    if not used.all():
        sample, mean = sample.take(used), mean[used]
    counts = sample.counts
    precision = np.ones(len(mean)) if sample.precision is None else sample.precision
    weight, nobs = counts * precision, float(counts.sum())
    df_model = (index_df - 1) + sample.regressors.linear.shape[1]
    df_resid = max(nobs - df_model - 1, 1.0)
    squares = float(weight @ (sample.y - mean) ** 2)
    total = float(weight @ (sample.y - np.average(sample.y, weights=weight)) ** 2)
    pearson = precision * (sample.y - mean) ** 2 / sample.family.variance(mean)
    dispersion = float(counts @ pearson) / df_resid
    return Statistics(
        nobs=nobs,
        df_model=df_model,
        df_resid=df_resid,
        dispersion=dispersion,
        scale=dispersion if _uses_dispersion(sample, pearson, df_resid) else 1.0,
        rsquared=1 - squares / total,
        llf=sample.family.log_likelihood(sample.y, mean, counts, precision),
        deviance=float(weight @ (sample.family.deviance(sample.y, mean) - sample.family.least_deviance(sample.y))),
    )


def residuals(sample: Sample, eta: FloatArray, kind: str) -> FloatArray:
    """The "pearson", "deviance" or "working" residuals."""
    family, y, mean = sample.family, sample.y, sample.family.link.mean(eta)
    precision = 1 if sample.precision is None else sample.precision
    if kind == "working":
        return np.asarray((y - mean) / family.link.slope(eta))
    if kind == "pearson":
        return np.asarray((y - mean) * np.sqrt(precision / family.variance(mean)))
    deviance = np.maximum(family.deviance(y, mean) - family.least_deviance(y), 0)
    return np.asarray(np.sign(y - mean) * np.sqrt(precision * deviance))
