"""Survival to one time as a response of its own, so that its correction needs no proportional hazards.

A row's response is its predicted chance, plus the integral of its martingale residual weighted for censoring. With no
censoring that is 1 if it survived and 0 if not. It has the right mean if the model holds, and also if censoring is
independent of the regressors and the strata.
"""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Sample, product
from .._families import GAUSSIAN
from .._inference.survival import SURVIVAL, weights_of
from .._profiled import Baseline
from .rows import WorkingRows

# The chance of being under observation is taken as constant within so many spells, and as no less than this.
SPELLS, LEAST_OBSERVED = 20, 0.05
# Each row's variance gains this share of the mean one, since the model may be wrong where it is surest.
ADDED_VARIANCE = 0.2


def _survival_response(sample: Sample, baseline: Baseline, risk: FloatArray, time: float) -> FloatArray:
    """`risk` is each row's relative hazard."""
    assert sample.time is not None
    strata, weight, size = sample.regressors.strata, weights_of(sample), len(risk)

    def hazard(moment: FloatArray | float, event: FloatArray | int = 0) -> FloatArray:
        return risk * baseline.hazard(np.broadcast_to(moment, size), event, strata)

    whole, died = hazard(time), (sample.y > 0) & (sample.time <= time)
    first = np.zeros(size) if sample.entry is None else hazard(sample.entry)
    last = np.minimum(hazard(sample.time, sample.y), whole)
    ends = np.unique(np.quantile(sample.time[died], np.arange(1, SPELLS) / SPELLS)) if died.any() else np.empty(0)
    response, start, spell = np.exp(-whole), np.zeros(size), np.searchsorted(ends, sample.time)
    for k, end in enumerate(map(hazard, [*ends, time])):
        entered, left = np.clip(first, start, end), np.clip(last, start, end)
        expected = weight @ (np.exp(-start) - np.exp(-end))
        observed = max(weight @ (left - entered) / max(expected, 1e-300), LEAST_OBSERVED)
        response += (
            np.exp(left - whole) - np.exp(entered - whole) - died * (spell == k) * np.exp(last - whole)
        ) / observed
        start = end
    return np.asarray(response)


def at_horizon(rows: WorkingRows, baseline: Baseline, eta: FloatArray, time: float) -> WorkingRows:
    """The rows of a Cox fit, whose predictor is `eta`, as those of a regression of survival to this time.

    It is linearised about the model, since these responses can leave 0 and 1, and a fit through the link would run off.
    """
    sample = rows.screened.sample
    response = _survival_response(sample, baseline, np.exp(eta), time)
    cumulative = baseline.hazard(np.full(len(eta), time), 0, sample.regressors.strata)
    eta = np.clip(eta + np.log(cumulative.clip(1e-300)), -30, 3)
    chance, rate = SURVIVAL.mean(eta), SURVIVAL.slope(eta)
    variance = chance * (1 - chance)
    weight = product(rate**2 / (variance + ADDED_VARIANCE * variance.mean()), rows.data.weight)
    data = replace(rows.data, y=(response - chance) / rate, family=GAUSSIAN, weight=weight, offset=None, profiled=None)
    return replace(rows, data=replace(data, fixed_dispersion=False), eta=0 * eta)
