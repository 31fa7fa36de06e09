"""The rows that are fitted: without those that say nothing or are outliers, and with like ones merged."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import BoolArray, FloatArray, IntArray, Values, carried, spread_rows
from ..._core.matrices import is_sparse
from ..._data.episodes import joined_episodes
from ..._data.sample import Sample
from ..._kernels import passes
from ..._kernels.parallel import Workers
from ..._profiled import MatchedSets
from .far_rows import PILOT_ROWS, outliers


@dataclass(frozen=True)
class ScreenedRows:
    """The rows that are fitted, still in the user's units, and where each original row went."""

    sample: Sample
    position: IntArray | None  # each original row's place in `sample`, -1 if left out; None if nothing changed
    copies: bool  # whether its frequencies count copies of one measurement, and not separate ones
    outlying_rows: int
    outlying_columns: tuple[int, ...]

    @property
    def places(self) -> IntArray:
        """`position`, written out even if nothing changed."""
        return np.arange(len(self.sample.y)) if self.position is None else self.position

    def carried(self, of_original: Values) -> Values:
        """Its rows' values, from those of the original ones. A merged row takes the last of its own."""
        return carried(of_original, self.position, len(self.sample.y))

    def mixes(self, codes: IntArray) -> bool:
        """Whether any rows that differ in these codes were merged."""
        return self.position is not None and bool(
            ((self.carried(codes)[self.position] != codes) & (self.position >= 0)).any()
        )


def row_hashes(sample: Sample) -> tuple[IntArray, IntArray]:
    """A hash of each row's regressors, and one of the whole row."""
    design = np.zeros(len(sample.y), dtype=np.uint64)
    X = sample.X  # a sparse row is known by two random sums
    passes.hash_rows(X @ np.random.default_rng(0).standard_normal((X.shape[1], 2)) if is_sparse(X) else X, design)
    passes.hash_rows(sample.regressors.linear, design)
    for labels in (sample.regressors.levels, sample.regressors.strata):
        if labels is not None:
            passes.hash_rows(labels.astype(float).reshape(len(labels), -1), design)
    whole = design.copy()
    for column in (sample.y, sample.regressors.offset, sample.precision, sample.time, sample.entry):
        if column is not None:
            passes.hash_rows(column[:, None], whole)
    return design, whole


def _distinct(hashes: IntArray) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(hashes))))


def _rows_that_show_repeats(size: int) -> IntArray | slice:
    """A pilot of about 8√n rows holds some 30 repeated pairs when every row occurs twice."""
    return spread_rows(size, max(PILOT_ROWS, int(8 * size**0.5)))


def patterns(X: FloatArray) -> IntArray | None:
    """A code for each distinct row of some columns, or None if the rows are distinct."""

    def hashed(rows: FloatArray) -> IntArray:
        found = np.zeros(len(rows), dtype=np.uint64)
        passes.hash_rows(rows, found)
        return found

    if _distinct(pilot := hashed(X[_rows_that_show_repeats(len(X))])) == len(pilot):
        return None
    return np.asarray(pd.factorize(hashed(X))[0])


def _merge_repeats(sample: Sample, apart: IntArray | None) -> tuple[Sample, IntArray | None]:
    """One row for each set of identical ones, in order of first appearance, so repeats equal frequency weights."""
    pilot = sample.take(_rows_that_show_repeats(len(sample.y)))
    if _distinct(row_hashes(pilot)[1]) == len(pilot.y):
        return sample, None
    hashes = row_hashes(sample)[1]
    if apart is not None:
        passes.hash_rows(apart.astype(float)[:, None], hashes)
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    position = np.argsort(np.argsort(first))[group]
    return replace(sample.take(np.sort(first)), frequency=np.bincount(position, sample.counts)), position


def _are_copies(sample: Sample) -> bool:
    """Separate measurements at the same regressors would differ in their response; copies never do."""
    if sample.frequency is None:
        return False
    designs, rows = map(_distinct, row_hashes(sample))
    return designs >= sample.family.copies_share * rows


def screen(sample: Sample, workers: Workers, apart: IntArray | None = None) -> ScreenedRows:
    """The rows to fit: those that have a weight and tell something, with repeats merged and outliers left out.

    Repeats stay `apart` if they differ in those codes.
    """
    position: IntArray | None = None

    def follow(step: IntArray) -> IntArray:
        return step if position is None else np.where(position < 0, -1, step[position])

    def places(kept: BoolArray) -> IntArray:
        return np.where(kept, np.cumsum(kept) - 1, -1)

    weight = sample.weight
    if weight is not None and not weight.all():
        sample, position = sample.take(weight > 0), places(weight > 0)
    if sample.time is None and (strata := sample.regressors.strata) is not None:
        compared = MatchedSets.of(sample.y, sample.counts, strata).informative
        sample, position = sample.take(compared), follow(places(compared))
    sample, joined = joined_episodes(sample)
    position = position if joined is None else follow(joined)
    sample, merged = _merge_repeats(sample, apart if apart is None else carried(apart, position, len(sample.y)))
    position = position if merged is None else follow(merged)
    # Among more columns than rows, most rows are far out in some column.
    outlying, columns = np.empty(0, dtype=bool), tuple[int, ...]()
    if sample.X.shape[1] < len(sample.y):
        outlying, columns = outliers(sample.X, workers)
    outlying_rows = int(sample.counts[outlying].sum()) if columns else 0
    if columns:
        sample, position = sample.take(~outlying), follow(places(~outlying))
    return ScreenedRows(sample, position, _are_copies(sample), outlying_rows, columns)
