"""The part of the results that follows the mean response along a variable, or along several at once."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core import options
from .._core.errors import OptionError, option
from .._inference.effects import EffectPlanner, Point, effects_table, warn_of_overlap
from .._report.effects import CurveAxes, EffectCurve
from .averaging import Method
from .effects import WithEffects, checked_names, listed

JOINT_LEVELS = np.linspace(0.1, 0.9, 17).round(2).tolist()


def _quantile_levels(name: str, given: Any) -> list[float]:
    levels = listed(given)
    if not all(isinstance(level, int | float | np.number) and 0 <= level <= 1 for level in levels):
        raise OptionError(f"With a list of variables, {option(name)} holds quantile levels, from 0 to 1.")
    return levels


def _joint_points(
    planner: EffectPlanner, names: list[str], values: Any, reference: Any
) -> tuple[list[Any], list[Point]]:
    """The levels of a joint curve; and the points at those, after that of the reference."""
    levels = JOINT_LEVELS if values is None else _quantile_levels("values", values)
    every = [*_quantile_levels("reference", 0.5 if reference is None else reference), *levels]
    by_variable = [planner.quantiles(name, every) for name in names]
    return levels, [dict(zip(names, point, strict=True)) for point in zip(*by_variable, strict=True)]


def _single_points(planner: EffectPlanner, name: str, values: Any, reference: Any) -> tuple[list[Any], list[Point]]:
    """As `_joint_points`, for one variable. The reference is by default its baseline, or else its median."""
    grid = planner.grid(name) if values is None else listed(values)
    if reference is None:
        has_baseline = planner.seen(name) is None and not planner.variables.holds_times(name)
        reference = planner.grid(name)[0] if has_baseline else planner.quantiles(name, [0.5])[0]
    return grid, [{name: value} for value in (reference, *grid)]


class WithCurves(WithEffects):
    def _describe_means(self, planner: EffectPlanner) -> str:
        fitted, baseline = self._fitted, planner.averages.baseline
        if baseline is not None:
            return f"chance of surviving to {baseline.time:g}"
        return fitted.effect_scale or fitted.family.describe(fitted.layout.response).removeprefix("mean ")

    def _effect_curve(self, planner: EffectPlanner, asked: Any, values: Any, reference: Any, kind: str) -> EffectCurve:
        kind, is_joint = options.choice("kind", kind, ["mean", "difference", "ratio"]), not isinstance(asked, str)
        names = checked_names("variables", listed(asked), planner.variables)
        self._refuse_strata(planner, names)
        if reference is not None and (kind == "mean" or np.ndim(reference)):
            raise OptionError(f"{option('reference')} is one value, for a {option('kind')} that compares with it.")
        if is_joint:
            grid, points = _joint_points(planner, names, values, reference)
        else:
            grid, points = _single_points(planner, asked, values, reference)
        if not grid:
            raise OptionError(f"{option('values')} is empty.")

        found = planner.means_at(points[kind == "mean" :], self._fitted.n_jobs)
        if kind == "ratio" and self._scale(planner.averages) is None:
            found = [own.logarithm() for own in found]
        found = found if kind == "mean" else [own.less_first() for own in found]

        if max(own.lacks_overlap.mean() for own in found) > 0.5:  # a curve's ends are often short of like rows
            warn_of_overlap(names)

        labels = planner.groups.iloc[np.arange(len(found)).repeat(len(grid))].rename(columns={"value": "value_"})
        table = effects_table(found, labels.assign(value=pd.Series(grid * len(found)).array))
        axes = CurveAxes(
            "quantile of " + ", ".join(names), self._describe_means(planner), planner.groups, np.array(grid)
        )
        if not is_joint:
            seen, shown = planner.seen(asked), planner.within_data(asked, grid)
            places = (
                [planner.variables.label(asked, value) for value in grid] if seen is None else np.array(grid, float)
            )
            axes = replace(axes, variable=asked, places=places, seen=seen, shown=shown)
        return EffectCurve(
            table, self._reading(planner.averages, kind, planner.notes), [own.root for own in found], axes
        )

    @options.none_is_default
    def effect_curve(
        self,
        variables: Any,
        values: Any = None,
        *,
        reference: Any = None,
        kind: str = "mean",
        by: Any = None,
        time: float | None = None,
        bootstrap: int | None = None,
        debias: bool | None = None,
        learner: Any = None,
    ) -> EffectCurve:
        """The mean response with a variable set to each of some values in every row, and a band that holds at all.

        ``by``, ``time``, ``bootstrap``, ``debias`` and ``learner`` are as in :meth:`average_effects`.

        Parameters
        ----------
        variables : str or list of str
            With a list, ``values`` and ``reference`` are quantile levels, and each variable goes to its own quantile.
            That is a mixture's joint curve.
        values : array_like, optional
            By default a factor's levels, 40 values across the data, or the quantiles from 0.1 to 0.9.
        reference : optional
            The value to compare with: by default a factor's baseline, or else the median.
        kind : {"mean", "difference", "ratio"}
            The mean itself, or that beside the mean at the reference.

        Examples
        --------
        >>> import siagg
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", siagg.datasets.load_air()).fit()
        >>> curve = results.effect_curve("temperature", [70, 80, 90], reference=70, kind="ratio")
        >>> (curve.summary_frame()["band_lower"] > 1).tolist()
        [False, True, True]
        """
        answer = partial(self._effect_curve, asked=variables, values=values, reference=reference, kind=kind)
        return self._planned(answer, by, Method(debias, learner, time, bootstrap))
