"""Where the polish starts from: the search's leaders, on rows few enough to try them all."""

from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray, unit
from .._kernels.parallel import Workers
from .adapting import with_dependence
from .aggregate import AdaptiveSettings
from .cells import WorkingModel
from .curve import Curve
from .polish import refit, settle_linear_terms
from .search import search
from .straight import straight_fit
from .working_form import StandardisedSample

START_ROWS = 20_000
# Products of the columns stand in for the link while they are this few, and have this many rows each.
MOST_PRODUCTS, ROWS_A_PRODUCT = 80, 8
FEWEST_PROFILED_ROWS = 2048


def _flat_start(data: StandardisedSample, rng: np.random.Generator) -> WorkingModel:
    """The least-squares direction and a flat link; for a GLM, the fit of the linear terms alone."""
    d = data.X.shape[1]
    direction = unit(data.linear_slopes[:d])
    if data.family.least_squares:
        return WorkingModel(direction, data.linear_slopes[d:], Curve.constant(0.0), 0.1)
    rows = data.subsample(START_ROWS, rng) if data.linear.size or data.family.additive else data
    params = straight_fit(rows, rows.linear, ridge=1.0).params
    return WorkingModel(direction, params[1:], Curve.constant(params[0]), 1.0)


def _stand_ins(data: StandardisedSample) -> FloatArray:
    """Columns that can hold a trend or a bowl, so that fixed effects fitted beside them leave the link to be found."""
    rows = data.units.whiten(data.X)
    i, j = np.triu_indices(rows.shape[1])
    if len(i) > min(MOST_PRODUCTS, data.size / ROWS_A_PRODUCT):
        return np.asarray(np.c_[rows, data.linear])
    tamed = 4 * np.tanh(rows / 4)
    return np.asarray(np.c_[rows, data.linear, tamed[:, i] * tamed[:, j] - (i == j)])


def _with_first_effects(data: StandardisedSample) -> StandardisedSample:
    """The rows with a first guess of their profiled effects as a plain offset."""
    assert data.profiled is not None
    columns = _stand_ins(data) if data.profiled.df else data.linear
    offset = straight_fit(data, columns, ridge=0.1, tolerance=0.05).data.offset
    assert offset is not None
    return replace(data, offset=offset - offset.mean() * data.family.least_squares, profiled=None)


def starting_models(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> tuple[StandardisedSample, list[WorkingModel]]:
    rows = data if data.profiled is None else data.subsample(START_ROWS, rng)
    searched = data if data.profiled is None else _with_first_effects(rows)
    start = _flat_start(searched, rng)
    stage, directions = search(searched, start, rng, workers)
    stage = with_dependence(stage, start, workers)
    models = [settle_linear_terms(stage, replace(start, direction=each), settings, workers) for each in directions]
    if data.profiled is None:
        return stage, models
    models = [refit(stage, model, settings, workers)[0] for model in models]
    return with_dependence(rows.subsample(max(len(stage.y), FEWEST_PROFILED_ROWS), rng), models[0], workers), models
