"""How far refits are from an estimate, in the coordinates of its errors: each link at its knots, and the parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._additive import AdditiveFit
from .._core.arrays import FloatArray, least_squares
from .group_errors import LinearisedGroups
from .sums import Linearised
from .uncertainty import Uncertainty

# A dummy needs this many rows on its rarer side.
FEWEST_ROWS = 10


@dataclass(frozen=True)
class Moves:
    """How far the refits are from one term of the estimate, with a column for each refit."""

    knots: FloatArray
    link: FloatArray
    turn: FloatArray
    beta: FloatArray

    @classmethod
    def of(cls, fit: AdaptiveFit, refits: list[AdaptiveFit], X: FloatArray, at: Uncertainty) -> "Moves":
        """Write a refit's index as `multiple` θ + δ, with the values of δ uncorrelated with z = θ'x.

        Its predictor g(multiple z + δ'x) is then about g(multiple z) + g' δ'x. The first part gives the link's move.
        The errors multiply a turn by the estimate's own slope f', so the turn is δ times the steepness of g over f's.
        """
        z, (centre, linear_centre) = X @ fit.index, np.split(at.centre, [len(fit.index)])
        slope, links, turns = fit.curve(z, 1), [], []
        for refit in refits:
            refit_z = X @ refit.index
            multiple = np.cov(z, refit_z)[0, 1] / max(np.var(z, ddof=1), 1e-300)
            refit_slope = refit.curve(refit_z, 1)
            steepness = math.sqrt(refit_slope @ refit_slope / (slope @ slope)) if slope.any() else 0.0
            turns.append((refit.index - multiple * fit.index) * math.copysign(steepness, slope @ refit_slope))
            refit_knots = centre @ refit.index + multiple * (at.knots - centre @ fit.index)
            links.append(refit.curve(refit_knots) - fit.curve(at.knots) + linear_centre @ (refit.beta - fit.beta))
        betas = [refit.beta - fit.beta for refit in refits]
        return cls(at.knots, np.transpose(links), np.transpose(turns), np.transpose(betas))

    @classmethod
    def in_roots(cls, fit: AdaptiveFit, moves: Uncertainty) -> "Moves":
        return cls(moves.knots, moves.link_root, *np.split(moves.turn_root, [len(fit.index)]))

    def as_seen_in(self, X: FloatArray, linear: FloatArray) -> "Moves":
        """Without the columns that vary in too few of these rows for a half's coefficient to mean anything."""

        def seen(columns: FloatArray) -> FloatArray:
            return np.asarray((columns != np.median(columns, axis=0)).sum(axis=0)[:, None] >= FEWEST_ROWS)

        return replace(self, turn=self.turn * seen(X), beta=self.beta * seen(linear))

    def less(self, other: "Moves") -> "Moves":
        return Moves(self.knots, self.link - other.link, self.turn - other.turn, self.beta - other.beta)

    def times(self, factor: float) -> "Moves":
        return Moves(self.knots, factor * self.link, factor * self.turn, factor * self.beta)


def _departures(fit: AdditiveFit, X: FloatArray, linear: FloatArray) -> FloatArray:
    assert fit.by is not None
    return fit.by.at(fit.group_index(X), linear)


def of_sum(
    fit: AdditiveFit, refits: list[AdditiveFit], X: FloatArray, linear: FloatArray, at: list[Uncertainty]
) -> list[Moves]:
    """Each shared link's moves, corrected by least squares so that they add up to the move of the whole predictor.

    Terms can trade much while their sum holds still, and moves that large are not linear.
    """
    terms = [Linearised.of(term, columns, X) for term, columns in zip(fit.terms, fit.columns, strict=True)]
    terms, groups = terms[: fit.main_terms], None if fit.by is None else LinearisedGroups.of(fit, X)
    tied = groups is not None and groups.alone
    moves, missed = [], np.zeros((len(X), len(refits)))
    for k, (term, errors) in enumerate(zip(terms, at, strict=False)):
        own_refits, own_X = [refit.terms[k] for refit in refits], X[:, term.columns]
        z, move = own_X @ term.fit.index, Moves.of(term.fit, own_refits, own_X, errors)
        move = replace(move, turn=0 * move.turn) if tied else move  # the shared link may be flat, and not show a turn
        actual = np.transpose([refit.curve(own_X @ refit.index) - term.fit.curve(z) for refit in own_refits])
        by_link = replace(errors, link_root=move.link).at(z)[0]
        by_turn = term.fit.curve(z, 1)[:, None] * (own_X - errors.centre[: len(term.columns)]) @ move.turn
        missed += actual - by_link - by_turn
        moves.append(move)

    columns = np.hstack([term.derivatives(X) for term in terms])
    if groups is not None:
        missed += np.transpose([_departures(refit, X, linear) - _departures(fit, X, linear) for refit in refits])
        of_groups, turning = groups.derivatives(X, linear), groups.turning * tied
        columns = np.c_[of_groups[:, :turning], columns[:, turning:], of_groups[:, turning:]]
    centre, scale = columns.mean(axis=0), columns.std(axis=0).clip(1e-150)
    corrections = least_squares((columns - centre) / scale, missed, None, ridge=1.0) / scale[:, None]
    for k, (term, move) in enumerate(zip(terms, moves, strict=True)):
        turn, link, corrections = np.split(corrections, [term.turns.shape[1], term.width])
        moves[k] = replace(move, link=move.link + term.splines(move.knots) @ link, turn=move.turn + term.turns @ turn)
    return moves
