"""The one comparison of two fits: by what each would predict for a row without that row.

It chooses among directions, among terms and among priors, and weighs a line against a bend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._core.arrays import FloatArray, IntArray
from ..._families import Link
from ..._kernels.parallel import Workers
from ..link.aggregate import ROTATING_PENALTY, TEMPERATURE
from ..rows.working_form import StandardisedSample, WorkingResponse
from ..solve.blocks import link_values
from ..solve.gauss_newton import Solution
from ..solve.step import one_step_update

MOST_LEVERAGE = 0.95
# With this many rows a coefficient, every row is given their average leverage, which saves most of the work.
AMPLE_ROWS = 1000
# Leaving a row out does not undo the choice of the link, so an extra degree of freedom costs this many noise variances.
PRICE_OF_FREEDOM = 2.0
# An advantage is plain from this many noise variances, which is two of its own standard errors.
PLAIN_ADVANTAGE = 16.0
# Beside a history, a gain counts by its logarithm beyond so many standard deviations of the usual ones.
SPIKE = 4.0


@dataclass(frozen=True)
class LeftOut:
    fitted: FloatArray  # each row's predictor
    losses: FloatArray  # each row's deviance, were it predicted without itself
    leverage: FloatArray
    pull: FloatArray  # how far all the predictors would move without it, as a weighted sum of squares
    link_df: float
    coefficients: float  # how many are free
    dispersion: float


def moved_within_range(link: Link, eta: FloatArray, shift: FloatArray) -> FloatArray:
    """A linearised shift of the predictor, held to the length that the linearisation is good for."""
    longest = link.longest_move(eta)
    return np.asarray(eta + np.clip(shift, -longest, longest))


def left_out(data: StandardisedSample, solution: Solution, workers: Workers) -> LeftOut:
    """How a solution would predict each row without that row.

    With no refit: a row of leverage h and residual r would be fitted r h / (1 - h) further off without itself.
    """
    model, equations, size = solution.equations.model, solution.equations, solution.model.size
    if equations.coupling is not None:  # the links' shapes are at their best beside the effects, as the score assumes
        model = one_step_update(equations, np.zeros(size))
        links = link_values(model, equations.cells, data, slice(None))
        data = data.with_effects(data.predictor(slice(None), links, model.beta))
    bread = np.linalg.inv(equations.information + (model.dispersion + 1e-12) * np.eye(size))
    by_cell, first = [link.leverage for link in solution.links], equations.cells[0]

    def through_links(rows: slice, at: WorkingResponse) -> FloatArray:
        return equations.link_leverage(by_cell, rows, at.weighted(first.precision.take(first.of_rows(rows))))

    def through_coefficients(rows: slice) -> tuple[FloatArray | float, FloatArray | float]:
        """These rows' leverages, and how far a whole further step would move their predictors."""
        if len(data.y) > AMPLE_ROWS * size:
            return model.coefficient_df / len(data.y), 0.0
        terms = equations.rows(rows)
        on_step = terms.regressors[:, :size] @ bread
        leverage = np.einsum("ij,ij->i", on_step, terms.regressors[:, :size])
        return leverage, on_step @ equations.score / terms.root_weight.clip(1e-150)

    def of_block(rows: slice) -> FloatArray:
        at = data.working(rows, link_values(model, equations.cells, data, rows), model.beta)
        of_coefficients, untaken_step = through_coefficients(rows)
        leverage = np.clip(through_links(rows, at) + of_coefficients, 0, MOST_LEVERAGE)
        # The formula is for a residual at the optimum. What the solver left undone must not be magnified with it.
        error = (at.residual - untaken_step) / (1 - leverage)
        without = moved_within_range(data.family.link, at.eta, -leverage * error)
        return np.array([at.eta, without, leverage, at.weighted(leverage * error**2)])

    fitted, eta, leverage, pull = np.hstack(workers.map(of_block, data.blocks))
    link_df = 1 + sum(link.df - 1 for link in solution.links)
    return LeftOut(fitted, data.losses(eta), leverage, pull, link_df, model.coefficient_df, model.dispersion)


