"""Each row's influence on the link and the coefficients, and the covariances that are built from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._adaptive import ScreenedRows, Sensitivity, with_linear_steps
from .._core.arrays import FloatArray, IntArray, renumbered
from .._kernels.levels import squares_of_sums
from .._kernels.parallel import Workers
from .._profiled import WithinStrata
from .dependence import Covariance

# A residual is inflated for its leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.9
# Above this leverage, a row's squared residual counts as no less than its leverage times the model's variance.
HIGH_LEVERAGE = 0.1
# The power of 1 - leverage that each kind divides the residuals by: for the fit's own, and for fixed effects'.
LEVERAGE_POWERS = {"HC": (1, 0.5), "HC0": (0, 0), "HC1": (0, 0), "HC2": (0.5, 0.5), "HC3": (1, 1)}


def slack(leverage: FloatArray) -> FloatArray:
    return np.asarray(1 - np.clip(leverage, 0, MOST_LEVERAGE))


def shortfall(leverage: FloatArray, on_step: FloatArray, residual: FloatArray, dispersion: float) -> FloatArray:
    """What the step's covariance lacks for rows that the fit follows: a dummy's only row leaves no residual."""
    high = leverage > HIGH_LEVERAGE
    lacking = np.maximum(leverage[high] * dispersion - (residual[high] / slack(leverage[high])) ** 2, 0)
    return np.asarray(on_step[high].T * lacking @ on_step[high])


def cluster_sums(screened: ScreenedRows, counts: FloatArray, clusters: IntArray) -> sparse.csc_array:
    """The matrix that adds the screened rows into clusters, sharing out a merged row among its members."""
    if (position := screened.position) is None:
        return sparse.csc_array((np.ones(len(clusters)), renumbered(clusters), np.arange(len(clusters) + 1)))
    used = position >= 0
    share = counts[used] / np.bincount(position[used], counts[used])[position[used]]
    codes = renumbered(clusters[used])
    return sparse.csc_array((share, (codes, position[used])), shape=(codes.max() + 1, len(screened.sample.y)))


@dataclass(frozen=True)
class RowInfluence:
    """How far a unit of each row's root-weighted residual moves the estimate."""

    on_step: FloatArray
    pull: FloatArray  # how far the row's actual residual moves the step
    weighted_pull: FloatArray  # the same, were the linear terms weighted for noise too
    on_cell: FloatArray  # on the mean residual of the row's own cell
    cell: IntArray
    residual: FloatArray
    link_leverage: FloatArray  # of one observation, where a row stands for several
    leverage: FloatArray  # the same, through the link and the coefficients together
    level_leverage: FloatArray  # through the fixed effects


