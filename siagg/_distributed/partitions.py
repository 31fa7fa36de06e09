"""Dask collections as aligned partitions, sums over them, and a subsample. Only this file imports Dask."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import DataError, option
from .._data.intake import MOST_LEVELS

Blocks = dict[str, Any]  # one partition of each collection, by role
PILOT_ROWS = 65_536  # the search uses no more, even in memory
# The subsample also gets this many rows of each level of a factor, and each other variable's extremes.
ROWS_A_LEVEL = 5
FAN_IN = 4
# A sum takes a partition this many rows at a time, so that reading a formula's columns needs little memory.
SLICE_ROWS = 65_536


def is_lazy(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def _aligned(collections: Mapping[str, Any]) -> dict[str, Any]:
    """With the same rows in each partition. What is in memory is cut up to match."""
    import dask.array

    first = next(value for value in collections.values() if is_lazy(value))
    sizes, found = first.chunks[0] if hasattr(first, "chunks") else (np.nan,) * first.npartitions, {}
    for role, value in collections.items():
        if not np.isnan(sizes).any() and not hasattr(value, "divisions"):
            value = dask.array.asarray(value if is_lazy(value) else np.asarray(value))
            if value.shape[0] != sum(sizes):
                raise DataError(f"{option(role)} has {value.shape[0]} rows, and the others have {sum(sizes)}.")
            value = value.rechunk({0: sizes})
        if hasattr(value, "chunks") and value.ndim > 1:
            value = value.rechunk({1: -1})
        if not is_lazy(value) or value.npartitions != len(sizes):
            raise DataError(f"{option(role)} must be partitioned as the other columns are. Put them in one Dask frame.")
        # Optimising a frame reads fewer columns, but may merge partitions, and so is safe only for one on its own.
        found[role] = value.optimize() if len(collections) == 1 and hasattr(value, "divisions") else value
    return found


@dataclass(frozen=True)
class Partitions:
    collections: dict[str, Any]

    @classmethod
    def of(cls, collections: Mapping[str, Any]) -> "Partitions":
        return cls(_aligned({role: value for role, value in collections.items() if value is not None}))

    def each(self, task: Callable[[int, Blocks], Any]) -> list[Any]:
        """The task for each partition, not yet run. It goes into the graph, so a lost worker's part can be redone."""
        import dask

        shared = dask.delayed(task, traverse=False)
        columns = [
            list(np.ravel(value.to_delayed())) if hasattr(value, "chunks") else value.to_delayed(optimize_graph=False)
            for value in self.collections.values()
        ]
        run = dask.delayed(_run)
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

    def collect(self, task: Callable[[int, Blocks], Any], same_rows: bool) -> Any:
        """A lazy column of numbers: a series from frames, and an array from arrays."""
        first = next(iter(self.collections.values()))
        if not hasattr(first, "chunks"):
            import dask.dataframe

            meta = pd.Series(index=first._meta.index, dtype=float)
            return dask.dataframe.from_delayed(
                self.each(task), meta, first.divisions if first.known_divisions else None
            )
        import dask.array

        sizes = first.chunks[0] if same_rows else [np.nan] * first.npartitions
        parts = [
            dask.array.from_delayed(part, (size,), float) for part, size in zip(self.each(task), sizes, strict=True)
        ]
        return dask.array.concatenate(parts)

    def gather(self, factors: Sequence[str] = ()) -> tuple[Blocks, int]:
        """A random subsample that has every level of a frame's factors, and the number of rows that there are."""
        # A large partition sends no more than several times its even share.
        most = min(
            max(8 * PILOT_ROWS // next(iter(self.collections.values())).npartitions, PILOT_ROWS // 10), PILOT_ROWS
        )
        found = self.reduce(
            functools.partial(_drawn, tuple(factors), most), functools.partial(_join_draws, tuple(factors))
        )
        if found is None:
            raise DataError("Too few rows: there are none.")
        return found[1], found[2]


def _run(task: Callable[[int, Blocks], Any], number: int, roles: tuple[str, ...], *blocks: Any) -> Any:
    if len({len(block) for block in blocks}) > 1:
        raise DataError(f"Partition {number} has different numbers of rows in {', '.join(map(option, roles))}.")
    return task(number, dict(zip(roles, blocks, strict=True)))


def _joined(join: Callable[[Any, Any], Any], *parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return functools.reduce(join, present) if present else None


def _in_slices(task: Callable[[Blocks], Any], add: Callable[[Any, Any], Any], number: int, blocks: Blocks) -> Any:
    slices = (slice(start, start + SLICE_ROWS) for start in range(0, len(next(iter(blocks.values()))), SLICE_ROWS))
    by_position: dict[str, Any] = {role: getattr(block, "iloc", block) for role, block in blocks.items()}
    return _joined(add, *(task({role: block[rows] for role, block in by_position.items()}) for rows in slices))


def _telling_rows(frame: pd.DataFrame, factors: tuple[str, ...]) -> list[Any]:
    complete, found = np.flatnonzero(frame.notna().all(axis=1)), []
    for name in frame.columns if len(complete) else ():
        values = (frame[name] if len(complete) == len(frame) else frame[name].iloc[complete]).reset_index(drop=True)
        if name in factors or values.dtype.kind not in "fiumM":
            found.append(
                complete[
                    values.groupby(values, observed=True).head(ROWS_A_LEVEL).index[: ROWS_A_LEVEL * (MOST_LEVELS + 2)]
                ]
            )
        else:
            found.append(complete[[values.argmin(), values.argmax()]])
    return found


def _thinned(
    factors: tuple[str, ...], keys: Any, blocks: Blocks, size: int, most: int = PILOT_ROWS
) -> tuple[Any, Blocks, int]:
    """The rows with the smallest random keys, in their own order."""
    if len(keys) <= PILOT_ROWS:
        return keys, blocks, size
    telling = _telling_rows(blocks["data"], factors) if "data" in blocks else []
    rows = np.unique(np.concatenate([np.argpartition(keys, most)[:most], *telling]))
    return keys[rows], {role: block.take(rows, axis=0) for role, block in blocks.items()}, size


def _drawn(factors: tuple[str, ...], most: int, number: int, blocks: Blocks) -> tuple[Any, Blocks, int] | None:
    size = len(next(iter(blocks.values())))
    return _thinned(factors, np.random.default_rng(number).random(size), blocks, size, most) if size else None


def _stacked(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    if isinstance(first, pd.DataFrame):  # each partition of a Parquet file has only its own categories
        for name in (name for name in first if isinstance(first[name].dtype, pd.CategoricalDtype)):
            if first[name].dtype != second[name].dtype:
                levels = first[name].cat.categories.union(second[name].cat.categories)
                first, second = (
                    part.assign(**{name: part[name].cat.set_categories(levels)}) for part in (first, second)
                )
    return pd.concat([first, second])


def _join_draws(factors: tuple[str, ...], first: Any, second: Any) -> tuple[Any, Blocks, int]:
    blocks = {role: _stacked(block, second[1][role]) for role, block in first[1].items()}
    return _thinned(factors, np.r_[first[0], second[0]], blocks, first[2] + second[2])
