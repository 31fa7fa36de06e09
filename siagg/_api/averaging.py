"""Which averages an effect is taken from: the model's own, or those that are corrected for what it misses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit
from .._core import options
from .._core.arrays import IntArray
from .._core.errors import OptionError, UnsupportedError, call, option
from .._data.sample import Regressors
from .._families import IDENTITY, LOG
from .._fitted.resampling import regularized_refits
from .._fitted.survival import averages_at, correction_at
from .._inference.averages import Averages, Averaging
from .._inference.resampled import Resampled
from .._inference.survival import SURVIVAL
from .._regularized import RegularizedFit
from .._remainder.averaged import AveragedRows
from .._remainder.corrected import Corrected
from .._remainder.correction import Correction
from .._remainder.learner import checked_learner
from .._remainder.subgroups import MOST_GROUPS, without_variation
from .._report.effects import Reading
from .inference import Inference


@dataclass(frozen=True)
class Method:
    """The options that every kind of effect has, as the user gave them."""

    debias: Any = None
    learner: Any = None
    time: Any = None
    bootstrap: Any = None


class WithAverages(Inference):
    _last_refits: tuple[int, list[AdaptiveFit]] = (0, [])

    def _refits(self, method: Method) -> list[AdaptiveFit]:
        """Those of any bootstrap. A table and then a plot share them."""
        if method.bootstrap is None:
            return []
        if (reps := options.whole("bootstrap", method.bootstrap, 2, 10**7)) != self._last_refits[0]:
            self._last_refits = reps, regularized_refits(self._fitted, reps)
        return self._last_refits[1]

    def _own_averages(self, rows: Regressors, method: Method, logarithm: bool) -> Averages | Resampled:
        """What averages the fit's predictions over these rows, with errors from a formula or from the bootstrap."""
        averages, refits = averages_at(self._fitted, rows, method.time, logarithm), self._refits(method)
        return Resampled(averages, refits) if refits else averages

    def _correction(self, time: float | None = None, learner: Any = None, groups: IntArray | None = None) -> Correction:
        """The last is kept, unless it has a learner of the user's own, who may change that."""
        key = (time, learner if learner is None or isinstance(learner, str) else object())
        last_key, found = self.__dict__.get("_last_correction", (None, None))
        checked = None if learner is None else checked_learner(learner)
        if key != last_key:
            found = correction_at(self._fitted, time, checked, None)
            self.__dict__["_last_correction"] = key, found
        if groups is not None and found.rows.screened.mixes(groups):  # rows can be alike in all that the model has
            return correction_at(self._fitted, time, checked, groups)
        return found  # type: ignore[no-any-return]

    def _why_uncorrected(self, averaged: AveragedRows) -> str | None:
        if not self._fitted.has_errors:
            return "a shrunken fit cannot be corrected"
        if self._fitted.sample is None:
            return "a correction needs the fitted rows, which this fit does not hold"
        if (count := averaged.shares.count) > MOST_GROUPS:
            return f"there are {count:,} groups, and a correction takes up to {MOST_GROUPS}"
        y = self._fitted.sample.y[:, None]
        if any(without_variation(label, y).all() for label in averaged.labels):
            return "the groups are those of the response, and so have no effects of their own"
        return None

    def _averages(
        self, rows: Regressors, method: Method, averaged: AveragedRows, logarithm: bool = False
    ) -> tuple[Averaging, tuple[str, ...]]:
        """The averages that the method asks for, and a note if they are the model's own for want of others."""
        if method.bootstrap is not None and not isinstance(self._fitted.fit, RegularizedFit):
            raise OptionError(
                f"{option('bootstrap')} is for {call('fit_regularized')}. These effects have errors already."
            )
        if method.debias is not None and not options.flag("debias", method.debias):
            if method.learner is not None:
                raise OptionError(f"A {option('learner')} is part of the correction, which {option('debias')} stops.")
            return self._own_averages(rows, method, logarithm), ()
        if reason := self._why_uncorrected(averaged):
            own = self._own_averages(rows, method, logarithm)
            for name in (name for name in ("debias", "learner") if getattr(method, name) is not None):
                raise UnsupportedError(f"{option(name)} asks for corrected effects, but {reason}.")
            return own, (f"Not corrected, since {reason}. These are the model's own effects, and hold if it does.",)
        plain = averages_at(self._fitted, rows, method.time, logarithm, with_errors=False)
        time, groups = None if plain.baseline is None else plain.baseline.time, averaged.shares.group
        return Corrected(plain, self._correction(time, method.learner, groups).piloted(groups), averaged), ()

    def _scale(self, averages: Averaging) -> str | None:
        """What effects are on, unless it is the prediction."""
        return None if averages.baseline else self._fitted.effect_scale

    def _reading(self, averages: Averaging, kind: str, notes: tuple[str, ...]) -> Reading:
        """How to show a "mean", a "difference" or a "ratio" of these averages."""
        fitted, scale = self._fitted, self._scale(averages)
        is_chance = (averages.baseline or fitted.family.takes_labels) and not (scale or averages.logarithm)
        link = LOG if kind == "ratio" else IDENTITY
        if kind == "mean" and not scale:
            link = SURVIVAL if averages.baseline else fitted.family.link
        if scale and kind == "ratio":
            scale = scale.removeprefix("log ") + " ratio"
        bound = 1.0 if is_chance and kind == "difference" else np.inf
        return Reading(kind, link, bound, fitted.df_inference, fitted.has_errors, scale, notes)
