"""The fit reached from the linear model stands, unless the search finds one that is plainly the truth."""

from functools import cache

import numpy as np

from ..._kernels.parallel import Workers
from ..direction.polish import Optimum
from ..direction.search import ALIKE, DIFFERENT
from ..estimate import Rival
from ..rows.working_form import StandardisedSample
from .held_out import lead, left_out

# A direction was picked for fitting well, so a degree of freedom costs more between directions than along one.
RIVAL_PENALTY = 4.0
# Each degree of freedom of a bend multiplies the directions that can be told apart, by this much in information.
FREEDOM_TO_SUIT = 8.0
# This much evidence sets a fit apart from chance, or from another fit.
IDENTIFIED = 8.0
# A held-out lead is plain from this many noise variances, which is two of its own standard errors.
PLAIN_LEAD = 16.0


def evidence(data: StandardisedSample, optimum: Optimum, null_deviance: float, dispersion: float) -> float:
    """Against a constant link, as twice a log Bayes factor: the fit's gain, less the price of finding its direction."""
    fit, d = optimum.fit, len(optimum.model.direction)
    gain = data.family.misfit(null_deviance, RIVAL_PENALTY, data.size, dispersion)
    gain -= data.family.misfit(fit.deviance, RIVAL_PENALTY * fit.df, data.size, dispersion)
    information = np.linalg.eigvalsh(optimum.newton.information[: d - 1, : d - 1]).clip(0) / (d * fit.dispersion)
    bend_df = max(fit.df - 2, 0)
    search = np.log1p(information * (1 + FREEDOM_TO_SUIT * bend_df)).sum()
    # A line's Bayes factor has one more term, the prior's density at its coefficients. A bend has paid in the search.
    prior = (information / (1 + information)).sum() / (1 + bend_df)
    return gain - float(search + prior)


def against_constant(data: StandardisedSample, optimum: Optimum) -> float:
    return evidence(data, optimum, optimum.fit.cells.flat()[1], optimum.fit.dispersion)


def _explained_per_df(optimum: Optimum, null_deviance: float) -> float:
    df = max(optimum.fit.df - 1, 1) + len(optimum.model.direction) - 1
    return (null_deviance - optimum.fit.deviance) / df


def _correlation(first: Optimum, second: Optimum) -> float:
    """Of the two indices' values or of their ranks, whichever is higher: a few far rows or many ties can lower one."""
    ranks = [np.searchsorted(np.sort(each.fit.cells.row_z), each.fit.cells.row_z) for each in (first, second)]
    of_ranks = float(np.asarray(np.corrcoef(ranks))[0, 1])
    return max(abs(of_ranks), abs(float(first.model.direction @ second.model.direction)))


def winner(
    data: StandardisedSample, held: Optimum, rivals: list[Optimum], workers: Workers
) -> tuple[Optimum, Rival | None]:
    """The fit that stands, and any clearly different index that fits about as well. `held` is fit number 0."""
    if not rivals:
        return held, None
    fits = [held, *rivals]
    null_deviance = min(each.fit.cells.flat()[1] for each in fits)
    dispersions = np.array([each.fit.dispersion for each in fits])
    support = np.array([evidence(data, each, null_deviance, dispersions.min()) for each in fits])
    per_df = np.array([_explained_per_df(each, null_deviance) for each in fits])
    # A true index explains much with each degree of freedom, and leaves little. A sawtooth spends many for little.
    economy = per_df / dispersions**2
    without_each_row = cache(lambda k: left_out(data, fits[k], workers))

    def plainly_leads(challenger: int, other: int) -> bool:
        return lead(data, without_each_row(other), without_each_row(challenger)) > PLAIN_LEAD

    ranked = np.argsort(-support).tolist()
    better = (k for k in ranked if support[k] > support[0] + IDENTIFIED and economy[k] > economy[0])
    best = next((k for k in better if plainly_leads(k, 0)), 0)

    nearly_as_good = (support > max(ALIKE * support[best], IDENTIFIED)) & (per_df > ALIKE * per_df[best])
    for k in (k for k in ranked if k != best and nearly_as_good[k]):
        correlation = _correlation(fits[k], fits[best])
        if correlation < DIFFERENT and not plainly_leads(best, k):
            return fits[best], Rival.of(fits[k].model.direction, fits[best].model.direction, correlation, data.units)
    return fits[best], None
