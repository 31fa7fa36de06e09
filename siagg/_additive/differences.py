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

# Under an unbiased risk, exponential weights at this temperature lose little to the better of two fits (Leung and
# Barron, 2006).
TEMPERATURE, UNBIASED = 0.25, 2.0
# A faint bend is smoothed away, and bands must allow for it. It is looked for among so many waves.
FREER_WAVES = 6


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


def likely_bias(fit: LinkAggregate, df: float) -> tuple[FloatArray, float]:
    """What a curve with so many degrees of freedom may have missed, as a freer one tells.

    First, at the cells, how far that lies from it, less the part that noise would explain. Then the size of a bend too
    faint to show, which is the freer curve's further standard error.
    """
    cells = fit.cells
    root = np.sqrt(cells.weight)[:, None]
    ranks = (cells.count.cumsum() - cells.count / 2) / cells.count.sum()
    waves = np.linalg.qr(root * np.cos(np.pi * np.outer(ranks, np.arange(min(FREER_WAVES, len(ranks))))))[0]
    missed, further_df = (root[:, 0] * (cells.target - fit.curve.values)) @ waves, max(waves.shape[1] - df, 0.0)
    share = max(1 - max(further_df, 1.0) / max(missed @ missed, 1e-300), 0)
    return waves @ missed / root[:, 0] * np.sqrt(share), float(np.sqrt(further_df / cells.weight.sum()))
