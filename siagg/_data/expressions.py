"""Evaluates the expressions of a formula on a whole frame, gaps and all, as R's model.frame does."""

import ast
import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.utils.cast import as_columns
from formulaic.utils.code import sanitize_variable_names

from .._core.arrays import BoolArray, IntArray
from .columns import as_times, column_numbers, holds_numbers
from .lags import lags
from .whole_column import CURVE, LABELS, LINE, ROWS, STEPS, SUMMARY, Call, learnt, looked_up, refuse_other_rows

# Whole numbers up to this are exact as floats.
EXACT = 2**53


def _skipping_gaps(transform: Callable[..., Any]) -> Any:
    """The transform, learning from the rows that have a value and giving NaN at the others."""

    def skipping(data: Any, *arguments: Any, _state: Any = None, **settings: Any) -> Any:
        values = np.asarray(data, dtype=float)
        known = ~np.isnan(values.reshape(len(values), -1)).any(axis=1)
        found = transform(values[known], *arguments, _state=_state, **settings)

        def spread(part: Any) -> Any:
            whole = np.full((len(values), *np.shape(part)[1:]), np.nan)
            whole[known] = part
            return whole

        return _mapped(found, spread)

    return stateful_transform(skipping)


LEARNERS = ("bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize")
BUILT_IN = TRANSFORMS | {name: _skipping_gaps(TRANSFORMS[name]) for name in LEARNERS} | {"lags": lags}


def unwrapped(value: Any) -> Any:
    return value.__wrapped__ if isinstance(value, FactorValues) else value


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The value, which may be a dict of columns, with its columns changed and formulaic's notes on it kept."""
    inner = unwrapped(value)
    inner = {key: change(part) for key, part in inner.items()} if isinstance(inner, dict) else change(inner)
    return FactorValues(inner, metadata=value.__formulaic_metadata__) if isinstance(value, FactorValues) else inner


def is_categorical(value: Any) -> bool:
    if isinstance(value, FactorValues) and value.__formulaic_metadata__.kind.value == "categorical":
        return True
    inner = unwrapped(value)
    if isinstance(inner, dict) or np.ndim(inner) != 1:
        return False
    return not holds_numbers(pd.Series(inner)) and as_times(pd.Series(inner)) is None


def _as_operand(series: pd.Series, keep_whole: bool) -> pd.Series:
    """The column in one of a few dtypes. Whole numbers become floats, which cannot overflow, unless `keep_whole`."""
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "mM" or series.dtype == np.float64:
        return series
    if not holds_numbers(series):
        return series.astype(object).where(series.notna(), np.nan)
    kind, complete = pd.api.types.infer_dtype(series), not series.isna().any()
    if kind == "boolean" and (complete or keep_whole):
        return series.astype(bool if complete else "boolean")
    if kind == "integer" and keep_whole:
        return series.astype(np.int64 if complete else "Int64")
    return pd.Series(column_numbers(str(series.name), series), series.index, name=series.name)


def _deferred(node: ast.expr, text: str, names: tuple[str, ...]) -> ast.Call:
    later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
    arguments: list[Any] = [text, names]
    return ast.Call(ast.Name("__kept", ast.Load()), [*map(ast.Constant, arguments), later], [])


def _mentioned(node: ast.AST) -> tuple[str, ...]:
    """The names in some code, and the texts that Q() may take for names."""
    found = (part.id if isinstance(part, ast.Name) else getattr(part, "value", None) for part in ast.walk(node))
    return tuple(dict.fromkeys(name for name in found if isinstance(name, str)))


class _DeferCalls(ast.NodeTransformer):
    """Leaves each call for `__kept` to make, but for those that run once a row, in a lambda or a comprehension."""

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
            return node
        if not isinstance(node, ast.Call):
            return self.generic_visit(node)
        text, names = ast.unparse(node), _mentioned(node)
        return _deferred(cast(ast.expr, self.generic_visit(node)), text, names)


