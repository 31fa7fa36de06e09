"""Reads a formula into its terms, through formulaic."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from keyword import iskeyword
from typing import Any, NamedTuple

import formulaic

from .._core.errors import DataWarning, DroppedColumnWarning, OptionError, column, option, warn
from .special_terms import called, refuse_functions, refuse_operator

Terms = tuple[tuple[tuple[str, str], ...], ...]  # each term's factors, as (expression, how it is evaluated)
# What formulaic cannot read, but another package's user would write.
FOREIGN_OPERATORS = {
    "|": r"\((?:[^()|]|\([^()]*\))*\|(?:[^()]|\([^()]*\))*\)",
    "^": r"\w+\s*\^\s*[^\W\d]\w*",
    "~": r"(?<=\|)[^|~]*~[^|]*",
}


class Parts(NamedTuple):
    response: Terms
    in_index: Terms
    linear: Terms
    offsets: Terms  # what is inside each offset()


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


def _without_needless_quotes(name: re.Match[str]) -> str:
    return name[1] if name[1].isidentifier() and not iskeyword(name[1]) else name[0]


def _read(text: Any, role: str, available: Sequence[str]) -> Any:
    """A formula as formulaic parses it, or an error that names any operator of another package."""
    if not isinstance(text, str):
        raise OptionError(f"{option(role)} must be a string, not {type(text).__name__}.")
    # formulaic garbles a call around a plain name in backticks.
    text = re.sub(r"`([^`]*)`", _without_needless_quotes, text)
    try:
        return formulaic.Formula.from_spec(text, context={"__formulaic_variables_available__": list(available)})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        for operator, pattern in FOREIGN_OPERATORS.items():
            if found := re.search(pattern, text):
                refuse_operator(operator, found[0].strip())
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # without a terminal's colours
        raise OptionError(f"{option(role)} cannot be read: {plain}") from None


def sides_of(formula: str, linear: str | None, available: Sequence[str]) -> tuple[Terms, Terms, Terms]:
    """The response's terms, and those before and after the bar. A dot means the `available` columns."""
    whole = _read(formula, "formula", available)
    if not hasattr(whole, "lhs") or isinstance(whole.lhs, tuple) or not _terms(whole.lhs):
        raise OptionError(f"{option('formula')} needs one response, as in 'y ~ a + b'.")
    parts = list(whole.rhs) if isinstance(whole.rhs, tuple) else [whole.rhs]
    if linear is not None:
        parts.append(_read(linear.strip().removeprefix("~") if isinstance(linear, str) else linear, "linear", ()))
    if len(parts) > 2 or not isinstance(parts[-1], formulaic.SimpleFormula):
        raise OptionError("Give the linear terms once: after one `|`, or as `linear`, a right side such as 'a + C(b)'.")
    return _terms(whole.lhs), _terms(parts[0]), _terms(parts[1]) if len(parts) == 2 else ()


def calls_in(terms: Terms, scope: Mapping[str, Any]) -> list[str]:
    """The functions that the terms' factors call, but for the user's own."""
    names = (called(expression) for term in terms for expression, method in term if method == "python")
    return [name for name in names if name and not callable(scope.get(name))]


def arguments_of(call: str) -> list[str]:
    """The arguments of Surv(), strata() or cluster(), as text."""
    quoted = re.findall(r"`[^`]*`", call)
    tree = ast.parse(re.sub(r"`[^`]*`", lambda name: f"__{quoted.index(name[0])}__", call), mode="eval").body
    if not isinstance(tree, ast.Call):
        raise OptionError(f"{call} cannot be read: {called(call)}() must be a term of its own.")
    named = {each.arg: each.value for each in tree.keywords}
    arguments = tree.args + [named.pop(name) for name in ("time", "time2", "event") if name in named]
    if named or not arguments or (called(call) == "Surv" and len(arguments) > 3):
        raise OptionError(
            f"{call} cannot be read. Write Surv(time, status) or Surv(start, stop, status) for right-censored times, "
            "and no named argument in strata() or cluster(). No other kind of censoring is fitted."
        )
    return [re.sub(r"__(\d+)__", lambda number: quoted[int(number[1])], ast.unparse(each)) for each in arguments]


