"""A large table's remainder: its pilot gives what need not be exact, and passes over all the rows give the rest.

The pilot gives the features' scales and the errors. All the rows give the score. They give the cross products too,
unless the remainder is so small that the pilot's will do.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .pilot import PILOT_ROWS
from .ridge import MOST_HALVINGS, MOST_STEPS, Ridge, warn_unsettled
from .rows import WorkingRows
from .totals import Remainder, Totals, totals_over

# A pilot, or a draw of the averaged rows, may leave an effect off by about this share of its standard error.
PILOT_ERROR = 0.2


def rows_to_average(ridge: Ridge, size: float) -> int:
    """How many of a table's rows to average its remainder over. A power of 2 lets effects share a draw."""
    # The effect's error is about noise / √size. A draw of m rows adds (the spread of the rows' slopes) / √m, and
    # those vary about twice as much as the remainder does.
    needed = size * (2 * ridge.length_of(ridge.coefficients) / ridge.rows.noise / PILOT_ERROR) ** 2
    return 1 << int(max(min(needed, size), PILOT_ROWS)).bit_length()


@dataclass(frozen=True)
class WholeTable:
    """The screened rows that are in memory, of which some are the pilot."""

    rows: WorkingRows
    chosen: IntArray
    chances: FloatArray  # of those
    group: IntArray | None = None  # each row's, for the features that are within groups
    subject: Hashable = None  # of the effect whose remainder is being fitted; None for the shared one

    def pilot(self) -> WorkingRows:
        """The chosen rows, each repeated for those that it stands for."""
        return self.rows.take(self.chosen).repeated(1 / self.chances)

    @property
    def copies(self) -> FloatArray:
        """How many of the table's rows each of those in memory stands for. Only on Dask is that more than one."""
        return np.ones(len(self.rows.eta))

    def averaged_rows(self, ridge: Ridge, size: int) -> int | None:
        """How many of so many rows to draw for an average, or None for all."""
        needed = rows_to_average(ridge, size)
        return needed if needed < size else None

    def _totals(self, ridge: Ridge, remainder: Remainder) -> Totals:
        return totals_over(self.rows, [remainder], [self.group], ridge.design.n_jobs)[0]

    def _toward(self, stepped: Ridge, start: Remainder, totals: Totals) -> tuple[Remainder, Totals]:
        """The end of a step, which is halved until the penalised loss falls; and all the sums there."""
        loss = totals.loss + stepped.penalty @ start.coefficients**2
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            reached = start.coefficients + length * (stepped.coefficients - start.coefficients)
            end = replace(start, coefficients=reached, weighed_at=reached)
            totals = self._totals(stepped, end)
            # Least squares gets there in one more step from anywhere.
            if self.rows.data.family.least_squares or totals.loss + stepped.penalty @ reached**2 <= loss:
                break
        return end, totals

    def solved(self, ridge: Ridge) -> Ridge:
        """By Newton's method, with a pass over the rows for each step."""
        start = Remainder.of(ridge.design, ridge.coefficients, ridge.weighed_at)
        totals = self._totals(ridge, start)
        # The first step uses the pilot's cross products, which misjudge it by about its length over the root of the
        # pilot's rows. If that is much beside an effect's error, all the rows give them from then on.
        longest_for_pilot = PILOT_ERROR * self.chances.min() ** 0.5 * ridge.rows.noise
        for steps in range(MOST_STEPS):
            found = ridge.stepped_from(start, totals, steps)
            step = found.coefficients - start.coefficients
            had_all_products = start.weighed_at is not None
            if found.is_last(step) and (had_all_products or found.length_of(step) < longest_for_pilot):
                return found
            start, totals = self._toward(found, start, totals)
        warn_unsettled(f"{MOST_STEPS} steps")
        return found
