"""What turns each term's unit index into slopes, for any procedure."""

from dataclasses import replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._additive import AdditiveSettings
from .._core.arrays import FloatArray
from .._data.sample import Regressors, Sample
from .._inference.goodness import fitted_predictor
from .._inference.slopes import SlopeScale, slope_scale, spread_ratio, trend_sign
from .._inference.uncertainty import Uncertainty
from .._kernels.parallel import Workers
from .._paper.estimate import SplitFit
from .procedures import Fit, Procedure


def _working_weights(fit: Fit, sample: Sample, workers: Workers) -> FloatArray:
    """How much each row tells of the predictor. A quantile's rows count alike, since its working weights are noise."""
    family, weight = sample.family, np.ones(len(sample.y)) if sample.weight is None else sample.weight
    if family.least_squares or not (family.models_mean or family.relative):
        return weight
    eta = fitted_predictor(sample, fit, workers)
    return np.asarray(weight * np.nan_to_num(family.working(sample.y, eta)[2]))  # a level may have been left out


def split_scale(fit: SplitFit) -> SlopeScale:
    """The paper's estimate holds its own rows, and has no errors that the scale's derivatives would serve."""
    z, none = np.quantile(fit.index_values, np.linspace(0.005, 0.995, 100)), np.empty(0)
    return SlopeScale(spread_ratio(z, fit.link(z), np.ones(len(z))), none, none, none)


def slope_scales(fit: Fit, sample: Sample, procedure: Procedure, workers: Workers) -> tuple[SlopeScale, ...]:
    """Each term's, from the screened rows."""
    if isinstance(fit, SplitFit):
        return (split_scale(fit),)
    weight = _working_weights(fit, sample, workers)
    is_sum = isinstance(procedure, AdditiveSettings) and procedure.several
    return tuple(
        slope_scale(term, sample.regressors, weight, as_line=is_sum and len(term.columns) == 1 and term.by is None)
        for term in fit.terms
    )


def scales_without_rows(fit: AdaptiveFit, errors: Uncertainty) -> tuple[SlopeScale, ...]:
    """The scale of a single index, as if its rows lay on the knots, one on each."""
    term, centre = fit.term, errors.term.centre
    X = centre + np.outer(term.curve.knots - centre @ term.index, term.index)
    found = slope_scale(term, Regressors(X, X[:, :0]), np.ones(len(X)))
    return (replace(found, by_index=0 * found.by_index),)


def slope_signs(procedure: Procedure, fit: Fit, names: tuple[str, ...]) -> list[float]:
    """For each term, -1 if its slopes must have the opposite signs to its index, because its link falls.

    An index is usually signed so that its link rises. That is not so where `signs` or the paper's lattice fix it.
    """
    if isinstance(fit, SplitFit):
        return [trend_sign(fit.link(np.quantile(fit.index_values, np.linspace(0, 1, 50))))]
    if not isinstance(procedure, AdditiveSettings):
        return [1.0]
    found = []
    for term in fit.terms:
        link = term.curve.values
        if term.by is not None and not term.has_shared_link:  # its slopes are those of a difference
            link = term.by.departures[-1].values - term.by.departures[0].values
        has_own_sign = procedure.several and len(term.columns) == 1
        is_held = any(names[j] in procedure.signs for j in term.columns)
        found.append(trend_sign(link) if is_held and not has_own_sign else 1.0)
    return found
