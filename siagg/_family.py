"""Response distributions: all that the estimator needs to know of each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ._types import FloatArray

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

    def mean(self, eta: FloatArray) -> FloatArray:
        return eta if self.name == "identity" else self.inverse(np.clip(eta, self.low, self.high))

    def slope(self, eta: FloatArray) -> FloatArray:
        eta = np.clip(eta, self.low, self.high)
        return self.rate(eta, self.inverse(eta))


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


@dataclass(frozen=True)
class Family:
    """A variance function and a link. The deviance leaves out the terms that do not depend on the mean."""

    name: str
    link: Link
    variance: Transform
    deviance: Callable[[FloatArray, FloatArray], FloatArray]

    @property
    def gaussian(self) -> bool:
        return self.name == "gaussian"

    def working(self, y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, and the residual and weight of the least-squares problem that approximates the likelihood."""
        eta = np.clip(eta, self.link.low, self.link.high)
        mean = self.link.inverse(eta)
        rate = self.link.rate(eta, mean)
        return mean, (y - mean) / rate, rate * (rate / self.variance(mean))

    def __reduce__(self) -> tuple[object, ...]:
        return family_named, (self.name, self.link.name)


def _binomial(link: Link) -> Family:
    return Family(
        "binomial",
        link,
        lambda mean: mean * (1 - mean),
        lambda y, mean: -2 * (y * np.log(mean) + (1 - y) * np.log(1 - mean)),
    )


GAUSSIAN = Family("gaussian", IDENTITY, np.ones_like, lambda y, mean: (y - mean) ** 2)
POISSON = Family("poisson", LOG, np.asarray, lambda y, mean: 2 * (mean - y * np.log(mean)))
# A family's first entry has its default link.
FAMILIES = (GAUSSIAN, _binomial(LOGIT), _binomial(PROBIT), _binomial(CLOGLOG), POISSON)


def family_named(name: str, link: str | None = None) -> Family | None:
    return next((f for f in FAMILIES if f.name == name and link in (None, f.link.name)), None)
