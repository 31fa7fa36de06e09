"""Gauss-Newton steps under a prior, taken on every fold at once so that held-out rows can weigh its strengths."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, Curve, leading_sign
from .._core.arrays import FloatArray
from .._core.errors import DataError
from .._core.matrices import Matrix, as_dense, in_better_form
from .._core.weights import gibbs_weights
from .linearised import Fold, folds_at
from .priors import Prior
from .wide import WideSample

MOST_STEPS = 4
# The temperature of held-out risks, times the noise variance.
TEMPERATURE = 0.25
# Smaller weights are dropped, so that a sparse direction keeps its zeros.
LEAST_WEIGHT = 0.05
# The link is fitted to the same held-out rows that judge it, so its degrees of freedom are charged this many times.
LINK_CHARGE = 1.5


@dataclass(frozen=True)
class Direction:
    """Coefficients of the standardised columns, and what is known of them from held-out rows."""

    coefficients: FloatArray
    by_fold: FloatArray  # every row's index value under each fold's coefficients, and last under these
    link: AdaptiveFit  # along those values
    eta: FloatArray  # each row's predictor when it was held out
    losses: FloatArray


@dataclass(frozen=True)
class Start:
    by_fold: FloatArray
    link: AdaptiveFit


def losses_of(wide: WideSample, eta: FloatArray) -> FloatArray:
    family, y = wide.sample.family, wide.sample.y
    return np.asarray(wide.weight * np.maximum(family.deviance(y, family.link.mean(eta)) - family.least_deviance(y), 0))


def with_link(wide: WideSample, coefficients: FloatArray, by_fold: FloatArray, settings: AdaptiveSettings) -> Direction:
    """The link is fitted to held-out index values: the others follow the noise, and would make it too steep."""
    sign = leading_sign(coefficients)  # which stands if the link has no trend
    coefficients, by_fold = sign * coefficients, sign * by_fold
    z = wide.held_out(by_fold)[:, None]
    link = wide.fit(z, settings)
    eta = link.predictor(wide.with_columns(z), wide.workers)
    losses = losses_of(wide, eta) / max(1 - LINK_CHARGE * (link.link_df + len(link.beta)) / len(eta), 0.1) ** 2
    return Direction(
        link.term.index[0] * coefficients, link.term.index[0] * by_fold, link.with_term(index=np.ones(1)), eta, losses
    )


def validated(wide: WideSample, direction: Direction) -> Direction:
    """The direction with each row held out of the link too, which a few far rows could bend to suit themselves."""
    z = wide.held_out(direction.by_fold)[:, None]
    try:
        links = [wide.fit(z, AdaptiveSettings(), rows) for rows in wide.training_rows[:-1]]
    except DataError:  # a fold leaves too few rows, or no event
        return direction
    eta = wide.held_out(np.array([link.predictor(wide.with_columns(z), wide.workers) for link in links]))
    return replace(direction, eta=eta, losses=losses_of(wide, eta))


def straight_start(wide: WideSample) -> Start:
    """Every index value at zero on a straight link, so that the first step is a linear model's."""
    size = wide.size
    blank = wide.fit(np.random.default_rng(0).standard_normal((size, 1)), AdaptiveSettings())  # fits the rest
    line = Curve.line(float(blank.term.curve(np.zeros(1))[0]))
    link = replace(blank.with_term(index=np.ones(1), curve=line), noise=None)
    return Start(np.zeros((len(wide.training_rows), size)), link)


def pruned(weights: FloatArray) -> FloatArray:
    weights = np.where(weights < LEAST_WEIGHT * weights.max(), 0, weights)
    return np.asarray(weights / weights.sum())


def step(wide: WideSample, prior: Prior, folds: Callable[[int], Fold]) -> tuple[FloatArray, FloatArray]:
    """The new coefficients, and the index values by fold."""

    def on_fold(k: int) -> tuple[Matrix, FloatArray]:
        fold = folds(k)
        path = prior.path(fold.regression) * fold.unit
        return in_better_form(path), fold.held_out_risks(path)

    paths, by_fold = zip(*wide.on_each_fold(on_fold), strict=True)
    path, risks = as_dense(paths[-1]), np.sum(by_fold, axis=0)
    noise = max(float(np.min(risks)) / wide.size, 1e-300)
    weights = pruned(gibbs_weights(risks / noise + prior.cost(path), TEMPERATURE))
    # Strengths that bring in a column which under half of the weight wants are dropped (Barbieri and Berger, 2004).
    wanted = (weights @ (path != 0) >= 0.5) | (path[weights.argmax()] != 0)
    weights = pruned(weights * ~path[:, ~wanted].any(axis=1))
    coefficients = np.array([weights @ each for each in paths])
    return coefficients[-1], wide.columns.times(coefficients)


def descend(
    wide: WideSample, prior: Prior, first: Callable[[int], Fold], earlier: Direction | None = None
) -> Direction:
    """Step while the held-out loss falls by more than a row's worth. The first step must beat any `earlier` fit."""
    best = with_link(wide, *step(wide, prior, first), AdaptiveSettings())
    if earlier is not None and earlier.losses.sum() <= best.losses.sum():
        return earlier
    for _ in range(MOST_STEPS - 1):
        found = with_link(wide, *step(wide, prior, folds_at(wide, best.link, best.by_fold)), AdaptiveSettings())
        gain = best.losses.sum() - found.losses.sum()
        best = found if gain > 0 else best
        if gain < best.losses.mean():
            break
    return best
