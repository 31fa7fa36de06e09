"""A model is a list of terms. One index is a list of one, beside the linear terms.

Fixed effects and baseline hazards are not listed, since they are eliminated and not stepped: see `_profiled`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray, consecutive
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample, Units
from .index import Index, Smooth
from .linear import Linear
from .roughness import Roughness
from .term import Term


@dataclass(frozen=True)
class Model:
    indices: tuple[Index, ...]
    linear: Linear
    dispersion: float
    noise: Curve | None = None  # the log of the noise's relative variance along a model's only index, if it varies

    @classmethod
    def single(cls, units: Units, direction: FloatArray, beta: FloatArray, curve: Curve, dispersion: float) -> "Model":
        """One index of all the columns, with one link."""
        columns = np.arange(len(direction))
        index = Index(columns, units.whitener, direction, (Smooth(curve),), roughness=Roughness.of(units, columns))
        return cls((index,), Linear(beta), dispersion)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The indices come first, and the linear terms last."""
        return (*self.indices, self.linear)

    @property
    def smooths(self) -> list[Smooth]:
        """Every curve of every index, in order."""
        return [smooth for index in self.indices for smooth in index.smooths]

    @property
    def has_one_link(self) -> bool:
        return len(self.indices) == 1 and len(self.indices[0].smooths) == 1

    @property
    def index(self) -> Index:
        """The index of a model that has only one."""
        (index,) = self.indices
        return index

    @property
    def direction(self) -> FloatArray:
        """The direction of a model that has only one."""
        return self.index.direction

    @property
    def curve(self) -> Curve:
        """The link of a model that has only one."""
        (smooth,) = self.index.smooths
        return smooth.curve

    @property
    def beta(self) -> FloatArray:
        return self.linear.beta

    @property
    def size(self) -> int:
        """The number of coordinates in a step."""
        return sum(term.size for term in self.terms)

    @property
    def coefficient_df(self) -> float:
        """The effective number of those."""
        return self.size - sum(index.shrunk_df for index in self.indices)

    @property
    def df(self) -> float:
        return 1 + sum(term.df for term in self.terms)

    @property
    def coordinates(self) -> list[slice]:
        """Each term's coordinates in a step."""
        return consecutive([term.size for term in self.terms])

    def with_link(self, curve: Curve, direction: FloatArray | None = None) -> "Model":
        """A model that has one link, with another; and with another direction, if that is given."""
        index = self.index.with_smooths([self.index.smooths[0].with_curve(curve)], direction)
        return replace(self, indices=(index,))

    def with_smooths(self, smooths: Iterable[Smooth], dispersion: float | None = None) -> "Model":
        """The model with new curves, given in the order of `self.smooths`."""
        given = iter(smooths)
        indices = tuple(index.with_smooths([next(given) for _ in index.smooths]) for index in self.indices)
        return replace(self, indices=indices, dispersion=self.dispersion if dispersion is None else dispersion)

    def stepped(self, step: FloatArray) -> "Model":
        """The model after a step of every term, with its curves as they were."""
        coordinates = self.coordinates
        indices = tuple(index.stepped(step[own]) for index, own in zip(self.indices, coordinates, strict=False))
        return replace(self, indices=indices, linear=self.linear.stepped(step[coordinates[-1]]))

    def holding(self, *, indices: bool = False, linear: bool = False) -> "Model":
        """The model with these kinds of term held where they are, and the others free."""
        own = tuple(replace(index, held=indices) for index in self.indices)
        return replace(self, indices=own, linear=Linear(self.beta, linear))

    def reflected(self) -> "Model":
        """A model that has one link, with its index pointing the other way. Its predictions are the same."""
        other = self.with_link(self.curve.along(0, -1), -self.direction)
        return replace(other, noise=self.noise and self.noise.along(0, -1))

    def predictor(self, data: StandardisedSample) -> FloatArray:
        """Every row's predictor, with the offset of `data`."""
        return data.predictor(slice(None), np.asarray(sum(index.values(data) for index in self.indices)), self.beta)
