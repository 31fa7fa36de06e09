"""The ridge and the lasso themselves. On a small table, the fit with a bent link is averaged with them."""

import math
from dataclasses import replace

import numpy as np

from .._adaptive import LINE, Curve, held_out_gain, summed, weight_of
from .._core.arrays import FloatArray, IntArray
from .steps import Direction, losses_of
from .wide import WideSample

# With less weight than this, either one is left out.
NEGLIGIBLE = 0.125


def _level_and_linear_terms(wide: WideSample, z: FloatArray, rows: IntArray) -> FloatArray:
    """The constant and linear coefficients by least squares on these rows, beside index values of slope 1."""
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
    knots, etas = np.sort(fitted.term.index[0] * fitted.term.curve.knots), []
    for z, rows in zip(by_fold, wide.training_rows, strict=True):  # the last has all the rows
        level, *beta = _level_and_linear_terms(wide, z, rows)
        link = replace(fitted.with_term(index=np.ones(1), curve=_line(knots, level)), beta=np.array(beta), noise=None)
        etas.append(link.predictor(wide.with_columns(z[:, None]), wide.workers))
    eta = wide.held_out(np.array(etas))
    return Direction(coefficients, by_fold, link, eta, losses_of(wide, eta))


def bend_weight(line: Direction, bent: Direction) -> float:
    """The weight of the bent fit against the line. The folds have already charged it for its freedom."""
    weight = weight_of(held_out_gain(line.losses - bent.losses))
    return 0.0 if weight < NEGLIGIBLE else 1.0 if weight > 1 - NEGLIGIBLE else weight


def blended(wide: WideSample, line: Direction, bent: Direction, weight: float) -> Direction:
    """The mean of the two fits, as nearly as one index can give it.

    With z the mean of the two indices, the link is weight × f(u(z)) + (1 − weight) × line(z). Here f is the bent link,
    and u(z) the least-squares line of its own index on z. The held-out predictors are the mean of the two fits' own.
    """
    own, curve = bent.by_fold[-1], bent.link.term.curve
    if weight == 0 or not np.ptp(curve(own)):
        return line
    if weight == 1:
        return bent
    # Both indices on the predictor's scale, and rising with it.
    steepness = math.copysign(curve(own).std() / own.std(), np.cov(own, curve(own))[0, 1])
    factors = np.array([weight * steepness, 1 - weight])
    by_fold = np.tensordot(factors, [bent.by_fold, line.by_fold], 1)
    z = by_fold[-1]
    unit = math.copysign(z.var(ddof=1) / np.cov(own, z)[0, 1], steepness)  # 1 over the slope of u
    axis = (z.mean() - unit * own.mean(), unit)
    carried = curve.along(*axis)
    carried = carried.scaled(np.average(curve(own) - carried(z), weights=wide.weight), 1)  # at the same mean level
    straight = _line(carried.knots, float(line.link.term.curve(np.zeros(1))[0]))
    link = replace(
        bent.link.with_term(curve=summed([carried, straight], np.array([weight, 1 - weight]))),
        beta=weight * bent.link.beta + (1 - weight) * line.link.beta,
        noise=bent.link.noise and bent.link.noise.along(*axis),
    )
    eta = weight * bent.eta + (1 - weight) * line.eta
    return Direction(factors @ [bent.coefficients, line.coefficients], by_fold, link, eta, losses_of(wide, eta))
