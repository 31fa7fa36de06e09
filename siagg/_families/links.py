"""Link functions, between a response's mean and its predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.arrays import FloatArray

LONGEST_MOVE = 4.0

Transform = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Link:
    """A GLM's link function g, the mean g⁻¹(η), and the mean's first two derivatives."""

    name: str
    forward: Transform
    inverse: Transform
    rate: Callable[[FloatArray, FloatArray], FloatArray]  # of η and the mean
    bend: Transform  # the second derivative over the first
    low: float  # beyond these the mean would round to the end of its range
    high: float
    positive: bool = False  # the predictor must stay above zero

    def mean(self, eta: FloatArray) -> FloatArray:
        return self.inverse(np.clip(eta, self.low, self.high) if np.isfinite(self.low) else eta)

    def slope(self, eta: FloatArray) -> FloatArray:
        eta = np.clip(eta, self.low, self.high)
        return self.rate(eta, self.inverse(eta))

    def longest_move(self, eta: FloatArray) -> FloatArray:
        """How far one working-response step may take the predictor."""
        if self.positive:
            return np.asarray(np.maximum(eta, 0.02) / 2)
        return np.full(np.shape(eta), LONGEST_MOVE if np.isfinite(self.low) else np.inf)

    def __reduce__(self) -> str:
        return self.name.upper()  # pickled as the constant of that name below


def _expit(eta: FloatArray) -> FloatArray:
    return np.asarray(1 / (1 + np.exp(-eta)))


IDENTITY = Link("identity", np.asarray, np.asarray, lambda eta, _: np.ones_like(eta), np.zeros_like, -np.inf, np.inf)
LOG = Link("log", np.log, np.exp, lambda _, mean: mean, np.ones_like, -200, 200)
LOGIT = Link("logit", special.logit, _expit, lambda _, mean: mean * (1 - mean), lambda eta: -np.tanh(eta / 2), -30, 30)
PROBIT = Link(
    "probit", special.ndtri, special.ndtr, lambda eta, _: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), np.negative, -7, 7
)
CLOGLOG = Link(
    "cloglog",
    lambda mean: np.log(-np.log1p(-mean)),
    lambda eta: -np.expm1(-np.exp(eta)),
    lambda eta, _: np.exp(eta - np.exp(eta)),
    lambda eta: -np.expm1(np.minimum(eta, 3.4)),
    -30,
    3.4,
)
INVERSE = Link(
    "inverse", np.reciprocal, np.reciprocal, lambda _, mean: -mean * mean, lambda eta: -2 / eta, 1e-30, 1e30, True
)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, INVERSE)}
