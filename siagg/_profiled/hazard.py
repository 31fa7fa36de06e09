"""Cox's baseline hazard, with Efron's rule for ties. A row's effect is the log of the hazard that it lived through."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._data.sample import take
from .._families import Family
from .._kernels import risk_sets
from .base import Absorption, ByCode
from .strata import Baseline, Comparisons, WithinStrata

# Efron's rule takes the tied events out of the risk set one by one; this many steps stand for any more.
MOST_STEPS = 500


@dataclass(frozen=True)
class RiskSets(WithinStrata):
    """The event times of all strata are numbered in one run. A row is at risk from its `start` to before its `stop`."""

    start: IntArray
    stop: IntArray
    event: BoolArray
    times: FloatArray
    edges: IntArray  # where each stratum's times begin, and the last one's end
    strata: IntArray | None
    counts: FloatArray

    @classmethod
    def of(
        cls, time: FloatArray, event: FloatArray, counts: FloatArray, entry: FloatArray | None, strata: IntArray | None
    ) -> "RiskSets":
        """The risk sets at each stratum's times of events."""
        distinct, which = np.unique(time, return_inverse=True)
        span, stratum = len(distinct) + 1, np.zeros(len(time), np.int64) if strata is None else strata.astype(np.int64)
        # Each stratum has its own stretch of one axis, on which a time is its rank.
        places = np.arange(1, span)
        if strata is not None:
            places, which = np.unique(stratum * span + which + 1, return_inverse=True)
        eventful = np.bincount(which, event) > 0
        places, stop = places[eventful], eventful.cumsum()[which]
        edges = np.searchsorted(places, np.arange(stratum.max() + 2) * span)
        start = edges[stratum]
        if entry is not None:
            start = np.searchsorted(places, stratum * span + np.searchsorted(distinct, entry, "right"), "right")
        times = distinct[places % span - 1]
        return cls(start.astype(np.intc), stop.astype(np.intc), event > 0, times, edges, strata, counts)

    def take(self, rows: Rows) -> "RiskSets":
        """The risk sets of some of the rows.

        Only the order of the times matters to a fit, so their numbers stand in for them.
        """
        return RiskSets.of(
            self.stop[rows], self.event[rows], self.counts[rows], self.start[rows], take(self.strata, rows)
        )

    @property
    def tie_break(self) -> IntArray:
        return 2 * self.stop + self.event

    @property
    def informative(self) -> BoolArray:
        return self.start < self.stop

    @cached_property
    def opens(self) -> BoolArray:
        """Which times are the first of their stratum."""
        return np.bincount(self.edges, minlength=len(self.times) + 1)[:-1] > 0

    def at_risk(self, values: FloatArray, factor: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At each time, the sums of factor × values over the rows at risk, and over those that have their event."""
        return risk_sets.at_risk(values, factor, self.start, self.stop, self.event, self.opens)

    @cached_property
    def comings_and_goings(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """The rows in order of their last time, and where each time's begin; then the late entrants by their first."""

        def by_time(rows: IntArray, time: IntArray) -> tuple[IntArray, IntArray]:
            listed = sparse.csr_array((np.ones(len(rows), bool), (time[rows], rows)), (len(self.times), self.size))
            return listed.indices.astype(np.intc), listed.indptr.astype(np.intc)

        rows = np.flatnonzero(self.informative)
        return *by_time(rows, self.stop - 1), *by_time(rows[~self.opens[self.start[rows]]], self.start)

    def running(self, values: FloatArray) -> FloatArray:
        return risk_sets.running_sums(values, self.opens)

    def lived_through(self, values: FloatArray, spared: FloatArray) -> FloatArray:
        """For each row, some values summed over its times at risk. An event is `spared` some of the last."""
        return risk_sets.lived_through(self.running(values), spared, self.start, self.stop, self.event, self.opens)

    def of_events(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.stop[self.event] - 1, values[self.event], len(self.times))

    @cached_property
    def ties(self) -> tuple[IntArray, FloatArray, IntArray]:
        """Each step's time, and the share of that time's events already gone; and the number of steps at each time."""
        tied = np.clip(np.round(self.of_events(self.counts)), 1, MOST_STEPS).astype(int)
        time = np.repeat(np.arange(len(tied)), tied)
        return time, (np.arange(len(time)) - (tied.cumsum() - tied)[time]) / tied[time], tied

    def steps(self, risk: FloatArray, prior: FloatArray) -> "Steps":
        """`risk` is each row's relative hazard times its `prior` weight."""
        time, gone, tied = self.ties
        totals = risk_sets.totals_at_risk(
            risk, np.ascontiguousarray(prior), self.start, self.stop, self.event, self.opens
        )
        everyone, dying, events = totals.T
        everyone = np.maximum(everyone, dying)  # late entries can cancel by rounding
        if len(time) > len(tied):
            everyone, events = everyone[time] - gone * dying[time], (events / tied)[time]
        return Steps(self, np.ascontiguousarray(events), np.maximum(everyone, 1e-100))

    def solve(
        self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """An event's partial likelihood is its own risk over the total at its time. Poisson's has the hazard that it
        lived through in place of 1 / total, and the rows' means, which add up to 1 an event. The rest undoes both.
        """
        steps, (time, _, tied) = self.steps(weight * family.link.mean(eta), weight), self.ties
        # A row that was at risk at no event says nothing, and is given next to no exposure.
        least = 1e-6 * (steps.events / steps.total).min(initial=1) + 1e-150
        effects = np.log(np.maximum(steps.exposures(), least))
        log_risk = np.r_[0, np.bincount(time, np.log(steps.total), len(tied)) / tied]
        return effects, 2 * weight * self.event * (log_risk.take(self.stop) + effects - 1)

    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        """What the baseline hazard takes up of some columns, which is their means over the risk sets."""
        per_hazard = np.exp(-effects)
        steps = self.steps(weight * per_hazard, prior)

        def by_code(matrix: FloatArray | None) -> ByCode:
            return ByCode(*steps.lived_means(sums if matrix is None else sums @ matrix, per_hazard))

        return Absorption(steps.squared_means(sums, per_hazard), by_code)

    def leverage(self, weight: FloatArray, effects: FloatArray | None) -> FloatArray:
        """A row's share p of its risk sets, averaged by p (1 - p). It matters only where strata make those small."""
        if self.strata is None or effects is None:
            return np.zeros(len(weight))
        risk = weight * np.exp(-effects)
        steps = self.steps(risk, self.counts)
        first, second, third = (risk**power * steps.exposures(power) for power in (1, 2, 3))
        return np.where(first - second > 1e-9, (second - third) / (first - second).clip(1e-9), 0.0)

    def baseline(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> Baseline:
        whole, spared = self.steps(weight * family.link.mean(eta), weight).increments(1)
        cumulative = np.r_[np.zeros((1, 2)), self.running(whole) - spared * [0, 1]]
        llf, null_llf = self._llf(family, y, eta, weight), self._llf(family, y, 0 * eta, weight)
        return Baseline(self.times, cumulative, llf, null_llf, None if self.strata is None else self.edges)

    def comparisons(self) -> Comparisons:
        """Each row at risk against one event of its times. Without late entry, the last of those implies the others."""
        case_at = np.zeros(len(self.times), dtype=int)
        case_at[self.stop[self.event] - 1] = np.flatnonzero(self.event)
        rows = np.flatnonzero(self.informative)
        start, stop = self.start[rows], self.stop[rows]
        late = not self.opens[start].all()
        owner, time = Comparisons.spread(start if late else np.maximum(start, stop - 2), stop)
        other = rows[owner]
        if late:  # every event needs a row beside it: the one that stays longest of those that have entered
            order = np.argsort(start, kind="stable")
            longest = np.maximum.accumulate(stop[order].astype(np.int64) * len(rows) + order) % len(rows)
            entered = np.searchsorted(start[order], np.arange(len(case_at)), "right") - 1
            other, time = np.r_[other, rows[longest[entered]]], np.r_[time, np.arange(len(case_at))]
        return Comparisons(other, case_at[time], self.event[other] & (self.stop[other] - 1 == time))


@dataclass(frozen=True)
class Steps:
    """Efron's steps at some predictor: a column's mean over the risk set is (everyone - gone × dying) / total."""

    sets: RiskSets
    events: FloatArray  # the weight of each step's event
    total: FloatArray  # of the risk

    def weighted(self, by_time: FloatArray) -> "Steps":
        return replace(self, events=self.events * by_time[self.sets.ties[0]])

    def _by_time(self, gone_power: int, total_power: int) -> FloatArray:
        time, gone, tied = self.sets.ties
        if len(time) == len(tied):  # no event is tied
            return np.zeros((len(tied), 1)) if gone_power else (self.events / self.total**total_power)[:, None]
        return np.bincount(time, self.events * gone**gone_power / self.total**total_power, len(tied))[:, None]

    def increments(self, power: int) -> tuple[FloatArray, FloatArray]:
        """At each time, the events over a power of the total risk; and the part that those events are spared."""
        return self._by_time(0, power), self._by_time(1, power)

    def exposures(self, power: int = 1) -> FloatArray:
        return self.sets.lived_through(*self.increments(power))[:, 0]

    def means(self, everyone: FloatArray, dying: FloatArray) -> FloatArray:
        """The means over each time's risk set, from the sums of `RiskSets.at_risk`."""
        whole, spared = self.increments(1)
        return np.asarray((whole * everyone - spared * dying) / self._by_time(0, 0))

    def hazard_means(self, everyone: FloatArray, dying: FloatArray) -> FloatArray:
        """The means over each time's risk set, times the hazard's increments."""
        whole, spared = self.increments(2)
        return np.asarray(whole * everyone - spared * dying)

    def lived_means(self, values: FloatArray, factor: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each row's factor times those, over the times that it lived through; and for an event, that less its mean."""
        sets, events = self.sets, self._by_time(0, 0)
        events[events == 0] = np.inf
        weights = [*(self._by_time(power, 2) for power in range(3)), *(own / events for own in self.increments(1))]
        tied = sets.event & (sets.ties[2] > 1).take(sets.stop - 1)  # the others' sums are never read
        sums = risk_sets.at_risk(values, factor, sets.start, sets.stop, tied, sets.opens)
        return risk_sets.lived_means(
            *sums, factor, *sets.comings_and_goings, sets.event, sets.opens, np.hstack(weights)
        )

    def squared_means(self, values: FloatArray, factor: FloatArray) -> FloatArray:
        """The sum, over the events, of the outer products of the risk sets' means. It takes what `at_risk` does."""
        sets, weights = self.sets, np.hstack([self._by_time(power, 2) for power in range(3)])
        values = np.ascontiguousarray(values)
        return risk_sets.squared_means(values, factor, *sets.comings_and_goings, sets.event, sets.opens, weights)
