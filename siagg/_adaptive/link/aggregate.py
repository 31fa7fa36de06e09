"""The default's aggregate along one direction: local polynomials over smoothness and radius, and their weights."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import isotonic_regression

from ..._core.arrays import FloatArray
from ..._core.weights import gibbs_weights
from ..._kernels import lanes
from ..rows.working_form import StandardisedSample
from .cells import Cells
from .curve import Curve

SMOOTHNESS = (1.0, 2.0, 3.0, 4.0, 6.0)
MOST_SMOOTHNESS = lanes.MAX_DEGREE + 1
VALUE, SLOPE, CURVATURE, BANDWIDTH, INVERSE = range(5)  # the planes of lanes.local_fits

# Typical bandwidths, in standard deviations of the index: a global polynomial, then a geometric ladder down to
# NARROWEST * n^(-1/3) for each coefficient of the polynomial, the order of the best bandwidth for a rough link.
GLOBAL, WIDEST, RATIO, NARROWEST = 50.0, 5.5, 1.6, 0.1
FEWEST_ROWS = 4
# Prior precisions of a window's coefficients, for a response of unit variance: they act only in near-empty windows.
RIDGE = np.array([0, 2.5e-2, 2.5e-3, 2.5e-4, 2.5e-5, 2.5e-6])
# The risk charges a degree of freedom this many noise variances. An unbiased risk has two; the rest pays for choosing.
PENALTY = 3.3
# While the direction can rotate, it can line noise up with any wiggle of the link, so a wiggle costs about double.
ROTATING_PENALTY = 6.3
# The temperature, times the noise variance.
TEMPERATURE = 0.35
# A residual beyond about this many noise variances counts only by its logarithm in weighing the pilot's estimators.
OUTLYING = 9.0
# Distance along the index, for the local weights, is this share length and the rest rank.
LENGTH_SHARE = 0.3
# A weak estimator with no larger share than this at any cell is dropped while the direction rotates.
LIVE_SHARE = 1e-3


@dataclass(frozen=True)
class AdaptiveSettings:
    smoothness: tuple[float, ...] = SMOOTHNESS
    temperature: float | None = None
    monotone: bool = False
    rising: bool = False  # a monotone link may not fall, since signs have fixed the index's direction
    straight: bool = False  # the global line is the only weak estimator
    weighs_linear_terms: bool = False  # for unequal noise, as the models of formats 1 to 3 did

    @property
    def untempered(self) -> "AdaptiveSettings":
        """The settings of all but the last smoothing, on which alone a temperature that is given acts."""
        return replace(self, temperature=None)

    @property
    def line(self) -> "AdaptiveSettings":
        """The settings of the linear model that such a fit is averaged with."""
        return replace(LINE, weighs_linear_terms=self.weighs_linear_terms)

    @property
    def admits_line(self) -> bool:
        """The line is a weak estimator of smoothness 2, and an infinite temperature averages nothing."""
        return 2.0 in self.smoothness and self.temperature != math.inf


# The linear model as an aggregate, so that it is solved for and judged like any other fit.
LINE = AdaptiveSettings(smoothness=(2.0,), straight=True)


@dataclass(frozen=True)
class LinkAggregate:
    """The weak estimators along one direction, their weights, and the curve that they give."""

    cells: Cells
    rules: FloatArray  # a row a weak estimator: smoothness, degree, (sigma / radius)^2, fewest rows in a window
    fits: FloatArray
    shares: FloatArray  # a row a weak estimator, a column a cell
    risks: FloatArray
    curve: Curve
    leverage: FloatArray
    deviance: float
    dispersion: float
    temperature: float
    penalty: float
    whole_trend: bool
    line_weight: float = 0.0  # of a straight line that it has been averaged with since

    @property
    def df(self) -> float:
        return max(float(self.leverage.sum()), 2.0 * self.whole_trend)

    def covariance_with(self, shapes: FloatArray) -> FloatArray:
        """The curve's weighted covariance with some columns at its cells."""
        share, values = self.cells.weight / self.cells.weight.sum(), self.curve.values
        return np.asarray(share * (values - share @ values) @ shapes)

    def risk(self, dispersion: float) -> float:
        """The penalised deviance, in noise variances."""
        return self.deviance / dispersion + self.penalty * self.df

    def averaged_with_line(self, weight: float) -> "LinkAggregate":
        """The aggregate with the smoother and the leverages that it has beside a straight line of this weight."""
        line, to_line = _line(self.cells)
        leverage = (1 - weight) * self.leverage + weight * np.einsum("ck,kc->c", line, to_line)
        return replace(self, leverage=leverage, line_weight=weight)

    def live_rules(self) -> FloatArray:
        """The weak estimators that could matter along a nearby direction, and the best of each smoothness."""
        peak = self.shares.max(axis=1)
        least = np.where(self.rules[:, 0, None] == self.rules[:, 0], self.risks, np.inf).min(axis=1)
        return np.asarray(self.rules[(peak > LIVE_SHARE) | (self.risks == least)])

    @cached_property
    def smoother(self) -> FloatArray:
        """`free_smoother`, averaged with the line's."""
        if not self.line_weight:
            return self.free_smoother
        straight = np.matmul(*_line(self.cells))
        return np.asarray(self.line_weight * straight + (1 - self.line_weight) * self.free_smoother)

    @cached_property
    def free_smoother(self) -> FloatArray:
        """The matrix that takes the cells' working responses to the aggregate, its weights held fixed."""
        negligible = 0.1 / len(self.rules)
        matrix = lanes.smoother_matrix(self.cells.z, self.cells.weight, self.rules, self.fits, self.shares, negligible)
        if self.whole_trend:
            line, to_line = _line(self.cells)
            matrix += line @ (to_line - to_line @ matrix)
        return matrix


