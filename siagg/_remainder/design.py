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


def blocks_of(rows: int, longer: int = 1) -> list[slice]:
    size = longer * BLOCK_ROWS
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def summed(task: Callable[[slice], tuple[Any, ...]], rows: int, n_jobs: int | None, longer: int = 1) -> tuple[Any, ...]:
    """The term-by-term sum of what a task makes of each block of so many rows. Blocks may be some times `longer`."""
    with Workers(n_jobs) as workers:
        return workers.sum(task, blocks_of(rows, longer))


def cross_products(features: FloatArray, weight: FloatArray, known: int) -> FloatArray:
    """Those of each feature after the first `known` with all of them."""
    if known:
        return np.asarray(features[known:] * weight @ features.T)
    weighted = features * np.sqrt(weight)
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
        if not self.may_hold or self.table.rows.size * self.size > HELD_ENTRIES:
            return None
        found = np.empty((self.size, self.table.rows.size))
        for rows in blocks_of(self.table.rows.size):
            found[:, rows] = self._made(rows)
        return found

    def _made(self, rows: Rows) -> FloatArray:
        if self.earlier is None or self.earlier._held is None:
            return features_at(self.blocks, self.table.points(rows))
        return np.vstack([self.earlier.at(rows), features_at(self.own, self.table.points(rows))])

    def at(self, rows: Rows) -> FloatArray:
        """A row for each feature, and a column for each of these rows."""
        return self._made(rows) if self._held is None else self._held[:, rows]

    def summed(self, task: Callable[[slice, FloatArray], tuple[Any, ...]]) -> tuple[Any, ...]:
        """The term-by-term sum of what a task makes of each block of rows and their features."""
        self._held  # noqa: B018 - before the threads start
        return summed(lambda rows: task(rows, self.at(rows)), self.table.rows.size, self.n_jobs)

    def times(self, coefficients: FloatArray) -> FloatArray:
        """Each row's features times a vector, or times each column of a matrix."""
        found = np.empty((self.table.rows.size, *coefficients.shape[1:]))

        def fill(rows: slice, features: FloatArray) -> tuple[int]:
            found[rows] = features.T @ coefficients
            return (0,)

        self.summed(fill)
        return found

    def sums(self, weight: FloatArray) -> FloatArray:
        """The features' sums under these weights, or under each column of them."""
        return np.asarray(self.summed(lambda rows, features: (features @ weight[rows],))[0])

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
        known = 0 if earlier is None or at.data.profiled is not None else len(earlier)
        (found,) = self.summed(lambda rows, features: (cross_products(features, at.curvature[rows], known),))
        if known and earlier is not None:
            return beside_known(earlier, found)
        return np.asarray(found if at.data.profiled is None else found - at.absorbed(self.sums_by_code(at)).information)
