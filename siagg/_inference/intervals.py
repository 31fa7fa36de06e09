"""Intervals for the mean, for a new observation and for the link."""

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .._kernels.parallel import row_blocks
from .contrasts import critical_value
from .separation import Separation
from .slopes import on_the_sphere
from .uncertainty import Part, Uncertainty, predictor_root

# Draws of the error process for a simultaneous band: its critical value is then good to about 1%.
DRAWS = 4000
MOST_BAND_POINTS = 500


def standard_error(root: FloatArray, bias: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt((root * root).sum(axis=1) + bias * bias))


def predictor_errors(
    parts: list[Part], regressors: Regressors, dispersion: float, separation: Separation | None
) -> FloatArray:
    fit, errors = parts[0].fit, parts[0].errors
    blocks = row_blocks(regressors.size, errors.link_root.shape[1])
    found = np.concatenate(
        [[], *(standard_error(*predictor_root(parts, regressors.take(rows).dense())) for rows in blocks)]
    )
    if separation is not None:
        found = standard_error(separation.root(regressors.dense()), found)
    if fit.effects is None or regressors.levels is None:
        return np.asarray(found)
    return np.asarray(np.sqrt(found**2 + dispersion * fit.effects.variance_at(regressors.levels)))


def _band_critical_value(root: FloatArray, alpha: float) -> float:
    """The quantile of the largest standardised error along the band."""
    root = root[np.isfinite(root).all(axis=1) & root.any(axis=1)]
    root = root[:: len(root) // MOST_BAND_POINTS + 1]
    normals = np.random.default_rng(0).standard_normal((root.shape[1], DRAWS))
    paths = root / np.linalg.norm(root, axis=1, keepdims=True) @ normals
    return float(np.quantile(np.abs(paths).max(axis=0, initial=0), 1 - alpha))


def link_band(
    fit: AdaptiveFit, errors: Uncertainty, z: FloatArray, alpha: float, simultaneous: bool, centred: bool, df: float
) -> pd.DataFrame:
    root, bias = errors.at(z)
    d, slope = len(fit.index), fit.curve(z, 1)
    # The index is reported at unit length, so an error that lengthens it shows as a steeper link.
    root = root + np.outer(slope * (z - errors.centre[:d] @ fit.index), fit.index @ errors.turn_root[:d])
    if not centred:  # the origin moves with the coefficients when the regressors' means are not zero
        params_root = on_the_sphere(errors.turn_root, fit.index)
        root -= np.outer(slope, errors.centre[:d] @ params_root[:d]) + errors.centre[d:] @ params_root[d:]
    critical = critical_value(alpha, df)
    if simultaneous:
        ordered = root[np.argsort(z)]
        critical *= max(_band_critical_value(ordered, alpha) / critical_value(alpha, np.inf), 1)
    link, half_width = fit.curve(z), critical * standard_error(root, np.hypot(bias, errors.beyond(fit, z)))
    return pd.DataFrame({"z": z, "link": link, "lower": link - half_width, "upper": link + half_width})
