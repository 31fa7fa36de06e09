"""Reads `index(a, b)` in a formula: the terms that share one index."""

import re

from .._core.errors import OptionError, option
from .formula import Terms, sides_of, term_name

OPENING = re.compile(r"(?<![\w.`])index\(")
BY = re.compile(r"\s*by\s*=\s*(?:C\()?([`'\"]?)([^=()]+?)\1\)?\s*")
MARK = "__index_"
MISPLACED = (
    "An index() is a term of its own: it can only be added to the others, before the bar. It cannot be part of an "
    "interaction or of another call, nor take a named argument but `by`."
)


def refuse_misplaced_index() -> None:
    raise OptionError(MISPLACED)


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """The arguments of the call whose bracket opens just before `start`, and where that call ends."""
    depth, found = 0, [""]
    for place in range(start, len(text)):
        depth += (text[place] in "([{") - (text[place] in ")]}")
        if depth < 0:
            return found, place + 1
        found = [*found, ""] if text[place] == "," and not depth else [*found[:-1], found[-1] + text[place]]
    raise OptionError(f"{option('formula')} cannot be read: the bracket of an index( is not closed.")


def _marks_in(terms: Terms) -> list[str]:
    return [term_name(term) for term in terms if MARK in term_name(term)]


def refuse_second_by() -> None:
    raise OptionError("Only one index() can have a `by`, which is the name of one column.")


def index_groups(formula: str) -> tuple[str, list[list[str]], str | None]:
    """The formula with each `index(a, b)` as `(a + b)`, the names of the terms in each, and the `by` of the last."""
    groups: list[list[str]] = []
    modifiers, by = list[list[str]](), list[str]()
    plain, marked, rest, marks = "", "", formula, list[str]()
    while isinstance(rest, str) and (found := OPENING.search(rest)):
        arguments, end = _arguments(rest, found.end())
        named = [found_by[2] for argument in arguments if (found_by := BY.fullmatch(argument))]
        arguments, by = [argument for argument in arguments if not BY.fullmatch(argument)], by + named
        inner = " + ".join(arguments)
        if OPENING.search(inner) or any(re.match(r"\s*\w+\s*=(?!=)", argument) for argument in arguments):
            refuse_misplaced_index()
        (modifiers if named else groups).append([term_name(term) for term in sides_of(f"_ ~ {inner}", None, [])[1]])
        # Two stand-ins for its terms show what the operators around it would do to them.
        marks += [f"{MARK}{len(marks)}", f"{MARK}{len(marks) + 1}"]
        before, rest = rest[: found.start()], rest[end:]
        plain, marked = f"{plain}{before}({inner})", f"{marked}{before}({marks[-2]} + {marks[-1]})"
    if len(by) > 1:
        refuse_second_by()
    if not marks:
        return formula, [], None
    if [_marks_in(side) for side in sides_of(marked + rest, None, [])] != [[], marks, []]:
        refuse_misplaced_index()
    return plain + rest, groups + modifiers, by[0] if by else None
