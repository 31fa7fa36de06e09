"""What the default procedure returns: one index and one curve, in the user's units."""

from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import FloatArray
from .._core.weights import WeightTable
from .._data.sample import Regressors
from .._kernels import passes
from .._kernels.parallel import Workers, row_blocks
from .aggregate import AdaptiveSettings
from .cells import WorkingModel
from .curve import Curve
from .working_form import Units


@dataclass(frozen=True)
class AdaptiveFit:
    """The default's estimate, in the user's units."""

    index: FloatArray
    beta: FloatArray
    curve: Curve
    noise: Curve | None
    directions: FloatArray
    table: WeightTable
    temperature: float
    dispersion: float  # in working units
    link_df: float
    identified: bool
    settings: AdaptiveSettings
    decisive_rows: tuple[int, ...] = field(default=(), kw_only=True)  # among the screened ones; only for a warning

    @property
    def direction_df(self) -> float:
        return len(self.index) - 1

    def link(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        return self.curve(z, deriv)

    def predictor(self, regressors: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        """The predictor at these rows. Their index values, found on the way, are written to `z` if it is given."""
        X = regressors.X
        eta, origin = np.empty(len(X)), np.zeros(X.shape[1])

        def fill(rows: slice) -> None:
            passes.project(X[rows], origin, self.index, eta[rows])
            if z is not None:
                z[rows] = eta[rows]
            self.curve.apply(eta[rows])

        workers.map(fill, row_blocks(len(X), 1))
        if len(self.beta):
            eta += regressors.linear @ self.beta
        return eta if regressors.offset is None else eta + regressors.offset

    def in_working_units(self, units: Units) -> WorkingModel:
        direction, deviation = units.direction(self.index)
        axis = (-float(units.centre @ self.index) / deviation, 1 / deviation)
        level = units.level - float(units.linear_centre @ self.beta)
        curve = self.curve.scaled(-level / units.spread, 1 / units.spread).along(*axis)
        beta = self.beta * units.linear_scale / units.spread
        return WorkingModel(direction, beta, curve, self.dispersion, self.noise and self.noise.along(*axis))
