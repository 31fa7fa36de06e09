"""What the rest of the package may ask of a kind of response."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.arrays import FloatArray
from .links import Link


@dataclass(frozen=True)
class Family(ABC):
    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]]  # the first is the default
    # The deviance is the residual sum of squares: one pass solves it, and the response's units are free.
    least_squares: ClassVar[bool] = False
    # The response may be a factor with two levels.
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
        """Of rows that were each observed `counts` times."""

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
        return self.link.mean(eta[:, None] + critical * error[:, None] * [-1, 1])

    def working(self, y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, and the residual and weight of the least-squares problem that approximates the likelihood."""
        eta = np.clip(eta, self.link.low, self.link.high)
        mean = self.link.inverse(eta)
        rate = self.link.rate(eta, mean)
        return mean, (y - mean) / rate, rate * (rate / self.variance(mean))

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        """Whether the mean alone determines the variance of this response."""
        return False

    def event_rate(self, y: FloatArray) -> float:
        """Events a row, where only events carry information."""
        return math.inf

    def misfit(self, deviance: float, charge: float, size: float, dispersion: float) -> float:
        """Twice the negative log likelihood of `size` rows, plus a charge for degrees of freedom."""
        return deviance / dispersion + charge
