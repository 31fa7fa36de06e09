"""From checked data to a fitted model, with what is wrong with the data found while its rows are at hand."""

from dataclasses import replace

import numpy as np

from .._adaptive import AdaptiveFit, ScreenedRows, made_dense
from .._core.arrays import FloatArray, spread_rows
from .._core.errors import call
from .._data.intake import Data
from .._data.sample import Sample
from .._inference.dependence import Covariance
from .._inference.separation import separation
from .._kernels.parallel import Workers
from .._regularized import RegularizedFit, RegularizedSettings
from .identifiers import warn_of_identifiers
from .masses import jump_at_a_mass
from .model import CHECKED_ROWS, FittedModel
from .procedures import Procedure, run_on_independent_columns, with_family_of

# A column is thinly observed if fewer rows than this are not zero. It matters from so many, and this share, of them.
THIN_ROWS, THIN_COLUMNS, THIN_SHARE = 5, 10, 0.2


def _thin_columns(X: FloatArray) -> str | None:
    """Such a column's coefficient fits its own few rows, so the link cannot be told from those rows' noise."""
    if X.shape[1] < THIN_COLUMNS:
        return None
    doubtful = np.count_nonzero(X[spread_rows(len(X), 256)], axis=0) < THIN_ROWS
    thin = int((np.count_nonzero(X[:, doubtful], axis=0) < THIN_ROWS).sum())
    if thin < max(THIN_COLUMNS, THIN_SHARE * X.shape[1]):
        return None
    return (
        f"{thin:,} of the index's {X.shape[1]:,} columns are thinly observed, with under {THIN_ROWS} rows that are not "
        f"zero, so their coefficients mostly fit noise. {call('fit_regularized')} shrinks them, and should predict "
        "better. Or merge rare levels."
    )


def _caution(fitted: FittedModel, sample: Sample) -> str | None:
    """What is doubtful about the data under this fit, for a warning and for the summary."""
    found = []
    if not sample.family.models_mean:
        some = sample.take(spread_rows(len(sample.y), CHECKED_ROWS))
        counts = some.counts * (len(sample.y) / len(some.y))
        found.append(sample.family.caution(some.y, fitted.predictor(some.regressors), counts, len(fitted.params) + 1))
    elif fitted.has_errors:
        found.append(_thin_columns(sample.X))
    if isinstance(fitted.fit, AdaptiveFit):
        found.append(jump_at_a_mass(fitted, sample))
    return " ".join(filter(None, found)) or None


def fitted_model(
    data: Data, procedure: Procedure, covariance: Covariance, rng: np.random.Generator, workers: Workers
) -> tuple[FittedModel, ScreenedRows]:
    """Run a procedure on the data, and look for separation and other trouble. Also returns the rows that it used."""
    data = replace(data, sample=replace(data.sample, clusters=covariance.clusters))
    if not isinstance(procedure, RegularizedSettings):
        data = replace(data, sample=made_dense(data.sample))
    data, fit, screened = run_on_independent_columns(data, procedure, rng, workers)
    sample = with_family_of(data.sample, fit)
    fitted = FittedModel(data.layout, sample.family, fit, procedure, covariance, sample, data.rows, data.source)
    fitted.n_jobs = workers.asked
    warn_of_identifiers(fitted)
    # A prior keeps the index finite.
    separated = separation(screened.sample, with_index=not isinstance(fit, RegularizedFit))
    return replace(fitted, separation=separated, caution=_caution(fitted, screened.sample)), screened
