"""The ridge and the lasso themselves. On a small table, the fit with a bent link is averaged with them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._adaptive import LINE, AdaptiveFit, AdaptiveSettings, Curve, summed
from .._core.arrays import FloatArray, IntArray
from .linearised import folds_at
from .priors import Prior
from .steps import MOST_STEPS, Direction, Start, losses_of, step
from .wide import WideSample

# Held-out rows cannot tell how a bend does beyond all n rows, where one new row in n falls at each end. So its log
# odds fall by this over n.
DOUBT = 30.0
# With less weight than this, either one is left out.
NEGLIGIBLE = 0.125
# With more rows than this, the link's own line will do.
MOST_ROWS = 600


def _level_and_linear_terms(wide: WideSample, z: FloatArray, start: AdaptiveFit, rows: IntArray) -> FloatArray:
    """By Fisher scoring on these rows, beside index values whose slope is 1."""
    sample, family = wide.sample.take(rows), wide.sample.family
    known = z[rows] + (0 if sample.regressors.offset is None else sample.regressors.offset)
    columns = np.c_[np.ones(len(rows)), sample.regressors.linear]
    found, scale = np.r_[start.curve(np.zeros(1)), start.beta], np.abs(columns).max(axis=0).clip(1e-300)
    for _ in range(1 if family.additive else MOST_STEPS):
        eta = known + columns @ found
        _, residual, weight = family.working(sample.y, eta)
        root = np.sqrt(weight * wide.weight[rows])
        move = np.linalg.lstsq(root[:, None] * columns / scale, root * residual, rcond=1e-8)[0] / scale
        found += move / max(float(np.max(np.abs(columns @ move) / family.link.longest_move(eta))), 1.0)
    return np.asarray(found)


def _line(like: AdaptiveFit, knots: FloatArray, found: FloatArray) -> AdaptiveFit:
    curve = Curve(knots, found[0] + knots, np.ones(len(knots)), Curve.line(0.0).tails)
    return replace(like, index=np.ones(1), curve=curve, beta=found[1:], noise=None)


def with_line(wide: WideSample, coefficients: FloatArray, by_fold: FloatArray, start: AdaptiveFit) -> Direction:
    """The line's slope is not fitted again, which would undo the shrinkage."""
    found = [_level_and_linear_terms(wide, z, start, rows) for z, rows in zip(by_fold, wide.training_rows, strict=True)]
    fitted = wide.fit(by_fold[-1][:, None], LINE)  # for its knots and its table of weights
    links = [_line(fitted, np.sort(fitted.index[0] * fitted.curve.knots), each) for each in found]
    etas = [link.predictor(wide.with_columns(z[:, None]), wide.workers) for link, z in zip(links, by_fold, strict=True)]
    eta = wide.held_out(np.array(etas))
    return Direction(coefficients, by_fold, links[-1], eta, losses_of(wide, eta))


def straight_model(wide: WideSample, prior: Prior, start: Start) -> Direction:
    found = with_line(wide, *step(wide, prior, folds_at(wide, start.link, start.by_fold)), start.link)
    for _ in range(0 if wide.sample.family.additive else MOST_STEPS - 1):
        found = with_line(wide, *step(wide, prior, folds_at(wide, found.link, found.by_fold)), found.link)
    return found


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
    level_ends = np.abs(curve.tails[:, 3]) < abs(slope)
    return replace(curve, tails=np.c_[curve.tails[:, :3], np.where(level_ends, slope, curve.tails[:, 3])])


def blended(wide: WideSample, line: Direction, bent: Direction, weight: float, settings: AdaptiveSettings) -> Direction:
    """The link is fitted along the mean of the two directions, and then averaged with the line."""
    curve = _going_on(bent.link.curve, bent.by_fold[-1])
    if weight in (0, 1):
        return replace(bent, link=replace(bent.link, curve=curve)) if weight else line
    factors = np.array([weight * _overall_slope(curve, bent.by_fold[-1]), 1 - weight])  # on the predictor's scale
    by_fold = np.tensordot(factors, [bent.by_fold, line.by_fold], 1)
    # Among many columns the rows' own index values follow the noise.
    link = wide.fit((by_fold[-1] if wide.columns.by_gram else wide.held_out(by_fold))[:, None], settings)
    curve = _going_on(link.curve.along(0, link.index[0]), by_fold[-1])
    straight = Curve(curve.knots, line.link.curve(curve.knots), np.ones(len(curve.knots)), Curve.line(0.0).tails)
    link = replace(
        link,
        index=np.ones(1),
        curve=summed([curve, straight], np.array([weight, 1 - weight])),
        beta=weight * link.beta + (1 - weight) * line.link.beta,
        noise=link.noise and link.noise.along(0, link.index[0]),
    )
    eta = weight * bent.eta + (1 - weight) * line.eta
    return Direction(factors @ [bent.coefficients, line.coefficients], by_fold, link, eta, losses_of(wide, eta))
