"""Each row's influence on the link and the coefficients, and the covariances that are built from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._adaptive import ScreenedRows, Sensitivity
from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers

# A residual is inflated for its leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.9
# The power of 1 - leverage that each kind divides the residuals by.
LEVERAGE_POWERS = {"HC": 1.0, "HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}


@dataclass(frozen=True)
class Covariance:
    kind: str  # a key of ESTIMATORS, or "none"
    clusters: IntArray | None = None


def slack(leverage: FloatArray) -> FloatArray:
    return np.asarray(1 - np.clip(leverage, 0, MOST_LEVERAGE))


def cluster_sums(screened: ScreenedRows, counts: FloatArray, clusters: IntArray) -> sparse.csc_array:
    """The matrix that adds the screened rows into clusters, sharing out a merged row among its members."""
    position = np.arange(len(clusters)) if screened.position is None else screened.position
    used = position >= 0
    share = counts[used] / screened.sample.counts[position[used]]
    codes = np.unique(clusters[used], return_inverse=True)[1]
    return sparse.csc_array((share, (codes, position[used])), shape=(codes.max() + 1, len(screened.sample.y)))


@dataclass(frozen=True)
class RowInfluence:
    """How far a unit of each row's root-weighted residual moves the estimate."""

    on_step: FloatArray
    on_cell: FloatArray  # on the mean residual of the row's own cell
    cell: IntArray
    residual: FloatArray
    link_leverage: FloatArray  # of one observation, where a row stands for several
    leverage: FloatArray  # the same, through the link and the coefficients together


@dataclass(frozen=True)
class Influences:
    """The estimate's error as a sum over the rows. Its coordinates are the cells' means, and then a step's."""

    local: Sensitivity
    counts: FloatArray  # of the rows before they were screened
    link_df: float
    dispersion: float  # a GLM's
    workers: Workers

    @cached_property
    def repeats(self) -> FloatArray:
        return self.local.screened.sample.counts

    @cached_property
    def bread(self) -> FloatArray:
        information = self.local.newton.information
        return np.linalg.inv(information + 1e-9 * (self.local.model.dispersion + 1e-6) * np.eye(len(information)))

    @property
    def df_resid(self) -> float:
        return max(float(self.repeats.sum()) - self.link_df - self.local.data.parameters, 1.0)

    def of_rows(self, rows: slice) -> RowInfluence:
        terms, link, repeats = self.local.rows(rows), self.local.link, self.repeats[rows]
        on_step, on_cell = terms.regressors @ self.bread, terms.root_weight / link.cells.weight[terms.cell]
        link_leverage = link.leverage[terms.cell] * terms.root_weight * on_cell / repeats
        leverage = link_leverage + (on_step * terms.regressors).sum(axis=1) / repeats
        return RowInfluence(on_step, on_cell, terms.cell, terms.residual, link_leverage, leverage)

    def of_independent_rows(self, error: Callable[[slice, RowInfluence], FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The cells' variances and the step's covariance, given the size of each row's error."""

        def add(rows: slice) -> tuple[FloatArray, FloatArray]:
            row = self.of_rows(rows)
            size = error(rows, row)
            on_step = row.on_step * size[:, None]
            return np.bincount(row.cell, (row.on_cell * size) ** 2, len(self.local.link.cells.z)), on_step.T @ on_step

        variances, step = self.workers.sum(add, self.local.data.blocks)
        return variances, step


def _joined(cell_variances: FloatArray, step: FloatArray) -> FloatArray:
    joint = np.diag(np.r_[cell_variances, np.zeros(len(step))])
    joint[len(cell_variances) :, len(cell_variances) :] = step
    return joint


def _classical(influences: Influences, covariance: Covariance) -> FloatArray:
    """The noise's variance is what the weights and the family say, times one number."""
    data, model, cells = influences.local.data, influences.local.model, influences.local.link.cells
    precision, scale = influences.local.screened.sample.precision, influences.dispersion
    prior = influences.repeats * (1 if precision is None else precision)
    if data.family.least_squares:
        residual = data.working(slice(None), model.curve(cells.row_z), model.beta).residual
        scale = float(prior @ residual**2) / influences.df_resid
    variance = scale * (1 if data.weight is None else data.weight) / prior
    return _joined(
        *influences.of_independent_rows(lambda rows, row: np.sqrt(variance[rows] * cells.precision[row.cell]))
    )


def _robust(influences: Influences, covariance: Covariance) -> FloatArray:
    """Each row's own residual stands for its noise."""
    local, repeats, power = influences.local, influences.repeats, LEVERAGE_POWERS[covariance.kind]
    factor = repeats.sum() / influences.df_resid if covariance.kind == "HC1" else 1.0
    variances, step = influences.of_independent_rows(
        lambda rows, row: row.residual / slack(row.leverage) ** power * np.sqrt(factor / repeats[rows])
    )
    # A residual of its own says little of a lone row's variance, so the model's estimate is averaged in.
    cells = local.link.cells
    expected = local.model.dispersion / cells.weight * (len(repeats) / repeats.sum() if local.screened.copies else 1)
    return _joined((cells.count * variances + expected) / (cells.count + 1), step)


def _clustered(influences: Influences, covariance: Covariance) -> FloatArray:
    """Each cluster's influence is summed first, and inflated for its leverage along its own residuals."""
    assert covariance.clusters is not None
    local, size = influences.local, len(influences.local.link.cells.z)
    adder = cluster_sums(local.screened, influences.counts, covariance.clusters)

    def add(rows: slice) -> tuple[sparse.csr_array, FloatArray, FloatArray, FloatArray]:
        row, part = influences.of_rows(rows), adder[:, rows]
        places, squares = (np.arange(len(row.cell)), row.cell), row.residual**2
        by_cell = sparse.csr_array((row.on_cell * row.residual, places), shape=(len(row.cell), size))
        on_step = part @ (row.on_step * row.residual[:, None])
        return part @ by_cell, on_step, part @ squares, part @ (squares * row.link_leverage)

    on_cells, on_step, squares, through_link = influences.workers.sum(add, local.data.blocks)
    through_step = (on_step @ local.newton.information * on_step).sum(axis=1)
    inflation = 1 / slack((through_link + through_step) / np.maximum(squares, 1e-300))
    parts = sparse.csr_array(sparse.hstack([on_cells, sparse.csr_array(on_step)]).multiply(inflation[:, None]))
    return np.asarray((parts.T @ parts).toarray() * len(squares) / max(len(squares) - 1, 1))


ESTIMATORS = dict.fromkeys(LEVERAGE_POWERS, _robust) | {"classical": _classical, "cluster": _clustered}
