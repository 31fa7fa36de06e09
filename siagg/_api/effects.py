"""The part of the results that says what a change in the regressors does to the response."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core import options
from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, EffectsWarning, OptionError, call, column, option, warn
from .._data.change import NO_CHANGE, changes_between
from .._data.columns import check_labels, column_numbers
from .._data.formula_variables import shared_variables
from .._data.sample import Regressors
from .._data.variables import Variables
from .._fitted.resampling import regularized_refits
from .._fitted.survival import averages_at, row_shares
from .._inference.averages import Averages
from .._inference.effects import EffectPlanner, effects_table
from .._inference.groups import Shares, group_shares, quartiles
from .._inference.identification import Identification, Shift, unknown_in, why_unknown
from .._inference.margins import marginal_effects, typical_row
from .._inference.resampled import Resampled
from .._regularized import RegularizedFit
from .._report import views
from .._report.answers import AverageEffects, MarginalEffects
from .._report.panels import Panel
from .inference import Inference
from .scenarios import Scenarios

OTHER_STRATA = (
    f"The difference is not identified: the rows differ in their {option('strata')}, each of which has a baseline of "
    "its own. Make that variable a term, or compare survival curves."
)


def _listed(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) or isinstance(value, range | set) else [value]


def _checked_names(name: str, asked: Sequence[Any], variables: Variables) -> list[str]:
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


class WithEffects(Inference):
    _last_refits: tuple[int, list[AdaptiveFit]] = (0, [])

    def _averages(
        self, rows: Regressors, logarithm: bool = False, time: Any = None, bootstrap: Any = None
    ) -> Averages | Resampled:
        """What averages the fit's predictions over these rows, with errors from a formula or from the bootstrap."""
        averages = averages_at(self._fitted, rows, time, logarithm)
        if bootstrap is None:
            return averages
        if not isinstance(self._fitted.fit, RegularizedFit):
            raise OptionError(
                f"{option('bootstrap')} is for {call('fit_regularized')}. These effects have errors already."
            )
        if (reps := options.whole("bootstrap", bootstrap, 2, 10**7)) != self._last_refits[0]:  # a table, then a plot
            self._last_refits = reps, regularized_refits(self._fitted, reps)
        return Resampled(averages, self._last_refits[1])

    @property
    def _may_be_unidentified(self) -> bool:
        """Whether the fitted rows can hold a relation that some effect would break."""
        fitted = self._fitted
        if not fitted.has_errors or fitted.sample is None:
            return False
        return fitted.layout.has_left_out or Identification(fitted.sample).compares_within

    def _groups(self, by: Any, variables: Variables) -> pd.DataFrame:
        """The labels that `by` gives or names, with a row for each fitted row."""
        asked = [] if by is None else _listed(by)
        sizes = len(variables.sample.y), len(variables.values(variables.names[0]))
        if len(asked) in sizes and not all(map(variables.has_column, asked)):
            labels = self._fitted.as_data("An effect").per_row("by", by)
            groups = labels.to_frame(labels.name or "group")
        else:
            groups = pd.DataFrame({name: variables.values(name).iloc[variables.kept].array for name in asked})
        for name, values in groups.items():
            check_labels(str(name), values)
        return groups

    def _planner(
        self, variables: Variables, groups: pd.DataFrame, kind: str = "slope", time: Any = None, bootstrap: Any = None
    ) -> EffectPlanner:
        """What plans the effects within these groups. A continuous column of groups is cut into quartiles."""
        logarithm = options.choice("kind", kind, ["slope", "elasticity"]) == "elasticity"
        averages = self._averages(variables.sample.regressors, logarithm, time, bootstrap)
        shares = row_shares(self._fitted)
        identification = Identification(variables.sample) if self._may_be_unidentified else None
        overall = EffectPlanner(averages, variables, *group_shares(groups.iloc[:, :0], shares), identification)
        for name in (name for name in groups if groups[name].dtype.kind in "iuf"):
            is_regressor = name in variables.names and overall.levels(name) is None
            if (cut := quartiles(name, column_numbers(name, groups[name]), is_regressor)) is not None:
                groups[name] = cut
        return EffectPlanner(averages, variables, *group_shares(groups, shares), identification)

    def _average_effects(self, planner: EffectPlanner, asked: Any, at: Any) -> AverageEffects:
        """The effects of the variables that were asked for, at any values that `at` holds others to."""
        variables, at_a_time = planner.variables, planner.averages.baseline is not None
        # A change of stratum is a change of baseline, which no row can be compared across.
        fixed = variables.of_strata if at_a_time else []
        names = [name for name in variables.names if name not in fixed] if asked is None else _listed(asked)
        if at is None or isinstance(at, Mapping):
            points = {name: _listed(values) for name, values in (at or {}).items()}
        else:
            points = {} if at == "overall" else planner.typical_point(options.choice("at", at, ["mean", "median"]))
        for name in set(fixed) & {*names, *points}:
            raise OptionError(
                f"{column(name)} defines strata, so it has no effect at a {option('time')}. Use it in `by`."
            )
        for name in (name for name, values in points.items() if not values):
            raise OptionError(f"{option('at')} has no values for {column(name)}.")
        if points:
            _checked_names("at", list(points), variables)
        table, differences, notes = planner.table(_checked_names("variables", names, variables), points)
        return self._answer(table, differences, notes, None if at_a_time else self._fitted.effect_scale)

    def _effect_panels(self, planner: EffectPlanner, variable: str) -> list[Panel]:
        """The plot of the average prediction along one variable."""
        (variable,) = _checked_names("variable", [variable], planner.variables)
        grid, found = planner.curve(variable, self._fitted.n_jobs)
        groups = [
            ", ".join(f"{name} = {value}" for name, value in row.items())
            for row in planner.groups.to_dict("index").values()
        ]
        means, errors = np.array([each.values for each in found]), np.array([each.errors for each in found])
        means[~planner.within_data(variable, grid)] = np.nan
        if (seen := planner.seen(variable)) is None:
            grid = [planner.variables.label(variable, value) for value in grid]
        return views.effect(self._fitted, variable, grid, means, errors, groups, seen)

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
    ) -> AverageEffects:
        """Each variable's effect on the mean response, through every term that uses it, averaged over the rows.

        A number has a slope. A factor or a dummy has each level's difference from the baseline. A date, or a number
        that the formula cuts into levels, has the difference between its quartiles; or, if those are on one side of
        every threshold, between the medians of the sides. The errors include the link's. Proportions count by their
        trials. After a Cox fit the effects are on the log hazard, and for matched sets on the log odds. An effect that
        the data cannot identify, such as that of a variable which fixed effects determine, is NaN, with a warning.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, all.
        by : str, list of str or array_like, optional
            Average within the groups of these columns of the data, or of these labels. A continuous one is cut into
            quartiles.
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

        Examples
        --------
        >>> import siagg
        >>> air = siagg.datasets.load_air()
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind + I(wind**2)", air).fit()
        >>> results.average_effects("wind", at={"wind": [5, 10]}).summary_frame()["estimate"].is_monotonic_increasing
        True
        """
        raw = self._fitted.variables()
        return self._average_effects(self._planner(raw, self._groups(by, raw), kind, time, bootstrap), variables, at)

    def average_difference(self, before: Any, after: Any, *, offset: Any = None, weights: Any = None) -> AverageEffects:
        """The mean change in the prediction from the rows of one frame to those of another.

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
        found = Scenarios.of(self._fitted, before, after, offset)
        return self._average_difference(found.before, found.after, partial(found.shares, weights), found.shifts)

    def _average_difference(
        self,
        before: Regressors,
        after: Regressors,
        shares_of: Callable[[BoolArray], FloatArray],
        shifts_of: Callable[[BoolArray], tuple[list[str], list[Shift]]],
    ) -> AverageEffects:
        """The two functions take the complete rows, and are as `Scenarios.shares` and `Scenarios.shifts`."""
        fitted = self._fitted
        known = np.isfinite(fitted.predictor(before) + fitted.predictor(after))
        counts = shares_of(known)
        if not counts.any():
            raise DataError(f"No row with a weight is complete in both {option('before')} and {option('after')}.")
        first, second, shares, notes = before.take(known), after.take(known), Shares.of(counts), []
        if fitted.has_errors:
            start, end = changes_between(first.dense(), second.dense())
            (change,) = fitted.averages(first).differences(start, [end], shares)
            names, shifts = shifts_of(known) if self._may_be_unidentified else ([], [])
            if shifts and unknown_in(Identification(fitted.data("An effect")).gaps(shifts, start, end), shares).any():
                change = change.unknown(np.ones(1, dtype=bool))
                notes = [why_unknown(" or ".join(names), fitted.data("An effect"))]
            elif np.any(first.strata != second.strata):
                change, notes = change.unknown(np.ones(1, dtype=bool)), [OTHER_STRATA]
        else:  # every column of a sparse table may differ, and a change is dense
            change = fitted.averages(second).mean(NO_CHANGE, shares) - fitted.averages(first).mean(NO_CHANGE, shares)
        table = effects_table(
            [change], pd.DataFrame(index=[0]), variable=fitted.layout.response, contrast="after - before"
        )
        return self._answer(table, None, notes, fitted.effect_scale)

    def _answer(
        self, table: pd.DataFrame, differences: pd.DataFrame | None, notes: list[str], scale: str | None
    ) -> AverageEffects:
        for note in notes:
            warn(note, EffectsWarning)
        plain = tuple(str(EffectsWarning(note)) for note in notes)
        return AverageEffects(table, self._fitted.df_inference, differences, self._fitted.has_errors, plain, scale)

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
