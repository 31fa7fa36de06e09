"""The bootstrap of a fitted model."""

from functools import partial

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.errors import DataError
from .._inference.bootstrap import Refit, refits
from .model import FittedModel
from .procedures import for_refits, refit


def refits_of(
    fitted: FittedModel, reps: int, rng: np.random.Generator, n_jobs: int | None, progress: bool | None
) -> list[Refit]:
    procedure = for_refits(fitted.procedure, fitted.fit, fitted.layout.names)
    refitter, sample = partial(refit, procedure, fitted.slope_reaches()), fitted.data("bootstrap()")
    return refits(sample, refitter, fitted.independent_groups(), reps, rng, n_jobs, progress)


def regularized_refits(fitted: FittedModel, reps: int) -> list[AdaptiveFit]:
    """Those that have every linear term."""
    found = [each.fit for each in refits_of(fitted, reps, np.random.default_rng(0), None, None) if each.fit]
    if len(found) < 2:
        raise DataError("Nearly every resample lacks a rare level of the linear terms. Merge such levels.")
    return found
