"""The last aggregation, over the bent fit and the linear model; and its result in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray, along_diagonal, least_squares, unit
from ..._core.weights import WeightTable
from ..estimate import AdaptiveFit, IndexTerm
from ..link.aggregate import AdaptiveSettings, LinkAggregate, nearest_monotone
from ..link.cells import Cells
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample
from ..solve.control import Control
from ..solve.gauss_newton import Solution, Solver
from ..solve.linear_terms import solve_under_noise
from ..solve.smoothing import Smoothed
from ..terms.linear import Linear
from ..terms.model import Model
from .candidates import IDENTIFIED, against_constant
from .comparison import LeftOut, held_out_advantage, left_out, weight_of
from .orientation import orientation

# With less weight than this the linear model is left out, and not tried again on more rows or on halves.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class LineOrBend:
    """The linear model, and the weight that it earns against a bent fit."""

    line: Solution
    line_weight: float
    leader_left_out: LeftOut  # of whichever has more weight

    @classmethod
    def of(cls, solver: Solver, bent: Solution, start: Model, control: Control) -> "LineOrBend":
        """`start` is the linear model, which is solved for again as the bent fit was."""
        data, start = solver.data, start if start.direction @ bent.model.direction >= 0 else start.reflected()
        line = solve_under_noise(Solver(solver.rows, solver.settings.line), start, control)
        of_line, of_bent = left_out(data, line, solver.workers), left_out(data, bent, solver.workers)
        # Where the signal is faint, a direction that rotates finds a bend in noise. So it must plainly beat a constant.
        margin = min(held_out_advantage(data, of_line, of_bent), against_constant(data, bent) - IDENTIFIED)
        weight = weight_of(-margin)
        return cls(line, weight, of_line if weight > 0.5 else of_bent)


@dataclass(frozen=True)
class Blend:
    """One direction and one curve, with the aggregates that they are the weighted mean of."""

    model: Model
    links: tuple[LinkAggregate, ...]  # the bent one, and then any line
    directions: FloatArray
    weights: FloatArray
    straight_slope: float = 0.0  # the part of the curve's slope that is the line's

    @classmethod
    def of_one(cls, smoothed: Smoothed) -> "Blend":
        return cls(smoothed.model, smoothed.links, smoothed.model.direction[None], np.ones(1))

    @property
    def df(self) -> float:
        return float(self.weights @ [link.df for link in self.links])


def continued(curve: Curve, cells: Cells, straight_slope: float = 0.0) -> Curve:
    """A finished curve, with its course where there are no rows: in gaps, and past the ends."""
    return curve.without_overshoot().continued(cells.count, cells.family.link.positive, straight_slope)


def weight_table(links: Sequence[LinkAggregate], weights: FloatArray) -> WeightTable:
    """Every weak estimator's weight in a weighted mean of aggregates, averaged over the rows."""
    rules = np.vstack([link.rules for link in links])
    shares = [
        weight * link.shares @ link.cells.count / link.cells.count.sum()
        for weight, link in zip(weights, links, strict=True)
    ]
    return WeightTable(
        direction=np.repeat(np.arange(len(links)), [len(link.rules) for link in links]),
        smoothness=rules[:, 0],
        radius=np.sqrt(links[0].dispersion / rules[:, 2]),
        degree=rules[:, 1].astype(int),
        risk=np.concatenate([link.risks for link in links]),
        weight=np.concatenate(shares),
    )


