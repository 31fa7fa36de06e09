"""An index term: a direction among some columns, and the curves along it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import FloatArray, IntArray, tangent_basis, unit
from ..._kernels import passes
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample, Units
from .roughness import Roughness
from .term import Constraint

# A step rotates an index by at most this many radians.
LONGEST_ROTATION = 0.4
# A signed coefficient that a step leaves this near to zero is on its bound.
ON_BOUND = 1e-9


@dataclass(frozen=True)
class Smooth:
    """A curve along an index: the link that all rows share, or one group's departure from it."""

    curve: Curve
    straight: bool = False  # it is held to a line
    df: float = 2.0  # as of its last smoothing
    # A departure is multiplied by this combination of the linear columns: 1 in its group, less the group's share.
    contrast: FloatArray | None = None

    def with_curve(self, curve: Curve, df: float | None = None) -> "Smooth":
        return Smooth(curve, self.straight, self.df if df is None else df, self.contrast)

    def multiplier(self, data: StandardisedSample, rows: slice) -> FloatArray | float:
        """What the curve is multiplied by at these rows."""
        return 1.0 if self.contrast is None else data.linear[rows] @ self.contrast


@dataclass(frozen=True)
class Index:
    """Its coordinates rotate the direction. Its curves are not stepped: the smoother fits them after each step."""

    columns: IntArray
    whitener: FloatArray  # its standardised columns times this have an identity covariance
    direction: FloatArray  # a unit vector in those coordinates, so that the index has a variance of 1
    smooths: tuple[Smooth, ...]  # any shared link comes first
    signs: FloatArray | None = None  # that its columns' coefficients must have, or 0 where they are free
    held: bool = False
    roughness: Roughness | None = None  # the prior on the weights of any histories

    @classmethod
    def of(cls, units: Units, columns: IntArray, coefficients: FloatArray, smooth: Smooth) -> "Index":
        """The term whose value is this smooth of these coefficients times the standardised columns."""
        whitener = units.whitener_among(columns)
        direction = np.linalg.solve(whitener, coefficients)
        deviation = max(float(np.linalg.norm(direction)), 1e-100)
        smooths = (smooth.with_curve(smooth.curve.along(0, 1 / deviation)),)
        return cls(columns, whitener, unit(direction), smooths, roughness=Roughness.of(units, columns))

    def with_smooths(self, smooths: Sequence[Smooth], direction: FloatArray | None = None) -> "Index":
        direction = self.direction if direction is None else direction
        return Index(self.columns, self.whitener, direction, tuple(smooths), self.signs, self.held, self.roughness)

    @property
    def coefficients(self) -> FloatArray:
        """The coefficients of the term's standardised columns."""
        found = self.whitener @ self.direction
        return found if self.signs is None else np.where((self.signs != 0) & (found * self.signs < ON_BOUND), 0, found)

    def multipliers(self, units: Units) -> FloatArray:
        """What multiplies each of the sample's centred columns to give the index."""
        found = np.zeros(len(units.scale))
        found[self.columns] = self.coefficients
        return np.asarray(found / units.scale)

    def index_values(self, data: StandardisedSample, rows: slice = slice(None)) -> FloatArray:
        X = data.X[rows]
        z = np.empty(len(X))
        passes.project(X, data.units.centre, self.multipliers(data.units), z)
        return z

    def values(self, data: StandardisedSample, rows: slice = slice(None), deriv: int = 0) -> FloatArray:
        """What it adds to these rows' predictor, or a derivative of that along the index."""
        z = self.index_values(data, rows)
        return np.asarray(sum(each.multiplier(data, rows) * each.curve(z, deriv) for each in self.smooths))

    @property
    def size(self) -> int:
        return len(self.direction) - 1

    @property
    def df(self) -> float:
        return self.size - self.shrunk_df + sum(each.df - 1 for each in self.smooths)

    @property
    def shrunk_df(self) -> float:
        """The degrees of freedom that the direction loses by its histories' weights being smooth."""
        return (self.roughness and self.roughness.shrunk_df) or 0.0

    @property
    def price(self) -> float:
        """What the roughness of those weights costs, in noise variances."""
        return 0.0 if self.roughness is None else float(self.coefficients @ self.roughness.penalty @ self.coefficients)

    @cached_property
    def tangent(self) -> FloatArray:
        """The directions at right angles to its own, a column each."""
        return tangent_basis(self.direction)

    @property
    def basis(self) -> FloatArray:
        return np.asarray(self.whitener @ self.tangent)

    def jacobian(self, data: StandardisedSample, rows: slice) -> FloatArray:
        units, own = data.units, self.columns
        across = (data.X[rows][:, own] - units.centre[own]) / units.scale[own] @ self.basis
        return np.asarray(self.values(data, rows, deriv=1)[:, None] * across)

    def penalty(self, dispersion: float) -> FloatArray:
        return dispersion * np.eye(self.size)

    def constraint(self) -> Constraint:
        if self.signs is None:
            return Constraint(np.empty((0, self.size)), np.empty(0), self.held)
        signed = np.flatnonzero(self.signs)
        return Constraint((self.signs[:, None] * self.basis)[signed], -np.abs(self.coefficients[signed]), self.held)

    def rare_row_moves(self, data: StandardisedSample) -> FloatArray:
        assert data.units.jumps is not None
        typical_slope = np.abs(self.smooths[0].curve.slopes).mean()
        return np.asarray(self.basis * (typical_slope * data.units.jumps[self.columns])[:, None])

    def step_ratio(self, step: FloatArray, data: StandardisedSample) -> float:
        return math.sqrt(step @ step) / LONGEST_ROTATION

    def stepped(self, step: FloatArray) -> "Index":
        return self.with_smooths(self.smooths, unit(self.direction + self.tangent @ step))
