"""The least-squares problem for a step of the direction and the linear coefficients, with the link profiled out."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..._core.arrays import FloatArray, IntArray, tangent_basis
from ..._data.sample import product, take
from ..._kernels import passes
from ..._kernels.parallel import Workers
from ..._profiled import Absorption
from ..link.aggregate import LinkAggregate, positions
from ..link.cells import Cells, WorkingModel
from ..rows.working_form import StandardisedSample, absorbed

# The link's broad shapes are its line, itself, and those of this many waves of which the smoother passes this much.
WAVES, PASSED = 4, 0.3


@dataclass(frozen=True)
class Coupling:
    """The link's broad shapes as parameters of the step, for where smoothing the residuals alone would misjudge them.

    That is so beside profiled effects, which take up much of any shape, and where the loss's curvature is not known.
    """

    data: StandardisedSample  # with the effects of this very curve in its offset
    shapes: FloatArray  # a column each, at the cells; orthonormal under their weights
    information: FloatArray
    shift: FloatArray  # how far the shapes would move the curve
    gain: float  # and by how much that would lower the deviance
    absorption: Absorption | None  # of the step's columns, and then of the shapes


@dataclass(frozen=True)
class GaussNewton:
    """Its coordinates are the directions at right angles to the index, and then the linear terms."""

    tangent: FloatArray
    basis: FloatArray  # takes a row of the Jacobian in standardised columns to these coordinates
    information: FloatArray
    score: FloatArray
    drift: FloatArray  # how far the curve falls, at each cell, for a unit step in each coordinate
    coupling: Coupling | None = None

    @property
    def whole_information(self) -> FloatArray:
        """With that of any shapes, which the step's coordinates have been made orthogonal to."""
        return self.information if self.coupling is None else block_diag(self.information, self.coupling.information)

    def holding(self, held: slice) -> "GaussNewton":
        """The problem whose step leaves these coordinates where they are."""
        free = np.ones(len(self.score))
        free[held] = 0
        return replace(self, information=self.information * np.outer(free, free), score=self.score * free)


@dataclass(frozen=True)
class RowTerms:
    """Some rows of that problem, each multiplied by its root weight. Any shapes follow the step's coordinates."""

    regressors: FloatArray  # the derivatives of the predictor, less what the link and the effects absorb of them
    residual: FloatArray
    root_weight: FloatArray
    cell: IntArray
    score_shift: FloatArray | None = None

    @property
    def scores(self) -> FloatArray:
        scores = self.regressors * self.residual[:, None]
        return scores if self.score_shift is None else scores + self.score_shift


