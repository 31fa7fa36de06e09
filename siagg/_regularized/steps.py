"""Gauss-Newton steps under a prior, taken on every fold at once so that held-out rows can weigh its strengths."""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, Curve, leading_sign
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError
from .._core.weights import gibbs_weights
from .priors import Prior, Regression
from .wide import WideSample, column_blocks

MOST_STEPS = 4
# The temperature of held-out risks, times the noise variance.
TEMPERATURE = 0.25
# Smaller weights are dropped, so that a sparse direction keeps its zeros.
LEAST_WEIGHT = 0.05
# The link is fitted to the same held-out rows that judge it, so its degrees of freedom are charged this many times.
LINK_CHARGE = 1.5
# Any function of the response has the same index, so the first step clips it at this many standard deviations.
# Otherwise the few rows at the end of a steep link would choose the columns.
FIRST_STEP_REACH = 2.5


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


def held_out(wide: WideSample, by_fold: FloatArray) -> FloatArray:
    return by_fold[wide.fold, np.arange(len(wide.fold))]


def losses_of(wide: WideSample, eta: FloatArray) -> FloatArray:
    family, y = wide.sample.family, wide.sample.y
    return np.asarray(wide.weight * np.maximum(family.deviance(y, family.link.mean(eta)) - family.least_deviance(y), 0))


def with_link(wide: WideSample, coefficients: FloatArray, by_fold: FloatArray, settings: AdaptiveSettings) -> Direction:
    """The link is fitted to held-out index values: the others follow the noise, and would make it too steep."""
    sign = leading_sign(coefficients)  # which stands if the link has no trend
    coefficients, by_fold = sign * coefficients, sign * by_fold
    z = held_out(wide, by_fold)[:, None]
    link = wide.fit(z, settings)
    eta = link.predictor(wide.with_columns(z), wide.workers)
    losses = losses_of(wide, eta) / max(1 - LINK_CHARGE * (link.link_df + len(link.beta)) / len(eta), 0.1) ** 2
    return Direction(
        link.index[0] * coefficients, link.index[0] * by_fold, replace(link, index=np.ones(1)), eta, losses
    )


def validated(wide: WideSample, direction: Direction) -> Direction:
    """With each row held out of the link too, which a few far rows could otherwise bend to suit themselves."""
    z = held_out(wide, direction.by_fold)[:, None]
    try:
        links = [wide.fit(z, AdaptiveSettings(), rows) for rows in wide.training_rows[:-1]]
    except DataError:  # a fold leaves too few rows, or no event
        return direction
    eta = held_out(wide, np.array([link.predictor(wide.with_columns(z), wide.workers) for link in links]))
    return replace(direction, eta=eta, losses=losses_of(wide, eta))


def straight_start(wide: WideSample) -> Start:
    """Every index value at zero on a straight link, so that the first step is a linear model's."""
    size = len(wide.order)
    blank = wide.fit(np.random.default_rng(0).standard_normal((size, 1)), AdaptiveSettings())  # fits the rest
    link = replace(blank, index=np.ones(1), curve=Curve.line(float(blank.curve(np.zeros(1))[0])), noise=None)
    return Start(np.zeros((len(wide.training_rows), size)), link)


def _winsorised(values: FloatArray) -> FloatArray:
    """Clipped by the spread of the clipped values, which one far row cannot inflate."""
    clipped = values
    for _ in range(5):
        centre, reach = clipped.mean(), FIRST_STEP_REACH * clipped.std()
        clipped = np.clip(values, centre - reach, centre + reach)
    return clipped


