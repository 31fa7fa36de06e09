"""Any number of sets of fixed effects. Only sums by level are formed, and never a demeaned copy of the columns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray, Rows
from .._families import Family
from .._kernels.levels import crossed
from .base import Absorption, Profiled, nested, of_means

# Conjugate gradients stop at this share of the first residual, and Newton's method at a step this long.
TOLERANCE, SHORT_STEP = 1e-9, 1e-4
# The sets share a constant, which leaves the equations singular without this.
RIDGE = 1e-10
MOST_ITERATIONS, NEWTON_STEPS = 5000, 30
# A table of two sets is held whole if it has no more entries than this for each row.
DENSE_ENTRIES, FEW_LEVELS = 3, 100
# Random changes of about unit size cancel in a row if they leave less than this. Two do so by chance once in millions.
NOTICED, PROBES = 1e-3, 2


@dataclass(frozen=True)
class LevelEffects:
    """A fit's effects, for each set an entry a level and a last NaN for any other. Each set averages zero."""

    values: tuple[FloatArray, ...]
    variances: tuple[FloatArray, ...]  # for a dispersion of 1
    df: float
    # Changes of the effects, a column each, that no fitted row would notice. None where the rows connect all levels.
    arbitrary: tuple[FloatArray, ...] | None = None

    def at(self, levels: IntArray) -> FloatArray:
        """NaN for a level that was not fitted, and for levels whose sum the fitted rows do not determine."""
        found = _looked_up(self.values, levels)
        if self.arbitrary is not None:
            found[np.abs(_looked_up(self.arbitrary, levels)).max(axis=1) > NOTICED] = np.nan
        return found

    def variance_at(self, levels: IntArray) -> FloatArray:
        return np.where(np.isnan(self.at(levels)), np.nan, _looked_up(self.variances, levels))

    def errors_at(self, levels: IntArray, normals: FloatArray, centred: bool) -> FloatArray:
        """Draws of these levels' errors, from normals with a row for each entry of each set and a column for each draw.

        An average needs them `centred`, since the error of their mean is the link's already.
        """
        tables, ends = [], np.cumsum([len(own) for own in self.variances])
        for variances, own in zip(self.variances, np.split(normals, ends[:-1]), strict=True):
            errors = np.sqrt(variances)[:, None] * own
            tables.append(errors - centred * np.nansum(errors / variances[:, None], axis=0) / np.nansum(1 / variances))
        return _looked_up(tuple(tables), levels)


def _looked_up(tables: tuple[FloatArray, ...], levels: IntArray) -> FloatArray:
    return np.asarray(sum(table[np.minimum(own, len(table) - 1)] for table, own in zip(tables, levels.T, strict=True)))


@dataclass(frozen=True)
class _Equations:
    """The normal equations of the effects. The first set is eliminated exactly."""

    totals: FloatArray  # each level's weight, as a column
    cross: Any  # the weight that each level of the first set shares with each other level
    among: Any  # and that those others share

    @cached_property
    def _reduced(self) -> FloatArray | None:
        """The matrix of the other levels' equations, if they are so few that it is quicker to hold it."""
        if sparse.issparse(self.cross) or self.cross.shape[1] > FEW_LEVELS:
            return None
        return np.asarray(self.among - self.cross.T @ (self.cross / self.totals[: len(self.cross)]))

    def _times(self, step: FloatArray) -> FloatArray:
        """That matrix times some effects."""
        if self._reduced is not None:
            return self._reduced @ step
        return np.asarray(self.among @ step - self.cross.T @ (self.cross @ step / self.totals[: self.cross.shape[0]]))

    def solve(self, sums: FloatArray) -> FloatArray:
        """The effects that give these weighted sums, by conjugate gradients."""
        first = self.cross.shape[0]
        (own_totals, totals), (own_sums, other_sums) = np.split(self.totals, [first]), np.split(sums, [first])
        own_means = own_sums / own_totals
        if not len(totals):
            return np.asarray(own_means)
        effects, residual = np.zeros(other_sums.shape), other_sums - self.cross.T @ own_means
        whole = np.einsum("ij,ij->j", own_sums, own_means) + (other_sums * other_sums / totals).sum(axis=0)
        step = residual / totals
        size = (residual * step).sum(axis=0)
        for _ in range(MOST_ITERATIONS):
            if not (live := size > TOLERANCE**2 * whole).any():
                break
            pushed = self._times(step) + RIDGE * totals * step
            length = live * size / np.maximum((step * pushed).sum(axis=0), 1e-300)
            effects, residual, earlier = effects + length * step, residual - length * pushed, size
            size = (residual * residual / totals).sum(axis=0)
            step = residual / totals + step * size / np.maximum(earlier, 1e-300)
        return np.vstack([own_means - self.cross @ effects / own_totals, effects])


