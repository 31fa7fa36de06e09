"""The effect of each raw variable, through every term that uses it."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, EffectsWarning, OverlapWarning, UnsupportedError, column, warn
from .._data.change import NO_CHANGE, Change, columns_of
from .._data.columns import column_numbers, holds_numbers
from .._data.history import History
from .._data.layout import Layout
from .._data.sample import Sample
from .._data.variables import Variables
from .._data.whole_column import why_only_fitted_rows
from .averages import Averages, Averaging, Estimates
from .compared import quantile_rows, quartile_rows, rows_across_thresholds, typical_value
from .groups import BULK, MOST_LEVELS, Shares
from .identification import NO_GAPS, Identification, column_shifts, variable_shift, where_known, why_unknown
from .joint import JOINT_ENTRIES
from .resampled import Resampled

# Slopes are central differences across this share of a variable's standard deviation.
STEP = 1e-6
# A slope is infinite if a step so many times shorter finds a column steeper by this factor. A square root at zero is
# √16 = 4 times as steep, and a smooth term no steeper.
SHORTER, STEEPER = 16, 1.2
CURVE_POINTS = 40
SLOPE = "dY/dX"
LESS_FIRST = ", less the first group"
OWN_COLUMNS = ("estimate", "se", "pvalue", "lower", "upper", "band_lower", "band_upper", "scale", "model")


def warn_of_overlap(names: Iterable[str]) -> None:
    warn(
        f"The rows that are compared for {', '.join(map(column, names))} hardly meet: the other columns or the "
        "groups nearly determine it, or no fitted rows have such values. A few rows carry the effect, and its interval "
        "is widened for the rest. Fit only the kinds of rows that occur with either value. If it is one of several "
        "dummies that exclude each other, make them one factor.",
        OverlapWarning,
    )


def _sustained(history: History, layout: Layout, sample: Sample) -> tuple[float, float]:
    """The least and the greatest mean that a history has in a fitted row."""
    means = sample.X[:, history.within(layout.names).columns][sample.counts > 0].mean(axis=1)
    return means.min(), means.max()


def warn_of_unseen_histories(layout: Layout, sample: Sample, changes: Sequence[Change]) -> None:
    """Warn if some changes hold a history at a level that no fitted row had as its mean."""
    for history in layout.histories:
        columns = history.within(layout.names).columns
        moving = [own for own in changes if len(columns) and np.isin(columns, own.columns).all()]
        if not moving:
            continue
        low, high = _sustained(history, layout, sample)
        levels = np.array([np.median(own.values[:, np.isin(own.columns, columns)].mean(axis=1)) for own in moving])
        if not np.allclose(levels, levels.clip(low, high)):
            warn(
                f"No fitted history of {column(history.variable)} had a mean outside {low:.4g} to {high:.4g}, so an "
                "effect of holding it beyond those is an extrapolation. A corrected effect's limits are widened there.",
                OverlapWarning,
            )


def effects_table(found: Sequence[Estimates], labels: pd.DataFrame, **front: Any) -> pd.DataFrame:
    """Some estimates as the rows of one table.

    A label that has the name of one of the table's own columns gets an underscore.
    """
    labels = labels.reset_index(drop=True).rename(columns={name: f"{name}_" for name in (*front, *OWN_COLUMNS)})
    columns = zip(*((each.values, each.errors, each.model) for each in found), strict=True)
    estimate, se, model = map(np.concatenate, columns)
    return pd.concat([pd.DataFrame(front, labels.index), labels], axis=1).assign(estimate=estimate, se=se, model=model)


Step = tuple[Change, Change, FloatArray | float]  # the rows before it, those after it, and its length


def _has_slope(step: Step, shorter: Step, shares: Shares) -> bool:
    """Whether the formula has a finite slope at every row that has a share. A square root has none at zero."""

    def steepest(low: Change, high: Change, length: FloatArray | float) -> FloatArray:
        per_length = (shares.weight != 0) / length
        slopes = np.abs(high.values - low.values) * per_length[:, None]
        return np.append(slopes.max(axis=0, initial=0), np.max(np.abs(high.offset - low.offset) * per_length))

    return not (steepest(*shorter) > STEEPER * steepest(*step)).any()


def _rise_for_slope(name: str, seen: FloatArray) -> float:
    """The change of a variable that stands in for a slope that does not exist."""
    rise = 1.0 if (seen == np.round(seen)).all() else float(seen.std())
    warn(
        f"The formula's slope in {column(name)} is infinite at some rows, as a root's is at zero. Its effect is that "
        f"of a rise of {rise:.4g} instead.",
        EffectsWarning,
    )
    return rise


Decision = TypeVar("Decision")
Point = Mapping[str, Any]  # the values that some variables are set to in every row


@dataclass(frozen=True)
class Contrast:
    label: str
    found: Estimates  # for each group
    gaps: FloatArray = field(default_factory=lambda: NO_GAPS)  # where those are not identified
    coefficient: str | None = None  # the name of the linear model's coefficient that would estimate it, if any


@dataclass(frozen=True)
class EffectTable:
    frame: pd.DataFrame
    terms: list[str]  # each row's name, without its group
    root: FloatArray | None  # gives the rows' correlations; None if it would be too large
    # What names a row's group, for the labels that depend on the data. Those would differ between imputations.
    aliases: dict[str, list[str]] = field(default_factory=dict)
    suffix: str = ""  # of every name


@dataclass(frozen=True)
class EffectPlanner:
    """Decides which changes of the rows each effect compares, in Python and for R. `averages` works them out."""

    averages: Averaging
    variables: Variables
    groups: pd.DataFrame  # a row for each group of `shares`
    shares: Shares
    identification: Identification | None  # None where no effect can lack it
    notes: tuple[str, ...] = ()  # for its tables
    quartered: tuple[str, ...] = ()  # the columns of `groups` that were cut at their quartiles
    # What it has read off its rows. A planner on a part of a table is given those of the whole.
    decisions: dict[Any, Any] = field(default_factory=dict)

    def _decided(self, key: Any, decide: Callable[[], Decision]) -> Decision:
        if key not in self.decisions:
            self.decisions[key] = decide()
        return cast(Decision, self.decisions[key])

    @cached_property
    def _weighted(self) -> BoolArray | slice:
        weighted = self.variables.sample.counts > 0
        return slice(None) if weighted.all() else weighted

    def _fitted_values(self, name: str) -> pd.Series:
        values = self.variables.values(name).iloc[self.variables.kept].iloc[self._weighted].dropna()
        return values.astype(float) if values.dtype.kind == "f" else values  # pandas cannot sort out every width

    def levels(self, name: str) -> list[Any] | None:
        """The values to compare, the baseline first; None for a variable that has a slope."""
        return self._decided(("levels", name), partial(self._levels, name))

    def _extent(self, name: str) -> tuple[float, float, float]:
        """A variable's least and greatest values, and its standard deviation."""

        def measured() -> tuple[float, float, float]:
            seen = column_numbers(name, self._fitted_values(name))
            return seen.min(), seen.max(), seen.std()

        return self._decided(("extent", name), measured)

    def _levels(self, name: str) -> list[Any] | None:
        variables = self.variables
        if (own_column := variables.own_column(name)) is not None and variables.is_plain_number(name):
            return [0, 1] if variables.dummies[own_column] else None
        values = self._fitted_values(name)
        is_time = variables.holds_times(name)
        is_number = holds_numbers(values) and not is_time
        if is_number and not variables.is_cut(name) and not ((values == 0) | (values == 1)).all():
            return None
        levels = pd.Categorical(values.drop_duplicates().array).remove_unused_categories().categories
        if not (is_time or is_number) or len(levels) <= MOST_LEVELS or variables.coded_levels(name):
            return variables.in_coded_order(name, levels.tolist())
        return self._two_sides(name)

    def _two_sides(self, name: str) -> list[Any]:
        """A variable's quartiles; or, if the model treats those alike, a value on each side of its thresholds."""
        variables, sample = self.variables, self.variables.sample
        values = variables.values(name).iloc[variables.kept]
        numbers = column_numbers(name, values)
        rows = quartile_rows(numbers, sample.counts)
        if not variables.known_only_as_fitted(name):
            low, high = (variables.change({name: value}) for value in values.iloc[rows])
            if np.array_equal(low.values, high.values) and np.array_equal(low.offset, high.offset):
                beyond = (low.values != columns_of(sample.regressors, low.columns)).any(axis=1) | (low.offset != 0)
                rows = rows_across_thresholds(numbers, sample.counts, beyond)
        return list(values.iloc[rows])

    def _change(self, point: Point, name: str, value: Any) -> Change:
        """The change of the columns that sets one variable to a value, with others held at a point."""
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

    def _short_step(self, point: Point, name: str, size: float) -> tuple[Step, tuple[FloatArray, FloatArray]]:
        """The rows a little below and above their values of a variable; and its values there."""
        values = self._numbers(point, name)
        with contextlib.suppress(DataError):
            low, high = values - size, values + size
            return (self._change(point, name, low), self._change(point, name, high), 2 * size), (low, high)
        # A spline or a root may end where the data do.
        low, high = (np.clip(values + side, *self._extent(name)[:2]) for side in (-size, size))
        length = np.nan_to_num((high - low)[self.variables.kept], nan=2 * size)
        if not length.all():
            raise DataError(f"The formula has no slope in {column(name)} outside the range of the data.")
        return (self._change(point, name, low), self._change(point, name, high), length), (low, high)

    def _gaps(self, point: Point, name: str, low: Any, high: Any) -> FloatArray:
        """As `Identification.gaps`, for a change of one variable. Most have a column of their own, and so none."""
        variables = self.variables
        if self.identification is None or variables.has_whole_term(name):
            return NO_GAPS
        before, after = (variables.left_out.change({**point, name: value}) for value in (low, high))
        if not (after.columns.size or self.identification.compares_within):
            return NO_GAPS
        seen = variables.left_out.change({each: variables.values(each) for each in (*point, name)}).values
        own = (pd.Series(value[variables.kept] if np.ndim(value) else [value]) for value in (low, high))
        shifts = [variable_shift(variables, name, *own), *column_shifts(seen, before.values, after.values)]
        return self.identification.gaps(shifts, *(self._change(point, name, value) for value in (low, high)))

    def _slope(self, point: Point, name: str) -> Contrast:
        """One variable's average slope or elasticity; or the effect of a rise, where it has no slope."""
        values, size = self._numbers(point, name), STEP * (self._extent(name)[2] or 1.0)
        # An elasticity is the slope of the log mean, times the variable.
        shares = self.shares.times(np.nan_to_num(values[self.variables.kept]) if self.averages.logarithm else 1.0)
        (step, ends), plain = self._short_step(point, name, size), self.variables.own_column(name) is not None

        def needed_rise() -> float | None:
            if plain or _has_slope(step, self._short_step(point, name, size / SHORTER)[0], shares):
                return None
            return _rise_for_slope(name, column_numbers(name, self._fitted_values(name)))

        if (rise := self._decided(("rise", name, repr(point)), needed_rise)) is None:
            found, gaps = self.averages.slope(*step, shares), self._gaps(point, name, *ends)
            return Contrast(self._slope_label, found, gaps, name)
        before, after = self._change(point, name, values), self._change(point, name, values + rise)
        (found,) = self.averages.differences(before, [after], self.shares)
        return Contrast(f"+{rise:.4g}", found, self._gaps(point, name, values, values + rise))

    @property
    def _slope_label(self) -> str:
        return "eY/eX" if self.averages.logarithm else SLOPE

    def _level_label(self, name: str, level: Any, baseline: Any) -> str:
        labels = (self.variables.label(name, value) for value in (level, baseline))
        return ("log({} / {})" if self.averages.logarithm else "{} - {}").format(*labels)

    def _at(self, point: Point) -> Change:
        return self._change(point, *list(point.items())[-1]) if point else NO_CHANGE

    def _between_levels(self, point: Point, name: str, levels: list[Any]) -> Iterator[Contrast]:
        baseline, coefficients = self._change(point, name, levels[0]), {}

        def change_to(level: Any) -> Change:
            change = self._change(point, name, level)
            coefficients[level] = self._dummy_between(baseline, change)
            return change

        differences = self.averages.differences(baseline, map(change_to, levels[1:]), self.shares)
        for level, found in zip(levels[1:], differences, strict=True):
            label, gaps = self._level_label(name, level, levels[0]), self._gaps(point, name, levels[0], level)
            # Levels that are cut alike share a dummy, which can name only one of them.
            is_first = list(coefficients.values()).index(coefficients[level]) == list(coefficients).index(level)
            yield Contrast(label, found, gaps, coefficients[level] if is_first else None)

    def _dummy_between(self, before: Change, after: Change) -> str | None:
        """The name of the one column that goes from 0 to 1 in every row, if there is one."""
        rises = after.columns[(before.values == 0).all(axis=0) & (after.values == 1).all(axis=0)]
        return self.variables.layout.names[rises[0]] if len(rises) == 1 else None

    def _term(self, name: str, contrast: Contrast) -> str:
        """An effect's name in a table of models."""
        if contrast.coefficient is None or self.averages.logarithm:
            return f"{name} ({contrast.label})"
        return contrast.coefficient

    def contrasts(self, names: Sequence[str], points: list[Point]) -> Iterator[tuple[str, int, Contrast]]:
        """Each variable's contrasts, at each point by its number."""
        variables, averages, shares = self.variables, self.averages, self.shares
        column_slopes = cache(lambda k: averages.column_slopes(self._at(points[k]), shares))
        shrunken = cast(Averages | Resampled, averages)
        index_effects = cache(lambda k: shrunken.index_effects(self._at(points[k]), shares, variables.dummies))
        for name in names:
            levels, own_column = self.levels(name), variables.own_column(name)
            in_wide_index = averages.is_shrunken and own_column in range(variables.sample.X.shape[1])
            for k, point in enumerate(points):
                if variables.known_only_as_fitted(name):  # such as a group's mean, which cannot be changed
                    unknown = Estimates.none(shares.count)
                    found: Iterable[Contrast] = [Contrast(self._slope_label, unknown, coefficient=name)]
                elif own_column is not None and in_wide_index and name not in point and levels in (None, [0, 1]):
                    # One of perhaps thousands of columns, whose effects are all found at once.
                    label = self._slope_label if levels is None else self._level_label(name, *levels[::-1])
                    found = [Contrast(label, index_effects(k)[own_column], coefficient=name)]
                elif levels is not None:  # a factor, a dummy or a threshold
                    found = self._between_levels(point, name, levels)
                elif own_column is None or averages.logarithm:  # its slope goes through the formula's terms
                    found = [self._slope(point, name)]
                else:  # a plain column, whose slope needs no change of the rows
                    found = [Contrast(self._slope_label, column_slopes(k)(own_column), coefficient=name)]
                yield from ((name, k, contrast) for contrast in found)

    def _why_unknown(self, name: str) -> str:
        term = self.variables.known_only_as_fitted(name)
        return why_only_fitted_rows(term) if term else why_unknown(name, self.variables.sample)

    def table(
        self, names: Sequence[str], at: Mapping[str, Sequence[Any]]
    ) -> tuple[EffectTable, EffectTable, list[str]]:
        """The effects; each further group's less the first group's; and the reasons for any that are NaN."""
        points: list[Point] = [dict(zip(at, values, strict=True)) for values in itertools.product(*at.values())]
        rows, apart, joint, entries = [], [], [], 0
        for name, k, contrast in self.contrasts(names, points):
            own, less_first = where_known(contrast.found, contrast.gaps, self.shares, self.averages.is_additive)
            rows.append((name, contrast.label, k, own.as_errors(), less_first.as_errors(), self._term(name, contrast)))
            joint.append(contrast.found)
            entries += self.shares.count * self.averages.joint_width
            if entries > JOINT_ENTRIES:
                joint.clear()
            apart += [name] if own.lacks_overlap.any() else []
        for name in dict.fromkeys(apart):
            warn_of_overlap([name])
        if not rows:
            raise UnsupportedError(f"{column(names[0])} has only one value in the fitted rows, so it has no effect.")
        variables, contrasts, numbers, effects, differences, terms = zip(*rows, strict=True)

        def labelled(found: Sequence[Estimates], groups: pd.DataFrame) -> pd.DataFrame:
            size = len(groups)
            labels = groups.iloc[np.tile(np.arange(size), len(found))]
            for name in at:
                values = [points[k][name] for k in np.repeat(numbers, size)]
                labels = labels.assign(**{f"{name}_" if name in groups else name: values})
            return effects_table(
                found, labels, variable=np.repeat(variables, size), contrast=np.repeat(contrasts, size)
            )

        table = labelled(effects, self.groups)
        reasons = map(self._why_unknown, table.variable[table.estimate.isna()].unique())
        count, root, less_first_root = self.shares.count, None, None
        if joint:
            root = self.averages.joint_root(joint)
            by_contrast = root.reshape(len(joint), count, root.shape[1])
            less_first_root = np.vstack([own[1:] - own[0] for own in by_contrast])
        less_first_table = labelled(differences, self.groups[1:])
        return (
            EffectTable(table, np.repeat(terms, count).tolist(), root),
            EffectTable(less_first_table, np.repeat(terms, count - 1).tolist(), less_first_root, suffix=LESS_FIRST),
            list(dict.fromkeys(reasons)),
        )

    def with_aliases(self, table: EffectTable, statistic: str | None) -> EffectTable:
        """The table with names for its quartiles, and for any "mean" or "median" that variables are held at."""
        frame, aliases = table.frame, {}
        labels = frame.loc[:, :"estimate"].columns[2:-1]
        for name, label in zip(self.groups, labels, strict=False):
            if name in self.quartered:
                bands = frame[label].cat
                aliases[label] = [f"{name} band {k + 1} of {len(bands.categories)}" for k in bands.codes]
        for k, label in enumerate(labels[self.groups.shape[1] :] if statistic else ()):
            aliases[label] = ["" if k else f"at the {statistic}s"] * len(frame)
        return replace(table, aliases=aliases)

    def typical_point(self, statistic: str) -> dict[str, list[float]]:
        """The mean or median of each variable that has a slope, with the rows' weights in an average."""
        variables, weights = self.variables, self.variables.sample.observations
        smooth = [name for name in variables.names if self.levels(name) is None]
        smooth = [name for name in smooth if not variables.known_only_as_fitted(name)]
        return {name: [typical_value(self._numbers({}, name)[variables.kept], weights, statistic)] for name in smooth}

    def seen(self, name: str) -> FloatArray | None:
        """A variable's fitted values, if they are numbers along which a curve can be drawn."""
        values, levels = self._fitted_values(name), self.levels(name)
        if self.variables.holds_times(name) or (levels is not None and len(levels) == values.nunique()):
            return None
        return column_numbers(name, values)

    def bulk(self, name: str) -> FloatArray:
        """The ends of a variable's curve."""
        return np.quantile(column_numbers(name, self._fitted_values(name)), BULK)

    def grid(self, name: str) -> list[Any]:
        """The values at which a variable's curve is taken, unless others are asked for."""
        grid, values = self.levels(name), self._fitted_values(name)
        if grid is None:
            low, high = self.bulk(name)
            for history in (own for own in self.variables.layout.histories if own.variable == name):
                low, high = np.clip([low, high], *_sustained(history, self.variables.layout, self.variables.sample))
            return list(np.linspace(low, high, CURVE_POINTS).tolist())
        if len(grid) < values.nunique():  # a date, or a number that is cut
            return list(values.sort_values().iloc[np.linspace(0, len(values) - 1, CURVE_POINTS).astype(int)].unique())
        return grid

    def quantiles(self, name: str, levels: list[float]) -> list[Any]:
        """The fitted values of a variable that have these shares of the observations below them."""
        variables = self.variables
        values = variables.values(name).iloc[variables.kept]
        if not (holds_numbers(values) or variables.holds_times(name)):
            raise UnsupportedError(f"{column(name)} has levels, and so no quantiles.")
        return list(values.iloc[quantile_rows(column_numbers(name, values), variables.sample.observations, levels)])

    def means_at(self, points: list[Point], n_jobs: int | None) -> list[Estimates]:
        """For each group, its average prediction with every row set to each point."""
        for name in points[0]:
            first, *others = (point[name] for point in points)
            compared = others if self.seen(name) is None else others[-1:]
            if self.variables.known_only_as_fitted(name) or any(
                self._gaps({}, name, first, own).any() for own in compared
            ):
                raise UnsupportedError(self._why_unknown(name))
        changes = [self._at(point).compact() for point in points]
        warn_of_unseen_histories(self.variables.layout, self.variables.sample, changes)
        return self.averages.means(changes, self.shares, n_jobs)

    def within_data(self, name: str, grid: list[Any]) -> BoolArray:
        """For each value and group, whether the group's own rows reach about that far."""
        if self.seen(name) is None:
            return np.ones((len(grid), self.shares.count), dtype=bool)
        return self.shares.reach(self._numbers({}, name)[self.variables.kept], grid)
