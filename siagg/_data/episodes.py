"""Joins the episodes of a follow-up between which nothing changes, so that splitting it leaves the fit as it was."""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._kernels import passes
from .sample import Sample

# Up to this share of the rows may begin just as others end by chance, as where ages at entry are whole years.
CHANCE_MEETINGS = 0.01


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


def _names_persons(labels: FloatArray, entry: FloatArray, time: FloatArray) -> bool:
    """Whether rows with the same label mostly follow one another in time."""
    order = np.lexsort((entry, labels))
    same = np.diff(labels[order]) == 0
    return bool(2 * (same & (entry[order][1:] >= time[order][:-1])).sum() > same.sum())


def has_several_episodes(sample: Sample) -> bool | None:
    """Whether some person has several rows, even once the like ones are joined; None if that is only likely."""
    if sample.time is None or sample.entry is None:
        return False
    rows = joined_episodes(sample)[0]
    entry, time = rows.entry, rows.time
    assert time is not None and entry is not None
    for way in () if rows.clusters is None else rows.clusters.T:
        if len(np.unique(way)) == len(way):
            return False
        if _names_persons(way, entry, time):
            return True

    begins, counts = np.unique(entry[entry > entry.min()], return_counts=True)
    ends = np.sort(time)
    ending = np.searchsorted(ends, begins, "right") - np.searchsorted(ends, begins)
    if ending.any() and (ending >= counts).all():  # no late entry is left to explain
        return True
    if np.minimum(ending, counts).sum() <= CHANCE_MEETINGS * len(time):
        return False
    # On a coarse clock rows meet by chance, so a column must point to persons too, as a weight at baseline would.
    events = time[rows.y > 0]
    if 2 * len(np.unique(events)) > len(events):
        return None
    columns = np.column_stack([rows.regressors.X, rows.regressors.linear]).T
    return None if any(_names_persons(column, entry, time) for column in columns) else False


def joined_episodes(sample: Sample) -> tuple[Sample, IntArray | None]:
    """The sample with episodes joined where nothing changes between them, and each row's place in it, if any moved."""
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