def _line(cells: Cells) -> tuple[FloatArray, FloatArray]:
    """A line's two columns at the cells, and what takes the cells' values to its least-squares coefficients."""
    line = np.c_[np.ones(len(cells.z)), cells.z - np.average(cells.z, weights=cells.weight)]
    return line, line.T * cells.weight / np.maximum(cells.weight @ line**2, 1e-300)[:, None]


def _with_whole_trend(curve: Curve, cells: Cells) -> Curve:
    """Local means flatten a faint trend, and tests would then miss it. So the residuals' own line is added back."""
    line, to_line = _line(cells)
    step = to_line @ (cells.target - curve.values)
    step /= max(np.abs(line @ step / cells.family.link.longest_move(cells.eta)).max() * 2, 1)
    return Curve.through(cells.z, curve.values + line @ step, curve.tails + np.array([step[1], 0, 0, 0]))


@lru_cache(maxsize=256)
def _ladder(s: float, rungs: int) -> FloatArray:
    widths = [GLOBAL] + [WIDEST / RATIO**k for k in range(rungs)]
    # A window of half-width h holds about 0.6 h of a standardised sample.
    return np.array([(s, math.ceil(s) - 1, h ** (2 * s) * min(1.0, 0.6 * h), FEWEST_ROWS) for h in widths])


def weak_rules(cells: Cells, settings: AdaptiveSettings) -> FloatArray:
    smoothness = settings.smoothness
    narrowest = NARROWEST * min(cells.scale, 1.0) * max(float(cells.count.sum()), 1.0) ** (-1 / 3)
    rungs = (int(math.log(WIDEST / (narrowest * math.ceil(s)), RATIO)) + 1 for s in smoothness)
    rules = np.concatenate([_ladder(*pair) for pair in zip(smoothness, rungs, strict=True)])
    rules[:, 2] *= cells.weight.sum()
    return rules[:1] if settings.straight else rules


def _dispersion(data: StandardisedSample, squares: FloatArray, df: FloatArray) -> float:
    """The noise variance, as a mean over the weak estimators that generalised cross-validation prefers."""
    if data.fixed_dispersion:
        return 1.0
    room = max(data.size - data.parameters, 2.0)
    criterion = squares / np.maximum(1 - df * (2 / room), 1e-3) ** 2
    weights = gibbs_weights(room * np.log(criterion + 1e-300), TEMPERATURE)
    estimate = float(weights @ (squares / np.maximum(room - 1.25 * df, 1)))
    return max(estimate, data.family.least_dispersion)


