"""The groups that get coefficients of their own, so that each one's effect comes from its own rows."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh

from .._core.arrays import BoolArray, FloatArray, IntArray, carried, renumbered
from .._inference.groups import Shares

# Each group has coefficients of its own in one system of equations.
MOST_GROUPS = 200


def _fixes(label: IntArray, changed: FloatArray) -> bool:
    """Whether some combination of the changed columns is the same within each group, as in an effect on the treated."""
    if not changed.shape[1]:
        return False
    label, whole = renumbered(label), (changed - changed.mean(axis=0)) / changed.std(axis=0).clip(1e-300)
    within = whole - Shares.of(np.ones(len(label)), label).sums(np.ascontiguousarray(whole))[label]
    ridge = 1e-12 * len(label) * np.eye(whole.shape[1])
    return bool(eigvalsh(within.T @ within + ridge, whole.T @ whole + ridge)[0] < 1e-8)


def without_variation(group: IntArray, changed: FloatArray) -> BoolArray:
    """For each group, whether all of its rows have the same values of the changed columns."""
    first = np.zeros(group.max() + 1, dtype=int)
    first[group] = np.arange(len(group))
    return np.asarray(np.bincount(group, (changed != changed[first[group]]).any(axis=1)) == 0)


def _crossed(labels: Sequence[IntArray]) -> IntArray:
    """A code for each combination of some columns of codes."""
    group: IntArray = np.zeros(len(labels[0]), dtype=np.int64)
    for label in labels:
        group = renumbered(group * (label.max() + 1) + label)
    return group


def own_groups(
    labels: Sequence[IntArray], places: IntArray, changed: FloatArray
) -> tuple[IntArray | None, IntArray | None]:
    """The group of each averaged row and of each screened one; or None, if all share one remainder.

    `changed` holds the screened rows' columns that the effect moves. Labels that fix those define no groups here, since
    such a group has no rows of its own to compare.
    """
    fitted = places >= 0
    free = [label for label in labels if not _fixes(label[fitted], changed[places[fitted]])]
    if not free or not (group := _crossed(free)).any():
        return None, None
    return group, carried(group, places, len(changed))
