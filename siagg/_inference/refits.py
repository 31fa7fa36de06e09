"""The error that comes of choosing the link and the direction, which a linearisation takes as given.

A fit to a random half of the rows strays from the estimate about as far as the estimate does from the truth. The
linearisation predicts much of each such move, and the covariance of the remainders is added to the errors. That takes
the two parts as uncorrelated, as the linear and the higher terms of a statistic's Hoeffding decomposition are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit, Sensitivity, StandardisedSample, linear_start, refit_adaptive, with_linear_steps
from .._additive import AdditiveFit, refit_additive
from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers
from .further import Further
from .group_errors import along_index
from .halves import IndependentRows, uneventful
from .moves import Moves, of_sum
from .uncertainty import Uncertainty, error_maps

# Each halving gives two refits. The later ones are made only if the first add this share to some variance.
FIRST_HALVINGS, LATER_HALVINGS, MATTERS = range(6), range(6, 20), 0.5
# This share of the remainders, the largest, is cut down to the next: a half can go wrong where the whole would not.
WINSORISED = 0.05
# What a bend adds to a true line is of second order, and such a term varies three times as much between halves.
SECOND_ORDER = 1 / math.sqrt(3)
# Larger samples are refitted on this many rows, and the remainders are scaled like any other error.
MOST_ROWS = 5000
# A row of such a subsample may hold this share of a column's sum of squares.
MOST_SHARE = 0.02
# A half needs this many rows beyond one for each coefficient.
SPARE_ROWS = 5


@dataclass(frozen=True)
class Refitted:
    """The rows that are halved."""

    positions: IntArray  # in the screened sample
    rows: IndependentRows
    share: float  # of the whole sample

    @classmethod
    def of(cls, available: IndependentRows, share_available: float) -> "Refitted":
        positions, share = available.at_most(MOST_ROWS)
        if share * share_available < 1:  # a rare dummy's rows would settle its coefficient here, and not in the whole
            data = available.data.take(positions)
            standard = np.c_[(data.X - data.units.centre) / data.units.scale, data.linear]
            positions = positions[(standard**2).max(axis=1) <= MOST_SHARE * len(positions)]
        return cls(positions, available.take(positions), share * share_available)

    def halves(self, halvings: range) -> tuple[list[FloatArray], list[StandardisedSample]]:
        """Each half's `sides` and its rows, but for the halvings that leave too little to fit."""

        def can_be_fitted(half: StandardisedSample) -> bool:
            df = half.parameters + (half.profiled.df if half.profiled else 0)
            return len(half.y) >= df + SPARE_ROWS and not uneventful(half)

        sides, halves = [], []
        for own in map(self.rows.sides, halvings):
            if abs(own.mean()) < 1 and all(map(can_be_fitted, pair := [self.rows.half(own), self.rows.half(-own)])):
                sides += [own, -own]
                halves += pair
        return sides, halves


def _steps(local: Sensitivity, dispersion: float, sides: list[FloatArray]) -> FloatArray:
    """A row for each half: its Newton step from the estimate."""
    terms = local.rows(slice(None))
    prior = dispersion * np.eye(terms.regressors.shape[1])
    information = terms.regressors.T @ terms.regressors + prior
    # From the rows' squares to the loss's real curvature, where the two differ.
    to_observed = np.linalg.solve(local.newton.whole_information + prior, information)
    # The estimate is smoothed, so its scores need not add up to zero. What is left is no half's doing.
    left = terms.regressors @ np.linalg.solve(information, terms.scores.sum(axis=0))
    scores, steps = terms.scores - terms.regressors * left[:, None], np.empty((len(sides), len(prior)))
    for k, own in enumerate(sides):
        own_information = (terms.regressors.T * (1 + own)) @ terms.regressors + prior
        steps[k] = to_observed @ np.linalg.solve(own_information, own @ scores)
    if local.unweighted is None:
        return steps
    linear_steps = _steps(local.unweighted, dispersion, sides)[:, local.linear]
    return with_linear_steps(steps, linear_steps, local.linear, np.linalg.inv(local.newton.whole_information + prior))


def _predicted(local: Sensitivity, fit: AdaptiveFit, sides: list[FloatArray], like: Uncertainty) -> Uncertainty:
    """Each half's move by one Newton step from the estimate, with the smoother's weights held fixed.

    The moves are returned as the columns of the roots, so that a sum's can be shared out among its terms as errors are.
    """
    terms, cells, steps = local.rows(slice(None)), local.link.cells, _steps(local, fit.dispersion, sides)
    pulls = terms.root_weight * terms.residual
    by_cell = [np.bincount(terms.cell, own * pulls, len(cells.z)) / cells.weight for own in sides]
    knots, to_link, to_params = error_maps(local, fit, local.link.smoother)
    link_root, turn_root = to_link @ np.c_[by_cell, steps].T, to_params @ steps.T
    return replace(like, knots=knots, link_root=link_root, turn_root=turn_root, bias=np.zeros(len(knots)))


