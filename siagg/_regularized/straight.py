"""The ridge and the lasso themselves. On a small table they stand, unless a bent link plainly beats them."""

from dataclasses import replace

import numpy as np

from .._adaptive import LINE, AdaptiveFit, Curve
from .._core.arrays import FloatArray, IntArray
from .linearised import folds_at
from .priors import Prior
from .steps import MOST_STEPS, Direction, Start, losses_of, step
from .wide import WideSample

# Held-out rows cannot tell how a link does beyond all n rows, where one new row in n falls at each end. So the bend
# must lead by this over n of its standard errors, and by at most so many.
DOUBT, MOST_DOUBT = 60.0, 1.5
# Beyond this many rows that is next to nothing, and the link's own line will do.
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


def stands(line: Direction, bent: Direction) -> bool:
    gains = line.losses - bent.losses
    return not gains.sum() > min(DOUBT / len(gains), MOST_DOUBT) * np.linalg.norm(gains)
