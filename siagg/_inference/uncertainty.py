"""The joint error of the link and the coefficients, from each row's influence on them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._adaptive import AdaptiveFit, ScreenedRows, Sensitivity
from .._core.arrays import FloatArray, IntArray
from .._data.sample import Regressors, Sample
from .._kernels.parallel import Workers

# A row's residual is inflated for its leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.9
# Components of the link's error that carry less than this share of its variance at any knot are left out.
NEGLIGIBLE = 1e-3
# Smoothing twice shows only part of the bias at a kink or a peak, so its square is counted twice.
BIAS_WEIGHT = 2.0


@dataclass(frozen=True)
class Covariance:
    kind: str  # "HC", "classical" or "cluster"
    clusters: IntArray | None = None


@dataclass(frozen=True)
class Uncertainty:
    """Errors in the user's units, each a linear function of the same independent standard normals (the columns)."""

    knots: FloatArray
    link_root: FloatArray  # of the link at the knots, while the index turns about `centre`
    turn_root: FloatArray  # of the parameters, before the index is scaled back to unit length
    params_root: FloatArray
    bias: FloatArray  # the root mean square of the smoothing bias at the knots
    centre: FloatArray  # the means of the index's columns, then the linear ones
    noise_unit: float  # the noise's variance where the fit's profile is zero, over its mean variance
    clusters: int  # 0 unless the covariance is cluster-robust

    @property
    def cov_params(self) -> FloatArray:
        return self.params_root @ self.params_root.T

    def at(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The link's root and bias at any index values; past the data they grow with the distance."""
        position = np.interp(z, self.knots, np.arange(len(self.knots)))
        left = np.nan_to_num(position).astype(int)
        share = (position - left)[:, None]
        root = (1 - share) * self.link_root[left] + share * self.link_root[np.minimum(left + 1, len(self.knots) - 1)]
        return root, np.interp(z, self.knots, self.bias)

    def of_predictor(self, fit: AdaptiveFit, regressors: Regressors) -> tuple[FloatArray, FloatArray]:
        """The root and bias of the predictor at these rows."""
        z, d = regressors.X @ fit.index, len(fit.index)
        root, bias = self.at(z)
        gradient = np.c_[
            fit.curve(z, 1)[:, None] * (regressors.X - self.centre[:d]), regressors.linear - self.centre[d:]
        ]
        return root + gradient @ self.turn_root, np.hypot(bias, self.beyond(fit, z))

    def beyond(self, fit: AdaptiveFit, z: FloatArray) -> FloatArray:
        """Past the data nothing is known: the link might as well go on at its mean steepness."""
        distance = np.minimum(np.abs(z - np.clip(z, self.knots[0], self.knots[-1])), 1e6 * np.ptp(self.knots))
        return np.asarray(distance / (np.ptp(self.knots) or 1.0) * np.abs(np.diff(fit.curve.values)).sum())


def _root(covariance: FloatArray, variances: FloatArray, least: float) -> FloatArray:
    """A thin R with R R' equal to the covariance, but for components below `least` relative to these variances."""
    deviation = np.sqrt(np.maximum(variances, 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
    vectors = vectors * np.where(np.sqrt(np.arange(len(values)) + 1) @ vectors < 0, -1, 1)  # whatever LAPACK chose
    return np.asarray(deviation[:, None] * vectors[:, values > least] * np.sqrt(values[values > least]))


def _joint_root(covariance: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Roots of the link's block, thinned, and of the parameters', exact, on common columns."""
    variances = np.diag(covariance)
    step = _root(covariance[size:, size:], variances[size:], 1e-13)
    shared = covariance[:size, size:] @ np.linalg.pinv(step).T
    own = _root(covariance[:size, :size] - shared @ shared.T, variances[:size], NEGLIGIBLE)
    spare = np.zeros((size, 0 if step.size + own.size else 1))
    return np.c_[shared, own, spare], np.c_[step, np.zeros((len(step), own.shape[1] + spare.shape[1]))]


def cluster_sums(screened: ScreenedRows, counts: FloatArray, clusters: IntArray) -> sparse.csr_array:
    """The matrix that adds the screened rows into clusters, sharing out a merged row among its members."""
    position = np.arange(len(clusters)) if screened.position is None else screened.position
    used = position >= 0
    share = counts[used] / screened.sample.counts[position[used]]
    codes = np.unique(clusters[used], return_inverse=True)[1]
    return sparse.csr_array((share, (codes, position[used])), shape=(codes.max() + 1, len(screened.sample.y)))


def _on_the_sphere(turn_root: FloatArray, index: FloatArray) -> FloatArray:
    """(I - θθ') times the index's rows, written so that a dominant entry keeps its small variance."""
    others, turned = 1 - np.eye(len(index)), turn_root[: len(index)]
    projected = turned * (others @ index**2)[:, None] - index[:, None] * (others @ (index[:, None] * turned))
    return np.vstack([projected, turn_root[len(index) :]])


def uncertainty(sample: Sample, estimate: AdaptiveFit, covariance: Covariance, workers: Workers) -> Uncertainty:
    local = Sensitivity.of(sample, estimate, workers)
    screened, data, model, fit, step = local.screened, local.data, local.model, local.link, local.newton
    repeats = screened.sample.counts
    cells, size = fit.cells, len(fit.cells.z)
    bread = np.linalg.inv(step.information + 1e-9 * (model.dispersion + 1e-6) * np.eye(data.parameters))
    adder = None if covariance.clusters is None else cluster_sums(screened, sample.counts, covariance.clusters).tocsc()
    # Under the classical assumptions, the variance of one row's root-weighted residual, before the cell's precision.
    weight = np.ones(len(repeats)) if data.weight is None else data.weight
    prior = repeats * (1 if screened.sample.precision is None else screened.sample.precision)
    scale = 1.0
    if data.family.least_squares:
        residual = data.working(slice(None), model.curve(cells.row_z), model.beta).residual
        scale = float(prior @ residual**2) / max(repeats.sum() - estimate.link_df - data.parameters, 1)

    def add(rows: slice) -> tuple[FloatArray | sparse.csr_array, ...]:
        terms = local.rows(rows)
        regressors, root, cell = terms.regressors, terms.root_weight, terms.cell
        on_step, on_cell = regressors @ bread, root / cells.weight[cell]
        leverage = ((on_step * regressors).sum(axis=1) + fit.leverage[cell] * root * on_cell) / repeats[rows]
        error = terms.residual / (1 - np.minimum(leverage, MOST_LEVERAGE))
        if covariance.kind == "classical":
            error = np.sqrt(scale * cells.precision[cell] * weight[rows] / prior[rows])
        elif adder is None:
            error /= np.sqrt(repeats[rows])
        on_step *= error[:, None]
        if adder is None:
            return on_step.T @ on_step, np.bincount(cell, (on_cell * error) ** 2, size)
        by_cell = sparse.csr_array((on_cell * error, (np.arange(len(cell)), cell)), shape=(len(cell), size))
        return (adder[:, rows] @ sparse.hstack([by_cell, sparse.csr_array(on_step)], format="csr"),)

    sums = workers.sum(add, data.blocks)
    if adder is None:
        # A residual of its own says little of a lone row's variance, so the model's estimate is averaged in.
        expected = model.dispersion / cells.weight * (1 if not screened.copies else len(repeats) / repeats.sum())
        variances = (
            sums[1] if covariance.kind == "classical" else (cells.count * sums[1] + expected) / (cells.count + 1)
        )
        joint = np.diag(np.r_[variances, np.zeros(data.parameters)])
        joint[size:, size:] = sums[0]
    else:
        joint = (sums[0].T @ sums[0]).toarray() * adder.shape[0] / max(adder.shape[0] - 1, 1)

    # Smoothing the residuals again removes most of the bias; its variance is the honest one.
    smoother = fit.smoother + (fit.smoother - fit.smoother @ fit.smoother)
    transform = np.block([[smoother, -step.drift], [np.zeros((data.parameters, size)), np.eye(data.parameters)]])
    link_root, step_root = _joint_root(transform @ joint @ transform.T, size)
    units = data.units
    length = units.direction(estimate.index)[1]
    turn_root = step.basis @ step_root * np.r_[length / units.scale, units.spread / units.linear_scale][:, None]
    return Uncertainty(
        knots=units.centre @ estimate.index + length * cells.z,
        link_root=units.spread * link_root,
        turn_root=turn_root,
        params_root=_on_the_sphere(turn_root, estimate.index),
        bias=units.spread * np.sqrt(BIAS_WEIGHT * local.squared_bias()),
        centre=np.r_[units.centre, units.linear_centre],
        noise_unit=float(cells.count.sum() / (cells.count @ (1 / cells.precision))),
        clusters=0 if adder is None else adder.shape[0],
    )
