"""The part of the results that says what a change in the regressors does to the response."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core import options
from .._core.errors import DataError, EffectsWarning, OptionError, call, column, option, warn
from .._data.change import NO_CHANGE, changes_between
from .._data.columns import column_numbers
from .._data.sample import Regressors
from .._data.variables import Variables, shared_variables
from .._fitted.resampling import regularized_refits
from .._fitted.survival import averages_at, row_shares
from .._inference.averages import Averages
from .._inference.effects import Effects, effects_table
from .._inference.groups import Shares, group_shares, quartiles
from .._inference.margins import marginal_effects, typical_row
from .._inference.resampled import Resampled
from .._regularized import RegularizedFit
from .._report.answers import AverageEffects, MarginalEffects
from .inference import Inference


def _listed(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) or isinstance(value, range | set) else [value]


def checked_names(name: str, asked: Sequence[Any], variables: Variables) -> list[str]:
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

    def _effects(self, by: Any, logarithm: bool = False, time: Any = None, bootstrap: Any = None) -> Effects:
        variables, asked = self._fitted.variables(), [] if by is None else _listed(by)
        averages = self._averages(variables.sample.regressors, logarithm, time, bootstrap)
        sizes = len(variables.sample.y), len(variables.values(variables.names[0]))
        if len(asked) in sizes and not all(map(variables.has_column, asked)):
            labels = self._fitted.as_data("An effect").per_row("by", by)
            groups = labels.to_frame(labels.name or "group")
        else:
            groups = pd.DataFrame({name: variables.values(name).iloc[variables.kept].array for name in asked})
        shares = row_shares(self._fitted)
        overall = Effects(averages, variables, *group_shares(groups.iloc[:, :0], shares))
        for name in (name for name in groups if groups[name].dtype.kind in "iuf"):
            is_regressor = name in variables.names and overall.levels(name) is None
            if (cut := quartiles(name, column_numbers(name, groups[name]), is_regressor)) is not None:
                groups[name] = cut
        return Effects(averages, variables, *group_shares(groups, shares))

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
        that the formula cuts into levels, has the difference between its quartiles. The errors include the link's.
        Proportions count by their trials.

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
            After a Cox fit, give the effects on the probability of surviving to this time, and not on the hazard.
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
        effects = self._effects(
            by, options.choice("kind", kind, ["slope", "elasticity"]) == "elasticity", time, bootstrap
        )
        # A change of stratum is a change of baseline, which no row can be compared across.
        fixed = [] if time is None else [name for names in self._fitted.layout.strata for name in names]
        names = [name for name in effects.variables.names if name not in fixed]
        names = names if variables is None else _listed(variables)
        if at is None or isinstance(at, Mapping):
            points = {name: _listed(values) for name, values in (at or {}).items()}
        else:
            points = {} if at == "overall" else effects.typical_point(options.choice("at", at, ["mean", "median"]))
        for name in set(fixed) & {*names, *points}:
            raise OptionError(
                f"{column(name)} defines strata, so it has no effect at a {option('time')}. Use it in `by`."
            )
        for name in (name for name, values in points.items() if not values):
            raise OptionError(f"{option('at')} has no values for {column(name)}.")
        if points:
            checked_names("at", list(points), effects.variables)
        table, differences = effects.table(checked_names("variables", names, effects.variables), points)
        return AverageEffects(table, self._fitted.df_inference, differences, self._fitted.has_errors)

    def _scenario(self, rows: Any, offset: Any) -> Regressors:
        layout, sample, linear = self._fitted.layout, self._fitted.sample, None
        labels = None
        if isinstance(rows, np.ndarray) and layout.by is not None and layout.by.apart:
            rows, labels = np.atleast_2d(rows)[:, :-1], np.atleast_2d(rows)[:, -1]
        if isinstance(rows, np.ndarray) and layout.linear.given:
            rows, linear = np.hsplit(np.atleast_2d(rows), [len(layout.index.given)])
            linear = linear if linear.size else None
        if offset is None and layout.has_offset and layout.offset_column is None and sample is not None:
            offset = sample.regressors.offset if np.shape(rows)[:1] == sample.y.shape else None
        if not self._fitted.layout.formula and sample is not None and np.shape(rows)[:1] == sample.y.shape:
            return replace(
                replace(layout, absorbed={}).read(rows, linear, offset, None, labels)[0],
                levels=sample.regressors.levels,
            )
        return layout.read(rows, linear, offset, None, labels)[0]

    def average_difference(self, before: Any, after: Any, *, offset: Any = None) -> AverageEffects:
        """The mean change in the prediction from the rows of one frame to those of another.

        Rows that either frame lacks are left out. For a model of arrays, put any linear columns after the index's,
        and any ``link_by`` last.
        An ``offset`` that is not a column is by default the fitted one.

        Examples
        --------
        >>> import siagg
        >>> air = siagg.datasets.load_air()
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", air).fit()
        >>> hotter_and_stiller = air.assign(temperature=air.temperature + 5, wind=air.wind - 2)
        >>> bool(results.average_difference(air, hotter_and_stiller).summary_frame()["lower"][0] > 0)
        True
        """
        return self._difference(self._scenario(before, offset), self._scenario(after, offset))

    def _difference(self, before: Regressors, after: Regressors) -> AverageEffects:
        fitted = self._fitted
        if before.size != after.size:
            raise DataError(f"{option('before')} has {before.size} rows and {option('after')} has {after.size}.")
        known = np.isfinite(fitted.predictor(before) + fitted.predictor(after))
        if not known.any():
            raise DataError(f"No row is complete in both {option('before')} and {option('after')}.")
        # Frames as long as the fitted rows are taken to be those rows, with their weights.
        own = fitted.sample is not None and len(fitted.sample.y) == len(known)
        shares = Shares.of((fitted.data("").observations if own else np.ones(len(known)))[known])
        before, after = before.take(known), after.take(known)
        if fitted.has_errors:
            start, end = changes_between(before.dense(), after.dense())
            found = list(fitted.averages(before).differences(start, [end], shares))
        else:  # every column of a sparse table may differ, and a change is dense
            found = [fitted.averages(after).mean(NO_CHANGE, shares) - fitted.averages(before).mean(NO_CHANGE, shares)]
        table = effects_table(
            found, pd.DataFrame(index=[0]), variable=fitted.layout.response, contrast="after - before"
        )
        return AverageEffects(table, fitted.df_inference, None, fitted.has_errors)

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
        return MarginalEffects(effects, errors, fitted.layout.names, at, fitted.df_inference)
