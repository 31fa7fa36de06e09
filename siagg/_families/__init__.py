"""One object for each kind of response, and the ways to name one."""

from typing import Any

from .._core.errors import OptionError, option
from .base import Family
from .binomial import Binomial
from .gaussian import GAUSSIAN, Gaussian
from .links import Link
from .poisson import Poisson

__all__ = ["GAUSSIAN", "Family", "Link", "as_family", "family_named"]

KINDS: tuple[type[Family], ...] = (Gaussian, Binomial, Poisson)


def family_named(name: str, link: str | None = None) -> Family:
    offered = [kind(its_link) for kind in KINDS for its_link in kind.links]
    for family in offered:
        if family.name == name and link in (None, family.link.name):
            return family
    asked = repr(name) + (f" with the {link} link" if link else "")
    listed = ", ".join(f"{family.name} ({family.link.name})" for family in offered)
    raise OptionError(f"The family {asked} is not supported. {option('family')} can be {listed}.")


def as_family(value: Any) -> Family:
    """A family from its name, or from a statsmodels family or its class."""
    if value is None or isinstance(value, Family):
        return value or GAUSSIAN
    if isinstance(value, str):
        return family_named(value.lower())
    value = value() if isinstance(value, type) else value
    if not hasattr(value, "link"):
        raise OptionError(f"{option('family')} must be a statsmodels family or its name, not {value!r}.")
    return family_named(type(value).__name__.lower(), type(value.link).__name__.lower())
