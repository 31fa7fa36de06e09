"""Starts for an index that holds histories: moving averages, short and long.

Random directions among many lags are rough, and the search's score overlooks an effect that a few extreme rows show.
"""

import numpy as np

from ..._core.arrays import FloatArray, IntArray, unit
from ..rows.working_form import StandardisedSample, Units

# A window's curve is scored as a broken line, with corners at these quantiles.
CORNERS = [0.005, 0.03, 0.15, 0.5, 0.85, 0.97, 0.995]


def windows(lags: IntArray) -> FloatArray:
    """A row of weights for each: decays from the first lag that double in length, humps, and the plain mean."""
    since, span = lags - lags[0], max(int(np.ptp(lags)), 1)
    decays = [np.exp(-since / length) for length in 2.0 ** np.arange(-1, np.log2(span))]
    humps = [np.exp(-((5 * (since / span - centre)) ** 2)) for centre in (0.2, 0.4, 0.6, 0.8, 1.0)]
    return np.array([*decays, *humps, np.ones(len(lags))])


def _directions(units: Units, columns: IntArray, weights: FloatArray) -> FloatArray:
    """The whitened direction of each row of weights on these columns."""
    index = np.zeros((len(weights), len(units.scale)))
    index[:, columns] = weights
    return unit(np.linalg.solve(units.whitener, (index * units.scale).T).T)


def smooth_directions(units: Units) -> FloatArray:
    """Orthonormal columns that span the ordinary columns, and for each history a parabola in the lag."""
    ordinary = units.ordinary_columns
    found = [_directions(units, ordinary, np.eye(len(ordinary)))]
    found += [_directions(units, own.columns, np.vander(own.lags, min(len(own.lags), 3)).T) for own in units.histories]
    return np.asarray(np.linalg.qr(np.vstack(found).T)[0])


def scored_windows(data: StandardisedSample, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each window's direction; what its curve adds to this predictor; and its values beside the linear terms."""
    directions = np.vstack([_directions(data.units, own.columns, windows(own.lags)) for own in data.units.histories])
    at = data.working_at(slice(None), eta)
    root = np.sqrt(at.weighted(np.ones(len(eta))))[:, None]
    fitted = np.linalg.qr(root * np.c_[np.ones(len(eta)), data.linear])[0]
    gains, lines = [], []
    for z in directions @ data.units.whiten(data.X).T:
        curve = root * np.c_[z, (z[:, None] - np.quantile(z, CORNERS)).clip(0)]
        curve -= fitted @ (fitted.T @ curve)
        score = (root[:, 0] * at.residual) @ curve
        gains.append(score @ np.linalg.pinv(curve.T @ curve, 1e-10, hermitian=True) @ score)
        lines.append(curve[:, 0])
    return directions, np.array(gains), unit(np.array(lines))
