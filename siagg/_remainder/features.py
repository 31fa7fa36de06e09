"""The functions of a row that the remainder is made of. They come in blocks, each with a prior variance of its own.

A saved model with departures holds their coefficients, so changing a feature needs a migration.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._core.arrays import FloatArray, IntArray, consecutive, unit
from .._data.history import LagColumns
from .._kernels import features as kernels
from .points import FREQUENCIES, Points, Scales

# A column's curve is a sum of waves, whose sizes fall off as those of a Matérn process do.
DECAY = 4.5
WAVE_SIZES = np.tile(unit((1 + FREQUENCIES**2 / 3) ** (-DECAY / 2)), 2)[:, None]
SHAPES = 4  # of each column in a surface


@dataclass(frozen=True)
class Prior:
    """Of a block's coefficients.

    Its kind is "learnt"; or "product", whose variance also vouches for others'; or "fixed" at the floor; or "free".
    """

    kind: str
    floor: float  # the least variance, in those of the noise's mean. No floor counts for more than one row's noise.
    # Added to its degrees of freedom, so that a variance which a few rows suggest does not run away.
    doubt: float = 0.1


FREE, CURVE, PRODUCT = Prior("free", 0.0), Prior("learnt", 0.8), Prior("product", 0.8)
# Shrinking a curve hardly biases its mean slope, but it does bias the curve itself. So that is shrunk less.
WANTED_CURVE = Prior("learnt", 20.0)
# All but free. Its floor is the highest there is: the variance of one row's noise.
ONE_ROW = Prior("learnt", math.inf)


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
    prior: Prior = CURVE
    size = 2 * len(FREQUENCIES)

    def at(self, points: Points) -> FloatArray:
        return np.asarray(points.waves(self.column) * WAVE_SIZES)


@dataclass(frozen=True)
class CrossBasis:
    """A smooth function of a history's variable for each stretch of its lags, as in a distributed-lag model."""

    history: LagColumns
    prior: Prior = CURVE

    @property
    def size(self) -> int:
        return OwnCurve.size * len(self.history.stretches)

    def at(self, points: Points) -> FloatArray:
        curves = [OwnCurve(column).at(points) for column in self.history.columns]
        return np.asarray(np.tensordot(self.history.stretches, curves, 1).reshape(self.size, -1))


@dataclass(frozen=True)
class Logarithm:
    """That of one column, and its square.

    Dollars and doses often act through theirs, which is too steep at its low end for waves. It needs evidence, since it
    would widen every slope's interval.
    """

    column: int
    prior = Prior("learnt", 0.0, doubt=0.5)
    size = 2

    def at(self, points: Points) -> FloatArray:
        log = points.logarithm(self.column)
        return np.array([log, 0.3 * log**2])


@dataclass(frozen=True)
class Products:
    factors: IntArray  # a row for each product, with three of the rows of `Points.factors`
    prior = PRODUCT

    @property
    def size(self) -> int:
        return len(self.factors)

    def at(self, points: Points) -> FloatArray:
        chosen = (self.factors % len(points.factors)).astype(np.intp)
        return kernels.products(points.factors, np.ascontiguousarray(chosen), self.size**-0.5)


@dataclass(frozen=True)
class Surface:
    """A smooth function of two columns that were seen to interact. It has no floor, as the products have."""

    columns: IntArray
    size: int
    prior = Prior("learnt", 0.0)

    @classmethod
    def of(cls, scales: Scales, columns: IntArray) -> "Surface":
        return cls(np.sort(columns), int(np.where(scales.can_bend[columns], SHAPES, 1).prod()))

    def at(self, points: Points) -> FloatArray:
        first, second = map(points.shapes, self.columns)
        return np.asarray((first[:, None] / self.size**0.5 * second).reshape(self.size, -1))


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


def remainder_at(blocks: tuple[Block, ...], coefficients: FloatArray, points: Points) -> FloatArray:
    """The features times their coefficients. A block at a time stays in the cache, which all together do not."""
    found = np.zeros(len(points.table))
    for block, place in zip(blocks, consecutive(block.size for block in blocks), strict=True):
        if coefficients[place].any():
            found += coefficients[place] @ block.at(points)
    return found


def feature_sums(blocks: tuple[Block, ...], weight: FloatArray, points: Points) -> FloatArray:
    """Each feature's sum under these weights on the points, or under each row of them."""
    return np.concatenate([weight @ block.at(points).T for block in blocks], axis=-1)


def features_at(blocks: tuple[Block, ...], points: Points, out: FloatArray | None = None) -> FloatArray:
    places = consecutive(block.size for block in blocks)
    found = np.empty((places[-1].stop, len(points.table))) if out is None else out
    for block, place in zip(blocks, places, strict=True):  # one at a time, which stays in the cache
        found[place] = block.at(points)
    return found
