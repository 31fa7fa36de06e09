"""The pilot from which effects on Dask are planned and corrected: a weighted sample of the rows, drawn in one pass."""

from dataclasses import dataclass
from functools import partial, reduce
from numbers import Real

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit, ScreenedRows
from .._core.arrays import FloatArray, IntArray
from .._core.errors import OptionError, option
from .._data.formula_variables import Source, variables_of
from .._data.sample import Sample
from .._data.variables import Variables
from .._remainder.pilot import Rarity, level_chances
from .._remainder.rows import WorkingRows
from . import subsample
from .partitions import Blocks, Partitions, rows_in, slices_of, taken
from .passes import WorkingForm

# Each group has up to a thousand rows in the pilot, and coefficients of its own.
MOST_GROUPS = 200


def refuse_many_groups() -> OptionError:
    return OptionError(
        f"On Dask, {option('by')} takes up to {MOST_GROUPS} groups. Cut a continuous column in the frame first."
    )


def _text(label: object) -> str:
    """The same for a label in every partition, though gaps make one hold whole numbers as floats."""
    return repr(float(label)) if isinstance(label, Real | np.bool_) else str(label)


@dataclass(frozen=True)
class Rows:
    """Those of some blocks that are complete and have a weight."""

    blocks: Blocks
    sample: Sample

    @property
    def source(self) -> Source | None:
        frame = self.blocks.get("data")
        return None if frame is None else Source(frame, np.ones(len(frame), dtype=bool))


@dataclass(frozen=True)
class EffectReader:
    """Reads any of the rows as an effect needs them."""

    form: WorkingForm
    fit: AdaptiveFit
    by: list[str]

    def read(self, blocks: Blocks) -> Rows:
        sample, complete = self.form.reader.read(blocks)
        if complete.all() and (sample.counts > 0).all():
            return Rows(blocks, sample)
        return Rows(taken(blocks, np.flatnonzero(complete)[sample.counts > 0]), sample.take(sample.counts > 0))

    def variables(self, rows: Rows) -> Variables:
        return variables_of(self.form.reader.layout, rows.sample, rows.source)

    def group_keys(self, rows: Rows) -> IntArray:
        """For each row, a number that stands for its labels in `by`."""
        keys, variables = np.zeros(len(rows.sample.y), dtype=np.uint64), self.variables(rows)
        for name in self.by:
            codes, labels = pd.factorize(variables.values(name))
            if len(labels) > MOST_GROUPS:
                raise refuse_many_groups()
            hashes = pd.util.hash_array(np.array([*map(_text, labels), "a gap"], dtype=object))
            keys = pd.util.hash_array(keys + hashes[codes])
        return keys.view(np.int64)

    def working(self, sample: Sample, with_outlying: bool = False) -> WorkingRows:
        """The rows in the subsample's working units, so that their sums add up over the partitions."""
        used, position = with_outlying | ~self.form.outlying(sample), None
        if not used.all():
            sample, position = sample.take(used), np.where(used, used.cumsum() - 1, -1)
        screened = ScreenedRows(sample, position, copies=False, outlying_rows=0, outlying_columns=())
        return WorkingRows.in_form(screened, self.form.of_rows(sample), self.fit)


@dataclass(frozen=True)
class Pilot:
    """A row stays while its uniform number is below its chance, which falls as more rows of its levels are seen."""

    blocks: Blocks
    uniform: FloatArray
    own_chance: FloatArray  # whatever its levels
    levels: IntArray  # a column for each factor, and a last for the groups
    sizes: list[pd.Series]  # of the levels in each of those, among all the rows so far

    @property
    def chances(self) -> FloatArray:
        sizes = (seen.reindex(own).to_numpy() for seen, own in zip(self.sizes, self.levels.T, strict=True))
        return np.asarray(np.minimum(self.own_chance + level_chances(sizes, sum(map(len, self.sizes))), 1))

    def thinned(self) -> "Pilot":
        if len(self.sizes[-1]) > MOST_GROUPS:
            raise refuse_many_groups()
        kept = np.flatnonzero(self.uniform < self.chances)
        return Pilot(taken(self.blocks, kept), self.uniform[kept], self.own_chance[kept], self.levels[kept], self.sizes)

    def joined(self, other: "Pilot") -> "Pilot":
        return Pilot(
            subsample.stacked(self.blocks, other.blocks),
            np.r_[self.uniform, other.uniform],
            np.r_[self.own_chance, other.own_chance],
            np.r_[self.levels, other.levels],
            [own.add(others, fill_value=0) for own, others in zip(self.sizes, other.sizes, strict=True)],
        ).thinned()


def _of_partition(
    reader: EffectReader, rarity: Rarity, least: int, size: int, number: int, blocks: Blocks
) -> Pilot | None:
    rng, found = np.random.default_rng([number, 1]), []
    for rows in (rows for rows in map(reader.read, slices_of(blocks)) if rows_in(rows.blocks)):
        chance = (least + rarity.extra_rows(reader.working(rows.sample, with_outlying=True))) / size
        levels = np.column_stack([*rarity.levels(rows.sample.regressors), reader.group_keys(rows)])
        sizes = [pd.Series(own).value_counts() for own in levels.T]
        found.append(Pilot(rows.blocks, rng.random(len(chance)), chance, levels, sizes).thinned())
    return reduce(Pilot.joined, found) if found else None


def drawn_pilot(partitions: Partitions, reader: EffectReader, known: Sample, size: int) -> Pilot:
    """About as many rows as the subsample has, and more of those that are rare. `known` is that subsample."""
    rarity = Rarity.of(known.regressors, reader.form.reader.layout.terms.values())
    task = partial(_of_partition, reader, rarity, subsample.SUBSAMPLE_ROWS, size)
    found: Pilot = partitions.reduce(task, Pilot.joined)
    return found
