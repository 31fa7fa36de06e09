"""The default procedure: search, polish, and aggregate over direction, smoothness and radius."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import _rows
from ._aggregate import PENALTY, Aggregate, Settings, nearest_monotone
from ._cells import Guess
from ._curve import Curve
from ._noise import noise_profile
from ._parallel import Workers, row_blocks
from ._polish import Polished, polish, refit, settle_linear_terms, step_from
from ._problem import Problem
from ._sample import Regressors
from ._search import chance_gain, search, unit
from ._types import FloatArray
from ._weights import WeightTable, gibbs_weights

# Polishing stops at steps shorter than this many standard errors, or after this many steps.
ROUGH, ROUGH_STEPS = 1.0, 5
FINE, FINE_STEPS = 0.1, 15
# Between the search's subsample and the whole sample, each polish sees this many times more rows.
STAGE_GROWTH = 12
# Rival directions were picked for fitting well, so a degree of freedom costs more between them than within one.
RIVAL_PENALTY = 4.0
# The evidence against a constant that noise alone seldom gives.
IDENTIFIED = 8.0
FARTHEST_NEIGHBOUR = 0.5
START_ROWS = 20_000
# A bent link can fit noise through every parameter, so the linear model is credited a noise variance for each, up to
# this many.
MOST_CREDIT = 10

Member = tuple[Guess, Aggregate]


@dataclass(frozen=True)
class AdaptiveFit:
    """The default's estimate, in the user's units."""

    index: FloatArray
    beta: FloatArray
    curve: Curve
    noise: Curve | None
    directions: FloatArray
    table: WeightTable
    temperature: float
    dispersion: float  # in working units
    df: float  # of the link
    identified: bool
    settings: Settings

    def link(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        return self.curve(z, deriv)

    def predictor(self, regressors: Regressors, workers: Workers) -> FloatArray:
        X = regressors.X
        eta, origin = np.empty(len(X)), np.zeros(X.shape[1])

        def fill(rows: slice) -> None:
            _rows.project(X[rows], origin, self.index, eta[rows])
            self.curve.apply(eta[rows])

        workers.map(fill, row_blocks(len(X), 1))
        if len(self.beta):
            eta += regressors.linear @ self.beta
        return eta if regressors.offset is None else eta + regressors.offset

    def guess(self, problem: Problem) -> Guess:
        """This fit in the working units of its problem."""
        units = problem.units
        direction = np.linalg.solve(units.whitener, self.index * units.scale)
        length, origin = float(np.linalg.norm(direction)), float(units.centre @ self.index)
        level = units.level - float(units.linear_centre @ self.beta)
        curve = self.curve.scaled(-level / units.spread, 1 / units.spread).along(-origin / length, 1 / length)
        noise = self.noise and self.noise.along(-origin / length, 1 / length)
        return Guess(direction / length, self.beta * units.linear_scale / units.spread, curve, self.dispersion, noise)


def _start(problem: Problem, rng: np.random.Generator) -> Guess:
    """The least-squares direction and a flat link; for a GLM, the fit of the linear terms alone."""
    d, family = problem.X.shape[1], problem.family
    direction = unit(problem.least_squares[:d])
    if family.gaussian:
        return Guess(direction, problem.least_squares[d:], Curve.constant(0.0), 0.1)
    params = (problem.subsample(START_ROWS, rng) if problem.linear.size else problem).linear_fit(ridge=1.0)
    return Guess(direction, params[1:], Curve.constant(params[0]), 1.0)


def _misfit(problem: Problem, deviance: float, df: float, dispersion: float) -> float:
    """Twice the negative log likelihood, with the link's degrees of freedom charged."""
    if not problem.family.gaussian:
        return deviance / dispersion + RIVAL_PENALTY * df
    room = max(1 - RIVAL_PENALTY * df / (2 * problem.size), 1e-3)
    return problem.size * math.log(max(deviance, 1e-20) / room**2)


def _occam(polished: Polished) -> float:
    """Twice the log of how many directions the data tell apart: the price of having searched."""
    d = len(polished.guess.direction)
    information = np.linalg.eigvalsh(polished.linearised.information[: d - 1, : d - 1])
    return float(np.log1p(np.maximum(information, 0) / (d * polished.fit.dispersion)).sum())


def _best_rival(problem: Problem, rivals: list[Polished]) -> Polished:
    dispersion = min(rival.fit.dispersion for rival in rivals)
    return min(rivals, key=lambda rival: _misfit(problem, rival.fit.deviance, rival.fit.df, dispersion) + _occam(rival))


def _locate(problem: Problem, settings: Settings, rng: np.random.Generator, workers: Workers) -> Polished:
    workers.announce("searching")
    start = _start(problem, rng)
    stage, directions = search(problem, start, rng, workers)
    workers.announce("polishing")
    starts = [settle_linear_terms(stage, replace(start, direction=v), settings, workers) for v in directions]
    rivals = [polish(stage, guess, settings, workers, ROUGH, ROUGH_STEPS) for guess in starts]
    best = _best_rival(stage, rivals)
    while 4 * STAGE_GROWTH * len(stage.y) < len(problem.y):
        stage = problem.subsample(STAGE_GROWTH * len(stage.y), rng)
        best = polish(stage, best.guess, settings, workers, 2 * ROUGH, ROUGH_STEPS)
    guess = best.guess
    if problem.family.gaussian:
        guess, fit = (guess, best.fit) if stage is problem else refit(problem, guess, settings, workers)
        guess = replace(guess, noise=noise_profile(fit))
        del fit  # its index values are as long as the data
    return polish(problem, guess, settings, workers, FINE, FINE_STEPS)


