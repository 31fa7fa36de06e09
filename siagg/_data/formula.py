"""Reads a formula into its terms, through formulaic."""

import ast
import re
from collections.abc import Iterable, Sequence
from typing import Any

import formulaic

from .._core.errors import DroppedColumnWarning, OptionError, column, option, warn

Terms = tuple[tuple[tuple[str, str], ...], ...]  # each term's factors, as (expression, how it is evaluated)


def _terms(part: Iterable[Any]) -> Terms:
    every = (tuple((factor.expr, factor.eval_method.value) for factor in term.factors) for term in part)
    return tuple(term for term in every if any(method != "literal" for _, method in term))


def term_name(term: tuple[tuple[str, str], ...]) -> str:
    return ":".join(expression for expression, _ in term)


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
    index_terms = _terms(rest[0] if isinstance(rest, tuple) else rest)
    repeated = [term for term in linear_terms if set(term) in map(set, index_terms)]
    if repeated:
        listed = ", ".join(column(term_name(term)) for term in repeated)
        warn(f"Left out the linear term {listed}: it is in the index too.", DroppedColumnWarning)
    return response, index_terms, tuple(term for term in linear_terms if term not in repeated)
