"""Effects on Dask. They are worked out on a pilot, and a pass over the partitions tells what each of its sums lacks.

The first such pass gives the scores of the pilot's own remainders. The second gives those of the remainders that the
first led to, and the averages themselves.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._adaptive import screen, standardise
from .._core.arrays import FloatArray, IntArray, consecutive
from .._data.sample import product
from .._fitted.model import FittedModel
from .._inference.averages import Estimates
from .._inference.effects import Contrast, EffectPlanner, Point
from .._inference.groups import BULK
from .._remainder.corrected import Corrected
from .._remainder.correction import Correction
from .._remainder.pilot import WholeTable, rows_to_average
from .._remainder.ridge import Ridge
from .effect_sums import EffectPass, Question, Remainder, as_array
from .partitions import Partitions
from .passes import WorkingForm, add
from .pilot import EffectReader, Pilot, Rows, drawn_pilot, refuse_many_groups
from .reading import Reader
from .subsample import Subsample

Answer = TypeVar("Answer")
Ask = Callable[[EffectPlanner], list[Estimates]]


@dataclass
class _Turn:
    """One working of the effects. Each asks for the same sums in the same order, so their places tell them apart."""

    lacking_scores: list[FloatArray] | None = None
    lacking_averages: FloatArray | None = None  # as in `as_array`
    ridges: list[Ridge] = field(default_factory=list)
    found: list[Estimates] = field(default_factory=list)
    used: list[Ridge | None] = field(default_factory=list)  # by each contrast, or by a whole curve
    ask: Ask | None = None
    is_curve: bool = False  # whose estimates go group by group

    def completed(self, found: Estimates) -> Estimates:
        self.found.append(found)
        if self.lacking_averages is None:
            return found
        values, model = self.lacking_averages[:, len(self.found) - 1]
        uncorrected = None if found.uncorrected is None else found.uncorrected + model
        return replace(found, values=found.values + values, uncorrected=uncorrected)


@dataclass(frozen=True)
class _Elsewhere(WholeTable):
    """A whole table of which only the pilot is in memory."""

    turn: _Turn = field(default_factory=_Turn)

    def averaged_rows(self, ridge: Ridge, size: int) -> None:
        return None

    def solved(self, ridge: Ridge) -> Ridge:
        lacking = 0.0 if self.turn.lacking_scores is None else self.turn.lacking_scores[len(self.turn.ridges)]
        ridge = replace(ridge, lacking_score=lacking).solved_on_rows()
        self.turn.ridges.append(ridge)
        return ridge


def _contrasts(names: Sequence[str], points: list[Point], planner: EffectPlanner) -> list[Estimates]:
    return [contrast.found for *_, contrast in planner.contrasts(names, points)]


def _means(points: list[Point], planner: EffectPlanner) -> list[Estimates]:
    return planner.means_at(points, 1)


@dataclass(frozen=True)
class _CompletingPlanner(EffectPlanner):
    """Adds what the pilot's estimates lack, and notes how they came about."""

    turn: _Turn = field(default_factory=_Turn)

    def _note_remainder(self) -> None:
        self.turn.used.append(self.averages.last_ridge if isinstance(self.averages, Corrected) else None)

    def bulk(self, name: str) -> FloatArray:
        return np.array(self.quantiles(name, BULK), dtype=float)  # by weight, since a pilot has too many far rows

    def contrasts(self, names: Sequence[str], points: list[Point]) -> Iterator[tuple[str, int, Contrast]]:
        self.turn.ask = partial(_contrasts, names, points)
        for name, k, contrast in super().contrasts(names, points):
            self._note_remainder()
            yield name, k, replace(contrast, found=self.turn.completed(contrast.found))

    def means_at(self, points: list[Point], n_jobs: int | None) -> list[Estimates]:
        self.turn.ask, self.turn.is_curve = partial(_means, points), True
        found = super().means_at(points, n_jobs)
        self._note_remainder()
        return [self.turn.completed(own) for own in found]


