"""Any number of sets of fixed effects. Only sums by level are formed, and never a demeaned copy of the columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray, Rows
from .._families import Family
from .base import Absorption, ByCode, Profiled

# Conjugate gradients stop at this share of the first residual, and Newton's method at a step this long.
TOLERANCE, SHORT_STEP = 1e-9, 1e-4
# The sets share a constant, which leaves the equations singular without this.
RIDGE = 1e-10
MOST_ITERATIONS, NEWTON_STEPS = 5000, 30
# A table of two sets is held whole if it has no more entries than this for each row.
DENSE_ENTRIES = 3


@dataclass(frozen=True)
class LevelEffects:
    """A fit's effects, for each set an entry a level and a last NaN for any other. Each set averages zero."""

    values: tuple[FloatArray, ...]
    variances: tuple[FloatArray, ...]  # for a dispersion of 1
    df: float

    def at(self, levels: IntArray) -> FloatArray:
        return _looked_up(self.values, levels)

    def variance_at(self, levels: IntArray) -> FloatArray:
        return _looked_up(self.variances, levels)


def _looked_up(tables: tuple[FloatArray, ...], levels: IntArray) -> FloatArray:
    return np.asarray(sum(table[np.minimum(own, len(table) - 1)] for table, own in zip(tables, levels.T, strict=True)))


@dataclass(frozen=True)
class FixedEffects(Profiled):
    """The sets are in order of falling size, and their levels are numbered on from one to the next."""

    codes: IntArray
    size: int
    edges: IntArray  # each set's first code, and last `size`
    order: IntArray  # the given set behind each
    given: tuple[IntArray, ...]  # for each set, the given level behind each code

    @classmethod
    def of(cls, levels: IntArray) -> "FixedEffects":
        present = [np.bincount(own) > 0 for own in levels.T]
        order = np.argsort([-each.sum() for each in present], kind="stable")
        edges = np.cumsum([0] + [present[k].sum() for k in order])
        codes = np.empty(levels.shape, dtype=np.intc)
        for place, k in enumerate(order):
            codes[:, place] = (edges[place] + present[k].cumsum() - 1)[levels[:, k]]
        return cls(codes, int(edges[-1]), edges, order, tuple(np.flatnonzero(present[k]) for k in order))

    @property
    def df(self) -> float:
        """As fixest counts them: every set but one has a reference level."""
        return float(self.size - self.codes.shape[1])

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

    def leverage(self, weight: FloatArray) -> FloatArray:
        """Exact for one set, and for several that are balanced."""
        return np.asarray(
            weight * (self.at_rows(1 / self._totals(weight))[:, 0] - (self.codes.shape[1] - 1) / weight.sum())
        )

    def _crossed(self, weight: FloatArray, totals: FloatArray) -> tuple[Any, Any]:
        """The weight that each level of the first set shares with each other level, and that those share."""
        first, own = int(self.edges[1]), self.codes[:, 0]
        others, width, sets = self.codes[:, 1:] - np.intc(first), self.size - first, self.codes.shape[1] - 1
        if sets == 1 and first * width <= DENSE_ENTRIES * len(weight):
            cross = np.bincount(own.astype(np.intp) * width + others[:, 0], weight, first * width).reshape(first, width)
            return cross, sparse.diags_array(totals[first:, 0])
        dummies = sparse.csr_array((np.ones(others.size), others.ravel(), np.arange(0, others.size + 1, sets)))
        weighted = sparse.diags_array(weight) @ dummies
        return sparse.csc_array((np.ones(len(own)), own, np.arange(len(own) + 1))) @ weighted, dummies.T @ weighted

    def _regress(self, weight: FloatArray, sums: FloatArray) -> FloatArray:
        """Least-squares effects. The first set is eliminated exactly, and the rest found by conjugate gradients."""
        totals, first = self._totals(weight), int(self.edges[1])
        if first == self.size:
            return np.asarray(sums / totals)
        cross, among = self._crossed(weight, totals)
        effects = np.zeros((self.size - first, sums.shape[1]))
        residual = sums[first:] - cross.T @ (sums[:first] / totals[:first])
        step = residual / totals[first:]
        size, enough = (residual * step).sum(axis=0), TOLERANCE**2 * (sums * sums / totals).sum(axis=0)
        for _ in range(MOST_ITERATIONS):
            if not (live := size > enough).any():
                break
            pushed = among @ step - cross.T @ (cross @ step / totals[:first]) + RIDGE * totals[first:] * step
            length = live * size / np.maximum((step * pushed).sum(axis=0), 1e-300)
            effects, residual, earlier = effects + length * step, residual - length * pushed, size
            size = (residual * residual / totals[first:]).sum(axis=0)
            step = residual / totals[first:] + step * size / np.maximum(earlier, 1e-300)
        return np.vstack([(sums[:first] - cross @ effects) / totals[:first], effects])

    def solve(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> tuple[FloatArray, float]:
        if family.least_squares:
            return self._regress(weight, self.sums((y - eta)[:, None], weight))[:, 0], 0.0
        # Under the log link, scaling the first set's means to its totals is exact for that set.
        totals = self.sums(np.c_[y, family.link.mean(eta)], weight).clip(1e-300)
        effects = np.log(totals[:, 0] / totals[:, 1]) * (np.arange(self.size) < self.edges[1])
        for _ in range(NEWTON_STEPS if self.codes.shape[1] > 1 else 0):
            _, residual, working = family.working(y, eta + self.at_rows(effects))
            step = self._regress(weight * working, self.sums(residual[:, None], weight * working))[:, 0]
            effects += np.clip(step, -2, 2)
            if np.abs(step).max() < SHORT_STEP:
                break
        return effects, 0.0

    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        means = self._regress(weight, sums)
        return Absorption(sums.T @ means, lambda: ByCode(means))

    def by_level(self, effects: FloatArray, weight: FloatArray) -> tuple[LevelEffects, float]:
        """The effects under the given numbering, and the constant that was taken out of them."""
        totals, values, variances, level = self._totals(weight)[:, 0], [], [], 0.0
        for place in np.argsort(self.order):
            own, given = slice(*self.edges[place : place + 2]), self.given[place]
            mean = float(effects[self.codes[:, place]].mean())
            tables = np.full((2, given[-1] + 2), np.nan)
            tables[:, given] = effects[own] - mean, 1 / totals[own]
            values.append(tables[0])
            variances.append(tables[1])
            level += mean
        return LevelEffects(tuple(values), tuple(variances), self.df), level