@dataclass(frozen=True)
class _Linearised:
    """response ≈ gain × (new index value) + unpenalised columns, with every row multiplied by its root weight."""

    response: FloatArray
    gain: FloatArray
    unpenalised: FloatArray

    @classmethod
    def at(cls, wide: WideSample, link: AdaptiveFit, z: FloatArray) -> "_Linearised":
        sample, slope = wide.sample, link.curve(z, 1)
        eta = link.predictor(wide.with_columns(z[:, None]), wide.workers)
        _, residual, weight = sample.family.working(sample.y, eta)
        root = np.sqrt(weight * wide.weight)
        linear = sample.regressors.linear
        linear = (linear - linear.mean(axis=0)) / np.maximum(linear.std(axis=0), 1e-300)
        response = root * (residual + slope * z)
        if not z.any():  # the first step
            response = _winsorised(response)
        return cls(response, root * slope, root[:, None] * np.c_[np.ones(len(z)), linear])

    def path(self, wide: WideSample, prior: Prior, rows: IntArray) -> FloatArray:
        left, sizes, _ = np.linalg.svd(self.unpenalised[rows], full_matrices=False)
        basis, gain = left[:, sizes > 1e-8 * sizes[0]], self.gain[rows]
        response = self.response[rows] - basis @ (self.response[rows] @ basis)
        length, typical = (float(np.linalg.norm(part)) or 1.0 for part in (response, gain))
        columns = np.empty((wide.X.shape[1], len(rows)))
        for block in column_blocks(*wide.X.shape):
            part = wide.standardised(block)[rows]
            part *= gain[:, None] / typical
            part -= basis @ (basis.T @ part)
            columns[block] = part.T
        path = prior.path(Regression(columns, response / length, len(rows)).compressed())
        path *= length / typical
        return path

    def squared_errors(self, z: FloatArray, rows: IntArray) -> FloatArray:
        """For each row of index values, with the unpenalised columns fitted on `rows`."""
        residual = self.response - self.gain * z
        fitted = residual[:, rows] @ np.linalg.pinv(self.unpenalised[rows], rcond=1e-8).T @ self.unpenalised.T
        return np.asarray((residual - fitted) ** 2)


def pruned(weights: FloatArray) -> FloatArray:
    weights = np.where(weights < LEAST_WEIGHT * weights.max(), 0, weights)
    return np.asarray(weights / weights.sum())


def _step(wide: WideSample, prior: Prior, start: Start | Direction) -> tuple[FloatArray, FloatArray]:
    """The new coefficients, and the index values by fold."""

    def on_fold(k: int) -> tuple[FloatArray | None, FloatArray, FloatArray]:
        rows, linearised = wide.training_rows[k], _Linearised.at(wide, start.link, start.by_fold[k])
        path = linearised.path(wide, prior, rows)
        values = wide.index_values(path)
        risks = linearised.squared_errors(values, rows)[:, wide.fold == k].sum(axis=1)
        return path if len(rows) == len(wide.fold) else None, values, risks

    paths, values, by_fold = zip(*wide.on_each_fold(on_fold), strict=True)
    path, risks = paths[-1], np.sum(by_fold, axis=0)
    noise = max(float(np.min(risks)) / len(wide.order), 1e-300)
    weights = pruned(gibbs_weights(risks / noise + prior.cost(path), TEMPERATURE))
    # Strengths that bring in a column which under half of the weight wants are dropped (Barbieri and Berger, 2004).
    wanted = (weights @ (path != 0) >= 0.5) | (path[weights.argmax()] != 0)
    weights = pruned(weights * ~path[:, ~wanted].any(axis=1))
    return weights @ path, weights @ np.array(values)


def descend(wide: WideSample, prior: Prior, start: Start, rival: Direction | None = None) -> Direction:
    """Step for as long as the held-out loss falls by more than a row's worth. The first step must beat any rival."""
    best = with_link(wide, *_step(wide, prior, start), AdaptiveSettings())
    if rival is not None and rival.losses.sum() <= best.losses.sum():
        return rival
    for _ in range(MOST_STEPS - 1):
        found = with_link(wide, *_step(wide, prior, best), AdaptiveSettings())
        gain = best.losses.sum() - found.losses.sum()
        best = found if gain > 0 else best
        if gain < best.losses.mean():
            break
    return best
