"""lags() in a formula: a variable's values in earlier rows, or columns that hold each row's own history."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import stateful_transform
from formulaic.utils.code import sanitize_variable_names

from .._core import options
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, DataWarning, OptionError, column, option, warn
from .columns import as_times, check_labels, column_numbers, holds_numbers

MOST_LAGS = 1000
# A time may be off its place by this share of a step, as a month is that is written as a year with two decimals.
OFF_GRID = 0.1
# It is worth a warning if gaps take the history of this share of the rows.
MANY_LOST = 0.2
KEYWORDS = ("first", "last", "time", "groups")
FORMS = (
    "Write lags(x, last) for one column and one number, with any `first`, `time` and `groups`; or lags(a, b, c) for "
    "columns in their order."
)

Step = tuple[str, float]  # the unit that times are counted in, and how many of those make one lag


@dataclass(frozen=True)
class LagsCall:
    key: str  # of its state
    arguments: list[str]  # the text of those that have no keyword
    ordering: set[str]  # the names that only its `time` and `groups` use
    order: dict[str, str]  # the text of those two, as far as it has them


def lags_call(expression: str) -> LagsCall | None:
    """The parts of a factor that is a call of lags(); None for any other."""
    if not expression.startswith("lags("):
        return None
    quoted: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(expression, {}, quoted).strip(), mode="eval").body
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
        return None

    def names_in(parts: list[ast.expr]) -> set[str]:
        nodes = (node for part in parts for node in ast.walk(part))
        return {quoted.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name)}

    def text_of(part: ast.expr) -> str:
        return re.sub(r"\w+", lambda name: f"`{quoted[name[0]]}`" if name[0] in quoted else name[0], ast.unparse(part))

    order = {str(each.arg): each.value for each in tree.keywords if each.arg in ("time", "groups")}
    arguments = [quoted.get(text, text) for text in map(ast.unparse, tree.args)]
    ordering = names_in(list(order.values())) - names_in(tree.args)
    return LagsCall(ast.unparse(tree), arguments, ordering, {role: text_of(own) for role, own in order.items()})


def _calendar(times: pd.Series) -> dict[str, FloatArray]:
    """Dates in each unit that they may be evenly spaced in. A day is one lag, also when the clocks change."""
    wall = times.dt.tz_localize(None)
    days = (wall - pd.Timestamp(0)) / pd.Timedelta(days=1)
    seconds = (times - pd.Timestamp(0, tz="UTC" if times.dt.tz else None)).dt.total_seconds()
    found = {"months": 12.0 * wall.dt.year + wall.dt.month, "days": days, "seconds": seconds}
    return {unit: values.to_numpy(float) for unit, values in found.items()}


def _on_clocks(time: pd.Series) -> dict[str, FloatArray]:
    """Times as numbers, in each unit that they could be counted in."""
    if isinstance(next(iter(time.dropna()), None), pd.Period):
        time = pd.Series(pd.PeriodIndex(time))
    if (times := as_times(time)) is not None:
        return _calendar(times) if times.dtype.kind == "M" else {"seconds": times.dt.total_seconds().to_numpy()}
    if not holds_numbers(time):
        raise DataError(f"The {option('time')} of lags() must hold numbers or dates, and it holds text. Convert it.")
    return {"numbers": column_numbers("time", time)}


def _gaps(times: FloatArray, group: IntArray) -> FloatArray:
    """The distances between the successive times of each group."""
    order = np.lexsort((times, group))
    gaps = np.diff(times[order])[np.diff(group[order]) == 0]
    return np.asarray(gaps[gaps > 0] if (gaps > 0).any() else [1.0])


def _unit_of_dates(days: FloatArray) -> str:
    """The unit to count dates in, from the gaps between them. Months and years differ in their numbers of days."""
    if days.min() < 1 - 1e-9:
        return "seconds"
    return "months" if days.min() >= 28 and not np.allclose(days % days.min(), 0) else "days"


def _step(clocks: dict[str, FloatArray], group: IntArray) -> Step:
    """One lag is the least distance between two rows' times, as a mean over those that differ from it by rounding."""
    (unit,) = [_unit_of_dates(_gaps(clocks["days"], group))] if "days" in clocks else clocks
    gaps = _gaps(clocks[unit], group)
    return unit, float(gaps[gaps < (1 + 2 * OFF_GRID) * gaps.min()].mean())


def _places(times: FloatArray, group: IntArray, length: float, shown: pd.Series) -> IntArray:
    """Each row's place in its group's series, counted in lags. `shown` has the times as they were given."""
    order = np.lexsort((times, group))
    steps = np.where(np.diff(group[order]) == 0, np.diff(times[order]) / length, 1.0)
    for k in np.flatnonzero(steps == 0)[:1]:
        raise DataError(
            f"The {option('time')} of lags() repeats: {shown.iloc[order[k]]} is in several rows of one series. "
            f"If there are several series, give their {option('groups')}; if not, keep one row for each time."
        )
    for k in np.flatnonzero((np.abs(steps - steps.round()) > OFF_GRID) | (steps < 0.5))[:1]:
        raise DataError(
            f"The {option('time')} of lags() is unevenly spaced: from {shown.iloc[order[k]]} to "
            f"{shown.iloc[order[k + 1]]} is {steps[k]:.3g} times the step of one lag. Give whole days or weeks."
        )
    # All series go on one axis. A longer distance than any lag is as good as the real one, and also parts two groups.
    places = np.empty(len(times), dtype=np.int64)
    places[order] = np.r_[0, steps.round().clip(max=MOST_LAGS + 1).cumsum()][: len(times)]
    return places + (MOST_LAGS + 1) * group


