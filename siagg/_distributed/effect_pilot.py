"""The first pass for effects. It draws their pilot, and sums the tests that choose the remainder's features.

The chances are those of `_remainder.pilot`. The columns' ends need no place in it, since the features' scales are from
the fit's subsample, which has them. As for that subsample, the random numbers are drawn by partition.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray, IntArray
from .._remainder.columns import ColumnResponse
from .._remainder.correction import Correction
from .._remainder.pairs import PairTests, selection_by
from .._remainder.pilot import Rarity, level_chances
from .._remainder.selection import Selection
from .._remainder.subgroups import MOST_GROUPS
from . import subsample
from .effect_rows import EffectReader, UsedRows, refuse_groups
from .partitions import Blocks, Partitions, rows_in, slices_of, taken


@dataclass(frozen=True)
class Pilot:
    """A row stays while its uniform number is below its chance, which falls as more rows of its levels are seen."""

    blocks: Blocks
    uniform: FloatArray
    own_chance: FloatArray  # whatever its levels
    levels: IntArray  # a column for each factor, and a last for the keys of the groups
    # These two are of all the rows so far.
    sizes: list[pd.Series]  # of the levels in each of those columns
    pair_sums: FloatArray

    @property
    def chances(self) -> FloatArray:
        sizes = (seen.reindex(own).to_numpy() for seen, own in zip(self.sizes, self.levels.T, strict=True))
        return np.asarray(np.minimum(self.own_chance + level_chances(sizes, sum(map(len, self.sizes))), 1))

    @property
    def out_of(self) -> int:
        return int(self.sizes[-1].sum())

    def thinned(self, by: list[str]) -> "Pilot":
        if len(self.sizes[-1]) > MOST_GROUPS:
            raise refuse_groups(by)
        kept = np.flatnonzero(self.uniform < self.chances)
        blocks, uniform, levels = taken(self.blocks, kept), self.uniform[kept], self.levels[kept]
        return Pilot(blocks, uniform, self.own_chance[kept], levels, self.sizes, self.pair_sums)


def _joined(by: list[str], first: Pilot, second: Pilot) -> Pilot:
    return Pilot(
        subsample.stacked(first.blocks, second.blocks),
        np.r_[first.uniform, second.uniform],
        np.r_[first.own_chance, second.own_chance],
        np.r_[first.levels, second.levels],
        [own.add(others, fill_value=0) for own, others in zip(first.sizes, second.sizes, strict=True)],
        first.pair_sums + second.pair_sums,
    ).thinned(by)


@dataclass(frozen=True)
class _FirstPass:
    reader: EffectReader
    rarity: Rarity
    response: ColumnResponse
    tests: PairTests
    at_random: int  # the pilot takes so many rows
    out_of: int

    def _of_slice(self, rows: UsedRows, rng: np.random.Generator) -> Pilot:
        # An outlying row is not fitted, but it is averaged over.
        fitted, every = self.reader.working(rows.sample), self.reader.working(rows.sample, with_outlying=True)
        chance = self.rarity.wanted(every, self.at_random) / self.out_of
        levels = np.column_stack([*self.rarity.levels(rows.sample.regressors), self.reader.group_keys(rows)])
        sizes = [pd.Series(own).value_counts() for own in levels.T]
        pair_sums = self.tests.sums(self.response.regression(fitted, 1)) if len(fitted.eta) else np.zeros(1)
        return Pilot(rows.blocks, rng.random(len(chance)), chance, levels, sizes, pair_sums).thinned(self.reader.by)

    def __call__(self, number: int, blocks: Blocks) -> Pilot | None:
        rng, slices = np.random.default_rng([number, 1]), map(self.reader.read, slices_of(blocks))
        found = [self._of_slice(rows, rng) for rows in slices if rows_in(rows.blocks)]
        return reduce(partial(_joined, self.reader.by), found) if found else None


def first_pass(
    partitions: Partitions, reader: EffectReader, rarity: Rarity, on_subsample: Correction, out_of: int
) -> tuple[Pilot, Selection]:
    """The pilot has about as many rows as the subsample, and the rare ones."""
    tests = PairTests.first(on_subsample.regression)
    task = _FirstPass(reader, rarity, on_subsample.column_response, tests, subsample.SUBSAMPLE_ROWS, out_of)
    pilot: Pilot = partitions.reduce(task, partial(_joined, reader.by))
    return pilot, selection_by(on_subsample.regression, tests, pilot.pair_sums)
