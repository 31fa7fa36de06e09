"""How one group's link differs from the others', as a problem that the plain smoother and search can solve.

Let c be 1 in the group and 0 outside it, less the group's share. A term c h(z) moves the groups apart and leaves their
mean alone. With working residuals r and weights w, h is the curve through r / c under the weights w c², which uses
every row (Tian, Alizadeh, Gentles and Tibshirani, 2014).
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._adaptive import PENALTY, LinkAggregate, StandardisedSample, held_out_gain
from .._core.arrays import FloatArray, IntArray
from .._families import GAUSSIAN
from .splines import link_splines

# Under an unbiased risk, exponential weights at this temperature lose little to the better of two fits (Leung and
# Barron, 2006).
TEMPERATURE, UNBIASED = 0.25, 2.0
# A faint bend is smoothed away, and bands must allow for it. So they rest on a freer curve, with this many
# more terms than the estimate and at least so many in all.
FURTHER_WAVES, FEWEST_WAVES = 2, 5


def contrasts_of(data: StandardisedSample, dummies: IntArray) -> FloatArray:
    """The c of each group, as a column."""
    others = data.linear[:, dummies] * data.units.linear_scale[dummies]
    return np.asarray(np.c_[-others.sum(axis=1), others])


def difference_problem(
    data: StandardisedSample, eta: FloatArray, contrast: FloatArray, current: FloatArray | float, dispersion: float
) -> StandardisedSample:
    """Least squares with unit noise. The predictor `eta` has h at its `current` values."""
    at = data.working_at(slice(None), eta)
    residual, weight = at.residual, at.weighted(np.ones(len(eta)))
    if data.family.timed:  # an early event's residual is huge, so every row is given the typical exposure
        prior = np.ones(len(eta)) if data.weight is None else data.weight
        even = prior * weight.sum() / prior.sum()
        residual, weight = residual * weight / even, even
    return replace(
        data,
        y=current + residual / contrast,
        weight=weight * contrast**2 / dispersion,
        linear=data.linear[:, :0],
        offset=None,
        family=GAUSSIAN,
        fixed_dispersion=True,
        profiled=None,
        spread=None,
    )


def _gain(fit: LinkAggregate) -> float:
    """The fall in deviance from a constant, as far as many rows and clusters agree on it: a few can fake it."""
    rows, (level, flat) = fit.cells.data, fit.cells.flat()
    by_row = rows.deviances(slice(None), np.full(len(rows.y), level)) - rows.deviances(
        slice(None), fit.curve(fit.cells.row_z)
    )
    return min(flat - fit.deviance, held_out_gain(rows, by_row))


def own_weights(fits: list[LinkAggregate], turns: int) -> FloatArray:
    """Of each group's own curve, against the shared one. An index that is theirs alone has so many `turns`."""
    gains = np.array([_gain(fit) for fit in fits])
    leads = gains - [UNBIASED + PENALTY * max(fit.df - 2, 0) for fit in fits]
    # Each group pays for its own curve, and those that gain by theirs pay for the index together.
    return np.asarray(expit(TEMPERATURE * np.minimum(leads, leads.clip(0).sum() - UNBIASED * turns)))


def freer_curve(fit: LinkAggregate, df: float) -> tuple[FloatArray, FloatArray]:
    """Least squares on the splines of a curve with so many degrees of freedom, and on some waves besides.

    At the cells: how far it lies from the fit's curve; and a column for each error that the waves add.
    """
    cells = fit.cells
    root = np.sqrt(cells.weight)[:, None]
    splines = np.linalg.qr(root * np.c_[np.ones(len(root)), link_splines(cells.z, df)(cells.z)])[0]
    size = min(max(FEWEST_WAVES, splines.shape[1] + FURTHER_WAVES), len(root))
    ranks = (cells.count.cumsum() - cells.count / 2) / cells.count.sum()
    waves = np.linalg.qr(root * np.cos(np.pi * np.outer(ranks, np.arange(size))))[0]
    further = np.linalg.svd(waves - splines @ (splines.T @ waves), full_matrices=False)[0][:, : size - splines.shape[1]]
    basis, residuals = np.c_[splines, further], root[:, 0] * (cells.target - fit.curve.values)
    errors = np.sqrt((further.T**2 * cells.design_effect).sum(axis=1))
    return basis @ (residuals @ basis) / root[:, 0], further * errors / root
