"""The least-squares problem for a step of every term, with the links and any fixed effects profiled out.

A model's only link takes up the smooth of the Jacobian along its index. Where something else competes with a link for
the same residuals, a few shapes of that link are fitted beside the step and then partialled out.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..._core.arrays import FloatArray, along_diagonal, consecutive
from ..._data.sample import product, take
from ..._kernels.parallel import Workers
from ..._profiled import Absorption
from ..link.aggregate import LinkAggregate, positions
from ..link.cells import Cells
from ..rows.working_form import StandardisedSample, absorbed
from ..terms.index import Smooth
from ..terms.model import Model
from .blocks import RowSource, jacobian_in_cells, link_values
from .smooth_weights import prior_terms, with_priors_learnt
from .smoothing import Smoothed

# A link's broad shapes are its line, itself, and those of this many waves of which the smoother passes this much.
WAVES, PASSED = 4, 0.3


@dataclass(frozen=True)
class Coupling:
    """Shapes of the links as further coordinates, for where smoothing the residuals alone would misjudge them.

    That is so beside other links or profiled effects, which take up much of any shape, and where the loss's curvature
    is not known.
    """

    data: StandardisedSample  # with the effects of these very curves in its offset
    shapes: tuple[FloatArray, ...]  # for each link, a column for each shape at its cells
    information: FloatArray
    shifts: tuple[FloatArray, ...] = ()  # how far the shapes would move each curve
    gain: float = 0.0  # and by how much that would lower the deviance
    absorption: Absorption | None = None  # of the step's columns, and then of the shapes

    @property
    def coordinates(self) -> list[slice]:
        """Each link's among the shapes."""
        return consecutive([own.shape[1] for own in self.shapes])


@dataclass(frozen=True)
class RowTerms:
    """Some rows of the problem, each multiplied by its root weight. Any shapes follow the step's coordinates."""

    regressors: FloatArray  # the derivatives of the predictor, less what the links and the effects absorb of them
    residual: FloatArray
    root_weight: FloatArray
    score_shift: FloatArray | None = None

    @property
    def scores(self) -> FloatArray:
        scores = self.regressors * self.residual[:, None]
        return scores if self.score_shift is None else scores + self.score_shift