@dataclass(frozen=True)
class LazyEffects:
    fitted: FittedModel  # without rows
    partitions: Partitions
    reader: EffectReader
    pilot: Pilot

    @classmethod
    def of(
        cls, fitted: FittedModel, partitions: Partitions, reader: Reader, known: Subsample, by: list[str]
    ) -> "LazyEffects":
        """After the pass that draws the pilot. `known` is the subsample that the model was read from."""
        reader = replace(reader, layout=fitted.layout, family=fitted.family)
        raw = reader.read(known.blocks)[0]
        with fitted.workers() as workers:
            form = WorkingForm.of(standardise(screen(raw.normalised(), workers), workers), raw, reader, known.out_of)
        reading = EffectReader(form, fitted.adaptive("effects on Dask"), by)
        return cls(fitted, partitions, reading, drawn_pilot(partitions, reading, raw, known.out_of))

    @cached_property
    def _rows(self) -> Rows:
        return self.reader.read(self.pilot.blocks)

    @cached_property
    def _is_whole(self) -> bool:
        return bool(len(self.pilot.uniform) == self.pilot.sizes[-1].sum())

    @cached_property
    def on_pilot(self) -> FittedModel:
        """The model with the pilot for its rows, each repeated for those that it stands for."""
        sample = self._rows.sample
        sample = (
            sample if self._is_whole else replace(sample, frequency=product(1 / self.pilot.chances, sample.frequency))
        )
        return replace(self.fitted, sample=sample.normalised(), source=self._rows.source)

    def _correction(self, turn: _Turn) -> Correction:
        rows = self.reader.working(self._rows.sample)
        rows = rows.repeated(1 / rows.screened.carried(self.pilot.chances))
        whole = _Elsewhere(rows, np.arange(len(rows.eta)), np.ones(len(rows.eta)), turn=turn)
        return replace(self.on_pilot.correction_on(rows.screened.sample, rows), whole=whole)

    def _remainder(self, ridge: Ridge, group: IntArray) -> Remainder:
        design, codes = ridge.design, None
        if design.table.group is not None:
            codes = np.zeros(group.max() + 1, dtype=np.int64)
            codes[ridge.rows.screened.carried(group)] = design.table.group
        shared, own = (design.own, ()) if design.earlier is None else (design.earlier.blocks, design.own)
        needed = rows_to_average(ridge, self.pilot.sizes[-1].sum())
        return Remainder(design.table.scales, shared, own, ridge.coefficients, codes, needed)

    def _after_pass(self, turn: _Turn, planner: EffectPlanner) -> _Turn:
        """The next turn, which knows what the sums of this one lacked."""
        sample, shares = self.on_pilot.data("An effect"), planner.shares
        group = np.zeros(len(sample.y), dtype=np.int64) if shares.group is None else shares.group
        remainders = {id(ridge): self._remainder(ridge, group) for ridge in turn.ridges}
        question = None
        if turn.ask is not None and (turn.lacking_scores is not None or not turn.ridges):
            totals = np.bincount(group, self._rows.sample.observations / self.pilot.chances)
            deviations = np.r_[sample.X.std(axis=0), sample.regressors.linear.std(axis=0)]
            used = [None if ridge is None else remainders[id(ridge)] for ridge in turn.used]
            question = Question(turn.ask, planner.decisions, planner.averages.logarithm, used, deviations, totals)
        groups = pd.Series(group).groupby(self.pilot.levels[:, -1]).first()
        sums = self.partitions.sum(EffectPass(self.reader, self.fitted, groups, [*remainders.values()], question), add)

        places = consecutive(ridge.design.size for ridge in turn.ridges)
        scores = [
            sums["scores"][own] - ridge.design.sums(ridge.at.score)
            for ridge, own in zip(turn.ridges, places, strict=True)
        ]
        if question is None:
            return _Turn(scores)
        averages = sums["averages"] / (sums["shares"][:, None] if turn.is_curve else sums["shares"])
        return _Turn(scores, averages - as_array(turn.found))

    def answered(
        self, plan: Callable[[Correction | None], EffectPlanner], answer: Callable[[EffectPlanner], Answer]
    ) -> Answer:
        """`plan` makes a planner on the pilot, whose effects take any given correction. `answer` asks it once."""

        def planned(turn: _Turn) -> EffectPlanner:
            planner = plan(None if self._is_whole else self._correction(turn))
            if planner.quartered:
                raise refuse_many_groups()
            parts: dict[str, Any] = {own.name: getattr(planner, own.name) for own in fields(planner)}
            return planner if self._is_whole else _CompletingPlanner(**parts, turn=turn)

        turn = _Turn()
        while turn.lacking_averages is None and not self._is_whole:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the last turn repeats any that hold
                answer(planner := planned(turn))
            turn = self._after_pass(turn, planner)
        return answer(planned(turn))
