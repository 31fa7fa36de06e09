"""How far refits are from an estimate. A move is held as an error is, with a column of each root for each refit."""

import math
from dataclasses import replace

import numpy as np

from .._adaptive import AdaptiveFit, IndexTerm, Sensitivity, own_columns
from .._core.arrays import BoolArray, FloatArray, consecutive, interpolated, least_squares
from .._data.sample import Regressors
from .linearised import carried_to_terms
from .predictor import PredictorErrors
from .uncertainty import TermErrors, Uncertainty

# A dummy needs this many rows on its rarer side.
FEWEST_ROWS = 10


def _steepness(term: IndexTerm, z: FloatArray) -> float:
    """The spread of a link over that of its index, as for the slopes. A wiggle in a half's link adds little."""
    return float(term.curve(z).std() / max(z.std(), 1e-300))


def _of_term(term: IndexTerm, refits: list[IndexTerm], X: FloatArray, like: TermErrors) -> TermErrors:
    """Write a refit's index as `multiple` θ + δ, with the values of δ uncorrelated with z = θ'x.

    Its predictor g(multiple z + δ'x) is then about g(multiple z) + g' δ'x. The first part gives the link's move. The
    errors multiply a rotation by the estimate's own slope f', so the rotation is δ times the steepness of g over f's.
    """
    X = own_columns(X, term.columns)
    z, links, rotations = X @ term.index, [], []
    slope, own_steepness = term.curve(z, 1), _steepness(term, z)
    for refit in refits:
        refit_z = X @ refit.index
        multiple = np.cov(z, refit_z)[0, 1] / max(np.var(z, ddof=1), 1e-300)
        steepness = _steepness(refit, refit_z) / own_steepness if slope.any() and own_steepness else 0.0
        steepness = math.copysign(steepness, slope @ refit.curve(refit_z, 1))
        rotations.append((refit.index - multiple * term.index) * steepness)
        refit_knots = like.centre @ refit.index + multiple * (like.knots - like.centre @ term.index)
        links.append(refit.curve(refit_knots) - term.curve(like.knots))
    if term.by is None:
        return replace(like, link_root=np.transpose(links), index_root=np.transpose(rotations))
    # The shared link may be flat, and not show a rotation. That and the departures' moves are left to `adding_up`.
    return replace(
        like.with_roots(lambda root: np.zeros((*root.shape[:-1], len(refits)))), link_root=np.transpose(links)
    )


def moves_of(fit: AdaptiveFit, refits: list[AdaptiveFit], X: FloatArray, like: Uncertainty) -> Uncertainty:
    """The refits' moves at the knots of `like`, from the rows X."""
    linear = np.transpose([refit.beta - fit.beta for refit in refits])
    terms = [
        _of_term(term, [refit.terms[k] for refit in refits], X, errors)
        for k, (term, errors) in enumerate(zip(fit.terms, like.terms, strict=True))
    ]
    terms[0] = replace(terms[0], link_root=terms[0].link_root + like.linear_centre @ linear)
    return replace(like, terms=tuple(terms), linear_root=linear)


def adding_up(local: Sensitivity, fit: AdaptiveFit, refits: list[AdaptiveFit], moves: Uncertainty) -> Uncertainty:
    """The least-squares corrections that make several links' moves add up to the move of the whole predictor.

    Terms can trade much while their sum holds still, and moves that large are not linear.
    """
    data, workers = local.data, local.solver.workers
    rows = Regressors(data.X, data.linear * data.units.linear_scale + data.units.linear_centre)
    actual = np.transpose([refit.predictor(rows, workers) for refit in refits]) - fit.predictor(rows, workers)[:, None]
    missed, terms = actual - PredictorErrors(fit, moves).at(rows)[0], local.equations.rows(slice(None))
    missed *= terms.root_weight[:, None] / data.units.spread
    return carried_to_terms(local, fit, least_squares(terms.regressors, missed, None, ridge=1.0))


def stacked(errors: Uncertainty, like: Uncertainty) -> FloatArray:
    """The roots of each term's shared link, at the knots of `like`, and of its index; and then the linear terms'."""
    blocks = []
    for own, other in zip(errors.terms, like.terms, strict=True):
        blocks += [
            own.link_root if own is other else interpolated(other.knots, own.knots, own.link_root),
            own.index_root,
        ]
    return np.vstack([*blocks, errors.linear_root])


def unstacked(rows: FloatArray, like: Uncertainty) -> tuple[list[FloatArray], list[FloatArray]]:
    """Views of the rows of `stacked`: those of each link; and those of each index, and then of the linear terms."""
    sizes = [size for own in like.terms for size in (len(own.knots), len(own.centre))]
    *blocks, linear = (rows[own] for own in consecutive([*sizes, len(like.linear_centre)]))
    return blocks[::2], [*blocks[1::2], linear]


def varies_enough(columns: FloatArray, worth: FloatArray) -> BoolArray:
    """Which columns vary in enough of these rows, each of some `worth`, for a half's coefficient to mean anything."""
    return np.asarray(worth @ (columns != np.median(columns, axis=0)) >= FEWEST_ROWS)
