"""Which of a large table's rows are in its pilot: a weighted sample, with more of those that count for much.

Of n rows, one is taken with the chance

    heaviness × (PILOT_ROWS + RARE_ROWS × distance²) / n + RARE_ROWS / (the size of its rarest level).

A row's part in a cross product grows with its weight and its squared distance, so its chance does too.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._adaptive import row_hashes
from .._core.arrays import BoolArray, FloatArray, IntArray
from .._data.change import columns_of
from .._data.sample import Regressors
from .._kernels import passes
from .rows import WorkingRows

# A table of more rows than this has a pilot.
PILOTED_ROWS = 50_000
# The rows that it takes at random, and about how many more of each rare kind.
PILOT_ROWS, RARE_ROWS = 8000, 1000
# All of its levels and groups together get no more than so many.
LEVEL_ROWS = 64_000


@dataclass(frozen=True)
class Rarity:
    """What gives a row a higher chance: a large weight, lying far out in any way, or a rare level."""

    numbers: BoolArray  # which columns are in no factor
    factors: list[list[int]]  # the columns of each term that has only dummies
    mean_observations: float  # of a row
    mean_information: float

    @classmethod
    def of(cls, rows: WorkingRows, terms: Iterable[list[int]]) -> "Rarity":
        sample = rows.screened.sample
        dummies = sample.regressors.dummies()
        factors = [own for own in terms if dummies[own].all()]
        numbers = ~np.isin(np.arange(len(dummies)), [j for own in factors for j in own])
        return cls(numbers, factors, float(sample.observations.mean()), rows.information / len(rows.eta))

    def _farthest(self, rows: WorkingRows) -> FloatArray:
        """How many deviations each row lies out: in any number, in its predictor or in its score."""
        data = rows.data
        found = np.maximum(*(np.abs(own - own.mean()) / (own.std() or 1.0) for own in (rows.eta, rows.start.score)))
        for some in data.blocks:
            standard = np.empty(data.X[some].shape)
            passes.standardise(data.X[some], data.units.centre, data.units.scale, standard)
            for column in itertools.compress((*standard.T, *data.linear[some].T), self.numbers):
                np.maximum(found[some], np.abs(column), out=found[some])
        return np.asarray(found)

    def wanted(self, rows: WorkingRows, at_random: int) -> FloatArray:
        """The first term of each row's chance, times the table's size."""
        observations, information = rows.screened.sample.observations, rows.start.weight
        heaviness = np.maximum(observations / self.mean_observations, information / self.mean_information).clip(1)
        return np.asarray(heaviness * (at_random + RARE_ROWS * self._farthest(rows) ** 2))

    def levels(self, rows: Regressors) -> list[IntArray]:
        """Each row's level of each factor, where 0 is the baseline."""
        return [(columns_of(rows, np.array(own)) @ np.arange(1, len(own) + 1)).astype(np.int64) for own in self.factors]


def level_chances(sizes: Iterable[IntArray], levels: int) -> FloatArray | float:
    """What each row gains by its rarest level, from the `sizes` of its own in each factor. There are so many in all."""
    found: FloatArray | float = 0.0
    for own in sizes:
        found = np.maximum(found, min(RARE_ROWS, LEVEL_ROWS / levels) / own)
    return found


def _at_the_ends(rows: Regressors, uniform: FloatArray) -> list[int]:
    """A row at each end of each column, since the features depend on its range."""
    found = []
    for column in map(np.ascontiguousarray, (*rows.X.T, *rows.linear.T)):
        for end in (column.min(), column.max()):
            tied = np.flatnonzero(column == end)
            found.append(int(tied[uniform[tied].argmin()]))
    return found


def chosen_rows(rows: WorkingRows, terms: list[list[int]], groups: IntArray | None) -> tuple[IntArray, FloatArray]:
    """The pilot of a table in memory, and its rows' chances.

    Each row's random number is a hash of its values, so sorting the rows or losing a few hardly changes the pilot.
    """
    sample, rarity = rows.screened.sample, Rarity.of(rows, terms)
    codes = rarity.levels(sample.regressors) + ([] if groups is None else [groups])
    by_level = level_chances((np.bincount(own)[own] for own in codes), sum(own.max() + 1 for own in codes))
    chances = np.minimum(rarity.wanted(rows, PILOT_ROWS) / len(sample.y) + by_level, 1)
    uniform = row_hashes(sample)[1] / 2.0**64
    chances[_at_the_ends(sample.regressors, uniform)] = 1
    chosen = np.flatnonzero(uniform <= chances)
    return chosen, chances[chosen]
