"""The default procedure, step by step as in docs/method.md."""

import math
from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray, unit
from .._kernels.parallel import Workers
from .aggregate import AdaptiveSettings, nearest_monotone
from .cells import WorkingModel
from .curve import Curve
from .directions import Mixture, weigh_directions
from .estimate import AdaptiveFit
from .evidence import best_rival
from .held_out import against_linear_model
from .noise import noise_profile
from .polish import FINE, PASSING, ROUGH, Optimum, polish, refit, settle_linear_terms
from .search import search
from .working_form import StandardisedSample

# Between the search's subsample and the whole sample, each polish sees this many times more rows.
STAGE_GROWTH = 12
# The evidence against a constant that noise alone seldom gives.
IDENTIFIED = 8.0
START_ROWS = 20_000


def fit_adaptive(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    # A chosen temperature weighs the final estimators only: one far too low would blind the polish.
    untempered = replace(settings, temperature=None)
    workers.announce("searching")
    start = _start(data, rng)
    stage, directions = search(data, start, rng, workers)
    workers.announce("polishing")
    best = _polish_rivals(stage, start, directions, untempered, workers)
    best = _polish_on_more_rows(data, len(stage.y), best, untempered, rng, workers)
    model = _with_noise(data, best, untempered, workers)
    best = polish(data, model, untempered, workers, FINE)
    workers.announce("aggregating")
    verdict = against_linear_model(data, best, settings, workers)
    estimate = _in_users_units(data, best, weigh_directions(data, best, verdict, settings, workers), settings)
    return estimate if verdict is None else replace(estimate, decisive_rows=tuple(verdict.decisive_rows.tolist()))


def _start(data: StandardisedSample, rng: np.random.Generator) -> WorkingModel:
    """The least-squares direction and a flat link; for a GLM, the fit of the linear terms alone."""
    d = data.X.shape[1]
    direction = unit(data.linear_slopes[:d])
    if data.family.least_squares:
        return WorkingModel(direction, data.linear_slopes[d:], Curve.constant(0.0), 0.1)
    params = (data.subsample(START_ROWS, rng) if data.linear.size else data).linear_fit(ridge=1.0)
    return WorkingModel(direction, params[1:], Curve.constant(params[0]), 1.0)


def _polish_rivals(
    stage: StandardisedSample, start: WorkingModel, directions: FloatArray, settings: AdaptiveSettings, workers: Workers
) -> Optimum:
    starts = [settle_linear_terms(stage, replace(start, direction=v), settings, workers) for v in directions]
    return best_rival(stage, [polish(stage, model, settings, workers, ROUGH) for model in starts])


def _polish_on_more_rows(
    data: StandardisedSample,
    rows: int,
    best: Optimum,
    settings: AdaptiveSettings,
    rng: np.random.Generator,
    workers: Workers,
) -> Optimum:
    while 4 * STAGE_GROWTH * rows < len(data.y):
        rows *= STAGE_GROWTH
        best = polish(data.subsample(rows, rng), best.model, settings, workers, PASSING)
    return best


def _with_noise(data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> WorkingModel:
    if not data.family.least_squares:
        return best.model
    saw_every_row = len(best.fit.cells.row_z) == len(data.y)
    model, fit = (best.model, best.fit) if saw_every_row else refit(data, best.model, settings, workers)
    return replace(model, noise=noise_profile(fit))


def _signed_curve(mixture: Mixture, monotone: bool) -> tuple[Curve, float]:
    """The mixture's curve, and the sign of the direction along which it rises overall."""
    curve, cells = mixture.curve(), mixture.candidates[0].fit.cells
    if monotone:
        curve = nearest_monotone(curve, cells.weight)
    z, values = (part - np.average(part, weights=cells.count) for part in (curve.knots, curve.values))
    return curve, math.copysign(1, cells.count @ (z * values))


def _in_users_units(
    data: StandardisedSample, best: Optimum, mixture: Mixture, settings: AdaptiveSettings
) -> AdaptiveFit:
    units = data.units
    curve, sign = _signed_curve(mixture, settings.monotone)
    index, deviation = units.index(sign * mixture.direction)
    beta = mixture.beta * units.spread / units.linear_scale
    axis = (float(units.centre @ index), sign * deviation)
    return AdaptiveFit(
        index=index,
        beta=beta,
        curve=curve.scaled(units.level - float(units.linear_centre @ beta), units.spread).along(*axis),
        noise=best.model.noise and best.model.noise.along(*axis),
        directions=np.array([units.index(sign * direction)[0] for direction in mixture.directions]),
        table=mixture.table(),
        temperature=mixture.candidates[0].fit.temperature,
        dispersion=best.fit.dispersion,
        link_df=mixture.df,
        identified=mixture.constant.evidence > IDENTIFIED,
        settings=settings,
    )
