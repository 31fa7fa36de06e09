"""All that a fitted model is: what the results report from, and what a saved file holds."""

from dataclasses import dataclass
from typing import Any

from ._adaptive import AdaptiveFit
from ._errors import UnsupportedError
from ._family import Family
from ._inference.uncertainty import Covariance, Uncertainty, uncertainty
from ._layout import Layout
from ._parallel import Workers
from ._procedures import Fit, Procedure
from ._sample import Regressors, Sample
from ._split import SplitSettings
from ._statistics import Statistics, statistics
from ._types import FloatArray


@dataclass
class State:
    """The last two fields are filled on first use, so that a fit pays only for what is asked of it."""

    layout: Layout
    family: Family
    fit: Fit
    procedure: Procedure
    covariance: Covariance
    sample: Sample | None  # None once the data is removed
    rows: Any
    statistics: Statistics | None = None
    uncertainty: Uncertainty | None = None

    def data(self, purpose: str) -> Sample:
        if self.sample is None:
            raise UnsupportedError(f"{purpose} needs the data, which remove_data() removed.")
        return self.sample

    def adaptive(self, purpose: str) -> AdaptiveFit:
        if not isinstance(self.fit, AdaptiveFit):
            raise UnsupportedError(
                f"fit_split() cannot give {purpose}: its index is a lattice point chosen on part of the sample, and "
                "no formula describes its error. Use bootstrap(), or fit()."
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
            self.statistics = statistics(sample, self.mean(sample.regressors), self.fit.df)
        return self.statistics

    def errors(self, purpose: str = "standard errors") -> Uncertainty:
        fit = self.adaptive(purpose)
        if self.uncertainty is None:
            with Workers() as workers:
                self.uncertainty = uncertainty(self.data("Inference"), fit, self.covariance, workers)
        return self.uncertainty

    def complete(self) -> None:
        """Work out everything that must outlast the data."""
        self.goodness()
        if isinstance(self.fit, AdaptiveFit):
            self.errors()

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t: infinite for a GLM's z, one fewer than the clusters if there are any."""
        clusters = self.errors().clusters
        return (
            max(clusters - 1.0, 1.0) if clusters else self.goodness().df_resid if self.family.gaussian else float("inf")
        )

    def facts(self) -> list[tuple[str, str]]:
        """What was fitted, for the head of a summary."""
        common = [
            ("Response:", self.layout.response),
            ("Family:", f"{self.family.name} ({self.family.link.name})"),
            ("Observations:", f"{self.goodness().nobs:.10g}"),
            ("Dropped (missing):", str(self.layout.dropped)),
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
