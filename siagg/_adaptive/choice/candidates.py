"""The fit reached from the linear model stands, unless the search finds one that is plainly the truth."""

from functools import cache

import numpy as np
from scipy.linalg import eigvalsh

from ..._core.arrays import BoolArray, FloatArray, unit
from ..._kernels.parallel import Workers
from ..direction.search import ALIKE, DIFFERENT, SAME_DIRECTION
from ..estimate import RunnerUp
from ..rows.working_form import StandardisedSample
from ..solve.gauss_newton import Solution
from ..solve.normal_equations import NormalEquations
from .comparison import PLAIN_ADVANTAGE, held_out_advantage, left_out

# A direction was picked for fitting well, so a degree of freedom costs more between directions than along one.
SEARCH_PENALTY = 4.0
# Each degree of freedom of a bend multiplies the directions that can be told apart, by this much in information.
FREEDOM_TO_SUIT = 8.0
# This much evidence sets a fit apart from chance, or from another fit.
IDENTIFIED = 8.0
# Two runs of the solver toward one optimum can differ by up to this many degrees of freedom.
SHORTER = 0.75
# A link turns if it goes this share as far in one direction as in the other.
TURNS = 0.3
# A dummy's coefficient is known only from the rows of both its sides that meet along the index.
LEAST_OVERLAP = 0.25
# So many rows show that most columns are no dummies.
GLANCE = 32


def _over_prior(equations: NormalEquations, size: int, prior: float) -> FloatArray:
    """The eigenvalues of a direction's information over that of its prior, which is stronger on rough weights."""
    information = equations.information[:size, :size]
    if equations.roughness is None:
        return np.linalg.eigvalsh(information) / prior
    rough = equations.roughness[:size, :size]
    return np.asarray(eigvalsh(information - rough, rough + prior * np.eye(size)))


def evidence(data: StandardisedSample, solution: Solution, null_deviance: float, dispersion: float) -> float:
    """Against a constant link, as twice a log Bayes factor: the fit's gain, less the price of finding its direction."""
    fit, d = solution.link, len(solution.model.direction)
    gain = data.family.misfit(null_deviance, SEARCH_PENALTY, data.size, dispersion)
    gain -= data.family.misfit(fit.deviance, SEARCH_PENALTY * fit.df, data.size, dispersion)
    information = _over_prior(solution.equations, d - 1, d * fit.dispersion).clip(0)
    bend_df = max(fit.df - 2, 0)
    search = np.log1p(information * (1 + FREEDOM_TO_SUIT * bend_df)).sum()
    # A line's Bayes factor has one more term, the prior's density at its coefficients. A bend has paid in the search.
    prior = (information / (1 + information)).sum() / (1 + bend_df)
    return gain - float(search + prior)


def against_constant(data: StandardisedSample, solution: Solution) -> float:
    return evidence(data, solution, solution.link.cells.flat()[1], solution.link.dispersion)


def _explained_per_df(solution: Solution, null_deviance: float) -> float:
    df = max(solution.link.df - 1, 1) + solution.model.index.size - solution.model.index.shrunk_df
    return (null_deviance - solution.link.deviance) / df


def _correlation(first: FloatArray, second: FloatArray) -> float:
    return abs(float(unit(first - first.mean()) @ unit(second - second.mean())))


def _link_values(solution: Solution) -> FloatArray:
    return solution.link.curve(solution.link.cells.row_z)


def _likeness(first: Solution, second: Solution) -> float:
    """The correlation of two indices or of their ranks, whichever is higher: far rows or many ties can lower one."""
    values = [each.link.cells.row_z for each in (first, second)]
    return max(_correlation(*values), _correlation(*(np.searchsorted(np.sort(z), z) * 1.0 for z in values)))


def advantage_needed(candidate_df: float, initial_df: float) -> float:
    """The longer link bears the burden of proof: one that repeats itself for each value of a dummy predicts as well."""
    return -PLAIN_ADVANTAGE if candidate_df < initial_df - SHORTER else PLAIN_ADVANTAGE


