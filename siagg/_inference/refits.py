"""The error that comes of choosing the link and the direction, which a linearisation takes as given.

A fit to a random half of the rows strays from the estimate about as far as the estimate does from the truth. The
linearisation predicts much of each such move, and the covariance of the remainders is added to the errors. That takes
the two parts as uncorrelated, as the linear and the higher terms of a statistic's Hoeffding decomposition are.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import (
    AdaptiveFit,
    NormalEquations,
    Sensitivity,
    StandardisedSample,
    linear_start,
    refit_adaptive,
    with_linear_steps,
)
from .._additive import refit_additive
from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers
from .halves import IndependentRows, uneventful
from .linearised import carried_to_terms
from .moves import adding_up, moves_of, stacked, unstacked, varies_enough
from .uncertainty import Uncertainty

# Each halving gives two refits. Their number grows through these, until other halvings would change no error by more
# than about this share.
HALVINGS, STEADY = (0, 6, 12, 24), 0.05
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
class HalvedRows:
    """The rows that are halved."""

    positions: IntArray  # in the screened sample
    rows: IndependentRows
    share: float  # of the whole sample

    @classmethod
    def of(cls, available: IndependentRows, share_available: float) -> "HalvedRows":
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


def _steps(equations: NormalEquations, dispersion: float, sides: list[FloatArray]) -> FloatArray:
    """A row for each half: its Newton step from the estimate."""
    terms = equations.rows(slice(None))
    prior = dispersion * np.eye(terms.regressors.shape[1])
    information = terms.regressors.T @ terms.regressors + prior
    # From the rows' squares to the loss's real curvature, where the two differ.
    to_observed = np.linalg.solve(equations.whole_information + prior, information)
    # The estimate is smoothed, so its scores need not add up to zero. What is left is no half's doing.
    left = terms.regressors @ np.linalg.solve(information, terms.scores.sum(axis=0))
    scores, steps = terms.scores - terms.regressors * left[:, None], np.empty((len(sides), len(prior)))
    stepped = slice(len(equations.score))
    # The links' shapes keep the whole's information, since a half may have no rows at an end of the index.
    surplus = np.zeros(information.shape)
    for k, own in enumerate(sides[::2]):  # what one half of a pair has more of, the other has less of
        surplus[stepped, stepped] = (terms.regressors[:, stepped].T * own) @ terms.regressors[:, stepped]
        steps[2 * k] = to_observed @ np.linalg.solve(information + surplus, own @ scores)
        steps[2 * k + 1] = to_observed @ np.linalg.solve(information - surplus, -own @ scores)
    return steps


def _predicted(local: Sensitivity, fit: AdaptiveFit, sides: list[FloatArray]) -> Uncertainty:
    """Each half's move by one Newton step from the estimate, with the smoother's weights held fixed."""
    equations, linear = local.equations, local.model.coordinates[-1]
    steps = _steps(equations, fit.dispersion, sides)
    if local.unweighted is not None:
        bread = np.linalg.inv(equations.whole_information + fit.dispersion * np.eye(steps.shape[1]))
        steps = with_linear_steps(steps, _steps(local.unweighted, fit.dispersion, sides)[:, linear], linear, bread)
    if (link := local.smoothed_link) is not None:
        terms, cells = equations.rows(slice(None)), link.cells
        pulls, cell = terms.root_weight * terms.residual, cells.of_rows(slice(None))
        steps = np.c_[[np.bincount(cell, own * pulls, len(cells.z)) / cells.weight for own in sides], steps]
    return carried_to_terms(local, fit, steps.T, corrected=False)


@dataclass(frozen=True)
class Refits:
    """A fit with its linearised errors, and the rows on whose halves it is made again."""

    fit: AdaptiveFit
    linearised: Uncertainty
    local: Sensitivity
    halved: HalvedRows

    def _refits(self, halves: list[StandardisedSample]) -> tuple[list[AdaptiveFit], list[AdaptiveFit]]:
        """The fit to each half; and the linear model there, if that is most of the estimate."""
        fit, workers = self.fit, self.local.solver.workers
        if not fit.has_one_link:
            return workers.map(lambda half: refit_additive(half, fit, Workers(1)), halves), []
        line = linear_start(self.halved.rows.data)
        found = workers.map(lambda half: refit_adaptive(half, fit, line, Workers(1)), halves)
        return [refit for refit, _ in found], [own for _, own in found if own is not None]

    def _unpredicted(self, sides: list[FloatArray], halves: list[StandardisedSample]) -> FloatArray:
        """Each half's move, less what the linearised errors allow for, in the rows of `stacked`."""
        fit, like, X = self.fit, self.linearised, self.halved.rows.data.X
        refits, lines = self._refits(halves)
        if lines:  # the estimate is mostly the linear model, whose own moves are those that the errors allow for
            of_refits, of_lines = (stacked(moves_of(fit, each, X, like), like) for each in (refits, lines))
            return np.asarray(SECOND_ORDER * (of_refits - of_lines))
        local = self.local.on_rows(self.halved.positions)
        predicted = _predicted(local, fit, sides)
        moves = moves_of(fit, refits, X, predicted)
        found = stacked(moves, like) - stacked(predicted, like)
        return found if fit.has_one_link else found + stacked(adding_up(local, fit, refits, moves), like)

    def _worth_of_rows(self) -> FloatArray:
        """In a subsample, a GLM's rows count by their information.

        A dummy with few events there is nearly separated in its halves, which says nothing of the whole sample.
        """
        data, model = self.halved.rows.data, self.local.model
        if self.halved.share == 1 or data.family.additive:
            return np.ones(len(data.y))
        eta = model.predictor(data.with_effects(model.predictor(data)))
        return np.asarray(data.family.working(data.y, eta)[2].clip(max=1))

    def remainders(self, halvings: range) -> FloatArray:
        """A column for each refit, scaled to the whole sample. Its rows are those of `stacked`."""
        (sides, halves), data = self.halved.halves(halvings), self.halved.rows.data
        if not halves:
            return stacked(self.linearised, self.linearised)[:, :0]
        found = self._unpredicted(sides, halves)
        links, coefficients = unstacked(found, self.linearised)
        if not self.fit.has_one_link or data.profiled is not None:  # other links and effects trade any level with one
            for link in links:
                link -= np.median(link, axis=0)
        # An index that only the groups' departures have keeps its linearised error.
        worth = self._worth_of_rows()
        counted = [varies_enough(data.X[:, term.columns], worth) & term.has_shared_link for term in self.fit.terms]
        for own, counts in zip(coefficients, [*counted, varies_enough(data.linear, worth)], strict=True):
            own *= counts[:, None]
        return np.asarray(math.sqrt(self.halved.share) * found)


