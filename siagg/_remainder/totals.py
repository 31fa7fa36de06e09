"""The sums that fit a remainder, in one pass over a large table or over a partition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .design import BY_BLOCK, Design, Parts, combined, cross_products, summed, weighted_sums
from .features import Block, feature_sums, features_at, remainder_at
from .points import Points, Scales, Table
from .rows import WorkingRows


@dataclass(frozen=True, eq=False)
class Remainder:
    """A remainder's features and coefficients, without any rows, so that it can be sent to a worker."""

    scales: Scales
    shared: tuple[Block, ...]  # the features that all effects have
    own: tuple[Block, ...]
    coefficients: FloatArray
    # The coefficients that give the rows' weights in the cross products, or None if those are not to be summed. If they
    # are for the shared features alone, the products among those are known already, and are left out.
    weighed_at: FloatArray | None

    @classmethod
    def of(cls, design: Design, coefficients: FloatArray, weighed_at: FloatArray | None) -> "Remainder":
        shared, own = (design.own, ()) if design.earlier is None else (design.earlier.blocks, design.own)
        return cls(design.table.scales, shared, own, coefficients, weighed_at)


@dataclass(frozen=True)
class Totals:
    score: FloatArray
    pearson: float
    loss: float
    information: FloatArray  # a row for each feature whose cross products were summed

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(own + theirs for own, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


def _totals_at(rows: WorkingRows, some: slice, added: FloatArray, sums: Callable[[FloatArray], FloatArray]) -> Totals:
    """Those of some rows, with so much added to their predictor, and with no cross products."""
    at = rows.data.working_at(some, rows.eta[some] + added)
    score = sums(at.weighted(at.residual))
    pearson, loss = at.weighted(at.residual**2).sum(), rows.data.deviances(some, at.mean).sum()
    return Totals(score, pearson, loss, np.empty((0, len(score))))


def _without_products(rows: WorkingRows, some: slice, remainder: Remainder, points: Points) -> Totals:
    blocks = remainder.shared + remainder.own
    added = remainder_at(blocks, remainder.coefficients, points)
    return _totals_at(rows, some, added, lambda weight: feature_sums(blocks, weight, points))


def _with_products(rows: WorkingRows, some: slice, remainder: Remainder, parts: Parts) -> Totals:
    assert remainder.weighed_at is not None
    weighed = rows.data.working_at(some, rows.eta[some] + combined(parts, remainder.weighed_at))
    shared_are_known = len(remainder.weighed_at) < len(remainder.coefficients)
    information = cross_products(parts, weighed.weighted(np.ones(len(weighed.eta))), shared_are_known)
    found = _totals_at(rows, some, combined(parts, remainder.coefficients), partial(weighted_sums, parts))
    return replace(found, information=information)


def totals_over(
    rows: WorkingRows, remainders: Sequence[Remainder], groups: Sequence[IntArray | None], n_jobs: int | None
) -> tuple[Totals, ...]:
    """The totals of remainders that share features, each with its own `groups`. The rows have no profiled effects."""
    first = remainders[0]
    tables = [Table(first.scales, rows.screened.sample.regressors, group) for group in groups]
    each = list(zip(remainders, tables, strict=True))

    def without_products(some: slice) -> tuple[Totals, ...]:
        return tuple(_without_products(rows, some, remainder, table.points(some)) for remainder, table in each)

    def with_products(some: slice) -> tuple[Totals, ...]:
        shared, found = features_at(first.shared, tables[0].points(some)), []
        for remainder, table in each:
            own = [features_at(remainder.own, table.points(some))] if remainder.own else []
            found.append(_with_products(rows, some, remainder, [shared, *own]))
        return tuple(found)

    if first.weighed_at is None:
        return summed(without_products, len(rows.eta), n_jobs, BY_BLOCK)
    return summed(with_products, len(rows.eta), n_jobs)
