"""The effect of each raw variable, through every term that uses it."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, EffectsWarning, column, warn
from .._data.change import NO_CHANGE, Change
from .._data.columns import as_times, column_numbers, holds_numbers
from .._data.variables import Variables
from .._kernels.parallel import Workers
from .averages import Averages, Estimates
from .groups import BULK, MOST_LEVELS, Shares
from .resampled import Resampled

# Slopes are central differences across this share of a variable's standard deviation.
STEP = 1e-6
# A slope is infinite if a step so many times shorter finds a column steeper by this factor. A square root at zero is
# √16 = 4 times as steep, and a smooth term no steeper.
SHORTER, STEEPER = 16, 1.2
CURVE_POINTS = 40
# A first look at so many rows tells most continuous variables from dummies.
GLANCE = 64


def effects_table(found: Sequence[Estimates], labels: pd.DataFrame, **front: Any) -> pd.DataFrame:
    """Their rows one after another. A label that has the name of one of the table's own columns gets an underscore."""
    labels = labels.reset_index(drop=True).rename(
        columns={name: f"{name}_" for name in (*front, "estimate", "se", "pvalue", "lower", "upper")}
    )
    return pd.concat([pd.DataFrame(front, labels.index), labels], axis=1).assign(
        estimate=np.concatenate([each.values for each in found]), se=np.concatenate([each.errors for each in found])
    )


Step = tuple[Change, Change, FloatArray | float]  # the rows before it, those after it, and its length


def has_slope(step: Step, shorter: Step, shares: Shares) -> bool:
    """At every row that has a share. A root has none at zero."""

    def steepest(low: Change, high: Change, length: FloatArray | float) -> FloatArray:
        per_length = (shares.weight != 0) / length
        slopes = np.abs(high.values - low.values) * per_length[:, None]
        return np.append(slopes.max(axis=0, initial=0), np.max(np.abs(high.offset - low.offset) * per_length))

    return not (steepest(*shorter) > STEEPER * steepest(*step)).any()


def rise_for_slope(name: str, seen: FloatArray) -> float:
    """The change of a variable that stands in for a slope that does not exist."""
    rise = 1.0 if (seen == np.round(seen)).all() else float(seen.std())
    warn(
        f"The formula's slope in {column(name)} is infinite at some rows, as a root's is at zero. Its effect is that "
        f"of a rise of {rise:.4g} instead.",
        EffectsWarning,
    )
    return rise


def _label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


Point = Mapping[str, Any]  # the values that some variables are set to in every row


