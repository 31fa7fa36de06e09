"""What the solver needs of a term. Each has some coordinates in a Gauss-Newton step, and the solver knows no more."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from ..._core.arrays import FloatArray
from ..rows.working_form import StandardisedSample

Some = TypeVar("Some", bound="Term")


@dataclass(frozen=True)
class Constraint:
    """A step s of a term's coordinates must keep `matrix @ s >= least`. If the term is `held`, s must be zero."""

    matrix: FloatArray
    least: FloatArray
    held: bool


class Term(Protocol):
    @property
    def size(self) -> int:
        """The number of its coordinates in a step."""

    @property
    def df(self) -> float:
        """The term's effective degrees of freedom, beside the model's constant."""

    @property
    def basis(self) -> FloatArray:
        """The change of its standardised columns' coefficients for a unit step in each coordinate."""

    def jacobian(self, data: StandardisedSample, rows: slice) -> FloatArray:
        """The derivatives of these rows' predictor in its coordinates."""

    def penalty(self, dispersion: float) -> FloatArray:
        """The prior information on a step, which keeps it finite where the data say nothing."""

    def constraint(self) -> Constraint:
        """The steps that it allows."""

    def stepped(self: Some, step: FloatArray) -> Some:
        """The term after a step of its coordinates."""

    def rare_row_moves(self, data: StandardisedSample) -> FloatArray:
        """How far a unit step in each coordinate moves the predictor of each dummy's rarer rows."""

    def step_ratio(self, step: FloatArray, data: StandardisedSample) -> float:
        """The length of a step, over the longest for which the linearisation can be trusted."""
