"""Makes the models that the additive procedure compares, and solves for each roughly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._adaptive import (
    ROUGH_SUM,
    Curve,
    Index,
    Model,
    Smooth,
    Solution,
    Solver,
    StandardisedSample,
    contrasts_of,
    held_out_advantage,
    left_out,
)
from .._core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Candidates:
    """A solver for some rows, and what the user asked of any model of them."""

    solver: Solver
    signs: FloatArray  # of each column's coefficients, or 0 where they are free
    dummies: IntArray | None = None  # the places of the groups' dummies among the linear terms

    @property
    def data(self) -> StandardisedSample:
        return self.solver.data

    @property
    def ways(self) -> tuple[int, ...]:
        """The ways along which a link may rise, where signs fix its index."""
        return (1,) if self.solver.settings.monotone else (1, -1)

    @property
    def contrasts(self) -> FloatArray:
        """A row for each group that is contrasted with the rest, as `Smooth.contrast`."""
        assert self.dummies is not None
        return contrasts_of(self.data.units, self.dummies)

    def index(self, columns: IntArray, coefficients: FloatArray, curve: Curve, straight: bool = False) -> Index:
        """The term that is nearest to this curve of these standardised columns, and that has the signs asked for.

        Unless its link must rise, it may point the other way.
        """
        units, signs = self.data.units, self.signs[columns]
        if not signs.any():
            return Index.of(units, columns, coefficients, Smooth(curve, straight))
        root = np.linalg.inv(units.whitener_among(columns))
        bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        nearest = {
            way: optimize.lsq_linear(root, way * root @ coefficients, bounds, method="bvls") for way in self.ways
        }
        way = min(nearest, key=lambda way: nearest[way].cost)
        coefficients = nearest[way].x if nearest[way].x.any() else signs
        return replace(Index.of(units, columns, coefficients, Smooth(curve.along(0, way), straight)), signs=signs)

    def flat_index(self, columns: IntArray, index: FloatArray, level: float = 0.0) -> Index:
        """A term with a constant link, along an index in the user's units."""
        return self.index(columns, index * self.data.units.scale[columns], Curve.constant(level))

    def departures(self, straight: bool) -> list[Smooth]:
        """A flat one for each group that is contrasted."""
        return [Smooth(Curve.constant(0.0), straight, contrast=contrast) for contrast in self.contrasts]

    def smoothed(self, model: Model) -> Solution:
        """The model with each link smoothed once, and its directions as they are."""
        return self.solver.linearised(self.solver.smooth(model, rotating=True))

    def solved(self, model: Model) -> Solution:
        """The model after a few steps. Its links are smoothed again after the last, so that it can be compared."""
        return self.smoothed(self.solver.solve(model, ROUGH_SUM).model)

    def advantage(self, initial: Solution, challenger: Solution) -> float:
        """How much better the challenger predicts rows that are left out, less the price of its extra freedom."""
        without_each_row = (left_out(self.data, each, self.solver.workers) for each in (initial, challenger))
        return held_out_advantage(self.data, *without_each_row)
