"""The error that comes of choosing the link and the direction, which a linearisation takes as given.

A fit to a random half of the rows strays from the estimate about as far as the estimate does from the truth. The
linearisation predicts much of each such move, and the spread of the remainders is added to the errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._adaptive import AdaptiveFit, Sensitivity, StandardisedSample, linear_start, refit_adaptive
from .._additive import AdditiveFit, refit_additive
from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers
from .halves import IndependentRows, uneventful
from .moves import Moves, of_sum
from .sums import Linearised, by_term
from .uncertainty import Uncertainty, error_maps

# Each halving gives two refits.
HALVINGS = 6
# Larger samples are refitted on this many rows, and the remainders are scaled like any other error.
MOST_ROWS = 5000
# A row of such a subsample may hold this share of a column's sum of squares.
MOST_SHARE = 0.02
# A half needs this many rows beyond one for each coefficient.
SPARE_ROWS = 5


def _too_weighty(subsample: StandardisedSample) -> NDArray[np.bool_]:
    """Rows, such as those of a rare dummy, that would settle a coefficient in a subsample but do not in the whole."""
    standard = np.c_[(subsample.X - subsample.units.centre) / subsample.units.scale, subsample.linear]
    return np.asarray((standard**2).max(axis=1) > MOST_SHARE * len(standard))


@dataclass(frozen=True)
class Halvings:
    rows: IntArray  # of the screened sample
    whole: StandardisedSample  # those rows
    signs: FloatArray  # a row for each half: 1 for a row that is in it, and -1 for one that is not
    halves: list[StandardisedSample]
    share: float  # of the whole sample

    @classmethod
    def of(cls, whole: IndependentRows, share_of_all: float) -> "Halvings":
        """Without those that leave too little to fit."""
        rows, share = whole.at_most(MOST_ROWS)
        share *= share_of_all
        if share < 1:
            rows = rows[~_too_weighty(whole.data.take(rows))]
        some = whole.take(rows)

        def can_be_fitted(half: StandardisedSample) -> bool:
            df = half.parameters + (half.profiled.df if half.profiled else 0)
            return len(half.y) >= df + SPARE_ROWS and not uneventful(half)

        signs, halves = [], []
        for own in some.signs(HALVINGS):
            if np.abs(own.mean()) < 1 and all(map(can_be_fitted, pair := [some.half(own), some.half(-own)])):
                signs += [own, -own]
                halves += pair
        return cls(rows, some.data, np.array(signs), halves, share)


def _linearised_moves(local: Sensitivity, fit: AdaptiveFit, halvings: Halvings, like: Uncertainty) -> Uncertainty:
    """A column for each half: one Newton step from the estimate, with the smoother's weights held fixed."""
    terms, cells = local.rows(slice(None)), local.link.cells
    prior = fit.dispersion * np.eye(terms.regressors.shape[1])
    information = terms.regressors.T @ terms.regressors + prior
    # From the rows' squares to the loss's real curvature, where the two differ.
    to_observed = np.linalg.solve(local.newton.whole_information + prior, information)
    # The estimate is smoothed, so its scores need not add up to zero. What is left is no half's doing.
    left = terms.regressors @ np.linalg.solve(information, terms.scores.sum(axis=0))
    scores, pulls, moves = terms.scores - terms.regressors * left[:, None], terms.root_weight * terms.residual, []
    for signs in halvings.signs:
        own_information = (terms.regressors.T * (1 + signs)) @ terms.regressors + prior
        step = to_observed @ np.linalg.solve(own_information, signs @ scores)
        moves.append(np.r_[np.bincount(terms.cell, signs * pulls, len(cells.z)) / cells.weight, step])
    knots, to_link, to_params = error_maps(local, fit, local.link.smoother)
    link_root, turn_root = to_link @ np.transpose(moves), to_params @ np.transpose(moves)[len(knots) :]
    return replace(like, knots=knots, link_root=link_root, turn_root=turn_root)


def _remainders_of_one(
    fit: AdaptiveFit, errors: Uncertainty, local: Sensitivity, halvings: Halvings, workers: Workers
) -> Moves:
    X, line = halvings.whole.X, linear_start(halvings.whole)
    found = workers.map(lambda half: refit_adaptive(half, fit, line, Workers(1)), halvings.halves)
    refits, lines = [refit for refit, _ in found], [own for _, own in found if own is not None]
    if lines:  # the estimate is mostly the linear model, whose own moves are those that the errors allow for
        remainders = Moves.of(fit, refits, X, errors).less(Moves.of(fit, lines, X, errors))
    else:
        predicted = _linearised_moves(local.on_rows(halvings.rows, workers), fit, halvings, errors)
        remainders = Moves.of(fit, refits, X, predicted).less(Moves.in_roots(fit, predicted))
    return remainders.as_seen_in(X, halvings.whole.linear)


def _remainders_of_sum(
    fit: AdditiveFit,
    whole: Uncertainty,
    further: list[Linearised],
    local: Sensitivity,
    halvings: Halvings,
    workers: Workers,
) -> list[Moves]:
    X, linear = halvings.whole.X, halvings.whole.linear
    predicted = by_term(_linearised_moves(local.on_rows(halvings.rows, workers), fit, halvings, whole), further)
    refits = workers.map(lambda half: refit_additive(half, fit, Workers(1)), halvings.halves)
    moves = of_sum(fit, refits, X, predicted)
    return [
        moves[k].less(Moves.in_roots(term, predicted[k])).as_seen_in(X[:, fit.columns[k]], linear[:, : len(term.beta)])
        for k, term in enumerate(fit.terms)
    ]


def _widened(errors: Uncertainty, remainders: Moves, scale: float, with_level: bool) -> Uncertainty:
    """With the remainders, about their mean, as further columns of the roots."""
    link = np.transpose([np.interp(errors.knots, remainders.knots, own) for own in remainders.link.T])
    if not with_level:
        link -= np.median(link, axis=0)
    link, params = (
        scale * (part - part.mean(axis=1, keepdims=True))
        for part in (link, np.vstack([remainders.turn, remainders.beta]))
    )
    return replace(errors, link_root=np.c_[errors.link_root, link], turn_root=np.c_[errors.turn_root, params])


def with_refits(
    whole: Uncertainty,
    further: list[Linearised],
    fit: AdaptiveFit,
    local: Sensitivity,
    rows: IndependentRows,
    workers: Workers,
    share: float = 1.0,
) -> list[Uncertainty]:
    """Each term's errors. `local` linearises the first term; `rows` have all columns, and are this `share` of all."""
    errors, halvings = by_term(whole, further), Halvings.of(rows, share)
    if not halvings.halves:
        return errors
    if isinstance(fit, AdditiveFit) and further:
        remainders = _remainders_of_sum(fit, whole, further, local, halvings, workers)
    else:
        remainders = [_remainders_of_one(fit, whole, local, halvings, workers)]
    scale = math.sqrt(halvings.share / len(halvings.halves))
    with_level = not further and rows.data.profiled is None  # other terms or effects trade any level with the link
    return [_widened(*term, scale, with_level) for term in zip(errors, remainders, strict=True)]