def _in_errors(remainders: FloatArray, errors: Uncertainty) -> FloatArray:
    """Squared remainders over the linearised variances: a row for each link, as its mean, and for each parameter."""
    variances = (stacked(errors, errors) ** 2).sum(axis=1, keepdims=True)
    squares = np.divide(remainders**2, variances, out=np.zeros(remainders.shape), where=variances > 0)
    links, coefficients = unstacked(squares, errors)
    return np.vstack([*(link.mean(axis=0) for link in links), *coefficients])


def _winsorised(remainders: FloatArray, errors: Uncertainty) -> FloatArray:
    """The remainders, with the largest cut down, about their mean."""
    remainders = remainders - np.median(remainders, axis=1, keepdims=True)
    sizes = np.sqrt(_in_errors(remainders, errors).sum(axis=0)).clip(1e-300)
    remainders *= np.minimum(np.quantile(sizes, 1 - WINSORISED) / sizes, 1)
    return np.asarray(remainders - remainders.mean(axis=1, keepdims=True))


def refit_noise(squares: FloatArray, linearised: FloatArray | float) -> FloatArray:
    """The relative standard deviation of some errors, over the choice of the halves.

    Each error's variance is a `linearised` part, and a row of `squares` with an entry for each refit.
    """
    by_halving = squares[:, ::2] + squares[:, 1::2]
    of_variance = math.sqrt(by_halving.shape[1]) * by_halving.std(axis=1)
    return np.asarray(of_variance / (linearised + squares.sum(axis=1)).clip(1e-300) / 2)


def with_refits(
    errors: Uncertainty, fit: AdaptiveFit, local: Sensitivity, rows: IndependentRows, share: float = 1.0
) -> Uncertainty:
    """Linearised errors, with one more normal for each refit to half of these rows, which are this `share` of all."""
    refits = Refits(fit, errors, local, HalvedRows.of(rows, share))
    remainders = stacked(errors, errors)[:, :0]
    unsampled = 1.0 if rows.survey is None else rows.survey.unsampled_share
    for first, last in itertools.pairwise(HALVINGS):
        remainders = np.c_[remainders, refits.remainders(range(first, last))]
        if not (count := remainders.shape[1]):
            return errors
        root = _winsorised(remainders, errors) * math.sqrt(unsampled / count)
        if refit_noise(_in_errors(root, errors), 1.0).max() < STEADY:
            break

    links, (*indices, linear) = unstacked(root, errors)
    wider = errors.with_idle_normals(count)
    for term, link, index in zip(wider.terms, links, indices, strict=True):
        term.link_root[:, -count:], term.index_root[:, -count:] = link, index
    wider.linear_root[:, -count:] = linear
    return replace(wider, refits=count)


def share_from_refits(errors: Uncertainty) -> float:
    """The refits' share of the parameters' variances, on average."""
    squares = errors.params_root**2
    return float(np.mean(squares[:, errors.normals - errors.refits :].sum(axis=1) / squares.sum(axis=1).clip(1e-300)))
