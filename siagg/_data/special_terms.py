"""Terms that mean something in coxph, fixest, mgcv or lme4. None of them may become an ordinary column."""

import re
from collections.abc import Iterable

from .._core.errors import OptionError, option

SMOOTH = "For a smooth of one column, use index(x) in a sum of indices."
GROUP_EFFECTS = f"For fixed effects use {option('absorb')}, and for clustered errors {option('groups')}."
CLUSTERS = f'For clustered errors, fit with `cov_type="cluster"` and {option("groups")}.'
# Each function's meaning elsewhere, and what to do here.
FOREIGN = {
    name: (meaning, remedy)
    for names, meaning, remedy in [
        ("frailty frailty.gamma frailty.gaussian frailty.t", "coxph's term for a random effect", CLUSTERS),
        ("tt", "coxph's term for an effect that changes with time", "siagg has none."),
        ("pspline", "coxph's penalised spline", SMOOTH),
        ("ridge", "coxph's ridge penalty", "The regularized method shrinks the whole index."),
        ("s te ti t2", "a smooth term of mgcv", SMOOTH),
        ("i sunab", "a term of fixest for factors and event studies", "Use a factor, or its interaction with `:`."),
        ("l f d", "fixest's lag, lead or difference within a panel", "Compute that column first."),
        ("sw sw0 csw csw0 mvsw", "fixest's way to fit several models", "Fit them one at a time."),
    ]
    for name in names.split()
}


def called(expression: str) -> str | None:
    """The function that an expression begins by calling."""
    found = re.match(r"([\w.]+)\(", expression)
    return found[1] if found else None


def refuse_functions(names: Iterable[str]) -> None:
    """Raise if one of these functions, which the user has not defined, is another package's special term."""
    for name in (name for name in names if name in FOREIGN):
        meaning, remedy = FOREIGN[name]
        raise OptionError(f"The formula has {name}(), which is {meaning}, and siagg does not fit that. {remedy}")


def refuse_operator(operator: str, term: str) -> None:
    """Raise the error for a term that uses another package's operator."""
    meaning = {
        "|": f"a random effect of lme4, which siagg does not fit. {GROUP_EFFECTS} Write a logical or inside I().",
        "[": "fixest's varying slopes, which siagg does not fit. Give the interaction of the factor and the number "
        f"after the bar, and the factor itself in {option('absorb')}.",
        "^": f"fixest's combined fixed effect. Give it in {option('absorb')}.",
        "~": "fixest's instrumental variables, which siagg does not fit.",
    }[operator]
    raise OptionError(f"{term} stands for {meaning}")