@dataclass(frozen=True)
class Refits:
    """A fit with its linearised errors, and the rows on whose halves it is made again."""

    fit: AdaptiveFit
    linearised: Uncertainty  # of the first term, with any further ones as its linear terms
    further: Further
    local: Sensitivity
    refitted: Refitted
    workers: Workers

    def _predicted(self, sides: list[FloatArray]) -> list[Uncertainty]:
        local = self.local.on_rows(self.refitted.positions, self.workers)
        return self.further.by_term(_predicted(local, along_index(self.fit), sides, self.linearised))

    def _of_one(self, sides: list[FloatArray], halves: list[StandardisedSample]) -> Moves:
        fit, data = self.fit, self.refitted.rows.data
        line = linear_start(data)
        found = self.workers.map(lambda half: refit_adaptive(half, fit, line, Workers(1)), halves)
        refits, lines = [refit for refit, _ in found], [own for _, own in found if own is not None]
        if lines:  # the estimate is mostly the linear model, whose own moves are those that the errors allow for
            of_refits, of_lines = (Moves.of(fit, each, data.X, self.linearised) for each in (refits, lines))
            remainders = of_refits.less(of_lines).times(SECOND_ORDER)
        else:
            (predicted,) = self._predicted(sides)
            remainders = Moves.of(fit, refits, data.X, predicted).less(Moves.in_roots(fit, predicted))
        return remainders.as_seen_in(data.X, data.linear)

    def _of_sum(self, fit: AdditiveFit, sides: list[FloatArray], halves: list[StandardisedSample]) -> list[Moves]:
        data, predicted, remainders = self.refitted.rows.data, self._predicted(sides), []
        refits = self.workers.map(lambda half: refit_additive(half, fit, Workers(1)), halves)
        linear = data.linear * data.units.linear_scale + data.units.linear_centre
        for k, moves in enumerate(of_sum(fit, refits, data.X, linear, predicted)):
            own = moves.less(Moves.in_roots(fit.terms[k], predicted[k]))
            remainders.append(own.as_seen_in(data.X[:, fit.columns[k]], data.linear[:, : len(own.beta)]))
        if len(remainders) < len(predicted):  # the groups' own index keeps its linearised error
            remainders.append(Moves.in_roots(fit.terms[-1], predicted[-1]).times(0))
        return remainders

    def remainders(self, halvings: range, errors: list[Uncertainty]) -> FloatArray:
        """A column for each refit, scaled to the whole sample. Its rows are those of `_stacked(errors)`."""
        sides, halves = self.refitted.halves(halvings)
        if not halves:
            return _stacked(errors)[:, :0]
        if isinstance(self.fit, AdditiveFit) and self.further:
            by_terms = self._of_sum(self.fit, sides, halves)
        else:
            by_terms = [self._of_one(sides, halves)]
        blocks = []
        for own, moves in zip(errors, by_terms, strict=True):
            link = np.transpose([np.interp(own.knots, moves.knots, column) for column in moves.link.T])
            if self.further or self.local.data.profiled is not None:  # those trade any level with the link
                link -= np.median(link, axis=0)
            blocks += [link, moves.turn, moves.beta]
        return np.asarray(math.sqrt(self.refitted.share) * np.vstack(blocks))


def _stacked(errors: list[Uncertainty]) -> FloatArray:
    return np.vstack([root for own in errors for root in (own.link_root, own.turn_root)])


def _in_errors(remainders: FloatArray, errors: list[Uncertainty]) -> FloatArray:
    """Squared, over the linearised variances: a row for each link, as its mean, and one for each parameter."""
    variances = (_stacked(errors) ** 2).sum(axis=1, keepdims=True)
    squares = np.divide(remainders**2, variances, out=np.zeros(remainders.shape), where=variances > 0)
    blocks = _unstacked(squares, errors)
    return np.vstack([part for link, params in blocks for part in (link.mean(axis=0), params)])


def _unstacked(rows: FloatArray, errors: list[Uncertainty]) -> list[tuple[FloatArray, FloatArray]]:
    blocks = np.split(rows, np.cumsum([len(root) for own in errors for root in (own.link_root, own.turn_root)])[:-1])
    return list(zip(blocks[::2], blocks[1::2], strict=True))


def _winsorised(remainders: FloatArray, errors: list[Uncertainty]) -> FloatArray:
    """And centred."""
    remainders = remainders - np.median(remainders, axis=1, keepdims=True)
    sizes = np.sqrt(_in_errors(remainders, errors).sum(axis=0)).clip(1e-300)
    remainders *= np.minimum(np.quantile(sizes, 1 - WINSORISED) / sizes, 1)
    return np.asarray(remainders - remainders.mean(axis=1, keepdims=True))


def with_refits(
    linearised: Uncertainty,
    further: Further,
    fit: AdaptiveFit,
    local: Sensitivity,
    rows: IndependentRows,
    workers: Workers,
    share: float = 1.0,
) -> list[Uncertainty]:
    """Each term's errors. `local` linearises the first term; `rows` have all columns, and are this `share` of all."""
    errors, refits = (
        further.by_term(linearised),
        Refits(fit, linearised, further, local, Refitted.of(rows, share), workers),
    )
    remainders = refits.remainders(FIRST_HALVINGS, errors)
    if not remainders.size:
        return errors
    if _in_errors(remainders - remainders.mean(axis=1, keepdims=True), errors).mean(axis=1).max() > MATTERS:
        remainders = np.c_[remainders, refits.remainders(LATER_HALVINGS, errors)]
    count = remainders.shape[1]
    added = _unstacked(_winsorised(remainders, errors) / math.sqrt(count), errors)
    return [
        replace(own, link_root=np.c_[own.link_root, link], turn_root=np.c_[own.turn_root, params], refits=count)
        for own, (link, params) in zip(errors, added, strict=True)
    ]


def share_from_refits(errors: list[Uncertainty]) -> float:
    """Of the parameters' variances, on average."""
    squares = np.vstack([own.turn_root for own in errors]) ** 2
    return float(
        np.mean(squares[:, squares.shape[1] - errors[0].refits :].sum(axis=1) / squares.sum(axis=1).clip(1e-300))
    )
