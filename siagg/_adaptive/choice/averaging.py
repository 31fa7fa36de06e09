"""The last aggregation, over the bent fit and the linear model; and its result in the user's units."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from ..._core.arrays import FloatArray, unit
from ..._core.weights import WeightTable
from ..._kernels.parallel import Workers
from ..direction.linear_terms import polish_under_noise
from ..direction.polish import Effort, Optimum, refit
from ..estimate import AdaptiveFit
from ..link.aggregate import TEMPERATURE, AdaptiveSettings, LinkAggregate, nearest_monotone
from ..link.cells import WorkingModel
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample
from .held_out import LeftOut, lead, left_out
from .orientation import orientation
from .rivals import IDENTIFIED, against_constant

# With less weight than this the linear model is left out, and not tried again on more rows or on halves.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Contest:
    """The bent fit against the linear model."""

    line: Optimum
    line_weight: float
    leader_left_out: LeftOut  # of whichever has more weight

    @classmethod
    def of(
        cls,
        data: StandardisedSample,
        bent: Optimum,
        start: WorkingModel,
        settings: AdaptiveSettings,
        effort: Effort,
        workers: Workers,
    ) -> "Contest":
        sign = math.copysign(1, start.direction @ bent.model.direction)
        start = replace(start, direction=sign * start.direction, curve=start.curve.along(0, sign))
        line = polish_under_noise(data, start, settings.line, workers, effort)
        of_line, of_bent = left_out(data, line, workers), left_out(data, bent, workers)
        # Where the signal is faint, a turning direction finds a bend in noise. So it must plainly beat a constant.
        margin = min(lead(data, of_line, of_bent), against_constant(data, bent) - IDENTIFIED)
        weight = float(expit(-TEMPERATURE * margin))
        return cls(line, weight, of_line if weight > 0.5 else of_bent)


@dataclass(frozen=True)
class Average:
    """One direction and one curve, with the aggregates that they are the weighted mean of."""

    model: WorkingModel
    fits: tuple[LinkAggregate, ...]  # the bent one, and then any line
    directions: FloatArray
    weights: FloatArray

    @classmethod
    def of_one(cls, model: WorkingModel, fit: LinkAggregate) -> "Average":
        return cls(model, (fit,), model.direction[None], np.ones(1))

    @property
    def df(self) -> float:
        return float(self.weights @ [fit.df for fit in self.fits])

    def curve(self) -> Curve:
        cells = self.fits[0].cells
        return self.model.curve.continued(cells.count, cells.family.link.positive)

    def table(self) -> WeightTable:
        """Every weak estimator's weight, averaged over the rows."""
        fits, dispersion = self.fits, self.fits[0].dispersion
        rules = np.vstack([fit.rules for fit in fits])
        shares = [
            weight * fit.shares @ fit.cells.count / fit.cells.count.sum()
            for weight, fit in zip(self.weights, fits, strict=True)
        ]
        return WeightTable(
            direction=np.repeat(np.arange(len(fits)), [len(fit.rules) for fit in fits]),
            smoothness=rules[:, 0],
            radius=np.sqrt(dispersion / rules[:, 2]),
            degree=rules[:, 1].astype(int),
            risk=np.concatenate([fit.risks for fit in fits]),
            weight=np.concatenate(shares),
        )


def _between(bent: Optimum, line: Optimum, line_weight: float) -> WorkingModel:
    """The line counts for more where the bent fit knows less, as of how far a dummy sets its rows apart."""
    tangent, beta, own = bent.newton.tangent, bent.model.beta, bent.newton.information
    to_bent = block_diag(tangent.T @ line.newton.tangent, np.eye(len(beta)))
    sizes, axes = np.linalg.eigh(own + to_bent @ line.newton.information @ to_bent.T)
    root = axes * np.sqrt(sizes.clip(1e-9))
    known, ways = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, own).T))  # the bent fit's share
    known = known.clip(0, 0.5)
    gap = np.r_[(line.model.direction - bent.model.direction) @ tangent, line.model.beta - beta]
    shares = line_weight * (1 - known) / (line_weight * (1 - known) + (1 - line_weight) * known)
    step = np.linalg.solve(root.T, ways @ (shares * (gap @ root @ ways)))
    turn, shift = np.split(step, [tangent.shape[1]])
    direction = math.sqrt(max(1 - turn @ turn, 0)) * bent.model.direction + tangent @ turn
    return replace(bent.model, direction=unit(direction), beta=beta + shift)


def averaged(
    data: StandardisedSample, bent: Optimum, contest: Contest | None, settings: AdaptiveSettings, workers: Workers
) -> Average:
    """The link is fitted along the mean of the two directions, and then averaged with the line."""
    if contest is None or contest.line_weight < NEGLIGIBLE:
        return Average.of_one(*refit(data, bent.model, settings, workers))
    line, weights = contest.line.model, np.array([1 - contest.line_weight, contest.line_weight])
    directions = np.array([bent.model.direction, line.direction])
    model, fit = refit(data, _between(bent, contest.line, contest.line_weight), settings, workers)
    straight = line.curve.along(0, 1 / max(float(model.direction @ line.direction), 1e-9))
    values = weights @ [model.curve.values, straight(model.curve.knots)]
    curve = Curve.through(model.curve.knots, values, weights[0] * model.curve.tails + weights[1] * straight.tails)
    return Average(replace(model, curve=curve), (fit, contest.line.fit), directions, weights)


def in_users_units(
    data: StandardisedSample, average: Average, settings: AdaptiveSettings, keep_sign: bool = False
) -> AdaptiveFit:
    units, model, cells = data.units, average.model, average.fits[0].cells
    curve = nearest_monotone(average.curve(), cells.weight, settings.rising) if settings.monotone else average.curve()
    sign = 1.0 if keep_sign else orientation(curve, average.fits[0], units.standardised(model.direction))
    index, deviation = units.index(sign * model.direction)
    beta = model.beta * units.spread / units.linear_scale
    axis = (float(units.centre @ index), sign * deviation)
    return AdaptiveFit(
        index=index,
        beta=beta,
        curve=curve.scaled(units.level - float(units.linear_centre @ beta), units.spread).along(*axis),
        noise=model.noise and model.noise.along(*axis),
        directions=np.array([units.index(sign * direction)[0] for direction in average.directions]),
        table=average.table(),
        temperature=average.fits[0].temperature,
        dispersion=model.dispersion,
        link_df=average.df,
        identified=True,
        settings=settings,
        dependence=data.dependence,
        family_parameter=data.family.parameter,
    )
