"""The joint error of the effects in one table, whose rows were worked out one contrast at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.arrays import FloatArray, along_diagonal, consecutive
from .uncertainty import padded

# A table's covariance is worked out if that takes no more numbers than this: 256 megabytes.
JOINT_ENTRIES = 2**25


def symmetric_root(covariance: FloatArray, power: float = 0.5) -> FloatArray:
    """The root that does not depend on how LAPACK turns the axes; or, with a `power` of -0.5, its inverse."""
    deviation = np.sqrt(np.diag(covariance).clip(1e-300))
    values, axes = np.linalg.eigh(covariance / deviation / deviation[:, None])
    kept = values > (0 if power > 0 else 1e-10)
    found = axes[:, kept] * values[kept] ** power @ axes[:, kept].T
    return np.asarray(deviation[:, None] * found if power > 0 else found / deviation)


def on_common_normals(roots: Sequence[FloatArray]) -> FloatArray:
    """One root for estimates whose own roots begin with the same normals."""
    width = max(root.shape[1] for root in roots)
    return np.vstack([padded(root, width - root.shape[1]) for root in roots])


def correlated_as_influences(
    roots: Sequence[FloatArray],
    influences: Sequence[FloatArray | None],
    covariance_of: Callable[[FloatArray], FloatArray],
) -> FloatArray:
    """One root for sets of estimates that each keep their own covariance. Between sets, the rows' influences decide."""
    size = max((len(own) for own in influences if own is not None), default=0)
    columns = [np.zeros((size, len(root))) if own is None else own for root, own in zip(roots, influences, strict=True)]
    joint = covariance_of(np.hstack(columns)) if size else np.eye(sum(map(len, roots)))
    blocks = zip(roots, consecutive(map(len, roots)), strict=True)
    to_own = [symmetric_root(root @ root.T) @ symmetric_root(joint[own, own], -0.5) for root, own in blocks]
    return np.asarray(along_diagonal(to_own) @ symmetric_root(joint))
