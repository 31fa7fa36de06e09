"""Reads any of a table's partitions as an effect needs them: their variables, their groups and their residuals."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit, ScreenedRows
from .._core.arrays import IntArray
from .._core.errors import OptionError, column, option
from .._data.formula_variables import Source, variables_of
from .._data.sample import Sample
from .._data.variables import Variables
from .._remainder.rows import WorkingRows
from .._remainder.subgroups import MOST_GROUPS
from .partitions import Blocks, taken
from .passes import WorkingForm


def refuse_groups(names: list[str]) -> OptionError:
    return OptionError(
        f"On Dask, {option('by')} takes up to {MOST_GROUPS} groups, and {' with '.join(map(column, names))} makes "
        "more. Merge some of them, or cut a number into ranges, in the frame first."
    )


def _text(label: Any) -> str:
    """The same for a label in every partition, though gaps make one hold whole numbers as floats."""
    if not isinstance(label, Real | np.bool_):
        return str(label)
    return str(int(label) if float(label).is_integer() else float(label))  # type: ignore[arg-type]


@dataclass(frozen=True)
class UsedRows:
    """Those of some blocks that are complete and have a weight."""

    blocks: Blocks
    sample: Sample

    @property
    def source(self) -> Source | None:
        frame = self.blocks.get("data")
        return None if frame is None else Source(frame, np.ones(len(frame), dtype=bool))


@dataclass(frozen=True)
class EffectReader:
    working_form: WorkingForm
    fit: AdaptiveFit
    by: list[str]

    @property
    def spread(self) -> float:
        """That of the working units."""
        return self.working_form.form.units.spread

    def read(self, blocks: Blocks) -> UsedRows:
        sample, complete = self.working_form.reader.read(blocks)
        if complete.all() and (sample.counts > 0).all():
            return UsedRows(blocks, sample)
        return UsedRows(taken(blocks, np.flatnonzero(complete)[sample.counts > 0]), sample.take(sample.counts > 0))

    def variables(self, rows: UsedRows) -> Variables:
        return variables_of(self.working_form.reader.layout, rows.sample, rows.source)

    def group_keys(self, rows: UsedRows) -> IntArray:
        """For each row, a number that stands for its labels in `by`."""
        keys, variables = np.zeros(len(rows.sample.y), dtype=np.uint64), self.variables(rows)
        for name in self.by:
            codes, labels = pd.factorize(variables.values(name))
            if len(labels) > MOST_GROUPS:
                raise refuse_groups([name])
            hashes = pd.util.hash_array(np.array([*map(_text, labels), "a gap"], dtype=object))
            keys = pd.util.hash_array(keys + hashes[codes])
        return keys.view(np.int64)

    def working(self, sample: Sample, with_outlying: bool = False) -> WorkingRows:
        """The rows in the subsample's working units, so that their sums add up over the partitions.

        Outlying rows are those with a wildly far value, to which the fit gave no weight.
        """
        used, position = with_outlying | ~self.working_form.outlying(sample), None
        if not used.all():
            sample, position = sample.take(used), np.where(used, used.cumsum() - 1, -1)
        screened = ScreenedRows(sample, position, self.working_form.copies, outlying_rows=0, outlying_columns=())
        return WorkingRows.in_form(screened, self.working_form.of_rows(sample), self.fit)
