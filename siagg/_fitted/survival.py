"""What a Cox fit says beyond its coefficients, from its own rows."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._adaptive import screen
from .._core import options
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataWarning, OptionError, UnsupportedError, call, option, stratum, warn
from .._data.columns import numeric_vector
from .._data.episodes import has_several_episodes, joined_episodes
from .._data.sample import Regressors
from .._data.times import as_fitted_times, clock_of, refuse_other_clock
from .._inference import survival
from .._inference.averages import Averages
from .._inference.contrasts import critical_value
from .._inference.proportional import Schoenfeld
from .._kernels.parallel import row_blocks
from .._profiled import Baseline
from .._remainder.correction import Correction
from .._remainder.features import Strata
from .._remainder.horizon import at_horizon
from .model import FittedModel

# Two gigabytes of numbers: a larger answer is more likely an oversight.
MOST_ENTRIES = 250_000_000


@dataclass(frozen=True)
class CoxFit:
    fitted: FittedModel
    baseline: Baseline

    @classmethod
    def of(cls, fitted: FittedModel, purpose: str) -> "CoxFit":
        if not fitted.family.timed:
            raise UnsupportedError(f"{purpose} needs a fit with the cox {option('family')}.")
        return cls(fitted, cast(Baseline, fitted.adaptive(purpose).baseline))

    def _hazard_errors(self) -> survival.HazardErrors:
        sample, eta, clusters = self.fitted.rows_at_risk("The error of a survival curve", self.fitted.covariance)
        return survival.HazardErrors.of(sample, eta, self.fitted.predictor_errors("limits"), clusters)

    def _log_hazards(self, rows: Regressors, times: FloatArray) -> FloatArray:
        return survival.log_hazards(self.baseline, self.fitted.predictor(rows), rows, times)

    def read_times(self, role: str, given: Any) -> FloatArray:
        """Times as the fit holds them. Numbers are taken as they are, which for dates and durations is in seconds."""
        clock, fitted_clock = clock_of(given), self.fitted.layout.clock
        if clock != "numbers" and fitted_clock is not None:
            refuse_other_clock(option(role), clock, "the fit", fitted_clock)
        return as_fitted_times(numeric_vector(role, np.ravel(given)), self.baseline.times)

    def check_times(self, times: FloatArray, rows: Regressors) -> None:
        """Warn of times past the follow-up of these rows' strata."""
        sample, ends = self.fitted.sample, self.baseline.follow_up
        ends = sample.follow_up if ends is None and sample is not None else ends
        if ends is None or not rows.size:
            return
        strata = np.zeros(1, dtype=int) if rows.strata is None else np.unique(rows.strata)
        ends = np.r_[ends, 0.0][strata.clip(max=len(ends))]
        if as_fitted_times(ends, times).min() >= times.max(initial=0):
            return
        levels = next(iter(self.fitted.layout.strata.values()), None)
        where = "" if levels is None else f" in the stratum {stratum(levels.tolist()[strata[ends.argmin()]])}"
        warn(
            f"Nobody was followed beyond the time {ends.min():g}{where}. Later curves stay at their last height, "
            "which says nothing of those times.",
            DataWarning,
        )

    def check_size(self, rows: int, times: int, columns: int) -> None:
        """Raise if an answer with so many numbers for each row at each time would be too large."""
        if (entries := rows * times * columns) > MOST_ENTRIES:
            raise OptionError(
                f"{rows:,} rows at {times:,} times would take {8 * entries / 1e9:.1f} GB. Give a few "
                f"{option('times')}, or fewer rows."
            )

    def curves(self, rows: Regressors, times: FloatArray) -> FloatArray:
        """A row for each row, and a column for each time."""
        found = self._log_hazards(rows, times)
        for some in row_blocks(*found.shape):  # in place, since it may be large
            found[some] = survival.SURVIVAL.mean(found[some])
        return found

    def limits(self, rows: Regressors, times: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """The limits of these rows' survival curves, which are even about the log of the cumulative hazard."""
        fitted, centre = self.fitted, self._log_hazards(rows, times)
        errors = survival.log_hazard_errors(
            self.baseline, self._hazard_errors(), fitted.predictor_errors("limits"), rows, times
        )
        if fitted.separation is not None:
            errors = np.hypot(errors, np.linalg.norm(fitted.separation.root(rows), axis=1)[:, None] * (errors > 0))
        half_width = critical_value(alpha, fitted.df_inference) * errors
        return survival.SURVIVAL.mean(centre + half_width), survival.SURVIVAL.mean(centre - half_width)

    def _check_one_row_each(self) -> None:
        """A row stands for a person who has its regressors from the start, which a later episode does not."""
        sample = self.fitted.data("An effect")
        several = has_several_episodes(sample.take(sample.counts > 0))
        if several:
            raise UnsupportedError(
                f"An effect at a {option('time')} needs one row for each person, and here some have several that "
                f"differ or that follow an event. Leave out {option('time')} for effects on the log hazard, or use "
                f"{call('survival')} for a person whose regressors hold from the start."
            )
        if several is None:
            warn(
                f"Some rows begin just as others end. An effect at a {option('time')} takes each row for a person, so "
                "it is wrong if any has several. Name the persons by cluster(), and that is checked.",
                DataWarning,
            )

    def averages(self, rows: Regressors, time: float, logarithm: bool, with_errors: bool) -> Averages:
        self._check_one_row_each()
        self.check_times(np.array([time]), rows)
        plain = self.fitted.averages(rows, logarithm, with_errors)
        return survival.survival_averages(plain, self._hazard_errors() if with_errors else None, time)

    def schoenfeld(self) -> Schoenfeld:
        """Those of each of the user's rows that has an event, but for any that was given no weight."""
        sample = self.fitted.data("A Schoenfeld residual")
        with self.fitted.workers() as workers:
            sample = sample.take(screen(sample, workers).places >= 0)
        slopes = np.bincount(self.fitted.parameter_columns, self.fitted.params * self.fitted.slope_factors())
        return Schoenfeld.of(sample, self.fitted.predictor(sample.regressors), slopes)


def averages_at(
    fitted: FittedModel, rows: Regressors, time: Any, logarithm: bool, with_errors: bool = True
) -> Averages:
    """What averages the prediction over these rows, or the chance of surviving to a time."""
    if time is None:
        return fitted.averages(rows, logarithm, with_errors)
    cox = CoxFit.of(fitted, f"An effect at a {option('time')}")
    time = options.positive("time", time) if clock_of(time) == "numbers" else time
    (moment,) = cox.read_times("time", time)
    return cox.averages(rows, moment, logarithm, with_errors)


def correction_at(fitted: FittedModel, time: float | None, learner: Any, apart: IntArray | None) -> Correction:
    """What corrects the effects on the prediction, or those on the chance of surviving to a time."""
    correction = replace(fitted.correction(apart), learner=learner)
    if time is None:
        return correction
    rows, baseline = correction.rows, CoxFit.of(fitted, "An effect").baseline
    rows = at_horizon(rows, baseline, fitted.predictor(rows.screened.sample.regressors), time)
    levels = () if baseline.edges is None else (Strata(len(baseline.edges) - 1),)
    # No family says how these responses vary.
    kind = replace(fitted.covariance, kind="HC") if fitted.covariance.kind == "classical" else fitted.covariance
    return replace(correction, rows=rows, further=levels, covariance=kind)


def row_shares(fitted: FittedModel) -> FloatArray:
    """What each row counts for in an average effect. Episodes between which nothing changes count as one."""
    return np.asarray(fitted.data("An effect").observations / episode_counts(fitted))


def episode_counts(fitted: FittedModel) -> FloatArray:
    """For each fitted row, the number of episodes that it was joined with, itself included."""
    sample = fitted.data("An effect")
    joined = joined_episodes(sample)[1]
    return np.ones(len(sample.y)) if joined is None else np.bincount(joined)[joined]
