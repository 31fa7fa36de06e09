"""The rows, summed into narrow cells along a direction: all that the local polynomials need of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import FloatArray, IntArray
from ..._data.sample import take
from ..._families import Family
from ..._kernels import passes
from ..._kernels.parallel import Workers
from ..rows.working_form import StandardisedSample
from .curve import Curve

# Cells narrow like n^(-1/3), as the best bandwidth for a rough link does. Their cost is quadratic, so past about a
# thousand rows they narrow only like n^(-1/6).
CELLS_PER_CUBE_ROOT, CELLS_PER_SIXTH_ROOT, MOST_CELLS = 20, 58, 768
# Cells are joined if their centres are closer than this many scales of the index over the number of slots, which is
# about a third of a slot. The curve's slope between such knots would be noise.
CLOSEST = 1.5
# The index's centre and scale are from all the rows up to so many, which leaves their order no say.
ORDERED_ROWS = 16_384


@dataclass(frozen=True)
class Cells:
    data: StandardisedSample  # the rows, with any profiled effects in their offset
    z: FloatArray  # each cell's centre of weight
    count: FloatArray
    weight: FloatArray
    current: FloatArray  # the model's curve at z
    eta: FloatArray  # the mean of the whole predictor
    residual: FloatArray  # the mean working residual
    squares: FloatArray  # the sum of the weighted squared residuals
    fourth_powers: FloatArray  # of the weighted residuals, before `precision`
    precision: FloatArray  # the factor by which varying noise has multiplied the weights
    design_effect: FloatArray  # how many times the average row's noise the cell's weights let through
    deviance: float  # of the model
    scale: float  # a robust standard deviation of the index
    row_z: FloatArray
    row_slot: IntArray
    slot_cell: IntArray  # the grid's slots that are empty have no cell of their own

    @property
    def family(self) -> Family:
        return self.data.family

    @cached_property
    def target(self) -> FloatArray:
        """The working response. Binning residuals, and not responses, leaves no bias from the curve's bend."""
        return self.current + self.residual

    @cached_property
    def within(self) -> FloatArray:
        """The part of `squares` that no curve can change."""
        return np.asarray(np.maximum(self.squares - self.weight * self.residual**2, 0))

    def squares_under(self, values: FloatArray) -> FloatArray:
        """Each cell's weighted squared residuals if the curve took these values."""
        return np.asarray(self.within + self.weight * (self.target - values) ** 2)

    def deviance_change(self, values: FloatArray) -> FloatArray:
        """How each cell's deviance would change under these values, the cell standing for one grouped observation."""
        if self.family.additive:
            return self.squares_under(values) - self.squares
        family, link = self.family, self.family.link
        mean, rate = link.mean(self.eta), link.slope(self.eta)
        y, size = mean + rate * self.residual, self.weight * (family.variance(mean) / rate) / rate
        moved = link.mean(self.eta + (values - self.current))
        return np.asarray(size * (family.deviance(y, moved) - family.deviance(y, mean)))

    def flat(self) -> tuple[float, float]:
        """The level of a constant link, and its deviance."""
        level = float(self.target @ self.weight / self.weight.sum())
        return level, self.deviance + float(self.deviance_change(np.full(len(self.z), level)).sum())

    def of_rows(self, rows: slice) -> IntArray:
        return self.slot_cell.take(self.row_slot[rows])


def project(data: StandardisedSample, multipliers: FloatArray, workers: Workers) -> tuple[FloatArray, float, float]:
    """Every row's centred columns times these multipliers; the least of those values; and the greatest."""
    z = np.empty(len(data.y))

    def fill(rows: slice) -> tuple[float, float]:
        passes.project(data.X[rows], data.units.centre, multipliers, z[rows])
        return z[rows].min(), z[rows].max()

    lows, highs = zip(*workers.map(fill, data.blocks), strict=True)
    return z, min(lows), max(highs)


class Grid(NamedTuple):
    """Slots along the index: even near the centre, and wider far out."""

    centre: float
    scale: float  # a robust standard deviation of the index
    low: float
    high: float
    size: int

    @classmethod
    def over(cls, z: FloatArray, low: float, high: float, rows: float) -> "Grid":
        ordered = np.sort(z[:: len(z) // ORDERED_ROWS + 1])
        tail, root = int(0.16 * len(ordered)), rows ** (1 / 6)
        scale = max(float(ordered[-1 - tail] - ordered[tail]) / 2, 0.05)
        centre = float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
        size = int(min(CELLS_PER_CUBE_ROOT * root**2, CELLS_PER_SIXTH_ROOT * root, MOST_CELLS))
        return cls(centre, scale, low, high, size)


def slot_sums(
    data: StandardisedSample, curve: Curve, beta: FloatArray, z: FloatArray, grid: Grid, workers: Workers
) -> tuple[FloatArray, float, IntArray]:
    """The rows' sums in each slot, their deviance, and each row's slot. The first two add up over blocks of rows."""
    slot = np.empty(len(z), dtype=np.int16)

    def add(rows: slice) -> tuple[FloatArray, float]:
        at = data.working(rows, curve(z[rows]), beta)
        terms = (z[rows], at.eta, at.residual, at.weight, take(data.count, rows))
        sums = passes.cell_sums(*terms, (*grid,), slot[rows])
        if data.design_effect is not None:
            sums = np.c_[sums, np.bincount(slot[rows], at.weighted(data.design_effect[rows]), len(sums))]
        return sums, 0.0 if data.family.least_squares else float(data.deviances(rows, at.mean).sum())

    sums, deviance = workers.sum(add, data.blocks)
    return sums, deviance, slot


def bin_rows(
    data: StandardisedSample,
    z: FloatArray,
    grid: Grid,
    curve: Curve,
    beta: FloatArray,
    noise: Curve | None,
    workers: Workers,
) -> Cells:
    """The cells of rows with these index values, under a curve, linear coefficients and a profile of the noise."""
    return cells_of(data, curve, noise, grid.scale, z, *slot_sums(data, curve, beta, z, grid, workers))


def cells_of(
    data: StandardisedSample,
    curve: Curve,
    noise: Curve | None,
    scale: float,
    z: FloatArray,
    sums: FloatArray,
    deviance: float,
    slot: IntArray,
) -> Cells:
    """The cells that the results of `slot_sums` give, with empty slots dropped and the weights for noise applied."""
    merged, slot_cell = passes.merge_slots(sums, CLOSEST * scale / len(sums))
    count, weight, centres, residual, squares, fourth, eta, *unequal = merged
    precision = np.ones(len(centres)) if noise is None else np.exp(-noise(centres))
    design_effect = unequal[0] if unequal else np.ones(len(centres))
    # An early event has a tiny exposure and so a huge squared residual, which says nothing of the noise.
    squares = count + weight * residual**2 if data.family.timed else squares * precision
    return Cells(
        data=data,
        z=centres,
        count=count / design_effect,
        weight=weight * precision,
        current=curve(centres),
        eta=eta,
        residual=residual,
        squares=squares,
        fourth_powers=fourth,
        precision=precision,
        design_effect=design_effect,
        deviance=float(squares.sum() if data.family.least_squares else deviance + np.sum(data.rest_of_deviance)),
        scale=scale,
        row_z=z,
        row_slot=slot,
        slot_cell=slot_cell,
    )
