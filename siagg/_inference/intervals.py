"""Intervals for the mean, for a new observation and for the link."""

import numpy as np
import pandas as pd

from .._adaptive import IndexTerm
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .._kernels.parallel import row_blocks
from .._profiled import LevelEffects
from .contrasts import critical_value
from .predictor import PredictorErrors
from .separation import Separation
from .uncertainty import Uncertainty
from .unit_index import on_the_sphere

# Draws of the error process for a simultaneous band: its critical value is then good to about 1%.
DRAWS = 4000
MOST_BAND_POINTS = 500


def standard_error(root: FloatArray, bias: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt((root * root).sum(axis=1) + bias * bias))


def errors_of_terms(predictor: PredictorErrors, regressors: Regressors) -> FloatArray:
    """The standard error of the sum of a model's terms at each of these rows."""
    blocks = row_blocks(regressors.size, predictor.errors.normals)
    return np.concatenate([[], *(standard_error(*predictor.at(regressors.take(rows).dense())) for rows in blocks)])


def with_errors_of_levels(
    found: FloatArray,
    regressors: Regressors,
    effects: LevelEffects | None,
    dispersion: float,
    separation: Separation | None,
) -> FloatArray:
    """Some rows' errors, with those of their fixed effects and of any separating columns."""
    if separation is not None:
        found = standard_error(separation.root(regressors.dense()), found)
    if effects is None or regressors.levels is None:
        return np.asarray(found)
    return np.asarray(np.sqrt(found**2 + dispersion * effects.variance_at(regressors.levels)))


def simultaneous_critical_value(root: FloatArray, alpha: float, df: float) -> float:
    """The quantile of the largest standardised error along a band, widened as Student's is over the normal one."""
    root = root[np.isfinite(root).all(axis=1) & root.any(axis=1)]
    root = root[:: len(root) // MOST_BAND_POINTS + 1]
    normals = np.random.default_rng(0).standard_normal((root.shape[1], DRAWS))
    paths = root / np.linalg.norm(root, axis=1, keepdims=True) @ normals
    largest = float(np.quantile(np.abs(paths).max(axis=0, initial=0), 1 - alpha))
    return critical_value(alpha, df) * max(largest / critical_value(alpha, np.inf), 1)


def link_band(
    term: IndexTerm, errors: Uncertainty, z: FloatArray, alpha: float, simultaneous: bool, centred: bool, df: float
) -> pd.DataFrame:
    """The link of a model's only term at these index values, with its limits."""
    own, slope = errors.term, term.curve(z, 1)
    root, bias = own.at(z)
    # The index is reported at unit length, so an error that lengthens it shows as a steeper link.
    root = root + np.outer(slope * (z - own.centre @ term.index), term.index @ own.index_root)
    if not centred:  # the origin moves with the coefficients when the regressors' means are not zero
        root -= np.outer(slope, own.centre @ on_the_sphere(own.index_root, term.index))
        root -= errors.linear_centre @ errors.linear_root
    critical = (
        simultaneous_critical_value(root[np.argsort(z)], alpha, df) if simultaneous else critical_value(alpha, df)
    )
    link, half_width = term.curve(z), critical * standard_error(root, np.hypot(bias, own.beyond(term.curve, z)))
    return pd.DataFrame({"z": z, "link": link, "lower": link - half_width, "upper": link + half_width})
