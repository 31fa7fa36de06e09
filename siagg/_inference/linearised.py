"""From the covariance of a step and of the cells' means to the errors of the terms, in the user's units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from .._adaptive import VALUE, AdaptiveFit, LinkAggregate, Sensitivity
from .._core.arrays import FloatArray, consecutive, interpolated
from .covariance import ESTIMATORS
from .dependence import Covariance
from .row_influence import Influences
from .uncertainty import TermErrors, Uncertainty

# Components of the link's error that carry less than this share of its variance at any knot are left out.
NEGLIGIBLE = 1e-3
# Smoothing twice shows only part of the bias at a kink or a peak, so its square is counted twice.
BIAS_WEIGHT = 2.0


def _root(covariance: FloatArray, variances: FloatArray, least: float) -> FloatArray:
    """A thin R with R R' equal to the covariance, but for components below `least` relative to these variances.

    The covariance is overwritten.
    """
    if not len(variances):
        return covariance
    deviation = np.sqrt(np.maximum(variances, 1e-300))
    covariance /= deviation
    covariance /= deviation[:, None]
    values, vectors = eigh(covariance.T, overwrite_a=True, subset_by_value=(least, np.inf))
    vectors *= np.where(np.sqrt(np.arange(len(vectors)) + 1) @ vectors < 0, -1, 1)  # whatever LAPACK chose
    return np.asarray(deviation[:, None] * vectors * np.sqrt(values))


def _joint_root(covariance: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Roots of the link's block, thinned, and of the parameters', exact, on common columns."""
    variances = np.diag(covariance)
    step = _root(covariance[size:, size:].copy(), variances[size:], 1e-13)
    shared = covariance[:size, size:] @ np.linalg.pinv(step).T
    unshared = -shared @ shared.T
    unshared += covariance[:size, :size]
    own = _root(unshared, variances[:size], NEGLIGIBLE)
    spare = np.zeros((size, 0 if step.size + own.size else 1))
    return np.c_[shared, own, spare], np.c_[step, np.zeros((len(step), own.shape[1] + spare.shape[1]))]


def _corrected(smoother: FloatArray) -> FloatArray:
    """Smoothing the residuals again removes most of the bias. The variance of that is the honest one."""
    return np.asarray(2 * smoother - smoother @ smoother)


def _missed_bend(link: LinkAggregate) -> FloatArray:
    """A straight estimate may have missed a bend as large as a free link's further variance. Bands allow for that."""
    if not link.line_weight:
        return np.zeros(len(link.cells.z))
    further = _corrected(link.free_smoother) ** 2 - _corrected(link.smoother) ** 2
    return np.asarray(link.dispersion * np.maximum(further @ (link.cells.design_effect / link.cells.weight), 0))


def _biases(link: LinkAggregate) -> tuple[FloatArray, FloatArray]:
    """An error that stands for a link's flattening, and the root mean square of its further bias, at its cells.

    Smoothing flattens the whole link at once, and so its slopes: half of that bias is one more error.
    """
    values = link.fits[:, VALUE, : len(link.cells.z)]
    mean = (link.shares * values).sum(axis=0)
    disagreement = (link.shares * (values - mean) ** 2).sum(axis=0)
    flattening = link.free_smoother @ mean - mean
    as_error = (1 - link.line_weight) * flattening
    return as_error, np.sqrt(BIAS_WEIGHT * (flattening**2 + disagreement) - as_error**2 + _missed_bend(link))


def link_maps(local: Sensitivity, corrected: bool = True) -> list[FloatArray]:
    """For each link, what takes errors in the coordinates of `InfluenceFunction` to those of its curve at its cells.

    A model's only link has its smoother applied twice if `corrected`.
    """
    equations, coupling = local.equations, local.equations.coupling
    if (link := local.smoothed_link) is None:
        assert coupling is not None
        every_shape = np.eye(len(coupling.information))
        parts = zip(equations.drifts, coupling.shapes, coupling.coordinates, strict=True)
        return [np.c_[-drift, shapes @ every_shape[own]] for drift, shapes, own in parts]
    smoother = _corrected(link.smoother) if corrected else link.smoother
    if coupling is None:
        return [np.c_[smoother, -equations.drifts[0]]]
    # The shapes have errors of their own, so the cells give only the rest.
    (shapes,), weight = coupling.shapes, link.cells.weight
    through_shapes = smoother @ shapes
    return [np.c_[smoother - through_shapes @ (shapes.T * weight / weight.sum()), -equations.drifts[0], through_shapes]]