def _between(bent: Solution, line: Solution, line_weight: float) -> Model:
    """The model whose direction and linear coefficients are a weighted mean of the two fits'.

    The line counts for more where the bent fit knows less, as of how far a dummy sets its rows apart. So the mean is
    taken along axes on which both fits' information matrices are diagonal.
    """
    tangent, beta = bent.equations.model.index.tangent, bent.model.beta
    own = bent.equations.information * (line.model.dispersion / bent.model.dispersion)  # in the line's units
    to_bent = along_diagonal([tangent.T @ line.equations.model.index.tangent, np.eye(len(beta))])
    sizes, axes = np.linalg.eigh(own + to_bent @ line.equations.information @ to_bent.T)
    root = axes * np.sqrt(sizes.clip(1e-9))
    known, ways = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, own).T))  # the bent fit's share
    known = known.clip(0, 0.5)  # a bend that knows more than the line has already been credited for it
    gap = np.r_[(line.model.direction - bent.model.direction) @ tangent, line.model.beta - beta]
    shares = line_weight * (1 - known) / (line_weight * (1 - known) + (1 - line_weight) * known)
    step = np.linalg.solve(root.T, ways @ (shares * (gap @ root @ ways)))
    rotation, shift = np.split(step, [tangent.shape[1]])
    direction = math.sqrt(max(1 - rotation @ rotation, 0)) * bent.model.direction + tangent @ rotation
    # A GLM's next curve is one Newton step from this one, so it must suit the direction.
    nearer = max(bent.model, line.model, key=lambda model: model.direction @ direction)
    return replace(bent.model.with_link(nearer.curve, unit(direction)), linear=Linear(beta + shift))


def _carried_over(line: Model, onto: Smoothed) -> Curve:
    """The line as a function of another index, through the regression of its own index on that one."""
    data, model, z = onto.data, onto.model, onto.link.cells.row_z
    level, slope = 0.0, float(model.direction @ line.direction)
    if not data.family.least_squares:  # rows that a GLM fits almost perfectly tell nothing, however far out they lie
        weight = data.working(slice(None), model.curve(z), model.beta).weight
        level, slope = least_squares(np.c_[np.ones(len(z)), z], line.index.index_values(data), weight, ridge=1e-10)
    slope = max(slope, 1e-9)
    return line.curve.along(-level / slope, 1 / slope)


def blended(solver: Solver, bent: Solution, compared: LineOrBend | None) -> Blend:
    """The link is fitted along the mean of the two directions, and then averaged with the line."""
    if compared is None or compared.line_weight < NEGLIGIBLE:
        return Blend.of_one(solver.smooth(bent.model))
    line, weights = compared.line.model, np.array([1 - compared.line_weight, compared.line_weight])
    between = solver.smooth(_between(bent, compared.line, compared.line_weight))
    model, own = between.model, between.model.curve
    straight = _carried_over(line, between)
    values, tails = weights @ [own.values, straight(own.knots)], weights[0] * own.tails + weights[1] * straight.tails
    model, directions = model.with_link(Curve.through(own.knots, values, tails)), [bent.model.direction, line.direction]
    slope = float(weights[1] * np.median(straight.slopes))
    return Blend(model, (between.link, compared.line.link), np.array(directions), weights, slope)


def in_users_units(
    data: StandardisedSample, blend: Blend, settings: AdaptiveSettings, keep_sign: bool = False
) -> AdaptiveFit:
    """A model that has one link, signed so that the link rises unless `keep_sign`."""
    units, model, link = data.units, blend.model, blend.links[0]
    curve = continued(model.curve, link.cells, blend.straight_slope)
    curve = nearest_monotone(curve, link.cells.weight, settings.rising) if settings.monotone else curve
    sign = 1.0 if keep_sign else orientation(curve, link, units.standardised(model.direction))
    index, deviation = units.index(sign * model.direction)
    beta = model.beta * units.spread / units.linear_scale
    axis = (float(units.centre @ index), sign * deviation)
    term = IndexTerm(
        columns=np.arange(len(index)),
        index=index,
        curve=curve.scaled(units.level - float(units.linear_centre @ beta), units.spread).along(*axis),
        directions=np.array([units.index(sign * direction)[0] for direction in blend.directions]),
        table=weight_table(blend.links, blend.weights),
        temperature=link.temperature,
        link_df=blend.df,
        shrunk_df=model.index.shrunk_df,
    )
    noise, parameter = model.noise and model.noise.along(*axis), data.family.parameter
    return AdaptiveFit(
        (term,), beta, noise, model.dispersion, True, settings, dependence=data.dependence, family_parameter=parameter
    )