def _jacobian_rows(
    data: StandardisedSample, model: WorkingModel, cells: Cells, rows: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Root-weighted rows of (derivatives of the predictor, residual), their sums by cell, and the root weights."""
    z, cell, units = cells.row_z[rows], cells.of_rows(rows), data.units
    at = data.working(rows, model.curve(z), model.beta)
    root = np.sqrt(cells.precision).take(cell)
    if at.weight is not None:
        root *= np.sqrt(at.weight)
    terms = (model.curve(z, 1), data.linear[rows], at.residual, root)
    return *passes.jacobian(data.X[rows], units.centre, units.scale, *terms, cell, len(cells.z)), root


def rows_seen(cells: Cells, newton: GaussNewton) -> StandardisedSample:
    return cells.data if newton.coupling is None else newton.coupling.data


def row_terms(model: WorkingModel, cells: Cells, newton: GaussNewton, rows: slice) -> RowTerms:
    data, coupling, cell = rows_seen(cells, newton), newton.coupling, cells.of_rows(rows)
    terms, _, root = _jacobian_rows(data, model, cells, rows)
    if coupling is None:
        regressors, absorbed_by_link = terms[:, :-1] @ newton.basis, newton.drift.take(cell, axis=0)
        absorbed_by_link *= root[:, None]
        regressors -= absorbed_by_link
        return RowTerms(regressors, terms[:, -1], root, cell)
    regressors, shift = np.c_[-newton.drift, coupling.shapes].take(cell, axis=0), None
    if data.profiled is not None and coupling.absorption is not None:
        taken = coupling.absorption.by_code
        data.profiled.subtract(taken.means, rows, regressors)
        if taken.score_shift is not None:
            shift = data.profiled.at_rows(taken.score_shift, rows)
            shift *= 1 if data.weight is None else data.weight[rows, None]
    regressors *= root[:, None]
    regressors[:, : data.parameters] += terms[:, :-1] @ newton.basis
    return RowTerms(regressors, terms[:, -1], root, cell, shift)


def broad_shapes(fit: LinkAggregate, with_constant: bool) -> FloatArray:
    cells = fit.cells
    root = np.sqrt(cells.weight / cells.weight.sum())[:, None]
    line = np.linalg.qr(root * np.vander(cells.z, 2, increasing=True))[0]
    waves = np.cos(np.pi * np.outer(positions(cells), np.arange(2, WAVES + 2)))

    def beyond_line(columns: FloatArray, least: float) -> FloatArray:
        left, sizes, _ = np.linalg.svd(root * columns - line @ (line.T @ (root * columns)), full_matrices=False)
        return np.asarray(left[:, sizes > least] / root)

    bends = beyond_line(fit.smoother @ beyond_line(np.c_[fit.curve.values, waves], 1e-4), PASSED)
    return np.asarray(np.c_[(line / root)[:, 0 if with_constant else 1 :], bends])


def _curvature(data: StandardisedSample, eta: FloatArray, df: float) -> FloatArray | None:
    """Where each row would be fitted without itself: a fit draws rows into a loss's corner, which overstates it."""
    leverage = min((df + data.parameters) / data.size, 1.0)
    without = eta - leverage * data.working_at(slice(None), eta).residual
    return data.family.curvature(*data.in_own_units(slice(None), without))


def _coupled(
    data: StandardisedSample,
    model: WorkingModel,
    fit: LinkAggregate,
    newton: GaussNewton,
    observed: bool,
    workers: Workers,
) -> GaussNewton:
    cells, profiled, size = fit.cells, data.profiled, data.parameters
    eta = data.predictor(slice(None), model.curve(cells.row_z), model.beta)
    precision = cells.precision.take(cells.of_rows(slice(None)))
    data = data.with_effects(eta, precision)
    curvature = _curvature(data, eta, fit.df) if observed else None
    shapes = broad_shapes(fit, with_constant=profiled is None)
    plain = replace(newton, coupling=Coupling(data, shapes, np.empty(0), np.empty(0), 0.0, None))
    width = size + shapes.shape[1]
    by_block, weight = {}, eta  # eta's memory is not needed again
    alike = data.family.least_squares  # then these are the very weights that the effects were solved under

    def add(rows: slice) -> tuple[FloatArray, FloatArray]:
        terms = row_terms(model, cells, plain, rows)
        weighted = terms.regressors.T if curvature is None else terms.regressors.T * curvature[rows]
        by_block[rows.start] = np.c_[weighted @ terms.regressors, terms.residual @ terms.regressors]
        weight[rows] = product(take(data.weight, rows), precision[rows]) if alike else terms.root_weight**2
        return terms.regressors, terms.root_weight

    if profiled is None:
        absorption = None
        deque(workers.stream(add, data.blocks), maxlen=0)
    else:
        absorption = absorbed(data, weight, profiled.summed(add, data.blocks, width, workers))
    products = np.sum([by_block[rows.start] for rows in data.blocks], axis=0)
    gram, score = products[:, :-1] - (0 if absorption is None else absorption.information), products[:, -1]
    # As for the step, one unit of prior information keeps a shape finite where the data say nothing of it.
    information = gram[size:, size:] + fit.dispersion * np.eye(shapes.shape[1])
    lean, move = np.hsplit(np.linalg.solve(information, np.c_[gram[size:, :size], score[size:]]), [size])
    to_orthogonal = np.eye(width)
    to_orthogonal[size:, :size] = -lean
    longest = data.family.link.longest_move(cells.eta) / 2
    shift = np.clip(shapes @ move[:, 0], -longest, longest)
    gain, absorption = float(score[size:] @ move[:, 0]), absorption and absorption.times(to_orthogonal)
    return replace(
        newton,
        information=gram[:size, :size] - gram[:size, size:] @ lean,
        score=score[:size] - score[size:] @ lean,
        drift=newton.drift + shapes @ lean,
        coupling=Coupling(data, shapes, information, shift, gain, absorption),
    )


def step_problem(
    data: StandardisedSample, model: WorkingModel, fit: LinkAggregate, gram: FloatArray, by_cell: FloatArray
) -> GaussNewton:
    """From the sums of the Jacobian's rows, which add up over blocks of rows."""
    d, tangent = len(model.direction), tangent_basis(model.direction)
    basis = np.zeros((len(gram) - 1, data.parameters))
    basis[:d, : d - 1], basis[d:, d - 1 :] = data.units.whitener @ tangent, np.eye(len(model.beta))
    sums, residuals, weight = by_cell[:, :-2] @ basis, by_cell[:, -2], np.maximum(by_cell[:, -1:], 1e-300)
    # What the link can absorb of a step is the smooth of the Jacobian along the index; only the rest informs.
    drift = fit.smoother @ (sums / weight) if data.parameters else sums
    cross = drift.T @ (sums - weight * drift / 2)
    information = basis.T @ gram[:-1, :-1] @ basis - cross - cross.T
    return GaussNewton(tangent, basis, information, gram[-1, :-1] @ basis - residuals @ drift, drift)


def linearise(
    data: StandardisedSample, model: WorkingModel, fit: LinkAggregate, workers: Workers, observed: bool = False
) -> GaussNewton:
    """With `observed`, the information is from the loss's real curvature, where the family gives one."""

    def add(rows: slice) -> tuple[FloatArray, FloatArray]:
        terms, by_cell, _ = _jacobian_rows(fit.cells.data, model, fit.cells, rows)
        return terms.T @ terms, by_cell

    gram, by_cell = workers.sum(add, data.blocks)
    newton = step_problem(data, model, fit, gram, by_cell)
    if data.profiled is None and not (observed and data.spread is not None):
        return newton
    return _coupled(data, model, fit, newton, observed, workers)
