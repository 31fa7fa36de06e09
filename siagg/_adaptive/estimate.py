"""A fitted model in the user's units: its index terms, its linear coefficients, and what was profiled out."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._core.matrices import Matrix, is_sparse
from .._core.weights import WeightTable
from .._data.sample import Regressors, Sample, product
from .._kernels import passes
from .._kernels.parallel import Workers, row_blocks
from .._profiled import Baseline, FixedEffects, LevelEffects, WithinStrata, profiled_in
from .group_links import GroupLinks, contrasts_of
from .link.aggregate import AdaptiveSettings
from .link.curve import Curve
from .rows.design import INDEPENDENT, Dependence
from .rows.working_form import StandardisedSample, Units
from .terms.index import Index, Smooth
from .terms.linear import Linear
from .terms.model import Model
from .terms.roughness import Roughness

Fitted = TypeVar("Fitted", bound="AdaptiveFit")


@dataclass(frozen=True)
class RunnerUp:
    """A clearly different index that fits about as well as the estimate's."""

    index: FloatArray
    correlation: float  # of the two indices' values or of their ranks, whichever is higher
    columns: tuple[int, ...]  # on which they differ most, in falling order

    @classmethod
    def of(cls, direction: FloatArray, estimate: FloatArray, correlation: float, units: Units) -> "RunnerUp":
        """The runner-up along one whitened direction, where the estimate lies along another."""
        gaps = np.abs(units.whitener @ (np.copysign(1, direction @ estimate) * direction - estimate))
        columns = [j for j in np.argsort(-gaps).tolist() if gaps[j] > gaps.max() / 2]
        return cls(units.index(direction)[0], correlation, tuple(columns))


