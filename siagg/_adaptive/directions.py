"""The last aggregation: over the best direction, its neighbours, the linear model and a constant."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, unit
from .._core.weights import WeightTable, gibbs_weights
from .._kernels.parallel import Workers
from .aggregate import PENALTY, AdaptiveSettings, LinkAggregate, weigh
from .cells import WorkingModel
from .curve import Curve
from .evidence import lead_over_constant
from .held_out import Verdict
from .polish import Optimum, refit, step_from
from .tails import staying_positive, with_trends
from .working_form import StandardisedSample

FARTHEST_NEIGHBOUR = 0.5
# Over the number of cells: a smaller turn leaves nearly every row in its cell, and so gives the same curve.
NEAREST_NEIGHBOUR = 0.5
# Information that differs by less than this many noise variances is tied.
TIE = 1e-6
# The linear model is left out below this weight, which saves fitting the link again.
LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Candidate:
    """One of the directions that are averaged."""

    model: WorkingModel
    fit: LinkAggregate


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

    @classmethod
    def of_one(cls, model: WorkingModel, fit: LinkAggregate) -> "Mixture":
        return cls([Candidate(model, fit)], np.ones(1), Constant(0.0, fit.cells.flat()[1], math.inf, 0.0))

    @property
    def directions(self) -> FloatArray:
        return np.array([candidate.model.direction for candidate in self.candidates])

    @property
    def direction(self) -> FloatArray:
        return unit(self.weights @ self.directions)

    @property
    def beta(self) -> FloatArray:
        return np.asarray(self.weights @ [candidate.model.beta for candidate in self.candidates])

    @property
    def df(self) -> float:
        mean = float(self.weights @ [candidate.fit.df for candidate in self.candidates])
        return self.constant.weight + (1 - self.constant.weight) * mean

    def curve(self) -> Curve:
        curves, knots = [candidate.model.curve for candidate in self.candidates], self.candidates[0].fit.curve.knots
        # Each curve is read where its own index is expected to be, given the mean direction's.
        values = self.weights @ [curves[k](cosine * knots) for k, cosine in enumerate(self.directions @ self.direction)]
        mean = Curve.through(knots, values, np.tensordot(self.weights, [curve.tails for curve in curves], 1))
        mean = with_trends(mean, self.candidates[0].fit.cells.count, self.candidates[0].fit.variance)
        mean = staying_positive(mean) if self.candidates[0].fit.cells.family.link.positive else mean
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


def _negligible(step: FloatArray, best: Optimum) -> bool:
    return bool(np.linalg.norm(step) < NEAREST_NEIGHBOUR / len(best.fit.cells.z))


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
    if _negligible(step, best):
        return []
    return [step_from(best.model, best.newton, sign * step) for sign in (1, -1)]


def _centre(data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers) -> Candidate:
    """The aggregate along the best direction, at the plain penalty. The polish's last weak estimators usually serve."""
    last = best.fit
    if not last.whole_grid or best.newton.coupling is not None or not data.family.least_squares:
        return Candidate(*refit(data, best.model, settings, workers))
    fit = weigh(data, last.cells, last.rules, last.fits, settings, PENALTY, True)
    values = fit.curve.values + (best.model.curve.values - last.curve.values)  # what the last step changed
    return Candidate(replace(best.model, curve=Curve.through(last.cells.z, values, fit.curve.tails)), fit)


def _candidates(
    data: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers
) -> list[Candidate]:
    centre = _centre(data, best, settings, workers)
    live = centre.fit.live_rules()
    return [centre, *(Candidate(*refit(data, model, settings, workers, live)) for model in _neighbours(best))]


def _constant(best: Optimum, evidence: float, keep_one: bool) -> Constant:
    level, deviance = best.fit.cells.flat()
    weight = 0.0 if keep_one else float(gibbs_weights(np.array([evidence, 0.0]), 0.5)[0])
    return Constant(level, deviance + PENALTY * best.fit.dispersion, evidence, weight)


def _with_line(
    data: StandardisedSample, best: Optimum, verdict: Verdict, settings: AdaptiveSettings, workers: Workers
) -> list[Candidate]:
    """The aggregate and the line, both along the weighted mean of their directions, so that one index holds both."""
    line, weight = verdict.line.model, verdict.weight
    sign = math.copysign(1, line.direction @ best.model.direction)
    if _negligible(np.r_[line.direction - best.model.direction, line.beta - best.model.beta], best):
        return [_centre(data, best, settings, workers), Candidate(line, verdict.line.fit)]
    direction = unit((1 - weight) * best.model.direction + weight * sign * line.direction)
    beta = (1 - weight) * best.model.beta + weight * line.beta
    bent = replace(best.model, direction=direction, beta=beta)
    straight = replace(line, direction=direction, beta=beta, curve=line.curve.along(0, sign))
    return [
        Candidate(*refit(data, bent, settings, workers)),
        Candidate(*refit(data, straight, settings, workers, verdict.line.fit.rules)),
    ]


def weigh_directions(
    data: StandardisedSample, best: Optimum, verdict: Verdict | None, settings: AdaptiveSettings, workers: Workers
) -> Mixture:
    keep_one = settings.temperature == math.inf
    evidence = max(lead_over_constant(data, each) for each in ([best] if verdict is None else [best, verdict.line]))
    constant = _constant(best, evidence, keep_one)
    if verdict is not None and verdict.weight > LEAST_WEIGHT:
        weights = np.array([1 - verdict.weight, verdict.weight])
        return Mixture(_with_line(data, best, verdict, settings, workers), weights, constant)
    candidates, dispersion = _candidates(data, best, settings, workers), best.fit.dispersion
    risks = [each.fit.risks.min() if keep_one else dispersion * each.fit.risk(dispersion) for each in candidates]
    return Mixture(candidates, gibbs_weights(np.array(risks), candidates[0].fit.temperature), constant)