@dataclass
class _Keeper:
    """Makes the calls of one expression. One that looks at the whole column gives what it learnt from the fit."""

    expression: str
    scope: dict[str, Any]
    columns: dict[str, str]  # the names in the scope that have a value for each row, and the variable behind each
    states: dict[str, Any]
    learning: bool

    def __call__(self, text: str, names: tuple[str, ...], make: Callable[[], Any]) -> Any:
        state = self.states.get(text, {})
        variables = {self.columns[name]: self.scope[name] for name in names if name in self.columns}
        if state.keys() & {LINE, CURVE, STEPS, LABELS}:
            return looked_up(state, *variables.values())
        if ROWS in state and not self.learning:
            refuse_other_rows(self.expression, state, variables)
        value = make()
        if isinstance(value, float | np.number):
            return type(value)(self.states.setdefault(text, {SUMMARY: float(value)})[SUMMARY])
        is_tried = self.learning and not state and self._can_be_tried(value, names, variables)
        if is_tried and (found := learnt(Call(value, partial(self._on_rows, make)), variables)):
            self.states[text] = found
        return value

    def _can_be_tried(self, value: Any, names: tuple[str, ...], variables: dict[str, pd.Series]) -> bool:
        """Whether a call can be run again on some rows alone, which a table from outside the data would not follow."""
        size = len(next(iter(variables.values()), ()))

        def is_table(item: Any) -> bool:
            kinds = np.ndarray | pd.Series | pd.DataFrame | pd.Categorical
            return isinstance(item, kinds) and not isinstance(item, FactorValues) and item.shape[:1] == (size,)

        outside = (self.scope.get(name) for name in names if name not in self.columns)
        return size > 0 and is_table(value) and not any(map(is_table, outside))

    def _on_rows(self, make: Callable[[], Any], rows: IntArray) -> Any:
        """What `make` gives when the variables are cut down to these rows."""
        whole = {name: self.scope[name] for name in self.columns}
        self.scope |= {name: values.iloc[rows] for name, values in whole.items()}
        self.learning = False
        try:
            return make()
        finally:
            self.scope |= whole
            self.learning = True


def _run(expression: str, scope: dict[str, Any], columns: list[str], states: dict[str, Any], learning: bool) -> Any:
    """Every call of a stateful transform is handed the state kept under its text, also where it occurs twice."""
    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(expression, scope, aliases).strip(), mode="eval")
    calls = [(ast.unparse(node), node) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for number, (text, node) in enumerate(calls):
        with contextlib.suppress(NameError):
            named = all(isinstance(part, ast.Name | ast.Attribute | ast.Load) for part in ast.walk(node.func))
            if named and getattr(eval(ast.unparse(node.func), scope), "__is_stateful_transform__", False):
                scope[f"__state_{number}"] = states.setdefault(text, {})
                node.keywords.append(ast.keyword("_state", ast.Name(f"__state_{number}", ast.Load())))
    is_call, whole = isinstance(tree.body, ast.Call), (ast.unparse(tree.body), _mentioned(tree.body))
    tree = _DeferCalls().visit(tree)
    tree.body = tree.body if is_call else _deferred(tree.body, *whole)
    by_name = {name: name for name in columns} | {alias: name for alias, name in aliases.items() if name in columns}
    scope |= {"Q": scope.__getitem__, "__kept": _Keeper(expression, scope, by_name, states, learning)}
    with np.errstate(all="ignore"):
        return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), scope)


def evaluate(
    expression: str,
    lookup: bool,
    columns: Mapping[str, pd.Series],
    context: Mapping[str, Any],
    states: dict[str, Any],
    learning: bool,
) -> Any:
    """One factor of a term, at every row. `columns` are the variables that it names."""

    def attempt(keep_whole: bool) -> Any:
        scope = {**BUILT_IN, **context, **{name: _as_operand(values, keep_whole) for name, values in columns.items()}}
        return scope[expression] if lookup else _run(expression, scope, list(columns), states, learning)

    whole = [values for values in columns.values() if pd.api.types.infer_dtype(values) in ("integer", "boolean")]
    if not whole:
        return attempt(False)
    try:
        value = attempt(False)
    except (TypeError, IndexError, KeyError):  # it indexes by them, or uses their bits
        return attempt(True)
    if not is_categorical(value):
        return value
    exact = attempt(True)  # so that levels read 2 and not 2.0
    alike = np.array_equal(*(pd.factorize(pd.Series(unwrapped(v)))[0] for v in (value, exact)))
    return exact if alike or any(values.max() > EXACT for values in whole) else value


def tidied(name: str, value: Any, categorical: bool) -> Any:
    """A factor's values as a Series of labels, or as floats: a vector or a dict of them."""
    if categorical:
        return _mapped(value, lambda labels: pd.Series(labels).reset_index(drop=True))
    if isinstance(value, FactorValues) or np.ndim(value) != 1:
        value = as_columns(value)
    return _mapped(value, lambda part: column_numbers(name, pd.Series(unwrapped(part))))


def missing_in(value: Any) -> BoolArray:
    inner = unwrapped(value)
    parts = inner.values() if isinstance(inner, dict) else [inner]
    return np.asarray(np.logical_or.reduce([np.asarray(pd.isna(part)) for part in parts]))


def at_rows(value: Any, rows: BoolArray) -> Any:
    """An evaluated term at some rows, without the levels that those lack."""

    def taken(part: Any) -> Any:
        if not isinstance(part, pd.Series):
            return part.copy() if rows.all() else part[rows]
        labels = part[rows].reset_index(drop=True)
        return labels.cat.remove_unused_categories() if labels.dtype == "category" else labels.astype(object)

    return _mapped(value, taken)


def compares(expression: str) -> bool:
    tree = ast.parse(sanitize_variable_names(expression, {}, {}).strip(), mode="eval")
    operands = [
        part for node in ast.walk(tree) if isinstance(node, ast.Compare) for part in (node.left, *node.comparators)
    ]
    return any(isinstance(part, ast.Name) for part in operands)
