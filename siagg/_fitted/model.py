"""All that a fitted model is: what the results report from, and what a saved file holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, GroupLinks, IndexTerm, Sensitivity, made_dense, screen
from .._additive import AdditiveSettings
from .._core.arrays import FloatArray, IntArray
from .._core.errors import OldModelWarning, UnsupportedError, call, warn
from .._data.formula_variables import Source, variables_of
from .._data.intake import Data
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._data.variables import Variables
from .._families import IDENTITY, Family
from .._inference import intervals, shape, specification
from .._inference.averages import Averages
from .._inference.clusters import Clusters
from .._inference.contrasts import Coefficients
from .._inference.dependence import Covariance
from .._inference.goodness import Statistics, degrees_of_freedom, fitted_predictor, residuals, statistics
from .._inference.halves import IndependentRows
from .._inference.influence import RowMeasures, row_measures
from .._inference.interaction import interaction
from .._inference.linearised import uncertainty
from .._inference.predictor import PredictorErrors
from .._inference.proportional import DriftScores
from .._inference.refits import refit_noise, share_from_refits, with_refits
from .._inference.row_influence import Influences
from .._inference.separation import UNBOUNDED, Separation
from .._inference.signs import with_pull_of_bounds
from .._inference.slopes import SlopeScale
from .._inference.uncertainty import Uncertainty
from .._kernels.parallel import Workers
from .._paper.estimate import SplitFit
from .._profiled import within_strata
from .._regularized import RegularizedFit
from .._remainder.augmentation import Augmentation
from .._remainder.correction import Correction
from .._remainder.departures import DepartureFit
from .._remainder.rows import WorkingRows
from .departures import NamedDepartures
from .procedures import Fit, Procedure
from .scales import scales_without_rows, slope_scales, slope_signs, split_scale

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
    scales: tuple[SlopeScale, ...] | None = None
    one_index_pvalue: float | None = None
    term_pvalues: tuple[float, ...] | None = None  # of a sum
    separation: Separation | None = None
    caution: str | None = None  # why the fit or its errors may not suit these data
    on_slopes: bool = False  # whether the parameters are reported as slopes
    interaction_pvalue: float | None = None  # where the links differ between groups
    departure_notes: tuple[str, ...] | None = None  # what plainly departs from the model
    drifting: tuple[str, ...] | None = None  # the terms to blame, if the hazards are plainly not proportional
    augmentation: Augmentation | None = None  # the departures, if predictions are to have them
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
    def terms(self) -> Sequence[IndexTerm | SplitFit]:
        return self.fit.terms

    @property
    def is_sum(self) -> bool:
        return len(self.terms) > 1

    @property
    def by(self) -> GroupLinks | None:
        return self.terms[-1].by

    @property
    def has_one_link(self) -> bool:
        return not self.is_sum and self.by is None

    def single(self, purpose: str) -> "FittedModel":
        if self.is_sum:
            raise UnsupportedError(f"{purpose} is for one index, and this fit has several.")
        return self

    def term(self, k: int, with_errors: bool = True) -> "FittedModel":
        """One shared link as a model of its own, for its plots and bands. The rest of the predictor is its offset.

        The first link, which holds the model's constant, keeps the linear terms and the fixed effects beside it.
        """
        if self.has_one_link:
            return self
        whole, sample = self.adaptive(""), self.sample
        term, linear = whole.terms[k], list(range(0 if k else len(whole.beta)))
        alone = replace(term, columns=np.arange(len(term.columns)), by=None)
        fit = replace(whole, terms=(alone,), beta=whole.beta[linear], effects=None if k else whole.effects)
        index = self.layout.index.only(term.columns.tolist())
        layout = replace(self.layout, index=index, linear=self.layout.linear.only(linear))
        if sample is not None:
            given = sample.regressors
            rows = Regressors(
                given.X[:, term.columns], given.linear[:, linear], None, None if k else given.levels, given.strata
            )
            rest = np.nan_to_num(self.predictor(given) - fit.predictor(rows, Workers(1)))
            sample = replace(sample, regressors=replace(rows, offset=rest), names=layout.names)
        view = FittedModel(layout, self.family, fit, self.procedure, self.covariance, sample, self.rows, self.source)
        view.statistics, view.n_jobs = self.goodness(), self.n_jobs
        if with_errors:
            errors = self.errors()
            own, root, centre = replace(errors.terms[k], group_roots=None), errors.linear_root, errors.linear_centre
            view.uncertainty = replace(errors, terms=(own,), linear_root=root[linear], linear_centre=centre[linear])
        return view

    def shared_terms(self) -> list["FittedModel"]:
        """`term`, for each that has a link which all rows share."""
        return [self.term(k) for k, own in enumerate(self.terms) if own.has_shared_link]

    def predictor_errors(self, purpose: str) -> PredictorErrors:
        return PredictorErrors(self.adaptive(purpose), self.errors(purpose))

    def prediction_errors(self, regressors: Regressors) -> FloatArray:
        """The standard error of `predicted` at these rows."""
        predicting = self.augmentation or self.adaptive("intervals")
        if self.augmentation is None:
            found = intervals.errors_of_terms(self.predictor_errors("intervals"), regressors)
        else:
            found = self.augmentation.errors(regressors)
        scale = self.goodness_of_predictions().scale
        return intervals.with_errors_of_levels(found, regressors, predicting.effects, scale, self.separation)

    @property
    def parameter_columns(self) -> IntArray:
        """The model's column behind each parameter."""
        d = len(self.layout.index.kept)
        return np.concatenate([*(term.columns for term in self.terms), d + np.arange(len(self.fit.beta))])

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of columns in each index."""
        return tuple(len(term.columns) for term in self.terms)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """A column that is in several terms is followed by the number of each, counted from 1."""
        names, uses = self.layout.names, np.bincount(self.parameter_columns)
        terms = enumerate(self.terms, 1)
        own = [f"{names[j]}[{k}]" if uses[j] > 1 else names[j] for k, term in terms for j in term.columns]
        return (*own, *self.layout.linear.names)

    def regularized(self, purpose: str) -> RegularizedFit:
        if not isinstance(self.fit, RegularizedFit):
            raise UnsupportedError(f"Only {call('fit_regularized')} gives `{purpose}`.")
        return self.fit

    def adaptive(self, purpose: str) -> AdaptiveFit:
        """The estimate, if its procedure has standard errors; or else an error that names this purpose."""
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
        """The predictor at some of the fitted rows, as their residuals need it."""
        with self.workers() as workers:
            return fitted_predictor(sample, self.fit, workers)

    def unseen_levels(self, regressors: Regressors) -> int:
        """How many of these rows have no fitted fixed effect."""
        effects = self.fit.effects if isinstance(self.fit, AdaptiveFit) else None
        return 0 if effects is None or regressors.levels is None else int(np.isnan(effects.at(regressors.levels)).sum())

    def predicted(self, regressors: Regressors, n_jobs: int | None = None) -> FloatArray:
        """The predictor, with any departures."""
        with Workers(n_jobs or self.n_jobs) as workers:
            return (self.augmentation or self.fit).predictor(regressors, workers)

    def mean(self, regressors: Regressors, n_jobs: int | None = None) -> FloatArray:
        return self.family.link.mean(self.predicted(regressors, n_jobs))

    def augmented(self, correction: Correction) -> "FittedModel":
        with self.workers() as workers:
            return replace(self, augmentation=Augmentation.of(correction, workers))

    def goodness_of_predictions(self) -> Statistics:
        """The goodness of fit, with any departures."""
        return (self.augmentation and self.augmentation.statistics) or self.goodness()

    def goodness(self) -> Statistics:
        if self.statistics is None:
            with self.workers() as workers:
                self.statistics = statistics(self.data("Goodness of fit"), self.fit, workers)
        return self.statistics

    def errors(self, purpose: str = "standard errors") -> Uncertainty:
        """The terms' errors, linearised and from refits. They are worked out on first use."""
        fit = self.adaptive(purpose)
        if self.uncertainty is None:
            with self.workers() as workers:
                influences = self.influences(workers)
                errors = uncertainty(influences, fit, self.covariance)
                if self.covariance.refits:  # a fit can be unsteady across firms though it is steady across years
                    by_way = (with_refits(errors, fit, influences.local, rows) for rows in self._halved(influences))
                    errors = max(by_way, key=share_from_refits)
                if self.signs is not None:
                    on_bound = (self.signs != 0) & (self.params[: len(self.signs)] == 0)
                    errors = with_pull_of_bounds(errors, fit, influences.local, on_bound)
            self.uncertainty = errors
        return self.uncertainty

    def _halved(self, influences: Influences) -> list[IndependentRows]:
        """The screened rows, under each of the covariance's ways of clustering."""
        screened, data = influences.local.screened, influences.local.solver.data
        ways = self.covariance.each_way(len(influences.counts))
        of_way = partial(Clusters.of_screened, screened, influences.counts, survey=self.covariance.survey)
        dummies = () if self.by is None else self.by.dummies.tolist()
        return [
            IndependentRows(data, influences.repeats, None if way is None else of_way(way), unkeyed=dummies)
            for way in ways
        ]

    def scales_from_rows(self) -> tuple[SlopeScale, ...]:
        """Each term's scale of slopes, from the fitted rows that are not separated."""
        with self.workers() as workers:
            sample = screen(self.data("The slopes"), workers).sample
            if self.separation is not None and not isinstance(self.fit, RegularizedFit):
                # Rows that are predicted perfectly lie anywhere, far out.
                ordinary = np.flatnonzero(~self.separation.root(sample.regressors).any(axis=1))
                sample = sample.take(ordinary) if 2 * len(ordinary) > len(sample.y) else sample
            return slope_scales(self.fit, sample, self.procedure, workers)

    def slope_scales(self) -> tuple[SlopeScale, ...]:
        """Each term's. They do not depend on the covariance."""
        if self.scales is None and self.sample is None:
            return self._scales_of_old_model()
        if self.scales is None:
            self.scales = self.scales_from_rows()
        return self.scales

    def _scales_of_old_model(self) -> tuple[SlopeScale, ...]:
        """Approximate scales of slopes, for a model that was saved with neither them nor its rows."""
        if isinstance(self.fit, SplitFit):
            return (split_scale(self.fit),)
        warn(
            "This model was saved by an earlier version without its rows, which the slopes and the index's tests "
            "need. They are approximate here: fit the model again to have them right.",
            OldModelWarning,
        )
        return scales_without_rows(self.fit, self.errors())

    def influences(self, workers: Workers) -> Influences:
        sample, fit = self.data("Inference"), self.adaptive("standard errors")
        known = self.family.free_dispersion or self.family.fixes_dispersion(sample.y, sample.trials)
        local = Sensitivity.of(screen(sample, workers), fit, workers)
        return Influences(local, sample.counts, fit.link_df, 1.0 if known else self.goodness().scale)

    def standardised_slopes(self) -> FloatArray:
        """Per standard deviation of each column, as long as the rows are there to give it."""
        slopes, sample = self.fit.term.index * self.slope_factors()[0], self.sample
        return np.asarray(slopes if sample is None else slopes * sample.spreads)

    def shape(self) -> str:
        """Whether a model's only link "rises", "falls" or "turns" within the data."""
        fit, link, places = self.fit, self.fit.term.link, np.linspace(0, 1, shape.POINTS)
        if self.has_errors:
            z = np.quantile(self.errors().term.knots, places)
            return shape.link_shape(link(z), self.errors().term.at(z)[0])
        z = np.quantile(fit.term.curve.knots if isinstance(fit, AdaptiveFit) else fit.index_values, 0.05 + 0.9 * places)
        # With no errors worked out, every point is given those of a typical one.
        eta = np.asarray(np.median(link(z)))
        noise = self.goodness().scale / float(self.family.working(eta, eta)[2])
        return shape.link_shape(link(z), np.sqrt(noise * fit.link_df / self.goodness().nobs) * np.eye(len(z)))

    def with_covariance(self, covariance: Covariance) -> "FittedModel":
        self.adaptive("standard errors")
        self.data("Another covariance")
        no_tests: dict[str, Any] = dict.fromkeys(["one_index_pvalue", "term_pvalues", "interaction_pvalue"])
        found = replace(self, covariance=covariance, uncertainty=None, departure_notes=None, drifting=None, **no_tests)
        return found if self.augmentation is None else found.augmented(found.correction())

    def complete(self) -> None:
        """Work out everything that must outlast the data."""
        self.goodness()
        if self.sample is not None:
            self.slope_scales()
        if self.has_errors:
            self.errors()
        self.needs_several_indices()
        self.plain_departures()
        self.drifting_terms()
        self.tests_of_terms()
        if self.by is not None:
            self.test_of_interaction()

    def test_of_interaction(self) -> float:
        """The p-value of the groups' links being parallel, which is NaN if the rows are too few."""
        if self.interaction_pvalue is None:
            sample, fit = self.data("A test of interaction"), self.adaptive("a test")
            try:
                with self.workers(progress=None) as workers:
                    found = interaction(sample, fit, self.covariance, workers)
                self.interaction_pvalue = found.pvalue
            except UnsupportedError:
                self.interaction_pvalue = math.nan
        return self.interaction_pvalue

    def tests_of_terms(self) -> tuple[float, ...]:
        """For each term of a sum, the p-value of its being absent. An older model without its rows has none."""
        if self.term_pvalues is None and self.is_sum and self.sample is not None:
            fit = self.adaptive("a test")
            shared = [k for k, term in enumerate(fit.terms) if term.has_shared_link]
            with self.workers(progress=None) as workers:
                found = [specification.no_term(self.sample, fit, k, self.covariance, workers) for k in shared]
            self.term_pvalues = tuple(found) if self.by is None else (*found, self.test_of_interaction())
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

    def plain_departures(self) -> tuple[str, ...]:
        """Notes on what plainly departs from the model. An older model without its rows has none."""
        if self.departure_notes is None and self.has_errors and self.sample is not None:
            found = DepartureFit.of(self.correction(), CHECKED_ROWS)
            self.departure_notes = tuple(NamedDepartures(found, self.layout).advice(PLAIN_FAILURE))
        return self.departure_notes or ()

    def rows_at_risk(self, purpose: str, covariance: Covariance) -> tuple[Sample, FloatArray, Clusters | None]:
        """The rows that a Cox fit's baseline was made from, their predictor, and their clusters."""
        sample = self.data(purpose)
        with self.workers() as workers:
            screened = screen(sample, workers)
        clusters = Clusters.under(covariance, screened, sample.counts)
        return screened.sample, self.predictor(screened.sample.regressors), clusters

    def drift_scores(self) -> DriftScores:
        if self.by is not None:
            raise UnsupportedError("The test of proportional hazards is of one link for all rows. Fit without groups.")
        sample, eta, clusters = self.rows_at_risk("A test of proportional hazards", self.covariance.for_model_tests)
        return DriftScores.of(sample, eta, self.adaptive("a test").terms, clusters)

    def drifting_terms(self) -> tuple[str, ...]:
        """The terms whose hazard ratios change most clearly, if the hazards are plainly not proportional."""
        if self.drifting is None and self.family.timed and self.sample is not None:
            try:
                self.drifting = self.drift_scores().plainly_drifting(self.layout.terms, PLAIN_FAILURE)
            except UnsupportedError:  # links by group, or one time for all events
                self.drifting = ()
        return self.drifting or ()

    def cluster_count(self) -> int:
        """As the errors have it, but without working those out."""
        self.adaptive("standard errors")
        if self.uncertainty is not None or self.sample is None:
            return self.errors().clusters
        if self.covariance.clusters is None and self.covariance.times is None:
            return 0
        with self.workers() as workers:
            return self.covariance.cluster_count(len(self.sample.y), screen(self.sample, workers).position)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t: infinite for a GLM's z; with clusters, their number less that of any strata."""
        if isinstance(self.fit, RegularizedFit):
            return math.inf
        if clusters := self.cluster_count():
            return max(clusters - max(self.covariance.strata, 1.0), 1.0)
        if not self.family.least_squares:
            return float("inf")
        return self.statistics.df_resid if self.statistics else degrees_of_freedom(self.data("Inference"), self.fit)[1]

    @property
    def params(self) -> FloatArray:
        return np.concatenate([*(term.index for term in self.terms), self.fit.beta])

    def parameter_root(self) -> FloatArray:
        """The root of the slopes' errors over their scale, and then of the linear coefficients'."""
        errors = self.errors()
        terms = zip(self.slope_scales(), self.adaptive("standard errors").terms, errors.terms, strict=True)
        return np.vstack([*(scale.rescaled(term.index, own) for scale, term, own in terms), errors.linear_root])

    def pull_of_bounds(self) -> FloatArray:
        """How far the parameters would move if their signs were freed. It is the errors' first column, if any."""
        root = self.parameter_root()
        return root[:, 0] if self.errors().pulled else np.zeros(len(root))

    def coefficients(self) -> Coefficients:
        """The indices and the linear coefficients, with the errors that their tests use."""
        # A coefficient's interval is cut off at its bound, so it needs no allowance for that.
        root, factors = self.parameter_root()[:, int(self.errors().pulled) :], self.slope_factors()
        if self.separation is not None:
            root = np.c_[UNBOUNDED * self.separation.directions[self.parameter_columns] / factors[:, None], root]
        return Coefficients(
            self.params, root, self.parameter_names, self.widths, self.df_inference, factors, self.signs
        )

    def slope_factors(self) -> FloatArray:
        """What multiplies each parameter to give its slope."""
        signs = slope_signs(self.procedure, self.fit, self.layout.names)
        signed = [sign * scale.value for sign, scale in zip(signs, self.slope_scales(), strict=True)]
        return np.asarray(np.repeat([*signed, 1.0], [*self.widths, len(self.fit.beta)]))

    def reported(self) -> Coefficients:
        return self.coefficients().as_slopes() if self.on_slopes else self.coefficients()

    def noise_of_errors(self) -> dict[str, float]:
        """For each parameter, the share by which its error would typically differ under other halves of the rows."""
        if not (refits := self.errors().refits):
            return {}
        linearised, of_refits = np.hsplit(self.coefficients().root ** 2, [-refits])
        return dict(zip(self.parameter_names, refit_noise(of_refits, linearised.sum(axis=1)).tolist(), strict=True))

    @property
    def signs(self) -> FloatArray | None:
        """The sign that each entry of the indices was held to, or 0."""
        if not (isinstance(self.procedure, AdditiveSettings) and self.procedure.signs):
            return None
        columns = np.concatenate([term.columns for term in self.terms])
        return np.array([self.procedure.signs.get(self.layout.names[j], 0) for j in columns], dtype=float)

    def as_data(self, purpose: str) -> Data:
        kept = None if self.source is None else self.source.kept
        return Data(self.data(purpose), self.layout, self.rows, kept, self.source)

    def variables(self) -> Variables:
        return variables_of(self.layout, self.data("An effect"), self.source)

    @property
    def effect_scale(self) -> str | None:
        """What effects are on, unless it is the prediction. A mean of ratios would be that of its few largest rows."""
        return ("log hazard" if self.family.timed else "log odds") if self.family.relative else None

    def averages(self, rows: Regressors, logarithm: bool = False, with_errors: bool = True) -> Averages:
        if isinstance(self.fit, RegularizedFit):
            return Averages(PredictorErrors(self.fit, Uncertainty.none(self.fit)), self.family.link, rows, logarithm)
        link = IDENTITY if self.effect_scale and not logarithm else self.family.link
        fit = self.adaptive("effects with standard errors")
        predictor = PredictorErrors(fit, self.errors() if with_errors else Uncertainty.none(fit))
        return Averages(predictor, link, rows.dense(), logarithm, self.separation)

    def correction(self, apart: IntArray | None = None) -> Correction:
        """What fits the remainder: the part of the response's mean that the model misses. See `screen` for `apart`."""
        fit, sample = self.adaptive("a correction"), self.data("A correction")
        with self.workers() as workers:
            return self.correction_on(sample, WorkingRows.of(screen(sample, workers, apart), fit, workers))

    def correction_on(self, sample: Sample, rows: WorkingRows) -> Correction:
        terms, histories = list(self.layout.terms.values()), self.layout.lag_columns
        return Correction(self.adaptive("a correction"), sample, rows, terms, histories, self.covariance, self.n_jobs)

    def residuals(self, kind: str) -> FloatArray:
        sample = self.data("resid")
        with self.workers() as workers:
            return residuals(sample, fitted_predictor(sample, self.augmentation or self.fit, workers), kind)

    def dispersion_at(self, X: FloatArray) -> FloatArray:
        """The dispersion of a response with unit weight, at these rows."""
        scale = self.goodness_of_predictions().scale
        noise = self.fit.noise if isinstance(self.fit, AdaptiveFit) else None
        if isinstance(self.fit, RegularizedFit) and (self.family.free_dispersion or scale > 1):
            profile = np.zeros(X.shape[0]) if noise is None else noise(X @ self.fit.term.index)
            return np.asarray(
                max(self.fit.held_out_dispersion, scale * (not self.family.free_dispersion)) * np.exp(profile)
            )
        if noise is None:
            return np.full(X.shape[0], scale)
        return np.asarray(scale * self.errors().noise_unit * np.exp(noise(X @ self.fit.term.index)))

    def row_measures(self) -> RowMeasures:
        fit = self.adaptive("leverages")
        with self.workers() as workers:
            return row_measures(self.influences(workers), fit, self.slope_scales()[0] if self.has_one_link else None)

    def test(self, test: Callable[..., specification.Outcome]) -> specification.Outcome:
        fit = self.adaptive("a test") if self.has_errors and self.has_one_link else None
        with self.workers(progress=None) as workers:
            sample = made_dense(self.data("A specification test"))
            return test(sample, fit, self.covariance, workers)

    def independent_groups(self) -> IntArray | None:
        """The covariance's clusters, or else any small strata."""
        sample = self.data("Resampling")
        groups, sets = self.covariance.groups(len(sample.y)), within_strata(sample)
        return sets.together if groups is None and sets is not None else groups

    def without_rows(self) -> "FittedModel":
        self.complete()
        covariance, layout = self.covariance.without_rows(), self.layout.without_rows()
        return replace(self, layout=layout, covariance=covariance, sample=None, rows=None, source=None)
