"""Random halves of the rows or clusters. They follow the rows' values, and not the table's order or units."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._adaptive import StandardisedSample
from .._core.arrays import FloatArray, IntArray, spread_rows

# A subsample of whole clusters holds at least this many.
FEWEST_CLUSTERS = 100

Some = TypeVar("Some", bound="IndependentRows")


@dataclass(frozen=True)
class IndependentRows:
    """Screened rows, with how many observations each stands for and the clusters that they form."""

    data: StandardisedSample
    repeats: FloatArray
    adder: sparse.csc_array | None  # adds the rows into clusters

    def take(self: Some, rows: IntArray) -> Some:
        adder = None if self.adder is None else self.adder[:, rows]
        return replace(self, data=self.data.take(rows), repeats=self.repeats[rows], adder=adder)

    def half(self, signs: FloatArray) -> StandardisedSample:
        rows = np.flatnonzero(signs > 1e-9 - 1)
        return self.data.take(rows).thinned((1 + signs[rows]) / 2)

    def _clusters(self) -> sparse.csc_array | None:
        """Small levels of fixed effects stay whole too, since half of one would say next to nothing."""
        profiled, size = self.data.profiled, len(self.repeats)
        if self.adder is not None or profiled is None or profiled.df <= size / 10:
            return self.adder
        return sparse.csc_array((np.ones(size), profiled.codes[:, 0], np.arange(size + 1)))

    def at_most(self, size: int) -> tuple[IntArray, float]:
        """About so many rows, in whole clusters; and their share of all the clusters or rows."""
        rows, clusters = len(self.repeats), self._clusters()
        if clusters is None:
            return np.arange(rows)[spread_rows(rows, size)], min(size / rows, 1.0)
        chosen = np.zeros(clusters.shape[0])
        chosen[spread_rows(len(chosen), max(len(chosen) * size // rows, FEWEST_CLUSTERS))] = 1
        return np.flatnonzero(chosen @ clusters), float(chosen.mean())

    def _ranks(self) -> IntArray:
        # Sizes in single precision ignore signs and rounding, and so the columns' units.
        lengths = np.linalg.norm(self.data.units.whiten(self.data.X), axis=1)
        return np.argsort(np.lexsort(np.abs([self.data.y, lengths]).astype(np.float32)))

    def signs(self, count: int) -> FloatArray:
        """A row for each of `count` halvings: 1 for the rows of one half, and -1 for those of the other.

        A row that stands for several observations is shared out between them, as far as chance would share those.
        """
        rng, ranks, clusters = np.random.default_rng(0), self._ranks(), self._clusters()
        if clusters is not None:
            keys = clusters @ np.sqrt(ranks + 1.0)
            clusters = clusters[keys > 0]
            ranks = np.argsort(np.argsort(keys[keys > 0], kind="stable"))
        signs = np.array([1.0 - 2 * (rng.permutation(len(ranks)) % 2) for _ in range(count)])[:, ranks]
        return np.asarray(signs / np.sqrt(np.maximum(self.repeats, 1)) if clusters is None else signs @ clusters)


def uneventful(data: StandardisedSample) -> bool:
    """Whether the response leaves nothing to fit."""
    return bool(data.y.sum() < 3 if data.family.timed else np.ptp(data.y) == 0)
