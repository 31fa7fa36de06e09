"""A plain linear model or GLM on any columns, beside the profiled effects."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray
from .._profiled import Absorption
from .working_form import StandardisedSample, WorkingResponse

NEWTON_STEPS = 40


@dataclass(frozen=True)
class StraightFit:
    params: FloatArray  # the intercept comes first
    data: StandardisedSample  # with its effects in the offset
    at: WorkingResponse


def absorbed(data: StandardisedSample, weight: FloatArray, sums: FloatArray) -> Absorption:
    """What the effects in the offset of `data` take up of some columns, from their weighted sums by code."""
    assert data.profiled is not None and data.effects is not None
    return data.profiled.absorb(
        data.effects, np.ones(len(weight)) if data.weight is None else data.weight, weight, sums
    )


def straight_fit(
    data: StandardisedSample,
    columns: FloatArray,
    ridge: float,
    start: FloatArray | None = None,
    tolerance: float = 1e-6,
) -> StraightFit:
    """By damped Newton steps, for columns of about unit size."""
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
