"""Weighs the bent fit against the plain linear model, by what each would predict for a row without that row."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.arrays import FloatArray, IntArray, unit
from .._families import Link
from .._kernels.parallel import Workers
from .aggregate import TEMPERATURE, AdaptiveSettings, weak_rules
from .curve import Curve
from .linearising import row_terms
from .polish import FINE, Optimum, polish
from .working_form import StandardisedSample, WorkingResponse

MOST_LEVERAGE = 0.95
# With this many rows a coefficient, every row is given their average leverage, which saves most of the work.
AMPLE_ROWS = 1000
# Leaving a row out does not undo the choice of the link, so each of its extra degrees of freedom costs this much more.
PRICE_OF_BENDING = 1.5
# With this many rows for each degree of freedom, a search can hide the noise, up to this factor in variance.
FEWEST_ROWS, MOST_HIDDEN = 3.0, 50.0
# A row decides the fit if leaving it out would move the fitted values by this share of their sum of squares.
DECISIVE_SHARE = 0.5


@dataclass(frozen=True)
class LeftOut:
    fitted: FloatArray  # each row's predictor
    eta: FloatArray  # the same without that row
    leverage: FloatArray
    deviance: float  # at `eta`
    pull: FloatArray  # how far all the predictors would move without it, as a weighted sum of squares


@dataclass(frozen=True)
class Verdict:
    line: Optimum
    weight: float  # of the line
    decisive_rows: IntArray


def moved_on_own_scale(link: Link, eta: FloatArray, shift: FloatArray) -> FloatArray:
    """A fitted mean is an average of responses, so leaving one out moves it in a straight line on their own scale."""
    move = link.longest_move(eta)
    if np.isinf(move[0]):
        return eta + shift
    ends = link.mean(eta - move), link.mean(eta + move)
    return link.forward(np.clip(link.mean(eta) + link.slope(eta) * shift, np.minimum(*ends), np.maximum(*ends)))


def left_out(data: StandardisedSample, optimum: Optimum, workers: Workers) -> LeftOut:
    """From the leverages of the link and the coefficients together, with no refit."""
    model, link = optimum.model, optimum.fit
    if optimum.newton.coupling is not None:  # the last step, taken on trust, has changed the effects
        data = data.with_effects(data.predictor(slice(None), model.curve(link.cells.row_z), model.beta))
    bread = np.linalg.inv(optimum.newton.information + (model.dispersion + 1e-12) * np.eye(data.parameters))

    def leverages(rows: slice, at: WorkingResponse) -> FloatArray:
        cells, cell = link.cells, link.cells.of_rows(rows)
        through_link = at.weighted((link.leverage * cells.precision / cells.weight)[cell])
        if len(data.y) > AMPLE_ROWS * data.parameters:
            return through_link + data.parameters / len(data.y)
        regressors = row_terms(model, cells, optimum.newton, rows).regressors[:, : data.parameters]
        return np.asarray(through_link + np.einsum("ij,ij->i", regressors @ bread, regressors))

    def of_block(rows: slice) -> FloatArray:
        at = data.working(rows, model.curve(link.cells.row_z[rows]), model.beta)
        leverage = np.clip(leverages(rows, at), 0, MOST_LEVERAGE)
        error = at.residual / (1 - leverage)
        pull = at.weighted(leverage * error**2)
        return np.array([at.eta, moved_on_own_scale(data.family.link, at.eta, -leverage * error), leverage, pull])

    fitted, eta, leverage, pull = np.hstack(workers.map(of_block, data.blocks))
    return LeftOut(fitted, eta, leverage, data.deviance_at(eta), pull)


def _noise_where_they_differ(data: StandardisedSample, eta: FloatArray, difference: FloatArray) -> float:
    """The variance of the residuals from `eta`, at the rows on which a comparison of two fits turns."""
    at = data.working_at(slice(None), eta)
    pull = at.weighted(difference)
    return float(((pull * at.residual) ** 2).sum() / max(pull @ difference, 1e-300))


def noise_of_comparison(
    data: StandardisedSample, own: tuple[FloatArray, FloatArray], plain: tuple[FloatArray, FloatArray], df: float
) -> float:
    """The noise where two fits differ. Each pair is a predictor whose residuals show it, and the fits' difference.

    The fewer the rows, the less a searched fit's `own` residuals are to be trusted, and the more the `plain` one's.
    """
    noise, doubt = _noise_where_they_differ(data, *own), min(FEWEST_ROWS * df / data.size, 1) ** 2
    return float(noise + doubt * (np.clip(_noise_where_they_differ(data, *plain), noise, MOST_HIDDEN * noise) - noise))


def _beyond_doubt(data: StandardisedSample, best: Optimum) -> bool:
    """Whether the bent fit's lead would survive even the noise of the worst cell, which saves passes over the rows."""
    cells = best.fit.cells
    line = np.polyval(np.polyfit(cells.z, cells.target, 1, w=np.sqrt(cells.weight / cells.precision)), cells.z)
    bent = cells.deviance_change(best.fit.curve.values)
    lead = (cells.deviance_change(line) - bent) @ (1 / cells.precision)
    if data.family.least_squares:  # least squares along its own direction
        unexplained = data.unexplained * (cells.weight / cells.precision).sum()
        lead = min(lead, unexplained - (cells.squares + bent) @ (1 / cells.precision))
    slack = 1 - np.minimum(best.fit.leverage / cells.count, MOST_LEVERAGE)
    worst = np.maximum(cells.squares_under(line) / 5, cells.squares / slack) / cells.precision / cells.count
    return bool(lead > worst.max() * 3 * (data.parameters + best.fit.df + 5))


