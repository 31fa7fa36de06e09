"""Effects on Dask. They are worked out on a pilot of the rows, with sums from three passes over the partitions.

1. The first draws the pilot and chooses the features. The remainders are then fitted to the pilot alone.
2. The second gives their sums over all the rows, for a step of Newton's. That solves least squares.
3. The third gives the averages, and the sums for one more step. The pilot tells what that step changes, and the errors.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from .._adaptive import screen, standardise
from .._core.arrays import IntArray
from .._core.errors import OptionError, column, option
from .._data.sample import product
from .._fitted.model import FittedModel
from .._inference.effects import EffectPlanner
from .._inference.groups import MOST_LEVELS
from .._remainder.correction import Correction
from .._remainder.pilot import Rarity
from .._remainder.ridge import Ridge
from .._remainder.selection import Selection
from .._remainder.totals import Remainder
from .._remainder.whole import rows_to_average
from .effect_pilot import Pilot, first_pass
from .effect_rows import EffectReader, UsedRows
from .effect_sums import EffectPass, Question, SentRemainder, corrected_and_own
from .partitions import Partitions
from .passes import WorkingForm, add
from .reading import Reader
from .rehearsal import Findings, PartitionedTable, Rehearsal, RehearsingPlanner
from .subsample import Subsample

Answer = TypeVar("Answer")
Plan = Callable[[Correction | None], EffectPlanner]  # makes a planner on the pilot, with any given correction


@dataclass(frozen=True)
class LazyEffects:
    fitted: FittedModel  # without rows
    partitions: Partitions
    reader: EffectReader
    pilot: Pilot
    selection: Selection

    @classmethod
    def of(
        cls, fitted: FittedModel, partitions: Partitions, reader: Reader, drawn: Subsample, by: list[str]
    ) -> "LazyEffects":
        """After the first pass. `drawn` is the subsample that the model was read from."""
        reader = replace(reader, layout=fitted.layout, family=fitted.family)
        raw = reader.read(drawn.blocks)[0]
        with fitted.workers() as workers:
            screened = screen(raw.normalised(), workers)
            form = WorkingForm.of(standardise(screened, workers), raw, reader, drawn.out_of, screened.copies)
        reading = EffectReader(form, fitted.adaptive("effects on Dask"), by)
        rows = reading.working(reading.read(drawn.blocks).sample)
        rarity = Rarity.of(rows, fitted.layout.terms.values())
        rows = rows.repeated(np.full(len(rows.eta), drawn.out_of / len(drawn.keys)))
        on_subsample = fitted.correction_on(rows.screened.sample, rows)
        return cls(fitted, partitions, reading, *first_pass(partitions, reading, rarity, on_subsample, drawn.out_of))

    @cached_property
    def _rows(self) -> UsedRows:
        return self.reader.read(self.pilot.blocks)

    @property
    def _is_whole(self) -> bool:
        return len(self.pilot.uniform) == self.pilot.out_of

    @cached_property
    def on_pilot(self) -> FittedModel:
        """The model with the pilot for its rows, each repeated for those that it stands for."""
        sample = self._rows.sample
        if not self._is_whole:
            sample = replace(sample, frequency=product(1 / self.pilot.chances, sample.frequency))
        return replace(self.fitted, sample=sample.normalised(), source=self._rows.source)

    def _planner(self, plan: Plan, findings: Findings) -> RehearsingPlanner:
        held, rehearsal = self.reader.working(self._rows.sample), Rehearsal(findings)
        chances = held.screened.carried(self.pilot.chances)
        whole = PartitionedTable(held, np.arange(len(chances)), chances, rehearsal=rehearsal)
        rows = whole.pilot()
        correction = replace(self.on_pilot.correction_on(rows.screened.sample, rows), whole=whole)
        is_last = findings.lacking_averages is not None
        return RehearsingPlanner.like(
            plan(replace(correction, selected=self.selection, with_errors=is_last)), rehearsal
        )

    def _sent(self, ridge: Ridge, group: IntArray) -> SentRemainder:
        """All take the rows' weights from the shared remainder, so that its cross products are summed once."""
        own_groups, shared = None, ridge.earlier or ridge
        if ridge.design.table.group is not None:
            own_groups = np.zeros(group.max() + 1, dtype=np.int64)
            own_groups[ridge.rows.screened.carried(group)] = ridge.design.table.group
        remainder = Remainder.of(ridge.design, ridge.coefficients, shared.coefficients)
        return SentRemainder(remainder, own_groups, rows_to_average(ridge, self.pilot.out_of))

    def _after_pass(self, planner: RehearsingPlanner) -> Findings:
        """What a pass finds of all that this planner has needed."""
        rehearsal, sample, shares = planner.rehearsal, self.on_pilot.data("An effect"), planner.shares
        group = np.zeros(len(sample.y), dtype=np.int64) if shares.group is None else shares.group
        sent = {id(ridge): self._sent(ridge, group) for ridge in rehearsal.ridges.values()}
        totals, question = rehearsal.findings.totals, None
        is_last_pass = bool(totals) or not sent  # the remainders have seen all the rows, or there are none
        if rehearsal.ask is not None and is_last_pass:
            observations = np.bincount(group, self._rows.sample.observations / self.pilot.chances)
            deviations = np.r_[sample.X.std(axis=0), sample.regressors.linear.std(axis=0)]
            used = [None if ridge is None else sent[id(ridge)] for ridge in rehearsal.used]
            logarithm = planner.averages.logarithm
            question = Question(rehearsal.ask, planner.decisions, logarithm, used, deviations, observations)
        to_fit = [] if totals and self.fitted.family.least_squares else [*sent.values()]
        numbers = pd.Series(group).groupby(self.pilot.levels[:, -1]).first()
        sums = self.partitions.sum(EffectPass(self.reader, self.fitted, numbers, to_fit, question), add)

        if to_fit:
            found = zip(rehearsal.ridges, to_fit, sums["totals"], strict=True)
            totals = {subject: (own.remainder, summed) for subject, own, summed in found}
        if question is None:
            return Findings(totals)
        averages = sums["averages"] / (sums["shares"][:, None] if rehearsal.is_curve else sums["shares"])
        return Findings(totals, averages - corrected_and_own(rehearsal.estimates))

    def _rehearsed(self, plan: Plan, answer: Callable[[EffectPlanner], object], findings: Findings) -> Findings:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the answer itself repeats any that hold
            answer(planner := self._planner(plan, findings))
        return self._after_pass(planner)

    def answered(self, plan: Plan, answer: Callable[[EffectPlanner], Answer]) -> Answer:
        """What `answer` makes of a planner, which it asks for one table or one curve."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if quartered := self._planner(plan, Findings()).quartered:  # the pilot's quartiles are not the table's
                raise OptionError(
                    f"{option('by')} has {column(quartered[0])}, a number with over {MOST_LEVELS} values, which is not "
                    "cut into quartiles on Dask. Cut it in the frame first, or make it text to keep every value."
                )
        if self._is_whole:
            return answer(plan(None))
        findings = self._rehearsed(plan, answer, Findings())  # the second pass
        if findings.lacking_averages is None:  # the model's own effects need no third
            findings = self._rehearsed(plan, answer, findings)
        return answer(self._planner(plan, findings))
