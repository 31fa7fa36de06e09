"""Dask collections as aligned partitions, and sums and columns made from them. Only this file imports Dask."""

import functools
import itertools
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Rows
from .._core.errors import DataError, option
from .._core.matrices import as_dense
from .._data.columns import as_frame

Blocks = dict[str, Any]  # one partition of each collection, by role
FAN_IN = 4
# Those whose names and labels are the model's.
NAMED_ROLES = ("endog", "exog", "exog_linear")
# A sum takes a partition this many rows at a time, so that reading a formula's columns needs little memory.
SLICE_ROWS = 65_536


def is_lazy(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def rows_in(blocks: Blocks) -> int:
    return len(next(iter(blocks.values())))


def taken(blocks: Blocks, rows: Rows) -> Blocks:
    return {role: block.iloc[rows] if hasattr(block, "iloc") else block[rows] for role, block in blocks.items()}


def slices_of(blocks: Blocks) -> Iterator[Blocks]:
    return (taken(blocks, slice(start, start + SLICE_ROWS)) for start in range(0, rows_in(blocks), SLICE_ROWS))


def _is_array(collection: Any) -> bool:
    return hasattr(collection, "chunks")


def _plain_block(block: Any) -> Any:
    """A dense array, with NaN where the block is masked."""
    if np.ma.isMA(block):
        numbers = block.dtype.kind in "fiub"
        return np.where(np.ma.getmaskarray(block), np.nan, block.data if numbers else block.data.astype(object))
    return block.todense() if type(block).__module__.startswith("sparse.") else as_dense(block)


def _cut_up(role: str, value: Any, sizes: tuple[int, ...]) -> Any:
    """Something in memory, or a Dask array, in partitions of these sizes. A table keeps its names and types."""
    import dask.array
    import dask.dataframe

    frame = None if is_lazy(value) or isinstance(value, pd.Series) else as_frame(value, role)
    value = value if frame is None else frame
    value = value if is_lazy(value) or hasattr(value, "iloc") else _plain_block(value)
    if value.shape[0] != sum(sizes):
        raise DataError(f"{option(role)} has {value.shape[0]} rows, and the others have {sum(sizes)}.")
    if not hasattr(value, "iloc"):
        return dask.array.asarray(value).rechunk({0: sizes})
    parts = [value.iloc[start:stop] for start, stop in itertools.pairwise(np.cumsum([0, *sizes]))]
    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_delayed(list(map(dask.delayed, parts)), meta=value.iloc[:0], verify_meta=False)


def _aligned(collections: Mapping[str, Any]) -> dict[str, Any]:
    """The collections with the same rows in each partition. What is in memory is cut up to match."""
    first = next(value for value in collections.values() if is_lazy(value))
    sizes, found = first.chunks[0] if _is_array(first) else (np.nan,) * first.npartitions, {}
    labelled = any(isinstance(collections.get(role), pd.Series | pd.DataFrame) for role in NAMED_ROLES)
    for role, value in collections.items():
        if is_lazy(value) and _is_array(value) and type(value._meta) is not np.ndarray:
            value = value.map_blocks(_plain_block, meta=np.empty((0,) * value.ndim))
        value = np.asarray(value) if isinstance(value, pd.Series) and not labelled else value
        if not np.isnan(sizes).any() and not hasattr(value, "divisions"):
            value = _cut_up(role, value, sizes)
        if _is_array(value) and value.ndim > 1:
            value = value.rechunk({1: -1})
        if not is_lazy(value) or value.npartitions != len(sizes):
            raise DataError(f"{option(role)} must be partitioned as the other columns are. Put them in one Dask frame.")
        found[role] = value
    return found


@dataclass(frozen=True)
class Partitions:
    collections: dict[str, Any]

    @classmethod
    def of(cls, collections: Mapping[str, Any]) -> "Partitions":
        return cls(_aligned({role: value for role, value in collections.items() if value is not None}))

    @property
    def count(self) -> int:
        return int(next(iter(self.collections.values())).npartitions)

    def each(self, task: Callable[[int, Blocks], Any]) -> list[Any]:
        """The task for each partition, not yet run. It goes into the graph, so a lost worker's part can be redone."""
        import dask

        # Optimised one by one, frames could merge different partitions, or shuffle the same rows into different orders.
        alone = len(self.collections) == 1
        columns = [
            list(np.ravel(value.to_delayed()))
            if _is_array(value)
            else (value.optimize() if alone else value).to_delayed(optimize_graph=False)
            for value in self.collections.values()
        ]
        shared, run = dask.delayed(task, traverse=False), dask.delayed(_run)
        return [run(shared, k, tuple(self.collections), *blocks) for k, blocks in enumerate(zip(*columns, strict=True))]

    def reduce(
        self,
        task: Callable[[int, Blocks], Any],
        join: Callable[[Any, Any], Any],
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """One pass. Results other than None are joined in a fixed order, so where they ran changes nothing."""
        import dask

        parts = self.each(task)
        while len(parts) > 1:
            parts = [dask.delayed(_joined)(join, *parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        return (parts[0] if finish is None else dask.delayed(finish)(parts[0])).compute()

    def sum(
        self, task: Callable[[Blocks], Any], add: Callable[[Any, Any], Any], finish: Callable[[Any], Any] | None = None
    ) -> Any:
        return self.reduce(functools.partial(_in_slices, task, add), add, finish)

    def collect(self, task: Callable[[Blocks], Any], same_rows: bool) -> Any:
        """A lazy column of numbers: a series from frames, and an array from arrays."""
        first = next(iter(self.collections.values()))
        if not _is_array(first):
            return self._series(task)
        import dask.array

        sizes = first.chunks[0] if same_rows else [np.nan] * self.count
        parts = zip(self.each(functools.partial(_unnumbered, task)), sizes, strict=True)
        return dask.array.concatenate([dask.array.from_delayed(part, (size,), float) for part, size in parts])

    def _series(self, task: Callable[[Blocks], Any]) -> Any:
        """Mapped over the user's own columns, so that Dask pairs it with their frame by partition and not by label.

        Given a whole frame, Dask's optimiser may run a merge once for that and once more for the frame that the result
        is assigned to, and the two put their rows in different orders. It shares the work behind single columns.
        """
        import dask.dataframe

        columns, shapes = [], {}
        for role, value in self.collections.items():
            frame = dask.dataframe.from_dask_array(value) if _is_array(value) else value
            columns += [frame[name] for name in frame.columns] if frame.ndim > 1 else [frame]
            shapes[role] = _Shape(tuple(frame.columns) if frame.ndim > 1 else None, _is_array(value))
        meta = pd.Series(index=columns[0]._meta.index, dtype=float)
        return dask.dataframe.map_partitions(_OfColumns(task, shapes), *columns, meta=meta, align_dataframes=False)


class _Shape(NamedTuple):
    columns: tuple[Any, ...] | None  # None for a vector
    is_array: bool


@dataclass(frozen=True, eq=False)
class _OfColumns:
    """Puts a partition's columns together again for the task."""

    task: Callable[[Blocks], Any]
    shapes: dict[str, _Shape]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *columns: pd.Series) -> Any:
        blocks, remaining = {}, iter(columns)
        for role, (names, is_array) in self.shapes.items():
            block = next(remaining) if names is None else pd.concat([next(remaining) for _ in names], axis=1)
            blocks[role] = block.to_numpy() if is_array else block
        return self.task(_checked(blocks))


def _checked(blocks: Blocks) -> Blocks:
    # Dask does not always know that an array's blocks are masked or sparse.
    blocks = {role: block if hasattr(block, "iloc") else _plain_block(block) for role, block in blocks.items()}
    first, *others = [block.index for block in blocks.values() if hasattr(block, "iloc")] or [None]
    if len(set(map(len, blocks.values()))) > 1 or not all(other.equals(first) for other in others):
        raise DataError(f"A partition has different rows in {', '.join(map(option, blocks))}. Put them in one frame.")
    return blocks


def _run(task: Callable[[int, Blocks], Any], number: int, roles: tuple[str, ...], *blocks: Any) -> Any:
    return task(number, _checked(dict(zip(roles, blocks, strict=True))))


def _unnumbered(task: Callable[[Blocks], Any], number: int, blocks: Blocks) -> Any:
    return task(blocks)


def _joined(join: Callable[[Any, Any], Any], *parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return functools.reduce(join, present) if present else None


def _in_slices(task: Callable[[Blocks], Any], add: Callable[[Any, Any], Any], number: int, blocks: Blocks) -> Any:
    return _joined(add, *map(task, slices_of(blocks)))
