"""The linear model or GLM, which is both where the polish starts and what the bent fit must beat."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import FloatArray, unit
from ..link.cells import WorkingModel
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample, WorkingResponse, absorbed

NEWTON_STEPS = 40


@dataclass(frozen=True)
class StraightFit:
    params: FloatArray  # the intercept comes first
    data: StandardisedSample  # with its effects in the offset
    at: WorkingResponse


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
        excess = np.abs(design @ step / data.family.link.longest_move(at.eta)).max() if data.family.link.positive else 0
        params += step / max(np.abs(step).max(), excess, 1.0)
    return StraightFit(params, seen, at)


def linear_start(data: StandardisedSample) -> WorkingModel:
    """The linear model, as a direction with a straight link."""
    d = data.X.shape[1]
    if data.family.least_squares:
        level, slopes, dispersion = 0.0, data.linear_slopes, max(data.unexplained, 1e-12)
    else:
        params = straight_fit(data, np.c_[data.units.whiten(data.X), data.linear], ridge=1.0, tolerance=0.01).params
        level, slopes, dispersion = params[0], params[1:], 1.0
    line = Curve.line(0.0).scaled(level, float(np.linalg.norm(slopes[:d])))
    return WorkingModel(unit(slopes[:d]), slopes[d:], line, dispersion)
