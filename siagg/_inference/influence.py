"""What each row does to the fit: its leverage, and its pull on the parameters."""

from dataclasses import dataclass

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .covariance import Influences
from .slopes import Steepness
from .uncertainty import error_maps


@dataclass(frozen=True)
class RowMeasures:
    """An entry for each row of the sample. Those that were given no weight have zeros."""

    leverage: FloatArray
    studentised: FloatArray  # the residual over its own standard deviation
    pull: FloatArray  # the row's term in the error of the parameters, on the scale that they are tested on


def row_measures(
    influences: Influences, fit: AdaptiveFit, steepness: Steepness | None, knots: FloatArray
) -> RowMeasures:
    """`knots` are those that the steepness was differentiated at. Without one, there is no pull."""
    local, repeats, cells = influences.local, influences.repeats, len(influences.local.link.cells.z)
    own_knots, to_link, to_params = error_maps(local, fit)
    if len(own_knots) != len(knots):  # saved by a version whose cells differed
        to_link = np.array([np.interp(knots, own_knots, part) for part in to_link.T]).T
    to_params = np.c_[np.zeros((len(to_params), cells)), to_params]
    to_tested = (to_params[:0] if steepness is None else steepness.rescaled(fit.index, to_link, to_params)).T
    parts = []
    for block in local.data.blocks:
        row = influences.of_rows(block)
        pull = (row.on_cell * row.residual)[:, None] * to_tested[row.cell] + row.pull @ to_tested[cells:]
        parts.append(
            np.c_[
                row.leverage + row.level_leverage, row.residual / np.sqrt(repeats[block]), pull / repeats[block, None]
            ]
        )
    single = np.vstack(parts)  # for one observation of each row
    leverage = np.clip(single[:, 0], 0, 1)
    variance = influences.dispersion * local.data.discount
    if local.data.family.free_dispersion:
        variance = max(float(repeats @ single[:, 1] ** 2) / influences.df_resid, 1e-300)
    studentised = single[:, 1] / np.sqrt(variance * np.maximum(1 - leverage, 1e-12))
    position = influences.position
    counts = np.where(position < 0, 0, influences.counts)
    # The episodes of one follow-up share its row.
    counts = counts * (repeats / np.bincount(position[position >= 0], counts[position >= 0]))[position]
    return RowMeasures(
        counts * leverage[position], (counts > 0) * studentised[position], counts[:, None] * single[position, 2:]
    )
