"""Formulas, through formulaic: from a frame to model columns, with a state that is plain data and can be saved."""

import ast
import importlib
import re
import types
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from .._core.errors import DataError, OptionError, SiaggError, StorageError, column, option
from .columns import Table, check_factor, column_numbers, header_hint, holds_numbers, refuse_unnamed

Terms = tuple[tuple[tuple[str, str], ...], ...]  # each term's factors, as (expression, how it is evaluated)
FACTOR_REMEDY = "If it really is a factor, write C(...) around it."


@dataclass(frozen=True)
class Reference:
    """A module, or a function in one, that a formula uses. It is imported only when the formula is evaluated."""

    module: str
    name: str

    def resolve(self) -> Any:
        try:
            found = importlib.import_module(self.module)
            for part in filter(None, self.name.split(".")):
                found = getattr(found, part)
        except (ImportError, AttributeError):
            raise DataError(f"The formula uses {self.module}.{self.name}, which cannot be imported here.") from None
        return found


def portable(name: str, value: Any) -> Any:
    """A value from the formula's surroundings as it can be saved: a function by its importable name."""
    if not callable(value):
        return value
    module, qualified = getattr(value, "__module__", None) or "numpy", getattr(value, "__qualname__", None)
    qualified = qualified or getattr(value, "__name__", "<unnamed>")
    if "<" in qualified:
        raise StorageError(
            f"The formula uses {option(name)}, a lambda or local function, which a file cannot hold. Define it at "
            "the top of a module, or compute that column before fitting."
        )
    return Reference("scipy.special" if module == "numpy" and not hasattr(np, qualified) else module, qualified)


def _terms(part: Iterable[Any]) -> Terms:
    every = (tuple((factor.expr, factor.eval_method.value) for factor in term.factors) for term in part)
    return tuple(term for term in every if any(method != "literal" for _, method in term))


def names_in(terms: Terms) -> list[str]:
    """Every name that the terms look up, in order."""
    found: list[str] = []
    for expression, method in (factor for term in terms for factor in term):
        if method == "lookup":
            found.append(expression)
        elif method == "python":
            found += re.findall(r"`([^`]*)`", expression) + re.findall(r"\bQ\(['\"](.*?)['\"]\)", expression)
            tree = ast.parse(re.sub(r"`[^`]*`", "(0)", expression).strip(), mode="eval")
            bound = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
            names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
            bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
            found += [node.id for node in names if node.id not in bound]
    return list(dict.fromkeys(found))


def parse(
    formula: str, linear: str | None, columns: Sequence[str], reserved: Sequence[str]
) -> tuple[Terms, Terms, Terms]:
    """The response's, the index's and the linear terms. A dot means every column that is not used otherwise."""

    def read(text: Any, role: str, available: Sequence[str]) -> Any:
        if not isinstance(text, str):
            raise OptionError(f"{option(role)} must be a string, not {type(text).__name__}.")
        try:
            return formulaic.Formula.from_spec(text, context={"__formulaic_variables_available__": list(available)})
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise OptionError(f"{option(role)} cannot be read: {error}") from None

    whole = read(formula, "formula", columns)
    if not hasattr(whole, "lhs") or isinstance(whole.lhs, tuple) or not _terms(whole.lhs):
        raise OptionError(f"{option('formula')} needs one response, as in 'y ~ a + b'.")
    parts = list(whole.rhs) if isinstance(whole.rhs, tuple) else [whole.rhs]
    if linear is not None:
        parts.append(read(linear.strip().removeprefix("~") if isinstance(linear, str) else linear, "linear", ()))
    if len(parts) > 2 or not isinstance(parts[-1], formulaic.SimpleFormula):
        raise OptionError("Give the linear terms once: after one `|`, or as `linear`, a right side such as 'a + C(b)'.")
    response, linear_terms = _terms(whole.lhs), _terms(parts[1]) if len(parts) == 2 else ()
    used = {*reserved, *names_in(linear_terms), *names_in(response)}
    rest = read(formula, "formula", [name for name in columns if name not in used]).rhs
    return response, _terms(rest[0] if isinstance(rest, tuple) else rest), linear_terms


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise DataError(f"The data has no column {column(name)}.{header_hint(list(frame.columns), name)}")
    if frame[name].ndim > 1:
        raise DataError(f"The data has two columns named {column(name)}. Rename one.")
    return frame[name]


