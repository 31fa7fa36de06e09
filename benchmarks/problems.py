"""Simulated single-index problems: a link, a design and a noise each."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from siagg.simulate import hardsine, oscsine

Array = NDArray[np.float64]
Rng = np.random.Generator


def uniform(rng: Rng, n: int, d: int) -> Array:
    return rng.uniform(-1, 1, (n, d))


def gaussian(rng: Rng, n: int, d: int) -> Array:
    return rng.standard_normal((n, d))


def chained(rng: Rng, n: int, d: int) -> Array:
    """Gaussian columns, each correlated 0.5 with the one before."""
    X = gaussian(rng, n, d)
    for j in range(1, d):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    return X


def skewed(rng: Rng, n: int, d: int) -> Array:
    return np.exp(0.7 * chained(rng, n, d)) - 1.2


def student(rng: Rng, n: int, d: int) -> Array:
    return gaussian(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1)))


def five_point(rng: Rng, n: int, d: int) -> Array:
    return np.clip(np.round(1.2 * chained(rng, n, d)), -2, 2)


def two_clusters(rng: Rng, n: int, d: int) -> Array:
    return 0.5 * gaussian(rng, n, d) + rng.choice([-1.0, 1.0], (n, 1))


def mixed(rng: Rng, n: int, d: int) -> Array:
    """A rare dummy, a common one, a count, and Gaussian columns."""
    X = chained(rng, n, d)
    X[:, 0], X[:, 1], X[:, 2] = X[:, 0] > 1.2, X[:, 1] > 0, rng.poisson(1.0, n) - 1
    return X


def long_tailed(rng: Rng, n: int, d: int) -> Array:
    """Laplace columns, with a log-normal size for each row."""
    return np.exp(0.4 * gaussian(rng, n, 1) - 0.5) * rng.laplace(size=(n, d))


def questionnaire(rng: Rng, n: int, d: int) -> Array:
    """Two yes-or-no answers, a log-normal amount, and Gaussian columns."""
    answers, amount, rest = np.split(gaussian(rng, n, d), [2, 3], axis=1)
    return np.hstack([answers > 0.3, np.exp(0.6 * amount), rest])


@dataclass(frozen=True)
class Draw:
    X: Array
    y: Array
    truth: Array
    X_new: Array
    truth_new: Array
    index: Array
    sigma: float


@dataclass(frozen=True)
class Problem:
    link: Callable[[Array], Array]
    direction: tuple[float, ...]
    design: Callable[[Rng, int, int], Array]
    n: int
    signal_to_noise: float = 4.0  # the link's root mean square over the noise's standard deviation
    spread: Callable[[Array], Array] = np.ones_like
    noise_df: float | None = None  # Student's t in place of Gaussian noise

    def draw(self, rng: Rng, fresh: int = 2000) -> Draw:
        index = np.array(self.direction) / np.linalg.norm(self.direction)
        X, X_new = (self.design(rng, rows, len(index)) for rows in (self.n, fresh))
        truth = self.link(X @ index)
        noise = rng.standard_t(self.noise_df, self.n) if self.noise_df else rng.standard_normal(self.n)
        sigma = float(np.sqrt(np.mean(truth**2))) / self.signal_to_noise
        y = truth + sigma * self.spread(X @ index) * noise
        return Draw(X, y, truth, X_new, self.link(X_new @ index), index, sigma)


FOUR, SIX = (1, 2, -1, 1), (2, -1, 1, 0, 1, -1)
PROBLEMS = {
    "hardsine": Problem(hardsine, (1, -2, 0, 4), uniform, 400, 5),
    "oscsine": Problem(oscsine, (2, 1, 3), uniform, 300, 5),
    "wave-d6": Problem(lambda z: np.sin(3 * z), SIX, gaussian, 500, 3),
    "chirp": Problem(lambda z: np.sin(8 / (2.2 + np.maximum(z, -1.5))), (2, 1, 1), uniform, 500),
    "line": Problem(lambda z: z, SIX, chained, 150, 2),
    "parabola-d30": Problem(np.square, SIX * 5, gaussian, 1000),
    "cubic": Problem(lambda z: z**3 - 2 * z, FOUR, gaussian, 300, 6),
    "logistic-d50": Problem(lambda z: np.tanh(1.5 * z), (1, 0, -1, 2, 0) * 10, chained, 1000, 3),
    "hinge": Problem(lambda z: np.maximum(z - 0.3, 0), SIX, chained, 400, 3),
    "step": Problem(lambda z: np.where(z > 0.3, 1.0, -1.0), FOUR, gaussian, 400),
    "stairs": Problem(lambda z: np.floor(1.5 * z), (1, 2, 1), uniform, 600, 5),
    "cusp": Problem(lambda z: np.sqrt(np.abs(z)), FOUR, gaussian, 500, 8),
    "peak": Problem(lambda z: np.exp(-8 * (z - 0.5) ** 2), FOUR, chained, 400, 3),
    "gap": Problem(lambda z: np.sin(1.5 * z) + z / 2, (1, 2, 1, 1), two_clusters, 300),
    "skewed": Problem(lambda z: np.arcsinh(2 * z), FOUR, skewed, 300, 3),
    "leverage": Problem(np.arctan, FOUR, student, 300, 3),
    "five-point": Problem(lambda z: np.cos(z) + z / 3, FOUR, five_point, 300, 3),
    "dummies": Problem(lambda z: np.exp(z / 2), (2, -1, 1, 1, 0, 1), mixed, 400, 5),
    "weak-line": Problem(lambda z: z, SIX, chained, 200, 0.45),
    "weak-bowl": Problem(lambda z: z**2 - 1, FOUR, gaussian, 300, 0.7),
    "tiny": Problem(lambda z: z + z**2 / 2, (1, -1, 2), gaussian, 40),
    "funnel": Problem(lambda z: z + np.cos(2 * z), FOUR, gaussian, 400, 3, lambda z: 0.3 + np.abs(z)),
    "wild-noise": Problem(np.tanh, FOUR, chained, 300, 4, noise_df=3),
    "large": Problem(lambda z: z + np.sin(2 * z), SIX, chained, 5000, 2),
}


def generator(name: str, sample: int) -> Rng:
    return np.random.default_rng([zlib.crc32(name.encode()), sample])


def draw(name: str, sample: int) -> Draw:
    return PROBLEMS[name].draw(generator(name, sample))
