"""One side of a formula: from a frame to model columns, with a state that is plain data and can be saved."""

import re
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, DataWarning, SiaggError, SiaggWarning, column, warn
from .columns import Table, check_factor, column_numbers, header_hint, holds_numbers, refuse_unnamed
from .expressions import BUILT_IN, at_rows, evaluate, is_categorical, missing_in, tidied, unwrapped
from .formula import Terms, names_in, term_name
from .lags import lags_call
from .references import Reference
from .whole_column import KINDS

FACTOR_REMEDY = "If it really is a factor, write C(...) around it."
# An effect that changes a row's time or group leaves its history alone. A column with this prefix holds the old value.
AS_FITTED = "(as fitted) "
Values = dict[str, Any]  # each factor of the terms, by its expression


def named_column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise DataError(f"The data has no column {column(name)}.{header_hint(list(frame.columns), name)}")
    if frame[name].ndim > 1:
        raise DataError(f"The data has two columns named {column(name)}. Rename one.")
    return frame[name]


def _with_attributes(terms: Terms, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Terms:
    """A dotted name that is no column is the attribute of some object."""

    def method(expression: str, given: str) -> str:
        owner = expression.partition(".")[0]
        dotted = given == "lookup" and expression not in frame.columns and re.fullmatch(r"\w+(\.\w+)+", expression)
        return "python" if dotted and (owner in scope or owner in frame.columns) else given

    return tuple(tuple((expression, method(expression, given)) for expression, given in term) for term in terms)


def _in_order_of(frame: pd.DataFrame, value: Any) -> Any:
    """A series or a frame from outside, by its labels if those are the frame's in another order."""
    labels = getattr(value, "axes", [frame.index])[0]
    reordered = not labels.equals(frame.index) and labels.is_unique and frame.index.isin(labels).all()
    return value.loc[frame.index] if reordered and frame.index.is_unique else value


def _is_users_own(name: str, value: Any, terms: Terms) -> bool:
    """Whether a name in the caller's scope comes before any function of the formula's that is called so."""
    if name == "lags" and not any("lags(" in text for term in terms for text, _ in term):
        return True
    is_module = isinstance(value, types.ModuleType) and name != "lags"
    return name not in BUILT_IN or is_module or (callable(value) and name not in ("C", "I", "Q"))


@dataclass(frozen=True)
class Encoder:
    terms: Terms
    variables: tuple[str, ...]  # the frame's columns that the terms use
    context: dict[str, Any]  # the other names, from the program around the formula
    transforms: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    numeric: tuple[str, ...] = ()  # the variables that held numbers
    outside: tuple[str, ...] = ()  # the names in `context` that have an entry for each row
    margins: Terms = ()  # the other side's terms that decide how factors are coded on this one

    @classmethod
    def bind(cls, terms: Terms, others: Terms, frame: pd.DataFrame, scope: Mapping[str, Any]) -> "Encoder":
        """Tell the frame's columns from the names that come from the caller's scope."""
        terms = _with_attributes(terms, frame, scope)
        variables, outside, context = list[str](), list[str](), dict[str, Any]()
        bare = {expression for term in terms for expression, method in term if method == "lookup"}
        for name in names_in(terms):
            value: Any = scope.get(name)
            is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) and getattr(value, "ndim", 1) > 0
            if name not in frame.columns and is_array and len(value) == len(frame):
                outside.append(name)
                value = _in_order_of(frame, value)
                context[name] = np.array(value) if np.ndim(value) == 1 else value
            elif name in frame.columns or name in bare or (name not in scope and name not in BUILT_IN):
                named_column(frame, name)
                variables.append(name)
            elif isinstance(value, types.ModuleType) and _is_users_own(name, value, terms):
                context[name] = Reference(value.__name__, "")
            elif name in scope and _is_users_own(name, value, terms):
                context[name] = value
        refuse_unnamed(variables)
        own = {expression for term in terms for expression, _ in term}
        margins = tuple(term for term in others if all(expression in own for expression, _ in term))
        numeric = tuple(name for name in variables if holds_numbers(frame[name]) and frame[name].dtype.kind not in "mM")
        return cls(terms, tuple(variables), context, numeric=numeric, outside=tuple(outside), margins=margins)

    @classmethod
    def of_expression(cls, text: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> "Encoder":
        """The encoder of some Python code, in which an operator does arithmetic and joins no terms."""
        return cls.bind((((text, "python"),),), (), frame, scope)

    @property
    def factors(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def only(self, terms: Sequence[tuple[tuple[str, str], ...]]) -> "Encoder":
        """The encoder of some terms whose coding does not depend on the others, in the order of their coding."""
        own = tuple(sorted((term for term in self.terms if term in terms), key=len))
        names, factors = set(names_in(own)), {expression for term in own for expression, _ in term}
        return replace(
            self,
            terms=own,
            variables=tuple(name for name in self.variables if name in names),
            outside=tuple(name for name in self.outside if name in names),
            levels={expression: levels for expression, levels in self.levels.items() if expression in factors},
            margins=(),
        )

    def forget_summaries(self) -> None:
        """Drop what calls such as ``x.mean()`` have learnt, so that they follow whatever rows are encoded."""
        for text in [text for text, state in self.transforms.items() if state.keys() & KINDS]:
            del self.transforms[text]

    def calls_kept_as(self, kind: str, variable: str) -> list[str]:
        """The calls of this variable that look at the whole column, and have that kind of state."""
        return [text for text, state in self.transforms.items() if kind in state and variable in state["variables"]]

    def without_rows(self) -> "Encoder":
        """The encoder without the fitted values of any variable from outside the frame."""
        return replace(self, context={name: item for name, item in self.context.items() if name not in self.outside})

    def evaluate(self, frame: pd.DataFrame, learning: bool = False, tidy: bool = True) -> Values:
        """Every factor at every row. Stateful transforms remember what they find in a call that is `learning`.

        A value that is `tidy` is labels or floats, so it no longer tells a date from a number.
        """
        states = self.transforms if learning else dict(self.transforms)
        context = {name: item.resolve() if isinstance(item, Reference) else item for name, item in self.context.items()}
        columns = {name: named_column(frame, name) for name in self.variables}
        for name in self.outside:
            if name in frame.columns:
                columns[name] = frame[name]
            elif np.ndim(context[name]) == 1:
                columns[name] = pd.Series(context[name], frame.index)
        values = {}
        for expression, method in self.factors:
            used = {name: columns[name] for name in names_in((((expression, method),),)) if name in columns}
            if call := lags_call(expression):
                used |= {name: frame[AS_FITTED + name] for name in call.ordering if AS_FITTED + name in frame.columns}
            try:
                value = evaluate(expression, method == "lookup", used, context, states, learning)
                categorical = expression in self.levels or is_categorical(value)
                values[expression] = tidied(expression, value, categorical) if tidy else value
            except (SiaggError, SiaggWarning):
                raise
            except Exception as error:  # the expression is the user's own code
                for name in (name for name, series in used.items() if series.dtype.kind == "O"):
                    check_factor(name, used[name].dropna().unique(), len(frame), False, "")
                raise DataError(f"The formula's {expression} cannot be evaluated: {error}.") from None
            if missing_in(values[expression]).shape != (len(frame),):
                raise DataError(
                    f"The formula's {expression} does not have one value for each of the {len(frame)} rows."
                )
        return values

    def column(self, frame: pd.DataFrame, learning: bool = False) -> pd.Series:
        """The numbers or labels of an encoder's only expression, which are missing wherever a variable is."""
        (value,) = map(unwrapped, self.evaluate(frame, learning).values())
        if isinstance(value, dict) and len(value) > 1:
            raise DataError(f"{self.factors[0][0]} must be one column, and has {len(value)}.")
        values = pd.Series(*value.values()) if isinstance(value, dict) else pd.Series(value)
        # A comparison takes a missing value as false, which would censor the row, or put it in a stratum.
        return values.set_axis(frame.index).mask(frame[list(self.variables)].isna().any(axis=1).to_numpy())

    def _code(self, values: Values, size: int) -> Any:
        """formulaic's matrix, from complete rows. The link absorbs the intercept, so it is coded as if it had one."""
        terms = [Term([Factor(text, eval_method="lookup") for text, _ in term]) for term in self.terms + self.margins]
        spec = formulaic.ModelSpec(
            formula=formulaic.SimpleFormula([Term([Factor("1", eval_method="literal")]), *terms]),
            encoder_state={k: (Factor.Kind.CATEGORICAL, {"categories": list(v)}) for k, v in self.levels.items()},
            na_action="ignore",
            output="numpy",
        )
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(pd.DataFrame(index=range(size)), context=values)
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            raise DataError(f"The formula cannot be coded: {error}.") from None

    def _own_columns(self, matrix: Any) -> dict[str, list[int]]:
        """The columns of each of this side's terms."""
        names = {term_name(term) for term in self.terms}
        by_term = {
            ":".join(f.expr for f in term.factors): list(j) for term, j in matrix.model_spec.term_indices.items()
        }
        return {name: columns for name, columns in by_term.items() if name in names}

    def _refuse_unseen(self, values: Values) -> None:
        """Raise if a factor has a level that the fit did not see."""
        for expression, levels in self.levels.items():
            known = set(levels)
            unseen = [level for level in unwrapped(values[expression]).unique() if level not in known]
            if unseen:
                raise DataError(
                    f"The level {unseen[0]!r} of {column(expression)} was not seen in the fit, or is not among the "
                    f"formula's levels. The known levels are {levels}."
                )

    def _check_factors(self, values: Values, frame: pd.DataFrame, check_levels: Callable[[str, int], None]) -> None:
        """Raise if a factor looks like damaged numbers or labels, or has too many levels."""
        for expression, value in values.items():
            if isinstance(unwrapped(value), pd.Series):
                levels, wrapped = (
                    list(unwrapped(value).unique()),
                    re.fullmatch(r"C\(`?([^`,()]*)`?(,.*)?\)", expression),
                )
                name = wrapped[1] if wrapped else expression
                if name in frame.columns and not holds_numbers(frame[name]):
                    declared = bool(wrapped) or frame[name].dtype == "category"
                    check_factor(name, levels, len(unwrapped(value)), declared, FACTOR_REMEDY)
                check_levels(expression, len(levels))

    def learn(
        self, values: Values, frame: pd.DataFrame, kept: BoolArray, check_levels: Callable[[str, int], None]
    ) -> tuple["Encoder", Table, dict[str, tuple[int, ...]]]:
        """An encoder that will treat new rows alike, the columns at the kept rows, and each term's columns."""
        values = {expression: at_rows(value, kept) for expression, value in values.items()}
        self._check_factors(values, frame, check_levels)
        matrix = self._code(values, int(kept.sum()))
        states = {name: state for name, (_, state) in matrix.model_spec.encoder_state.items()}
        learnt = replace(
            self, levels={k: list(state["categories"]) for k, state in states.items() if "categories" in state}
        )
        learnt._refuse_unseen(values)
        by_term = self._own_columns(matrix)
        own = [j for columns in by_term.values() for j in columns]
        table = Table(
            np.asarray(matrix, dtype=float)[:, own], tuple(np.array(matrix.model_spec.column_names)[own].tolist())
        )
        place = {j: k for k, j in enumerate(own)}
        return learnt, table, {name: tuple(place[j] for j in columns) for name, columns in by_term.items()}

    def encode(self, frame: pd.DataFrame, width: int, wanted: BoolArray | bool = True) -> FloatArray:
        """The columns for new rows; NaN where a term is missing, or the row is not wanted."""
        frame, out = frame.copy(deep=False), np.full((len(frame), width), np.nan)
        for name in self.variables:
            if named_column(frame, name).dtype.kind == "O" and name in self.numeric and not holds_numbers(frame[name]):
                frame[name] = column_numbers(name, frame[name].astype(object))
        for name in (name for name in self.outside if name not in frame.columns):
            if len(self.context.get(name, ())) != len(frame):
                named_column(frame, name)
            warn(f"The new rows have no column {column(name)}, so its values at the fitted rows are used.", DataWarning)
        if any(frame[name].isna().all() and name not in self.numeric for name in self.variables) or not len(frame):
            return out  # a column with no values has no type to evaluate it by
        values = self.evaluate(frame)
        known = wanted & ~np.logical_or.reduce([missing_in(value) for value in values.values()])
        if known.any():
            values = {expression: at_rows(value, known) for expression, value in values.items()}
            self._refuse_unseen(values)
            matrix = self._code(values, int(known.sum()))
            out[known] = np.asarray(matrix, dtype=float)[
                :, np.concatenate(list(self._own_columns(matrix).values())).astype(int)
            ]
        return out
