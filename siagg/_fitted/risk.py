"""How well a fit's predictions rank the fitted rows, and how well its probabilities match them."""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray, IntArray, renumbered
from .._core.errors import UnsupportedError, option
from .._data.sample import Sample
from .._inference import survival
from .._inference.clusters import Clusters
from .._inference.compared import quantile_rows
from .._inference.contrasts import critical_value
from .model import FittedModel

RISK_GROUPS = 10


def as_outcomes(fitted: FittedModel) -> tuple[Sample, IntArray]:
    """Rows with one outcome each, and the fitted rows that they come from. A proportion gives two."""
    if not (fitted.family.relative or fitted.family.takes_labels):
        raise UnsupportedError(f"The concordance needs a fit with the cox or the binomial {option('family')}.")
    sample = fitted.data("The concordance")
    if sample.family.relative:
        return sample.take(sample.counts > 0), np.flatnonzero(sample.counts > 0)
    weight = np.tile(sample.observations, 2) * np.r_[sample.y, 1 - sample.y]
    used, size = np.flatnonzero(weight > 0), len(sample.y)
    return replace(sample.take(used % size), y=1.0 * (used < size), frequency=None, precision=weight[used]), used % size


def concordance(fitted: FittedModel) -> float:
    """Harrell's C. For a binary response, whose events all come at one time, that is the area under the ROC curve."""
    outcomes = as_outcomes(fitted)[0]
    return survival.concordance(outcomes, fitted.predicted(outcomes.regressors))


def _wilson(share: FloatArray, size: FloatArray, critical: float) -> tuple[FloatArray, FloatArray]:
    """Wilson's limits for a share of so many independent trials."""
    pull = critical**2 / size
    centre, margin = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (centre - margin) / (1 + pull), (centre + margin) / (1 + pull)


def risk_groups(fitted: FittedModel) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """For each tenth of the predicted risk: its mean, the share of events, and 95% limits for that."""
    if fitted.family.relative or not fitted.family.takes_labels:
        raise UnsupportedError(f"Calibration needs a fit with the binomial {option('family')}, and no matched sets.")
    sample = fitted.data("Calibration")
    risk, weight, used = fitted.mean(sample.regressors), sample.observations, sample.counts > 0
    edges = risk[quantile_rows(risk, weight, np.linspace(0, 1, RISK_GROUPS + 1)[1:-1].tolist())]
    group = np.zeros(len(risk), dtype=int)
    group[used] = renumbered(np.searchsorted(edges, risk[used]))
    share = weight / np.bincount(group, weight)[group]
    predicted, observed = np.bincount(group, share * risk), np.bincount(group, share * sample.y)

    # Unequal weights and clusters make a group count for fewer trials than it has.
    trials = sample.counts * (1 if sample.trials is None else sample.trials)
    size = 1 / np.bincount(group, share**2 / trials.clip(1e-300))
    if (codes := fitted.covariance.groups(len(risk))) is not None:
        clusters = Clusters.of_rows(codes, fitted.covariance.survey)
        parts = np.eye(len(size))[group] * (share * (sample.y - observed[group]))[:, None]
        variance = clusters.for_their_number * clusters.variances(clusters.adder @ parts)
        size = np.divide(observed * (1 - observed), variance, out=size, where=variance > 1e-20)
    df = fitted.df_inference if fitted.has_errors else np.inf
    return predicted, observed, *_wilson(observed, size, critical_value(0.05, df))
