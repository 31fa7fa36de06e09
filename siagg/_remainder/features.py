"""The functions of a row that the remainder is made of. They come in blocks, each with a prior variance of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._adaptive import TERMS_A_DEGREE, IndexTerm, link_splines
from .._core.arrays import FloatArray, IntArray
from .points import Points

# A column's curve is a sum of waves of these frequencies. Their sizes fall off as those of a Matérn process do.
FREQUENCIES = 0.5 * np.arange(1, 7)
DECAY = 4.0
# The link's slope is taken across this many standard deviations of the index, to each side.
SLOPE_REACH = 0.15


@dataclass(frozen=True)
class Prior:
    """Of a block's coefficients. Their variance is learnt, but never taken for less than a floor."""

    floor: float = 1.0  # in variances of the mean of the noise
    kind: str = "curve"  # or "interaction", whose blocks vouch for each other; or "free", which has no penalty


FREE, INTERACTION = Prior(kind="free"), Prior(kind="interaction")


class Block(Protocol):
    @property
    def prior(self) -> Prior: ...

    @property
    def size(self) -> int: ...

    def at(self, points: Points) -> FloatArray:
        """A row for each feature, and a column for each point."""


@dataclass(frozen=True)
class Straight:
    """A constant and the model's own columns."""

    size: int
    prior = FREE

    def at(self, points: Points) -> FloatArray:
        return np.vstack([np.ones(len(points.table)), points.straight])


@dataclass(frozen=True)
class OwnCurve:
    """A smooth function of one column."""

    column: int
    prior = Prior()
    size = 2 * len(FREQUENCIES)

    def at(self, points: Points) -> FloatArray:
        sizes = (1 + FREQUENCIES**2 / 3) ** (-DECAY / 2)
        slowest = np.exp(1j * FREQUENCIES[0] * points.lines[self.column])
        waves = np.broadcast_to(slowest, (len(sizes), len(slowest))).cumprod(axis=0)
        waves *= (sizes / np.linalg.norm(sizes))[:, None]
        return np.vstack([waves.real, waves.imag])


@dataclass(frozen=True)
class Products:
    factors: IntArray  # a row for each product, with three of the rows of `Points.factors`
    prior = INTERACTION

    @property
    def size(self) -> int:
        return len(self.factors)

    def at(self, points: Points) -> FloatArray:
        first, second, third = self.factors.T
        found = (points.factors / np.sqrt(self.size))[first]
        found *= points.factors[second]
        if (third >= 0).any():
            found *= points.factors[third]
        return np.asarray(found)


@dataclass(frozen=True)
class FittedTerm:
    """One index term of the model, with what standardises its features."""

    term: IndexTerm
    line: FloatArray  # the slope and the level of its regression on the index
    deviation: float  # of the index
    steepness: float  # its root mean square slope
    bend_unit: float  # of a bend whose coefficient is about as uncertain as one row's noise
    width: int  # the number of columns in all the model's indices

    @classmethod
    def of(cls, term: IndexTerm, table: FloatArray, width: int, weight: FloatArray, noise: float) -> "FittedTerm":
        """From the fitted rows' columns, their weights, which add up to 1, and the size of their noise."""
        plain = cls(term, np.zeros(2), 1.0, 1.0, noise, width)
        z = plain.index_values(table)
        centre, values = weight @ z, plain.values(z, table)
        deviation = float(np.sqrt(weight @ (z - centre) ** 2))
        slope = weight @ ((z - centre) * values) / deviation**2
        line = np.array([slope, weight @ values - slope * centre])
        steepness = np.sqrt(weight @ cls(term, 0 * line, deviation, 1.0, noise, width).slopes(z, table) ** 2)
        return cls(term, line, deviation, float(steepness) or 1.0, noise, width)

    def index_values(self, table: FloatArray) -> FloatArray:
        return np.asarray(table[:, self.term.columns] @ self.term.index)

    def values(self, z: FloatArray, table: FloatArray) -> FloatArray:
        """What the term adds to the predictor beyond its line."""
        departures = 0.0 if self.term.by is None else self.term.by.at(z, table[:, self.width :])
        return np.asarray(self.term.curve(z) + departures - np.polyval(self.line, z))

    def slopes(self, z: FloatArray, table: FloatArray) -> FloatArray:
        reach = SLOPE_REACH * self.deviation
        return (self.values(z + reach, table) - self.values(z - reach, table)) / (2 * reach)


