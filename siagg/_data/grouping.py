"""Reads `index(a, b)` in a formula: the terms that share one index."""

import re

from .._core.errors import OptionError, option
from .formula import parse, term_name

OPENING = re.compile(r"(?<![\w.`])index\(")


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """Of the call whose bracket opens just before `start`, and where it ends."""
    depth, found = 0, [""]
    for place in range(start, len(text)):
        depth += (text[place] in "([{") - (text[place] in ")]}")
        if depth < 0:
            return found, place + 1
        found = [*found, ""] if text[place] == "," and not depth else [*found[:-1], found[-1] + text[place]]
    raise OptionError(f"{option('formula')} cannot be read: the bracket of an index( is not closed.")


def index_groups(formula: str) -> tuple[str, list[list[str]]]:
    """The formula with each `index(a, b)` as `(a + b)`, and the names of the terms in each."""
    groups = []
    while isinstance(formula, str) and (found := OPENING.search(formula)):
        arguments, end = _arguments(formula, found.end())
        inner = " + ".join(arguments)
        groups.append([term_name(term) for term in parse(f"_ ~ {inner}", None, [], [])[1]])
        formula = f"{formula[: found.start()]}({inner}){formula[end:]}"
    return formula, groups
