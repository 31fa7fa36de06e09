"""Joins the episodes of a follow-up between which nothing changes, so that splitting it leaves the fit as it was."""

from dataclasses import replace

import numpy as np

from .._core.arrays import IntArray
from .._kernels import passes
from .sample import Sample


def _earlier_episodes(sample: Sample) -> IntArray:
    """For each row, a like one that is censored just as it enters; or else itself."""
    assert sample.time is not None and sample.entry is not None
    rows, alike = sample.regressors, np.zeros(len(sample.y), dtype=np.uint64)
    for part in (rows.X, rows.linear, rows.offset, rows.strata, sample.frequency, sample.precision, sample.clusters):
        if part is not None:
            passes.hash_rows(np.asarray(part, dtype=float).reshape(len(alike), part.size // len(alike)), alike)
    begins, ends = alike.copy(), alike
    passes.hash_rows(sample.entry[:, None], begins)
    passes.hash_rows(sample.time[:, None], ends)

    censored = np.flatnonzero(sample.y == 0)
    by_begin, by_end = np.argsort(begins, kind="stable"), censored[np.argsort(ends[censored], kind="stable")]
    begins, ends = begins[by_begin], ends[by_end]
    # Where several like rows end at once, the k-th of them goes on as the k-th that begins.
    place = np.searchsorted(begins, ends) + np.arange(len(ends)) - np.searchsorted(ends, ends)
    goes_on = place < np.searchsorted(begins, ends, "right")
    earlier = np.arange(len(begins))
    earlier[by_begin[place[goes_on]]] = by_end[goes_on]
    return earlier


def has_several_episodes(sample: Sample) -> bool | None:
    """Whether some person has several rows, even once the like ones are joined; None if the rows cannot tell.

    Clusters whose rows mostly follow one another are such persons. Without that evidence, so many rows may begin as
    others end that no late entry is left to explain.
    """
    if sample.time is None or sample.entry is None:
        return False
    rows = joined_episodes(sample)[0]
    assert rows.time is not None and rows.entry is not None
    for way in () if rows.clusters is None else rows.clusters.T:
        order = np.lexsort((rows.entry, way))
        same = np.diff(way[order]) == 0
        if not same.any():  # every row is a cluster of its own
            return False
        if 2 * (same & (rows.entry[order][1:] >= rows.time[order][:-1])).sum() > same.sum():
            return True
    begins, counts = np.unique(rows.entry[rows.entry > rows.entry.min()], return_counts=True)
    ends = np.sort(rows.time)
    ending = np.searchsorted(ends, begins, "right") - np.searchsorted(ends, begins)
    return False if not ending.any() else True if (ending >= counts).all() else None


def joined_episodes(sample: Sample) -> tuple[Sample, IntArray | None]:
    """And each row's place among the joined ones, unless there was nothing to join."""
    if sample.time is None or sample.entry is None:
        return sample, None
    first = _earlier_episodes(sample)
    while (first[first] != first).any():
        first = first[first]
    kept, position = np.unique(first, return_inverse=True)
    if len(kept) == len(first):
        return sample, None
    time = sample.time[kept]
    np.maximum.at(time, position, sample.time)
    return replace(sample.take(kept), time=time, y=np.bincount(position, sample.y)), position