@dataclass(frozen=True)
class Effects:
    averages: Averages | Resampled
    variables: Variables
    groups: pd.DataFrame  # a row for each group of `shares`
    shares: Shares

    @cached_property
    def _weighted(self) -> BoolArray | slice:
        weighted = self.variables.sample.counts > 0
        return slice(None) if weighted.all() else weighted

    def _fitted_values(self, name: str) -> pd.Series:
        values = self.variables.values(name).iloc[self.variables.kept].iloc[self._weighted].dropna()
        return values.astype(float) if values.dtype.kind == "f" else values  # pandas cannot sort out every width

    def levels(self, name: str) -> list[Any] | None:
        """The values to compare, the baseline first; None for a variable that has a slope."""
        variables = self.variables
        if variables.own_column(name) is not None and self._is_plainly_continuous(name):
            return None
        values = self._fitted_values(name)
        times, is_number = as_times(values), holds_numbers(values)
        if times is None and is_number and not variables.is_cut(name) and not ((values == 0) | (values == 1)).all():
            return None
        levels = pd.Categorical(values.drop_duplicates().array).remove_unused_categories().categories
        if (times is None and not is_number) or len(levels) <= MOST_LEVELS or variables.coded_levels(name):
            return variables.in_coded_order(name, levels.tolist())
        return list(values.sort_values().iloc[[len(values) // 4, 3 * len(values) // 4]])

    def _is_plainly_continuous(self, name: str) -> bool:
        values = self.variables.values(name)
        if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu"):
            return False
        first = values.to_numpy()[self.variables.kept][self._weighted][:GLANCE]
        return bool(((first != 0) & (first != 1)).any())

    def _change(self, point: Point, name: str, value: Any) -> Change:
        change = self.variables.change({**point, name: value})
        if not (np.isfinite(change.values).all() and np.isfinite(change.offset).all()):
            raise DataError(
                f"The formula has no finite value at some of the values asked of {column(name)}, as a "
                "logarithm has none at zero. Ask for others."
            )
        return change

    def _numbers(self, point: Point, name: str) -> FloatArray:
        values = column_numbers(name, self.variables.values(name))
        return np.full(len(values), column_numbers(name, pd.Series([point[name]]))) if name in point else values

    def _short_step(self, point: Point, name: str, size: float) -> Step:
        """The rows a little below and above their values of a variable, and how far apart those are."""
        values = self._numbers(point, name)
        with contextlib.suppress(DataError):
            return self._change(point, name, values - size), self._change(point, name, values + size), 2 * size
        # A spline or a root may end where the data do.
        seen = column_numbers(name, self._fitted_values(name))
        ends = [np.clip(values + side, seen.min(), seen.max()) for side in (-size, size)]
        step = np.nan_to_num((ends[1] - ends[0])[self.variables.kept], nan=2 * size)
        if not step.all():
            raise DataError(f"The formula has no slope in {column(name)} outside the range of the data.")
        return self._change(point, name, ends[0]), self._change(point, name, ends[1]), step

    def _slope(self, point: Point, name: str) -> tuple[str, Estimates]:
        values, seen = self._numbers(point, name), column_numbers(name, self._fitted_values(name))
        # An elasticity is the slope of the log mean, times the variable.
        shares = self.shares.times(np.nan_to_num(values[self.variables.kept]) if self.averages.logarithm else 1.0)
        size = STEP * seen.std()
        step, plain = self._short_step(point, name, size), self.variables.own_column(name) is not None
        if plain or has_slope(step, self._short_step(point, name, size / SHORTER), shares):
            return "eY/eX" if self.averages.logarithm else "dY/dX", self.averages.slope(*step, shares)
        rise = rise_for_slope(name, seen)
        before, after = self._change(point, name, values), self._change(point, name, values + rise)
        return f"+{rise:.4g}", next(self.averages.differences(before, [after], self.shares))

    def _column_slopes(self, point: Point) -> Callable[[int], Estimates]:
        change = self._change(point, *list(point.items())[-1]) if point else NO_CHANGE
        return self.averages.column_slopes(change, self.shares)

    def _contrasts(self, point: Point, name: str, levels: list[Any]) -> Iterator[tuple[str, Estimates]]:
        changes = (self._change(point, name, level) for level in levels)
        for level, found in zip(
            levels[1:], self.averages.differences(next(changes), changes, self.shares), strict=True
        ):
            names = _label(level), _label(levels[0])
            yield ("log({} / {})" if self.averages.logarithm else "{} - {}").format(*names), found

    def _each(self, names: Sequence[str], points: list[Point]) -> Iterator[tuple[str, str, int, Estimates]]:
        """Each variable's contrasts, by their labels, at each point by its number."""
        column_slopes = cache(lambda k: self._column_slopes(points[k]))
        for name in names:
            levels, own_column = self.levels(name), self.variables.own_column(name)
            for k, point in enumerate(points):
                if levels is not None:
                    contrasts: Iterable[tuple[str, Estimates]] = self._contrasts(point, name, levels)
                elif own_column is None or self.averages.logarithm:
                    contrasts = [self._slope(point, name)]
                else:
                    contrasts = [("dY/dX", column_slopes(k)(own_column))]
                yield from ((name, label, k, found) for label, found in contrasts)

    def table(self, names: Sequence[str], at: Mapping[str, Sequence[Any]]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The effects, and each further group's less the first group's."""
        points: list[Point] = [dict(zip(at, values, strict=True)) for values in itertools.product(*at.values())]
        rows = [(*labels, own.as_errors(), own.less_first().as_errors()) for *labels, own in self._each(names, points)]
        variables, contrasts, numbers, effects, differences = zip(*rows, strict=True)

        def labelled(found: Sequence[Estimates], groups: pd.DataFrame) -> pd.DataFrame:
            size = len(groups)
            labels = groups.iloc[np.tile(np.arange(size), len(found))]
            labels = labels.assign(**{name: [points[k][name] for k in np.repeat(numbers, size)] for name in at})
            return effects_table(
                found, labels, variable=np.repeat(variables, size), contrast=np.repeat(contrasts, size)
            )

        table = labelled(effects, self.groups)
        # A contrast that moves no fitted column, as when they were left out as collinear, has not been estimated.
        left_out = (table.estimate == 0) & (table.se == 0) & isinstance(self.averages, Averages)
        table.loc[left_out, ["estimate", "se"]] = np.nan
        return table, labelled(differences, self.groups[1:])

    def typical_point(self, statistic: str) -> dict[str, list[float]]:
        """The mean or median of each variable that has a slope."""
        smooth = [name for name in self.variables.names if self.levels(name) is None]
        return {name: [float(self._fitted_values(name).agg(statistic))] for name in smooth}

    def seen(self, name: str) -> FloatArray | None:
        """A variable's fitted values, if they are numbers along which a curve can be drawn."""
        values, levels = self._fitted_values(name), self.levels(name)
        if as_times(values) is not None or (levels is not None and len(levels) == values.nunique()):
            return None
        return column_numbers(name, values)

    def curve(self, name: str) -> tuple[list[Any], list[Estimates]]:
        """Some values of a variable, and the groups' average predictions with every row set to each."""
        grid, values = self.levels(name), self._fitted_values(name)
        if grid is None:
            low, high = np.quantile(column_numbers(name, values), BULK)
            grid = np.linspace(low, high, CURVE_POINTS).tolist()
        elif len(grid) < values.nunique():  # a date, or a number that is cut
            grid = list(values.sort_values().iloc[np.linspace(0, len(values) - 1, CURVE_POINTS).astype(int)].unique())

        def mean_at(value: Any) -> Estimates:
            return self.averages.mean(self._change({}, name, value), self.shares, with_bias=True)

        # A formula's own code may not be safe on threads.
        with Workers(1 if self.variables.own_column(name) is None else None) as workers:
            return grid, [mean_at(grid[0]), *workers.map(mean_at, grid[1:])]

    def within_data(self, name: str, grid: list[Any]) -> BoolArray:
        """For each value and group, whether the group's own rows reach about that far."""
        if self.seen(name) is None:
            return np.ones((len(grid), self.shares.count), dtype=bool)
        return self.shares.reach(self._numbers({}, name)[self.variables.kept], grid)