def _plain(name: str, series: pd.Series) -> pd.Series:
    """The column in one of the few dtypes that every version of formulaic reads alike. It has no missing values."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_unused_categories()
    if series.dtype.kind in "mM" or (isinstance(series.dtype, np.dtype) and series.dtype.kind == "b"):
        return series
    if not holds_numbers(series):
        return series.astype(object)
    kind = pd.api.types.infer_dtype(series)
    if kind in ("boolean", "integer"):
        return series.astype(bool if kind == "boolean" else np.int64)
    return pd.Series(column_numbers(name, series), series.index)


@dataclass(frozen=True)
class Encoder:
    """One side of a formula, with what it learnt from the fitted data."""

    terms: Terms
    variables: tuple[str, ...]
    context: dict[str, Any]
    transforms: dict[str, Any]
    levels: dict[str, list[Any]]
    numeric: tuple[str, ...] = ()  # the variables that held numbers
    factors: tuple[tuple[int, ...], ...] = ()  # the columns of each term that has several

    @classmethod
    def bind(cls, terms: Terms, frame: pd.DataFrame, scope: Mapping[str, Any]) -> "Encoder":
        """Tell the frame's columns from the names that come from the caller's scope."""
        variables, context = list[str](), dict[str, Any]()
        bare = {expression for term in terms for expression, method in term if method == "lookup"}
        for name in names_in(terms):
            value = scope.get(name)
            per_row = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (len(frame),)
            if name in frame.columns or name in bare or per_row or (name not in scope and name not in TRANSFORMS):
                _column(frame, name)
                variables.append(name)
            elif isinstance(value, types.ModuleType):
                context[name] = Reference(value.__name__, "")
            elif name in scope and (name not in TRANSFORMS or (callable(value) and name not in ("C", "I", "Q"))):
                context[name] = value
        refuse_unnamed(variables)
        return cls(terms, tuple(variables), context, {}, {})

    def complete(self, frame: pd.DataFrame) -> Any:
        """Which rows have every variable."""
        known = np.ones(len(frame), dtype=bool)
        for name in self.variables:
            known &= _column(frame, name).notna().to_numpy()
        return known

    def _plain_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame[list(self.variables)].reset_index(drop=True)
        columns = {name: _plain(name, frame[name]) for name in self.variables}
        for name in names_in(tuple((f,) for term in self.terms for f in term if f[1] == "lookup")):
            if name in columns and columns[name].dtype.kind in "mM":
                columns[name] = column_numbers(name, columns[name])
        return pd.DataFrame(columns, index=frame.index)

    def _evaluate(self, frame: pd.DataFrame, intercept: bool = True) -> Any:
        # The link absorbs the intercept, so factors are coded as if there were one, whatever the formula says.
        terms = [Term([Factor(text, eval_method=method) for text, method in term]) for term in self.terms]
        spec = formulaic.ModelSpec(
            formula=formulaic.SimpleFormula([Term([Factor("1", eval_method="literal")])] * intercept + terms),
            transform_state=dict(self.transforms),
            encoder_state={k: (Factor.Kind.CATEGORICAL, {"categories": list(v)}) for k, v in self.levels.items()},
            na_action="ignore",
            output="numpy",
        )
        context = {k: v.resolve() if isinstance(v, Reference) else v for k, v in self.context.items()}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(frame, context=context)
        except DataMismatchWarning as error:
            unseen = re.search(r"\{(.*)\}", str(error), re.DOTALL)
            raise DataError(
                f"The factor level {unseen[1] if unseen else error} was not seen in the fit, or is not among the "
                f"formula's levels. The known levels are {self.levels}."
            ) from None
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            for name in self.variables:
                if frame[name].dtype == object and not isinstance(error, SiaggError):
                    check_factor(name, frame[name].unique(), len(frame), False, "")
            raise DataError(f"The formula cannot be evaluated: {error}") from None

    def learn(self, frame: pd.DataFrame, check_width: Callable[[int], None]) -> tuple["Encoder", Table]:
        """The columns for complete rows, and an encoder that will treat new rows alike."""
        frame = self._plain_frame(frame)
        self._check_factors(frame, check_width)
        matrix = self._evaluate(frame)
        spec = matrix.model_spec
        learnt = replace(
            self,
            transforms=dict(spec.transform_state),
            levels={
                k: list(state["categories"]) for k, (_, state) in spec.encoder_state.items() if "categories" in state
            },
            numeric=tuple(name for name in self.variables if frame[name].dtype.kind in "fiub"),
            factors=tuple(tuple(j - 1 for j in term) for term in spec.term_indices.values() if len(term) > 1),
        )
        return learnt, Table(_floats(matrix)[:, 1:], tuple(spec.column_names[1:]))

    def _check_factors(self, frame: pd.DataFrame, check_width: Callable[[int], None]) -> None:
        for expression, method in dict.fromkeys(factor for term in self.terms for factor in term):
            wrapped = re.fullmatch(r"C\(`?([^`,()]*)`?(,.*)?\)", expression)
            name = wrapped[1] if wrapped else expression
            if name in frame.columns and (wrapped or (method == "lookup" and frame[name].dtype.kind == "O")):
                levels = list(frame[name].unique())
                if frame[name].dtype.kind == "O":
                    declared = bool(wrapped) or frame[name].dtype != object
                    check_factor(name, levels, len(frame), declared, FACTOR_REMEDY)
                check_width(len(levels) - 1)

    def response(self, frame: pd.DataFrame) -> tuple[str, Any]:
        """The response's name and values; a bare column is left as it is, for it may be a two-level factor."""
        if len(self.terms) == 1 and len(self.terms[0]) == 1:
            name = re.sub(r"^C\((\w+)\)$", r"\1", self.terms[0][0][0])
            if name in self.variables:
                return name, frame[name].reset_index(drop=True)
        matrix = self._evaluate(self._plain_frame(frame), intercept=False)
        return " + ".join(matrix.model_spec.column_names), _floats(matrix)

    def encode(self, frame: pd.DataFrame, width: int) -> Any:
        """The columns for new rows; NaN where a variable is missing."""
        known, out = self.complete(frame), np.full((len(frame), width), np.nan)
        if known.any():
            plain = self._plain_frame(frame[known])
            for name in self.variables:
                if name in self.numeric and plain[name].dtype.kind == "O":
                    plain[name] = column_numbers(name, plain[name].astype(object))
                elif name in self.levels:
                    plain[name] = plain[name].astype(object)
            out[known] = _floats(self._evaluate(plain))[:, 1:]
        return out


def _floats(matrix: Any) -> Any:
    values = np.asarray(matrix)
    if values.dtype.kind == "c":
        raise DataError("The formula gives complex numbers. Use their real parts, or their moduli.")
    return values.astype(float, copy=False)
