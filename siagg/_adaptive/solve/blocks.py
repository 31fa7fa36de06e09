"""The two sums over rows that the solver asks for. The rows may be in memory, or in Dask's partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._core.arrays import FloatArray, IntArray
from ..._kernels import passes
from ..._kernels.parallel import Workers
from ..link.cells import Cells, Grid, bin_rows, project
from ..rows.working_form import StandardisedSample
from ..terms.model import Model


class RowSource(Protocol):
    """A source of blocks of rows."""

    @property
    def data(self) -> StandardisedSample:
        """The rows' family, units and size; and the rows themselves, if they are in memory."""

    @property
    def workers(self) -> Workers:
        """The threads of this process."""

    def cells(self, model: Model) -> Cells:
        """The residuals of a model that has one link, summed in cells along its index."""

    def jacobian_sums(self, model: Model, cells: Cells) -> tuple[FloatArray, FloatArray]:
        """The cross products of the rows of `weighted_jacobian`, and their sums in these cells."""


def weighted_jacobian(
    data: StandardisedSample, model: Model, rows: slice, z: FloatArray, cell: IntArray, cells: int, root: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The fused kernel for a model that has one link, at some rows with these index values and cells.

    It gives the derivatives in the standardised columns' coefficients, followed by the residual, each times the row's
    root weight; their sums by cell; and the root weights. `root` holds the part of those that is for unequal noise.
    """
    curve, units = model.curve, data.units
    at = data.working(rows, curve(z), model.beta)
    if at.weight is not None:
        root = root * np.sqrt(at.weight)
    terms = (curve(z, 1), data.linear[rows], at.residual, root)
    return *passes.jacobian(data.X[rows], units.centre, units.scale, *terms, cell, cells), root


def jacobian_in_cells(
    data: StandardisedSample, model: Model, cells: Cells, rows: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`weighted_jacobian`, for rows that have been placed in these cells."""
    cell = cells.of_rows(rows)
    root = np.sqrt(cells.precision).take(cell)
    return weighted_jacobian(data, model, rows, cells.row_z[rows], cell, len(cells.z), root)


@dataclass(frozen=True)
class InMemory:
    """Rows that threads take a block at a time. The methods are those of `RowSource`."""

    data: StandardisedSample
    workers: Workers

    def cells(self, model: Model) -> Cells:
        """The residuals of a model that has one link, summed in cells along its index."""
        data, curve = self.data, model.curve
        z, low, high = project(data, model.index.multipliers(data.units), self.workers)
        grid = Grid.over(z, low, high, max(data.size, len(z)))
        if data.profiled is not None:
            precision = None if model.noise is None else np.exp(-model.noise(z))
            data = data.with_effects(data.predictor(slice(None), curve(z), model.beta), precision)
        return bin_rows(data, z, grid, curve, model.beta, model.noise, self.workers)

    def jacobian_sums(self, model: Model, cells: Cells) -> tuple[FloatArray, FloatArray]:
        def of_block(rows: slice) -> tuple[FloatArray, FloatArray]:
            terms, by_cell, _ = jacobian_in_cells(cells.data, model, cells, rows)
            return terms.T @ terms, by_cell

        gram, by_cell = self.workers.sum(of_block, self.data.blocks)
        return gram, by_cell


def link_values(model: Model, cells: Sequence[Cells], data: StandardisedSample, rows: slice) -> FloatArray:
    """The sum of a model's curves at some rows, whose index values are those that each link's cells were made from."""
    if model.has_one_link:
        return model.curve(cells[0].row_z[rows])
    pairs = zip(model.smooths, cells, strict=True)
    return np.asarray(sum(smooth.multiplier(data, rows) * smooth.curve(own.row_z[rows]) for smooth, own in pairs))
