"""Matched sets, by the conditional likelihood. A row's effect makes its mean the chance that it is one of the cases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit, logit

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._families import Family
from .._kernels import risk_sets
from .._kernels.levels import add_by_level
from .base import Absorption, of_means
from .strata import Baseline, Comparisons, WithinStrata

# A set's chances are exact up to so many rows, and so many of its rarer kind. Beyond either, Hájek's approximation
# (1964) is good to three digits.
MOST_ROWS, MOST_RARER = 10_000, 50
# The log odds of a row in a set that has no cases, or nothing else.
CERTAIN = 30.0
NEWTON_STEPS = 50


@dataclass(frozen=True)
class _ExactSets:
    """Those that are worked out exactly. Choosing the controls comes to the same as the cases, so it is the rarer."""

    sets: BoolArray
    rows: IntArray  # in the sets' order, with a copy for each observation
    edges: IntArray
    rarer: IntArray  # how many are chosen in each
    sign: FloatArray  # for each of `rows`: 1 where cases are chosen, and -1 where controls are
    chosen: BoolArray


@dataclass(frozen=True)
class MatchedSets(WithinStrata):
    case: BoolArray
    strata: IntArray  # numbered without gaps
    counts: FloatArray

    @classmethod
    def of(cls, case: FloatArray, counts: FloatArray, strata: IntArray) -> "MatchedSets":
        return cls(case > 0, (np.bincount(strata) > 0).cumsum()[strata] - 1, counts)

    def take(self, rows: Rows) -> "MatchedSets":
        return MatchedSets.of(self.case[rows], self.counts[rows], self.strata[rows])

    @property
    def tie_break(self) -> IntArray:
        return self.strata

    def _totals(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.strata, values)

    @cached_property
    def _copies(self) -> IntArray:
        return np.asarray(np.ceil(self.counts).astype(np.intp))

    @cached_property
    def _sizes(self) -> tuple[IntArray, IntArray]:
        """Each set's numbers of cases and of controls."""
        cases, controls = (self._totals(self._copies * own).astype(np.intp) for own in (self.case, ~self.case))
        return cases, controls

    @cached_property
    def informative(self) -> BoolArray:
        """The rows of the sets that have both."""
        return np.asarray((np.minimum(*self._sizes) > 0)[self.strata])

    @cached_property
    def _exact(self) -> _ExactSets:
        """The sets that are small enough for the exact conditional likelihood."""
        cases, controls = self._sizes
        rarer, rows = np.minimum(cases, controls), np.argsort(self.strata, kind="stable")
        sets = (rarer > 0) & (rarer <= MOST_RARER) & (cases + controls <= MOST_ROWS)
        rows = np.repeat(rows, self._copies[rows] * sets[self.strata[rows]])
        sign = np.where(cases <= controls, 1.0, -1.0)[self.strata[rows]]
        edges = np.r_[0, (cases + controls)[sets].cumsum()]
        return _ExactSets(sets, rows, edges, rarer[sets], sign, self.case[rows] == (sign > 0))

    def _centred(self, log_odds: FloatArray, weight: FloatArray) -> FloatArray:
        """Shifted within each set, so that the chances add up to its cases."""
        cases = self._totals(weight * self.case)
        for _ in range(NEWTON_STEPS):
            chance = expit(log_odds)
            step = (cases - self._totals(weight * chance)) / (self._totals(weight * chance * (1 - chance)) + 1e-9)
            step = np.clip(step, -2, 2)[self.strata] * self.informative
            if np.abs(step).max() < 1e-6:
                break
            log_odds = log_odds + step
        return log_odds

    def _in_large_sets(self, eta: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log odds and each set's log likelihood, from those of independent rows with the same total."""
        share, level = (self._totals(self._copies * part) / self._totals(self._copies) for part in (self.case, eta))
        free = self._centred(eta + (logit(share.clip(1e-9, 1 - 1e-9)) - level)[self.strata], weight)
        chance = expit(free)
        variance = self._copies * chance * (1 - chance)
        spread = self._totals(variance).clip(1)
        excess = chance - (self._totals(variance * chance) / spread)[self.strata]
        llf = self._totals(self._copies * log_expit(np.where(self.case, free, -free))) + np.log(2 * np.pi * spread) / 2
        return free + excess / spread[self.strata], llf

    def _log_odds(self, eta: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log odds of each row's being a case, and each set's log likelihood."""
        exact, (cases, controls) = self._exact, self._sizes
        log_odds, llf = np.where(self.case, CERTAIN, -CERTAIN), np.zeros(len(cases))
        large = (np.minimum(cases, controls) > 0) & ~exact.sets
        if large.any():
            found, llf = self._in_large_sets(eta, weight)
            log_odds, llf = np.where(large[self.strata], found, log_odds), llf * large
        signed = exact.sign * eta[exact.rows]
        found, log_total = risk_sets.given_cases(signed, exact.edges, exact.rarer)
        log_odds[exact.rows] = (exact.sign * found).clip(-CERTAIN, CERTAIN)
        llf[exact.sets] = np.add.reduceat(signed * exact.chosen, exact.edges[:-1]) - log_total
        # Exact chances add up already, unless a half has thinned rows that stand for several.
        return self._centred(log_odds, weight) if large.any() or self.counts.max() > 1 else log_odds, llf

    def solve(
        self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The rows' own likelihoods count each set's evidence more than once, and share the correction equally."""
        log_odds, llf = self._log_odds(eta, weight)
        by_rows = self._totals(weight * log_expit(np.where(self.case, log_odds, -log_odds)))
        per_weight = by_rows / self._totals(weight).clip(1e-300) - llf / np.add(*self._sizes).clip(1)
        return log_odds - eta, 2 * weight * per_weight[self.strata]

    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        """A set's information is that about its weighted mean, over 1 less its leverage. For pairs that is exact."""
        totals = self._totals(weight).clip(1e-300)
        by_set = np.zeros((len(totals), sums.shape[1]))
        add_by_level(sums, np.ones(len(weight)), self.strata.astype(np.intc)[:, None], by_set)
        # No row can hold more than half of its set's variance, since the others must balance it.
        gain = 1 / (1 - np.minimum(self._totals((weight / totals[self.strata]) ** 2 / self.counts), 0.5))
        between = (by_set.T * (gain / totals)) @ by_set
        within = (sums.T * ((gain - 1)[self.strata] / weight.clip(1e-300))) @ sums
        return Absorption(between - within, of_means(lambda: (by_set / totals[:, None])[self.strata]))

    def leverage(self, weight: FloatArray, effects: FloatArray | None) -> FloatArray:
        return np.asarray(weight / self._totals(weight).clip(1e-300)[self.strata])

    def baseline(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> Baseline:
        set_weight = self._totals(weight) / np.add(*self._sizes).clip(1)
        llf, null_llf = (float(set_weight @ self._log_odds(each, weight)[1]) for each in (eta, 0 * eta))
        return Baseline(np.empty(0), np.zeros((1, 2)), llf, null_llf)

    def comparisons(self) -> Comparisons:
        """Each control against its set's cases, and the other way round where not all pairs can be taken."""

        def against(rows: BoolArray) -> tuple[IntArray, IntArray]:
            own, others = np.flatnonzero(rows), np.flatnonzero(~rows)
            others = others[np.argsort(self.strata[others], kind="stable")]
            ends = (np.searchsorted(self.strata[others], self.strata[own], side) for side in ("left", "right"))
            owner, place = Comparisons.spread(*ends)
            return own[owner], others[place]

        control, case = against(~self.case)
        if len(case) < self._totals(self.case) @ self._totals(~self.case):
            more = against(self.case)
            control, case = np.r_[control, more[1]], np.r_[case, more[0]]
        return Comparisons(control, case, np.zeros(len(case), dtype=bool))
