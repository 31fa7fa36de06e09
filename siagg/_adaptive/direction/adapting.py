"""What the residuals of a fit teach about the rows' dependence and the family's own parameters."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray
from ..._kernels.parallel import Workers
from ..link.cells import WorkingModel, project
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample


def _predictor(data: StandardisedSample, model: WorkingModel, workers: Workers) -> tuple[FloatArray, FloatArray]:
    z, everyone = project(data, model.direction, workers)[0], slice(None)
    link = model.curve(z)
    return z, data.with_effects(data.predictor(everyone, link, model.beta)).predictor(everyone, link, model.beta)


def with_dependence(data: StandardisedSample, model: WorkingModel, workers: Workers) -> StandardisedSample:
    """A model that misses some of the signal overstates it, which errs toward a smooth link."""
    if not data.design.in_doubt:
        return data
    z, eta = _predictor(data, model, workers)
    at = data.working_at(slice(None), eta)
    return data.allowing_for(data.design.seen_in(z, at.residual, at.weighted(np.ones(len(z)))))


def with_family_at(
    data: StandardisedSample, z: FloatArray, eta: FloatArray
) -> tuple[StandardisedSample, tuple[FloatArray, FloatArray] | None]:
    """The rows with their family adapted, and how far it finds the predictor to be off along z."""
    found = data.family.adapted(data.y, eta, z, np.ones(len(z)) if data.weight is None else data.weight)
    return replace(data, family=found.family, spread=found.spread), found.shift


def with_family(
    data: StandardisedSample, model: WorkingModel, workers: Workers, recentre: bool = False
) -> tuple[StandardisedSample, WorkingModel]:
    if not data.family.adapts:
        return data, model
    data, shift = with_family_at(data, *_predictor(data, model, workers))
    if recentre and shift is not None:
        knots, values = model.curve.knots, model.curve.values
        model = replace(model, curve=Curve.through(knots, values + np.interp(knots, *shift), model.curve.tails))
    return data, model


def adapted(
    data: StandardisedSample, model: WorkingModel, workers: Workers, recentre: bool = False
) -> tuple[StandardisedSample, WorkingModel]:
    data, model = with_family(data, model, workers, recentre)
    return with_dependence(data, model, workers), model
