"""What the rest of the package may ask of a kind of response."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.arrays import FloatArray
from .links import Link

# So many observations are shared out among the rows, to keep the fit finite where the response is always at a bound.
PRIOR_OBSERVATIONS = 0.5


@dataclass(frozen=True)
class WorkingUnits:
    """A response free of its units, and the family for it. The user's predictor is level + spread × this one's."""

    family: "Family"
    y: FloatArray
    level: float = 0.0
    spread: float = 1.0


@dataclass(frozen=True)
class Adapted:
    """A family that has learnt from a fit's residuals."""

    family: "Family"
    spread: FloatArray | None = None  # each row's own unit, in which the family is to see it
    shift: tuple[FloatArray, FloatArray] | None = None  # index values, and how far the link is off at each


@dataclass(frozen=True)
class Family(ABC):
    link: Link
    parameter: float | None = None  # what it means is `parameter_name`
    estimated: bool = False  # whether that is learnt from the data

    name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]]  # the first is the default
    # The deviance is the residual sum of squares: one pass solves it, and the response's units are free.
    least_squares: ClassVar[bool] = False
    # The predictor is in the response's own units, so an offset can be subtracted from it.
    additive: ClassVar[bool] = False
    # The dispersion is a free parameter, and not 1 until the data say otherwise.
    free_dispersion: ClassVar[bool] = False
    parameter_name: ClassVar[str | None] = None
    # The response is an event at a time, and the predictor the log of a relative hazard.
    timed: ClassVar[bool] = False
    # Rows are only compared with each other, so the predictor has no level of its own.
    relative: ClassVar[bool] = False
    # The fit is of the response's mean, as `fit_regularized` and an interval for a new observation need.
    models_mean: ClassVar[bool] = True
    takes_fixed_effects: ClassVar[bool] = False
    # The response may be a factor with two levels, or the share of some trials that had the second.
    takes_labels: ClassVar[bool] = False
    # Data that scatter less than this are smoothed as if they scattered this much.
    least_dispersion: ClassVar[float] = 1.0
    # Repeated rows are copies if at least this share of the distinct rows have regressors of their own.
    # Counts often agree by chance, so for them it takes all.
    copies_share: ClassVar[float] = 1.0

    @abstractmethod
    def check_range(self, name: str, y: FloatArray) -> None:
        """Refuse a response that this family cannot produce."""

    @abstractmethod
    def variance(self, mean: FloatArray) -> FloatArray:
        """The response's variance, up to the dispersion."""

    @abstractmethod
    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        """Each row's deviance, less the terms that do not depend on the mean."""

    @abstractmethod
    def least_deviance(self, y: FloatArray) -> FloatArray:
        """`deviance` where the mean is y itself."""

    @abstractmethod
    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        """The log likelihood of rows that were each observed `counts` times."""

    @abstractmethod
    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        """Two columns of limits for a new response with this precision, from the predictor and its standard error."""

    def mean_limits(self, eta: FloatArray, error: FloatArray, critical: float) -> FloatArray:
        return np.sort(self.link.mean(eta[:, None] + critical * error[:, None] * [-1, 1]), axis=1)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.link.name})"

    @property
    def adapts(self) -> bool:
        return self.estimated

    @property
    def saved_name(self) -> str:
        return self.name

    def describe(self, response: str) -> str:
        """What a prediction is, for an axis."""
        return f"mean {response}"

    def for_response(self, y: FloatArray, trials: FloatArray | None) -> "Family":
        """The family that this one stands for, now that the response is seen."""
        return self

    def guide(self, y: FloatArray, time: FloatArray | None) -> FloatArray:
        """A response whose least-squares direction is a fair start."""
        return y

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        """`mean` and `deviation` are those of the guide, and `size` the number of observations."""
        return WorkingUnits(self, y)

    def flat_predictor(self, y: FloatArray, weight: FloatArray | None) -> float:
        return float(self.link.forward(np.asarray(np.average(y, weights=weight))))

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        return Adapted(self)

    def caution(self, y: FloatArray, eta: FloatArray, weight: FloatArray, df: float) -> str | None:
        """Why the errors of a fit with this predictor and so many coefficients cannot be trusted, if they cannot."""
        return None

    def curvature(self, y: FloatArray, eta: FloatArray) -> FloatArray | None:
        """Each row's real second derivative of the loss over its working weight, where errors need it."""
        return None

    def log_likelihood_at(
        self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray, dispersion: float
    ) -> float:
        """The log likelihood at a given dispersion, so that it adds up over parts of the sample."""
        return self.log_likelihood(y, mean, counts, precision)

    def score(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """A residual whose mean is zero where the fit is right."""
        return y - self.link.mean(eta)

    def explained_share(self, y: FloatArray, mean: FloatArray, weight: FloatArray) -> float:
        return 1 - float(weight @ (y - mean) ** 2 / (weight @ (y - np.average(y, weights=weight)) ** 2))

    def working(self, y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, and the residual and weight of the least-squares problem that approximates the likelihood."""
        eta = np.clip(eta, self.link.low, self.link.high)
        mean = self.link.inverse(eta)
        rate = self.link.rate(eta, mean)
        return mean, (y - mean) / rate, rate * (rate / self.variance(mean))

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        """Whether the mean alone determines the variance of this response."""
        return False

    def bounds_reached(self, y: FloatArray) -> FloatArray | None:
        """-1 or 1 where the response is at the lower or upper end of the mean's range, which no finite fit reaches."""
        return -1.0 * (y <= 0) if self.link.low > -np.inf else None

    def event_rate(self, y: FloatArray) -> float:
        """Events a row, where only events carry information."""
        return math.inf

    def misfit(self, deviance: float, charge: float, size: float, dispersion: float) -> float:
        """Twice the negative log likelihood of `size` rows, plus a charge for degrees of freedom."""
        return deviance / dispersion + charge
