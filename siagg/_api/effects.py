"""The part of the results that says what a change in the regressors does to the response."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError, EffectsWarning, OptionError, call, column, option, warn
from .._data.change import NO_CHANGE, Change, changes_between
from .._data.columns import check_labels, column_numbers
from .._data.formula_variables import shared_variables
from .._data.sample import Regressors
from .._data.variables import Variables
from .._fitted.survival import episode_counts, row_shares
from .._inference.averages import Averaging, beside_separation
from .._inference.effects import EffectPlanner, EffectTable, effects_table, warn_of_overlap, warn_of_unseen_histories
from .._inference.groups import Shares, group_shares, quartiles
from .._inference.identification import Identification, Shift, unknown_in, why_unknown
from .._inference.margins import marginal_effects, typical_row
from .._remainder.averaged import AveragedRows
from .._report.answers import MarginalEffects
from .._report.effects import AverageEffects
from .averaging import Method, WithAverages
from .scenarios import Scenarios

Answer = TypeVar("Answer")
OTHER_STRATA = (
    f"The difference is not identified: the rows differ in their {option('strata')}, each of which has a baseline of "
    "its own. Make that variable a term, or compare survival curves."
)


def listed(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) or isinstance(value, range | set) else [value]


def checked_names(name: str, asked: Sequence[Any], variables: Variables) -> list[str]:
    """The variables that the option `name` asks for, or an error if the model lacks one."""
    known = set(variables.names)
    for each in asked:
        if not isinstance(each, str) or each not in known:
            raise OptionError(
                f"{option(name)} has {column(each)}, and the model's variables are {variables.names[:50]}."
            )
    if not asked:
        raise OptionError(f"{option(name)} names no variable.")
    return list(asked)


@dataclass(frozen=True)
class Compared:
    """The paired rows of a difference. The functions take the complete ones, and are as those of `Scenarios`."""

    before: Regressors
    after: Regressors
    places: IntArray | None
    shares: Callable[[BoolArray], FloatArray]
    shifts: Callable[[BoolArray], tuple[list[str], list[Shift]]]


class WithEffects(WithAverages):
    @property
    def _may_be_unidentified(self) -> bool:
        """Whether the fitted rows can hold a relation that some effect would break."""
        fitted = self._fitted
        if not fitted.has_errors or fitted.sample is None:
            return False
        return fitted.layout.has_left_out or Identification(fitted.sample).compares_within

    def _groups(self, by: Any, variables: Variables) -> pd.DataFrame:
        """The labels that `by` gives or names, with a row for each fitted row."""
        asked = [] if by is None else listed(by)
        sizes = len(variables.sample.y), len(variables.values(variables.names[0]))
        if len(asked) in sizes and not all(map(variables.has_column, asked)):
            labels = self._fitted.as_data("An effect").per_row("by", by)
            groups = labels.to_frame(labels.name or "group")
        elif not all(isinstance(name, str) or variables.has_column(name) for name in asked):
            raise OptionError(f"{option('by')} must name columns, or have a label for each of the {sizes[0]} rows.")
        else:
            groups = pd.DataFrame({name: variables.values(name).iloc[variables.kept].array for name in asked})
        for name, values in groups.items():
            check_labels(str(name), values)
        return groups

    def _planner(
        self, variables: Variables, groups: pd.DataFrame, method: Method, kind: str = "slope"
    ) -> EffectPlanner:
        """What plans the effects within these groups. A continuous column of groups is cut into quartiles."""
        logarithm = options.choice("kind", kind, ["slope", "elasticity"]) == "elasticity"
        rows = variables.sample.regressors
        own = self._fitted.averages(rows, with_errors=False)
        counts = row_shares(self._fitted)
        identification = Identification(variables.sample) if self._may_be_unidentified else None
        overall = EffectPlanner(own, variables, *group_shares(groups.iloc[:, :0], counts), identification)
        quartered = []
        for name in (name for name in groups if groups[name].dtype.kind in "iuf"):
            is_regressor = name in variables.names and overall.levels(name) is None
            if (cut := quartiles(name, column_numbers(name, groups[name]), is_regressor)) is not None:
                groups[name] = cut
                quartered.append(name)
        groups, shares = group_shares(groups, counts)
        repeats = variables.sample.counts / episode_counts(self._fitted)
        labels = [pd.factorize(own, use_na_sentinel=False)[0][shares.group] for _, own in groups.items()]
        averages, notes = self._averages(
            rows, method, AveragedRows(shares, np.arange(rows.size), labels, repeats), logarithm
        )
        return EffectPlanner(averages, variables, groups, shares, identification, notes, tuple(quartered))

    def _planner_by(self, by: Any, method: Method, kind: str) -> EffectPlanner:
        variables = self._fitted.variables()
        return self._planner(variables, self._groups(by, variables), method, kind)

    def _planned(
        self, answer: Callable[[EffectPlanner], Answer], by: Any, method: Method, kind: str = "slope"
    ) -> Answer:
        """What `answer` makes of a planner for the fitted rows."""
        return answer(self._planner_by(by, method, kind))

    def _refuse_strata(self, planner: EffectPlanner, names: Iterable[str]) -> None:
        """A change of stratum is a change of baseline, which no row can be compared across."""
        for name in set(planner.variables.of_strata) & set(names) if planner.averages.baseline else ():
            raise OptionError(
                f"{column(name)} defines strata, so it has no effect at a {option('time')}. Use it in `by`."
            )

    def _average_effects(self, planner: EffectPlanner, asked: Any, at: Any) -> AverageEffects:
        """The effects of the variables that were asked for, at any values that `at` holds others to."""
        variables = planner.variables
        fixed = variables.of_strata if planner.averages.baseline else []
        names = [name for name in variables.names if name not in fixed] if asked is None else listed(asked)
        if at is None or isinstance(at, Mapping):
            points = {name: listed(values) for name, values in (at or {}).items()}
        else:
            points = {} if at == "overall" else planner.typical_point(options.choice("at", at, ["mean", "median"]))
        self._refuse_strata(planner, [*names, *points])
        for name in (name for name, values in points.items() if not values):
            raise OptionError(f"{option('at')} has no values for {column(name)}.")
        if points:
            checked_names("at", list(points), variables)
        table, differences, reasons = planner.table(checked_names("variables", names, variables), points)
        table, differences = (
            planner.with_aliases(own, at if isinstance(at, str) else None) for own in (table, differences)
        )
        return self._answer(table, differences, reasons, planner.averages, planner.notes)

    @options.none_is_default
    def average_effects(
        self,
        variables: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        kind: str = "slope",
        time: float | None = None,
        bootstrap: int | None = None,
        debias: bool | None = None,
        learner: Any = None,
    ) -> AverageEffects:
        """Each variable's effect on the mean response, through every term that uses it, averaged over the rows.

        The effects are corrected for what the model misses, so they hold where it is only roughly true. The table's
        last column has the model's own.

        A number has a slope. A factor or a dummy has each level's difference from the baseline. A date, or a number
        that the formula cuts into levels, has the difference between its quartiles; or, if those are on one side of
        every threshold, between the medians of the sides. With up to 20 values, each is compared with the lowest.
        Rows count by their frequency and sampling weights, and proportions by their trials.
        After a Cox fit the effects are on the log hazard, and for matched sets on the log odds. An effect that
        the data cannot identify, such as that of a variable which fixed effects determine, is NaN, with a warning.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, all.
        by : str, list of str or array_like, optional
            Average within the groups of these columns of the data, or of these labels. A continuous one is cut into
            quartiles. A group's corrected effect comes from its own rows, whether or not the model has the column.
        at : dict, "mean" or "median", optional
            Set variables to a value, or to each of a list of values, in every row first.
        kind : {"slope", "elasticity"}
            An elasticity is the percentage change of the mean for one percent of the variable; for a factor, the
            log of the means' ratio.
        time : float, optional
            After a Cox fit, give the effects on the probability of surviving to this time. It needs one row for each
            person.
        bootstrap : int, optional
            After ``fit_regularized``, whose effects have no errors otherwise: give intervals from this many refits.
            They show how far the estimate varies, but not all of its shrinkage, so there are no p-values.
        debias : bool, optional
            False gives the model's own effects: means of differences of ``predict``, without any departures. By default
            they are corrected if the fit allows it, and the table says so if not. True insists.
        learner : scikit-learn regressor or "boosting", optional
            Also correct for what this finds in the residuals, out of fold: for steps and deep interactions.

        Examples
        --------
        >>> import siagg
        >>> air = siagg.datasets.load_air()
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind + I(wind**2)", air).fit()
        >>> results.average_effects("wind", at={"wind": [5, 10]}).summary_frame()["estimate"].is_monotonic_increasing
        True
        """
        answer = partial(self._average_effects, asked=variables, at=at)
        return self._planned(answer, by, Method(debias, learner, time, bootstrap), kind)

    @options.none_is_default
    def average_difference(
        self,
        before: Any,
        after: Any,
        *,
        offset: Any = None,
        weights: Any = None,
        kind: str = "difference",
        time: float | None = None,
        debias: bool | None = None,
        learner: Any = None,
    ) -> AverageEffects:
        """The change in the mean response from the rows of one frame to those of another.

        ``kind="ratio"`` gives the ratio of the two means; after a Cox fit with no ``time``, a hazard ratio. ``time``,
        ``debias`` and ``learner`` are as in :meth:`average_effects`.

        Rows that either frame lacks are left out. For a model of arrays, put any linear columns after the index's,
        and any ``link_by`` last.

        Fitted rows are known by their labels and by the columns that were not changed. They keep their weights, and an
        ``offset`` that is not a column. Other rows take their weights from the columns that the fit named. ``weights``,
        a column's name or a value for each row, overrides both.

        Examples
        --------
        >>> import siagg
        >>> air = siagg.datasets.load_air()
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", air).fit()
        >>> hotter_and_stiller = air.assign(temperature=air.temperature + 5, wind=air.wind - 2)
        >>> bool(results.average_difference(air, hotter_and_stiller).summary_frame()["lower"][0] > 0)
        True
        """
        found, method = Scenarios.of(self._fitted, before, after, offset), Method(debias, learner, time)
        rows = Compared(found.before, found.after, found.places, partial(found.shares, weights), found.shifts)
        return self._average_difference(rows, kind, method)

    def _with_strata(self, rows: Compared) -> Compared:
        """The compared rows with their strata, which an effect at a time needs. Fitted rows keep theirs."""
        if not self._fitted.layout.strata or rows.before.strata is not None:
            return rows
        if rows.places is None:
            raise DataError(f"An effect at a {option('time')} needs the rows' {option('strata')}, as columns of both.")
        strata = cast(IntArray, self._fitted.data("An effect").regressors.strata)[rows.places]
        return replace(rows, before=replace(rows.before, strata=strata), after=replace(rows.after, strata=strata))

    def _why_incomparable(self, rows: Compared, known: BoolArray, changes: list[Change], shares: Shares) -> list[str]:
        """Why the data cannot identify a difference, if they cannot."""
        names, shifts = rows.shifts(known) if self._may_be_unidentified else ([], [])
        if shifts and unknown_in(Identification(self._fitted.data("An effect")).gaps(shifts, *changes), shares).any():
            return [why_unknown(" or ".join(names), self._fitted.data("An effect"))]
        return [OTHER_STRATA] * bool(np.any(rows.before.take(known).strata != rows.after.take(known).strata))

    def _average_difference(self, rows: Compared, kind: str, method: Method) -> AverageEffects:
        fitted, is_ratio = self._fitted, options.choice("kind", kind, ["difference", "ratio"]) == "ratio"
        rows = rows if method.time is None else self._with_strata(rows)
        known = np.isfinite(fitted.predictor(rows.before) + fitted.predictor(rows.after))
        if not (counts := rows.shares(known)).any():
            raise DataError(f"No row with a weight is complete in both {option('before')} and {option('after')}.")
        first, second, shares, reasons = rows.before.take(known), rows.after.take(known), Shares.of(counts), []
        places = np.full(first.size, -1) if rows.places is None else rows.places[known]
        averages, notes = self._averages(first, method, AveragedRows(shares, places))
        takes_logs = is_ratio and self._scale(averages) is None
        if fitted.has_errors:
            start, end = changes = list(changes_between(first.dense(), second.dense()))
            if fitted.sample is not None:
                warn_of_unseen_histories(fitted.layout, fitted.sample, changes)
            reasons = self._why_incomparable(rows, known, changes, shares)
            if takes_logs:
                change = averages.means(changes, shares)[0].logarithm().less_first()
                change = beside_separation(change, fitted.separation, start, end, shares)
            else:
                (change,) = averages.differences(start, [end], shares)
        else:  # every column of a sparse table may differ, and a change is dense
            low, high = (fitted.averages(own).mean(NO_CHANGE, shares) for own in (first, second))
            change = high.logarithm() - low.logarithm() if takes_logs else high - low
        change, contrast = change.unknown(np.array([bool(reasons)])), "after / before" if is_ratio else "after - before"
        if change.lacks_overlap.any():
            warn_of_overlap([fitted.layout.names[j] for j in start.columns])
        table = effects_table([change], pd.DataFrame(index=[0]), variable=fitted.layout.response, contrast=contrast)
        term = f"{fitted.layout.response} ({contrast})"
        return self._answer(EffectTable(table, [term], np.ones((1, 1))), None, reasons, averages, notes, is_ratio)

    def _answer(
        self,
        table: EffectTable,
        differences: EffectTable | None,
        reasons: list[str],
        averages: Averaging,
        notes: tuple[str, ...],
        is_ratio: bool = False,
    ) -> AverageEffects:
        for reason in reasons:
            warn(reason, EffectsWarning)
        plain = tuple(str(EffectsWarning(reason)) for reason in reasons)
        reading = self._reading(averages, "ratio" if is_ratio else "difference", notes)
        return AverageEffects(table, reading, self._fitted.layout.response, self.nobs, differences, plain)

    def get_margeff(self, at: str = "overall") -> MarginalEffects:
        """Each model column's effect on the mean: averaged over the rows, or at their ``"mean"`` or ``"median"``.

        It holds the other columns fixed, so with squares or interactions use :meth:`average_effects`.
        """
        fitted, at = self._fitted, options.choice("at", at, ["overall", "mean", "median"])
        sample = fitted.data(call("get_margeff"))
        rows = sample.regressors if at == "overall" else typical_row(sample, at)
        averages, shares = fitted.averages(rows), Shares.of(sample.observations if at == "overall" else np.ones(1))
        if shared := shared_variables(fitted.layout):
            warn(
                f"Variable {', '.join(map(column, shared))} feeds several columns, which cannot change one at a time, "
                f"so their effects are not its effect. Use {call('average_effects')}.",
                EffectsWarning,
            )
        found = marginal_effects(averages, shares, sample.regressors, list(fitted.layout.terms.values()))
        effects, errors = (fitted.layout.label(part, fitted.layout.names) for part in (found.values, found.errors))
        return MarginalEffects(effects, errors, fitted.layout.names, at, fitted.df_inference, fitted.effect_scale)