def refuse_varying_slopes(expression: str, columns: Sequence[str]) -> None:
    found = re.fullmatch(r"(\w+)\[+(.*?)\]+", expression)
    if found and found[1] in columns and set(re.findall(r"\w+", found[2])) & set(columns):
        refuse_operator("[", expression)


def _warn_of_carets(terms: Terms) -> None:
    """R's power is Python's exclusive or, which whole numbers take without complaint."""
    for expression, method in (factor for term in terms for factor in term):
        if method == "python" and re.search(r"\^\s*\d", re.sub(r"([`'\"]).*?\1", "", expression)):
            warn(f"In {expression}, ^ is Python's exclusive or. For a power, write **.", DataWarning)


def _split_offsets(terms: Terms, scope: Mapping[str, Any]) -> tuple[Terms, Terms]:
    offsets = [term for term in terms if "offset" in calls_in((term,), scope)]
    inside = [re.fullmatch(r"offset\((.+)\)", term[0][0]) for term in offsets if len(term) == 1]
    if len(inside) < len(offsets) or not all(inside):
        raise OptionError("An offset() has one number for each row, and cannot be part of an interaction.")
    rest = tuple(term for term in terms if term not in offsets)
    return rest, tuple(((found[1], "python"),) for found in inside if found)


def with_group_term(parts: Parts, name: str, numeric: bool) -> tuple[Parts, str]:
    """The formula with this variable's dummies among the linear terms, wherever it had them; and their term's name."""

    def is_own(term: tuple[tuple[str, str], ...]) -> bool:
        return len(term) == 1 and names_in((term,)) == [name] and (term[0][1] == "lookup" or term[0][0][:2] == "C(")

    in_index, linear = (tuple(term for term in side if not is_own(term)) for side in (parts.in_index, parts.linear))
    if name in names_in(in_index):
        raise OptionError(f"{column(name)} defines the groups that each have a link, so it cannot be in an index too.")
    given = [term for term in parts.in_index + parts.linear if is_own(term) and term[0][1] != "lookup"]
    (own, *_) = given or sides_of(f"_ ~ C(`{name}`)" if numeric else f"_ ~ `{name}`", None, [])[1]
    # They come first, so that of collinear columns it is the others that are left out.
    return parts._replace(in_index=in_index, linear=(own, *linear)), term_name(own)


def parse(
    formula: str, linear: str | None, columns: Sequence[str], reserved: Sequence[str], scope: Mapping[str, Any]
) -> Parts:
    """A dot means every column that is not used otherwise."""
    response, _, after_bar = sides_of(formula, linear, columns)
    used = {*reserved, *names_in(after_bar), *names_in(response)}
    before_bar = sides_of(formula, linear, [name for name in columns if name not in used])[1]
    calls = calls_in(response + before_bar + after_bar, scope)
    refuse_functions(calls)
    _warn_of_carets(response + before_bar + after_bar)
    if "index" in calls:
        raise OptionError("The formula has index(). Such terms belong to AdditiveIndex.from_formula.")
    if calls_in(response, scope) == ["Surv"]:  # the other arguments, like strata and clusters, are read as options
        times = arguments_of(response[0][0][0])
        response = sides_of(f"{{{times[len(times) // 3]}}} ~ 1", None, [])[0]
    before_bar, after_bar = (
        tuple(term for term in side if not {"strata", "cluster"} & set(calls_in((term,), scope)))
        for side in (before_bar, after_bar)
    )
    for expression, _ in (factor for term in after_bar for factor in term if factor[1] == "python"):
        refuse_varying_slopes(expression, columns)

    (in_index, offsets), (after_bar, more) = _split_offsets(before_bar, scope), _split_offsets(after_bar, scope)
    repeated = [term for term in after_bar if set(term) in map(set, in_index)]
    if repeated:
        listed = ", ".join(column(term_name(term)) for term in repeated)
        warn(f"Left out the linear term {listed}: it is in the index too.", DroppedColumnWarning)
    linear_terms = tuple(term for term in after_bar if term not in repeated)
    return Parts(response, in_index, linear_terms, tuple(dict.fromkeys(offsets + more)))
