"""A conditional quantile, by the check loss with its corner rounded."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import UnsupportedError
from .base import Adapted, Family, WorkingUnits
from .corner import MANY_TIED, MOST_ROWS, fitted_corner, kernel, tied_share
from .links import IDENTITY

# In standard deviations of the guide. So wide a corner makes the search a robust regression that always converges.
FIRST_WIDTH = 0.5
# Errors need this many rows on the quantile's rarer side for each coefficient.
FEWEST_BEYOND = 3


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
        """Outliers are drawn in to Tukey's fences, or to the quantile if that lies beyond."""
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
        """Powell's kernel estimate, so that errors hold when the noise's spread depends on more than the index.

        A wider kernel is steadier, but at a tail it reaches the dense rows inside. So the corner's own sets the mean,
        and every row gets a tenth of that, lest a few decide the curvature alone.
        """
        own, wider = (kernel(y - eta, width) for width in (self.width, 1.5 * self.width))
        return np.asarray((0.9 * wider / max(wider.mean(), 1e-300) + 0.1) * max(own.mean() / self.density, 1e-3))

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        corner = fitted_corner(y, y - eta, z, weight, self.level)
        return Adapted(replace(self, width=corner.width, density=corner.density), corner.spread, corner.shift)

    def caution(self, y: FloatArray, eta: FloatArray, weight: FloatArray, df: float) -> str | None:
        """What to warn of, if the quantile sits on many ties or has few rows beyond it."""
        tied = tied_share(y, eta, weight, self.level)
        if tied > MANY_TIED:
            return (
                f"The response has many ties: {tied:.0%} of it sits on the {self.level:g} quantile itself, which "
                "therefore moves in steps or not at all. The fit is of a smoothed quantile, and its errors may be too "
                "small. Fit the mean, with a family for counts or for a mass at zero."
            )
        if (beyond := weight.sum() * self.event_rate(y)) < FEWEST_BEYOND * df:
            return (
                f"Only about {beyond:.0f} rows lie beyond the {self.level:g} quantile, which is too few for this "
                "model's errors to hold. Take a less extreme quantile, or fewer columns."
            )
        return None

    def score(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        return np.asarray(self.level - (y < eta))

    def explained_share(self, y: FloatArray, mean: FloatArray, weight: FloatArray) -> float:
        """Koenker and Machado's."""
        order = np.argsort(y)
        flat = y[order][np.searchsorted(weight[order].cumsum(), self.level * weight.sum())]
        return 1 - float(weight @ self._check_loss(y - mean) / (weight @ self._check_loss(y - flat)))

    def log_likelihood(self, y: FloatArray, mean: FloatArray, counts: FloatArray, precision: FloatArray) -> float:
        """The log likelihood under the asymmetric Laplace law, as in R's quantreg."""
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
