"""What the residuals of a fit teach about the rows' dependence and the family's own parameters."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample
from ..terms.model import Model


def _predictor(data: StandardisedSample, model: Model) -> tuple[FloatArray, FloatArray]:
    """An axis along which the rows are alike, and their predictor with any profiled effects.

    The axis is a model's only index, or else the sum of its terms.
    """
    eta = model.predictor(data)
    axis = model.index.index_values(data) if model.has_one_link else eta
    return axis, eta if data.profiled is None else model.predictor(data.with_effects(eta))


def with_dependence(data: StandardisedSample, model: Model) -> StandardisedSample:
    """The rows discounted for their dependence. A model that misses some signal overstates it, and is smoother."""
    if not data.design.in_doubt:
        return data
    z, eta = _predictor(data, model)
    at = data.working_at(slice(None), eta)
    return data.allowing_for(data.design.seen_in(z, at.residual, at.weighted(np.ones(len(z)))))


def with_family_at(
    data: StandardisedSample, z: FloatArray, eta: FloatArray
) -> tuple[StandardisedSample, tuple[FloatArray, FloatArray] | None]:
    """The rows with their family adapted, and how far it finds the predictor to be off along z."""
    found = data.family.adapted(data.y, eta, z, np.ones(len(z)) if data.weight is None else data.weight)
    return replace(data, family=found.family, spread=found.spread), found.shift


def with_family(data: StandardisedSample, model: Model, recentre: bool = False) -> tuple[StandardisedSample, Model]:
    """The rows with their family adapted to a model. With `recentre`, its only link moves as the family finds best."""
    if not data.family.adapts:
        return data, model
    data, shift = with_family_at(data, *_predictor(data, model))
    if recentre and shift is not None:
        curve = model.curve
        model = model.with_link(Curve.through(curve.knots, curve.values + np.interp(curve.knots, *shift), curve.tails))
    return data, model


def adapted(data: StandardisedSample, model: Model, recentre: bool = False) -> tuple[StandardisedSample, Model]:
    """`with_family`, and then `with_dependence`."""
    data, model = with_family(data, model, recentre)
    return with_dependence(data, model), model