def winner(
    data: StandardisedSample, initial: Solution, candidates: list[Solution], workers: Workers
) -> tuple[Solution, RunnerUp | None]:
    """The fit that stands, and any clearly different index that fits about as well. `initial` is fit number 0.

    Without the test of evidence, the worst real table had 1.5 times the loss of least squares. Without that of economy,
    the seed moved an effect by half an error on 2% of them.
    """
    if not candidates:
        return initial, None
    fits = [initial, *candidates]
    null_deviance = min(each.link.cells.flat()[1] for each in fits)
    dispersions = np.array([each.link.dispersion for each in fits])
    evidences = np.array([evidence(data, each, null_deviance, dispersions.min()) for each in fits])
    per_df = np.array([_explained_per_df(each, null_deviance) for each in fits])
    # A true index explains much with each degree of freedom, and leaves little. A sawtooth spends many for little.
    economy = per_df / dispersions**2
    without_each_row = cache(lambda k: left_out(data, fits[k], workers))

    def is_plainly_better(challenger: int, other: int) -> bool:
        return held_out_advantage(data, without_each_row(other), without_each_row(challenger)) > PLAIN_ADVANTAGE

    def displaces(candidate: int) -> bool:
        if advantage_needed(fits[candidate].link.df, initial.link.df) < 0:
            return evidences[candidate] > evidences[0] and not is_plainly_better(0, candidate)
        return evidences[candidate] > evidences[0] + IDENTIFIED and is_plainly_better(candidate, 0)

    more_economical = sorted(np.flatnonzero(economy > economy[0]).tolist(), key=lambda k: -economy[k])
    best = next(filter(displaces, more_economical), 0)

    nearly_as_good = (evidences > max(ALIKE * evidences[best], IDENTIFIED)) & (per_df > ALIKE * per_df[best])
    for k in sorted(set(np.flatnonzero(nearly_as_good).tolist()) - {best}, key=lambda k: -evidences[k]):
        correlation = _likeness(fits[k], fits[best])
        # An index that only restates the winner's predictions, with less evidence, casts no doubt on it.
        restates = (
            evidences[k] < evidences[best] and _correlation(*map(_link_values, (fits[k], fits[best]))) > DIFFERENT
        )
        if correlation < DIFFERENT and not restates and not is_plainly_better(best, k):
            return fits[best], RunnerUp.of(fits[k].model.direction, fits[best].model.direction, correlation, data.units)
    return fits[best], None


def lies_apart(z: FloatArray, ones: BoolArray) -> bool:
    """Whether few of the rows on either side of a dummy lie within the bulk of the other side."""
    sides = z[ones], z[~ones]
    bulks = [np.quantile(side, [0.02, 0.98]) for side in sides[::-1]]
    shares = [np.mean((low <= side) & (side <= high)) for side, (low, high) in zip(sides, bulks, strict=True)]
    return bool(max(shares) < LEAST_OVERLAP)


def set_apart(data: StandardisedSample, best: Solution) -> RunnerUp | None:
    """The index with one dummy's sign reversed, if the data cannot tell it from the estimate.

    If a dummy lays its rows beside the others under a link that turns, they would fit as well on the other side.
    """
    values, z, direction, first = best.link.curve.values, best.link.cells.row_z, best.model.direction, data.X[:GLANCE]
    dummies = np.flatnonzero(((first == first.min(axis=0)) | (first == first.max(axis=0))).all(axis=0))
    if not len(dummies) or len(direction) == 1:
        return None
    bulk = values[slice(*np.searchsorted(best.link.curve.knots, np.quantile(z, [0.02, 0.98])))]
    rise, fall = (np.maximum(way * np.diff(bulk), 0).sum() for way in (1, -1))
    if not min(rise, fall) > TURNS * max(rise, fall):
        return None
    index = data.units.index(direction)[0]
    for j in dummies.tolist():
        column = data.X[:, j]
        ones = column == column.max()
        is_dummy = (ones != (column == column.min())).all()  # in some of the rows, a rare one can be constant
        if is_dummy and lies_apart(z, ones):
            other = data.units.direction(np.where(np.arange(len(index)) == j, -index, index))[0]
            if (correlation := abs(float(other @ direction))) < SAME_DIRECTION:
                return RunnerUp(data.units.index(other)[0], correlation, (j,))
    return None
