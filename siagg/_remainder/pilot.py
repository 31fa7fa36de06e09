"""A large table's remainder is worked out on a weighted sample of its rows, the pilot.

The pilot gives what need not be exact: the features' scales and cross products, and the variance of the noise. All the
rows give the score, so the estimate is that of the whole table (as in Johnson and Zhang, 2013).
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._data.change import columns_of
from .._data.sample import Regressors
from .._kernels import passes
from .design import Design, summed
from .features import features_at
from .points import Table
from .ridge import Ridge, warn_unsettled
from .rows import WorkingRows

# A table has a pilot from so many rows. That takes so many at random, and about so many more of each rare kind.
PILOTED_ROWS, PILOT_ROWS, RARE_ROWS = 50_000, 8000, 1000
# All of its levels and groups together get no more than so many.
LEVEL_ROWS = 64_000
# It may leave an effect off by about this share of its standard error.
PILOT_ERROR, MOST_PASSES = 0.2, 12


def drawn(rows: Regressors, chances: FloatArray, response: FloatArray | None = None) -> IntArray:
    """A systematic sample with these chances, in an order of the rows' own that the table's has no part in."""
    keys = np.zeros(rows.size, dtype=np.uint64)
    for part in (rows.X, rows.linear, *([] if response is None else [response[:, None]])):
        passes.hash_rows(part, keys)
    order = np.argsort(keys)
    return np.sort(order[np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0])


@dataclass(frozen=True)
class Rarity:
    """What gives a row a higher chance of being in the pilot: lying far out in any way, or having a rare level."""

    numbers: BoolArray  # which columns are in no factor
    factors: list[list[int]]  # the columns of each term that has only dummies

    @classmethod
    def of(cls, rows: Regressors, terms: Iterable[list[int]]) -> "Rarity":
        dummies = rows.dummies()
        factors = [own for own in terms if dummies[own].all()]
        return cls(~np.isin(np.arange(len(dummies)), [j for own in factors for j in own]), factors)

    def extra_rows(self, rows: WorkingRows) -> FloatArray:
        """For each row, how many more the pilot would take if all were as far out."""
        data = rows.data
        farthest = np.maximum(*(np.abs(own - own.mean()) / (own.std() or 1.0) for own in (rows.eta, rows.start.score)))
        for some in data.blocks:
            standard = np.empty(data.X[some].shape)
            passes.standardise(data.X[some], data.units.centre, data.units.scale, standard)
            for column in itertools.compress((*standard.T, *data.linear[some].T), self.numbers):
                np.maximum(farthest[some], np.abs(column), out=farthest[some])
        return np.asarray(RARE_ROWS * farthest**2)

    def levels(self, rows: Regressors) -> list[IntArray]:
        """Each row's level of each factor, where 0 is the baseline."""
        return [(columns_of(rows, np.array(own)) @ np.arange(1, len(own) + 1)).astype(np.int64) for own in self.factors]


def level_chances(sizes: Iterable[IntArray], levels: int) -> FloatArray | float:
    """What each row gains by its rarest level, from the `sizes` of its own in each factor. There are so many in all."""
    found: FloatArray | float = 0.0
    for own in sizes:
        found = np.maximum(found, min(RARE_ROWS, LEVEL_ROWS / levels) / own)
    return found


def rows_to_average(ridge: Ridge, size: float) -> float:
    """How many of a table's rows to average its remainder over. The smaller that is, the fewer are needed."""
    # A slope varies about twice as much as the remainder, and its mean errs by that over the root of the rows.
    return max(size * (2 * ridge.move_from(ridge.rows.eta) / PILOT_ERROR) ** 2, PILOT_ROWS)


@dataclass(frozen=True)
class WholeTable:
    """All the screened rows, of which some are the pilot."""

    rows: WorkingRows
    chosen: IntArray
    chances: FloatArray  # of those
    group: IntArray | None = None  # each row's, for the features that are within groups

    @classmethod
    def of(cls, rows: WorkingRows, terms: list[list[int]], groups: IntArray | None) -> "WholeTable":
        regressors = rows.screened.sample.regressors
        rarity = Rarity.of(regressors, terms)
        codes = rarity.levels(regressors) + ([] if groups is None else [groups])
        by_level = level_chances((np.bincount(own)[own] for own in codes), sum(own.max() + 1 for own in codes))
        chances = np.minimum((PILOT_ROWS + rarity.extra_rows(rows)) / regressors.size + by_level, 1)
        chosen = drawn(regressors, chances, rows.data.y)
        return cls(rows, chosen, chances[chosen])

    def pilot(self) -> WorkingRows:
        """The chosen rows, each repeated for those that it stands for."""
        return self.rows.take(self.chosen).repeated(1 / self.chances)

    def averaged_rows(self, ridge: Ridge, size: int) -> int | None:
        """How many of so many rows to draw for an average, or None for all. A power of 2 lets effects share a draw."""
        needed = rows_to_average(ridge, size)
        return None if 2 * needed > size else 1 << int(needed).bit_length()

    def solved(self, ridge: Ridge) -> Ridge:
        """A pilot misjudges a move by about that over the root of its rows, so a long one takes another pass."""
        first = ridge.penalties  # learnt afresh in each pass, so that they end as they would with no pilot
        for _ in range(MOST_PASSES):
            lacking = self.score(ridge.design, ridge.coefficients) - ridge.design.sums(ridge.at.score)
            ridge, before = replace(ridge, lacking_score=lacking, penalties=first).solved_on_rows(), ridge.at.eta
            if ridge.move_from(before) < PILOT_ERROR * self.chances.min() ** 0.5:
                return ridge
        warn_unsettled(f"{MOST_PASSES} passes over the rows")
        return ridge

    def score(self, design: Design, coefficients: FloatArray) -> FloatArray:
        """That of a design's features over all the rows, once the remainder has these coefficients."""
        rows = self.rows
        table = Table(design.table.scales, rows.screened.sample.regressors, self.group)

        def of_block(some: slice) -> tuple[FloatArray]:
            return (rows.score_of(some, features_at(design.blocks, table.points(some)), coefficients),)

        def with_no_remainder(some: slice) -> tuple[FloatArray]:
            """The same, with no need to hold all the features at once."""
            points = table.points(some)
            return (np.concatenate([block.at(points) @ rows.start.score[some] for block in design.blocks]),)

        if coefficients.any():
            return np.asarray(summed(of_block, len(rows.eta), design.n_jobs)[0])
        return np.asarray(summed(with_no_remainder, len(rows.eta), design.n_jobs, longer=3)[0])
