"""Reads the terms that coxph's users write: Surv() on the left, and strata() and cluster() on the right."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._core.errors import OptionError, option
from .formula import Terms, arguments_of, calls_in, sides_of


@dataclass(frozen=True)
class SurvivalTerms:
    per_row: dict[str, str]  # the expressions that Surv() gives for the status and the entry
    timed: bool
    strata: list[str]
    clusters: list[str]

    @classmethod
    def of(cls, formula: str, linear: str | None, scope: Mapping[str, Any]) -> "SurvivalTerms":
        response, before_bar, after_bar = sides_of(formula, linear, [])
        timed = calls_in(response, scope) == ["Surv"]
        times = arguments_of(response[0][0][0]) if timed else []
        per_row = {"entry": times[0]} if len(times) == 3 else {}
        per_row |= {"status": times[-1]} if len(times) > 1 else {}
        right = before_bar + after_bar
        return cls(per_row, timed, _columns_under("strata", right, scope), _columns_under("cluster", right, scope))

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The model's options, with those that the formula gives."""
        own: dict[str, Any] = self.per_row | ({"strata": " + ".join(self.strata)} if self.strata else {})
        for name in (name for name in own if given[name] is not None):
            raise OptionError(f"The formula already gives the {option(name)}: leave out one or the other.")
        return {**given, **own}


def _columns_under(function: str, terms: Terms, scope: Mapping[str, Any]) -> list[str]:
    found = []
    for term in (term for term in terms if function in calls_in((term,), scope)):
        if len(term) > 1:
            refuse_in_interaction(function)
        for argument in arguments_of(term[0][0]):
            name = re.sub(r"^C\((.*)\)$", r"\1", argument)
            if not name.startswith("`") and not isinstance(ast.parse(name, mode="eval").body, ast.Name | ast.Attribute):
                raise OptionError(f"{function}() takes the names of columns, and has {argument}. Compute it first.")
            found.append(name.strip("`"))
    return found


def refuse_in_interaction(function: str) -> None:
    raise OptionError(
        f"{function}() is a term of its own, and cannot be part of an interaction. For a slope in each stratum, "
        "interact with the factor itself, and add strata() beside that."
    )
