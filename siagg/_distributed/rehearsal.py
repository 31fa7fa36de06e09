"""A rehearsal works out effects on the pilot, and notes which sums over all the rows would make them exact.

A pass then finds those sums. In the end, an effect is the pilot's plus (the whole table's average - the pilot's), where
both of those averages are taken with the remainder of the last rehearsal.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import FloatArray
from .._inference.averages import Estimates
from .._inference.effects import Contrast, EffectPlanner, Point
from .._inference.groups import BULK
from .._remainder.corrected import Corrected
from .._remainder.ridge import Ridge, warn_unsettled
from .._remainder.rows import WorkingRows
from .._remainder.totals import Remainder, Totals
from .._remainder.whole import WholeTable


@dataclass(frozen=True)
class Findings:
    """Those of the passes so far."""

    totals: dict[Hashable, tuple[Remainder, Totals]] = field(default_factory=dict)  # by `WholeTable.subject`
    lacking_averages: FloatArray | None = None  # all the rows' less the pilot's, as `corrected_and_own` lays them out


@dataclass
class Rehearsal:
    """It starts from the findings, and notes the rest."""

    findings: Findings
    ridges: dict[Hashable, Ridge] = field(default_factory=dict)  # by subject, the shared one first
    ask: Callable[[EffectPlanner], list[Estimates]] | None = None
    is_curve: bool = False  # whose estimates go group by group, and not contrast by contrast
    estimates: list[Estimates] = field(default_factory=list)
    used: list[Ridge | None] = field(default_factory=list)  # by each contrast in turn, or by a whole curve

    def completed(self, found: Estimates) -> Estimates:
        """The pilot's next estimates, with anything that they are known to lack."""
        self.estimates.append(found)
        if self.findings.lacking_averages is None:
            return found
        values, model = self.findings.lacking_averages[:, len(self.estimates) - 1]
        uncorrected = None if found.uncorrected is None else found.uncorrected + model
        return replace(found, values=found.values + values, uncorrected=uncorrected)


@dataclass(frozen=True)
class PartitionedTable(WholeTable):
    """A whole table of which only the pilot is in memory. Each pass allows its remainders one step of Newton's."""

    rehearsal: Rehearsal = field(kw_only=True)

    @property
    def copies(self) -> FloatArray:
        return 1 / self.chances

    def pilot(self) -> WorkingRows:
        """Before any pass it stands for no more than itself, lest its own noise be fitted as the table's signal."""
        return self.rows.repeated(self.copies if self.rehearsal.findings.totals else self.copies / self.copies.max())

    def averaged_rows(self, ridge: Ridge, size: int) -> None:
        return None

    def solved(self, ridge: Ridge) -> Ridge:
        if self.subject not in self.rehearsal.findings.totals:
            found = ridge.solved_on_rows()
        else:
            start, totals = self.rehearsal.findings.totals[self.subject]
            found = ridge.stepped_from(start, totals, earlier_steps=2)  # as if the pilot's own had been two
            if not found.is_last(found.coefficients - start.coefficients):
                warn_unsettled("two passes over the partitions")
        self.rehearsal.ridges[self.subject] = found
        return found


def _contrasts(names: Sequence[str], points: list[Point], planner: EffectPlanner) -> list[Estimates]:
    return [contrast.found for *_, contrast in planner.contrasts(names, points)]


def _means(points: list[Point], planner: EffectPlanner) -> list[Estimates]:
    return planner.means_at(points, 1)


@dataclass(frozen=True)
class RehearsingPlanner(EffectPlanner):
    """Adds what the pilot's estimates lack, and notes how they came about."""

    rehearsal: Rehearsal = field(kw_only=True)

    @classmethod
    def like(cls, planner: EffectPlanner, rehearsal: Rehearsal) -> "RehearsingPlanner":
        parts: dict[str, Any] = {own.name: getattr(planner, own.name) for own in fields(planner)}
        return cls(**parts, rehearsal=rehearsal)

    def _note_remainder(self) -> None:
        self.rehearsal.used.append(self.averages.last_ridge if isinstance(self.averages, Corrected) else None)

    def bulk(self, name: str) -> FloatArray:
        return np.array(self.quantiles(name, BULK), dtype=float)  # by weight, since a pilot has too many far rows

    def contrasts(self, names: Sequence[str], points: list[Point]) -> Iterator[tuple[str, int, Contrast]]:
        self.rehearsal.ask = partial(_contrasts, names, points)
        for name, k, contrast in super().contrasts(names, points):
            self._note_remainder()
            yield name, k, replace(contrast, found=self.rehearsal.completed(contrast.found))

    def means_at(self, points: list[Point], n_jobs: int | None) -> list[Estimates]:
        self.rehearsal.ask, self.rehearsal.is_curve = partial(_means, points), True
        found = super().means_at(points, n_jobs)
        self._note_remainder()
        return [self.rehearsal.completed(own) for own in found]
