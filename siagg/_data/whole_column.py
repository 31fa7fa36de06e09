"""Calls in a formula that look at the whole column, such as a mean, a z-score or a rank.

Each keeps what it learnt from the fitted rows. Otherwise a row's prediction would depend on the rows that come with it,
and an effect would be undone by the very term that it goes through. A call's state is a dict with one of these keys:

- SUMMARY: one number, such as ``x.mean()``.
- LINE, CURVE, STEPS or LABELS: the call as a function of its one variable.
- ROWS: a fingerprint of its variables. Such a call, like a group's mean, is known for those very rows only.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray, IntArray, spread_rows
from .._core.errors import DataError, UnsupportedError, column
from .columns import column_numbers, holds_numbers

SUMMARY, LINE, CURVE, STEPS, LABELS, ROWS = KINDS = ("summary", "line", "curve", "steps", "labels", "rows")
# A call is tried alone on the lowest third of so many rows, and on the highest.
TRIED_ROWS = 300
# Neighbouring slopes of a smooth function differ by under this share. Past its ends it goes on for so many ranges.
SMOOTH, FAR = 0.1, 100

State = dict[str, Any]


def _agree(first: Any, second: Any, where_known: bool = False) -> bool:
    """Whether two evaluations of a term are equal but for rounding; if `where_known`, also but for gaps."""
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    missing = pd.isna(first), pd.isna(second)
    known = ~(missing[0] | missing[1])
    if not where_known and (missing[0] != missing[1]).any():
        return False
    if first.dtype.kind == "f" and second.dtype.kind == "f":
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        return bool(np.allclose(first[known], second[known], rtol=0, atol=1e-9 * size))
    return bool((first[known].astype(object) == second[known].astype(object)).all())


@dataclass(frozen=True)
class Call:
    """A call that gave a value for each row, and can be made again on any of them."""

    value: Any
    on_rows: Callable[[IntArray], Any]

    def holds_on(self, rows: IntArray, where_known: bool = False) -> bool | None:
        """Whether these rows, taken alone, get the values that they got among all. None if the call fails on them."""
        among_all = self.value.iloc[rows] if hasattr(self.value, "iloc") else self.value[rows]
        try:
            return _agree(among_all, self.on_rows(rows), where_known)
        except Exception:  # it is the user's own code, which may need more rows
            return None

    def goes_row_by_row(self, variables: Iterable[pd.Series]) -> bool | None:
        """Whether its lowest values, and its highest, are the same without the other rows.

        A call may change only its variables' gaps or extremes, so those rows are tried too.
        """
        gaps, extremes = [], []
        for own in variables:
            gaps += np.flatnonzero(own.isna())[:1].tolist()
            if holds_numbers(own) and own.notna().any():
                extremes += [end(column_numbers("", own)) for end in (np.nanargmin, np.nanargmax)]
        some = np.union1d(np.arange(len(self.value))[spread_rows(len(self.value), TRIED_ROWS)], extremes).astype(int)
        values = pd.DataFrame(self.value).iloc[some, 0]
        some = some[np.argsort(pd.factorize(values, sort=values.dtype != object)[0], kind="stable")]
        third = len(some) // 3 + 1
        held = [self.holds_on(np.union1d(end, gaps).astype(int)) for end in (some[:third], some[-third:])]
        return False if False in held else None if None in held else True

    def ignores_order(self) -> bool:
        return bool(self.holds_on(np.random.default_rng(0).permutation(len(self.value))))

    def looks_one_way(self) -> bool:
        """Whether the call looks only back or only ahead, as a lag does, so that new rows bring their neighbours."""
        return any(self.holds_on(half, where_known=True) for half in np.array_split(np.arange(len(self.value)), 2))


def fingerprint(variables: dict[str, pd.Series]) -> str:
    """A hash of some variables that is the same for the same rows in any order."""
    plain = {name: column_numbers(name, own) if holds_numbers(own) else own.array for name, own in variables.items()}
    return str(pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy().sum())


def _is_smooth(slopes: FloatArray) -> bool:
    """Whether a function changes between most neighbouring values, and at about the rate of the pair before."""
    return len(slopes) > 2 and bool(np.mean(np.abs(np.diff(slopes)) < SMOOTH * np.abs(slopes[1:])) > 0.5)


def line_or_steps(x: FloatArray, values: FloatArray, numbers: bool) -> dict[str, Any]:
    """A function of distinct x, whose values are `numbers` or codes.

    It is a `line`: an origin, the level there and the slope. Or it is a smooth curve, which is straight between some
    `knots` with these `heights`. Or it has steps at some `edges`, between which it is as at some `rows`.
    """
    order = np.argsort(x)
    x, values = x[order], values[order]
    if numbers and len(x) > 1 and np.isfinite(x + values).all():
        slope, slopes = (values[-1] - values[0]) / (x[-1] - x[0]), np.diff(values) / np.diff(x)
        if _agree(values, values[0] + slope * (x - x[0])):
            return {"line": (float(x[0]), float(values[0]), float(slope))}
        if _is_smooth(slopes):
            far = FAR * (x[-1] - x[0])  # it goes on as at its ends
            heights = np.r_[values[0] - far * slopes[0], values, values[-1] + far * slopes[-1]]
            return {"knots": np.r_[x[0] - far, x, x[-1] + far], "heights": heights}
    changes = np.flatnonzero(np.diff(pd.factorize(values)[0]))
    return {"edges": (x[changes] + x[changes + 1]) / 2, "rows": order[np.r_[0, changes + 1]]}


def _as_function(variable: pd.Series, value: Any) -> State | None:
    """The call's values as a function of its variable, unless equal rows differ in them."""
    values, codes = pd.Index(value, tupleize_cols=False), pd.factorize(variable)[0]
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    if not _agree(values[first][place], values):
        return None
    has_gaps = bool(codes.min() < 0)
    state = {"missing": values[first[:1]] if has_gaps else None, "series": isinstance(value, pd.Series)}
    distinct, values = variable.iloc[first[has_gaps:]], values[first[has_gaps:]]
    if not holds_numbers(distinct):
        return state | {LABELS: (pd.Index(distinct, dtype=object), values)}
    numbers = values.dtype == float
    shape = line_or_steps(
        column_numbers("", distinct), values.to_numpy() if numbers else values.factorize()[0], numbers
    )
    if "knots" in shape:
        return state | {CURVE: (shape["knots"], shape["heights"])}
    return state | ({LINE: shape["line"]} if "line" in shape else {STEPS: (shape["edges"], values[shape["rows"]])})


