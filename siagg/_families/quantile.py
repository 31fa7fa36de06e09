"""A conditional quantile, by the check loss with its corner rounded."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.arrays import FloatArray, IntArray, spread_rows
from .._core.errors import UnsupportedError
from .base import Adapted, Family, WorkingUnits
from .links import IDENTITY

# In standard deviations of the guide. So wide a corner makes the search a robust regression that always converges.
FIRST_WIDTH = 0.5
# With v = level (1 - level), the last width is this times (n v)^(-1/4), in lengths that hold a share v of the rows.
LAST_WIDTH = 0.57
# Where responses are tied at the quantile, it is at least this share of the length that they would fill if spread out.
TIED_WIDTH = 0.3
# With this share of the responses on one value, a quantile there no longer moves smoothly with the regressors.
MANY_TIED = 0.2
# The residuals' spread is measured in groups along the index, each with this many rows on the quantile's rarer side.
RARE_ROWS, MOST_GROUPS, MOST_ROWS = 15, 24, 20_000
# Errors need this many rows on the quantile's rarer side for each coefficient.
FEWEST_BEYOND = 3
# A residual of more local spreads than this is wild, and this many rows at each end of the index have little company.
WILD, END_ROWS = 20.0, 5


def _spread(residual: FloatArray) -> float:
    low, high = np.quantile(residual, [0.25, 0.75])
    return float(high - low)


def _kernel(residual: FloatArray, width: float) -> FloatArray:
    """The rounded loss's second derivative."""
    share = expit(residual / width)
    return np.asarray(share * (1 - share) / width)


def _groups(y: FloatArray, z: FloatArray, weight: FloatArray, level: float) -> list[IntArray]:
    """Runs of rows along the index, in which each row occurs in proportion to its weight."""
    rows = np.arange(len(y))[spread_rows(len(y), MOST_ROWS)]
    # Ties along the index are broken by a scramble of the response, which neither its size nor the rows' order sets.
    rows = rows[np.lexsort((y[rows] * 1e4 % 1, z[rows]))]
    reached, size = weight[rows].cumsum(), int(np.clip(weight.sum(), len(rows), MOST_ROWS))
    rows = rows[np.searchsorted(reached, (np.arange(size) + 0.5) * reached[-1] / size)]
    return np.array_split(rows, int(np.clip(size * min(level, 1 - level) // RARE_ROWS, 1, MOST_GROUPS)))


def _ties(y: FloatArray, level: float) -> tuple[float, float]:
    """The share of these responses that repeat their quantile; and the length it would fill at the density nearby."""
    value = np.quantile(y, level, method="inverted_cdf")
    below, above = np.mean(y < value), np.mean(y > value)
    share = 1 - below - above - 1 / len(y)
    ends = [below - min(share, below) / 2, 1 - above + min(share, above) / 2]
    return share, share * float(np.ptp(np.quantile(y, np.clip(ends, 0, 1)))) / (ends[1] - ends[0])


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
        """Powell's kernel estimate, so that errors hold when the noise's spread depends on more than the index.

        A wider kernel is steadier, but at a tail it reaches the dense rows inside. So the corner's own sets the mean.
        """
        own, wider = (_kernel(y - eta, width) for width in (self.width, 1.5 * self.width))
        return np.asarray((0.9 * wider / max(wider.mean(), 1e-300) + 0.1) * max(own.mean() / self.density, 1e-3))

    def adapted(self, y: FloatArray, eta: FloatArray, z: FloatArray, weight: FloatArray) -> Adapted:
        groups, residual = _groups(y, z, weight, self.level), y - eta
        rows = np.concatenate(groups)
        centres = np.array([np.median(z[group]) for group in groups])
        shifts = np.array([np.quantile(residual[group], self.level) for group in groups])
        shares, tied = np.transpose([_ties(y[group], self.level) for group in groups])
        spreads = np.maximum([_spread(residual[group]) for group in groups], tied / 2)
        # Tied rows scatter little and say little. In small units they would pin the index to where it is now.
        spreads = np.maximum(spreads, spreads.mean() * np.minimum(shares / MANY_TIED, 1))
        logs = np.pad(np.log(spreads.clip(max(0.1 * _spread(residual[rows]), 1e-4))), 1, "edge")
        spreads = np.exp(np.convolve(logs, [0.25, 0.5, 0.25], "valid"))
        spread = np.exp(np.interp(z, centres, np.log(spreads)))

        standard = (residual[rows] - np.interp(z[rows], centres, shifts)) / spread[rows]
        variance = self.level * (1 - self.level)
        reach = min(0.7 * min(self.level, 1 - self.level), 2 * math.sqrt(variance) * len(rows) ** (-1 / 3))
        sparsity = max(
            float(np.ptp(np.quantile(standard, [self.level - reach, self.level + reach]))) / (2 * reach), 0.1
        )
        width = LAST_WIDTH * sparsity * variance * (max(len(y), len(rows)) * variance) ** -0.25
        width = max(width, TIED_WIDTH * float(np.mean(tied / spreads)))
        # Steps are scaled by the rounded loss's own curvature. By any less they would overshoot, and might not settle.
        density = float(_kernel(standard, width).mean())
        return Adapted(
            replace(self, width=width, density=density), _with_wild_ends(spread, residual, z), (centres, shifts)
        )

    def caution(self, y: FloatArray, eta: FloatArray, weight: FloatArray, df: float) -> str | None:
        tied = float(np.mean([_ties(y[group], self.level)[0] for group in _groups(y, eta, weight, self.level)]))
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
