"""Which features a remainder has. Their number is bounded, so with many columns those that matter most come first."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._adaptive import IndexTerm
from .._core.arrays import FloatArray, IntArray
from .features import (
    ONE_ROW,
    PRODUCT,
    WANTED_CURVE,
    Block,
    CrossBasis,
    Logarithm,
    OwnCurve,
    Products,
    Straight,
    Surface,
    WithinGroups,
)
from .model_features import FittedTerm
from .points import Scales

# So many columns get a curve, and each kind of product has so many members.
MOST_CURVES, MOST_PRODUCTS = 30, 66
# An effect's own products are with so many other columns. All the groups together have so many features of one kind.
MOST_MODIFIERS, MOST_IN_GROUPS = 24, 400
ONE = -1  # the row of ones in `Points.factors`

Product = tuple[int, ...]


@dataclass(frozen=True)
class SharedFeatures:
    """Those that all effects have, as plain numbers."""

    scales: Scales
    of_terms: FloatArray  # a row of `FittedTerm.numbers` for each index term
    curves: IntArray  # the columns that have one
    products: tuple[IntArray, ...]  # the factors of each kind
    pairs: IntArray  # of columns that have a surface

    def blocks(self, terms: Sequence[IndexTerm], width: int) -> tuple[Block, ...]:
        """For a model with these terms, whose indices have so many columns."""
        fitted = [FittedTerm(term, width, *own) for term, own in zip(terms, self.of_terms, strict=True)]
        return (
            Straight(1 + self.scales.width),
            *(block for term in fitted for block in term.blocks),
            *(OwnCurve(int(column)) for column in self.curves),
            *(Logarithm(int(column)) for column in self.curves),
            *map(CrossBasis, self.scales.histories_among(np.arange(width))),
            *map(Products, self.products),
            *(Surface.of(self.scales, pair) for pair in self.pairs),
        )


@dataclass(frozen=True)
class Selection:
    scales: Scales
    ranked: IntArray  # the baselines and the columns that are in no history, from that which matters most
    surfaces: list[Surface]

    def _bend(self, column: int) -> int:
        return len(self.scales.term) + column

    def _sets(self, size: int, among: IntArray) -> Iterator[Product]:
        """Sets of columns from different terms. All those of the leading columns come before any with a later one."""
        for k, last in enumerate(among):
            for others in itertools.combinations(among[:k], size - 1):
                if len(set(self.scales.term[[*others, last]])) == size:
                    yield (*others, last)

    def _with_a_bend(self, sets: Iterable[Product]) -> Iterator[Product]:
        for columns in sets:
            for bent in (j for j in columns if self.scales.can_bend[j]):
                yield tuple(self._bend(j) if j == bent else j for j in columns)

    def _of_fourth_degree(self, among: IntArray) -> Iterator[Product]:
        for k in range(2, len(among) + 1):
            pairs, triples = ((own for own in self._sets(size, among[:k]) if among[k - 1] in own) for size in (2, 3))
            yield from (tuple(map(self._bend, pair)) for pair in pairs if self.scales.can_bend[list(pair)].all())
            yield from self._with_a_bend(triples)

    @staticmethod
    def _products(kinds: Iterable[Iterable[Product]], most: int) -> list[Products]:
        """A block for each kind that has any members."""
        chosen = [[(*own, ONE)[:3] for own in itertools.islice(kind, most)] for kind in kinds]
        return [Products(np.array(own)) for own in chosen if own]

    @cached_property
    def curves(self) -> IntArray:
        """The columns that have one."""
        return np.sort(self.ranked[self.scales.can_bend[self.ranked]][:MOST_CURVES])

    @cached_property
    def interactions(self) -> list[Products]:
        """Products of two columns; of one with another's bend; of three; and those of the next degree."""
        leading = self.ranked[:MOST_MODIFIERS]
        pairs = list(self._sets(2, leading))
        kinds = [pairs, self._with_a_bend(pairs), self._sets(3, leading), self._of_fourth_degree(leading)]
        return self._products(kinds, MOST_PRODUCTS)

    def shared(self, of_terms: list[list[float]]) -> SharedFeatures:
        """`of_terms` has the `FittedTerm.numbers` of each of the model's index terms."""
        products = tuple(own.factors for own in self.interactions)
        pairs = np.array([own.columns for own in self.surfaces], int).reshape(-1, 2)
        return SharedFeatures(self.scales, np.array(of_terms), self.curves, products, pairs)

    def _others(self, changed: IntArray) -> IntArray:
        return self.ranked[~np.isin(self.scales.term[self.ranked], self.scales.term[changed])][:MOST_MODIFIERS]

    def modifiers(self, changed: IntArray) -> list[Block]:
        """The products by which the effect of some columns may vary with the others.

        A dummy or a factor may be a treatment, whose effect can vary more than anything else does. So it has blocks of
        its own, while a number gets only the curve and the products that the shared features lack.
        """
        changed, others = self.scales.with_baselines(self.scales.unlagged(changed)), self._others(changed)
        bends = [(self._bend(j),) for j in others if self.scales.can_bend[j]]
        kinds: list[Iterable[Product]] = [[(j,) for j in others], bends, self._sets(2, others)]
        if self.scales.two_valued[changed].any():
            most = 2 * MOST_PRODUCTS // len(changed) * len(changed)  # whole factors, whichever level is the baseline
            return [*self._products((((*own, j) for own in kind for j in changed) for kind in kinds), most)]
        shared = {frozenset(own) for block in self.interactions[:1] for own in block.factors[:, :2].tolist()}
        lacking = ((k, j) for k in others[: MOST_MODIFIERS // 2] for j in changed if {j, k} not in shared)
        bent = [int(j) for j in changed[self.scales.can_bend[changed]] if j not in self.curves][:MOST_CURVES]
        return [*map(OwnCurve, bent), *map(Logarithm, bent), *self._products([lacking], MOST_PRODUCTS)]

    def wanted_curves(self, changed: IntArray) -> list[Block]:
        """The curves of some columns whose values are compared."""
        curves = [OwnCurve(int(j), WANTED_CURVE) for j in changed[self.scales.can_bend[changed]][:MOST_CURVES]]
        return [*curves, *(CrossBasis(own, WANTED_CURVE) for own in self.scales.histories_among(changed))]

    def within_groups(self, changed: IntArray, effect: list[Block], shares: FloatArray) -> list[Block]:
        """Each group's own level and `effect`, which its rows alone decide; and its own other slopes and bends."""
        room = MOST_IN_GROUPS // len(shares)
        of_lags: list[Block] = [
            own for own in map(CrossBasis, self.scales.histories_among(changed)) if own.size <= room
        ]
        changed, others = self.scales.with_baselines(self.scales.unlagged(changed)), self._others(changed)
        level = Products(np.full((1, 3), ONE))
        found: list[Block] = [WithinGroups(own, np.ones(len(shares)), ONE_ROW) for own in (level, *effect)]
        bends = [(self._bend(j), ONE) for j in (*changed, *others) if self.scales.can_bend[j]]
        kinds = [[(j, ONE) for j in others], bends, [(j, k) for k in others for j in changed]]
        return found + [WithinGroups(own, shares**-0.5, PRODUCT) for own in [*of_lags, *self._products(kinds, room)]]
