"""The linear terms, which follow the formula's bar."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import FloatArray
from ..rows.working_form import StandardisedSample
from .term import Constraint

# A step moves a GLM's predictor by at most this much for a standard deviation of the columns.
LONGEST_SHIFT = 2.0


@dataclass(frozen=True)
class Linear:
    """One coefficient for each of the sample's linear columns. The methods are those of a `Term`."""

    beta: FloatArray
    held: bool = False

    @property
    def size(self) -> int:
        return len(self.beta)

    @property
    def df(self) -> float:
        return len(self.beta)

    @property
    def basis(self) -> FloatArray:
        return np.eye(len(self.beta))

    def jacobian(self, data: StandardisedSample, rows: slice) -> FloatArray:
        return data.linear[rows]

    def penalty(self, dispersion: float) -> FloatArray:
        return dispersion * np.eye(self.size)

    def constraint(self) -> Constraint:
        return Constraint(np.empty((0, self.size)), np.empty(0), self.held)

    def stepped(self, step: FloatArray) -> "Linear":
        return Linear(self.beta + step, self.held)

    def rare_row_moves(self, data: StandardisedSample) -> FloatArray:
        assert data.units.jumps is not None
        return np.diag(data.units.jumps[data.X.shape[1] :])

    def step_ratio(self, step: FloatArray, data: StandardisedSample) -> float:
        return 0.0 if data.family.least_squares else math.sqrt(step @ step) / LONGEST_SHIFT
