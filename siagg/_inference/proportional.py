"""A score test of proportional hazards, as Grambsch and Therneau's (1994): do the coefficients drift with time?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._adaptive import IndexTerm
from .._core.arrays import FloatArray, IntArray, tangent_basis
from .._core.errors import UnsupportedError
from .._data.sample import Sample
from .._profiled import RiskSets, Steps
from .clusters import Clusters
from .specification import Outcome, outcome, splines
from .survival import risk_sets_of, weights_of


@dataclass(frozen=True)
class _Columns:
    """Some columns in the risk sets. Each method takes the steps, weighted by a function of time."""

    values: FloatArray
    risk: FloatArray
    weight: FloatArray

    @classmethod
    def standardised(cls, values: FloatArray, sample: Sample, eta: FloatArray) -> "_Columns":
        weight, values = weights_of(sample), (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-150)
        return cls(np.ascontiguousarray(values), weight * sample.family.link.mean(eta), weight)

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
        found[sets.event] += (self.weight[sets.event] * by_time[at])[:, None] * self.schoenfeld(steps)
        return np.asarray(found)

    def schoenfeld(self, steps: Steps) -> FloatArray:
        """Each event's values, less their mean over the rows that were then at risk."""
        sets = steps.sets
        means = steps.means(*sets.at_risk(self.values, self.risk))
        return np.asarray(self.values[sets.event] - means[sets.stop[sets.event] - 1])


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


@dataclass(frozen=True)
class DriftScores:
    """The scores for a drift of the model's own coefficients, and after them those for a drift in each column."""

    total: FloatArray
    variance: FloatArray
    of_model: int  # how many come first
    design_df: float  # that of a survey, or else infinite

    @classmethod
    def of(
        cls, sample: Sample, eta: FloatArray, terms: Sequence[IndexTerm], clusters: Clusters | None
    ) -> "DriftScores":
        """Their variance is from the information, or under clusters or weights from the scores themselves."""
        (derivatives, shapes), table = _derivatives(sample, terms), np.c_[sample.X, sample.regressors.linear]
        columns = _Columns.standardised(np.c_[derivatives, table, shapes], sample, eta)
        sets, own, tested = risk_sets_of(sample), derivatives.shape[1], derivatives.shape[1] + table.shape[1]
        steps, elapsed = sets.steps(columns.risk, columns.weight), _elapsed(sample, sets.times)
        if np.ptp(elapsed) == 0:
            raise UnsupportedError("All the events are at one time, so no effect can be seen to change.")
        elapsed = (elapsed - elapsed.mean()) / elapsed.std()
        constant, cross, drifting = (columns.information(steps.weighted(elapsed**power)) for power in range(3))

        def explained_by(fitted: IntArray) -> FloatArray:
            """The regression of the drift's scores on those of some columns' constant coefficients."""
            found = np.zeros((tested, len(constant)))
            found[:, fitted] = cross[:tested, fitted] @ np.linalg.pinv(constant[fitted][:, fitted], 1e-9, True)
            return found

        # What a change of the fit itself would do to the drift's score is taken out of it. As far as the fit is free to
        # bend, so is what its links' shapes would do, and the columns themselves.
        # The least straight link decides how far that is, and the weight keeps the test from jumping with the fit.
        line_weight = min(term.line_weight for term in terms)
        explained = line_weight * explained_by(np.arange(own))
        explained += (1 - line_weight) * explained_by(np.arange(len(constant)))
        scores = columns.scores(steps, elapsed)[:, :tested] - columns.scores(steps, np.ones(len(elapsed))) @ explained.T
        shared = explained @ cross[:tested].T
        variance = drifting[:tested, :tested] - shared - shared.T + explained @ constant @ explained.T
        if clusters is not None:
            variance = clusters.covariance(clusters.adder @ scores)
        elif sample.precision is not None:
            variance = (scores.T / sample.counts) @ scores
        return cls(scores.sum(axis=0), variance, own, clusters.survey.df if clusters and clusters.survey else np.inf)

    def _test(self, chosen: IntArray) -> tuple[float, int, float]:
        """The chi-squared statistic of some of the scores, its degrees of freedom and its p-value.

        A survey estimates the variance from few units, so there the p-value is from F.
        """
        sizes, axes = np.linalg.eigh(self.variance[chosen][:, chosen])
        seen = sizes > 1e-9 * np.diag(self.variance).max()
        statistic, rank, df = (
            float(((self.total[chosen] @ axes[:, seen]) ** 2 / sizes[seen]).sum()),
            seen.sum(),
            self.design_df,
        )
        if df == np.inf:
            return statistic, int(rank), float(special.chdtrc(rank, statistic)) if rank else np.nan
        left = df - rank + 1  # as for Hotelling's T²
        return statistic, int(rank), float(special.fdtrc(rank, left, statistic * left / df / max(rank, 1)))

    def of_all(self) -> Outcome:
        return outcome(self._test(np.arange(self.of_model))[2], "the hazards are proportional")

    def by_term(self, terms: Mapping[str, Sequence[int]]) -> pd.DataFrame:
        """A row for each of the terms, which list their columns."""
        tests = [self._test(self.of_model + np.array(own)) for own in terms.values()]
        return pd.DataFrame(tests, pd.Index(list(terms), name="term"), ["statistic", "df", "pvalue"])

    def plainly_drifting(self, terms: Mapping[str, Sequence[int]], level: float) -> tuple[str, ...]:
        """If the test of all terms rejects at this level: those that do so alone, or else the one that is nearest."""
        if not self.of_all().pvalue < level:
            return ()
        pvalues = self.by_term(terms)["pvalue"].sort_values()
        return tuple(pvalues.index[: max((pvalues < level).sum(), 1)])


@dataclass(frozen=True)
class Schoenfeld:
    """Scaled Schoenfeld residuals: at each event, a noisy estimate of each column's log hazard ratio just then."""

    time: FloatArray  # in order, within any strata
    elapsed: FloatArray
    weight: FloatArray
    scaled: FloatArray
    constant: FloatArray  # each column's slope, about which they lie

    @classmethod
    def of(cls, sample: Sample, eta: FloatArray, slopes: FloatArray) -> "Schoenfeld":
        assert sample.time is not None
        table, sets = np.c_[sample.X, sample.regressors.linear], risk_sets_of(sample)
        columns = _Columns.standardised(table, sample, eta)
        steps = sets.steps(columns.risk, columns.weight)
        to_slopes = np.linalg.pinv(columns.information(steps), 1e-9, True) / table.std(axis=0).clip(1e-150)
        time, weight = sample.time[sets.event], columns.weight[sets.event]
        scaled = slopes + weight.sum() * columns.schoenfeld(steps) @ to_slopes
        order = np.argsort(sets.stop[sets.event], kind="stable")
        return cls(time[order], _elapsed(sample, time[order]), weight[order], scaled[order], slopes)