def likelihood_ratio(gains: FloatArray) -> float:
    """Owen's empirical likelihood ratio statistic for a mean gain of zero, with the mean's sign.

    It is the largest 2 Σ log(1 + λ gain), and about the square of Student's t. Unlike t it never falls as a gain grows,
    and one huge gain counts only by its logarithm. A further gain of minus the mean keeps it finite (Chen, Variyath
    and Abraham, 2008).
    """
    mean = float(gains.mean())
    if not abs(mean) > 0:
        return 0.0
    relative = np.append(gains / mean, -1.0)
    multiplier, low, high = 0.0, 0.0, -1 / relative.min()
    for _ in range(50):  # Newton's method, which bisects when it would leave the bracket
        terms = relative / (1 + multiplier * relative)
        slope, curvature = terms.sum(), terms @ terms
        if slope**2 < 1e-8 * curvature:
            break
        low, high = (multiplier, high) if slope > 0 else (low, multiplier)
        multiplier += slope / curvature
        multiplier = multiplier if low < multiplier < high else (low + high) / 2
    return math.copysign(2 * np.log1p(multiplier * relative).sum(), mean)


def held_out_gain(gains: FloatArray, clusterings: Sequence[IntArray] = ()) -> float:
    """One fit's gain over another, from each row's fall in held-out loss.

    It is near their total in noise variances if many rows and clusters agree, and far less if a few supply it.
    """
    by_cluster = [np.bincount(way, gains) for way in clusterings]
    # A true gain of G noise variances has a standard deviation of 2 √G, so G is about four times the square of its t.
    return 4 * min(likelihood_ratio(each[each != 0]) if each.any() else 0.0 for each in (gains, *by_cluster))


def _gain_beside_extremes(gains: FloatArray, clusterings: Sequence[IntArray], dispersion: float) -> float:
    """`held_out_gain` for a history, which often matters most on its few worst days. They or the rest may decide.

    There the link is steep, and any change of the weights gains or loses much by chance. That must not drown what the
    other days agree on. Nor are those days outliers, if their gain holds without the row or cluster that gains most.
    """
    reach = max(SPIKE * gains.std(where=np.abs(gains) <= np.quantile(np.abs(gains), 0.99)), 1e-300)
    largest = max(each.max() for each in (gains, *(np.bincount(way, gains) for way in clusterings)))
    return max(held_out_gain(reach * np.arcsinh(gains / reach), clusterings), (gains.sum() - largest) / dispersion)


def held_out_advantage(data: StandardisedSample, initial: LeftOut, challenger: LeftOut) -> float:
    """The challenger's held-out gain, less the price of its extra freedom."""
    extra_df = max(challenger.link_df - initial.link_df, 0)
    # The noise that a row shares with its cluster is not left out with it. The link and every coefficient can follow
    # that part, so it is charged for as within the sample.
    shared = 1 - 1 / data.dependence.inflation
    price = (1 - shared) * PRICE_OF_FREEDOM * extra_df
    price += shared * (ROTATING_PENALTY * extra_df + challenger.coefficients)
    # As in the corrected AIC, the price grows without bound as a fit comes near to having a parameter for each row.
    price *= data.size / max(data.size - challenger.coefficients - challenger.link_df, 1e-3)
    gains = initial.losses - challenger.losses
    if data.units.histories:
        return _gain_beside_extremes(gains, data.clusterings, max(challenger.dispersion, 1e-300)) - price
    return held_out_gain(gains, data.clusterings) - price


def weight_of(advantage: float) -> float:
    """The exponential weight of a fit that has this advantage over one other."""
    return float(expit(TEMPERATURE * advantage))


def decisive_rows(data: StandardisedSample, fit: LeftOut, dispersion: float) -> IntArray:
    """The rows that have a Cook's distance above 1, and that also move half of all that the fit explains."""
    weight = data.working_at(slice(None), fit.fitted).weight
    explained = (fit.fitted - np.average(fit.fitted, weights=weight)) ** 2 * (1 if weight is None else weight)
    # A row that the curve goes through leaves no residual to judge by: all of its fitted value is its own doing.
    pull = np.where(fit.leverage > 0.9, np.maximum(fit.pull, explained), fit.pull)
    return np.flatnonzero(pull > max(explained.sum() / 2, (fit.coefficients + fit.link_df) * dispersion))
