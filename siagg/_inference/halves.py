"""Random halves of the rows or clusters.

A row's draw is a scramble of the quantile bands that it falls in, one for each column. So it depends on neither the
seed nor the table's order or units, and a value that moves a little leaves the rows in their halves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from .._adaptive import StandardisedSample
from .._core.arrays import FloatArray, IntArray, spread_rows
from .clusters import Clusters
from .survey import Survey

BANDS = 16
# A subsample of whole clusters holds at least this many.
FEWEST_CLUSTERS = 100
# Scrambling costs several passes, so a subsample of more rows than this is first cut down to it by position.
MOST_SCRAMBLED = 100_000

Some = TypeVar("Some", bound="IndependentRows")


def _bands(values: FloatArray) -> FloatArray:
    """Each value's quantile band, as a share of all the bands. Equal values are in the lowest band that they reach."""
    last_of_band = -(-np.arange(1, BANDS) * len(values) // BANDS) - 1
    found = np.zeros(len(values), dtype=np.uint8)
    for edge in np.sort(values)[last_of_band]:
        found += values > edge
    return found / BANDS


def _mixture(columns: FloatArray, change: Callable[[FloatArray], FloatArray] = np.asarray) -> FloatArray:
    """A fixed mixture of these columns, one a row, after a `change` of each. Their order does not matter."""
    place = np.argsort(np.argsort(columns.mean(axis=1).astype(np.float32), kind="stable"))
    factors = np.random.default_rng(0).random(len(place))[place]
    return sum(map(np.multiply, factors, map(change, columns)), np.zeros(columns.shape[1]))


def _row_keys(data: StandardisedSample, unkeyed: Sequence[int]) -> FloatArray:
    """Three keys for each row: of the bands of its response and numbers, of those values, and of its dummies.

    Every column first runs from 0 at its crowded end to 1.
    """
    columns = np.array([*data.X.T, *np.delete(data.linear, list(unkeyed), axis=1).T, data.y])
    columns -= columns.min(axis=1, keepdims=True)
    columns /= columns.max(axis=1, keepdims=True).clip(1e-300)
    crowded_above = columns.mean(axis=1) > 0.5 + 1e-9
    columns[crowded_above] = 1 - columns[crowded_above]
    dummy = np.r_[((columns[:-1] == 0) | (columns[:-1] == 1)).all(axis=1), False]
    numbers = columns[~dummy] if dummy.any() else columns
    return np.column_stack([_mixture(numbers, _bands), _mixture(numbers), _mixture(columns[dummy])])


def _without_ties(keys: FloatArray, *then_by: FloatArray | IntArray) -> FloatArray:
    """The keys, with a different amount added to each of those that are equal."""
    if np.diff(np.sort(keys)).all():
        return keys
    order = np.lexsort((*then_by[::-1], keys))
    place_in_tie = np.empty(len(keys))
    place_in_tie[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return np.asarray(keys + np.sqrt(place_in_tie / np.pi))


@dataclass(frozen=True)
class IndependentRows:
    """Screened rows, with how many observations each stands for and the clusters that they form.

    The units that are drawn are the clusters, or else the rows.
    """

    data: StandardisedSample
    repeats: FloatArray
    clusters: Clusters | None
    unkeyed: Sequence[int] = field(default=(), kw_only=True)  # the groups' dummies, whose baseline must not matter

    def take(self: Some, rows: IntArray) -> Some:
        clusters = self.clusters and self.clusters.take(rows)
        return replace(self, data=self.data.take(rows), repeats=self.repeats[rows], clusters=clusters)

    @property
    def survey(self) -> Survey | None:
        return None if self.clusters is None else self.clusters.survey

    @cached_property
    def _whole(self) -> sparse.csc_array | None:
        """What adds the rows into the units that are drawn.

        Small strata or levels of fixed effects stay whole even if clusters cut them: half of one says little.
        """
        profiled, size = self.data.profiled, len(self.repeats)
        clusters = self.clusters and self.clusters.adder[np.flatnonzero(self.clusters.adder.sum(axis=1))]
        if profiled is None or (profiled.together is None and profiled.df <= size / 10):
            return clusters
        codes = profiled.codes[:, 0] if profiled.together is None else profiled.together
        levels = sparse.csc_array((np.ones(size), codes, np.arange(size + 1)))
        return clusters if clusters is not None and (clusters @ levels.T).nnz <= levels.shape[0] else levels

    @cached_property
    def _keys(self) -> FloatArray:
        keys, profiled, clusters = _row_keys(self.data, self.unkeyed), self.data.profiled, self._whole
        # Another baseline gives a factor other dummies, so those only tell apart what the numbers cannot.
        if clusters is not None:
            return _without_ties(*(clusters @ keys).T.round(9))  # sums in another order differ by rounding
        return _without_ties(*keys.T, *([] if profiled is None else [profiled.tie_break]))

    def _draws(self, number: int) -> FloatArray:
        """A number for each unit that is as good as uniformly random."""
        return np.asarray(self._keys * 1e5 * np.random.default_rng(number).uniform(1, 2) % 1)

    def at_most(self, size: int) -> tuple[IntArray, float]:
        """About so many rows, in whole units; and their share of all the units."""
        rows, clusters = len(self.repeats), self._whole
        units = rows if clusters is None else clusters.shape[0]
        by_position = rows > 2 * MOST_SCRAMBLED and units > 2 * FEWEST_CLUSTERS
        count = max(units * (MOST_SCRAMBLED if by_position else size) // rows, FEWEST_CLUSTERS)
        if count >= units:
            return np.arange(rows), 1.0
        chosen = np.zeros(units)
        chosen[spread_rows(units, count) if by_position else np.argsort(self._draws(0))[:count]] = 1
        kept = np.flatnonzero(chosen if clusters is None else chosen @ clusters)
        inner, share = self.take(kept).at_most(size) if by_position else (slice(None), 1.0)
        return kept[inner], share * count / units

    def _middle(self, draws: FloatArray) -> FloatArray | float:
        """The median of the units' draws; in a survey, that within each one's stratum, so that each is halved."""
        if self.clusters is None or self.survey is None or self._whole is None:
            return float(np.median(draws))
        of_row = self.survey.stratum[self.clusters.adder.argmax(axis=0)]
        medians = pd.Series(draws).groupby(of_row[self._whole.argmax(axis=1)]).transform("median").to_numpy()
        return np.asarray(medians + 1e-12 * (draws * 1e3 % 1 - 0.5))  # an odd unit may go either way

    def sides(self, halving: int) -> FloatArray:
        """For the halving of this number: 1 for the rows of one half, and -1 for those of the other.

        A row that stands for several observations is shared out between the halves, as far as chance would share
        those, and so has a value in between.
        """
        draws = self._draws(1 + halving)
        sides = np.where(draws > self._middle(draws), 1.0, -1.0)
        if self._whole is None:
            return np.asarray(sides / np.sqrt(np.maximum(self.repeats, 1)))
        return np.asarray(sides @ self._whole)

    def folds(self, count: int) -> tuple[IntArray, IntArray]:
        """Each row's fold, with whole units to a fold; and an order of the rows that is not the table's own."""
        place = np.argsort(np.argsort(self._draws(1)))
        if self._whole is not None:
            place = place[self._whole.argmax(axis=0)]
        return place % count, np.lexsort(_row_keys(self.data, self.unkeyed).T)

    def half(self, sides: FloatArray) -> StandardisedSample:
        """The rows whose `sides` are positive, and a share of those that are in between."""
        rows = np.flatnonzero(sides > 1e-9 - 1)
        return self.data.take(rows).thinned((1 + sides[rows]) / 2)


def uneventful(data: StandardisedSample) -> bool:
    """Whether the response leaves nothing to fit."""
    return bool(data.y.sum() < 3 if data.family.timed else np.ptp(data.y) == 0)