def _lag_numbers(width: int, first: Any, last: Any, time: Any, groups: Any) -> IntArray:
    """The lags that a call asks for, of so many columns. Without a `last`, those hold each row's own history."""
    if (width > 1) == (last is not None):
        raise OptionError(f"lags() cannot be read. {FORMS}")
    if last is None and (time is not None or groups is not None):
        raise OptionError(f"Columns that hold a history take no {option('time')} or {option('groups')}. {FORMS}")
    last = None if last is None else options.whole("last", last, 0, MOST_LAGS)
    first = options.whole("first", 0 if first is None else first, 0, MOST_LAGS if last is None else last)
    return np.arange(first, first + width if last is None else last + 1)


def _earlier_rows(size: int, lags: IntArray, time: Any, groups: Any, step: Step | None) -> tuple[IntArray, Step | None]:
    """For each row and each lag, the row that holds it, or -1; and the step, which new rows are counted in too."""
    for name, given in (("time", time), ("groups", groups)):
        if given is not None and np.shape(given) != (size,):
            raise OptionError(f"The {option(name)} of lags() must be one column, by its name without quotes.")
    group = np.zeros(size, dtype=np.int64) if groups is None else pd.factorize(pd.Series(groups))[0].astype(np.int64)
    if groups is not None and step is None:
        check_labels("groups", pd.Series(groups))
    shown = pd.Series(group).groupby(group).cumcount() if time is None else pd.Series(time)
    known = np.flatnonzero((group >= 0) & shown.notna().to_numpy())
    found = np.full((size, len(lags)), -1)
    if len(known):
        clocks = _on_clocks(shown.iloc[known])
        step = step or _step(clocks, group[known])
        if step[0] not in clocks:
            raise DataError(f"The {option('time')} of lags() is not of the kind that the fit had. Convert it.")
        places = pd.Index(_places(clocks[step[0]], group[known], step[1], shown.iloc[known]))
        for k, lag in enumerate(lags):
            found[known, k] = np.append(known, -1)[places.get_indexer(places - lag)]
    return found, step


def _warn_of_gaps(history: FloatArray, at_starts: int, step: Step) -> None:
    """Say so if many rows lack a lag, beyond those that must at the starts of the series."""
    complete = ~np.isnan(history).any(axis=1)
    cause = (
        f"One lag is a step of {step[1]:g}{'' if step[0] == 'numbers' else ' in ' + step[0]}, and a row needs every "
        f"one of its lags. Take fewer, fill the gaps, or leave out {option('time')} if the rows are consecutive."
    )
    if not complete.any():
        raise DataError(f"No row has the whole history that lags() asks for. {cause}")
    if (lost := (~complete).sum() - at_starts) > MANY_LOST * len(history):
        warn(f"Gaps and missing values leave {lost:,} of {len(history):,} rows without a history. {cause}", DataWarning)


def lagged(
    columns: FloatArray, first: Any, last: Any, time: Any, groups: Any, step: Step | None
) -> tuple[IntArray, FloatArray, Step | None]:
    """The lags of one call, a column for each, and a series' step. The step is learnt unless it is given."""
    numbers, size = _lag_numbers(columns.shape[1], first, last, time, groups), len(columns)
    if last is None:
        return numbers, columns, None
    rows, learnt = _earlier_rows(size, numbers, time, groups, step)
    history = np.append(columns, np.nan)[rows]
    if step is None:
        count = 1 if groups is None else pd.Series(groups).nunique()
        _warn_of_gaps(history, count * numbers[-1], learnt or ("numbers", 1))
    return numbers, history, learnt


def _numbers(values: Any) -> FloatArray:
    values = pd.Series(values)
    if not holds_numbers(values):
        raise DataError(f"lags() takes numbers, and {column(values.name or 'its column')} does not hold them.")
    return column_numbers(str(values.name), values)


def _columns(given: Any) -> list[FloatArray]:
    """Those of one argument: a column, a matrix, or a column that has an array in each row."""
    if isinstance(given, pd.Series) and given.dtype == object and any(map(np.ndim, given.dropna().head(1))):
        given = pd.DataFrame([np.ravel(own).tolist() for own in given])
    if not isinstance(given, np.ndarray | pd.Series | pd.DataFrame) or isinstance(given, FactorValues):
        raise OptionError(f"lags() cannot be read. {FORMS}")
    return [_numbers(given)] if given.ndim == 1 else [_numbers(own) for _, own in pd.DataFrame(given).items()]


def _lags(*given: Any, _state: Any = None, **named: Any) -> dict[int, FloatArray]:
    """A column for each lag, under its number."""
    if len(given) in (2, 3) and np.isscalar(given[1]):
        given, named = given[:1], dict(zip(("last", "first"), given[1:], strict=False)) | named
    columns = [own for each in given for own in _columns(each)]
    if named.keys() - set(KEYWORDS) or len({len(own) for own in columns}) != 1:
        raise OptionError(f"lags() cannot be read. {FORMS}")
    asked = dict.fromkeys(KEYWORDS) | named
    numbers, history, _state["step"] = lagged(np.column_stack(columns), **asked, step=_state.get("step"))
    if _state.setdefault("width", len(numbers)) != len(numbers):
        raise DataError(f"The fit's lags() had {_state['width']} columns, and these rows have {len(numbers)}.")
    return dict(zip(numbers.tolist(), history.T, strict=True))


lags = stateful_transform(_lags)