def learnt(call: Call, variables: dict[str, pd.Series]) -> State | None:
    """What the call must keep, or None if it can simply be made on new rows."""
    first, *others = variables.values()
    alone = not others and np.ndim(call.value) == 1
    by_row = call.goes_row_by_row(variables.values())
    if by_row is None:
        # The call fails on a few rows. A cut at quantiles does, and leaves fewer distinct values than it was given. A
        # factor whose chosen baseline is absent does too, but that goes row by row.
        by_row = not (alone and holds_numbers(first) and pd.Series(call.value).nunique() < first.nunique())
    if by_row:
        return None
    ignores_order = call.ignores_order()
    if not ignores_order and call.looks_one_way():
        return None
    state = _as_function(first, call.value) if alone and ignores_order else None
    return (state or {ROWS: fingerprint(variables)}) | {"variables": tuple(variables)}


def looked_up(state: State, variable: pd.Series) -> Any:
    """The values of a call that is kept as a function of this variable."""
    missing, name = variable.isna().to_numpy(), str(variable.name)
    if LINE in state:
        origin, level, slope = state[LINE]
        found = level + slope * (column_numbers(name, variable) - origin)
    elif CURVE in state:
        found = np.interp(column_numbers(name, variable), *state[CURVE])
    elif STEPS in state:
        edges, heights = state[STEPS]
        found = heights[np.searchsorted(edges, column_numbers(name, variable))]
    else:
        labels, heights = state[LABELS]
        places = labels.get_indexer(variable.astype(object))
        for unseen in variable[(places < 0) & ~missing].head(1):
            raise DataError(f"The level {unseen!r} of {column(name)} was not seen in the fit.")
        found = heights[places]
    values = pd.Series(found, variable.index)
    if missing.any():
        values = values.mask(missing, np.nan if state["missing"] is None else state["missing"][0])
    return values if state["series"] else values.to_numpy()


def why_only_fitted_rows(term: str) -> str:
    return (
        f"The formula's {column(term)} depends on the other rows of the table, so it has no value for new or changed "
        "rows. Compute it as a column before fitting."
    )


def refuse_other_rows(term: str, state: State, variables: dict[str, pd.Series]) -> None:
    if fingerprint(variables) != state[ROWS]:
        raise UnsupportedError(why_only_fitted_rows(term))
