"""Cox's baseline hazard, with Efron's rule for ties. A row's effect is the log of the hazard that it lived through."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray, IntArray, Rows
from .._families import Family
from .._kernels import passes
from .base import Absorption, ByCode, Profiled

# Efron's rule takes the tied events out of the risk set one by one; this many steps stand for any more.
MOST_STEPS = 500


@dataclass(frozen=True)
class Baseline:
    """A fit's cumulative hazard where its predictor is zero, and the partial likelihoods."""

    times: FloatArray  # of the events
    cumulative: FloatArray  # a row for before the first time and for each; a column for the censored and for events
    llf: float
    null_llf: float

    def hazard(self, time: FloatArray, event: FloatArray | int = 0) -> FloatArray:
        return np.asarray(self.cumulative[np.searchsorted(self.times, time, "right"), np.asarray(event, dtype=int)])


def _lived_through(whole: FloatArray, own: FloatArray) -> FloatArray:
    """By code, some increments summed over the event times so far. An event has only its `own` share of the last."""
    total = np.zeros((len(whole) + 1, 2, *whole.shape[1:]))
    total[1:, 0] = whole.cumsum(axis=0)
    total[1:, 1] = total[:-1, 0] + own
    return total.reshape(-1, *whole.shape[1:])


def _at_risk(by_code: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At each event time, the sums over the rows still at risk, and over those that have their event then."""
    return (by_code[2::2] + by_code[3::2])[::-1].cumsum(axis=0)[::-1], by_code[3::2]


@dataclass(frozen=True)
class RiskSets(Profiled):
    """A row's code is twice the number of event times that it reached, plus 1 if it ended in an event."""

    codes: IntArray
    size: int
    times: FloatArray
    counts: FloatArray

    @classmethod
    def of(cls, time: FloatArray, event: FloatArray, counts: FloatArray) -> "RiskSets":
        distinct, which = np.unique(time, return_inverse=True)
        eventful = np.bincount(which, event) > 0
        codes = 2 * eventful.cumsum()[which] + event
        return cls(codes.astype(np.intc)[:, None], 2 * int(eventful.sum()) + 2, distinct[eventful], counts)

    @property
    def df(self) -> float:
        return 0.0

    def take(self, rows: Rows) -> "RiskSets":
        return RiskSets.of(*np.divmod(self.codes[rows, 0], 2), self.counts[rows])

    def _totals(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.codes[:, 0], values, self.size)

    @cached_property
    def _steps(self) -> tuple[IntArray, FloatArray, IntArray]:
        """Each step's time, and the share of that time's events already gone; and the number of steps at each time."""
        tied = np.clip(np.round(self._totals(self.counts)[3::2]), 1, MOST_STEPS).astype(int)
        time = np.repeat(np.arange(len(tied)), tied)
        return time, (np.arange(len(time)) - (tied.cumsum() - tied)[time]) / tied[time], tied

    def _risks(self, risk_by_code: FloatArray, prior: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At each step, the weight of its event and the total risk."""
        (time, gone, tied), (everyone, dying) = self._steps, _at_risk(risk_by_code)
        return (self._totals(prior)[3::2] / tied)[time], np.maximum(everyone[time] - gone * dying[time], 1e-150)

    def _by_time(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._steps[0], values, len(self.times))

    def solve(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> tuple[FloatArray, float]:
        events, risk = self._risks(self._totals(weight * family.link.mean(eta)), weight)
        hazard = _lived_through(self._by_time(events / risk), self._by_time(events / risk * (1 - self._steps[1])))
        # A row that left before any event says nothing, and is given next to no exposure.
        hazard[:2] = 1e-6 * hazard[2:3].sum() + 1e-150
        effects = np.log(hazard)
        return effects, 2 * float(events @ (np.log(risk) + effects[3::2][self._steps[0]] - 1))

    def rest_by_row(self, effects: FloatArray) -> FloatArray:
        """An event's likelihood holds the baseline's jump at its time, where Poisson's has the cumulative hazard."""
        jumps = np.diff(np.exp(effects[2::2]), prepend=0).clip(1e-300)
        rest = np.zeros(self.size)
        rest[3::2] = 2 * (effects[3::2] - np.log(jumps))
        return self.at_rows(rest)

    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        hazard, gone = np.exp(effects), self._steps[1]
        events, risk = self._risks(self._totals(weight) / hazard, prior)
        # At each step the columns' mean over the risk set is (everyone - gone × dying) / risk.
        a, b, c = (self._by_time(events * gone**power / risk**2)[:, None] for power in range(3))

        def by_code() -> ByCode:
            everyone, dying = _at_risk(sums / hazard[:, None])
            whole, spared = a * everyone - b * dying, b * everyone - c * dying
            means = _lived_through(whole, whole - spared) / hazard[:, None]
            first, second = (self._by_time(events * gone**power / risk)[:, None] for power in range(2))
            shift = np.zeros(means.shape)
            shift[3::2] = means[3::2] - (first * everyone - second * dying) / self._by_time(events)[:, None]
            return ByCode(means, shift)

        return Absorption(passes.risk_set_information(sums, hazard, np.c_[a, b, c]), by_code)

    def baseline(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> Baseline:
        def solved(eta: FloatArray) -> tuple[FloatArray, float]:
            effects, rest = self.solve(family, y, eta, weight)
            return effects, -(
                float(weight @ family.deviance(y, family.link.mean(eta + self.at_rows(effects)))) + rest
            ) / 2

        effects, llf = solved(eta)
        return Baseline(self.times, np.r_[0, 0, np.exp(effects[2:])].reshape(-1, 2), llf, solved(0 * eta)[1])