@dataclass(frozen=True)
class FixedEffects(Profiled):
    """The sets are in order of falling size, and their levels are numbered on from one to the next."""

    codes: IntArray
    size: int
    edges: IntArray  # each set's first code, and last `size`
    order: IntArray  # the given set behind each
    given: tuple[IntArray, ...]  # for each set, the given level behind each code
    _last: list[tuple[FloatArray, _Equations | None]] = field(default_factory=lambda: [(np.empty(0), None)], init=False)

    @classmethod
    def of(cls, levels: IntArray) -> "FixedEffects":
        """The fixed effects of these columns of levels, coded on one axis with the largest set first."""
        present = [np.bincount(own) > 0 for own in levels.T]
        order = np.argsort([-each.sum() for each in present], kind="stable")
        edges = np.cumsum([0] + [present[k].sum() for k in order])
        codes = np.empty(levels.shape, dtype=np.intc)
        for place, k in enumerate(order):
            codes[:, place] = (edges[place] + present[k].cumsum() - 1)[levels[:, k]]
        return cls(codes, int(edges[-1]), edges, order, tuple(np.flatnonzero(present[k]) for k in order))

    @property
    def df(self) -> float:
        """The degrees of freedom as fixest counts them: every set but one has a reference level."""
        return float(self.size - self.codes.shape[1])

    def df_across(self, ways: list[IntArray], rows: IntArray) -> float:
        sets = zip(self.codes[rows].T, np.diff(self.edges), strict=True)
        return float(sum(levels - 1 for codes, levels in sets if not any(nested(codes, way) for way in ways)))

    def codes_of(self, levels: IntArray) -> IntArray:
        """The codes of any rows' levels. One that is not among these rows gets that of a neighbour."""
        sets = zip(self.edges, self.given, levels.T[self.order], strict=False)
        codes = [first + np.searchsorted(given, own).clip(max=len(given) - 1) for first, given, own in sets]
        return np.column_stack(codes).astype(np.intc)

    def take(self, rows: Rows) -> "FixedEffects":
        return FixedEffects.of(self.codes[rows])

    def choose(self, size: int, rng: np.random.Generator) -> IntArray:
        """Whole levels of the largest set if they are small, since single rows of them would say nothing."""
        rows, levels = len(self.codes), int(self.edges[1])
        if size > 10 * levels:
            return super().choose(size, rng)
        return np.flatnonzero((rng.permutation(levels) < levels * size / rows)[self.codes[:, 0]])

    def _totals(self, weight: FloatArray) -> FloatArray:
        return np.maximum(self.sums(np.broadcast_to(1.0, (len(weight), 1)), weight), 1e-300)

    def leverage(self, weight: FloatArray, effects: FloatArray | None) -> FloatArray:
        """Exact for one set, and for several that are balanced."""
        return np.asarray(
            weight * (self.at_rows(1 / self._totals(weight))[:, 0] - (self.codes.shape[1] - 1) / weight.sum())
        )

    def _equations(self, weight: FloatArray) -> _Equations:
        """The normal equations of the effects under these weights."""
        first, own = int(self.edges[1]), self.codes[:, 0]
        others, width, sets = self.codes[:, 1:], self.size - first, self.codes.shape[1] - 1
        if sets == 0:
            return _Equations(self._totals(weight), np.empty((first, 0)), None)
        if sets == 1 and first * width <= DENSE_ENTRIES * len(weight):
            cross = crossed(self.codes, np.ascontiguousarray(weight), first, width)
            totals = np.r_[cross @ np.ones(width), np.ones(first) @ cross].clip(1e-300)[:, None]
            among = sparse.diags_array(totals[first:, 0])
        else:
            totals = self._totals(weight)
            places = others.ravel() - np.intc(first), np.arange(0, others.size + 1, sets)
            dummies = sparse.csr_array((np.ones(others.size), *places))
            weighted = sparse.diags_array(weight) @ dummies
            cross = sparse.csc_array((np.ones(len(own)), own, np.arange(len(own) + 1))) @ weighted
            among = dummies.T @ weighted
        return _Equations(totals, cross, among)

    def regress(self, weight: FloatArray, sums: FloatArray) -> FloatArray:
        """Least-squares effects, from the weighted sums by level. A step asks twice under the same weights."""
        last_weight, equations = self._last[0]
        if equations is None or not np.array_equal(weight, last_weight):
            self._last[0] = _, equations = weight.copy(), self._equations(weight)
        return equations.solve(sums)

    def solve(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> tuple[FloatArray, float]:
        """The effects that best suit this predictor, by least squares or Newton's method."""
        if family.least_squares:
            return self.regress(weight, self.sums((y - eta)[:, None], weight))[:, 0], 0.0
        # Under the log link, scaling the first set's means to its totals is exact for that set.
        totals = self.sums(np.c_[y, family.link.mean(eta)], weight).clip(1e-300)
        effects = np.log(totals[:, 0] / totals[:, 1]) * (np.arange(self.size) < self.edges[1])
        for _ in range(NEWTON_STEPS if self.codes.shape[1] > 1 else 0):
            _, residual, working = family.working(y, eta + self.at_rows(effects))
            step = self.regress(weight * working, self.sums(residual[:, None], weight * working))[:, 0]
            effects += np.clip(step, -2, 2)
            if np.abs(step).max() < SHORT_STEP:
                break
        return effects, 0.0

    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        means = self.regress(weight, sums)
        return Absorption(sums.T @ means, of_means(lambda: means))

    def _arbitrary(self, weight: FloatArray) -> FloatArray | None:
        """What a regression on the levels cannot recover of random effects, unless that is only each set's constant."""
        if self.codes.shape[1] == 1:
            return None
        drawn = np.random.default_rng(0).standard_normal((self.size, PROBES))
        lost = drawn - self.regress(weight, self.sums(self.at_rows(drawn), weight))
        return lost if max(np.ptp(own, axis=0).max() for own in np.split(lost, self.edges[1:-1])) > NOTICED else None

    def _as_given(self, by_code: FloatArray) -> tuple[FloatArray, ...]:
        """A table for each set, under the given numbering, with NaN for the other levels and a last one."""
        tables = []
        for place in np.argsort(self.order):
            table = np.full((self.given[place][-1] + 2, *by_code.shape[1:]), np.nan)
            table[self.given[place]] = by_code[slice(*self.edges[place : place + 2])]
            tables.append(table)
        return tuple(tables)

    def by_level(self, effects: FloatArray, weight: FloatArray) -> tuple[LevelEffects, float]:
        """The effects under the given numbering, and the constant that was taken out of them."""
        means = np.array([effects[codes].mean() for codes in self.codes.T])
        values, variances = effects - means.repeat(np.diff(self.edges)), 1 / self._totals(weight)[:, 0]
        arbitrary = self._arbitrary(np.ones(len(weight)))
        tables = None if arbitrary is None else self._as_given(arbitrary)
        return LevelEffects(self._as_given(values), self._as_given(variances), self.df, tables), float(means.sum())
