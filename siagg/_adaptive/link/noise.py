"""How the noise varies along the index: local means of the squared residuals, themselves aggregated."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..._core.arrays import FloatArray
from ..._core.weights import gibbs_weights
from ..._kernels import lanes
from .aggregate import INVERSE, VALUE, LinkAggregate
from .cells import Cells
from .curve import Curve

# Typical bandwidths, in scales of the index. The first gives a constant variance.
WIDTHS = np.array([1e3, 3.0, 2.0, 1.3, 0.85, 0.55])
# A variance needs more rows than a mean does.
FEWEST_ROWS = 20
PENALTY = 3.0
# Added to the relative variance, so that a stretch without noise cannot take all the weight.
FLOOR = 0.005
# The variance's trend is at most the square of the distance, as for noise that is in proportion to the response.
MOST_POWER = 2.0


def _trend(cells: Cells, observed: FloatArray, room: FloatArray) -> FloatArray:
    """The likeliest variances that grow as a power of the distance along the index, in one direction."""
    middle = cells.z[np.searchsorted(room.cumsum(), room.sum() / 2)]
    distance = np.arcsinh((cells.z - middle) / cells.scale)
    distance -= np.average(distance, weights=room)
    power = minimize_scalar(lambda p: (room * observed) @ np.exp(-p * distance), bounds=(-MOST_POWER, MOST_POWER)).x
    return np.asarray(np.exp(power * distance))


def noise_profile(fit: LinkAggregate) -> Curve | None:
    """The log of the noise's relative variance; None if the family sets it, or if there is no noise to measure."""
    if not fit.cells.family.least_squares:
        return None
    cells, size = fit.cells, len(fit.cells.z)
    room = np.maximum(cells.count - fit.leverage, 0.05 * cells.count)
    squares = cells.squares_under(fit.curve.values)
    if squares.sum() < 1e-12 * room.sum():
        return None
    observed = squares / room / (squares.sum() / room.sum())
    rules = np.array([(1, 0, (h * cells.scale) ** 2 * room.sum() * min(1, 0.6 * h), FEWEST_ROWS) for h in WIDTHS])
    fits = lanes.local_fits(cells.z, room, cells.count, observed, rules, np.zeros(1))
    # In a long tail a window reaches far back to quieter rows. Local means of the ratios to a trend keep on rising.
    trend = _trend(cells, observed, room)
    guided = lanes.local_fits(cells.z, room, cells.count, observed / trend, rules, np.zeros(1))
    variances = (np.r_[fits[:, VALUE, :size], guided[:, VALUE, :size] * trend] + FLOOR) / (1 + FLOOR)
    df = np.r_[fits[:, INVERSE, :size] @ room, guided[:, INVERSE, :size] @ room + 1]
    # Heavy tails make squared residuals noisier than Gaussian ones, and so weaker evidence.
    middle = variances[len(WIDTHS) // 2]
    kurtosis = (cells.fourth_powers / middle**2).sum() * cells.count.sum() / (cells.squares / middle).sum() ** 2
    deviances = (observed / variances + np.log(variances)) @ room * 2 / max(kurtosis - 1, 2)
    profile = gibbs_weights(deviances + PENALTY * df, 0.5) @ np.log(variances)
    return Curve.through(cells.z, profile + np.log(np.exp(-profile) @ room / room.sum()))
