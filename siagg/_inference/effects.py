"""The effect of each raw variable, through every term that uses it."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray
from .._core.errors import DataError, EffectsWarning, column, warn
from .._data.columns import as_times, column_numbers, holds_numbers
from .._data.sample import Regressors
from .._data.variables import Variables
from .averages import Averages, Estimates
from .groups import MOST_LEVELS

# Slopes are central differences across this share of a variable's standard deviation.
STEP = 1e-6
# A slope is infinite if a step so many times shorter finds a column steeper by this factor. A square root at zero is
# √16 = 4 times as steep, and a smooth term no steeper.
SHORTER, STEEPER = 16, 1.2
CURVE_POINTS = 40


def with_value(frame: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    if isinstance(frame[name].dtype, pd.CategoricalDtype) and value in frame[name].cat.categories:
        value = pd.Categorical([value], dtype=frame[name].dtype).repeat(len(frame))
    frame[name] = value
    return frame


def effects_table(estimates: Estimates, labels: pd.DataFrame, **front: Any) -> pd.DataFrame:
    """A label that has the name of one of the table's own columns gets an underscore."""
    labels = labels.rename(
        columns={name: f"{name}_" for name in (*front, "estimate", "se", "pvalue", "lower", "upper")}
    )
    return pd.concat([pd.DataFrame(front, labels.index), labels], axis=1).assign(
        estimate=estimates.values, se=estimates.errors
    )


Step = tuple[Regressors, Regressors, FloatArray]  # the rows before it, those after it, and its length


def has_slope(step: Step, shorter: Step, shares: FloatArray) -> bool:
    """At every row that has a share. A root has none at zero."""
    rows = np.abs(shares).sum(axis=0) > 0

    def steepest(low: Regressors, high: Regressors, length: FloatArray) -> FloatArray:
        slopes = np.c_[high.X - low.X, high.linear - low.linear] / length[:, None]
        return np.asarray(np.abs(slopes[rows]).max(axis=0, initial=0))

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


@dataclass(frozen=True)
class Effects:
    averages: Averages
    variables: Variables
    groups: pd.DataFrame  # a row for each row of `shares`
    shares: FloatArray

    def _fitted_values(self, name: str) -> pd.Series:
        source = self.variables.source
        values = source.frame[name][source.kept][self.variables.sample.counts > 0].dropna()
        return values.astype(float) if values.dtype.kind == "f" else values  # pandas cannot sort out every width

    def levels(self, name: str) -> list[Any] | None:
        """The values to compare, the baseline first; None for a variable that has a slope."""
        values = self._fitted_values(name)
        times, levels = as_times(values), pd.Categorical(values.array).remove_unused_categories().categories
        if times is None and (not holds_numbers(values) or set(levels) <= {0, 1}):
            return self.variables.in_coded_order(name, levels.tolist())
        if times is None and not self.variables.is_cut(name):
            return None
        if len(levels) <= MOST_LEVELS or self.variables.coded_levels(name):
            return self.variables.in_coded_order(name, levels.tolist())
        return list(values.sort_values().iloc[[len(values) // 4, 3 * len(values) // 4]])

    def _rows(self, frame: pd.DataFrame, name: str, value: Any) -> Regressors:
        rows = self.variables.regressors(with_value(frame, name, value))
        if not (np.isfinite(rows.X).all() and np.isfinite(rows.linear).all()):
            raise DataError(f"The formula has no finite value at some of the values asked of {column(name)}.")
        return rows

    def _short_step(self, frame: pd.DataFrame, name: str, size: float) -> Step:
        """The rows a little below and above their values of a variable, and how far apart those are."""
        values = column_numbers(name, frame[name])
        with contextlib.suppress(DataError):
            low, high = self._rows(frame, name, values - size), self._rows(frame, name, values + size)
            return low, high, np.full(len(low.X), 2 * size)
        # A spline or a root may end where the data do.
        seen = column_numbers(name, self._fitted_values(name))
        ends = [np.clip(values + side, seen.min(), seen.max()) for side in (-size, size)]
        step = np.nan_to_num((ends[1] - ends[0])[self.variables.source.kept], nan=2 * size)
        if not step.all():
            raise DataError(f"The formula has no slope in {column(name)} outside the range of the data.")
        return self._rows(frame, name, ends[0]), self._rows(frame, name, ends[1]), step

    def _slope(self, frame: pd.DataFrame, name: str) -> tuple[str, Estimates]:
        values, seen = column_numbers(name, frame[name]), column_numbers(name, self._fitted_values(name))
        # An elasticity is the slope of the log mean, times the variable.
        shares = self.shares * (np.nan_to_num(values[self.variables.source.kept]) if self.averages.logarithm else 1)
        step = self._short_step(frame, name, STEP * seen.std())
        if not self.variables.layout.formula or has_slope(
            step, self._short_step(frame, name, STEP * seen.std() / SHORTER), shares
        ):
            return "eY/eX" if self.averages.logarithm else "dY/dX", self.averages.slope(*step, shares)
        rise = rise_for_slope(name, seen)
        before, after = self._rows(frame, name, values), self._rows(frame, name, values + rise)
        return f"+{rise:.4g}", self.averages.difference(before, after, self.shares)

    def of(self, frame: pd.DataFrame, name: str) -> Iterator[tuple[str, Estimates]]:
        """Each contrast of a variable, by its label."""
        levels = self.levels(name)
        if levels is None:
            yield self._slope(frame, name)
            return
        rows = (self._rows(frame, name, level) for level in levels)
        for level, change in zip(levels[1:], self.averages.differences(next(rows), rows, self.shares), strict=True):
            names = _label(level), _label(levels[0])
            yield ("log({} / {})" if self.averages.logarithm else "{} - {}").format(*names), change

    def table(self, names: Sequence[str], at: Mapping[str, Sequence[Any]]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The effects, and each further group's less the first group's."""
        effects, differences = [], []
        for name, point in itertools.product(names, itertools.product(*at.values())):
            frame, fixed = self.variables.source.frame, dict(zip(at, point, strict=True))
            for other, value in fixed.items():
                frame = with_value(frame, other, value)
            labels = self.groups.assign(**fixed)
            for label, found in self.of(frame, name):
                effects.append(effects_table(found, labels, variable=name, contrast=label))
                differences.append(effects_table(found.less_first(), labels[1:], variable=name, contrast=label))
        table, between = (pd.concat(parts, ignore_index=True) for parts in (effects, differences))
        table.loc[(table.estimate == 0) & (table.se == 0), ["estimate", "se"]] = np.nan  # its columns were left out
        return table, between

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
        grid, values = self.levels(name), self._fitted_values(name).sort_values()
        if grid is None:
            low, high = values.astype(float).quantile([0.005, 0.995])
            grid = np.linspace(low, high, CURVE_POINTS).tolist()
        elif len(grid) < values.nunique():  # a date, or a number that is cut
            grid = list(values.iloc[np.linspace(0, len(values) - 1, CURVE_POINTS).astype(int)].unique())
        frame = self.variables.source.frame
        return grid, [self.averages.mean(self._rows(frame, name, value), self.shares, with_bias=True) for value in grid]
