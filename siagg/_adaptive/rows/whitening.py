"""The columns' moments, which of them are redundant, and the map that makes the rest uncorrelated."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import FloatArray, spread_rows
from ..._core.errors import DataError, column
from ..._families import Family
from ..._kernels import passes
from ..._kernels.parallel import Workers, row_blocks
from ..._profiled import Profiled, WithinStrata
from .far_rows import PILOT_ROWS

# A column is redundant when the earlier ones leave less than this of its standard deviation. It is lm's tolerance.
COLLINEAR = 1e-7
# Correlations are squares, so they lose half the digits: below this eigenvalue the rows themselves are factorised.
WELL_CONDITIONED = 1e-8
# Beside fixed effects only the correlations are known.
WITHIN_COLLINEAR = 1e-5


class CollinearColumns(DataError):
    """Some columns are linear functions of earlier ones; `kept` lists the others."""

    kept: tuple[int, ...] = ()
    within: bool = False  # they are so only beside fixed effects, or among the rows that are compared


@dataclass(frozen=True)
class Moments:
    """Of the columns of some matrices side by side. The last is the response."""

    parts: list[FloatArray]
    weight: FloatArray
    mean: FloatArray
    deviation: FloatArray
    correlation: FloatArray


def moments(parts: list[FloatArray], weight: FloatArray | None, workers: Workers) -> Moments:
    """The weighted means, deviations and correlations of these matrices' columns, in one pass."""
    size = len(parts[0])
    pilot = np.hstack([part[spread_rows(size, PILOT_ROWS)] for part in parts])
    # Sums about a rough centre and scale neither overflow nor cancel.
    origin = np.sort(pilot.T, axis=1)[:, len(pilot) // 2].copy()
    unit = np.abs(pilot - origin).max(axis=0)
    edges = np.cumsum([0] + [part.shape[1] for part in parts])
    for j in np.flatnonzero(unit == 0):
        k = np.searchsorted(edges, j, side="right") - 1
        unit[j] = np.abs(parts[k][:, j - edges[k]] - origin[j]).max() or 1.0

    def gram(rows: slice) -> tuple[FloatArray]:
        block = np.empty((rows.stop - rows.start, len(unit) + 1))
        block[:, -1] = 1
        for part, first, last in zip(parts, edges, edges[1:], strict=False):
            passes.standardise(part[rows], origin[first:last], unit[first:last], block[:, first:last])
        if weight is not None:
            block *= np.sqrt(weight[rows, None])
        return (block.T @ block,)

    (sums,) = workers.sum(gram, row_blocks(size, len(unit)))
    mean = sums[-1, :-1] / sums[-1, -1]
    covariance = sums[:-1, :-1] / sums[-1, -1] - np.outer(mean, mean)
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(deviation > 0, deviation, 1.0)
    weight = np.broadcast_to(1.0, size) if weight is None else weight
    return Moments(parts, weight, origin + unit * mean, unit * deviation, covariance / np.outer(divisor, divisor))


def jumps(of: Moments) -> FloatArray:
    """Each regressor's deviation over the distance from its mean to its nearer end."""
    ends = [np.concatenate([end(part, axis=0) for part in of.parts[:-1]]) for end in (np.min, np.max)]
    return np.asarray(of.deviation[:-1] / np.abs(ends - of.mean[:-1]).min(axis=0).clip(1e-300))


def _independent(root: FloatArray, tolerance: float) -> list[int]:
    """The columns that earlier ones do not determine, taken from left to right."""
    kept, rest = [], root.copy()
    for j in range(rest.shape[1]):
        length = np.linalg.norm(rest[:, j])
        if length > tolerance:
            kept.append(j)
            axis = rest[:, j] / length
            rest[:, j:] -= np.outer(axis, axis @ rest[:, j:])
    return kept


def correlation_root(of: Moments, names: tuple[str, ...]) -> FloatArray:
    """The upper triangular R whose R'R is the correlation of the regressors."""
    mean, deviation, correlation = of.mean[:-1], of.deviation[:-1], of.correlation[:-1, :-1]
    if np.linalg.eigvalsh(correlation)[0] > WELL_CONDITIONED:
        return np.linalg.cholesky(correlation).T
    share, root = of.weight / of.weight.sum(), np.empty((0, len(mean) + 1))
    for rows in row_blocks(len(share), 8):
        block = (np.hstack([part[rows] for part in of.parts[:-1]]) - mean) / np.where(deviation > 0, deviation, np.inf)
        block = np.c_[np.ones(len(block)), block] * np.sqrt(share[rows, None])
        root = np.asarray(np.linalg.qr(np.vstack([root, block]), mode="r"))
    _refuse_collinear(root[1:, 1:], COLLINEAR, names, "constant, or a linear function of earlier columns")
    return root[1:, 1:]


def _refuse_collinear(
    root: FloatArray, tolerance: float, names: tuple[str, ...], cause: str, within: bool = False
) -> None:
    """Raise `CollinearColumns` if any column is determined by earlier ones."""
    kept, size = _independent(root, tolerance), root.shape[1]
    if len(kept) < size:
        listed = ", ".join(column(names[j] if names else j) for j in sorted(set(range(size)) - set(kept)))
        found = CollinearColumns(f"Column {listed} is collinear: {cause}.")
        found.kept, found.within = tuple(kept), within
        raise found


def within_levels(
    of: Moments, profiled: Profiled, names: tuple[str, ...], workers: Workers
) -> tuple[FloatArray, FloatArray]:
    """What fixed effects leave of the correlations, and the root of the part that is not the response's."""
    weight, width = np.ascontiguousarray(of.weight), len(of.mean)

    def standardised(rows: slice) -> tuple[FloatArray, FloatArray]:
        block = np.hstack([part[rows] for part in of.parts])
        passes.standardise(block, of.mean, of.deviation, block)
        return block, weight[rows]

    sums = profiled.summed(standardised, row_blocks(len(weight), width), width, workers)
    within = of.correlation - profiled.absorb(np.zeros(profiled.size), weight, weight, sums).information / weight.sum()
    if within[-1, -1] < WITHIN_COLLINEAR**2:
        raise DataError("The fixed effects leave nothing of the response to explain.")
    return within, _within_root(within[:-1, :-1], names, "the fixed effects and earlier columns determine it")


def check_within_strata(of: Moments, sets: WithinStrata, family: Family, y: FloatArray, names: tuple[str, ...]) -> None:
    columns = (np.hstack(of.parts[:-1]) - of.mean[:-1]) / of.deviation[:-1]
    information = sets.told_apart(family.in_working_units(y, 0, 1, 1).family, y, np.array(of.weight), columns)
    _within_root(information, names, "it is the same in all the rows that are compared, given earlier columns")


def _within_root(within: FloatArray, names: tuple[str, ...], cause: str) -> FloatArray:
    values, axes = np.linalg.eigh(within)
    root = np.sqrt(np.maximum(values, 0))[:, None] * axes.T
    _refuse_collinear(root, WITHIN_COLLINEAR, names, cause, within=True)
    return np.asarray(np.linalg.qr(root, mode="r"))


def whitener_of(root: FloatArray, with_response: FloatArray) -> FloatArray:
    """Principal axes signed by the response, so that the whitened rows ignore the columns' order and signs."""
    _, deviations, axes = np.linalg.svd(root)
    deviations, axes = deviations[::-1], axes[::-1].T
    return np.asarray(axes * np.where(with_response @ axes < 0, -1, 1) / deviations)
