"""The numbers behind another language's effects. It builds the changed rows, and Python averages over them."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, EffectsWarning
from .._data import whole_column
from .._data.change import changes_between, rows_that_differ
from .._data.sample import Regressors
from .._fitted.matching_rows import checked_weights, fitted_places, shares_of_rows
from .._fitted.survival import row_shares
from .._inference.compared import quartile_rows, rows_across_thresholds, typical_value
from .._inference.effects import has_slope, rise_for_slope
from .._inference.groups import Shares
from .._inference.identification import NO_GAPS, Identification, Shift, column_shifts, where_known, why_unknown
from .._report import views
from .results import SingleIndexResults


def _shares(weight: FloatArray, group: FloatArray | None = None) -> Shares:
    return Shares(weight) if group is None else Shares(weight, group.astype(int) - 1, int(group.max()))


def why_only_fitted_rows(term: str) -> str:
    return str(EffectsWarning(whole_column.why_only_fitted_rows(term)))


class HostedEffects(SingleIndexResults):
    def row_shares(self) -> FloatArray:
        return row_shares(self._fitted)

    def effect_scale(self) -> str | None:
        return self._fitted.effect_scale

    def room_for_unidentified(self) -> dict[str, bool]:
        possible = self._may_be_unidentified
        return {"possible": possible, "has_left_out": possible and self._fitted.layout.has_left_out}

    def why_unknown(self, name: str) -> str:
        return str(EffectsWarning(why_unknown(name, self._fitted.data("An effect"))))

    @cached_property
    def _identification(self) -> Identification:
        return Identification(self._fitted.data("An effect"))

    def _left_out(self, rows: dict[str, Any]) -> FloatArray:
        """The columns of these rows that the model left out."""
        blocks = {"exog": self._fitted.layout.index, "exog_linear": self._fitted.layout.linear}
        return np.hstack([own.left_out().from_given(rows[role]) for role, own in blocks.items() if own.given])

    def compared_rows(self, values: FloatArray, at_quartiles: list[dict[str, Any]] | None = None) -> IntArray:
        """Those of a variable's quartiles; or, given the fitted rows set to each, of the values to compare."""
        sample = self._fitted.data("An effect")
        if at_quartiles is not None:
            low, high = map(self._read, at_quartiles)
            if not rows_that_differ(low, high).any():
                return rows_across_thresholds(values, sample.counts, rows_that_differ(low, sample.regressors))
        return quartile_rows(values, sample.counts)

    def typical_value(self, values: FloatArray, statistic: str) -> float:
        return typical_value(values, self._fitted.data("An effect").observations, statistic)

    def shares_of_rows(
        self, before: dict[str, Any], after: dict[str, Any], weights: Any, places: list[FloatArray], own: Any
    ) -> FloatArray:
        """For a difference between two sets of rows, which may be the fitted ones at any of these `places`."""
        first, second = self._read(before), self._read(after)
        if weights is not None:
            return checked_weights(weights, first.size)
        found = fitted_places(self._fitted, first, second, [each.astype(int) for each in places])
        return shares_of_rows(self._fitted, first.size, found, own or None)

    def _read(self, rows: dict[str, Any]) -> Regressors:
        parts = (rows.get(role) for role in ("exog", "exog_linear", "offset", "absorb"))
        found = self._fitted.layout.read(*parts)[0]
        return found.dense() if self._fitted.has_errors else found

    def average(
        self,
        rows: dict[str, Any],
        baseline: dict[str, Any] | None,
        step: Any,
        shares: dict[str, Any],
        logarithm: bool,
        less_first: bool,
        time: float | None,
        bootstrap: int | None,
        check: dict[str, Any] | None,
    ) -> dict[str, FloatArray]:
        """The mean prediction at some rows; its difference from that at a `baseline`; or that over a short `step`.

        A `check` says how the variables move, so that a difference which the data cannot identify is NaN.
        """
        after, weights = self._read(rows), _shares(**shares)
        before = after if baseline is None else self._read(baseline)
        if time is not None:  # they are changed copies of the fitted rows
            strata = self._fitted.data("An effect").regressors.strata
            before, after = (dataclasses.replace(each, strata=strata) for each in (before, after))
        averages, (start, end) = self._averages(before, logarithm, time, bootstrap), changes_between(before, after)
        if baseline is None:
            found = averages.mean(end, weights, with_bias=True)
        elif step is None:
            found = next(averages.differences(start, [end], weights))
        else:
            found = averages.slope(start, end, step, weights)
        if np.isnan(found.values).any():
            raise DataError("The formula has no finite value at some of the values asked for.")
        gaps = NO_GAPS
        if check is not None and baseline is not None:
            shifts = [Shift(**own) for own in check["shifts"]]
            if check["fitted"] is not None:
                shifts += column_shifts(*map(self._left_out, (check["fitted"], baseline, rows)))
            gaps = self._identification.gaps(shifts, start, end)
        found = where_known(found, gaps, weights, averages.is_additive)[less_first]
        return {"estimate": found.values, "se": found.errors}

    def rise_for_slope(
        self, name: str, seen: FloatArray, steps: dict[str, Any], shares: dict[str, Any]
    ) -> float | None:
        """None if the variable has a slope, as a short step and a shorter one tell."""
        short, tiny = ((self._read(each["low"]), self._read(each["high"])) for each in steps.values())
        step = *changes_between(*short), steps["short"]["length"]
        shorter = *changes_between(*tiny, step[0].columns), steps["shorter"]["length"]
        return None if has_slope(step, shorter, _shares(**shares)) else rise_for_slope(name, seen[np.isfinite(seen)])

    def effect_view(self, shares: dict[str, Any], grid: list[Any], means: FloatArray, seen: Any, **rest: Any) -> Any:
        if seen is not None:
            means = np.where(_shares(**shares).reach(seen, grid), means, np.nan)
        return views.effect(self._fitted, grid=grid, means=means, seen=seen, **rest)
