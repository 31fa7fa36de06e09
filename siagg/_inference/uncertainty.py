"""The joint error of a model's terms, in the user's units.

Each error is a linear function of the same independent standard normals. It is held as a root: a matrix R, with a
column for each normal, for which R R' is the covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._adaptive import AdaptiveFit, Curve
from .._core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class TermErrors:
    """Those of one index and of the curves along it."""

    knots: FloatArray
    link_root: FloatArray  # of the shared link at the knots, while the index rotates about `centre`
    index_root: FloatArray  # while the index values keep their variance
    bias: FloatArray  # the root mean square of the smoothing bias at the knots
    centre: FloatArray  # the means of the index's columns
    group_roots: FloatArray | None = None  # for each group, that of its departure at the knots

    def with_roots(self, change: Callable[[FloatArray], FloatArray]) -> "TermErrors":
        """The errors with a function applied to each root, along its last axis."""
        of_groups = None if self.group_roots is None else change(self.group_roots)
        return replace(
            self, link_root=change(self.link_root), index_root=change(self.index_root), group_roots=of_groups
        )

    def of_group(self, group: int) -> "TermErrors":
        """The errors of one group's departure, as if it were the link."""
        assert self.group_roots is not None
        return TermErrors(self.knots, self.group_roots[group], self.index_root, 0 * self.bias, self.centre)

    def curve_roots(self, z: FloatArray) -> FloatArray:
        """The link's root at these index values, above those of any departures."""
        groups = range(0 if self.group_roots is None else len(self.group_roots))
        return np.vstack([own.at(z)[0] for own in (self, *map(self.of_group, groups))])

    @cached_property
    def step(self) -> float:
        """Slopes of the link's error are taken this far to each side: over single cells, however skewed the index."""
        return 2 * float(np.median(np.diff(self.knots))) if len(self.knots) > 1 else 1.0

    @cached_property
    def _through_knots(self) -> Curve:
        return Curve.through(self.knots, self.knots)

    def places(self, z: FloatArray) -> tuple[IntArray, FloatArray]:
        """The knot below each index value, and its share of the way to the next.

        The root keeps its slope a little past each end, where a mass of zeros often sits and has its effect taken.
        """
        gaps = np.diff(self.knots)[[0, -1]] if len(self.knots) > 1 else np.ones(2)
        return self._through_knots.places(z, *np.minimum(self.step / gaps.clip(1e-300), 1))

    def at(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The link's root and bias at any index values."""
        left, share = self.places(z)
        below, above = self.link_root[left], self.link_root[np.minimum(left + 1, len(self.knots) - 1)]
        return (1 - share[:, None]) * below + share[:, None] * above, np.interp(z, self.knots, self.bias)

    def unbroken_slope(self, curve: Curve, z: FloatArray) -> FloatArray:
        """The link's slope, which past the data is averaged over the two steps behind.

        The curve has a kink where the data end. A row that crossed it would give a small change a huge error.
        """
        slope, width = curve(z, 1), 2 * self.step
        for end, side in ((0, -1), (-1, 1)):
            edge = curve.knots[end] - side * 1e-6 * width  # the last row is on the knot, but for rounding
            past = np.flatnonzero(z > edge if side > 0 else z < edge)
            outside = np.clip(side * (z[past] - curve.knots[end]), 0, width)
            rise = side * (curve(z[past]) - curve(z[past] - side * outside))
            slope[past] = (rise + (width - outside) * curve.slopes[end]) / width
        return slope

    def beyond(self, curve: Curve, z: FloatArray) -> FloatArray:
        """The error of going past the data, where the link might as well go on at its mean steepness."""
        distance = np.minimum(np.abs(z - np.clip(z, self.knots[0], self.knots[-1])), 1e6 * np.ptp(self.knots))
        return np.asarray(distance / (np.ptp(self.knots) or 1.0) * np.abs(np.diff(curve.values)).sum())


@dataclass(frozen=True)
class Uncertainty:
    """Those of every term. The first link's are with the linear columns at their means."""

    terms: tuple[TermErrors, ...]
    linear_root: FloatArray
    linear_centre: FloatArray  # those means
    noise_unit: float = 1.0  # the noise's variance where the fit's profile is zero, over its mean variance
    clusters: int = 0  # how many independent groups of rows the covariance has; 0 if the rows stand alone
    refits: int = 0  # so many of the roots' last columns are from refits to halves
    pulled: bool = False  # whether their first column is the move that lifting the bounds of `signs` would make

    @classmethod
    def none(cls, fit: AdaptiveFit) -> "Uncertainty":
        """What stands in for errors that are not known, or not needed: roots with no columns."""
        terms, size = [], len(fit.beta)
        for term in fit.terms:
            knots, width = term.curve.knots, len(term.index)
            of_groups = None if term.by is None else np.empty((len(term.by.shares), len(knots), 0))
            roots = np.empty((len(knots), 0)), np.empty((width, 0))
            terms.append(TermErrors(knots, *roots, 0 * knots, np.zeros(width), of_groups))
        return cls(tuple(terms), np.empty((size, 0)), np.zeros(size))

    @property
    def term(self) -> TermErrors:
        """The errors of a model's only index."""
        (term,) = self.terms
        return term

    @property
    def normals(self) -> int:
        return int(self.linear_root.shape[1])

    @property
    def params_root(self) -> FloatArray:
        """The root of the indices, and then of the linear coefficients."""
        return np.vstack([*(term.index_root for term in self.terms), self.linear_root])

    def with_roots(self, change: Callable[[FloatArray], FloatArray]) -> "Uncertainty":
        """The errors with a function applied to each root, along its last axis."""
        terms = tuple(term.with_roots(change) for term in self.terms)
        return replace(self, terms=terms, linear_root=change(self.linear_root))

    def after(self, others: "Uncertainty") -> "Uncertainty":
        """The errors with some others of the same terms in front, on normals of their own."""
        wider, count = self.with_roots(partial(padded, count=others.normals, in_front=True)), others.normals
        for term, other in zip(wider.terms, others.terms, strict=True):
            term.link_root[:, :count], term.index_root[:, :count] = other.link_root, other.index_root
            if term.group_roots is not None:
                term.group_roots[..., :count] = other.group_roots
        wider.linear_root[:, :count] = others.linear_root
        return wider

    def with_idle_normals(self, count: int) -> "Uncertainty":
        """The errors with so many further normals, on which something else can depend."""
        return self.with_roots(partial(padded, count=count))


def padded(root: FloatArray, count: int, in_front: bool = False) -> FloatArray:
    """A root with so many more normals, on which it does not depend."""
    zeros = np.zeros((*root.shape[:-1], count))
    return np.concatenate([zeros, root] if in_front else [root, zeros], axis=-1)
