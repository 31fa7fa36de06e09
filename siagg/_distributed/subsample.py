"""A random subsample of the partitions, with the rare rows that decide how a table is read."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray, IntArray, spread_rows
from .._core.errors import DataError
from .._data.formula import Terms, names_in
from .._data.intake import MOST_LEVELS
from .partitions import Blocks, Partitions, rows_in, taken

SUBSAMPLE_ROWS = 65_536  # the search uses no more, even in memory
# It also gets so many rows of each level of a factor, and at each end of any other column.
RARE_ROWS = 10


@dataclass(frozen=True)
class Factors:
    """What a formula makes levels of, beside the columns that are not numbers."""

    declared: tuple[str, ...] = ()  # by C()
    interactions: tuple[list[str], ...] = ()

    @classmethod
    def of(cls, terms: Terms) -> "Factors":
        under_c = tuple((factor,) for term in terms for factor in term if factor[0].startswith("C("))
        return cls(tuple(names_in(under_c)), tuple(names_in((term,)) for term in terms if len(term) > 1))

    def include(self, values: pd.Series) -> bool:
        return str(values.name) in self.declared or values.dtype.kind not in "fiumM"

    def cells(self, frame: pd.DataFrame) -> Iterator[pd.Series]:
        """For each interaction of factors, its combinations of levels."""
        for names in self.interactions:
            if len(crossed := [name for name in names if name in frame and self.include(frame[name])]) > 1:
                yield pd.Series(frame.groupby(crossed, observed=True).ngroup().to_numpy(), dtype="category")


NO_FACTORS = Factors()


@dataclass(frozen=True)
class Subsample:
    blocks: Blocks  # in the table's own order
    keys: FloatArray  # a uniform number for each row; the smallest are kept
    out_of: int

    @property
    def is_whole(self) -> bool:
        return len(self.keys) == self.out_of


def gather(partitions: Partitions, factors: Factors = NO_FACTORS) -> Subsample:
    """Draw the subsample, in one pass over the partitions."""
    # A large partition sends no more than several times its even share.
    most = min(max(8 * SUBSAMPLE_ROWS // partitions.count, SUBSAMPLE_ROWS // 10), SUBSAMPLE_ROWS)
    found: Subsample | None = partitions.reduce(
        functools.partial(_drawn, factors, most), functools.partial(_joined, factors)
    )
    if found is None:
        raise DataError("Too few rows: there are none.")
    return found


def _columns(blocks: Blocks) -> Iterator[pd.Series]:
    """The columns that may have rare rows. No formula reads an array, so only its mostly constant columns matter."""
    for block in blocks.values():
        if isinstance(block, np.ndarray):
            table = block.reshape(len(block), -1)
            some = table[spread_rows(len(table), 256)]
            varied = [len(pd.unique(column)) > len(column) / 2 for column in some.T]
            yield from (pd.Series(table[:, j], copy=False) for j in np.flatnonzero(np.logical_not(varied)))
        else:
            yield from (values for _, values in pd.DataFrame(block).reset_index(drop=True).items())


def _complete_rows(blocks: Blocks) -> IntArray | None:
    """The rows that have no missing value, or None if all are such."""
    gaps = [np.asarray(pd.isna(block)).reshape(len(block), -1) for block in blocks.values()]
    return np.flatnonzero(~np.hstack(gaps).any(axis=1)) if any(part.any() for part in gaps) else None


def _rare_rows(values: pd.Series, factors: Factors) -> Any:
    """The labels of the first rows at each level or extreme."""
    if factors.include(values):
        return values.groupby(values, observed=True).head(RARE_ROWS).index[: RARE_ROWS * (MOST_LEVELS + 2)]
    ends = ((values == end).to_numpy(bool, na_value=False) for end in (values.min(), values.max()))
    return np.concatenate([values.index[np.flatnonzero(at_end)[:RARE_ROWS]] for at_end in ends])


def _thinned(factors: Factors, found: Subsample, most: int) -> Subsample:
    """The subsample cut down to its `most` smallest keys, and the rare rows."""
    if len(found.keys) <= SUBSAMPLE_ROWS:
        return found
    chosen, complete = [np.argpartition(found.keys, most)[:most]], _complete_rows(found.blocks)
    cells = factors.cells(found.blocks["data"]) if "data" in found.blocks else ()
    for values in itertools.chain(_columns(found.blocks), cells):
        # A spline learns its range from every row, and a column is kept for varying in the complete ones.
        chosen += [_rare_rows(values, factors)]
        chosen += [] if complete is None else [_rare_rows(values.iloc[complete], factors)]
    rows = np.unique(np.concatenate(chosen))
    return Subsample(taken(found.blocks, rows), found.keys[rows], found.out_of)


def _drawn(factors: Factors, most: int, number: int, blocks: Blocks) -> Subsample | None:
    size = rows_in(blocks)
    keys = np.random.default_rng(number).random(size)
    return _thinned(factors, Subsample(blocks, keys, size), most) if size else None


def _joined(factors: Factors, first: Subsample, second: Subsample) -> Subsample:
    blocks = stacked(first.blocks, second.blocks)
    both = Subsample(blocks, np.r_[first.keys, second.keys], first.out_of + second.out_of)
    return _thinned(factors, both, SUBSAMPLE_ROWS)


def stacked(first: Blocks, second: Blocks) -> Blocks:
    return {role: _stacked(block, second[role]) for role, block in first.items()}


def _stacked(first: Any, second: Any) -> Any:
    """Two blocks of rows, one beneath the other, with types that hold both."""
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    if isinstance(first, pd.Series):
        return pd.concat(_of_one_type(first, second))
    first, second = first.copy(deep=False), second.copy(deep=False)
    for j in np.flatnonzero(first.dtypes.to_numpy() != second.dtypes.to_numpy()):
        for part, values in zip((first, second), _of_one_type(first.iloc[:, j], second.iloc[:, j]), strict=True):
            part.isetitem(j, values.array)
    return pd.concat([first, second])


def _of_one_type(first: pd.Series, second: pd.Series) -> list[pd.Series]:
    """A partition may know only its own categories, and one that is all gaps has no type of its own."""
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in (first, second)):
        fewer, more = sorted((first.cat.categories, second.cat.categories), key=len)
        levels = more if fewer.isin(more).all() else more.union(fewer)
        return [part.cat.set_categories(levels, ordered=False) for part in (first, second)]
    return [
        other.iloc[:0].reset_index(drop=True).reindex(range(len(part))).set_axis(part.index)
        if part.isna().all()
        else part
        for part, other in ((first, second), (second, first))
    ]