@dataclass(frozen=True)
class Bend:
    """A term's bend as it was fitted, so that the remainder can take all of it back."""

    of: FittedTerm
    prior: Prior
    size = 1

    def at(self, points: Points) -> FloatArray:
        return self.of.values(self.of.index_values(points.table), points.table)[None] / self.of.bend_unit


@dataclass(frozen=True)
class Rotations:
    """How a term's bend changes with each coefficient of its index."""

    of: FittedTerm
    prior = Prior()

    @property
    def size(self) -> int:
        return len(self.of.term.columns)

    def at(self, points: Points) -> FloatArray:
        slopes = self.of.slopes(self.of.index_values(points.table), points.table)
        return np.asarray(points.straight[self.of.term.columns] * slopes / self.of.steepness)


@dataclass(frozen=True)
class LinkShapes:
    """Splines along a term's index, about as many as its link has degrees of freedom; with groups, for each group."""

    of: FittedTerm

    @cached_property
    def _df(self) -> float:
        term = self.of.term
        return term.link_df if term.by is None else max(term.link_df, float(term.by.link_dfs.max()))

    @cached_property
    def _splines(self) -> Any:
        return link_splines(self.of.term.curve.knots, TERMS_A_DEGREE * self._df + 1)

    @property
    def prior(self) -> Prior:
        return Prior(max(self.of.term.df - 1, 0.0))

    @property
    def size(self) -> int:
        return int(len(self._splines.c) * (1 if self.of.term.by is None else len(self.of.term.by.shares)))

    def at(self, points: Points) -> FloatArray:
        term, z = self.of.term, self.of.index_values(points.table)
        splines = self._splines(np.clip(z, *term.curve.knots[[0, -1]])).T
        splines = np.vstack([1 - splines.sum(axis=0), splines])  # all of them, whichever way the index points
        if term.by is None:
            return np.asarray(splines)
        members = term.by.members(points.table[:, self.of.width :]).T
        return np.asarray((members[:, None] * splines).reshape(-1, len(z)))


@dataclass(frozen=True)
class WithinGroups:
    """Another block's features, with coefficients of their own in each group."""

    block: Block
    scales: FloatArray  # for each group
    prior: Prior

    @property
    def size(self) -> int:
        return self.block.size * len(self.scales)

    def at(self, points: Points) -> FloatArray:
        members = (points.group == np.arange(len(self.scales))[:, None]) * self.scales[:, None]
        return np.asarray((members[:, None] * self.block.at(points)).reshape(self.size, -1))


@dataclass(frozen=True)
class Chosen:
    """Some of the model's own columns."""

    columns: IntArray
    prior = FREE

    @property
    def size(self) -> int:
        return len(self.columns)

    def at(self, points: Points) -> FloatArray:
        is_own = self.columns < points.scales.width
        bent = is_own & points.scales.can_bend[self.columns]
        found = points.lines[self.columns]
        found[bent] = points.straight[self.columns[bent]]
        return np.asarray(found)


@dataclass(frozen=True)
class Strata:
    """A level for each stratum."""

    size: int
    prior = FREE

    def at(self, points: Points) -> FloatArray:
        return np.asarray(1.0 * (points.stratum == np.arange(self.size)[:, None]))


class Learnt:
    """A learner's prediction. Its coefficient is fitted, so a learner that found nothing does no harm."""

    prior, size = FREE, 1

    def at(self, points: Points) -> FloatArray:
        assert points.learnt is not None
        return points.learnt[None]


def features_at(blocks: tuple[Block, ...], points: Points) -> FloatArray:
    return np.vstack([block.at(points) for block in blocks])
