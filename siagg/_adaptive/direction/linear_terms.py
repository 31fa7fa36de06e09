"""The linear terms are fitted without the weights for unequal noise, which only the link and the direction get.

Where an effect varies between rows, those weights would make its coefficient a mean over the quiet rows alone.
"""

import math
from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray
from ..._kernels.parallel import Workers
from ..link.aggregate import AdaptiveSettings
from ..link.cells import WorkingModel
from ..rows.working_form import StandardisedSample
from .linearising import GaussNewton, linearise
from .polish import Effort, Optimum, newton_step, one_step_update, polish, refit

# Least squares needs one round or two, and a quantile a few more. After a step of under half a standard error, the
# linearisation tells well enough how the direction and the link follow.
LINEAR_ROUNDS, SHORT_LINEAR_STEP = 6, 0.5


def without_noise_weights(
    data: StandardisedSample, model: WorkingModel, settings: AdaptiveSettings
) -> tuple[StandardisedSample, WorkingModel] | None:
    """The problem that the linear terms solve, or None if it is the one that the direction solves too."""
    if settings.weighs_linear_terms or not len(model.beta) or (model.noise is None and data.spread is None):
        return None
    return data.with_equal_say(), replace(model, noise=None)


def _linear_step(
    data: StandardisedSample, model: WorkingModel, settings: AdaptiveSettings, workers: Workers
) -> tuple[FloatArray, float]:
    """The linear terms' part of a step of everything, and its root mean square length in standard errors."""
    model, link = refit(data, model, settings, workers)
    newton, linear = linearise(data, model, link, workers, observed=True), slice(len(model.direction) - 1, None)
    step = newton_step(data, model, newton)[linear]
    variances = model.dispersion * np.diag(_bread(newton, model.dispersion))[linear]
    return step, math.sqrt(np.mean(step**2 / variances))


def _bread(newton: GaussNewton, dispersion: float) -> FloatArray:
    return np.linalg.inv(newton.information + (dispersion + 1e-12) * np.eye(len(newton.score)))


def polish_under_noise(
    data: StandardisedSample, model: WorkingModel, settings: AdaptiveSettings, workers: Workers, effort: Effort
) -> Optimum:
    """By turns: polish the direction with the weights for noise, and step the linear terms without them."""
    in_turns = without_noise_weights(data, model, settings) is not None
    best = polish(data, model, settings, workers, effort, hold_linear=in_turns)
    for _ in range(LINEAR_ROUNDS):
        if (unweighted := without_noise_weights(data, best.model, settings)) is None:
            break
        linear_step, length = _linear_step(*unweighted, settings, workers)
        linear, bread = slice(len(model.direction) - 1, None), _bread(best.newton, best.model.dispersion)
        (step,) = with_linear_steps(np.zeros((1, data.parameters)), linear_step, linear, bread)
        moved = one_step_update(best.model, best.newton, step)
        if length < SHORT_LINEAR_STEP:
            return replace(best, model=moved)
        best = polish(data, moved, settings, workers, effort, hold_linear=True)
    return best


def with_linear_steps(steps: FloatArray, linear_steps: FloatArray, linear: slice, bread: FloatArray) -> FloatArray:
    """Weighted steps, one a row, with new `linear` coordinates and the others at their best beside those.

    `bread` is the inverse of the weighted information.
    """
    following = np.linalg.solve(bread[linear, linear], bread[linear])
    return np.asarray(steps + (linear_steps - steps[:, linear]) @ following)
