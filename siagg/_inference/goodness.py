"""Goodness of fit, as statsmodels defines it, with the aggregate's effective degrees of freedom."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_expit

from .._core.arrays import FloatArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .._profiled import MatchedSets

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
    parameters: float  # that AIC and BIC charge for
    events: float | None = None  # where only those carry information

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.parameters

    @property
    def bic(self) -> float:
        return -2 * self.llf + math.log(self.events or self.nobs) * self.parameters


def uses_dispersion(sample: Sample, dispersion: float, df_resid: float) -> bool:
    """A family that implies a dispersion of 1 keeps it, unless the squared Pearson residuals are clearly larger."""
    if sample.family.free_dispersion or sample.family.fixes_dispersion(sample.y, sample.trials):
        return sample.family.free_dispersion
    return bool(dispersion - 1 > CLEAR_EXCESS * math.sqrt(2 / df_resid))


def fitted_predictor(sample: Sample, fit: Any, workers: Workers) -> FloatArray:
    """The predictor at fitted rows, with what makes its mean count events.

    That is the hazard lived through, or the rest of a matched set.
    """
    eta: FloatArray = fit.predictor(sample.regressors, workers)
    strata, counts = sample.regressors.strata, sample.counts
    if sample.time is not None:
        before = 0 if sample.entry is None else fit.baseline.hazard(sample.entry, 0, strata)
        return np.asarray(eta + np.log((fit.baseline.hazard(sample.time, sample.y, strata) - before).clip(1e-80)))
    if strata is None:
        return eta
    effects = MatchedSets.of(sample.y, counts, strata).solve(sample.family, sample.y, eta, counts)[0]
    return np.asarray(log_expit(eta + effects))


def degrees_of_freedom(sample: Sample, fit: Any) -> tuple[float, float]:
    """The degrees of freedom of the model, without its constant, and those of the residuals."""
    df_model = fit.link_df - 1 + fit.direction_df + sample.regressors.linear.shape[1]
    df_model += 0 if sample.regressors.levels is None else fit.effects.df
    return df_model, max(float(sample.counts.sum()) - df_model - 1, 1.0)


def statistics(sample: Sample, fit: Any, workers: Workers) -> Statistics:
    """`fit` is either procedure's."""
    mean = sample.family.link.mean(fitted_predictor(sample, fit, workers))
    used = sample.counts > 0
    if not used.all():
        sample, mean = sample.take(used), mean[used]
    counts = sample.counts
    precision = np.ones(len(mean)) if sample.precision is None else sample.precision
    weight, nobs = counts * precision, float(counts.sum())
    df_model, df_resid = degrees_of_freedom(sample, fit)
    pearson = precision * (sample.y - mean) ** 2 / sample.family.variance(mean)
    dispersion = float(counts @ pearson) / df_resid
    trials = precision if sample.trials is not None else np.ones(len(mean))
    found = Statistics(
        nobs=nobs,
        df_model=df_model,
        df_resid=df_resid,
        dispersion=dispersion,
        scale=dispersion if uses_dispersion(sample, dispersion, df_resid) else 1.0,
        rsquared=sample.family.explained_share(sample.y, mean, weight),
        llf=sample.family.log_likelihood(sample.y, mean, sample.shares, trials),
        deviance=float(weight @ (sample.family.deviance(sample.y, mean) - sample.family.least_deviance(sample.y))),
        parameters=df_model + 1 + sample.family.estimated,
    )
    if not sample.family.relative:
        return found
    llf, gain = fit.baseline.llf, fit.baseline.llf - fit.baseline.null_llf
    found = replace(found, llf=llf, deviance=-2 * llf, rsquared=-math.expm1(-2 * gain / nobs), dispersion=1.0)
    return replace(found, parameters=df_model, events=float(counts @ sample.y))


def residuals(sample: Sample, eta: FloatArray, kind: str) -> FloatArray:
    """The "response", "pearson", "deviance" or "working" residuals."""
    family, y, mean = sample.family, sample.y, sample.family.link.mean(eta)
    precision = 1 if sample.precision is None else sample.precision
    if kind == "response":
        return np.asarray(y - mean)
    if kind == "working":
        return np.asarray((y - mean) / family.link.slope(eta))
    if kind == "pearson":
        return np.asarray((y - mean) * np.sqrt(precision / family.variance(mean)))
    deviance = np.maximum(family.deviance(y, mean) - family.least_deviance(y), 0)
    return np.asarray(np.sign(y - mean) * np.sqrt(precision * deviance))
