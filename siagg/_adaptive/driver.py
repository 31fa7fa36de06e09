"""The default procedure, step by step as in docs/method.md."""

import math
from dataclasses import replace

import numpy as np

from .._kernels.parallel import Workers
from .adapting import adapted
from .aggregate import AdaptiveSettings, nearest_monotone
from .cells import WorkingModel
from .curve import Curve
from .directions import Mixture, weigh_directions
from .estimate import AdaptiveFit
from .evidence import best_rival
from .held_out import against_linear_model
from .noise import noise_profile
from .polish import FINE, PASSING, ROUGH, Optimum, polish, refit
from .starts import starting_models
from .working_form import StandardisedSample

# Between the search's subsample and the whole sample, each polish sees this many times more rows.
STAGE_GROWTH = 12
# The evidence against a constant that noise alone seldom gives.
IDENTIFIED = 8.0
# A family or a design that learns from the residuals does so this many times on the search's rows.
ADAPTATIONS = 2
FEWEST_TELLING_ROWS = 30


def fit_adaptive(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    # A chosen temperature weighs the final estimators only: one far too low would blind the polish.
    untempered = replace(settings, temperature=None)
    stage, best = rough_fit(data, untempered, rng, workers)
    best = _adapt(stage, best, untempered, workers)
    best = _polish_on_more_rows(data, stage, best, untempered, rng, workers)
    data, model = adapted(data, best.model, workers)
    best = polish(data, _with_noise(data, replace(best, model=model), untempered, workers), untempered, workers, FINE)
    workers.announce("aggregating")
    verdict = against_linear_model(data, best, settings, workers)
    estimate = in_users_units(data, best, weigh_directions(data, best, verdict, settings, workers), settings)
    return estimate if verdict is None else replace(estimate, decisive_rows=tuple(verdict.decisive_rows.tolist()))


def fit_roughly(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """The search and the first polish alone, which is enough for a start."""
    best = rough_fit(data, settings, rng, workers)[1]
    return in_users_units(data, best, Mixture.of_one(best.model, best.fit), settings)


def rough_fit(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> tuple[StandardisedSample, Optimum]:
    """The best of the search's leaders, and the rows that they were tried on."""
    workers.announce("searching")
    stage, starts = starting_models(data, settings, rng, workers)
    workers.announce("polishing")
    return stage, best_rival(stage, [polish(stage, model, settings, workers, ROUGH) for model in starts])


def _adapt(stage: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> Optimum:
    for count in range(ADAPTATIONS if stage.family.adapts or stage.design.in_doubt else 0):
        allowed_for = stage.dependence
        stage, model = adapted(stage, best.model, workers, recentre=count == 0)
        if not stage.family.adapts and stage.dependence == allowed_for:
            break
        best = polish(stage, model, settings, workers, ROUGH)
    return best


def _without_rare_columns(rows: StandardisedSample, model: WorkingModel) -> WorkingModel:
    """A subsample can put a rare dummy's few rows anywhere along the link, so its coefficient restarts from zero."""
    usual = np.median(rows.X[:101], axis=0)  # any odd handful of rows shows a rare dummy's usual value
    rare = np.count_nonzero(usual != rows.X, axis=0) < FEWEST_TELLING_ROWS
    if rare.all() or not rare.any():
        return model
    units = rows.units
    coefficients = units.coefficients(model.direction)
    direction, deviation = units.direction(np.where(rare, 0, coefficients))
    shift = (usual - units.centre) @ np.where(rare, coefficients, 0)
    return replace(model, direction=direction, curve=model.curve.along(-shift / deviation, 1 / deviation))


def _polish_on_more_rows(
    data: StandardisedSample,
    stage: StandardisedSample,
    best: Optimum,
    settings: AdaptiveSettings,
    rng: np.random.Generator,
    workers: Workers,
) -> Optimum:
    while len(stage.y) < len(data.y):
        best = replace(best, model=_without_rare_columns(stage, best.model))
        if 4 * STAGE_GROWTH * len(stage.y) >= len(data.y):
            break
        stage = data.subsample(STAGE_GROWTH * len(stage.y), rng)
        best = polish(*adapted(stage, best.model, workers), settings, workers, PASSING)
    return best


def _with_noise(data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> WorkingModel:
    if not data.family.least_squares:
        return best.model
    model, fit = best.model, best.fit
    if len(fit.cells.row_z) < len(data.y):  # a weak estimator's window narrows by itself as the rows grow
        model, fit = refit(data, model, settings, workers, fit.live_rules())
    return replace(model, noise=noise_profile(fit))


def _signed_curve(mixture: Mixture, monotone: bool) -> tuple[Curve, float]:
    """The mixture's curve, and the sign of the direction along which it rises overall."""
    curve, cells = mixture.curve(), mixture.candidates[0].fit.cells
    if monotone:
        curve = nearest_monotone(curve, cells.weight)
    z, values = (part - part @ cells.count / cells.count.sum() for part in (curve.knots, curve.values))
    return curve, math.copysign(1, cells.count @ (z * values))


def in_users_units(
    data: StandardisedSample, best: Optimum, mixture: Mixture, settings: AdaptiveSettings, keep_sign: bool = False
) -> AdaptiveFit:
    units = data.units
    curve, sign = _signed_curve(mixture, settings.monotone)
    sign = 1.0 if keep_sign else sign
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
        dependence=data.dependence,
        family_parameter=data.family.parameter,
    )
