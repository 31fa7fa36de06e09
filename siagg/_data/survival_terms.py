"""Reads the terms that coxph's users write: Surv() on the left, and strata() and cluster() on the right."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._core.errors import OptionError, option
from .formula import Terms, arguments_of, calls_in, names_in, sides_of


class ColumnNames(list[str]):
    """Names that are taken as they are, and not read for the operators that join sets of labels."""


@dataclass(frozen=True)
class SurvivalTerms:
    per_row: dict[str, str]  # the expressions that Surv() gives for the status and the entry
    timed: bool
    strata: list[str]  # each is a column's name, or else an expression
    clusters: list[str]
    variables: list[str]  # that those use

    @classmethod
    def of(cls, formula: str, linear: str | None, scope: Mapping[str, Any]) -> "SurvivalTerms":
        """What a formula says through Surv(), strata() and cluster()."""
        response, before_bar, after_bar = sides_of(formula, linear, [])
        timed = calls_in(response, scope) == ["Surv"]
        times = arguments_of(response[0][0][0]) if timed else []
        per_row = {"entry": times[0]} if len(times) == 3 else {}
        per_row |= {"status": times[-1]} if len(times) > 1 else {}
        right = before_bar + after_bar
        strata, clusters = (_columns_under(function, right, scope) for function in ("strata", "cluster"))
        special = tuple(term for term in right if {"strata", "cluster"} & set(calls_in((term,), scope)))
        return cls(per_row, timed, strata, clusters, [*strata, *clusters, *names_in(special)])

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The model's options, with those that the formula gives."""
        own: dict[str, Any] = self.per_row | ({"strata": ColumnNames(self.strata)} if self.strata else {})
        for name in (name for name in own if given[name] is not None):
            raise OptionError(f"The formula already gives the {option(name)}: leave out one or the other.")
        return {**given, **own}


def _columns_under(function: str, terms: Terms, scope: Mapping[str, Any]) -> list[str]:
    """The columns or expressions that some terms pass to this function."""
    found = []
    for term in (term for term in terms if function in calls_in((term,), scope)):
        if len(term) > 1:
            refuse_in_interaction(function)
        for argument in arguments_of(term[0][0]):
            plain = re.fullmatch(r"(?:C\((?=.*\)$))?(?:`([^`]*)`|([\w.]+))\)?", argument)
            found.append(plain[1] or plain[2] if plain else argument)
    return found


def refuse_in_interaction(function: str) -> None:
    raise OptionError(
        f"{function}() is a term of its own, and cannot be part of an interaction. For a slope in each stratum, "
        "interact with the factor itself, and add strata() beside that."
    )
