"""The covariance of the estimate: one sum of the rows' influences for each kind of dependence among them."""

from typing import Any

import numpy as np
from scipy import sparse

from .._adaptive import Sensitivity
from .._core.arrays import FloatArray, IntArray
from .._data.sample import take
from .._kernels.levels import squares_of_sums
from .._profiled import WithinStrata
from .clusters import Clusters
from .dependence import Covariance
from .row_influence import InfluenceFunction, Influences, RowInfluence, slack
from .units import DEPENDENT

# The power of 1 - leverage that each kind divides the residuals by: for the fit's own, and for fixed effects'.
LEVERAGE_POWERS = {"HC": (1, 0.5), "HC0": (0, 0), "HC1": (0, 0), "HC2": (0.5, 0.5), "HC3": (1, 1)}


def _of_independent_rows(row: RowInfluence, size: FloatArray, on_step: FloatArray, cells: int) -> tuple[Any, ...]:
    """The cells' variances and the step's covariance, from the size of each row's error and its effect on the step."""
    return np.bincount(row.cell, (row.on_cell * size) ** 2, cells)[:cells], on_step.T @ on_step


def _joined(cell_variances: FloatArray, step: FloatArray, transform: FloatArray) -> FloatArray:
    on_cells, on_step = np.hsplit(transform, [len(cell_variances)])
    return np.asarray(on_cells * cell_variances @ on_cells.T + on_step @ step @ on_step.T)


def robust_sums(
    function: InfluenceFunction, row: RowInfluence, kind: str, level_leverage: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """A block's part of the sum of ψψ', where ψ is a row's influence: the cells' variances, and the step's covariance.

    A row's residual, inflated for its leverage, stands for its noise.
    """
    power, level_power = LEVERAGE_POWERS[kind]
    gain = 1 / np.sqrt(row.repeats) / slack(row.leverage) ** power
    if level_leverage is not None:
        gain /= slack(level_leverage) ** level_power
    variances, step = _of_independent_rows(row, gain * row.residual, gain[:, None] * row.pull, function.cells)
    return variances, step + row.shortfall(function.equations.model.dispersion) if kind == "HC" else step


def robust_covariance(local: Sensitivity, variances: FloatArray, step: FloatArray, transform: FloatArray) -> FloatArray:
    """The robust covariance, from the totals of `robust_sums`.

    A lone row's residual says little, so the model's variance is averaged in.
    """
    if (link := local.smoothed_link) is not None:
        cells, repeats = link.cells, local.screened.sample.counts
        expected = local.model.dispersion * cells.design_effect / cells.weight / local.data.dependence.inflation
        expected *= len(repeats) / repeats.sum() if local.screened.copies else 1
        variances = (cells.count * variances + expected) / (cells.count + 1)
    return _joined(variances, step, transform)


def cluster_squares(row: RowInfluence) -> FloatArray:
    """Two columns whose sums `cluster_inflation` needs: the squared residuals, and the smoother's part in them."""
    return np.asarray(np.c_[row.residual**2, row.residual**2 * row.link_leverage])


def cluster_inflation(
    function: InfluenceFunction, pull: FloatArray, weighted_pull: FloatArray, squares: FloatArray
) -> FloatArray:
    """1 / (1 - h) for each cluster, from its rows' sums.

    Its leverage h is taken along its own residuals: the share of their squares that the fit would follow.
    """
    own = function.counted
    by_step = (weighted_pull[:, own] @ function.equations.whole_information[own, own] * pull[:, own]).sum(axis=1)
    return 1 / slack((squares[:, 1] + by_step) / np.maximum(squares[:, 0], 1e-300))


def _classical(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    """The noise's variance is what the weights and the family say, times one number."""
    data, precision, scale = influences.local.data, influences.local.screened.sample.precision, influences.dispersion
    prior, (at, for_noise) = influences.repeats * (1 if precision is None else precision), influences.working()
    weight = 1 if data.weight is None else data.weight
    if data.family.free_dispersion:  # in the fit's own units
        scale = float(prior / weight @ at.weighted(at.residual**2)) / influences.df_resid
    variance = scale * weight / prior

    def of_block(rows: slice, row: RowInfluence) -> tuple[Any, ...]:
        size = np.sqrt(variance[rows] * for_noise[rows])
        return _of_independent_rows(row, size, row.on_step * size[:, None], influences.function.cells)

    variances, step = influences.summed(of_block)
    if isinstance(data.profiled, WithinStrata):  # a risk set's information is not a sum over the rows
        step = variance.mean() * influences.function.bread
    return _joined(variances, step, transform)


def _robust(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    function, kind = influences.function, covariance.kind
    levels = None if influences.local.data.profiled is None else influences.level_leverage
    variances, step = influences.summed(lambda rows, row: robust_sums(function, row, kind, take(levels, rows)))
    factor = influences.repeats.sum() / influences.df_resid if kind == "HC1" else 1.0
    return robust_covariance(influences.local, factor * variances, factor * step, transform)


def _squares_by_unit(
    adder: sparse.csr_array, on_step: FloatArray, cell: IntArray, on_cell: FloatArray, cells: int
) -> FloatArray:
    """The sum of ψψ' over some units. ψ is their rows' pulls on the cells, added up, and then their `on_step`."""
    if not cells:
        return np.asarray(on_step.T @ on_step)
    starts, rows = adder.indptr.astype(np.intp), adder.indices
    of_cells, cross = squares_of_sums(starts, cell.take(rows), adder.data * on_cell.take(rows), on_step, cells)
    return np.block([[of_cells, cross], [cross.T, on_step.T @ on_step]])


def _summed(influences: Influences, ways: list[Clusters], transform: FloatArray) -> list[FloatArray]:
    """For each way of clustering, the sum of ψψ' / (1 - h)², with ψ a cluster's influence less any stratum's mean."""
    function, found, size = influences.function, [], len(influences.repeats)
    pull, cell = np.empty((size, len(function.bread))), np.empty(size, dtype=np.intp)
    weighted_pull = pull if function.unweighted is None else np.empty(pull.shape)
    pull_on_cell, squares = np.empty(size), np.empty((size, 2))

    def of_block(rows: slice, row: RowInfluence) -> tuple[FloatArray]:
        pull[rows], cell[rows], pull_on_cell[rows] = row.pull, row.cell, row.on_cell * row.residual
        squares[rows] = cluster_squares(row)
        if weighted_pull is not pull:
            weighted_pull[rows] = row.weighted_pull
        return (row.shortfall(influences.local.model.dispersion),)

    (lacking,) = influences.summed(of_block)
    for clusters in ways:
        on_step, adder = clusters.adder @ pull, clusters.adder.tocsr()
        weighted = on_step if weighted_pull is pull else clusters.adder @ weighted_pull
        factors = clusters.factors * cluster_inflation(function, on_step, weighted, clusters.adder.power(2) @ squares)
        on_step *= factors[:, None]
        adder.data *= np.repeat(factors, np.diff(adder.indptr))
        joint = _squares_by_unit(adder, on_step, cell, pull_on_cell, function.cells)
        if clusters.survey is not None:
            pooling = clusters.pooling
            joint -= _squares_by_unit(pooling @ adder, pooling @ on_step, cell, pull_on_cell, function.cells)
        joint[function.cells :, function.cells :] += lacking
        found.append(transform @ joint @ transform.T)
    return found


def _dependent(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    return influences.units.covariance(covariance, lambda ways: _summed(influences, ways, transform))


ESTIMATORS = dict.fromkeys(LEVERAGE_POWERS, _robust) | dict.fromkeys(DEPENDENT, _dependent) | {"classical": _classical}