@dataclass(frozen=True)
class IndexTerm:
    """A unit index of some columns, its link, and the weak estimators that the link is the aggregate of."""

    columns: IntArray
    index: FloatArray
    curve: Curve  # that all rows share. The first term's holds the model's constant, and the others average zero.
    directions: FloatArray
    table: WeightTable
    temperature: float
    link_df: float
    degree: int = 3  # 1 for a line, 2 for a parabola, and 3 for any other link, or one that was not examined
    by: GroupLinks | None = None
    shrunk_df: float = 0.0  # what its direction loses by its histories' weights being smooth

    @property
    def line_weight(self) -> float:
        """The weight of the linear model, which is the second of the directions."""
        return 1.0 if self.is_line else float(self.table.weight[self.table.direction == 1].sum())

    @property
    def mostly_straight(self) -> bool:
        return self.line_weight > 0.5

    @property
    def is_line(self) -> bool:
        """Whether a line was its only weak estimator, as in a sum's straight term."""
        return len(self.table.weight) == 1

    @property
    def has_shared_link(self) -> bool:
        """A further index along which groups differ has only their departures, and its own curve is zero."""
        return self.by is None or self.link_df > 1

    @property
    def df(self) -> float:
        """The degrees of freedom of the term's curves, beside the model's constant."""
        return self.link_df - 1 + (0 if self.by is None else self.by.df)

    def link(self, z: FloatArray, deriv: int = 0) -> FloatArray:
        return self.curve(z, deriv)

    def reflected(self) -> "IndexTerm":
        """The same function, with its index pointing the other way."""
        return replace(self, index=-self.index, directions=-self.directions, curve=self.curve.along(0, -1))

    def values(self, rows: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        """What it adds to these rows' predictor. Their index values are written to `z` if it is given."""
        X = own_columns(rows.X, self.columns)
        found, origin = X @ self.index if is_sparse(X) else np.empty(len(X)), np.zeros(X.shape[1])

        def fill(some: slice) -> None:
            if not is_sparse(X):
                passes.project(X[some], origin, self.index, found[some])
            if z is not None:
                z[some] = found[some]
            departures = 0 if self.by is None else self.by.at(found[some], rows.linear[some])
            self.curve.apply(found[some])
            if self.by is not None:
                found[some] += departures

        workers.map(fill, row_blocks(len(found), 1))
        return found

    def in_working_units(self, units: Units, level: float) -> Index:
        """The term as the solver takes it. `level` is taken from its shared link."""
        whitener = units.whitener_among(self.columns)
        direction = np.linalg.solve(whitener, self.index * units.scale[self.columns])
        deviation = float(np.linalg.norm(direction))
        axis = (-float(units.centre[self.columns] @ self.index) / deviation, 1 / deviation)
        shared = self.curve.scaled(-level / units.spread, 1 / units.spread).along(*axis)
        smooths = [Smooth(shared, self.is_line, self.link_df)] if self.has_shared_link else []
        if self.by is not None:
            for contrast, (curve, df) in zip(contrasts_of(units, self.by.dummies), self.by.contrasts(), strict=True):
                smooths.append(Smooth(curve.scaled(0, 1 / units.spread).along(*axis), self.by.straight, df, contrast))
        roughness = Roughness.of(units, self.columns)
        return Index(self.columns, whitener, direction / deviation, tuple(smooths), roughness=roughness)


def own_columns(X: Matrix, columns: IntArray) -> Matrix:
    """Some of a table's columns, which is the table itself if they are all."""
    return X if len(columns) == X.shape[1] else X[:, columns]


@dataclass(frozen=True)
class AdaptiveFit:
    """The estimate of `fit`. A single-index model has one term."""

    terms: tuple[IndexTerm, ...]
    beta: FloatArray
    noise: Curve | None  # the log of the noise's relative variance along a model's only index, if it varies
    dispersion: float  # in working units
    identified: bool
    settings: AdaptiveSettings
    _: KW_ONLY
    converged: bool = True
    dependence: Dependence = INDEPENDENT
    family_parameter: float | None = None
    effects: LevelEffects | None = None
    baseline: Baseline | None = None
    runner_up: RunnerUp | None = None
    evidence: FloatArray | None = None  # of a sum: for each further term that was tried, in noise variances
    decisive_rows: tuple[int, ...] = ()  # among the screened ones; only for a warning

    @property
    def term(self) -> IndexTerm:
        """The term of a model that has only one."""
        (term,) = self.terms
        return term

    @property
    def has_one_link(self) -> bool:
        return len(self.terms) == 1 and self.terms[0].by is None

    @property
    def link_df(self) -> float:
        """The degrees of freedom of all the curves, with the constant."""
        return 1 + sum(term.df for term in self.terms)

    @property
    def direction_df(self) -> float:
        return sum(len(term.columns) - 1 - term.shrunk_df for term in self.terms)

    def with_term(self: Fitted, **changes: Any) -> Fitted:
        """A model that has one term, with these of that term's fields changed. A new index is of all its columns."""
        columns = np.arange(len(changes.get("index", self.term.index)))
        return replace(self, terms=(replace(self.term, columns=columns, **changes),))

    def raised(self: Fitted, level: float) -> Fitted:
        """The fit with this level added to its constant."""
        first, *others = self.terms
        return replace(self, terms=(replace(first, curve=first.curve.scaled(level, 1)), *others))

    def reflected(self: Fitted) -> Fitted:
        """A model that has one term, with its index pointing the other way."""
        return replace(self, terms=(self.term.reflected(),), noise=self.noise and self.noise.along(0, -1))

    def predictor(self, regressors: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        """The predictor at these rows. The first term's index values are written to `z` if it is given."""
        eta = self.terms[0].values(regressors, workers, z)
        for term in self.terms[1:]:
            eta += term.values(regressors, workers)
        if len(self.beta):
            eta += regressors.linear @ self.beta
        if self.effects is not None and regressors.levels is not None:
            eta += self.effects.at(regressors.levels)
        return eta if regressors.offset is None else eta + regressors.offset

    def weighted_by_noise(self, data: StandardisedSample) -> StandardisedSample:
        """The rows with less weight where this fit finds more noise."""
        if self.noise is None:
            return data
        return replace(data, weight=product(np.exp(-self.noise(data.X @ self.term.index)), data.weight))

    def in_working_units(self, units: Units) -> Model:
        """The model as the solver takes it."""
        constant = units.level - float(units.linear_centre @ self.beta)
        indices = tuple(term.in_working_units(units, 0.0 if k else constant) for k, term in enumerate(self.terms))
        noise = self.noise
        if noise is not None:
            deviation = units.direction(self.term.index)[1]
            noise = noise.along(-float(units.centre @ self.term.index) / deviation, 1 / deviation)
        return Model(indices, Linear(self.beta * units.linear_scale / units.spread), self.dispersion, noise)

    def confounded(self) -> list[tuple[int, int]]:
        """The pairs of terms that can trade their shares: a line with any link, or two parabolas, on common columns."""
        shared = [(k, term) for k, term in enumerate(self.terms) if term.has_shared_link]
        return [
            (j, k)
            for k, later in shared
            for j, earlier in shared[:k]
            if np.intersect1d(earlier.columns, later.columns).size
            and (min(earlier.degree, later.degree) == 1 or earlier.degree == later.degree == 2)
        ]


def with_profiled_parts(fit: AdaptiveFit, sample: Sample, workers: Workers) -> AdaptiveFit:
    """The fit with its fixed effects, which average zero; or with the baseline hazard of its average predictor."""
    profiled, family = profiled_in(sample), sample.family
    if profiled is None:
        return fit
    eta = fit.predictor(sample.regressors, workers)
    weight = np.ones(len(sample.y)) if sample.weight is None else sample.weight
    if isinstance(profiled, WithinStrata):
        level = float(np.average(eta, weights=sample.shares))
        baseline = profiled.baseline(family, sample.y, eta - level, weight)
        return replace(fit.raised(-level), baseline=replace(baseline, follow_up=sample.follow_up))
    assert isinstance(profiled, FixedEffects)
    quiet = weight
    if fit.noise is not None:  # the linear model's part of the fit was made without those weights
        quiet = weight * np.exp((fit.term.line_weight - 1) * fit.noise(sample.X @ fit.term.index))
    values = profiled.solve(family, sample.y, eta, quiet)[0]
    effects, level = profiled.by_level(values, weight * family.working(sample.y, eta + profiled.at_rows(values))[2])
    return replace(fit.raised(level), effects=effects)