def by_term(local: Sensitivity, fit: AdaptiveFit, of_links: list[FloatArray], of_step: FloatArray) -> Uncertainty:
    """Errors of each link at its cells and of a step, a column each, as those of the terms in the user's units."""
    model, units, terms = local.model, local.data.units, []
    links = consecutive(len(index.smooths) for index in model.indices)
    for term, index, own, coordinates in zip(fit.terms, model.indices, links, model.coordinates, strict=False):
        centre, scale, z = units.centre[term.columns], units.scale[term.columns], local.links[own][0].cells.z
        deviation = float(np.linalg.norm(np.linalg.solve(index.whitener, term.index * scale)))
        roots = [units.spread * root for root in of_links[own]]
        shared = roots.pop(0) if term.has_shared_link else np.zeros((len(z), of_step.shape[1]))
        of_groups = None
        if term.by is not None:
            pairs = zip(local.links[own][-len(roots) :], roots, strict=True)
            of_groups = term.by.by_group([interpolated(z, link.cells.z, root) for link, root in pairs])
        index_root = (deviation / scale)[:, None] * index.basis @ of_step[coordinates]
        terms.append(TermErrors(centre @ term.index + deviation * z, shared, index_root, 0 * z, centre, of_groups))
    linear_root = (units.spread / units.linear_scale)[:, None] * of_step[model.coordinates[-1]]
    return Uncertainty(tuple(terms), linear_root, units.linear_centre)


def carried_to_terms(local: Sensitivity, fit: AdaptiveFit, moves: FloatArray, corrected: bool = True) -> Uncertainty:
    """Errors in the coordinates of `InfluenceFunction`, a column each, as those of the terms."""
    of_step = moves[len(moves) - len(local.equations.whole_information) :][: local.model.size]
    return by_term(local, fit, [own @ moves for own in link_maps(local, corrected)], of_step)


def _roots(local: Sensitivity, covariance_of: Callable[[FloatArray], FloatArray]) -> list[FloatArray]:
    """Thin roots of each link's errors at its cells, and last that of the step's, on common normals."""
    maps, size = link_maps(local), local.model.size
    if local.smoothed_link is None:
        covariance = covariance_of(np.eye(maps[0].shape[1]))
        root = _root(covariance, np.diag(covariance).copy(), 1e-13)
        return [*(own @ root for own in maps), root[:size]]
    cells, width = maps[0].shape
    # These squares are the peak of a Dask client's memory, so the map is not kept.
    return list(_joint_root(covariance_of(np.vstack([maps.pop(), np.eye(size, width, cells)])), cells))


def uncertainty_from(
    local: Sensitivity, fit: AdaptiveFit, covariance_of: Callable[[FloatArray], FloatArray], clusters: int
) -> Uncertainty:
    """`covariance_of` takes a matrix, and gives the covariance of it times the cells' means and the step."""
    shared = [k for k, smooth in enumerate(local.model.smooths) if smooth.contrast is None]
    roots = [np.pad(root, ((0, 0), (0, len(shared)))) for root in _roots(local, covariance_of)]
    biases = []
    for column, k in enumerate(shared, -len(shared)):
        roots[k][:, column], bias = _biases(local.links[k])
        biases.append(local.data.units.spread * bias)
    found = by_term(local, fit, roots[:-1], roots[-1])
    terms = [replace(term, bias=bias) for term, bias in zip(found.terms, biases, strict=False)]

    count = local.links[0].cells.count
    relative_noise = np.ones(len(count)) if fit.noise is None else np.exp(fit.noise(found.terms[0].knots))
    noise_unit = float(count.sum() / (count @ relative_noise))
    return replace(found, terms=(*terms, *found.terms[len(terms) :]), noise_unit=noise_unit, clusters=clusters)


def _of_smooth_weights(influences: Influences, transform: FloatArray) -> FloatArray | float:
    """The covariance of the bias that comes of smoothing the histories' weights, under their priors (Wahba, 1983)."""
    model, penalty = influences.local.model, influences.local.equations.roughness
    if penalty is None:
        return 0.0
    noise = np.ones(model.size)
    for index, own in zip(model.indices, model.coordinates, strict=False):
        noise[own] = 1.0 if index.roughness is None else index.roughness.noise
    function = influences.function
    moves = transform[:, function.cells :] @ function.bread[:, : model.size] * np.sqrt(model.dispersion * noise)
    return np.asarray(moves @ penalty @ moves.T)


def uncertainty(influences: Influences, fit: AdaptiveFit, covariance: Covariance) -> Uncertainty:
    """The linearised errors of a fit to rows in memory."""

    def covariance_of(transform: FloatArray) -> FloatArray:
        of_noise = ESTIMATORS[covariance.kind](influences, covariance, transform)
        return np.asarray(of_noise + _of_smooth_weights(influences, transform))

    clusters = covariance.cluster_count(len(influences.counts), influences.local.screened.position)
    return uncertainty_from(influences.local, fit, covariance_of, clusters)
