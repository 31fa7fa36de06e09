"""The fit's working form of the data: free of units, with the regressors whitened on the fly and never copied."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray, IntArray, Rows, spread_rows
from ..._data.history import LagColumns
from ..._data.sample import product, take
from ..._families import Family
from ..._kernels.parallel import row_blocks
from ..._profiled import Absorption, Profiled
from .design import INDEPENDENT, Dependence, Design

# On a large sample, first fits are made on so many rows, and so many more for each rare dummy.
SUBSAMPLE_ROWS, RARE_ROWS = 16_384, 100


@dataclass(frozen=True)
class Units:
    """The maps between the user's units and the working ones."""

    centre: FloatArray
    scale: FloatArray
    whitener: FloatArray  # standardised rows times this have an identity covariance
    linear_centre: FloatArray
    linear_scale: FloatArray
    level: float
    spread: float
    response: tuple[float, float] = (0.0, 1.0)  # the mean and deviation that `level` and `spread` were made from
    # How far a dummy's rare rows lie from the others, in deviations; under 2 for most columns. For large GLMs only.
    jumps: FloatArray | None = None
    histories: tuple[LagColumns, ...] = ()

    def among(self, columns: IntArray) -> "Units":
        """The units of some of the index's columns alone."""
        histories = (own.among(columns) for own in self.histories)
        return replace(
            self,
            centre=self.centre[columns],
            scale=self.scale[columns],
            whitener=self.whitener_among(columns),
            jumps=take(self.jumps, columns),
            histories=tuple(own for own in histories if len(own.lags) > 1),
        )

    @property
    def ordinary_columns(self) -> IntArray:
        """Those of the index's that are in no history."""
        return np.setdiff1d(np.arange(len(self.scale)), [j for own in self.histories for j in own.columns])

    def whitener_among(self, columns: IntArray) -> FloatArray:
        """The whitener of some of the standardised columns alone."""
        if len(columns) == len(self.scale):
            return self.whitener
        root = np.linalg.inv(self.whitener)[:, columns]
        return np.linalg.inv(np.linalg.cholesky(root.T @ root)).T

    def standardised(self, direction: FloatArray) -> FloatArray:
        """A direction's coefficients per standard deviation of each column, up to a factor."""
        return np.asarray(self.index(direction)[0] * self.scale)

    def index(self, direction: FloatArray) -> tuple[FloatArray, float]:
        """The unit index along a whitened direction, and the standard deviation of its values."""
        coefficients = self.whitener @ direction / self.scale
        length = math.hypot(*coefficients)
        return coefficients / length, 1 / length

    def direction(self, index: FloatArray) -> tuple[FloatArray, float]:
        """The inverse of `index`."""
        direction = np.linalg.solve(self.whitener, index * self.scale)
        deviation = float(np.linalg.norm(direction))
        return direction / deviation, deviation

    def whiten(self, X: FloatArray) -> FloatArray:
        return np.asarray((X - self.centre) / self.scale @ self.whitener)


@dataclass(frozen=True)
class WorkingResponse:
    eta: FloatArray
    mean: FloatArray
    residual: FloatArray
    weight: FloatArray | None

    def weighted(self, values: FloatArray) -> FloatArray:
        return values if self.weight is None else self.weight * values


