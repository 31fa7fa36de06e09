"""What a worker adds to the effects: the scores of their remainders, and their averages over its own rows."""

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
from .._remainder.design import blocks_of
from .._remainder.features import Block, features_at
from .._remainder.points import Scales, Table
from .partitions import Blocks
from .passes import Sums
from .pilot import EffectReader, Rows


@dataclass(frozen=True, eq=False)
class Remainder:
    """One that was fitted on the pilot, without its rows."""

    scales: Scales
    shared: tuple[Block, ...]  # the features that all remainders have
    own: tuple[Block, ...]
    coefficients: FloatArray
    codes: IntArray | None  # its own group for each of those of `by`
    averaged_rows: float  # so many of each group's are enough for its mean

    def table(self, rows: Any, group: IntArray) -> Table:
        return Table(self.scales, rows, take(self.codes, group))


def as_array(found: Sequence[Estimates]) -> FloatArray:
    """Some estimates above the model's own."""
    return np.array([[each.values for each in found], [each.model for each in found]])


@dataclass(frozen=True)
class _PartialAverages:
    """A partition's part in each average, with no errors. It takes the pilot's remainders in the order of their use."""

    own: Averages
    averaged: AveragedRows
    spread: float  # of the working units
    deviations: FloatArray  # of the model's columns
    remainders: Iterator[Remainder | None]
    is_shrunken = False

    @property
    def logarithm(self) -> bool:
        return self.own.logarithm

    @cached_property
    def _draws(self) -> Callable[[int], Draw]:
        return cache(partial(self.averaged.draw, self.own.rows))

    def _mean(self, change: Change, shares: Shares, remainder: Remainder | None) -> FloatArray:
        """Each group's sum with the remainder, above that without."""
        eta = self.own.predictor_after(change)
        of_model = self.own.response_at(eta)[0]
        corrected = np.array(of_model)
        if remainder is not None:
            draw = self._draws(1 << int(remainder.averaged_rows).bit_length())
            table = remainder.table(self.own.rows, cast(IntArray, shares.group))
            for some in blocks_of(len(draw.rows)):
                rows = draw.rows[some]
                added = remainder.coefficients @ features_at(
                    remainder.shared + remainder.own, table.points(rows, change)
                )
                response = self.own.response_at(eta[rows] + self.spread * added)[0]
                corrected[rows] += draw.copies[some] * (response - of_model[rows])
        return np.array([shares.totals(corrected), shares.totals(of_model)])

    @staticmethod
    def _estimates(both: FloatArray) -> Estimates:
        return Estimates(both[0], np.empty((both.shape[1], 0)), both[1])

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        remainder = next(self.remainders)
        found = np.array([self._mean(change, shares, remainder) for change in changes])
        return [self._estimates(own) for own in found.T]

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]:
        baseline = cache(partial(self._mean, before, shares))
        for after in afters:
            remainder = next(self.remainders)
            yield self._estimates(self._mean(after, shares, remainder) - baseline(remainder))

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates:
        return next(self.differences(before, [after], shares.times(1 / step)))

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        return lambda j: self.slope(*step_along(self.own.rows, change, j, self.deviations[j]), shares)


@dataclass(frozen=True)
class Question:
    """What a planner was asked on the pilot, so that each partition's can be asked the same."""

    ask: Callable[[EffectPlanner], list[Estimates]]
    decisions: dict[Any, Any]
    logarithm: bool
    remainders: list[Remainder | None]
    deviations: FloatArray
    totals: FloatArray  # each group's observations, as the pilot estimates them


@dataclass(frozen=True)
class EffectPass:
    reader: EffectReader
    fitted: FittedModel
    groups: pd.Series  # each one's number, by its key
    scored: list[Remainder]
    question: Question | None

    def _scores(self, rows: Rows, group: IntArray) -> FloatArray:
        working = self.reader.working(rows.sample)
        regressors, group = working.screened.sample.regressors, working.screened.carried(group)
        first, found = self.scored[0], [np.zeros(len(own.coefficients)) for own in self.scored]
        for some in blocks_of(regressors.size):
            shared = features_at(first.shared, first.table(regressors, group).points(some))
            for remainder, score in zip(self.scored, found, strict=True):
                own = features_at(remainder.own, remainder.table(regressors, group).points(some))
                score += working.score_of(some, np.vstack([shared, own]), remainder.coefficients)
        return np.concatenate(found)

    def _averages(self, rows: Rows, group: IntArray, question: Question) -> Sums:
        shares = Shares(rows.sample.observations / question.totals[group], group, len(question.totals))
        averages = _PartialAverages(
            self.fitted.averages(rows.sample.regressors, question.logarithm, with_errors=False),
            AveragedRows(shares, np.arange(len(group))),
            self.reader.form.form.units.spread,
            question.deviations,
            iter(question.remainders),
        )
        variables, unlabelled = self.reader.variables(rows), pd.DataFrame(index=range(shares.count))
        planner = EffectPlanner(
            cast(Averaging, averages), variables, unlabelled, shares, None, decisions=question.decisions
        )
        return {"averages": as_array(question.ask(planner)), "shares": shares.totals()}

    def __call__(self, blocks: Blocks) -> Sums | None:
        rows = self.reader.read(blocks)
        if not len(rows.sample.y):
            return None
        group = self.groups.reindex(self.reader.group_keys(rows)).to_numpy()
        scores = {"scores": self._scores(rows, group)} if self.scored else {}
        return scores | ({} if self.question is None else self._averages(rows, group, self.question))
