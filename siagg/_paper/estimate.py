"""The paper's aggregate as a function: the weighted mean of truncated weak estimators."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import UnsupportedError, call, option
from .._core.weights import WeightTable
from .._data.sample import Regressors
from .._kernels.parallel import Workers
from .weak import LEVERAGE, SLOPE, VALUE, Sorted, needed_bandwidths, projection

# A weight below this is lost in the rounding of the others.
NEGLIGIBLE = 1e-17
# Beyond this no window reaches the data; the cap keeps far rows from overflowing.
FAR = 1e100
# Few enough that Ctrl-C is answered within a second.
QUERIES_PER_TASK = 8000


@dataclass(frozen=True)
class Scaling:
    """The user's data are centre + scale * X and level + spread * y."""

    centre: FloatArray
    scale: FloatArray
    level: float
    spread: float


@dataclass(frozen=True)
class SplitFit:
    """The paper's estimate. `index`, `directions` and `rounds` are in the user's units, and the rest is rescaled."""

    index: FloatArray
    directions: FloatArray
    table: WeightTable
    temperature: float
    path: FloatArray | None  # rows of temperature and mean squared leave-one-out error
    rounds: tuple[FloatArray, ...]  # the first split's preselection
    scaling: Scaling
    X: FloatArray
    y: FloatArray
    training: BoolArray  # a row a split
    lattice_points: FloatArray
    split_of: IntArray  # of each direction
    sigma: float
    low: float
    high: float
    identified: bool
    n_jobs: int | None = None  # as the fit was given it; not saved

    # It is its own only term, and has no solver that could fail.
    by: ClassVar[None] = None
    has_shared_link: ClassVar[bool] = True
    converged: ClassVar[bool] = True

    @property
    def term(self) -> "SplitFit":
        return self

    @property
    def terms(self) -> tuple["SplitFit"]:
        return (self,)

    @property
    def columns(self) -> IntArray:
        return np.arange(len(self.index))

    @property
    def beta(self) -> FloatArray:
        return np.empty(0)

    @property
    def direction_df(self) -> float:
        return len(self.index) - 1

    @property
    def index_values(self) -> FloatArray:
        return np.asarray((self.X * self.scaling.scale + self.scaling.centre) @ self.index)

    def _mean(
        self, X: FloatArray | None, quantity: int, workers: Workers, along: FloatArray | None = None
    ) -> FloatArray:
        """The weighted mean of a quantity at rescaled rows; with no rows, its sum over the training sample."""
        table = self.table
        live = np.flatnonzero(table.weight > NEGLIGIBLE)

        def part(task: tuple[int, slice]) -> tuple[slice, FloatArray]:
            direction, rows = task
            v, training = self.lattice_points[direction], self.training[self.split_of[direction]]
            sample = Sorted.of(projection(self.X[training], v), self.y[training])
            at = sample.z[rows] if X is None else projection(X[rows], v)
            total = np.zeros(len(at))
            for k in live[table.direction[live] == direction]:
                needed = needed_bandwidths(len(sample.z), table.smoothness[k], table.radius[k], self.sigma)
                out = sample.estimate(at, needed, table.degree[k])
                kept = np.clip(out[VALUE], self.low, self.high)
                total += table.weight[k] * (kept if quantity == VALUE else out[quantity] * (kept == out[VALUE]))
            return rows, total if along is None else total * (v @ along)

        mean = np.zeros(int(self.training[0].sum()) if X is None else len(X))
        blocks = [slice(start, start + QUERIES_PER_TASK) for start in range(0, len(mean), QUERIES_PER_TASK)]
        tasks = [(int(direction), rows) for direction in np.unique(table.direction[live]) for rows in blocks]
        for rows, total in workers.stream(part, tasks):
            mean[rows] += total
        return mean

    def _rescaled_mean(
        self, X: FloatArray, quantity: int, workers: Workers, along: FloatArray | None = None
    ) -> FloatArray:
        known, out = ~np.isnan(X).any(axis=1), np.full(len(X), np.nan)
        out[known] = self._mean(np.clip(X[known], -FAR, FAR), quantity, workers, along)
        return np.asarray(out * self.scaling.spread + (self.scaling.level if quantity == VALUE else 0))

    def predictor(self, regressors: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        """The aggregate at these rows. Their index values are written to `z` if it is given."""
        if z is not None:
            z[:] = regressors.X @ self.index
        return self._rescaled_mean((regressors.dense().X - self.scaling.centre) / self.scaling.scale, VALUE, workers)

    def link(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        """The aggregate at the regressors' linear prediction from z, or its local polynomials' slope there."""
        if deriv > 1:
            raise UnsupportedError(
                f"After {call('fit_split')}, {option('deriv')} can be 0 or 1. Use {call('fit')} for a second "
                "derivative."
            )
        mean, coefficients = self.X.mean(axis=0), self.index * self.scaling.scale
        seen = (self.X - mean) @ coefficients
        axis = seen @ (self.X - mean) / (seen @ seen)
        line = mean + np.outer(np.clip(z - self.scaling.centre @ self.index - mean @ coefficients, -1e200, 1e200), axis)
        with Workers(self.n_jobs) as workers:
            return self._rescaled_mean(line, SLOPE if deriv else VALUE, workers, axis if deriv else None)

    @property
    def link_df(self) -> float:
        """The trace of the smoother, its weights held fixed."""
        with Workers(self.n_jobs) as workers:
            return float(self._mean(None, LEVERAGE, workers).sum())
