"""Compares fits along different directions, with the price of having searched for them."""

import numpy as np

from .._core.arrays import FloatArray
from .polish import Optimum
from .working_form import StandardisedSample

# Rival directions were picked for fitting well, so a degree of freedom costs more between them than within one.
RIVAL_PENALTY = 4.0
# Each degree of freedom of a bend multiplies the directions that can be told apart, by this much in information.
FREEDOM_TO_SUIT = 8.0


def _misfit(data: StandardisedSample, deviance: float, df: float, dispersion: float) -> float:
    return data.family.misfit(deviance, RIVAL_PENALTY * df, data.size, dispersion)


def _information(optimum: Optimum) -> FloatArray:
    """Along each axis in which the direction can turn, over what is known of a unit vector beforehand."""
    d = len(optimum.model.direction)
    information = np.linalg.eigvalsh(optimum.newton.information[: d - 1, : d - 1])
    return np.asarray(np.maximum(information, 0) / (d * optimum.fit.dispersion))


def _search_price(optimum: Optimum) -> float:
    """Twice the log of how many directions the data tell apart, which grows with the link's freedom to suit each."""
    return float(np.log1p(_information(optimum) * (1 + FREEDOM_TO_SUIT * max(optimum.fit.df - 2, 0))).sum())


def best_rival(data: StandardisedSample, rivals: list[Optimum]) -> Optimum:
    dispersion = min(rival.fit.dispersion for rival in rivals)
    scores = [_misfit(data, rival.fit.deviance, rival.fit.df, dispersion) + _search_price(rival) for rival in rivals]
    return rivals[int(np.argmin(scores))]


def lead_over_constant(data: StandardisedSample, best: Optimum) -> float:
    """The evidence against a constant link, as twice a log Bayes factor."""
    fit, information = best.fit, _information(best)
    lead = _misfit(data, fit.cells.flat()[1], 1, fit.dispersion) - _misfit(data, fit.deviance, fit.df, fit.dispersion)
    # A prior on a line's coefficients would shrink this much of its gain away. A bend has paid in the search's price.
    shrunk = float((information / (1 + information)).sum()) / (1 + max(fit.df - 2, 0))
    return lead - _search_price(best) - shrunk
