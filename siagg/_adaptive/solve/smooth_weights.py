"""Learns the priors on the histories' weights from the equations of a step."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import FloatArray, along_diagonal, consecutive
from ..link.aggregate import LinkAggregate
from ..terms.index import Index
from ..terms.model import Model
from .smoothing import Smoothed

# A residual is inflated for its row's leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.8


def _noise_where_steep(link: LinkAggregate, dispersion: float) -> float:
    """The noise of the rows that steer an index, each as if left out, over that of all rows; at least 1.

    Under a link that is steep at one end, those are a few days of one heat wave. The weights must not be bent to fit
    whatever else happened on them.
    """
    cells = link.cells
    steering = link.curve(cells.z, 1) ** 2 * cells.weight
    slack = 1 - np.clip(link.leverage / cells.count, 0, MOST_LEVERAGE)
    noise = cells.squares_under(link.curve.values) / cells.count / cells.design_effect / slack**2
    return max(float(steering @ noise) / max(float(steering.sum()) * dispersion, 1e-300), 1.0)


def prior_terms(model: Model) -> tuple[FloatArray, FloatArray]:
    """What the priors add to a step's information, and what they take from its score, for a dispersion of 1."""

    def of_index(index: Index) -> tuple[FloatArray, FloatArray]:
        if index.roughness is None:
            return np.zeros((index.size, index.size)), np.zeros(index.size)
        along = index.basis.T @ index.roughness.penalty
        return along @ index.basis, along @ index.coefficients

    penalties, pulls = zip(*map(of_index, model.indices), strict=True)
    size = len(model.beta)
    return along_diagonal([*penalties, np.zeros((size, size))]), np.concatenate([*pulls, np.zeros(size)])


def with_priors_learnt(smoothed: Smoothed, information: FloatArray, score: FloatArray) -> Model:
    """The model with each index's priors learnt in turn, beside all the other terms."""
    model, dispersion = smoothed.model, smoothed.model.dispersion + 1e-12
    links = consecutive(len(index.smooths) for index in model.indices)
    for k, (index, own) in enumerate(zip(model.indices, model.coordinates, strict=False)):
        if index.roughness is None or index.held:
            continue
        penalty, pull = prior_terms(model)
        penalty[own, own], pull[own] = 0, 0
        # As in the step itself, each coordinate has one unit of prior information.
        bread = np.linalg.inv(information / dispersion + penalty + np.eye(len(score)))[own]
        alone, step = np.linalg.inv(bread[:, own]), bread @ (score / dispersion - pull)
        is_shared = index.smooths[0].contrast is None  # an index that only departures have has no link to be steep
        noise = _noise_where_steep(smoothed.links[links[k]][0], dispersion) if is_shared else 1.0
        learnt = replace(index, roughness=index.roughness.learnt(index.coefficients, index.basis, alone, step, noise))
        model = replace(model, indices=(*model.indices[:k], learnt, *model.indices[k + 1 :]))
    return model
