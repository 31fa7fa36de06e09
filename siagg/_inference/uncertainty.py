"""The joint error of the link and the coefficients, from each row's influence on them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._adaptive import AdaptiveFit
from .._aggregate import VALUE, Aggregate
from .._parallel import Workers
from .._polish import jacobian_rows, linearise, refit
from .._problem import Problem, standardise
from .._sample import Regressors, Sample
from .._screen import Screened, screen
from .._types import FloatArray, IntArray

# A row's residual is inflated for its leverage, but never by more than this leverage would.
MOST_LEVERAGE = 0.9
# Components of the error with less than this share of its variance are left out.
NEGLIGIBLE = 1e-9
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
    link_root: FloatArray  # of the link at the knots, with the index measured from `centre`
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
        return root + gradient @ self.params_root, np.hypot(bias, self.beyond(fit, z))

    def beyond(self, fit: AdaptiveFit, z: FloatArray) -> FloatArray:
        """Past the data nothing is known: the link might as well go on at its mean steepness."""
        distance = np.minimum(np.abs(z - np.clip(z, self.knots[0], self.knots[-1])), 1e6 * np.ptp(self.knots))
        return np.asarray(distance / (np.ptp(self.knots) or 1.0) * np.abs(np.diff(fit.curve.values)).sum())


def _root(covariance: FloatArray) -> FloatArray:
    """A thin R with R R' equal to the covariance, whatever the scales of its entries."""
    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
    kept = values >= NEGLIGIBLE * max(values[-1], 1e-300)
    return np.asarray(deviation[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def cluster_sums(screened: Screened, counts: FloatArray, clusters: IntArray) -> sparse.csr_array:
    """The matrix that adds the screened rows into clusters, sharing out a merged row among its members."""
    position = np.arange(len(clusters)) if screened.position is None else screened.position
    used = position >= 0
    share = counts[used] / screened.sample.counts[position[used]]
    codes = np.unique(clusters[used], return_inverse=True)[1]
    return sparse.csr_array((share, (codes, position[used])), shape=(codes.max() + 1, len(screened.sample.y)))


def _bias(fit: Aggregate) -> FloatArray:
    """What smoothing the curve once more would take from it, and how far the weak estimators disagree."""
    values = fit.fits[:, VALUE, : len(fit.cells.z)]
    mean = (fit.shares * values).sum(axis=0)
    disagreement = (fit.shares * (values - mean) ** 2).sum(axis=0)
    return np.asarray(np.sqrt(BIAS_WEIGHT * ((fit.smoother @ mean - mean) ** 2 + disagreement)))


def _to_user(problem: Problem, estimate: AdaptiveFit, tangent: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """The user's parameters and the log of the index's length as linear functions of a step; and that length."""
    units, d = problem.units, len(estimate.index)
    length = float(np.linalg.norm(np.linalg.solve(units.whitener, estimate.index * units.scale)))
    turned = units.whitener @ tangent / units.scale[:, None] * length
    stretch = np.r_[estimate.index @ turned, np.zeros(len(estimate.beta))]
    change = np.zeros((d + len(estimate.beta), problem.parameters))
    # P⊥ t, written so that a dominant entry of the index keeps its small variance and does not cancel to noise.
    others = 1 - np.eye(d)
    change[:d, : d - 1] = turned * (others @ estimate.index**2)[:, None] - estimate.index[:, None] * (
        others @ (estimate.index[:, None] * turned)
    )
    change[d:, d - 1 :] = np.diag(units.spread / units.linear_scale)
    return change, stretch, length


def uncertainty(sample: Sample, estimate: AdaptiveFit, covariance: Covariance, workers: Workers) -> Uncertainty:
    screened = screen(sample, workers)
    problem, repeats = standardise(screened, workers), screened.sample.counts
    guess = estimate.guess(problem)
    fit = refit(problem, guess, estimate.settings, workers)[1]
    step = linearise(problem, guess, fit, workers)
    cells, size = fit.cells, len(fit.cells.z)
    bread = np.linalg.inv(step.information + 1e-9 * (guess.dispersion + 1e-6) * np.eye(problem.parameters))
    adder = None if covariance.clusters is None else cluster_sums(screened, sample.counts, covariance.clusters).tocsc()
    # Under the classical assumptions, the variance of one row's root-weighted residual, before the cell's precision.
    weight = np.ones(len(repeats)) if problem.weight is None else problem.weight
    prior = repeats * (1 if screened.sample.precision is None else screened.sample.precision)
    scale = 1.0
    if problem.family.gaussian:
        residual = problem.working(slice(None), guess.curve(cells.row_z), guess.beta).residual
        scale = float(prior @ residual**2) / max(repeats.sum() - estimate.df - problem.parameters, 1)

    def add(rows: slice) -> tuple[FloatArray | sparse.csr_array, ...]:
        terms, _, root = jacobian_rows(problem, guess, cells, rows)
        cell = cells.of_rows(rows)
        regressors = terms[:, :-1] @ step.basis - root[:, None] * step.drift[cell]
        on_step, on_cell = regressors @ bread, root / cells.weight[cell]
        leverage = ((on_step * regressors).sum(axis=1) + fit.leverage[cell] * root * on_cell) / repeats[rows]
        error = terms[:, -1] / (1 - np.minimum(leverage, MOST_LEVERAGE))
        if covariance.kind == "classical":
            error = np.sqrt(scale * cells.precision[cell] * weight[rows] / prior[rows])
        elif adder is None:
            error /= np.sqrt(repeats[rows])
        on_step *= error[:, None]
        if adder is None:
            return on_step.T @ on_step, np.bincount(cell, (on_cell * error) ** 2, size)
        by_cell = sparse.csr_array((on_cell * error, (np.arange(len(cell)), cell)), shape=(len(cell), size))
        return (adder[:, rows] @ sparse.hstack([by_cell, sparse.csr_array(on_step)], format="csr"),)

    sums = workers.sum(add, problem.blocks)
    if adder is None:
        # A residual of its own says little of a lone row's variance, so the model's estimate is averaged in.
        model = guess.dispersion / cells.weight * (1 if not screened.copies else len(repeats) / repeats.sum())
        variances = sums[1] if covariance.kind == "classical" else (cells.count * sums[1] + model) / (cells.count + 1)
        joint = np.diag(np.r_[variances, np.zeros(problem.parameters)])
        joint[size:, size:] = sums[0]
    else:
        joint = (sums[0].T @ sums[0]).toarray() * adder.shape[0] / max(adder.shape[0] - 1, 1)

    # Smoothing the residuals again removes most of the bias; its variance is the honest one.
    smoother = fit.smoother + (fit.smoother - fit.smoother @ fit.smoother)
    change, stretch, length = _to_user(problem, estimate, step.tangent)
    # On the user's scale the index keeps unit length, so a longer one shows as a steeper link.
    drift = np.outer(guess.curve(cells.z, 1) * cells.z, stretch) - step.drift
    transform = np.block([[smoother, drift], [np.zeros((problem.parameters, size)), np.eye(problem.parameters)]])
    root, units = _root(transform @ joint @ transform.T), problem.units
    return Uncertainty(
        knots=units.centre @ estimate.index + length * cells.z,
        link_root=units.spread * root[:size],
        params_root=change @ root[size:],
        bias=units.spread * _bias(fit),
        centre=np.r_[units.centre, units.linear_centre],
        noise_unit=float(cells.count.sum() / (cells.count @ (1 / cells.precision))),
        clusters=0 if adder is None else adder.shape[0],
    )