def _noise_seen(cells: Cells, squares: FloatArray, leverages: FloatArray, dispersion: float) -> FloatArray:
    """Each cell's own noise variance, from a pilot that outliers cannot bend, so that chasing one never pays."""
    expected = OUTLYING * cells.count * cells.design_effect
    risks = lanes.robust_losses(squares, expected, dispersion) + PENALTY * (leverages @ cells.design_effect)
    pilot = gibbs_weights(risks, TEMPERATURE)
    return np.asarray(pilot @ squares / np.maximum(cells.count - pilot @ leverages, 0.2 * cells.count))


def positions(cells: Cells) -> FloatArray:
    length, rows = cells.z - cells.z[0], cells.count.cumsum()
    by_length = length * (LENGTH_SHARE / max(length[-1], 1e-300))
    return np.asarray(by_length + (rows - cells.count / 2) * ((1 - LENGTH_SHARE) / rows[-1]))


def nearest_monotone(curve: Curve, weight: FloatArray, must_rise: bool) -> Curve:
    """The rising or falling curve that is nearest in weighted least squares."""
    rising, falling = (isotonic_regression(curve.values, weights=weight, increasing=up).x for up in (True, False))
    rises = must_rise or weight @ (rising - curve.values) ** 2 <= weight @ (falling - curve.values) ** 2
    return Curve.through(curve.knots, (rising if rises else falling).copy(), curve.tails).monotone(1 if rises else -1)


def aggregate(
    cells: Cells,
    earlier_dispersion: float,
    settings: AdaptiveSettings,
    rules: FloatArray | None = None,
    rotating: bool = False,
) -> LinkAggregate:
    """The aggregate of the given weak estimators, or of the whole grid, while the direction is `rotating` or after."""
    data, penalty = cells.data, ROTATING_PENALTY if rotating else PENALTY
    rules = weak_rules(cells, settings) if rules is None else rules
    fits = lanes.local_fits(cells.z, cells.weight, cells.count, cells.target, rules, RIDGE * earlier_dispersion)
    size, additive = len(cells.z), data.family.additive
    values = fits[:, VALUE, :size]
    if not additive:
        move = data.family.link.longest_move(cells.eta)
        np.clip(values, cells.current - move, cells.current + move, out=values)
    squares, leverages = both = lanes.misfits(fits, cells.target, cells.weight, cells.within)
    dispersion = _dispersion(data, *both.sum(axis=2))
    # The losses leave out a part of the deviance that is the same for every estimator.
    losses = squares if additive else cells.deviance_change(values)
    rest = cells.deviance - cells.squares.sum() * additive
    price = 2 * _noise_seen(cells, squares, leverages, dispersion) + (penalty - 2) * dispersion * cells.design_effect
    risks = losses + price * leverages

    temperature, totals = settings.temperature or TEMPERATURE / dispersion, rest + risks.sum(axis=1)
    if math.isinf(temperature):
        shares = np.repeat(gibbs_weights(totals, temperature)[:, None], size, axis=1)
    else:
        shares = lanes.local_weights(risks, leverages, cells.count, positions(cells), temperature)
    curve = Curve.through(cells.z, np.einsum("mc,mc->c", shares, values), lanes.end_parabolas(fits, rules, shares))
    if not rotating:
        curve = _with_whole_trend(curve, cells)
    if settings.monotone:
        curve = nearest_monotone(curve, cells.weight, settings.rising)
    return LinkAggregate(
        cells=cells,
        rules=rules,
        fits=fits,
        shares=shares,
        risks=totals,
        curve=curve,
        leverage=np.einsum("mc,mc->c", shares, leverages),
        deviance=cells.deviance + float(cells.deviance_change(curve.values).sum()),
        dispersion=dispersion,
        temperature=temperature,
        penalty=penalty,
        whole_trend=not rotating,
    )
