"""Finds the kind of covariance that a matrix was made with.

R's tools pass on only the coefficients' matrix, and a prediction's error needs the link's too.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._inference.covariance import LEVERAGE_POWERS
from .._inference.dependence import Covariance
from .model import FittedModel

MOST_PAIRED, MOST_LAGS, MOST_TRIED = 6, 12, 3
# Two covariances are the same if they agree to this share of their errors' products.
SAME = 1e-6


def _candidates(fitted: FittedModel, labels: IntArray) -> Iterator[Covariance]:
    """The kinds for independent rows; clusters by one or two columns of `labels`; and lags along the rows."""
    sample = fitted.data("Another covariance")
    yield from map(Covariance, [*LEVERAGE_POWERS, *["classical"] * (not sample.sampled)])
    pairs = itertools.combinations(range(min(labels.shape[1], MOST_PAIRED)), 2)
    for ways in (*([j] for j in range(labels.shape[1])), *map(list, pairs)):
        yield Covariance("cluster", labels[:, ways], ways=len(ways))
    if sample.frequency is None:
        yield from (
            Covariance("HAC", lags=lags, corrected=False) for lags in range(min(MOST_LAGS, len(labels) // 2) + 1)
        )


def _gap(fitted: FittedModel, matrix: FloatArray) -> FloatArray:
    """The matrix less the fit's own covariance, on the scale of correlations."""
    root, errors = fitted.reported().root, np.sqrt(np.abs(np.diag(matrix))).clip(1e-150)
    return np.asarray((matrix - root @ root.T) / np.outer(errors, errors))


def recognised(fitted: FittedModel, matrix: FloatArray, on_slopes: bool, labels: IntArray) -> Covariance | None:
    """The covariance under which the fit's parameters, or its slopes, have this matrix; or None."""
    fitted.slope_scales()
    plain = replace(fitted, on_slopes=on_slopes, augmentation=None)
    if np.abs(_gap(plain, matrix)).max() < SAME:
        return fitted.covariance
    if fitted.sample is None:
        return None
    # Refits are slow, and only add to a covariance. So the kinds that leave room for them are found without them.
    possible = []
    for kind in _candidates(fitted, labels):
        room = np.linalg.eigvalsh(_gap(plain.with_covariance(replace(kind, refits=False)), matrix))
        possible += [(room.sum(), kind)] if room.min() > -SAME else []
    nearest = (kind for _, kind in sorted(possible, key=lambda each: each[0])[:MOST_TRIED])
    return next((kind for kind in nearest if np.abs(_gap(plain.with_covariance(kind), matrix)).max() < SAME), None)