@dataclass(frozen=True)
class StandardisedSample:
    """The screened rows as the fit sees them. X alone stays in the user's units, to save a copy."""

    X: FloatArray
    linear: FloatArray
    y: FloatArray
    offset: FloatArray | None
    weight: FloatArray | None
    count: FloatArray | None
    family: Family
    units: Units
    fixed_dispersion: bool
    linear_slopes: FloatArray  # the linear model's coefficients: whitened regressors, then linear terms
    unexplained: float  # the share of the response's variance that it leaves
    design: Design
    profiled: Profiled | None
    dependence: Dependence = INDEPENDENT  # what `weight` and `count` have been discounted for
    design_effect: FloatArray | None = None  # how many times the average row's noise each row's weight lets through
    spread: FloatArray | None = None  # each row's own unit, where the family asks for one
    effects: FloatArray | None = None  # those of `profiled`, once they are part of the offset
    rest_of_deviance: FloatArray | float = 0.0  # each row's, which then goes with them

    @property
    def size(self) -> float:
        return float(len(self.y) if self.count is None else self.count.sum())

    @property
    def discount(self) -> float:
        """The factor by which the weights have been lowered for the rows' dependence."""
        given = 1.0 if self.design.weight is None else self.design.weight[0]
        return 1.0 if self.weight is None else float(self.weight[0] / given)

    @property
    def parameters(self) -> int:
        return int(self.X.shape[1] - 1 + self.linear.shape[1])

    @property
    def clusterings(self) -> list[IntArray]:
        """Each row's code in every way that rows depend on each other: clusters, and small strata."""
        ways = [] if self.design.clusters is None else list(self.design.clusters.T)
        together = None if self.profiled is None else self.profiled.together
        return ways if together is None else [*ways, together]

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(len(self.y), self.parameters + 1)

    def take(self, rows: Rows) -> "StandardisedSample":
        """Some of the rows, in the same working units."""
        taken = replace(
            self,
            X=self.X[rows],
            linear=self.linear[rows],
            y=self.y[rows],
            offset=take(self.offset, rows),
            weight=take(self.weight, rows),
            count=take(self.count, rows),
            design=self.design.take(rows),
            profiled=self.profiled and self.profiled.take(rows),
            design_effect=take(self.design_effect, rows),
            spread=take(self.spread, rows),
        )
        return taken if self.profiled is None else taken.allowing_for(self.dependence)

    def thinned(self, shares: FloatArray) -> "StandardisedSample":
        """The sample with only these shares of the observations that its rows stand for."""
        if shares.min() > 1 - 1e-9:
            return self
        weight, count = product(shares, self.design.weight), product(shares, self.design.count)
        design = replace(self.design, weight=weight, count=count)
        return replace(self, design=design).allowing_for(self.dependence)

    def subsample(self, size: int, rng: np.random.Generator) -> "StandardisedSample":
        return self if size >= len(self.y) else self.take(self.choose(size, rng))

    def pilot_sample(self, size: int, rng: np.random.Generator) -> "StandardisedSample":
        """A subsample for first fits. A dummy that it separated would run off, so each gets rows of all outcomes."""
        if size >= len(self.y):
            return self
        chosen, columns = [self.choose(size, rng)], [*self.X.T, *self.linear.T]
        for j in () if self.units.jumps is None else np.flatnonzero(self.units.jumps > 2):
            rare = np.flatnonzero(np.abs(columns[j] - columns[j].mean()) > columns[j].std())
            chosen += [rare[spread_rows(len(rare), RARE_ROWS)], rare[[self.y[rare].argmin(), self.y[rare].argmax()]]]
        return self.take(np.unique(np.concatenate(chosen)))

    def choose(self, size: int, rng: np.random.Generator) -> IntArray:
        if self.profiled is not None:
            return self.profiled.choose(size, rng)
        return np.sort(rng.choice(len(self.y), size, replace=False))

    def with_linear(self, columns: FloatArray) -> "StandardisedSample":
        """The sample with these columns as further linear terms."""
        centre, scale, units = columns.mean(axis=0), columns.std(axis=0).clip(1e-150), self.units
        centres, scales = np.r_[units.linear_centre, centre], np.r_[units.linear_scale, scale]
        units = replace(units, linear_centre=centres, linear_scale=scales, jumps=None)
        linear, slopes = np.c_[self.linear, (columns - centre) / scale], np.r_[self.linear_slopes, 0 * scale]
        return replace(self, units=units, linear=linear, linear_slopes=slopes)

    def with_equal_say(self) -> "StandardisedSample":
        """The sample with weights that undo the rows' own units, under which a quantile's quiet rows count for more."""
        if self.spread is None:
            return self
        return replace(self, weight=product(self.spread / np.median(self.spread), self.weight))

    def allowing_for(self, dependence: Dependence) -> "StandardisedSample":
        df = self.profiled.df if self.profiled else 0
        weight, count, design_effect = self.design.discounted(dependence, len(self.y), df)
        return replace(self, dependence=dependence, weight=weight, count=count, design_effect=design_effect)

    def with_effects(self, eta: FloatArray, precision: FloatArray | None = None) -> "StandardisedSample":
        """The sample with the profiled effects that best suit this predictor added to its offset."""
        if self.profiled is None:
            return self
        weight = product(self.weight, precision)
        effects, rest = self.profiled.solve(self.family, self.y, eta, np.ones(len(eta)) if weight is None else weight)
        offset = self.profiled.at_rows(effects)
        offset += 0 if self.offset is None else self.offset
        return replace(self, offset=offset, effects=effects, rest_of_deviance=rest)

    def predictor(self, rows: slice, link_values: FloatArray, beta: FloatArray) -> FloatArray:
        eta = link_values + self.linear[rows] @ beta if len(beta) else link_values
        return eta if self.offset is None else eta + self.offset[rows]

    def working(self, rows: slice, link_values: FloatArray, beta: FloatArray) -> WorkingResponse:
        """The weighted least-squares problem that stands in for the likelihood at these rows."""
        return self.working_at(rows, self.predictor(rows, link_values, beta))

    def working_at(self, rows: slice, eta: FloatArray) -> WorkingResponse:
        """The working residuals and weights of these rows, where their predictor is `eta`."""
        prior = take(self.weight, rows)
        if self.family.least_squares:
            return WorkingResponse(eta, eta, self.y[rows] - eta, prior)
        if self.spread is None:
            mean, residual, weight = self.family.working(self.y[rows], eta)
            return WorkingResponse(eta, mean, residual, product(weight, prior))
        unit = self.spread[rows]
        mean, residual, weight = self.family.working(self.y[rows] / unit, eta / unit)
        return WorkingResponse(eta, mean * unit, residual * unit, product(weight / unit**2, prior))

    def in_own_units(self, rows: Rows, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The response and these values beside it, as the family is to see them."""
        unit = take(self.spread, rows)
        return (self.y[rows], values) if unit is None else (self.y[rows] / unit, values / unit)

    def deviances(self, rows: Rows, mean: FloatArray) -> FloatArray:
        terms = self.family.deviance(*self.in_own_units(rows, mean))
        return terms if self.weight is None else terms * self.weight[rows]

    def losses(self, eta: FloatArray) -> FloatArray:
        """Each row's whole share of the deviance, by which fits with different effects can be compared."""
        return self.deviances(slice(None), self.family.link.mean(eta)) + self.rest_of_deviance


def absorbed(data: StandardisedSample, weight: FloatArray, sums: FloatArray) -> Absorption:
    """What the effects in the offset of `data` take up of some columns, from their weighted sums by code."""
    assert data.profiled is not None and data.effects is not None
    prior = np.ones(len(weight)) if data.weight is None else data.weight
    return data.profiled.absorb(data.effects, prior, weight, sums)
