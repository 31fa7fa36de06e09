"""The error that comes of choosing the link and the direction, which a linearisation takes as given.

A fit to a random half of the rows strays from the estimate about as far as the estimate does from the truth. The
linearisation predicts much of each such move, and the spread of the remainders is added to the errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import LINE, AdaptiveFit, Sensitivity, StandardisedSample, linear_start, refit_adaptive
from .._additive import AdditiveFit, refit_additive
from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers
from .halves import IndependentRows, uneventful
from .sums import Linearised, by_term
from .uncertainty import Uncertainty, error_maps

# Each halving gives two refits.
HALVINGS = 6
# Larger samples are refitted on this many rows, and the remainders are scaled like any other error.
MOST_ROWS = 5000
# A half needs this many rows beyond one for each coefficient.
SPARE_ROWS = 5


@dataclass(frozen=True)
class Halvings:
    rows: IntArray  # of the screened sample
    signs: FloatArray  # a row for each half: 1 for a row that is in it, and -1 for one that is not
    halves: list[StandardisedSample]
    share: float  # of the whole sample

    @classmethod
    def of(cls, whole: IndependentRows) -> "Halvings":
        """Without those that leave too little to fit."""
        rows, share = whole.at_most(MOST_ROWS)
        some = whole.take(rows)

        def can_be_fitted(half: StandardisedSample) -> bool:
            df = half.parameters + (half.profiled.df if half.profiled else 0)
            return len(half.y) >= df + SPARE_ROWS and not uneventful(half)

        signs, halves = [], []
        for own in some.signs(HALVINGS):
            if np.abs(own.mean()) < 1 and all(map(can_be_fitted, pair := [some.half(own), some.half(-own)])):
                signs += [own, -own]
                halves += pair
        return cls(rows, np.array(signs), halves, share)


def _predicted_moves(local: Sensitivity, fit: AdaptiveFit, signs: FloatArray, like: Uncertainty) -> Uncertainty:
    """A column for each half: one Newton step from the estimate, with the smoother's weights held fixed."""
    terms, cells = local.rows(slice(None)), local.link.cells
    prior = fit.dispersion * np.eye(terms.regressors.shape[1])
    gram = terms.regressors.T @ terms.regressors + prior
    scores, pulls, moves = terms.scores, terms.root_weight * terms.residual, []
    for own in signs:
        # A half's own information differs from the whole's, and for a linear model this allows for it exactly.
        own_gram = (terms.regressors.T * (1 + own)) @ terms.regressors + prior
        step = np.linalg.solve(local.newton.whole_information + prior, gram @ np.linalg.solve(own_gram, own @ scores))
        moves.append(np.r_[np.bincount(terms.cell, own * pulls, len(cells.z)) / cells.weight, step])
    knots, to_link, to_params = error_maps(local, fit, local.link.smoother)
    link_root, turn_root = to_link @ np.transpose(moves), to_params @ np.transpose(moves)[len(knots) :]
    return replace(like, knots=knots, link_root=link_root, turn_root=turn_root)


def _move(fit: AdaptiveFit, refit: AdaptiveFit, X: FloatArray, at: Uncertainty) -> FloatArray:
    """Of one term's link at the knots, and then of its parameters, from the term's columns in some rows.

    The refit's index is split into a multiple of the estimate's and a turn. The turn counts by the refit's steepness,
    so that a linear model's move is linear in these terms too.
    """
    z, refit_z = X @ fit.index, X @ refit.index
    along = np.cov(z, refit_z)[0, 1] / max(np.var(z, ddof=1), 1e-300)
    steepness, refit_steepness = float(np.linalg.norm(fit.curve(z, 1))), np.linalg.norm(refit.curve(refit_z, 1))
    turn = (refit.index - along * fit.index) * np.copysign(refit_steepness / max(steepness, 1e-300), along)
    centre, linear_centre = np.split(at.centre, [len(fit.index)])
    link = refit.curve(centre @ refit.index + along * (at.knots - centre @ fit.index)) + linear_centre @ refit.beta
    return np.asarray(np.r_[link, turn, refit.beta])


def _widened(errors: Uncertainty, moves: FloatArray, predicted: Uncertainty, scale: float, level: bool) -> Uncertainty:
    """With the remainders of the moves, about their mean, as further columns of the roots."""
    remainders = moves - np.vstack([predicted.link_root, predicted.turn_root])
    link, params = np.split(scale * (remainders - remainders.mean(axis=1, keepdims=True)), [len(predicted.knots)])
    link = np.array([np.interp(errors.knots, predicted.knots, own) for own in link.T]).T
    if not level:
        link -= np.median(link, axis=0)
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
    errors, halvings = by_term(whole, further), Halvings.of(rows)
    if not halvings.halves:
        return errors
    if isinstance(fit, AdditiveFit) and further:
        terms, columns = fit.terms, fit.columns
        refits = workers.map(lambda half: refit_additive(half, fit, Workers(1)).terms, halvings.halves)
    else:
        terms, columns, line = (fit,), (np.arange(len(fit.index)),), linear_start(rows.data.take(halvings.rows))
        refits = workers.map(lambda half: (refit_adaptive(half, fit, line, Workers(1)),), halvings.halves)

    # Where the linear model has most of the weight, it is what the refits mostly follow.
    local = local.on_rows(halvings.rows, LINE if fit.mostly_straight else fit.settings, workers)
    predicted = by_term(_predicted_moves(local, terms[0], halvings.signs, whole), further)
    scale = np.sqrt(share * halvings.share / len(refits))
    level = not further and rows.data.profiled is None  # other terms or effects trade any level with the link
    widened = []
    for k, term in enumerate(terms):
        X = rows.data.X[halvings.rows][:, columns[k]]
        moves = np.array([_move(term, refit[k], X, predicted[k]) for refit in refits])
        widened.append(_widened(errors[k], moves.T, predicted[k], scale, level))
    return widened
