"""The ridge and the lasso themselves. On a small table, the fit with a bent link is averaged with them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._adaptive import LINE, AdaptiveSettings, Curve, summed
from .._core.arrays import FloatArray, IntArray
from .steps import Direction, losses_of
from .wide import WideSample

# Held-out rows cannot tell how a bend does beyond all n rows, where one new row in n falls at each end. So its log
# odds fall by this over n.
DOUBT = 30.0
# With less weight than this, either one is left out.
NEGLIGIBLE = 0.125
# With more rows than this, the link's own line will do.
MOST_ROWS = 600


def _level_and_linear_terms(wide: WideSample, z: FloatArray, rows: IntArray) -> FloatArray:
    """By least squares on these rows, beside index values whose slope is 1."""
    sample, root = wide.sample.take(rows), np.sqrt(wide.weight[rows])
    rest = sample.y - z[rows] - (0 if sample.regressors.offset is None else sample.regressors.offset)
    columns = np.c_[np.ones(len(rows)), sample.regressors.linear]
    scale = np.abs(columns).max(axis=0).clip(1e-300)
    return np.asarray(np.linalg.lstsq(root[:, None] * columns / scale, root * rest, rcond=1e-12)[0] / scale)


def _line(knots: FloatArray, level: float) -> Curve:
    return Curve(knots, level + knots, np.ones(len(knots)), Curve.line(0.0).tails)


def with_line(wide: WideSample, coefficients: FloatArray, by_fold: FloatArray) -> Direction:
    """The line's slope is not fitted again, which would undo the shrinkage."""
    fitted = wide.fit(by_fold[-1][:, None], LINE)  # for its knots and its table of weights
    knots, etas = np.sort(fitted.index[0] * fitted.curve.knots), []
    for z, rows in zip(by_fold, wide.training_rows, strict=True):  # the last has all the rows
        level, *beta = _level_and_linear_terms(wide, z, rows)
        link = replace(fitted, index=np.ones(1), curve=_line(knots, level), beta=np.array(beta), noise=None)
        etas.append(link.predictor(wide.with_columns(z[:, None]), wide.workers))
    eta = wide.held_out(np.array(etas))
    return Direction(coefficients, by_fold, link, eta, losses_of(wide, eta))


def competes(wide: WideSample, settings: AdaptiveSettings) -> bool:
    """Not under a GLM's link, where a line that is carried to a far row explodes."""
    return settings.admits_line and wide.size <= MOST_ROWS and wide.sample.family.additive


def bend_weight(line: Direction, bent: Direction) -> float:
    """By its held-out lead in standard errors, and by the ratio of the losses, since a few far rows blunt the first."""
    gains = line.losses - bent.losses
    lead = gains.sum() / max(float(np.linalg.norm(gains)), 1e-300)
    ratio = max(line.losses.sum(), 1e-150) / max(bent.losses.sum(), 1e-150)
    weight = float(expit(lead + 2 * np.log(ratio) - DOUBT / len(gains)))
    return round(weight) if min(weight, 1 - weight) < NEGLIGIBLE else weight


def _overall_slope(curve: Curve, z: FloatArray) -> float:
    return float(np.cov(z, curve(z))[0, 1] / max(z.var(ddof=1), 1e-300))


def _going_on(curve: Curve, z: FloatArray) -> Curve:
    """Past the data it is at least as steep as overall. On so few rows, an end that levels off is mostly chance."""
    slope = _overall_slope(curve, z)
    *near, trends = curve.tails.T
    return replace(curve, tails=np.column_stack([*near, np.where(np.abs(trends) < abs(slope), slope, trends)]))


def blended(wide: WideSample, line: Direction, bent: Direction, weight: float, settings: AdaptiveSettings) -> Direction:
    """A fit has one index, so the link is fitted again along the mean of the two, and then averaged with the line."""
    curve = _going_on(bent.link.curve, bent.by_fold[-1])
    if weight in (0, 1):
        return replace(bent, link=replace(bent.link, curve=curve)) if weight else line
    factors = np.array([weight * _overall_slope(curve, bent.by_fold[-1]), 1 - weight])  # on the predictor's scale
    by_fold = np.tensordot(factors, [bent.by_fold, line.by_fold], 1)
    # Among many columns the rows' own index values follow the noise.
    link = wide.fit((by_fold[-1] if wide.columns.by_gram else wide.held_out(by_fold))[:, None], settings)
    curve = _going_on(link.curve.along(0, link.index[0]), by_fold[-1])
    straight = _line(curve.knots, float(line.link.curve(np.zeros(1))[0]))
    link = replace(
        link,
        index=np.ones(1),
        curve=summed([curve, straight], np.array([weight, 1 - weight])),
        beta=weight * link.beta + (1 - weight) * line.link.beta,
        noise=link.noise and link.noise.along(0, link.index[0]),
    )
    eta = weight * bent.eta + (1 - weight) * line.eta
    return Direction(factors @ [bent.coefficients, line.coefficients], by_fold, link, eta, losses_of(wide, eta))
