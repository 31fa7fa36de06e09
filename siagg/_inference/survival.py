"""Survival curves and their errors, which come from the predictor and from the baseline hazard's own events."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._core.errors import UnsupportedError, option
from .._data.sample import Regressors, Sample
from .._families import Link
from .._kernels import risk_sets
from .._profiled import Baseline, RiskSets, Steps
from .averages import Averages, BaselineAt
from .clusters import Clusters
from .predictor import PredictorErrors

# The effect of clusters on the baseline's variance is measured at so many points of each stratum's follow-up.
CLUSTER_POINTS = 12
# An effect on survival has an error for each stratum's baseline.
MOST_STRATA = 200
# From the log of a cumulative hazard to the chance of surviving it.
SURVIVAL = Link(
    "survival",
    lambda chance: np.log(-np.log(chance)),
    lambda eta: np.exp(-np.exp(eta)),
    lambda eta, chance: -np.exp(eta) * chance,
    lambda eta: -np.expm1(np.minimum(eta, 6)),
    -700,
    6,
)


def risk_sets_of(sample: Sample) -> RiskSets:
    """Matched sets are strata whose cases all have their event at one time."""
    time = np.ones(len(sample.y)) if sample.time is None else sample.time
    return RiskSets.of(time, sample.y, sample.counts, sample.entry, sample.regressors.strata)


def weights_of(sample: Sample) -> FloatArray:
    return np.ones(len(sample.y)) if sample.weight is None else sample.weight


def _design_effects(
    steps: Steps, risk: FloatArray, weight: FloatArray, variance: FloatArray, clusters: Clusters
) -> FloatArray:
    """At each time: the baseline's variance from the clusters' sums, over that `variance` from independent events."""
    sets, found = steps.sets, np.ones(len(variance))
    sizes, rows = np.diff(sets.edges), np.arange(len(risk))
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    point = (np.arange(len(stratum)) - sets.edges[stratum]) * CLUSTER_POINTS // sizes[stratum]
    per_event = steps.increments(1)[0][:, 0] / sets.of_events(weight)
    for k in np.unique(point):
        influence = -risk * steps.weighted(point <= k).exposures(2)
        influence[sets.event] += weight[sets.event] * (per_event * (point <= k))[sets.stop[sets.event] - 1]
        own = 0 * rows if sets.strata is None else sets.strata
        by_cluster = clusters.adder @ sparse.csr_array((influence, (rows, own)), (len(rows), len(sizes)))
        expected = np.zeros(len(sizes))  # each stratum's at the last of these times, where it is highest
        np.maximum.at(expected, stratum[point == k], variance[point == k])
        found[point == k] = clusters.variances(by_cluster)[stratum[point == k]] / expected[stratum[point == k]]
    return np.asarray(found * clusters.for_their_number)


@dataclass(frozen=True)
class HazardErrors:
    """Of the log of a baseline's cumulative hazard, with a row for each of its own."""

    root: FloatArray  # on the predictor's normals: where the predictor errs upward, the baseline makes up for it
    variance: FloatArray  # from the events, beside that

    @classmethod
    def of(
        cls, sample: Sample, eta: FloatArray, predictor: PredictorErrors, clusters: Clusters | None
    ) -> "HazardErrors":
        """The errors of the baseline hazard, from the screened rows and any clusters of them."""
        sets, weight = risk_sets_of(sample), weights_of(sample)
        risk = weight * sample.family.link.mean(eta)
        steps = sets.steps(risk, weight)
        hazard = sets.running(steps.increments(1)[0])
        means = steps.hazard_means(*sets.at_risk(predictor.at(sample.regressors)[0], risk))
        event_weight = sets.of_events(weight**2 / sample.counts) / sets.of_events(weight)
        variance = sets.running(steps.increments(2)[0] * event_weight[:, None])[:, 0]
        if clusters is not None:
            variance = variance * _design_effects(steps, risk, weight, variance, clusters)
        root = -sets.running(means) / hazard
        return cls(np.r_[0 * root[:1], root], np.r_[0, variance / hazard[:, 0] ** 2])

    def of_rows(self, root: FloatArray, bias: FloatArray, reached: IntArray) -> FloatArray:
        """The standard error of some rows' log cumulative hazards, where they have all `reached` the same times."""
        own = self.root[reached]
        variance = ((root * root).sum(axis=1) + bias**2)[:, None] + 2 * root @ own.T
        return np.asarray(np.sqrt(np.maximum(variance + (own * own).sum(axis=1) + self.variance[reached], 0)))


