"""Compares fits along different directions, with the price of having searched for them."""

import numpy as np

from .polish import Optimum
from .working_form import StandardisedSample

# Rival directions were picked for fitting well, so a degree of freedom costs more between them than within one.
RIVAL_PENALTY = 4.0
# Each degree of freedom of a bend multiplies the directions that can be told apart, by this much in information.
FREEDOM_TO_SUIT = 8.0


def _misfit(data: StandardisedSample, deviance: float, df: float, dispersion: float) -> float:
    return data.family.misfit(deviance, RIVAL_PENALTY * df, data.size, dispersion)


def _search_price(optimum: Optimum) -> float:
    """Twice the log of how many directions the data tell apart, which grows with the link's freedom to suit each."""
    d = len(optimum.model.direction)
    information = np.linalg.eigvalsh(optimum.newton.information[: d - 1, : d - 1])
    freedom = 1 + FREEDOM_TO_SUIT * max(optimum.fit.df - 2, 0)
    return float(np.log1p(np.maximum(information, 0) * freedom / (d * optimum.fit.dispersion)).sum())


def best_rival(data: StandardisedSample, rivals: list[Optimum]) -> Optimum:
    dispersion = min(rival.fit.dispersion for rival in rivals)
    scores = [_misfit(data, rival.fit.deviance, rival.fit.df, dispersion) + _search_price(rival) for rival in rivals]
    return rivals[int(np.argmin(scores))]


def lead_over_constant(data: StandardisedSample, best: Optimum) -> float:
    """The evidence against a constant link, as twice a log Bayes factor."""
    fit = best.fit
    lead = _misfit(data, fit.cells.flat()[1], 1, fit.dispersion) - _misfit(data, fit.deviance, fit.df, fit.dispersion)
    return lead - _search_price(best)
