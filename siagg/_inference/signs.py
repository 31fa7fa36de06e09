"""What holding coefficients to their signs does to the errors; and limits for the shares of an index."""

from dataclasses import replace

import numpy as np

from .._adaptive import AdaptiveFit, Sensitivity
from .._core.arrays import BoolArray, FloatArray, along_diagonal
from .linearised import carried_to_terms, link_maps
from .uncertainty import Uncertainty
from .unit_index import ratio_limits


def with_pull_of_bounds(errors: Uncertainty, fit: AdaptiveFit, local: Sensitivity, on_bound: BoolArray) -> Uncertainty:
    """The errors with one more normal in front: the move that the fit would make if its bounds were lifted.

    Bounds keep only the noise that has the right sign, so a sum of many coefficients errs to that side. `on_bound`
    marks the entries of the indices that are held at zero.
    """
    if not on_bound.any():
        return errors
    equations, size = local.equations, local.model.size
    bread = np.linalg.inv(equations.information + (fit.dispersion + 1e-12) * np.eye(size))
    held = along_diagonal([term.basis for term in local.model.terms])[np.flatnonzero(on_bound)]
    # The part of a free step that the bounds forbid, with the other coefficients following it.
    step = bread @ held.T @ np.linalg.lstsq(held @ bread @ held.T, held @ bread @ equations.score, rcond=None)[0]
    moves = np.zeros((link_maps(local)[0].shape[1], 1))
    first = len(moves) - len(equations.whole_information)  # any cells' means come before the step
    moves[first : first + size, 0] = step
    return replace(errors.after(carried_to_terms(local, fit, moves)), pulled=True)


def _share_limits(slopes: FloatArray, root: FloatArray, signs: FloatArray, j: int, critical: float) -> FloatArray:
    """Fieller's limits for one slope over the sum of all, each times its sign."""
    parts = np.array([signs * (np.arange(len(signs)) == j), signs])
    if not (total := signs @ slopes) > 0:
        return np.array([0.0, 1.0])
    return np.asarray(ratio_limits(parts @ slopes / total, parts @ root / total, 1, critical)[0])


def share_limits(
    slopes: FloatArray, root: FloatArray, pull: FloatArray, held_signs: FloatArray, critical: float
) -> FloatArray:
    """Lower and upper limits for the shares of one index's standardised slopes.

    The sum of their sizes is too large on average, since noise in an idle one always adds to it. So the limits also
    hold those without that excess: with any bounds lifted, and with free slopes that are unclear left out of the sum.
    """
    signs = np.where(held_signs != 0, held_signs, np.where(slopes < 0, -1.0, 1.0))
    is_counted = (held_signs != 0) | (np.abs(slopes) > critical * np.linalg.norm(root, axis=1))
    found = np.empty((len(slopes), 2))
    for j in range(len(slopes)):
        counted = signs * (is_counted | (np.arange(len(slopes)) == j))
        ends = [
            _share_limits(slopes, root, signs, j, critical),
            _share_limits(slopes + pull, root, counted, j, critical),
        ]
        found[j] = np.min(ends), np.max(ends)
    return found.clip(0, 1)
