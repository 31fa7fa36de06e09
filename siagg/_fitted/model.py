"""All that a fitted model is: what the results report from, and what a saved file holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError, call
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._families import Family
from .._inference import contrasts
from .._inference.goodness import Statistics, statistics
from .._inference.uncertainty import Covariance, Uncertainty, uncertainty
from .._kernels.parallel import Workers
from .._paper.split import SplitSettings
from .procedures import Fit, Procedure


@dataclass
class FittedModel:
    """An estimate with its data. The last two fields are filled on first use, since they take time."""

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
            max(clusters - 1.0, 1.0)
            if clusters
            else self.goodness().df_resid
            if self.family.least_squares
            else float("inf")
        )

    @property
    def params(self) -> FloatArray:
        return np.concatenate([self.fit.index, self.fit.beta])

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        errors = np.linalg.norm(self.errors().params_root, axis=1)
        return contrasts.coefficient_table(self.params, errors, self.layout.names, self.df_inference, alpha)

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
