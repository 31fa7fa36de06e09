"""The later passes for effects: a partition's part in the sums that fit their remainders, and in their averages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray, IntArray
from .._data.change import Change
from .._data.sample import take
from .._fitted.model import FittedModel
from .._inference.averages import Averages, Averaging, Estimates
from .._inference.effects import EffectPlanner
from .._inference.groups import Shares
from .._remainder.averaged import AveragedRows, Draw
from .._remainder.corrected import step_along
from .._remainder.design import BY_BLOCK, blocks_of
from .._remainder.features import remainder_at
from .._remainder.points import Table
from .._remainder.totals import Remainder, totals_over
from .effect_rows import EffectReader, UsedRows
from .partitions import Blocks
from .passes import Sums


@dataclass(frozen=True, eq=False)
class SentRemainder:
    remainder: Remainder
    own_groups: IntArray | None  # its own group for each of those of `by`
    averaged_rows: int  # so many of each group's are enough for its mean


def corrected_and_own(found: Sequence[Estimates]) -> FloatArray:
    """A table of some estimates, with a row for each; and a second table of the model's own."""
    return np.array([[each.values for each in found], [each.model for each in found]])


@dataclass(frozen=True)
class _PartialAverages:
    """A partition's part in each average, with no errors."""

    own: Averages
    averaged: AveragedRows
    spread: float  # of the working units
    deviations: FloatArray  # of the model's columns
    remainders: Iterator[SentRemainder | None]  # one for each contrast in turn, or one for a whole curve
    is_shrunken = False

    @property
    def logarithm(self) -> bool:
        return self.own.logarithm

    @cached_property
    def _draws(self) -> Callable[[int], Draw]:
        return cache(partial(self.averaged.draw, self.own.rows))

    def _mean(self, change: Change, shares: Shares, sent: SentRemainder | None) -> FloatArray:
        """A row of the groups' sums with the remainder, and one of those without."""
        eta = self.own.predictor_after(change)
        of_model = self.own.response(eta)
        corrected = np.array(of_model)
        if sent is not None:
            remainder, draw = sent.remainder, self._draws(sent.averaged_rows)
            table = Table(remainder.scales, self.own.rows, take(sent.own_groups, cast(IntArray, shares.group)))
            for some in blocks_of(len(draw.rows), BY_BLOCK):
                rows = draw.rows[some]
                added = remainder_at(
                    remainder.shared + remainder.own, remainder.coefficients, table.points(rows, change)
                )
                response = self.own.response(eta[rows] + self.spread * added)
                corrected[rows] += draw.copies[some] * (response - of_model[rows])
        return np.array([shares.totals(corrected), shares.totals(of_model)])

    @staticmethod
    def _estimates(corrected: FloatArray, of_model: FloatArray) -> Estimates:
        return Estimates(corrected, np.empty((len(corrected), 0)), of_model)

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        remainder = next(self.remainders)
        by_change = np.array([self._mean(change, shares, remainder) for change in changes])
        return [self._estimates(*by_change[:, :, group].T) for group in range(shares.count)]

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]:
        baseline = cache(partial(self._mean, before, shares))
        for after in afters:
            remainder = next(self.remainders)
            yield self._estimates(*(self._mean(after, shares, remainder) - baseline(remainder)))

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates:
        return next(self.differences(before, [after], shares.times(1 / step)))

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        return lambda j: self.slope(*step_along(self.own.rows, change, j, self.deviations[j]), shares)


@dataclass(frozen=True)
class Question:
    """What the pilot's planner was asked. With its decisions, each partition's makes the same contrasts in turn."""

    ask: Callable[[EffectPlanner], list[Estimates]]
    decisions: dict[Any, Any]
    logarithm: bool
    remainders: list[SentRemainder | None]
    deviations: FloatArray
    observations: FloatArray  # each group's, as the pilot estimates them


@dataclass(frozen=True)
class EffectPass:
    reader: EffectReader
    fitted: FittedModel
    groups: pd.Series  # each one's number, by its key
    to_fit: list[SentRemainder]
    question: Question | None

    def _totals(self, rows: UsedRows, group: IntArray) -> Sums:
        """There are none if all the rows are outlying."""
        working = self.reader.working(rows.sample)
        if not self.to_fit or not len(working.eta):
            return {}
        groups = [take(sent.own_groups, working.screened.carried(group)) for sent in self.to_fit]
        return {"totals": np.array(totals_over(working, [sent.remainder for sent in self.to_fit], groups, 1))}

    def _averages(self, rows: UsedRows, group: IntArray, question: Question) -> Sums:
        shares = Shares(rows.sample.observations / question.observations[group], group, len(question.observations))
        averages = _PartialAverages(
            self.fitted.averages(rows.sample.regressors, question.logarithm, with_errors=False),
            AveragedRows(shares, np.arange(len(group))),
            self.reader.spread,
            question.deviations,
            iter(question.remainders),
        )
        variables, unlabelled = self.reader.variables(rows), pd.DataFrame(index=range(shares.count))
        planner = EffectPlanner(
            cast(Averaging, averages), variables, unlabelled, shares, None, decisions=question.decisions
        )
        return {"averages": corrected_and_own(question.ask(planner)), "shares": shares.totals()}

    def __call__(self, blocks: Blocks) -> Sums | None:
        rows = self.reader.read(blocks)
        if not len(rows.sample.y):
            return None
        group = self.groups.reindex(self.reader.group_keys(rows)).to_numpy()
        averages = {} if self.question is None else self._averages(rows, group, self.question)
        return self._totals(rows, group) | averages
