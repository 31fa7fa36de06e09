"""What the default procedure returns: one index and one curve, in the user's units."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._core.arrays import FloatArray
from .._core.matrices import is_sparse
from .._core.weights import WeightTable
from .._data.sample import Regressors, Sample, product
from .._kernels import passes
from .._kernels.parallel import Workers, row_blocks
from .._profiled import Baseline, FixedEffects, LevelEffects, WithinStrata, profiled_in
from .link.aggregate import AdaptiveSettings
from .link.cells import WorkingModel
from .link.curve import Curve
from .rows.design import INDEPENDENT, Dependence
from .rows.working_form import StandardisedSample, Units


@dataclass(frozen=True)
class RunnerUp:
    """A clearly different index that fits about as well as the estimate's."""

    index: FloatArray
    correlation: float  # of the two indices' values or of their ranks, whichever is higher
    columns: tuple[int, ...]  # on which they differ most, in falling order

    @classmethod
    def of(cls, direction: FloatArray, estimate: FloatArray, correlation: float, units: Units) -> "RunnerUp":
        """From the two whitened directions."""
        gaps = np.abs(units.whitener @ (np.copysign(1, direction @ estimate) * direction - estimate))
        columns = [j for j in np.argsort(-gaps).tolist() if gaps[j] > gaps.max() / 2]
        return cls(units.index(direction)[0], correlation, tuple(columns))


@dataclass(frozen=True)
class AdaptiveFit:
    """The default's estimate, in the user's units."""

    index: FloatArray
    beta: FloatArray
    curve: Curve
    noise: Curve | None
    directions: FloatArray
    table: WeightTable
    temperature: float
    dispersion: float  # in working units
    link_df: float
    identified: bool
    settings: AdaptiveSettings
    dependence: Dependence = field(default=INDEPENDENT, kw_only=True)
    family_parameter: float | None = field(default=None, kw_only=True)
    effects: LevelEffects | None = field(default=None, kw_only=True)
    baseline: Baseline | None = field(default=None, kw_only=True)
    runner_up: RunnerUp | None = field(default=None, kw_only=True)
    decisive_rows: tuple[int, ...] = field(default=(), kw_only=True)  # among the screened ones; only for a warning

    @property
    def direction_df(self) -> float:
        return len(self.index) - 1

    @property
    def line_weight(self) -> float:
        """That of the linear model, which is the second of the directions."""
        return 1.0 if self.is_line else float(self.table.weight[self.table.direction == 1].sum())

    @property
    def mostly_straight(self) -> bool:
        return self.line_weight > 0.5

    @property
    def is_line(self) -> bool:
        """Whether a line was its only weak estimator, as in a sum's straight term."""
        return len(self.table.weight) == 1

    def link(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        return self.curve(z, deriv)

    def predictor(self, regressors: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        """The predictor at these rows. Their index values, found on the way, are written to `z` if it is given."""
        X = regressors.X
        eta, origin = X @ self.index if is_sparse(X) else np.empty(len(X)), np.zeros(X.shape[1])

        def fill(rows: slice) -> None:
            if not is_sparse(X):
                passes.project(X[rows], origin, self.index, eta[rows])
            if z is not None:
                z[rows] = eta[rows]
            self.curve.apply(eta[rows])

        workers.map(fill, row_blocks(len(eta), 1))
        if len(self.beta):
            eta += regressors.linear @ self.beta
        if self.effects is not None and regressors.levels is not None:
            eta += self.effects.at(regressors.levels)
        return eta if regressors.offset is None else eta + regressors.offset

    def weighted_by_noise(self, data: StandardisedSample) -> StandardisedSample:
        """With less weight on the rows where this fit finds more noise."""
        if self.noise is None:
            return data
        return replace(data, weight=product(np.exp(-self.noise(data.X @ self.index)), data.weight))

    def in_working_units(self, units: Units) -> WorkingModel:
        direction, deviation = units.direction(self.index)
        axis = (-float(units.centre @ self.index) / deviation, 1 / deviation)
        level = units.level - float(units.linear_centre @ self.beta)
        curve = self.curve.scaled(-level / units.spread, 1 / units.spread).along(*axis)
        beta = self.beta * units.linear_scale / units.spread
        return WorkingModel(direction, beta, curve, self.dispersion, self.noise and self.noise.along(*axis))


def with_profiled_parts(fit: AdaptiveFit, sample: Sample, workers: Workers) -> AdaptiveFit:
    """With its fixed effects, which average zero; or with its baseline hazard, that of the average predictor."""
    profiled, family = profiled_in(sample), sample.family
    if profiled is None:
        return fit
    eta = fit.predictor(sample.regressors, workers)
    weight = np.ones(len(sample.y)) if sample.weight is None else sample.weight
    if isinstance(profiled, WithinStrata):
        level = float(np.average(eta, weights=sample.shares))
        baseline = profiled.baseline(family, sample.y, eta - level, weight)
        return replace(fit, curve=fit.curve.scaled(-level, 1), baseline=replace(baseline, follow_up=sample.follow_up))
    assert isinstance(profiled, FixedEffects)
    quiet = weight if fit.noise is None else weight * np.exp(-fit.noise(sample.X @ fit.index))
    values = profiled.solve(family, sample.y, eta, quiet)[0]
    effects, level = profiled.by_level(values, weight * family.working(sample.y, eta + profiled.at_rows(values))[2])
    return replace(fit, curve=fit.curve.scaled(level, 1), effects=effects)