@dataclass(frozen=True)
class NormalEquations:
    """Of a step from a model. Its coordinates are those of the model's terms, in order."""

    model: Model
    cells: tuple[Cells, ...]  # of each link
    basis: FloatArray  # the terms' own, along a diagonal
    information: FloatArray
    score: FloatArray
    drifts: tuple[FloatArray, ...]  # how far each curve falls, at each cell, for a unit step in each coordinate
    coupling: Coupling | None = None
    roughness: FloatArray | None = None  # the part of the information that is the prior on any histories' weights

    @property
    def data(self) -> StandardisedSample:
        """The rows, with their profiled effects."""
        return self.cells[0].data if self.coupling is None else self.coupling.data

    @property
    def whole_information(self) -> FloatArray:
        """The information of the step and of any shapes, which the step's coordinates have been made orthogonal to."""
        return self.information if self.coupling is None else block_diag(self.information, self.coupling.information)

    def _jacobian(self, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The root-weighted derivatives of the predictor and residuals, and the root weights."""
        model, data, cells = self.model, self.data, self.cells[0]
        if model.has_one_link:
            terms, _, root = jacobian_in_cells(data, model, cells, rows)
            return terms[:, :-1] @ self.basis, terms[:, -1], root
        at = data.working(rows, link_values(model, self.cells, data, rows), model.beta)
        root = np.sqrt(at.weighted(cells.precision.take(cells.of_rows(rows))))
        return root[:, None] * np.hstack([term.jacobian(data, rows) for term in model.terms]), root * at.residual, root

    def link_leverage(self, leverages: Sequence[FloatArray], rows: slice, weight: FloatArray) -> FloatArray:
        """These rows' leverages through the links, from their whole weights and from each link's at its cells."""
        total = np.zeros(len(weight))
        for smooth, cells, own in zip(self.model.smooths, self.cells, leverages, strict=True):
            of_row = (own / cells.weight).take(cells.of_rows(rows))
            if smooth.contrast is not None:  # a departure was smoothed with unit noise
                of_row *= smooth.multiplier(self.data, rows) ** 2 / self.model.dispersion
            total += of_row
        constants = len(self.cells) - 1  # each further link has counted one that the model already had
        return np.asarray(weight * (total - constants / self.cells[0].weight.sum()))

    def rows(self, rows: slice) -> RowTerms:
        """These rows of the least-squares problem, with what the links and the effects absorb taken out."""
        (jacobian, residual, root), coupling = self._jacobian(rows), self.coupling
        if coupling is None:
            absorbed_by_link = self.drifts[0].take(self.cells[0].of_rows(rows), axis=0)
            absorbed_by_link *= root[:, None]
            jacobian -= absorbed_by_link
            return RowTerms(jacobian, residual, root)

        data, size, shift = coupling.data, len(self.score), None
        regressors = np.zeros((len(root), size + coupling.coordinates[-1].stop))
        links = zip(self.model.smooths, self.cells, self.drifts, coupling.shapes, coupling.coordinates, strict=True)
        for smooth, cells, drift, shapes, own in links:
            through_link = np.c_[drift, shapes].take(cells.of_rows(rows), axis=0)
            if smooth.contrast is not None:
                through_link *= np.reshape(smooth.multiplier(data, rows), (-1, 1))
            regressors[:, :size] -= through_link[:, :size]
            regressors[:, size:][:, own] = through_link[:, size:]
        if data.profiled is not None and coupling.absorption is not None:
            taken = coupling.absorption.by_code
            data.profiled.subtract(taken.means, rows, regressors)
            if taken.score_shift is not None:
                shift = data.profiled.at_rows(taken.score_shift, rows)
                shift *= 1 if data.weight is None else data.weight[rows, None]
        regressors *= root[:, None]
        regressors[:, :size] += jacobian
        return RowTerms(regressors, residual, root, shift)


# Gives the shapes of a link, without a constant: a column for each, at its cells.
Shapes = Callable[[Smooth, LinkAggregate], FloatArray]


def broad_shapes(smooth: Smooth, link: LinkAggregate) -> FloatArray:
    """A link's line and the bends that its smoother passes, as orthonormal columns.

    The next smoothing keeps a step in those, and would undo one in any rougher shape.
    """
    cells = link.cells
    root = np.sqrt(cells.weight / cells.weight.sum())[:, None]
    line = np.linalg.qr(root * np.vander(cells.z, 2, increasing=True))[0]
    waves = np.cos(np.pi * np.outer(positions(cells), np.arange(2, WAVES + 2)))

    def beyond_line(columns: FloatArray, least: float) -> FloatArray:
        left, sizes, _ = np.linalg.svd(root * columns - line @ (line.T @ (root * columns)), full_matrices=False)
        return np.asarray(left[:, sizes > least] / root)

    bends = beyond_line(link.smoother @ beyond_line(np.c_[link.curve.values, waves], 1e-4), PASSED)
    return np.asarray(np.c_[(line / root)[:, 1:], bends])


def real_curvature(data: StandardisedSample, eta: FloatArray, df: float) -> FloatArray | None:
    """The loss's curvature where each row would be fitted without itself, since a fit draws rows into a corner."""
    without = eta - min(df / data.size, 1.0) * data.working_at(slice(None), eta).residual
    return data.family.curvature(*data.in_own_units(slice(None), without))


def _summed(
    problem: NormalEquations, precision: FloatArray, curvature: FloatArray | None, workers: Workers
) -> tuple[FloatArray, FloatArray, Absorption | None]:
    """The cross products of a coupled problem's columns and their scores, beside any profiled effects."""
    assert problem.coupling is not None
    data, by_block, weight = problem.data, {}, np.empty(len(precision))
    alike = data.family.least_squares  # then these are the very weights that the effects were solved under

    def of_block(rows: slice) -> tuple[FloatArray, FloatArray]:
        terms = problem.rows(rows)
        weighted = terms.regressors.T if curvature is None else terms.regressors.T * curvature[rows]
        by_block[rows.start] = np.c_[weighted @ terms.regressors, terms.residual @ terms.regressors]
        weight[rows] = product(take(data.weight, rows), precision[rows]) if alike else terms.root_weight**2
        return terms.regressors, terms.root_weight

    absorption = None
    if data.profiled is None:
        deque(workers.stream(of_block, data.blocks), maxlen=0)
    else:
        width = len(problem.score) + problem.coupling.coordinates[-1].stop
        absorption = absorbed(data, weight, data.profiled.summed(of_block, data.blocks, width, workers))
    products = np.sum([by_block[rows.start] for rows in data.blocks], axis=0)
    return products[:, :-1] - (0 if absorption is None else absorption.information), products[:, -1], absorption


def _coupled(
    rows: RowSource, smoothed: Smoothed, uncoupled: NormalEquations, observed: bool, shapes_of: Shapes
) -> NormalEquations:
    """The problem with the links' shapes and any profiled effects fitted beside the step."""
    model, links, size, first = smoothed.model, smoothed.links, len(uncoupled.score), smoothed.links[0].cells
    eta = rows.data.predictor(slice(None), link_values(model, uncoupled.cells, rows.data, slice(None)), model.beta)
    precision = first.precision.take(first.of_rows(slice(None)))
    data = rows.data.with_effects(eta, precision)
    curvature = real_curvature(data, eta, size + 1 + sum(link.df - 1 for link in links)) if observed else None
    shapes = [shapes_of(*pair) for pair in zip(model.smooths, links, strict=True)]
    if data.profiled is None:  # the first link holds the model's constant, unless the effects do
        shapes[0] = np.c_[np.ones(len(first.z)), shapes[0]]
    coupling = Coupling(data, tuple(shapes), np.empty(0))
    gram, score, absorption = _summed(replace(uncoupled, coupling=coupling), precision, curvature, rows.workers)

    # As for the step, one unit of prior information keeps a shape finite where the data say nothing of it.
    dispersion, prior = smoothed.shared_links[-1].dispersion, np.ones(len(score) - size)
    for k, own in enumerate(coupling.coordinates):
        if precision_of_size := smoothed.size_prior(k):
            prior[own] = precision_of_size
            score[size:][own] -= dispersion * precision_of_size * links[k].covariance_with(shapes[k])
    information = gram[size:, size:] + dispersion * np.diag(prior)
    # How much of each coordinate of the step the shapes could imitate, and the shapes' own step.
    lean, move = np.hsplit(np.linalg.solve(information, np.c_[gram[size:, :size], score[size:]]), [size])
    to_orthogonal = np.eye(len(score))
    to_orthogonal[size:, :size] = -lean

    drifts, shifts = [], []
    for k, own in enumerate(coupling.coordinates):
        is_shared, longest_move = model.smooths[k].contrast is None, data.family.link.longest_move
        longest = longest_move(links[k].cells.eta) if is_shared else longest_move(first.eta).min()
        drifts.append(uncoupled.drifts[k] + shapes[k] @ lean[own])
        shifts.append(np.clip(shapes[k] @ move[own, 0], -longest / 2, longest / 2))
    gain, absorption = float(score[size:] @ move[:, 0]), absorption and absorption.times(to_orthogonal)
    return replace(
        uncoupled,
        information=gram[:size, :size] - gram[:size, size:] @ lean,
        score=score[:size] - score[size:] @ lean,
        drifts=tuple(drifts),
        coupling=Coupling(data, tuple(shapes), information, tuple(shifts), gain, absorption),
    )


def _beside_smoother(
    model: Model, link: LinkAggregate, basis: FloatArray, gram: FloatArray, by_cell: FloatArray
) -> NormalEquations:
    """The equations of a model that has one link, from the sums of its Jacobian's rows."""
    sums, residuals, weight = by_cell[:, :-2] @ basis, by_cell[:, -2], np.maximum(by_cell[:, -1:], 1e-300)
    # What the link can absorb of a step is the smooth of the Jacobian along the index; only the rest informs.
    drift = link.smoother @ (sums / weight) if basis.shape[1] else sums
    cross = drift.T @ (sums - weight * drift / 2)
    information = basis.T @ gram[:-1, :-1] @ basis - cross - cross.T
    score = gram[-1, :-1] @ basis - residuals @ drift
    return NormalEquations(model, (link.cells,), basis, information, score, (drift,))


def _with_priors(equations: NormalEquations, smoothed: Smoothed) -> NormalEquations:
    """The equations with the priors on any histories' weights, which are first learnt from them."""
    if all(index.roughness is None for index in equations.model.indices):
        return equations
    model = with_priors_learnt(smoothed, equations.information, equations.score)
    penalty, pull = (model.dispersion * own for own in prior_terms(model))
    information, score = equations.information + penalty, equations.score - pull
    return replace(equations, model=model, information=information, score=score, roughness=penalty)


def linearise(
    rows: RowSource, smoothed: Smoothed, observed: bool = False, shapes_of: Shapes = broad_shapes
) -> NormalEquations:
    """The equations of a step. With `observed`, the information is from the loss's real curvature, where it has one."""
    model, data = smoothed.model, rows.data
    basis = along_diagonal([term.basis for term in model.terms])
    if model.has_one_link:
        d = len(data.units.scale)  # the fused kernel has every column, though the index may not
        if len(model.index.columns) < d:
            basis = np.eye(d + len(model.beta))[:, np.r_[model.index.columns, d : d + len(model.beta)]] @ basis
        found = _beside_smoother(model, smoothed.link, basis, *rows.jacobian_sums(model, smoothed.link.cells))
        needs_curvature = observed and data.spread is not None  # only a quantile's rows have units of their own
        if data.profiled is None and not needs_curvature:
            return _with_priors(found, smoothed)
    else:
        cells, size = tuple(link.cells for link in smoothed.links), model.size
        no_drifts = tuple(np.zeros((len(own.z), size)) for own in cells)
        found = NormalEquations(model, cells, basis, np.zeros((size, size)), np.zeros(size), no_drifts)
    return _with_priors(_coupled(rows, smoothed, found, observed, shapes_of), smoothed)
