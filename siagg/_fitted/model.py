"""All that a fitted model is: what the results report from, and what a saved file holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, Sensitivity, screen
from .._core.arrays import FloatArray
from .._core.errors import OldModelWarning, UnsupportedError, call, warn
from .._data.intake import Data
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._data.variables import Source, Variables
from .._families import Family
from .._inference import shape, specification
from .._inference.averages import Averages
from .._inference.contrasts import Coefficients, joint_pvalue, joint_statistic
from .._inference.covariance import Covariance, Influences
from .._inference.goodness import Statistics, fitted_predictor, residuals, statistics
from .._inference.influence import RowMeasures, row_measures
from .._inference.slopes import Steepness, steepness, steepness_without_rows
from .._inference.uncertainty import Uncertainty, uncertainty
from .._kernels.parallel import Workers
from .._regularized import RegularizedFit
from .procedures import Fit, Procedure


@dataclass
class FittedModel:
    """An estimate with its data. The last three fields are filled on first use, since they take time."""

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

    def data(self, purpose: str) -> Sample:
        if self.sample is None:
            raise UnsupportedError(f"{purpose} needs the data, which {call('remove_data')} removed.")
        return self.sample

    @property
    def has_errors(self) -> bool:
        return isinstance(self.procedure, AdaptiveSettings)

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
        with Workers(n_jobs) as workers:
            return self.fit.predictor(regressors, workers)

    def fitted_predictor(self, sample: Sample) -> FloatArray:
        """At some of the fitted rows, for their residuals."""
        with Workers() as workers:
            return fitted_predictor(sample, self.fit, workers)

    def unseen_levels(self, regressors: Regressors) -> int:
        """How many of these rows have no fitted fixed effect."""
        effects = self.fit.effects if isinstance(self.fit, AdaptiveFit) else None
        return 0 if effects is None or regressors.levels is None else int(np.isnan(effects.at(regressors.levels)).sum())

    def mean(self, regressors: Regressors, n_jobs: int | None = None) -> FloatArray:
        return self.family.link.mean(self.predictor(regressors, n_jobs))

    def goodness(self) -> Statistics:
        if self.statistics is None:
            with Workers() as workers:
                self.statistics = statistics(self.data("Goodness of fit"), self.fit, workers)
        return self.statistics

    def errors(self, purpose: str = "standard errors") -> Uncertainty:
        fit = self.adaptive(purpose)
        if self.uncertainty is None:
            with Workers() as workers:
                self.uncertainty = uncertainty(self.influences(workers), fit, self.covariance)
        return self.uncertainty

    def influences(self, workers: Workers) -> Influences:
        sample, fit = self.data("Inference"), self.adaptive("standard errors")
        dispersion = 1.0 if self.family.free_dispersion else self.goodness().scale
        return Influences(Sensitivity.of(sample, fit, workers), sample.counts, fit.link_df, dispersion, workers)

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
            with Workers() as workers:
                sample = screen(self.data("Inference"), workers).sample
            self.steepness = steepness(fit, errors, sample.X, sample.shares)
        return self.steepness

    def rms_slope(self) -> float:
        if isinstance(self.fit, RegularizedFit):
            return self.fit.steepness
        if isinstance(self.fit, AdaptiveFit):
            return self.link_steepness().value
        return float(np.sqrt(np.mean(self.fit.link(self.fit.index_values, 1) ** 2)))

    def standardised_slopes(self) -> FloatArray:
        """Per standard deviation of each column, as long as the rows are there to give it."""
        slopes, sample = self.fit.index * self.rms_slope(), self.sample
        if sample is None:
            return slopes
        return np.asarray(slopes * [np.std(sample.X[:, j]) if slopes[j] else 0 for j in range(len(slopes))])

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
        return replace(self, covariance=covariance, uncertainty=None, steepness=None)

    def complete(self) -> None:
        """Work out everything that must outlast the data."""
        self.goodness()
        if self.has_errors and self.sample is not None:
            self.link_steepness()

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t: infinite for a GLM's z, one fewer than the clusters if there are any."""
        clusters = self.errors().clusters
        return (
            max(clusters - 1.0, 1.0)
            if clusters
            else self.goodness().df_resid
            if self.family.least_squares
            else float("inf")
        )

    @property
    def params(self) -> FloatArray:
        return np.concatenate([self.fit.index, self.fit.beta])

    def coefficients(self) -> Coefficients:
        errors, index = self.errors(), self.fit.index
        root = self.link_steepness().rescaled(index, errors.link_root, errors.turn_root)
        return Coefficients(self.params, root, self.layout.names, len(index), self.df_inference)

    def as_data(self, purpose: str) -> Data:
        kept = None if self.source is None else self.source.kept
        return Data(self.data(purpose), self.layout, self.rows, kept, self.source)

    def variables(self) -> Variables:
        return Variables.of(self.layout, self.data("An effect"), self.source)

    def averages(self, logarithm: bool = False) -> Averages:
        return Averages(self.adaptive("effects with standard errors"), self.errors(), self.family.link, logarithm)

    def residuals(self, kind: str) -> FloatArray:
        sample = self.data("resid")
        return residuals(sample, self.fitted_predictor(sample), kind)

    def dispersion_at(self, X: FloatArray) -> FloatArray:
        """That of a response with unit weight, at these rows."""
        scale, noise = self.goodness().scale, self.fit.noise if isinstance(self.fit, AdaptiveFit) else None
        if isinstance(self.fit, RegularizedFit) and (self.family.free_dispersion or scale > 1):
            profile = np.zeros(len(X)) if noise is None else noise(X @ self.fit.index)
            return np.asarray(
                max(self.fit.held_out_dispersion, scale * (not self.family.free_dispersion)) * np.exp(profile)
            )
        if noise is None:
            return np.full(len(X), scale)
        return np.asarray(scale * self.errors().noise_unit * np.exp(noise(X @ self.fit.index)))

    def row_measures(self) -> RowMeasures:
        fit, steepness, knots = self.adaptive("leverages"), self.link_steepness(), self.errors().knots
        with Workers() as workers:
            return row_measures(self.influences(workers), fit, steepness, knots)

    def test(self, test: Callable[..., specification.Outcome]) -> specification.Outcome:
        fit = self.adaptive("a test") if self.has_errors else None
        with Workers(progress=None) as workers:
            sample = self.data("A specification test")
            return test(sample, fit, self.covariance.groups(len(sample.y)), workers)

    def test_of_zero(self, matrix: FloatArray) -> tuple[float, int, float]:
        """The Wald statistic, rank and p-value of matrix @ params = 0.

        Where that leaves nothing of the index, the p-value is the score test's, and the statistic is made to match.
        """
        coefficients = self.coefficients()
        if coefficients.spans_index(matrix) and len(matrix) == coefficients.width:
            pvalue = self.test(specification.no_index).pvalue
            return joint_statistic(pvalue, len(matrix), coefficients.df), len(matrix), pvalue
        statistic, rank = coefficients.wald(matrix, np.zeros(len(matrix)))
        return statistic, rank, joint_pvalue(statistic, rank, coefficients.df)

    def without_rows(self) -> "FittedModel":
        self.complete()
        covariance, layout = replace(self.covariance, clusters=None), self.layout.without_rows()
        return replace(self, layout=layout, covariance=covariance, sample=None, rows=None, source=None)