def _neighbours(best: Polished) -> list[Guess]:
    """The directions one standard error to each side, along the axis that the data determine least."""
    turning = len(best.guess.direction) - 1
    if turning == 0:
        return []
    values, axes = np.linalg.eigh(best.linearised.information[:turning, :turning])
    step = np.zeros(len(best.linearised.score))
    step[:turning] = axes[:, 0] * min(math.sqrt(best.fit.dispersion / max(values[0], 1e-300)), FARTHEST_NEIGHBOUR)
    return [step_from(best.guess, best.linearised, sign * step) for sign in (1, -1)]


def _linear_model(problem: Problem, guess: Guess, fit: Aggregate, settings: Settings, workers: Workers) -> list[Member]:
    """The straight link along its own best direction, if it could compete: a bent link can turn toward noise."""
    lines = np.flatnonzero(fit.rules[:, 0] == 2)[:1]  # the widest window comes first
    if (
        not len(lines)
        or fit.risks[lines[0]] / fit.dispersion - fit.risk(fit.dispersion) > 2 * chance_gain(0) + 2 * problem.parameters
    ):
        return []
    line = polish(problem, guess, settings, workers, FINE, FINE_STEPS, fit.rules[lines])
    return [(line.guess, line.fit)]


def _constant(problem: Problem, best: Polished) -> tuple[float, float, float]:
    """The constant link, its deviance, and the evidence against it as twice a log Bayes factor."""
    fit, cells = best.fit, best.fit.cells
    level = float(np.average(cells.target, weights=cells.weight))
    deviance = cells.deviance + float(cells.deviance_change(np.full(len(cells.z), level)).sum())
    evidence = _misfit(problem, deviance, 1, fit.dispersion) - _misfit(problem, fit.deviance, fit.df, fit.dispersion)
    return level, deviance, evidence - _occam(best)


def _table(fits: list[Aggregate], masses: FloatArray, constant_risk: float, constant_mass: float) -> WeightTable:
    rules = np.vstack([fit.rules for fit in fits])
    shares = [
        mass * fit.shares @ fit.cells.count / fit.cells.count.sum() for mass, fit in zip(masses, fits, strict=True)
    ]
    return WeightTable(
        direction=np.append(np.repeat(np.arange(len(fits)), [len(fit.rules) for fit in fits]), 0),
        smoothness=np.append(rules[:, 0], rules[:, 0].min()),
        radius=np.append(np.sqrt(fits[0].dispersion / rules[:, 2]), 0.0),
        degree=np.append(rules[:, 1], 0).astype(int),
        risk=np.append(np.concatenate([fit.risks for fit in fits]), constant_risk),
        weight=np.append((1 - constant_mass) * np.concatenate(shares), constant_mass),
    )


def fit_adaptive(problem: Problem, settings: Settings, rng: np.random.Generator, workers: Workers) -> AdaptiveFit:
    # A chosen temperature weighs the final estimators only: one far too low would blind the polish.
    best = _locate(problem, replace(settings, temperature=None), rng, workers)
    workers.announce("aggregating")
    reusable = settings.temperature is None and best.fit.whole_grid
    centre = (best.guess, best.fit) if reusable else refit(problem, best.guess, settings, workers)
    live = centre[1].live_rules()
    members = [centre, *(refit(problem, guess, settings, workers, live) for guess in _neighbours(best))]
    dispersion, temperature = best.fit.dispersion, centre[1].temperature
    erm = math.isinf(temperature)
    linear = [] if erm or len(members) == 1 else _linear_model(problem, *centre, settings, workers)
    credits = [0.0] * len(members) + [min(problem.parameters, MOST_CREDIT)] * len(linear)
    members += linear
    fits = [fit for _, fit in members]
    risks = np.array([fit.risks.min() if erm else dispersion * fit.risk(dispersion) for fit in fits])
    masses = gibbs_weights(risks - dispersion * np.array(credits), temperature)
    level, constant_deviance, evidence = _constant(problem, best)
    constant_mass = 0.0 if erm else float(gibbs_weights(np.array([evidence, 0.0]), 0.5)[0])

    knots, directions = centre[1].curve.knots, np.array([guess.direction for guess, _ in members])
    agreement = float(np.linalg.norm(masses @ directions))  # below 1 as far as the directions differ
    tails = np.tensordot(masses, [guess.curve.tails for guess, _ in members], 1)
    curve = Curve.through(knots, masses @ [guess.curve(agreement * knots) for guess, _ in members], tails)
    curve = curve.scaled(constant_mass * level, 1 - constant_mass)
    direction = unit(masses @ directions)
    sign = math.copysign(1, direction @ problem.trend)
    if settings.monotone:
        curve = nearest_monotone(curve, centre[1].cells.weight)
        sign = math.copysign(1, curve.values[-1] - curve.values[0])

    units = problem.units
    coefficients = sign * units.coefficients(direction)
    length = math.hypot(*coefficients)
    index, beta = coefficients / length, best.guess.beta * units.spread / units.linear_scale
    axis = (float(units.centre @ index), sign / length)
    turned = [sign * units.coefficients(v) for v in directions]
    return AdaptiveFit(
        index=index,
        beta=beta,
        curve=curve.scaled(units.level - float(units.linear_centre @ beta), units.spread).along(*axis),
        noise=best.guess.noise and best.guess.noise.along(*axis),
        directions=np.array([v / math.hypot(*v) for v in turned]),
        table=_table(fits, masses, constant_deviance + PENALTY * dispersion, constant_mass),
        temperature=temperature,
        dispersion=dispersion,
        df=constant_mass + (1 - constant_mass) * float(masses @ [fit.df for fit in fits]),
        identified=evidence > IDENTIFIED,
        settings=settings,
    )
