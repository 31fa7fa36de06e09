"""The linear model or GLM, which is both where the solver starts and what the bent fit must beat."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import FloatArray, unit
from ..link.curve import Curve
from ..rows.far_rows import leverage_weights
from ..rows.working_form import StandardisedSample, WorkingResponse, absorbed
from ..terms.model import Model

NEWTON_STEPS = 40


@dataclass(frozen=True)
class StraightFit:
    params: FloatArray  # the intercept comes first
    data: StandardisedSample  # with its effects in the offset
    at: WorkingResponse


def _overshoot(data: StandardisedSample, at: WorkingResponse, move: FloatArray) -> float:
    """How many times too far the rows would move. A long move that brings a row nearer its response does no harm."""
    link = data.family.link
    excess = np.abs(move) / link.longest_move(at.eta)
    if len(far := np.flatnonzero(excess > 1)) and not link.positive:
        far = far[data.deviances(far, link.mean(at.eta[far] + move[far])) > data.deviances(far, at.mean[far])]
    return float(excess[far].max(initial=1))


def straight_fit(
    data: StandardisedSample,
    columns: FloatArray,
    ridge: float,
    start: FloatArray | None = None,
    tolerance: float = 1e-6,
) -> StraightFit:
    """The GLM on any columns of about unit size, beside the profiled effects, by damped Newton steps."""
    design, everyone = np.c_[np.ones(len(data.y)), columns], slice(None)
    params = np.zeros(design.shape[1]) if start is None else start.copy()
    if start is None:
        params[0] = data.family.flat_predictor(data.y, data.weight) - (0 if data.offset is None else data.offset.mean())
    step = np.ones(1)
    for count in range(NEWTON_STEPS + 1):
        eta = design @ params
        seen = data.with_effects(eta if data.offset is None else eta + data.offset)
        at = seen.working_at(everyone, eta if seen.offset is None else eta + seen.offset)
        if count == NEWTON_STEPS or np.abs(step).max() < tolerance:
            break
        weight = at.weighted(np.ones(len(eta)))
        information = (design.T * weight) @ design
        if data.profiled is not None:
            information -= absorbed(seen, weight, data.profiled.sums(design, weight)).information
            information[0, 0] += weight.sum()  # the effects hold the intercept
        step = np.linalg.solve(information + ridge * np.eye(len(params)), design.T @ (weight * at.residual))
        shortened = step / max(np.abs(step).max(), 1.0)
        params += shortened / _overshoot(seen, at, design @ shortened)
    return StraightFit(params, seen, at)


def _as_model(data: StandardisedSample, level: float, slopes: FloatArray, dispersion: float) -> Model:
    along, beta = np.split(slopes, [data.X.shape[1]])
    curve = Curve.line(0.0).scaled(level, float(np.linalg.norm(along)))
    return Model.single(data.units, unit(along), beta, curve, dispersion)


def _glm(data: StandardisedSample, ridge: float) -> FloatArray:
    return straight_fit(data, np.c_[data.units.whiten(data.X), data.linear], ridge, tolerance=0.01).params


def linear_start(data: StandardisedSample) -> Model:
    """The linear model, as a direction with a straight link."""
    if data.family.least_squares:
        return _as_model(data, 0.0, data.linear_slopes, max(data.unexplained, 1e-12))
    params = _glm(data, ridge=1.0)
    return _as_model(data, params[0], params[1:], 1.0)


def for_the_bulk(data: StandardisedSample, line: Model) -> Model:
    """The linear model with less weight on far rows. A few of those can flatten a skewed column's slope tenfold."""
    if (weights := leverage_weights(data.X)) is None:
        return line
    params = _glm(data.thinned(weights), ridge=1e-3)
    bulk = _as_model(data, params[0], params[1:], line.dispersion)
    # The line stops where the bulk does. Under a log link it could put a far row too high for any steps to bring back.
    z = bulk.index.index_values(data)[weights >= np.median(weights)]
    ends = np.unique([z.min(), z.max()])
    return bulk.with_link(Curve.through(ends, bulk.curve(ends)))
