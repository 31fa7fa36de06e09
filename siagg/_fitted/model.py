"""All that a fitted model is: what the results report from, and what a saved file holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, Sensitivity, made_dense, screen, standardise
from .._additive import AdditiveFit, AdditiveSettings, GroupLinks, on_columns
from .._core.arrays import FloatArray, IntArray
from .._core.errors import OldModelWarning, UnsupportedError, call, warn
from .._core.matrices import column_spreads
from .._data.intake import Data
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._data.variables import Source, Variables
from .._families import IDENTITY, Family
from .._inference import shape, specification
from .._inference.averages import Averages
from .._inference.contrasts import Coefficients
from .._inference.covariance import Influences, cluster_sums
from .._inference.dependence import Covariance
from .._inference.further import Further
from .._inference.goodness import Statistics, degrees_of_freedom, fitted_predictor, residuals, statistics
from .._inference.group_errors import along_index, group_steepness
from .._inference.halves import IndependentRows
from .._inference.influence import RowMeasures, row_measures
from .._inference.interaction import interaction
from .._inference.refits import share_from_refits, with_refits
from .._inference.separation import UNBOUNDED, Separation
from .._inference.slopes import Steepness, steepness, steepness_without_rows
from .._inference.uncertainty import Part, Uncertainty, uncertainty
from .._kernels.parallel import Workers
from .._profiled import within_strata
from .._regularized import RegularizedFit
from .procedures import Fit, Procedure, slope_power, slope_signs, terms_of

# A single index plainly fails if so many of the rows are enough to reject it at this level.
CHECKED_ROWS, PLAIN_FAILURE = 5000, 1e-3


@dataclass
class FittedModel:
    """An estimate with its data. The fields with defaults are filled on first use, since they take time."""

    layout: Layout
    family: Family
    fit: Fit
    procedure: Procedure
    covariance: Covariance
    sample: Sample | None  # None once the data is removed
    rows: Any
    source: Source | None
    statistics: Statistics | None = None
    uncertainty: Uncertainty | None = None
    steepness: Steepness | None = None
    further: tuple[tuple[Uncertainty, Steepness], ...] = ()  # the same two for each term after the first
    one_index_pvalue: float | None = None
    term_pvalues: tuple[float, ...] | None = None  # of a sum
    separation: Separation | None = None
    caution: str | None = None  # why the fit or its errors may not suit these data
    on_slopes: bool = False  # whether the parameters are reported as slopes
    interaction_pvalue: float | None = None  # where the links differ between groups
    n_jobs: int | None = None  # as the fit was given it. It describes a machine, so it is not saved.

    def workers(self, progress: bool | None = False) -> Workers:
        return Workers(self.n_jobs, progress)

    def data(self, purpose: str) -> Sample:
        if self.sample is None:
            raise UnsupportedError(
                f"{purpose} needs the rows, which a fit does not hold after {call('remove_data')} or on Dask."
            )
        return self.sample

    @property
    def has_errors(self) -> bool:
        return isinstance(self.procedure, AdaptiveSettings | AdditiveSettings)

    @property
    def is_sum(self) -> bool:
        return isinstance(self.fit, AdditiveFit) and bool(self.fit.others)

    @property
    def by(self) -> GroupLinks | None:
        return self.fit.by if isinstance(self.fit, AdditiveFit) else None

    @property
    def has_one_link(self) -> bool:
        return not self.is_sum and self.by is None

    def single(self, purpose: str) -> "FittedModel":
        if self.is_sum:
            raise UnsupportedError(f"{purpose} is for one index, and this fit has several.")
        return self

    def term(self, k: int, with_errors: bool = True) -> "FittedModel":
        """One term of a sum as a model of its own, with the others in its offset."""
        if self.has_one_link:
            return self
        (columns, fit), sample = terms_of(self.fit)[k], self.sample
        layout = replace(self.layout, index=self.layout.index.only(columns.tolist()))
        if k:
            layout = replace(layout, linear=layout.linear.only([]))
            fit = replace(cast(AdaptiveFit, fit), baseline=self.adaptive("").baseline)
        if sample is not None:
            rows = on_columns(sample.regressors, columns, k == 0)
            rest = self.predictor(sample.regressors) - fit.predictor(replace(rows, offset=None), Workers(1))
            sample = replace(sample, regressors=replace(rows, offset=np.nan_to_num(rest)), names=layout.names)
        view = replace(
            self, layout=layout, fit=fit, sample=sample, statistics=self.goodness(), further=(), separation=None
        )
        if with_errors:
            first = self.errors(), self.link_steepness()
            view.uncertainty, view.steepness = (first, *self.further)[k]
        return view

    def terms(self) -> list["FittedModel"]:
        return [self.term(k) for k in range(len(terms_of(self.fit)))]

    def parts(self, purpose: str) -> list[Part]:
        errors = [self.errors(purpose), *(errors for errors, _ in self.further)]
        terms = [
            Part(cast(AdaptiveFit, fit), errors[k], columns, k == 0)
            for k, (columns, fit) in enumerate(terms_of(self.fit))
        ]
        if (by := self.by) is None:
            return terms
        last, width = terms[-1], len(terms[-1].columns)
        for g, curve in enumerate(by.departures):
            own = replace(last.errors.of_group(g, width), bias=np.interp(last.errors.knots, curve.knots, by.bias(g)))
            terms.append(Part(replace(last.fit, curve=curve), own, last.columns, False, (by, g)))
        return terms

    @property
    def parameter_columns(self) -> IntArray:
        """The model's column behind each parameter."""
        d = len(self.layout.index.kept)
        return np.concatenate([*(columns for columns, _ in terms_of(self.fit)), d + np.arange(len(self.fit.beta))])

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """A column that is in several terms is followed by the number of each, counted from 1."""
        names, uses = self.layout.names, np.bincount(self.parameter_columns)
        own = [
            names[j] + f"[{k + 1}]" * int(uses[j] > 1)
            for k, (columns, _) in enumerate(terms_of(self.fit))
            for j in columns
        ]
        return (*own, *self.layout.linear.names)

    def regularized(self, purpose: str) -> RegularizedFit:
        if not isinstance(self.fit, RegularizedFit):
            raise UnsupportedError(f"Only {call('fit_regularized')} gives `{purpose}`.")
        return self.fit

    def adaptive(self, purpose: str) -> AdaptiveFit:
        if isinstance(self.fit, RegularizedFit):
            raise UnsupportedError(
                f"{call('fit_regularized')} cannot give {purpose}: its coefficients are shrunken and selected, so no "
                f"formula is honest about their error. {call('bootstrap')} tells how often each column is selected."
            )
        if not isinstance(self.fit, AdaptiveFit):
            raise UnsupportedError(
                f"{call('fit_split')} cannot give {purpose}: its index is a lattice point chosen on part of the "
                f"sample, and no formula describes its error. Use {call('bootstrap')}, or {call('fit')}."
            )
        return self.fit

    def predictor(self, regressors: Regressors, n_jobs: int | None = None) -> FloatArray:
        with Workers(n_jobs or self.n_jobs) as workers:
            return self.fit.predictor(regressors, workers)

    def fitted_predictor(self, sample: Sample) -> FloatArray:
        """At some of the fitted rows, for their residuals."""
        with self.workers() as workers:
            return fitted_predictor(sample, self.fit, workers)

    def unseen_levels(self, regressors: Regressors) -> int:
        """How many of these rows have no fitted fixed effect."""
        effects = self.fit.effects if isinstance(self.fit, AdaptiveFit) else None
        return 0 if effects is None or regressors.levels is None else int(np.isnan(effects.at(regressors.levels)).sum())

    def mean(self, regressors: Regressors, n_jobs: int | None = None) -> FloatArray:
        return self.family.link.mean(self.predictor(regressors, n_jobs))

    def goodness(self) -> Statistics:
        if self.statistics is None:
            with self.workers() as workers:
                self.statistics = statistics(self.data("Goodness of fit"), self.fit, workers)
        return self.statistics

    def errors(self, purpose: str = "standard errors") -> Uncertainty:
        fit = self.adaptive(purpose)
        if self.uncertainty is None:
            with self.workers() as workers:
                first, *further = self._errors_by_term(fit, workers)
            (self.uncertainty, self.steepness), self.further = first, tuple(further)
        assert self.uncertainty is not None
        return self.uncertainty

    def _errors_by_term(self, fit: AdaptiveFit, workers: Workers) -> list[tuple[Uncertainty, Steepness]]:
        influences, further = self.influences(workers)
        linearised, ways = uncertainty(influences, along_index(fit), self.covariance), self._rows(influences, workers)
        if self.covariance.refits:  # a fit can be unsteady across firms though it is steady across years
            by_way = [with_refits(linearised, further, fit, influences.local, rows, workers) for rows in ways]
            errors = max(by_way, key=share_from_refits)
        else:
            errors = further.by_term(linearised)
        sample, found = influences.local.screened.sample, []
        for (columns, term), own in zip(terms_of(fit), errors, strict=True):
            X, counts, power = ways[0].data.X, sample.observations, slope_power(self.procedure, columns)
            if own.group_roots is None:
                found.append((own, steepness(cast(AdaptiveFit, term), own, X, columns, counts, workers, power)))
            else:
                found.append((own, group_steepness(cast(AdditiveFit, fit), own, X, sample.regressors.linear, counts)))
        return found

    def _rows(self, influences: Influences, workers: Workers) -> list[IndependentRows]:
        """The screened rows with all of their columns, under each of the covariance's ways of clustering."""
        screened, data = influences.local.screened, influences.local.unsolved
        if not self.has_one_link:
            data = standardise(screen(self.data("Inference"), workers), workers).allowing_for(data.dependence)
        ways = self.covariance.each_way(len(influences.counts))
        adders = (None if groups is None else cluster_sums(screened, influences.counts, groups) for groups in ways)
        dummies = () if self.by is None else self.by.dummies.tolist()
        return [IndependentRows(data, influences.repeats, adder, unkeyed=dummies) for adder in adders]

    def influences(self, workers: Workers) -> tuple[Influences, Further]:
        """Those of the first term, with any further ones as its linear terms."""
        first, whole = self.term(0, with_errors=False), self.data("Inference")
        sample, fit = first.data("Inference"), first.adaptive("standard errors")
        known = self.family.free_dispersion or self.family.fixes_dispersion(whole.y, whole.trials)
        dispersion = 1.0 if known else self.goodness().scale
        if self.has_one_link:
            local = Sensitivity.of(sample, fit, workers)
            return Influences(local, sample.counts, fit.link_df, dispersion, workers), Further()
        screened = screen(whole, workers)
        further, rows = Further.of(self.adaptive(""), screened.sample.X), screened.sample.regressors
        own = replace(self, sample=screened.sample).term(0, with_errors=False).data("")
        if not self.is_sum:  # the groups' columns turn the index
            z, names = (own.X @ fit.index)[:, None], own.names[len(fit.index) - 1 :]
            own, fit = (
                replace(own, regressors=replace(own.regressors, X=z), names=names),
                replace(fit, index=np.ones(1)),
            )
        local = Sensitivity.at(replace(screened, sample=own), fit, workers, further.derivatives(rows.X, rows.linear))
        return Influences(local, sample.counts, fit.link_df, dispersion, workers, prior=1.0), further

    def link_steepness(self) -> Steepness:
        fit, errors = self.adaptive("standard errors"), self.errors()
        if self.steepness is None and self.sample is None:
            warn(
                "This model was saved by an earlier version without its rows, which the slopes and the index's tests "
                "need. They are approximate here: fit the model again to have them right.",
                OldModelWarning,
            )
            return steepness_without_rows(fit, errors)
        if self.steepness is None:
            with self.workers() as workers:
                sample = screen(self.data("Inference"), workers).sample
                self.steepness = steepness(fit, errors, sample.X, terms_of(fit)[0][0], sample.observations, workers)
        return self.steepness

    def rms_slopes(self) -> list[float]:
        return [self.rms_slope(), *(each.value for _, each in self.further)]

    def slope_reaches(self) -> list[float]:
        """Over how broad a step each term's steepness is taken."""
        return [self.link_steepness().reach if self.has_errors else 0.0, *(each.reach for _, each in self.further)]

    def rms_slope(self) -> float:
        if isinstance(self.fit, RegularizedFit):
            return self.fit.steepness
        if isinstance(self.fit, AdaptiveFit):
            return self.link_steepness().value
        return float(np.sqrt(np.mean(self.fit.link(self.fit.index_values, 1) ** 2)))

    def standardised_slopes(self) -> FloatArray:
        """Per standard deviation of each column, as long as the rows are there to give it."""
        slopes, sample = self.fit.index * self.slope_factors()[0], self.sample
        return np.asarray(slopes if sample is None else slopes * column_spreads(sample.X))

    def shape(self) -> str:
        """Whether the link "rises", "falls" or "turns" within the data."""
        fit, places = self.fit, np.linspace(0, 1, shape.POINTS)
        if self.has_errors:
            z = np.quantile(self.errors().knots, places)
            return shape.link_shape(fit.link(z), self.errors().at(z)[0])
        z = np.quantile(fit.curve.knots if isinstance(fit, AdaptiveFit) else fit.index_values, 0.05 + 0.9 * places)
        # With no errors worked out, every point is given those of a typical one.
        eta = np.asarray(np.median(fit.link(z)))
        noise = self.goodness().scale / float(self.family.working(eta, eta)[2])
        return shape.link_shape(fit.link(z), np.sqrt(noise * fit.link_df / self.goodness().nobs) * np.eye(len(z)))

    def with_covariance(self, covariance: Covariance) -> "FittedModel":
        self.adaptive("standard errors")
        self.data("Another covariance")
        return replace(
            self,
            covariance=covariance,
            uncertainty=None,
            steepness=None,
            further=(),
            one_index_pvalue=None,
            term_pvalues=None,
            interaction_pvalue=None,
        )

    def complete(self) -> None:
        """Work out everything that must outlast the data."""
        self.goodness()
        if self.has_errors and self.sample is not None:
            self.link_steepness()
        self.needs_several_indices()
        self.tests_of_terms()
        if self.by is not None:
            self.test_of_interaction()

    def test_of_interaction(self) -> float:
        """Its p-value, which is NaN if the rows are too few."""
        if self.interaction_pvalue is None:
            sample, fit = self.data("A test of interaction"), cast(AdditiveFit, self.fit)
            try:
                with self.workers(progress=None) as workers:
                    found = interaction(sample, fit, self.covariance.groups(len(sample.y)), workers)
                self.interaction_pvalue = found.pvalue
            except UnsupportedError:
                self.interaction_pvalue = math.nan
        return self.interaction_pvalue

    def tests_of_terms(self) -> tuple[float, ...]:
        """For each term of a sum, the p-value of its being absent. An older model without its rows has none."""
        if self.term_pvalues is None and self.is_sum and self.sample is not None:
            fit, groups = cast(AdditiveFit, self.fit), self.covariance.groups(len(self.sample.y))
            with self.workers(progress=None) as workers:
                found = [specification.no_term(self.sample, fit, k, groups, workers) for k in range(fit.main_terms)]
            self.term_pvalues = (*found, self.test_of_interaction()) if fit.by else tuple(found)
        return self.term_pvalues or ()

    def needs_several_indices(self) -> bool:
        """Whether the data plainly reject the single index that the user asked for."""
        several = isinstance(self.procedure, AdditiveSettings) and self.procedure.several
        if (
            self.one_index_pvalue is None
            and self.has_errors
            and not several
            and self.by is None
            and self.sample is not None
        ):
            try:
                self.one_index_pvalue = self.test(partial(specification.single_index, most_rows=CHECKED_ROWS)).pvalue
            except UnsupportedError:  # one column, or too few rows
                self.one_index_pvalue = 1.0
        return self.one_index_pvalue is not None and self.one_index_pvalue < PLAIN_FAILURE

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t: infinite for a GLM's z, one fewer than the clusters if there are any."""
        if isinstance(self.fit, RegularizedFit):
            return math.inf
        if clusters := self.errors().clusters:
            return max(clusters - 1.0, 1.0)
        if not self.family.least_squares:
            return float("inf")
        return self.statistics.df_resid if self.statistics else degrees_of_freedom(self.data("Inference"), self.fit)[1]

    @property
    def params(self) -> FloatArray:
        return np.concatenate([*(term.index for _, term in terms_of(self.fit)), self.fit.beta])

    def coefficients(self) -> Coefficients:
        steep = [self.link_steepness(), *(each for _, each in self.further)]
        parts = self.parts("standard errors")[: len(steep)]
        roots = [
            own.rescaled(part.fit.index, part.errors.link_roots, part.errors.turn_root)
            for own, part in zip(steep, parts, strict=True)
        ]
        widths = tuple(len(part.columns) for part in parts)
        root = np.vstack([roots[0][: widths[0]], *roots[1:], roots[0][widths[0] :]])
        factors = self.slope_factors()
        if self.separation is not None:
            root = np.c_[UNBOUNDED * self.separation.directions[self.parameter_columns] / factors[:, None], root]
        return Coefficients(self.params, root, self.parameter_names, widths, self.df_inference, factors, self.signs)

    def slope_factors(self) -> FloatArray:
        """What multiplies each parameter to give its slope."""
        widths = [len(columns) for columns, _ in terms_of(self.fit)]
        signed = np.multiply(self.rms_slopes(), slope_signs(self.procedure, self.fit, self.layout.names))
        return np.asarray(np.repeat([*signed, 1.0], [*widths, len(self.fit.beta)]))

    def reported(self) -> Coefficients:
        return self.coefficients().as_slopes() if self.on_slopes else self.coefficients()

    def mostly_from_refits(self) -> list[str]:
        """The parameters whose errors the refits to halves more than double."""
        squares, refits = self.coefficients().root ** 2, self.errors().refits
        doubled = squares[:, squares.shape[1] - refits :].sum(axis=1) > 0.75 * squares.sum(axis=1)
        return [name for name, own in zip(self.parameter_names, doubled, strict=True) if own]

    @property
    def signs(self) -> FloatArray | None:
        """That each entry of the indices was held to, or 0."""
        if not (isinstance(self.procedure, AdditiveSettings) and self.procedure.signs):
            return None
        columns = np.concatenate([columns for columns, _ in terms_of(self.fit)])
        return np.array([self.procedure.signs.get(self.layout.names[j], 0) for j in columns], dtype=float)

    def shares(self) -> FloatArray:
        """Each entry's part of its index, by its size per standard deviation of its column."""
        spreads = column_spreads(self.data("A share").X)
        sizes = [np.abs(term.index) * spreads[columns] for columns, term in terms_of(self.fit)]
        return np.concatenate([size / size.sum() for size in sizes])

    def as_data(self, purpose: str) -> Data:
        kept = None if self.source is None else self.source.kept
        return Data(self.data(purpose), self.layout, self.rows, kept, self.source)

    def variables(self) -> Variables:
        return Variables.of(self.layout, self.data("An effect"), self.source)

    @property
    def effect_scale(self) -> str | None:
        """What effects are on, unless it is the prediction. A mean of ratios would be that of its few largest rows."""
        return ("log hazard" if self.family.timed else "log odds") if self.family.relative else None

    def averages(self, rows: Regressors, logarithm: bool = False) -> Averages:
        if isinstance(self.fit, RegularizedFit):
            return Averages(self.fit, [Part.without_errors(self.fit)], self.family.link, rows, logarithm)
        fit, parts = self.adaptive("effects with standard errors"), self.parts("effects with standard errors")
        link = IDENTITY if self.effect_scale and not logarithm else self.family.link
        return Averages(fit, parts, link, rows.dense(), logarithm, self.separation)

    def residuals(self, kind: str) -> FloatArray:
        sample = self.data("resid")
        return residuals(sample, self.fitted_predictor(sample), kind)

    def dispersion_at(self, X: FloatArray) -> FloatArray:
        """That of a response with unit weight, at these rows."""
        scale, noise = self.goodness().scale, self.fit.noise if isinstance(self.fit, AdaptiveFit) else None
        if isinstance(self.fit, RegularizedFit) and (self.family.free_dispersion or scale > 1):
            profile = np.zeros(X.shape[0]) if noise is None else noise(X @ self.fit.index)
            return np.asarray(
                max(self.fit.held_out_dispersion, scale * (not self.family.free_dispersion)) * np.exp(profile)
            )
        if noise is None:
            return np.full(X.shape[0], scale)
        return np.asarray(scale * self.errors().noise_unit * np.exp(noise(X @ self.fit.index)))

    def row_measures(self) -> RowMeasures:
        fit, steepness, knots = self.adaptive("leverages"), self.link_steepness(), self.errors().knots
        with self.workers() as workers:
            influences = self.influences(workers)[0]
            return row_measures(influences, along_index(fit), steepness if self.has_one_link else None, knots)

    def test(self, test: Callable[..., specification.Outcome]) -> specification.Outcome:
        fit = self.adaptive("a test") if self.has_errors and self.has_one_link else None
        with self.workers(progress=None) as workers:
            sample = made_dense(self.data("A specification test"))
            return test(sample, fit, self.covariance.groups(len(sample.y)), workers)

    def independent_groups(self) -> IntArray | None:
        """The covariance's clusters, or else any small strata."""
        sample = self.data("Resampling")
        groups, sets = self.covariance.groups(len(sample.y)), within_strata(sample)
        return sets.together if groups is None and sets is not None else groups

    def without_rows(self) -> "FittedModel":
        self.complete()
        covariance, layout = self.covariance.without_rows(), self.layout.without_rows()
        return replace(self, layout=layout, covariance=covariance, sample=None, rows=None, source=None)
