"""How much weight a group's departure from the shared link earns, and the freer curve that its band rests on."""

import numpy as np
from scipy.special import expit

from .._adaptive import PENALTY, LinkAggregate, held_out_gain, link_splines
from .._core.arrays import FloatArray

# Under an unbiased risk, exponential weights at this temperature lose little to the better of two fits (Leung and
# Barron, 2006).
TEMPERATURE, UNBIASED = 0.25, 2.0
# A faint bend is smoothed away, and bands must allow for it. So they rest on a freer curve, with this many
# more terms than the estimate and at least so many in all.
FURTHER_WAVES, FEWEST_WAVES = 2, 5


def _gain(fit: LinkAggregate) -> float:
    """The fall in deviance from a constant, as far as many rows and clusters agree on it: a few can fake it."""
    rows, (level, flat) = fit.cells.data, fit.cells.flat()
    under_constant = rows.deviances(slice(None), np.full(len(rows.y), level))
    under_curve = rows.deviances(slice(None), fit.curve(fit.cells.row_z))
    return min(flat - fit.deviance, held_out_gain(under_constant - under_curve, rows.clusterings))


def own_weights(fits: list[LinkAggregate], rotations: int) -> FloatArray:
    """The weight of each group's own curve, against the shared one.

    An index that only the departures have has so many `rotations`.
    """
    gains = np.array([_gain(fit) for fit in fits])
    advantages = gains - [UNBIASED + PENALTY * max(fit.df - 2, 0) for fit in fits]
    # Each group pays for its own curve, and those that gain by theirs pay for the index together.
    return np.asarray(expit(TEMPERATURE * np.minimum(advantages, advantages.clip(0).sum() - UNBIASED * rotations)))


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
