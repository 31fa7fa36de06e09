"""What each row does to the fit: its leverage, and its pull on the parameters."""

from dataclasses import dataclass

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .linearised import carried_to_terms
from .row_influence import Influences
from .slopes import SlopeScale


@dataclass(frozen=True)
class RowMeasures:
    """An entry for each row of the sample. Those that were given no weight have zeros."""

    leverage: FloatArray
    studentised: FloatArray  # the residual over its own standard deviation
    pull: FloatArray  # the row's term in the error of the parameters, on the scale that they are tested on


def row_measures(influences: Influences, fit: AdaptiveFit, scale: SlopeScale | None) -> RowMeasures:
    """Each row's leverage, studentised residual and pull.

    Without the `scale` of a model's only link, there is no pull.
    """
    local, repeats, cells = influences.local, influences.repeats, influences.function.cells
    coordinates = np.eye(cells + len(influences.function.bread))
    to_tested = coordinates[:, :0]
    if scale is not None:
        by_coordinate = carried_to_terms(local, fit, coordinates)
        to_tested = np.vstack([scale.rescaled(fit.term.index, by_coordinate.term), by_coordinate.linear_root]).T
    parts = []
    for block in local.data.blocks:
        row = influences.of_rows(block)
        pull = (row.on_cell * row.residual)[:, None] * to_tested[row.cell] + row.pull @ to_tested[cells:]
        leverage = row.leverage + influences.level_leverage[block]
        parts.append(np.c_[leverage, row.residual / np.sqrt(row.repeats), pull / row.repeats[:, None]])
    single = np.vstack(parts)  # for one observation of each row
    leverage = np.clip(single[:, 0], 0, 1)
    variance = influences.dispersion * local.data.discount
    if local.data.family.free_dispersion:
        variance = max(float(repeats @ single[:, 1] ** 2) / influences.df_resid, 1e-300)
    studentised = single[:, 1] / np.sqrt(variance * np.maximum(1 - leverage, 1e-12))

    position = influences.units.screened.places
    counts = np.where(position < 0, 0, influences.counts)
    # The episodes of one follow-up share its row.
    counts = counts * (repeats / np.bincount(position[position >= 0], counts[position >= 0]))[position]
    return RowMeasures(
        counts * leverage[position], (counts > 0) * studentised[position], counts[:, None] * single[position, 2:]
    )
