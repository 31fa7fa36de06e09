"""The joint error of the link and the coefficients, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigh

from .._adaptive import AdaptiveFit, Curve, LinkAggregate, Sensitivity
from .._additive import GroupLinks, on_columns
from .._core.arrays import FloatArray, IntArray, renumbered
from .._data.sample import Regressors
from .covariance import ESTIMATORS, Influences
from .dependence import Covariance

# Components of the link's error that carry less than this share of its variance at any knot are left out.
NEGLIGIBLE = 1e-3
# Smoothing twice shows only part of the bias at a kink or a peak, so its square is counted twice.
BIAS_WEIGHT = 2.0


@dataclass(frozen=True)
class Uncertainty:
    """Errors, each a linear function (a "root") of the same independent standard normals, which are the columns."""

    knots: FloatArray
    link_root: FloatArray  # of the link at the knots, while the index turns about `centre`
    turn_root: FloatArray  # of the parameters, while the index values keep their variance
    bias: FloatArray  # the root mean square of the smoothing bias at the knots
    centre: FloatArray  # the means of the index's columns, then the linear ones
    noise_unit: float  # the noise's variance where the fit's profile is zero, over its mean variance
    clusters: int  # how many independent groups of rows the covariance has; 0 if the rows stand alone
    refits: int = 0  # so many of the roots' last columns are from refits to halves
    group_roots: FloatArray | None = None  # of each group's departure from the link, without those last columns

    def of_group(self, group: int, width: int) -> "Uncertainty":
        """Those of one departure, along an index of so many columns."""
        assert self.group_roots is not None
        link_root = np.pad(self.group_roots[group], ((0, 0), (0, self.link_root.shape[1] - self.group_roots.shape[2])))
        turn_root, centre = self.turn_root[:width], self.centre[:width]
        return Uncertainty(self.knots, link_root, turn_root, 0 * self.bias, centre, self.noise_unit, self.clusters)

    @property
    def link_roots(self) -> FloatArray:
        """The link's, above those of any departures."""
        groups = range(0 if self.group_roots is None else len(self.group_roots))
        return np.vstack([self.link_root, *(self.of_group(g, 0).link_root for g in groups)])

    @cached_property
    def step(self) -> float:
        """Slopes of the link's error are taken this far to each side: over single cells, however skewed the index."""
        return 2 * float(np.median(np.diff(self.knots))) if len(self.knots) > 1 else 1.0

    def with_idle_normals(self, count: int) -> "Uncertainty":
        """With further columns, for errors of something else."""
        link_root, turn_root = (np.pad(root, ((0, 0), (0, count))) for root in (self.link_root, self.turn_root))
        return replace(self, link_root=link_root, turn_root=turn_root)

    @cached_property
    def _through_knots(self) -> Curve:
        return Curve.through(self.knots, self.knots)

    def places(self, z: FloatArray) -> tuple[IntArray, FloatArray]:
        """The knot below each index value, and its share of the way to the next.

        The root keeps its slope a little past each end, where a mass of zeros often sits and has its effect taken.
        """
        gaps = np.diff(self.knots)[[0, -1]] if len(self.knots) > 1 else np.ones(2)
        return self._through_knots.places(z, *np.minimum(self.step / gaps.clip(1e-300), 1))

    def at(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The link's root and bias at any index values."""
        left, share = self.places(z)
        below, above = self.link_root[left], self.link_root[np.minimum(left + 1, len(self.knots) - 1)]
        return (1 - share[:, None]) * below + share[:, None] * above, np.interp(z, self.knots, self.bias)

    def unbroken_slope(self, fit: AdaptiveFit, z: FloatArray) -> FloatArray:
        """The link's slope, which past the data is averaged over the two steps behind.

        The curve has a kink where the data end. A row that crossed it would give a small change a huge error.
        """
        curve, slope, width = fit.curve, fit.curve(z, 1), 2 * self.step
        for end, side in ((0, -1), (-1, 1)):
            edge = curve.knots[end] - side * 1e-6 * width  # the last row is on the knot, but for rounding
            past = np.flatnonzero(z > edge if side > 0 else z < edge)
            outside = np.clip(side * (z[past] - curve.knots[end]), 0, width)
            rise = side * (curve(z[past]) - curve(z[past] - side * outside))
            slope[past] = (rise + (width - outside) * curve.slopes[end]) / width
        return slope

    def of_predictor(
        self, fit: AdaptiveFit, regressors: Regressors, for_changes: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The root and bias of the predictor at these rows. A root that is `for_changes` of them has no jump."""
        z, d = regressors.X @ fit.index, len(fit.index)
        root, bias = self.at(z)
        slope = self.unbroken_slope(fit, z) if for_changes else fit.curve(z, 1)
        gradient = np.c_[slope[:, None] * (regressors.X - self.centre[:d]), regressors.linear - self.centre[d:]]
        return root + gradient @ self.turn_root, np.hypot(bias, self.beyond(fit, z))

    def beyond(self, fit: AdaptiveFit, z: FloatArray) -> FloatArray:
        """Past the data nothing is known: the link might as well go on at its mean steepness."""
        distance = np.minimum(np.abs(z - np.clip(z, self.knots[0], self.knots[-1])), 1e6 * np.ptp(self.knots))
        return np.asarray(distance / (np.ptp(self.knots) or 1.0) * np.abs(np.diff(fit.curve.values)).sum())


@dataclass(frozen=True)
class Part:
    """One term of the predictor with its errors, which are on the same normals as the other terms'."""

    fit: AdaptiveFit
    errors: Uncertainty
    columns: IntArray
    first: bool  # it carries the linear terms
    group: tuple[GroupLinks, int] | None = None  # if it is one group's departure

    @classmethod
    def without_errors(cls, fit: AdaptiveFit) -> "Part":
        """The one term of a fit that has no standard errors."""
        knots, size = fit.curve.knots, len(fit.index) + len(fit.beta)
        errors = Uncertainty(knots, np.empty((len(knots), 0)), np.empty((size, 0)), 0 * knots, np.zeros(size), 1.0, 0)
        return cls(fit, errors, np.arange(len(fit.index)), True)

    def applies(self, regressors: Regressors) -> FloatArray:
        """1 at the rows that have this term, and 0 at the others."""
        if self.group is None:
            return np.ones(regressors.size)
        return np.asarray(self.group[0].members(regressors.linear)[:, self.group[1]])

    def rows(self, regressors: Regressors) -> Regressors:
        return on_columns(regressors, self.columns, self.first)

    def along(self, normals: FloatArray) -> "Part":
        """With a column of the roots for each column of values of the normals."""
        link_root, turn_root = self.errors.link_root @ normals, self.errors.turn_root @ normals
        return replace(self, errors=replace(self.errors, link_root=link_root, turn_root=turn_root))


def predictor_root(
    parts: list[Part], regressors: Regressors, for_changes: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The root and bias of the whole predictor at these rows."""
    root, biases = np.zeros((len(regressors.X), parts[0].errors.link_root.shape[1])), []
    for part in parts:
        own, bias = part.errors.of_predictor(part.fit, part.rows(regressors), for_changes)
        applies = part.applies(regressors)
        root += own if part.group is None else applies[:, None] * own
        biases.append(applies * bias)
    return root, np.linalg.norm(biases, axis=0)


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


def error_maps(
    local: Sensitivity, estimate: AdaptiveFit, smoother: FloatArray | None = None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The cells' index values; what takes (cell means, step) to the link there; and a step to the parameters."""
    units, newton = local.data.units, local.newton
    deviation = units.direction(estimate.index)[1]
    smoother = _corrected(local.link.smoother) if smoother is None else smoother
    to_link = np.c_[smoother, -newton.drift]
    to_params = newton.basis * np.r_[deviation / units.scale, units.spread / units.linear_scale][:, None]
    if newton.coupling is not None:  # its shapes have errors of their own, so the cells give only the rest
        shapes, weight = newton.coupling.shapes, local.link.cells.weight
        to_link[:, : len(smoother)] -= smoother @ shapes @ (shapes.T * weight / weight.sum())
        to_link, to_params = (
            np.c_[to_link, smoother @ shapes],
            np.c_[to_params, np.zeros((len(to_params), shapes.shape[1]))],
        )
    return units.centre @ estimate.index + deviation * local.link.cells.z, units.spread * to_link, to_params


def uncertainty(influences: Influences, estimate: AdaptiveFit, covariance: Covariance) -> Uncertainty:
    groups = None if covariance.clusters is None else covariance.groups(len(influences.counts))
    groups = covariance.times if covariance.periods_are_clusters else groups
    clusters = 0 if groups is None else int(renumbered(groups[influences.position >= 0]).max()) + 1
    return uncertainty_from(
        influences.local, estimate, partial(ESTIMATORS[covariance.kind], influences, covariance), clusters
    )


def uncertainty_from(
    local: Sensitivity, estimate: AdaptiveFit, covariance_of: Callable[[FloatArray], FloatArray], clusters: int
) -> Uncertainty:
    """`covariance_of` takes a matrix, and gives the covariance of it times the cells' means and the step."""
    units, cells, size = local.data.units, local.link.cells, len(local.link.cells.z)
    knots, to_link, to_params = error_maps(local, estimate)
    covariance = covariance_of(
        np.vstack([to_link / units.spread, np.eye(local.data.parameters, to_link.shape[1], size)])
    )
    del to_link  # these squares are the peak of a Dask client's memory
    link_root, step_root = _joint_root(covariance, size)
    # Smoothing flattens the whole link at once, and so its slopes: half of that bias is one more error, in the root.
    flattening, disagreement = local.biases()
    link_root, step_root = (
        np.c_[link_root, (1 - local.link.line_weight) * flattening],
        np.c_[step_root, np.zeros(len(step_root))],
    )
    squared_bias = BIAS_WEIGHT * (flattening**2 + disagreement) - link_root[:, -1] ** 2 + _missed_bend(local.link)
    relative_noise = np.ones(size) if estimate.noise is None else np.exp(estimate.noise(knots))
    return Uncertainty(
        knots=knots,
        link_root=units.spread * link_root,
        turn_root=to_params[:, : len(step_root)] @ step_root,
        bias=units.spread * np.sqrt(squared_bias),
        centre=np.r_[units.centre, units.linear_centre],
        noise_unit=float(cells.count.sum() / (cells.count @ relative_noise)),
        clusters=clusters,
    )