def _linear_model(data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> Optimum:
    """Least squares, or the GLM, signed like the bent fit."""
    start, d = replace(best.model, noise=None), len(best.model.direction)
    direction = unit(data.linear_slopes[:d])
    direction *= math.copysign(1, direction @ start.direction)
    if data.family.least_squares:
        start = replace(start, beta=data.linear_slopes[d:], dispersion=max(data.unexplained, start.dispersion))
    if data.profiled is not None:  # along another direction the bent curve would leave effects that are far off
        start = replace(start, curve=Curve.constant(float(np.median(start.curve.values))))
    return polish(
        data, replace(start, direction=direction), settings, workers, FINE, weak_rules(best.fit.cells, (2.0,))[:1]
    )


def _decisive_rows(data: StandardisedSample, best: Optimum, fit: LeftOut) -> IntArray:
    """Those with a Cook's distance above 1, whose pull is also large beside all that the fit explains."""
    weight = data.working_at(slice(None), fit.fitted).weight
    explained = (fit.fitted - np.average(fit.fitted, weights=weight)) ** 2 * (1 if weight is None else weight)
    # A row that the curve goes through leaves no residual to judge by: all of its fitted value is its own doing.
    pull = np.where(fit.leverage > 0.9, np.maximum(fit.pull, explained), fit.pull)
    bar = max(DECISIVE_SHARE * explained.sum(), (data.parameters + best.fit.df) * best.fit.dispersion)
    return np.flatnonzero(pull > bar)


def against_linear_model(
    data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers
) -> Verdict | None:
    """None where the linear model is not in the dictionary, or has no chance."""
    if 2.0 not in settings.smoothness or settings.temperature == math.inf or _beyond_doubt(data, best):
        return None
    line = _linear_model(data, best, settings, workers)
    bent, straight = left_out(data, best, workers), left_out(data, line, workers)
    lead = straight.deviance - bent.deviance
    winner = (bent if lead > 0 else straight).eta, straight.eta - bent.eta
    noise = noise_of_comparison(
        data, winner, (straight.eta, straight.fitted - bent.fitted), data.parameters + best.fit.df
    )
    weight = float(expit(TEMPERATURE * (PRICE_OF_BENDING * max(best.fit.df - 2, 0) - lead / (noise + 1e-300))))
    return Verdict(line, weight, _decisive_rows(data, best, straight if weight > 0.5 else bent))
