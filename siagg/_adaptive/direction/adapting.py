"""What the residuals of a fit teach about the rows' dependence and the family's own parameters."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray
from ..link.curve import Curve
from ..rows.screening import patterns
from ..rows.working_form import StandardisedSample
from ..terms.model import Model

# A link with more degrees of freedom than this may have a tooth for each unit, such as a film or a state.
TOOTHED_DF = 12.0
# A column that spreads the index by less than this share of its standard deviation hardly blurs such teeth.
IGNORED = 0.1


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


def with_traced_units(data: StandardisedSample, index: FloatArray, link_df: float) -> StandardisedSample | None:
    """The rows, grouped by the columns that a very rough fit uses; or None if that groups no more of them.

    Rows that agree in every column are known to share noise. But one column that varies within a unit, such as a date,
    hides that, and an index can trace the units by ignoring that column.
    """
    if link_df <= TOOTHED_DF:
        return None
    used = np.abs(index * data.units.scale) >= IGNORED * data.units.direction(index)[1]
    is_grouped_so = used.all() and data.design.patterns is not None
    if is_grouped_so or not used.any():
        return None
    if (units := patterns(data.X if used.all() else data.X.compress(used, axis=1))) is None:
        return None
    return replace(data, design=replace(data.design, patterns=units))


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
