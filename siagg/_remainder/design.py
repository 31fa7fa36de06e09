"""The features of the fitted rows, and the sums over them. A large table's are made block by block, and never held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import FloatArray, Rows, consecutive
from .._kernels.parallel import Workers
from .features import Block, features_at
from .points import Table
from .rows import Residuals

# Features with no more entries than this are made once and kept: 64 megabytes.
HELD_ENTRIES = 8_000_000
# With fewer rows at a time, threads spend longer waiting for Python's lock than working.
BLOCK_ROWS = 4096
# Work that holds only one block of features at a time takes so many times the rows.
BY_BLOCK = 3

# Some rows' shared features, and then any of an effect's own. Each has a row for each feature.
Parts = list[FloatArray]


def blocks_of(rows: int, longer: int = 1) -> list[slice]:
    size = longer * BLOCK_ROWS
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def summed(task: Callable[[slice], tuple[Any, ...]], rows: int, n_jobs: int | None, longer: int = 1) -> tuple[Any, ...]:
    """The term-by-term sum of what a task makes of each block of so many rows. Blocks may be some times `longer`."""
    with Workers(n_jobs) as workers:
        return workers.sum(task, blocks_of(rows, longer))


def stacked(parts: Parts) -> FloatArray:
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def combined(parts: Parts, coefficients: FloatArray) -> FloatArray:
    """Each row's features times a vector, or times each column of a matrix. Any that are past its end are left out."""
    pieces = (coefficients[place] for place in consecutive(map(len, parts)))
    first, *others = (part[: len(own)].T @ own for part, own in zip(parts, pieces, strict=True) if len(own))
    return np.asarray(sum(others, first))


def weighted_sums(parts: Parts, weight: FloatArray) -> FloatArray:
    return np.concatenate([part @ weight for part in parts])


def cross_products(parts: Parts, weight: FloatArray, of_last: bool) -> FloatArray:
    """Those of all the features; or only the rows for those `of_last` part."""
    if of_last:
        weighted = parts[-1] * weight
        return np.hstack([weighted @ part.T for part in parts])
    weighted = stacked(parts) * np.sqrt(weight)
    return np.asarray(weighted @ weighted.T)


def beside_known(earlier: FloatArray, further: FloatArray) -> FloatArray:
    """All the cross products, from those among the earlier features and the rows of the further ones."""
    known = further.shape[1] - len(further)
    return np.block([[earlier[:known, :known], further[:, :known].T], [further]])


@dataclass(frozen=True)
class Design:
    table: Table
    own: tuple[Block, ...]
    n_jobs: int | None
    earlier: "Design | None" = None  # whose features come first
    may_hold: bool = True  # a pilot's features are not kept, to leave the memory to the whole table

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return self.own if self.earlier is None else self.earlier.blocks + self.own

    @cached_property
    def places(self) -> list[slice]:
        """Each block's among the features."""
        return consecutive(block.size for block in self.blocks)

    @property
    def size(self) -> int:
        return int(self.places[-1].stop)

    @property
    def known(self) -> int:
        """The number of the earlier features."""
        return 0 if self.earlier is None else self.earlier.size

    def extended(self, blocks: list[Block], table: Table) -> "Design":
        return replace(self, table=table, own=tuple(blocks), earlier=self)

    @cached_property
    def _held(self) -> FloatArray | None:
        """Its own features, if there is room for them and the earlier ones."""
        if not self.may_hold or self.table.rows.size * self.size > HELD_ENTRIES:
            return None
        found = np.empty((self.size - self.known, self.table.rows.size))
        with Workers(self.n_jobs) as workers:
            workers.map(
                lambda rows: features_at(self.own, self.table.points(rows), found[:, rows]), blocks_of(found.shape[1])
            )
        return found

    def parts(self, rows: Rows) -> Parts:
        own = features_at(self.own, self.table.points(rows)) if self._held is None else self._held[:, rows]
        return [own] if self.earlier is None else [*self.earlier.parts(rows), own]

    def at(self, rows: Rows) -> FloatArray:
        """A row for each feature, and a column for each of these rows."""
        return stacked(self.parts(rows))

    def summed(self, task: Callable[[slice, Parts], tuple[Any, ...]]) -> tuple[Any, ...]:
        """The term-by-term sum of what a task makes of each block of rows and their features."""
        self._held  # noqa: B018 - before the threads start
        return summed(lambda rows: task(rows, self.parts(rows)), self.table.rows.size, self.n_jobs)

    def times(self, coefficients: FloatArray) -> FloatArray:
        """Each row's features times a vector, or times each column of a matrix."""
        found = np.empty((self.table.rows.size, *coefficients.shape[1:]))

        def fill(rows: slice, parts: Parts) -> tuple[int]:
            found[rows] = combined(parts, coefficients)
            return (0,)

        self.summed(fill)
        return found

    def sums(self, weight: FloatArray) -> FloatArray:
        """The features' sums under these weights, or under each column of them."""
        return np.asarray(self.summed(lambda rows, parts: (weighted_sums(parts, weight[rows]),))[0])

    def sums_by_code(self, at: Residuals) -> FloatArray:
        """The features' weighted sums for each code of the profiled effects."""
        assert at.data.profiled is not None
        with Workers(self.n_jobs) as workers:
            return at.data.profiled.summed(
                lambda rows: (np.ascontiguousarray(self.at(rows).T), at.curvature[rows]),
                blocks_of(len(at.score)),
                self.size,
                workers,
            )

    def information(self, at: Residuals, earlier: FloatArray | None = None) -> FloatArray:
        """The features' weighted cross products, beside any profiled effects.

        Those of the `earlier` features need not be summed again, if they are given.
        """
        (found,) = self.summed(lambda rows, parts: (cross_products(parts, at.curvature[rows], earlier is not None),))
        if at.data.profiled is not None:
            found -= at.absorbed(self.sums_by_code(at)).information[-len(found) :]
        return np.asarray(found if earlier is None else beside_known(earlier, found))
