"""Each row's influence on the estimate, from which every variance is summed.

The estimate's error has these coordinates: the mean residuals of the cells of a model's only link, then those of a
step, and then any shapes of the links.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._adaptive import (
    NormalEquations,
    Sensitivity,
    StandardisedSample,
    WorkingResponse,
    link_values,
    with_linear_steps,
)
from .._core.arrays import FloatArray, IntArray
from .units import IndependentUnits

# A residual is inflated for its leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.9
# Above this leverage, a row's squared residual counts as no less than its leverage times the model's variance.
HIGH_LEVERAGE = 0.1


def slack(leverage: FloatArray) -> FloatArray:
    """One less the leverage, kept away from zero."""
    return np.asarray(1 - np.clip(leverage, 0, MOST_LEVERAGE))


@dataclass(frozen=True)
class RowInfluence:
    """How far a unit of each row's root-weighted residual moves the estimate."""

    on_step: FloatArray
    pull: FloatArray  # how far the row's actual residual moves the step
    weighted_pull: FloatArray  # the same, were the linear terms weighted for noise too
    on_cell: FloatArray  # on the mean residual of the row's own cell
    cell: IntArray
    residual: FloatArray
    repeats: FloatArray  # how many observations the row stands for
    link_leverage: FloatArray  # of one of those, through the smoother
    leverage: FloatArray  # the same, through the links and the coefficients together

    def shortfall(self, dispersion: float) -> FloatArray:
        """What the step's covariance lacks for rows that the fit follows: a dummy's only row leaves no residual."""
        high = self.leverage > HIGH_LEVERAGE
        leverage, on_step = self.leverage[high], self.on_step[high]
        lacking = np.maximum(leverage * dispersion - (self.residual[high] / slack(leverage)) ** 2, 0)
        return np.asarray(on_step.T * lacking @ on_step)


@dataclass(frozen=True)
class InfluenceFunction:
    """What turns a block of rows into their influences, in memory or on a Dask worker."""

    equations: NormalEquations
    unweighted: NormalEquations | None  # what the linear terms follow, where the rest has weights for unequal noise
    leverages: tuple[FloatArray, ...]  # of each link, at its cells

    @classmethod
    def of(cls, local: Sensitivity) -> "InfluenceFunction":
        return cls(local.equations, local.unweighted, tuple(link.leverage for link in local.links))

    def on_rows(self, data: StandardisedSample, z: FloatArray, slot: IntArray) -> "InfluenceFunction":
        """The influence function of other rows, with these index values and slots. The model must have one link."""

        def moved(equations: NormalEquations) -> NormalEquations:
            return replace(equations, cells=(replace(equations.cells[0], data=data, row_z=z, row_slot=slot),))

        return replace(self, equations=moved(self.equations), unweighted=self.unweighted and moved(self.unweighted))

    @property
    def cells(self) -> int:
        """The number of cells among the coordinates. Several links have none."""
        return len(self.leverages[0]) if len(self.leverages) == 1 else 0

    @property
    def counted(self) -> slice:
        """The coordinates whose leverage counts. The links' own includes that of their shapes."""
        return slice(len(self.equations.score))

    def _bread_of(self, equations: NormalEquations) -> FloatArray:
        # Several links can trade shapes and directions that the data say nothing of, so they get a unit of prior.
        information, prior = equations.whole_information, 1e-9 if self.cells else 1.0
        return np.linalg.inv(information + prior * (equations.model.dispersion + 1e-6) * np.eye(len(information)))

    @cached_property
    def bread(self) -> FloatArray:
        return self._bread_of(self.equations)

    @cached_property
    def _linear_bread(self) -> FloatArray:
        """The linear terms' columns of the bread, in the problem that has no weights for noise."""
        return self._bread_of(self.unweighted or self.equations)[:, self.equations.model.coordinates[-1]]

    def of_rows(self, rows: slice, repeats: FloatArray) -> RowInfluence:
        """The influences of a block of rows, each of which stands for so many `repeats`."""
        terms = self.equations.rows(rows)
        on_step = terms.regressors @ self.bread
        pull = on_step * terms.residual[:, None]
        if terms.score_shift is not None:
            pull += terms.score_shift @ self.bread
        weighted_pull = pull
        if self.unweighted is not None:
            plain, linear = self.unweighted.rows(rows), self.equations.model.coordinates[-1]
            on_linear = plain.regressors @ self._linear_bread
            pull = with_linear_steps(pull, on_linear * plain.residual[:, None], linear, self.bread)
            on_linear *= (plain.root_weight / terms.root_weight)[:, None]
            on_step = with_linear_steps(on_step, on_linear, linear, self.bread)

        cell: IntArray = np.zeros(len(repeats), dtype=np.intp)
        on_cell = np.zeros(len(repeats))
        if self.cells:
            (cells,) = self.equations.cells
            cell = cells.of_rows(rows)
            on_cell = terms.root_weight / cells.weight.take(cell)
        link_leverage = self.equations.link_leverage(self.leverages, rows, terms.root_weight**2) / repeats
        step_leverage = np.einsum("ij,ij->i", on_step[:, self.counted], terms.regressors[:, self.counted]) / repeats
        return RowInfluence(
            on_step=on_step,
            pull=pull,
            weighted_pull=weighted_pull,
            on_cell=on_cell,
            cell=cell,
            residual=terms.residual,
            repeats=repeats,
            link_leverage=link_leverage,
            leverage=link_leverage + step_leverage,
        )


@dataclass(frozen=True)
class Influences:
    """The influences of a sample that is in memory, with what its covariances need to know of it."""

    local: Sensitivity
    counts: FloatArray  # of the rows before they were screened
    link_df: float
    dispersion: float  # a GLM's

    @cached_property
    def function(self) -> InfluenceFunction:
        return InfluenceFunction.of(self.local)

    @cached_property
    def repeats(self) -> FloatArray:
        return self.local.screened.sample.counts

    def of_rows(self, rows: slice) -> RowInfluence:
        return self.function.of_rows(rows, self.repeats[rows])

    def summed(self, of_block: Callable[[slice, RowInfluence], tuple[Any, ...]]) -> tuple[Any, ...]:
        """The term-by-term sum of what a function makes of each block of rows and their influences."""
        return self.local.solver.workers.sum(lambda rows: of_block(rows, self.of_rows(rows)), self.local.data.blocks)

    def working(self) -> tuple[WorkingResponse, FloatArray]:
        """Every row's working response, and the part of its weight that is for unequal noise."""
        model, data, cells, everyone = self.local.model, self.local.data, self.local.equations.cells, slice(None)
        at = data.working(everyone, link_values(model, cells, data, everyone), model.beta)
        return at, cells[0].precision[cells[0].of_rows(everyone)]

    @cached_property
    def level_leverage(self) -> FloatArray:
        """The leverage of one observation of each row, through the fixed effects."""
        data = self.local.data
        if data.profiled is None:
            return np.broadcast_to(0.0, len(data.y))
        at, precision = self.working()
        return data.profiled.leverage(at.weighted(precision), data.effects) / self.repeats

    @property
    def df_resid(self) -> float:
        profiled = self.local.data.profiled
        used = self.link_df + self.local.model.size + (profiled.df if profiled else 0)
        return max(float(self.repeats.sum()) - used, 1.0)

    @cached_property
    def units(self) -> IndependentUnits:
        return IndependentUnits(self.local.screened, self.counts, self.local.data.profiled, self.df_resid)
