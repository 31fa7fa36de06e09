"""A conditional quantile, by the check loss with its corner rounded."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import UnsupportedError
from .base import Adapted, Family, WorkingUnits
from .links import IDENTITY

# In standard deviations of the guide. So wide a corner makes the search a robust regression that always converges.
FIRST_WIDTH = 0.5
# The last width is this times n^(-1/4), in standard errors of a quantile of one observation.
LAST_WIDTH = 0.4
# The residuals' spread is measured in groups along the index, each with this many rows on the quantile's rarer side.
RARE_ROWS, MOST_GROUPS, MOST_ROWS = 15, 24, 20_000
# A residual of more local spreads than this is wild, and this many rows at each end of the index have little company.
WILD, END_ROWS = 20.0, 5


def _spread(residual: FloatArray) -> float:
    low, high = np.quantile(residual, [0.25, 0.75])
    return float(high - low)


def _with_wild_ends(spread: FloatArray, residual: FloatArray, z: FloatArray) -> FloatArray:
    """No neighbours outvote a wild response at an end of the index, so there its own residual is its spread."""
    count = min(END_ROWS, len(z) // 10)
    ends = np.argpartition(z, [count, len(z) - count - 1])[np.r_[:count, len(z) - count : len(z)]]
    wild, spread = ends[np.abs(residual[ends]) > WILD * spread[ends]], spread.copy()
    spread[wild] = np.abs(residual[wild])
    return spread


@dataclass(frozen=True)
class Quantile(Family):
    width: float = 0.0  # of the rounded corner; the fit alone rounds it
    density: float = 1.0  # of the residuals at zero

    name = "quantile"
    links = (IDENTITY,)
    parameter_name = "quantile"
    additive = free_dispersion = True
    models_mean = False
    least_dispersion = 1e-6
    copies_share = 0.8

    @property
    def level(self) -> float:
        return self.parameter or 0.5

    @property
    def label(self) -> str:
        return f"quantile {self.level:g}"

    @property
    def adapts(self) -> bool:
        return True

    @property
    def _precision(self) -> float:
        return self.density / (self.level * (1 - self.level))

    def describe(self, response: str) -> str:
        return f"{self.level:g} quantile of {response}"

    def check_range(self, name: str, y: FloatArray) -> None:
        """Any number will do."""

    def guide(self, y: FloatArray, time: FloatArray | None) -> FloatArray:
        """Wild responses are drawn in to Tukey's fences, or to the quantile if that lies beyond."""
        low, high, own = np.quantile(y[spread_rows(len(y), MOST_ROWS)], [0.25, 0.75, self.level])
        fence = 1.5 * (high - low)
        return np.clip(y, min(low - fence, own), max(high + fence, own)) if fence > 0 else y

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        density = (self.level * (1 - self.level) + 0.25) / (2 * FIRST_WIDTH)
        return WorkingUnits(replace(self, width=FIRST_WIDTH, density=density), (y - mean) / deviation, mean, deviation)

    def flat_predictor(self, y: FloatArray, weight: FloatArray | None) -> float:
        return float(np.quantile(y, self.level))

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.ones_like(mean)

    def _check_loss(self, residual: FloatArray) -> FloatArray:
        return np.asarray(residual * (self.level - (residual < 0)))

    def deviance(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        loss = self._check_loss(y - mean)
        if not self.width:
            return 2 * loss
        return np.asarray(
            2 * self._precision * (loss + self.width * np.log1p(np.exp(-np.minimum(np.abs(y - mean) / self.width, 40))))
        )

    def least_deviance(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)

    def working(self, y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        if not self.width:
            return eta, y - eta, np.ones_like(eta)
        score = self.level - expit((eta - y) / self.width)
        return eta, score / self.density, np.full_like(eta, self.density * self._precision)

    def curvature(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """Powell's kernel estimate, so that errors hold when the noise's spread depends on more than the index."""
        width = 1.5 * self.width
        share = expit((eta - y) / width)
        kernel = share * (1 - share) / width / self.density
        return np.asarray(0.9 * kernel + 0.1 * kernel.mean())

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        rows, rarer = spread_rows(len(y), MOST_ROWS), min(self.level, 1 - self.level)
        residual, places = (y - eta)[rows], z[rows]
        count = int(np.clip(len(residual) * rarer // RARE_ROWS, 1, MOST_GROUPS))
        groups = np.array_split(np.lexsort((residual, places)), count)
        centres = np.array([np.median(places[group]) for group in groups])
        shifts = np.array([np.quantile(residual[group], self.level) for group in groups])
        least = max(0.1 * _spread(residual), 1e-4)
        logs = np.pad(np.log([max(_spread(residual[group]), least) for group in groups]), 1, "edge")
        spread = np.exp(np.interp(z, centres, np.convolve(logs, [0.25, 0.5, 0.25], "valid")))

        standard = (residual - np.interp(places, centres, shifts)) / spread[rows]
        deviation = math.sqrt(self.level * (1 - self.level))
        reach = min(0.7 * rarer, 2 * deviation * len(residual) ** (-1 / 3))
        sparsity = max(
            float(np.ptp(np.quantile(standard, [self.level - reach, self.level + reach]))) / (2 * reach), 0.1
        )
        width = LAST_WIDTH * sparsity * deviation * len(y) ** -0.25
        return Adapted(
            replace(self, width=width, density=1 / sparsity), _with_wild_ends(spread, y - eta, z), (centres, shifts)
        )

    def score(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        return np.asarray(self.level - (y < eta))

    def explained_share(self, y: FloatArray, mean: FloatArray, weight: FloatArray) -> float:
        """Koenker and Machado's."""
        order = np.argsort(y)
        flat = y[order][np.searchsorted(weight[order].cumsum(), self.level * weight.sum())]
        return 1 - float(weight @ self._check_loss(y - mean) / (weight @ self._check_loss(y - flat)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        """Under the asymmetric Laplace law, as in R's quantreg."""
        loss = max(float(counts * precision @ self._check_loss(y - mean) / counts.sum()), 1e-300)
        return float(counts.sum() * (math.log(self.level * (1 - self.level) / loss) - 1))

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        raise UnsupportedError("One quantile gives no interval for a new observation: fit a low one and a high one.")

    def event_rate(self, y: FloatArray) -> float:
        return min(self.level, 1 - self.level)