def _by_stratum(baseline: Baseline, rows: Regressors, times: FloatArray) -> list[tuple[IntArray, IntArray]]:
    """Each stratum's rows, and the rows of the baseline at these times."""
    strata = np.zeros(len(rows.X), dtype=int) if rows.strata is None else rows.strata
    return [(np.flatnonzero(strata == k), baseline.reached(times, np.full(len(times), k))) for k in np.unique(strata)]


def log_hazards(baseline: Baseline, eta: FloatArray, rows: Regressors, times: FloatArray) -> FloatArray:
    """Cumulative, with a row for each row and a column for each time."""
    found = np.empty((len(eta), len(times)))
    for own, reached in _by_stratum(baseline, rows, times):
        found[own] = np.log(baseline.cumulative[reached, 0].clip(1e-300))
    found += eta[:, None]
    return found


def log_hazard_errors(
    baseline: Baseline, errors: HazardErrors, predictor: PredictorErrors, rows: Regressors, times: FloatArray
) -> FloatArray:
    found = np.empty((len(rows.X), len(times)))
    for own, reached in _by_stratum(baseline, rows, times):
        found[own] = errors.of_rows(*predictor.at(rows.take(own)), reached) * (reached > 0)
    return found


def survival_averages(plain: Averages, errors: HazardErrors | None, time: float) -> Averages:
    """Averages over the same rows, of the chance of surviving to one time."""
    baseline = plain.fit.baseline
    assert baseline is not None
    strata = 1 if baseline.edges is None else len(baseline.edges) - 1
    if strata > MOST_STRATA:
        raise UnsupportedError(
            f"An effect at a {option('time')} needs each stratum's baseline hazard, and {strata:,} strata are too "
            "many to estimate those. Use the slopes, which are log hazard ratios."
        )
    reached = baseline.reached(np.full(strata, time), np.arange(strata))
    root, predictor = np.empty((strata, 0)), plain.predictor
    if errors is not None:
        root = np.c_[errors.root[reached], np.diag(np.sqrt(errors.variance[reached]))]
        predictor = PredictorErrors(plain.fit, predictor.errors.with_idle_normals(strata))
    log_hazard = np.log(baseline.cumulative[reached, 0].clip(1e-300))
    return replace(plain, predictor=predictor, link=SURVIVAL, baseline=BaselineAt(time, log_hazard, root))


def concordance(sample: Sample, eta: FloatArray) -> float:
    """Harrell's C: how often, of two rows at risk, the one with the event has the higher predictor. Ties count half."""
    sets = risk_sets_of(sample)
    rows, events = np.flatnonzero(sets.start < sets.stop), np.flatnonzero(sets.event)
    # Backward in time, with four turns to each: the censored rows join those at risk, the events are compared with
    # them, the events join too, and the rows that entered just then leave.
    turn = np.r_[4 * sets.stop[rows] - 2 * sets.event[rows], 4 * sets.stop[events] - 1, 4 * sets.start[rows] + 1]
    moves = np.repeat(np.array([1, 0, -1], dtype=np.int8), [len(rows), len(events), len(rows)])
    order, rank = np.argsort(-turn, kind="stable"), np.unique(eta, return_inverse=True)[1]
    weight = np.array(weights_of(sample))
    below, tied, above = risk_sets.pairs_in_order(np.r_[rows, events, rows][order], moves[order], rank, weight)
    return (above + tied / 2) / (below + tied + above) if below + tied + above > 0 else np.nan
