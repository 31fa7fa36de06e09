"""A score test of proportional hazards, as Grambsch and Therneau's (1994): do the coefficients drift with time?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .._adaptive import IndexTerm
from .._core.arrays import FloatArray, tangent_basis
from .._core.errors import UnsupportedError
from .._data.sample import Sample
from .._profiled import RiskSets, Steps
from .specification import Outcome, outcome, splines
from .survival import risk_sets_of, weights_of


@dataclass(frozen=True)
class _Columns:
    """Some columns in the risk sets. Each method takes the steps, weighted by a function of time."""

    values: FloatArray
    risk: FloatArray
    weight: FloatArray

    def information(self, steps: Steps) -> FloatArray:
        squares = (self.values.T * (self.risk * steps.exposures())) @ self.values
        return np.asarray(squares - steps.squared_means(self.values, self.risk))

    def scores(self, steps: Steps, by_time: FloatArray) -> FloatArray:
        """Each row's term in the score of the columns times this function of time."""
        sets, weighted = steps.sets, steps.weighted(by_time)
        found = (
            weighted.lived_means(self.values, self.risk)[0] - (self.risk * weighted.exposures())[:, None] * self.values
        )
        at = sets.stop[sets.event] - 1
        surprise = self.values[sets.event] - steps.means(*sets.at_risk(self.values, self.risk))[at]
        found[sets.event] += (self.weight[sets.event] * by_time[at])[:, None] * surprise
        return np.asarray(found)


def _elapsed(sample: Sample, times: FloatArray) -> FloatArray:
    """The share that has had its event before each of these times, by Kaplan and Meier. No outlier stretches it."""
    assert sample.time is not None
    pooled, weight = RiskSets.of(sample.time, sample.y, sample.counts, sample.entry, None), weights_of(sample)
    at_risk, dying = (each[:, 0] for each in pooled.at_risk(np.ones((len(weight), 1)), np.array(weight)))
    # Late entry can leave one row at risk early on, whose event must not end the curve.
    surviving = np.r_[1, np.cumprod(1 - dying / (at_risk + (0 if sample.entry is None else weight.mean())))]
    return np.asarray(1 - surviving[np.searchsorted(pooled.times, times)])


def _derivatives(sample: Sample, terms: Sequence[IndexTerm]) -> tuple[FloatArray, FloatArray]:
    """The predictor's derivatives in the coefficients, and those in the links.

    A term's own size stands for the length of its index.
    """
    tested, shapes = [sample.regressors.linear], []
    for term in terms:
        X = sample.X[:, term.columns]
        z, scale = X @ term.index, X.std(axis=0)
        across = (X - X.mean(axis=0)) / scale @ tangent_basis(term.index * scale / np.linalg.norm(term.index * scale))
        tested += [term.curve(z)[:, None], term.curve(z, 1)[:, None] * across]
        shapes += [splines(z, int(term.link_df) + 2)] * (not term.is_line)
    return np.hstack(tested), np.hstack([np.empty((len(sample.y), 0)), *shapes])


def proportional_hazards(
    sample: Sample, eta: FloatArray, terms: Sequence[IndexTerm], adder: sparse.csc_array | None
) -> Outcome:
    """The scores' variance is from the information, or under clusters or weights from the scores themselves."""
    sets, weight, (tested, shapes) = risk_sets_of(sample), weights_of(sample), _derivatives(sample, terms)
    values, risk, own = np.c_[tested, shapes], weight * sample.family.link.mean(eta), slice(tested.shape[1])
    columns = _Columns((values - values.mean(axis=0)) / values.std(axis=0).clip(1e-150), risk, weight)
    steps, elapsed = sets.steps(risk, weight), _elapsed(sample, sets.times)
    if np.ptp(elapsed) == 0:
        raise UnsupportedError("All the events are at one time, so no effect can be seen to change.")
    elapsed = (elapsed - elapsed.mean()) / elapsed.std()

    constant, cross, drifting = (columns.information(steps.weighted(elapsed**power)) for power in range(3))
    # What a change of the fit itself would do to the drift's score is taken out of it.
    # The links' shapes count as far as the fit is free to bend.
    line_weight = min(term.line_weight for term in terms)
    explained = (1 - line_weight) * cross[own] @ np.linalg.pinv(constant, 1e-9, hermitian=True)
    explained[:, own] += line_weight * cross[own, own] @ np.linalg.pinv(constant[own, own], 1e-9, hermitian=True)
    scores = columns.scores(steps, elapsed)[:, own] - columns.scores(steps, np.ones(len(elapsed))) @ explained.T
    shared = explained @ cross[own].T
    variance = drifting[own, own] - shared - shared.T + explained @ constant @ explained.T
    if adder is not None:
        variance = (adder @ scores).T @ (adder @ scores)
    elif sample.precision is not None:
        variance = (scores.T / sample.counts) @ scores
    sizes, axes = np.linalg.eigh(variance)
    seen = sizes > 1e-9 * sizes.max()
    statistic = float(((scores.sum(axis=0) @ axes[:, seen]) ** 2 / sizes[seen]).sum())
    return outcome(float(special.chdtrc(seen.sum(), statistic)), "the hazards are proportional")
