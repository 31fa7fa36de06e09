"""What a Cox fit says beyond its coefficients, from its own rows."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from .._adaptive import AdaptiveFit, screen
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import DataWarning, UnsupportedError, option, warn
from .._data.episodes import joined_episodes
from .._data.sample import Regressors, Sample
from .._inference import survival
from .._inference.averages import Averages
from .._inference.contrasts import critical_value
from .._inference.covariance import cluster_sums
from .._inference.proportional import proportional_hazards
from .._inference.specification import Outcome
from .._kernels.parallel import Workers
from .._profiled import Baseline
from .model import FittedModel
from .procedures import terms_of


@dataclass(frozen=True)
class CoxFit:
    fitted: FittedModel
    baseline: Baseline

    @classmethod
    def of(cls, fitted: FittedModel, purpose: str) -> "CoxFit":
        if not fitted.family.timed:
            raise UnsupportedError(f"{purpose} needs a fit with the cox {option('family')}.")
        return cls(fitted, cast(Baseline, fitted.adaptive(purpose).baseline))

    def _rows(self, purpose: str) -> tuple[Sample, FloatArray, sparse.csc_array | None]:
        """The rows that the baseline was made from, their predictor, and what adds them into clusters."""
        sample = self.fitted.data(purpose)
        with Workers() as workers:
            screened, groups = screen(sample, workers), self.fitted.covariance.groups(len(sample.y))
        adder = None if groups is None else cluster_sums(screened, sample.counts, groups)
        return screened.sample, self.fitted.predictor(screened.sample.regressors), adder

    def _hazard_errors(self) -> survival.HazardErrors:
        sample, eta, adder = self._rows("The error of a survival curve")
        return survival.HazardErrors.of(sample, eta, self.fitted.parts("limits"), adder)

    def _log_hazards(self, rows: Regressors, times: FloatArray) -> FloatArray:
        return survival.log_hazards(self.baseline, self.fitted.predictor(rows), rows, times)

    def check_times(self, times: FloatArray) -> None:
        sample = self.fitted.sample
        if sample is not None and sample.time is not None and times.max(initial=0) > sample.time.max():
            warn(
                f"Nobody was followed beyond the time {sample.time.max():g}. Later curves stay at their last height, "
                "which says nothing of those times.",
                DataWarning,
            )

    def curves(self, rows: Regressors, times: FloatArray) -> FloatArray:
        """A row for each row, and a column for each time."""
        return survival.SURVIVAL.mean(self._log_hazards(rows, times))

    def limits(self, rows: Regressors, times: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """They are even about the log of the cumulative hazard."""
        fitted, centre = self.fitted, self._log_hazards(rows, times)
        errors = survival.log_hazard_errors(self.baseline, self._hazard_errors(), fitted.parts("limits"), rows, times)
        if fitted.separation is not None:
            errors = np.hypot(errors, np.linalg.norm(fitted.separation.root(rows), axis=1)[:, None] * (errors > 0))
        half_width = critical_value(alpha, fitted.df_inference) * errors
        return survival.SURVIVAL.mean(centre + half_width), survival.SURVIVAL.mean(centre - half_width)

    def averages(self, rows: Regressors, time: float, logarithm: bool) -> Averages:
        self.check_times(np.array([time]))
        return survival.SurvivalAverages.at(self.fitted.averages(rows, logarithm), self._hazard_errors(), time)

    def test_proportional(self) -> Outcome:
        if self.fitted.by is not None:
            raise UnsupportedError("The test of proportional hazards is of one link for all rows. Fit without groups.")
        sample, eta, adder = self._rows("A test of proportional hazards")
        terms = [(columns, cast(AdaptiveFit, term)) for columns, term in terms_of(self.fitted.fit)]
        return proportional_hazards(sample, eta, terms, adder)


def averages_at(fitted: FittedModel, rows: Regressors, time: float | None, logarithm: bool) -> Averages:
    """Of the prediction, or of the chance of surviving to a time."""
    if time is None:
        return fitted.averages(rows, logarithm)
    cox = CoxFit.of(fitted, f"An effect at a {option('time')}")
    return cox.averages(rows, options.positive("time", time), logarithm)


def row_shares(fitted: FittedModel) -> FloatArray:
    """What each row counts for in an average effect. Episodes between which nothing changes count as one."""
    sample = fitted.data("An effect")
    joined = joined_episodes(sample)[1]
    return sample.observations if joined is None else sample.observations / np.bincount(joined)[joined]


def concordance(fitted: FittedModel) -> float:
    if not fitted.family.relative:
        raise UnsupportedError(f"The concordance needs a fit with the cox {option('family')}, or to matched sets.")
    sample = fitted.data("The concordance")
    sample = sample.take(sample.counts > 0)
    return survival.concordance(sample, fitted.predictor(sample.regressors))
