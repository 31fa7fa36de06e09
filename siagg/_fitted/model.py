"""All that a fitted model is: what the results report from, and what a saved file holds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit, Sensitivity, screen
from .._core.arrays import FloatArray
from .._core.errors import OldModelWarning, UnsupportedError, call, warn
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._families import Family
from .._inference import shape
from .._inference.contrasts import Coefficients
from .._inference.covariance import Covariance, Influences
from .._inference.goodness import Statistics, statistics
from .._inference.slopes import Steepness, steepness, steepness_without_rows
from .._inference.uncertainty import Uncertainty, uncertainty
from .._kernels.parallel import Workers
from .._paper.split import SplitSettings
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
    statistics: Statistics | None = None
    uncertainty: Uncertainty | None = None
    steepness: Steepness | None = None

    def data(self, purpose: str) -> Sample:
        if self.sample is None:
            raise UnsupportedError(f"{purpose} needs the data, which {call('remove_data')} removed.")
        return self.sample

    def adaptive(self, purpose: str) -> AdaptiveFit:
        if not isinstance(self.fit, AdaptiveFit):
            raise UnsupportedError(
                f"{call('fit_split')} cannot give {purpose}: its index is a lattice point chosen on part of the "
                f"sample, and no formula describes its error. Use {call('bootstrap')}, or {call('fit')}."
            )
        return self.fit

    def predictor(self, regressors: Regressors) -> FloatArray:
        with Workers() as workers:
            return self.fit.predictor(regressors, workers)

    def mean(self, regressors: Regressors) -> FloatArray:
        return self.family.link.mean(self.predictor(regressors))

    def goodness(self) -> Statistics:
        if self.statistics is None:
            sample = self.data("Goodness of fit")
            self.statistics = statistics(sample, self.mean(sample.regressors), self.fit.link_df)
        return self.statistics

    def errors(self, purpose: str = "standard errors") -> Uncertainty:
        fit = self.adaptive(purpose)
        if self.uncertainty is None:
            with Workers() as workers:
                self.uncertainty = uncertainty(self.influences(workers), fit, self.covariance)
        return self.uncertainty

    def influences(self, workers: Workers) -> Influences:
        sample, fit = self.data("Inference"), self.adaptive("standard errors")
        dispersion = 1.0 if self.family.least_squares else self.goodness().scale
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
            self.steepness = steepness(fit, errors, sample.X, sample.counts)
        return self.steepness

    def rms_slope(self) -> float:
        if isinstance(self.fit, AdaptiveFit):
            return self.link_steepness().value
        return float(np.sqrt(np.mean(self.fit.link(self.fit.index_values, 1) ** 2)))

    def shape(self) -> str:
        """Whether the link "rises", "falls" or "turns" within the data."""
        if isinstance(self.fit, AdaptiveFit):
            z = np.quantile(self.errors().knots, np.linspace(0, 1, shape.POINTS))
            return shape.link_shape(self.fit.link(z), self.errors().at(z)[0])
        z = np.quantile(self.fit.index_values, np.linspace(0.05, 0.95, shape.POINTS))
        error = np.sqrt(self.goodness().scale * self.fit.link_df / self.fit.training[0].sum())  # of a typical point
        return shape.link_shape(self.fit.link(z), error * np.eye(len(z)))

    def with_covariance(self, covariance: Covariance) -> "FittedModel":
        self.adaptive("standard errors")
        self.data("Another covariance")
        return replace(self, covariance=covariance, uncertainty=None, steepness=None)

    def complete(self) -> None:
        """Work out everything that must outlast the data."""
        self.goodness()
        if isinstance(self.fit, AdaptiveFit) and self.sample is not None:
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

    def facts(self) -> list[tuple[str, str]]:
        """What was fitted, for the head of a summary."""
        common = [
            ("Response:", self.layout.response),
            ("Family:", f"{self.family.name} ({self.family.link.name})"),
            ("Observations:", f"{self.goodness().nobs:.10g}"),
            ("Dropped (missing):", str(self.layout.dropped)),
            ("Link:", self.shape()),
        ]
        if isinstance(self.procedure, SplitSettings):
            return [*common, ("Procedure:", "fit_split"), ("Splits:", str(self.procedure.splits))]
        clusters = self.errors().clusters
        covariance = f"{clusters} clusters" if clusters else self.covariance.kind
        return [
            *common,
            ("Procedure:", "fit, monotone" if self.procedure.monotone else "fit"),
            ("Covariance:", covariance),
        ]
