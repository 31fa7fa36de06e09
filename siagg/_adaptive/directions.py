"""The last aggregation: over the best direction, its neighbours, the linear model and a constant."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray, unit
from .._core.weights import WeightTable, gibbs_weights
from .._kernels.parallel import Workers
from .aggregate import PENALTY, AdaptiveSettings, LinkAggregate
from .cells import WorkingModel
from .curve import Curve
from .evidence import lead_over_constant
from .polish import FINE, Optimum, polish, refit, step_from
from .search import chance_gain
from .working_form import StandardisedSample

FARTHEST_NEIGHBOUR = 0.5
# Information that differs by less than this many noise variances is tied.
TIE = 1e-6
# A bent link can fit noise through every parameter, so the linear model is credited a noise variance for each, up to
# this many.
MOST_CREDIT = 10


@dataclass(frozen=True)
class Candidate:
    """One of the directions that are averaged."""

    model: WorkingModel
    fit: LinkAggregate
    credit: float = 0.0  # in noise variances


@dataclass(frozen=True)
class Constant:
    """The link that ignores the index."""

    level: float
    risk: float
    evidence: float  # against it, as twice a log Bayes factor
    weight: float


@dataclass(frozen=True)
class Mixture:
    """The candidates with their weights, which sum to 1 and share what the constant leaves. The best comes first."""

    candidates: list[Candidate]
    weights: FloatArray
    constant: Constant

    @property
    def directions(self) -> FloatArray:
        return np.array([candidate.model.direction for candidate in self.candidates])

    @property
    def direction(self) -> FloatArray:
        return unit(self.weights @ self.directions)

    @property
    def df(self) -> float:
        mean = float(self.weights @ [candidate.fit.df for candidate in self.candidates])
        return self.constant.weight + (1 - self.constant.weight) * mean

    def curve(self) -> Curve:
        curves, knots = [candidate.model.curve for candidate in self.candidates], self.candidates[0].fit.curve.knots
        agreement = float(np.linalg.norm(self.weights @ self.directions))  # below 1 as far as the directions differ
        values = self.weights @ [curve(agreement * knots) for curve in curves]
        mean = Curve.through(knots, values, np.tensordot(self.weights, [curve.tails for curve in curves], 1))
        return mean.scaled(self.constant.weight * self.constant.level, 1 - self.constant.weight)

    def table(self) -> WeightTable:
        """Every weak estimator's weight, averaged over the rows; the constant is the last."""
        fits, constant = [candidate.fit for candidate in self.candidates], self.constant
        rules = np.vstack([fit.rules for fit in fits])
        shares = [
            weight * fit.shares @ fit.cells.count / fit.cells.count.sum()
            for weight, fit in zip(self.weights, fits, strict=True)
        ]
        return WeightTable(
            direction=np.append(np.repeat(np.arange(len(fits)), [len(fit.rules) for fit in fits]), 0),
            smoothness=np.append(rules[:, 0], rules[:, 0].min()),
            radius=np.append(np.sqrt(fits[0].dispersion / rules[:, 2]), 0.0),
            degree=np.append(rules[:, 1], 0).astype(int),
            risk=np.append(np.concatenate([fit.risks for fit in fits]), constant.risk),
            weight=np.append((1 - constant.weight) * np.concatenate(shares), constant.weight),
        )


def _neighbours(best: Optimum) -> list[WorkingModel]:
    """The directions one standard error to each side, along the axis that the data determine least."""
    turning = len(best.model.direction) - 1
    if turning == 0:
        return []
    # With few rows or a flat link, several axes have no information at all. The first of them wins, and not rounding.
    preference = TIE * best.fit.dispersion * np.diag(np.linspace(0, 1, turning))
    values, axes = np.linalg.eigh(best.newton.information[:turning, :turning] + preference)
    step = np.zeros(len(best.newton.score))
    step[:turning] = axes[:, 0] * min(math.sqrt(best.fit.dispersion / max(values[0], 1e-300)), FARTHEST_NEIGHBOUR)
    return [step_from(best.model, best.newton, sign * step) for sign in (1, -1)]


def _linear_model(
    data: StandardisedSample, centre: Candidate, settings: AdaptiveSettings, workers: Workers
) -> list[Candidate]:
    """The straight link along its own best direction, if it could compete: a bent link can turn toward noise."""
    fit = centre.fit
    lines = np.flatnonzero(fit.rules[:, 0] == 2)[:1]  # the widest window comes first
    if not len(lines):
        return []
    if fit.risks[lines[0]] / fit.dispersion - fit.risk(fit.dispersion) > 2 * chance_gain(0) + 2 * data.parameters:
        return []
    line = polish(data, centre.model, settings, workers, FINE, fit.rules[lines])
    return [Candidate(line.model, line.fit, min(data.parameters, MOST_CREDIT))]


def _candidates(
    data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers
) -> list[Candidate]:
    reusable = settings.temperature is None and best.fit.whole_grid
    centre = Candidate(best.model, best.fit) if reusable else Candidate(*refit(data, best.model, settings, workers))
    live = centre.fit.live_rules()
    neighbours = [Candidate(*refit(data, model, settings, workers, live)) for model in _neighbours(best)]
    if not neighbours or math.isinf(centre.fit.temperature):
        return [centre, *neighbours]
    return [centre, *neighbours, *_linear_model(data, centre, settings, workers)]


def _constant(data: StandardisedSample, best: Optimum, keep_one: bool) -> Constant:
    cells = best.fit.cells
    level = float(np.average(cells.target, weights=cells.weight))
    deviance = cells.deviance + float(cells.deviance_change(np.full(len(cells.z), level)).sum())
    evidence = lead_over_constant(data, best, deviance)
    weight = 0.0 if keep_one else float(gibbs_weights(np.array([evidence, 0.0]), 0.5)[0])
    return Constant(level, deviance + PENALTY * best.fit.dispersion, evidence, weight)


def weigh_directions(data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> Mixture:
    candidates = _candidates(data, best, settings, workers)
    dispersion, temperature = best.fit.dispersion, candidates[0].fit.temperature
    keep_one = math.isinf(temperature)
    risks = [c.fit.risks.min() if keep_one else dispersion * (c.fit.risk(dispersion) - c.credit) for c in candidates]
    return Mixture(candidates, gibbs_weights(np.array(risks), temperature), _constant(data, best, keep_one))