# Gives the size of each row's error, and that error's effect on the step.
RowErrors = Callable[[slice, RowInfluence], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Influences:
    """The estimate's error as a sum over the rows. Its coordinates are the cells' means, and then a step's."""

    local: Sensitivity
    counts: FloatArray  # of the rows before they were screened
    link_df: float
    dispersion: float  # a GLM's
    workers: Workers
    prior: float = 1e-9  # units of information on each coordinate, where the data may have none

    @cached_property
    def repeats(self) -> FloatArray:
        return self.local.screened.sample.counts

    def _bread_of(self, local: Sensitivity) -> FloatArray:
        information = local.newton.whole_information
        return np.linalg.inv(information + self.prior * (local.model.dispersion + 1e-6) * np.eye(len(information)))

    @cached_property
    def bread(self) -> FloatArray:
        return self._bread_of(self.local)

    @cached_property
    def _linear_bread(self) -> FloatArray:
        """The linear terms' columns of the bread, in the problem that has no weights for noise."""
        return self._bread_of(self.local.unweighted or self.local)[:, self.local.linear]

    @cached_property
    def level_leverage(self) -> FloatArray:
        data, cells = self.local.data, self.local.link.cells
        if data.profiled is None:
            return np.broadcast_to(0.0, len(data.y))
        at = data.working(slice(None), self.local.model.curve(cells.row_z), self.local.model.beta)
        weight = at.weighted(cells.precision[cells.of_rows(slice(None))])
        return data.profiled.leverage(weight, data.effects) / self.repeats

    @property
    def df_resid(self) -> float:
        data = self.local.data
        return max(
            float(self.repeats.sum()) - self.link_df - data.parameters - (data.profiled.df if data.profiled else 0), 1.0
        )

    @cached_property
    def position(self) -> IntArray:
        """Each row's place among the screened ones, or -1."""
        return np.arange(len(self.counts)) if self.local.screened.position is None else self.local.screened.position

    def lost_to_effects(self, clusters: list[IntArray]) -> float:
        """The factor by which fixed effects shrink the variance. As in fixest, those within clusters do not."""
        used, profiled = self.position >= 0, self.local.data.profiled
        if profiled is None:
            return 1.0
        crossing = profiled.df_across([way[used] for way in clusters], self.position[used])
        room = self.df_resid + profiled.df
        return room / (room - crossing)

    def of_rows(self, rows: slice) -> RowInfluence:
        terms, link, repeats = self.local.rows(rows), self.local.link, self.repeats[rows]
        on_step = terms.regressors @ self.bread
        on_cell = terms.root_weight / link.cells.weight.take(terms.cell)
        pull = on_step * terms.residual[:, None]
        if terms.score_shift is not None:
            pull += terms.score_shift @ self.bread
        weighted_pull = pull
        if self.local.unweighted is not None:
            plain, linear = self.local.unweighted.rows(rows), self.local.linear
            on_linear = plain.regressors @ self._linear_bread
            pull = with_linear_steps(pull, on_linear * plain.residual[:, None], linear, self.bread)
            on_linear *= (plain.root_weight / terms.root_weight)[:, None]
            on_step = with_linear_steps(on_step, on_linear, linear, self.bread)
        own = slice(self.local.data.parameters)  # any further coordinates are the link's shapes
        link_leverage = link.leverage.take(terms.cell) * terms.root_weight * on_cell / repeats
        step_leverage = np.einsum("ij,ij->i", on_step[:, own], terms.regressors[:, own]) / repeats
        return RowInfluence(
            on_step=on_step,
            pull=pull,
            weighted_pull=weighted_pull,
            on_cell=on_cell,
            cell=terms.cell,
            residual=terms.residual,
            link_leverage=link_leverage,
            leverage=link_leverage + step_leverage,
            level_leverage=self.level_leverage[rows],
        )

    def shortfall(self, row: RowInfluence) -> FloatArray:
        return shortfall(row.leverage, row.on_step, row.residual, self.local.model.dispersion)

    def of_independent_rows(self, errors: RowErrors, floored: bool = False) -> tuple[FloatArray, FloatArray]:
        """The cells' variances and the step's covariance."""

        def add(rows: slice) -> tuple[FloatArray, FloatArray]:
            row = self.of_rows(rows)
            size, on_step = errors(rows, row)
            step = on_step.T @ on_step + (self.shortfall(row) if floored else 0)
            return np.bincount(row.cell, (row.on_cell * size) ** 2, len(self.local.link.cells.z)), step

        variances, step = self.workers.sum(add, self.local.data.blocks)
        return variances, step


def joined(cell_variances: FloatArray, step: FloatArray, transform: FloatArray) -> FloatArray:
    on_cells, on_step = np.hsplit(transform, [len(cell_variances)])
    return np.asarray(on_cells * cell_variances @ on_cells.T + on_step @ step @ on_step.T)


def _classical(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    """The noise's variance is what the weights and the family say, times one number."""
    data, model, cells = influences.local.data, influences.local.model, influences.local.link.cells
    precision, scale = influences.local.screened.sample.precision, influences.dispersion
    prior = influences.repeats * (1 if precision is None else precision)
    if data.family.free_dispersion:  # in the fit's own units
        at = data.working(slice(None), model.curve(cells.row_z), model.beta)
        scale = (
            float(prior / (1 if data.weight is None else data.weight) @ at.weighted(at.residual**2))
            / influences.df_resid
        )
    variance = scale * (1 if data.weight is None else data.weight) / prior

    def errors(rows: slice, row: RowInfluence) -> tuple[FloatArray, FloatArray]:
        size = np.sqrt(variance[rows] * cells.precision[row.cell])
        return size, row.on_step * size[:, None]

    variances, step = influences.of_independent_rows(errors)
    # A risk set's information is not a sum over the rows.
    by_sets = isinstance(data.profiled, WithinStrata)
    return joined(variances, variance.mean() * influences.bread if by_sets else step, transform)


def _robust(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    """The sum of ψψ', where ψ is a row's influence. Its residual, inflated for its leverage, stands for its noise."""
    local, repeats, (power, level_power) = influences.local, influences.repeats, LEVERAGE_POWERS[covariance.kind]
    factor = repeats.sum() / influences.df_resid if covariance.kind == "HC1" else 1.0

    def errors(rows: slice, row: RowInfluence) -> tuple[FloatArray, FloatArray]:
        gain = np.sqrt(factor / repeats[rows]) / slack(row.leverage) ** power
        if local.data.profiled is not None:
            gain /= slack(row.level_leverage) ** level_power
        return gain * row.residual, gain[:, None] * row.pull

    variances, step = influences.of_independent_rows(errors, floored=covariance.kind == "HC")
    # A residual of its own says little of a lone row's variance, so the model's estimate is averaged in.
    cells = local.link.cells
    expected = local.model.dispersion * cells.design_effect / cells.weight / local.data.dependence.inflation
    expected *= len(repeats) / repeats.sum() if local.screened.copies else 1
    return joined((cells.count * variances + expected) / (cells.count + 1), step, transform)


def _summed(influences: Influences, adders: list[sparse.csc_array], transform: FloatArray) -> list[FloatArray]:
    """For each matrix that adds rows into units, the sum of ψψ' / (1 - h)² over the units.

    ψ is the sum of a unit's influences. Its leverage h is taken along its own residuals: the share of their squares
    that the fit would follow.
    """
    local, found, size = influences.local, [], len(influences.repeats)
    pull, cell = np.empty((size, len(influences.bread))), np.empty(size, dtype=np.intp)
    weighted_pull = pull if local.unweighted is None else np.empty(pull.shape)
    pull_on_cell, squares = np.empty(size), np.empty((size, 2))

    def of_block(rows: slice) -> tuple[FloatArray]:
        row = influences.of_rows(rows)
        pull[rows], cell[rows], pull_on_cell[rows] = row.pull, row.cell, row.on_cell * row.residual
        if weighted_pull is not pull:
            weighted_pull[rows] = row.weighted_pull
        squares[rows, 0], squares[rows, 1] = row.residual**2, row.residual**2 * row.link_leverage
        return (influences.shortfall(row),)

    (lacking,) = influences.workers.sum(of_block, local.data.blocks)
    for adder in adders:
        on_step, own_squares, by_unit = adder @ pull, adder.power(2) @ squares, adder.tocsr()
        own, weighted = slice(local.data.parameters), on_step if weighted_pull is pull else adder @ weighted_pull
        followed_by_step = (weighted[:, own] @ local.newton.information * on_step[:, own]).sum(axis=1)
        inflation = 1 / slack((own_squares[:, 1] + followed_by_step) / np.maximum(own_squares[:, 0], 1e-300))

        on_step *= inflation[:, None]
        starts, rows = by_unit.indptr.astype(np.intp), by_unit.indices
        on_cell = np.repeat(inflation, np.diff(starts)) * by_unit.data * pull_on_cell.take(rows)
        cells, cross = squares_of_sums(starts, cell.take(rows), on_cell, on_step, len(local.link.cells.z))
        joint = np.block([[cells, cross], [cross.T, on_step.T @ on_step + lacking]])
        found.append(transform @ joint @ transform.T)
    return found


def _clustered(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    """Two ways add up, less their overlap (Cameron, Gelbach and Miller, 2011)."""
    assert covariance.clusters is not None
    ways = list(covariance.clusters.T)
    ways += [ways[0].astype(np.int64) * (ways[1].max() + 1) + ways[1]] if len(ways) > 1 else []
    adders = [cluster_sums(influences.local.screened, influences.counts, way) for way in ways]
    lost = influences.lost_to_effects(list(covariance.clusters.T))
    first, *others = (
        part * lost * (adder.shape[0] / max(adder.shape[0] - 1, 1) if covariance.corrected else 1)
        for part, adder in zip(_summed(influences, adders, transform), adders, strict=True)
    )
    if not others:
        return np.asarray(first)
    # The difference can have negative variances, which are raised to zero.
    deviation = np.sqrt(np.diag(first + others[0]).clip(1e-300))
    values, axes = np.linalg.eigh((first + others[0] - others[1]) / np.outer(deviation, deviation))
    return np.asarray(axes * values.clip(0) @ axes.T * np.outer(deviation, deviation))


def _serial(influences: Influences, covariance: Covariance, transform: FloatArray) -> FloatArray:
    """Newey and West's, within each of a panel's units."""
    size, used = len(influences.counts), np.flatnonzero(influences.position >= 0)
    adder = covariance.runs(used) @ cluster_sums(influences.local.screened, influences.counts, np.arange(size))
    factor = influences.lost_to_effects([])
    if covariance.times is not None:  # T / (T - 1), as in fixest
        factor *= 1 + 1 / covariance.times.max()
    if covariance.corrected:
        profiled = influences.local.data.profiled
        factor *= size / (influences.df_resid + (profiled.df if profiled else 0))
    return _summed(influences, [sparse.csc_array(adder)], transform)[0] * factor


ESTIMATORS = dict.fromkeys(LEVERAGE_POWERS, _robust) | {"classical": _classical, "cluster": _clustered, "HAC": _serial}
