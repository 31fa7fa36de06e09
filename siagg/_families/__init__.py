"""One object for each kind of response, and the ways to name one."""

from typing import Any

from .._core import options
from .._core.errors import OptionError, option
from .base import Family
from .binomial import Binomial, QuasiBinomial
from .conditional import Conditional
from .cox import Cox
from .gaussian import GAUSSIAN, Gaussian, LogGaussian
from .links import IDENTITY, LINKS, LOG, Link
from .negative_binomial import NegativeBinomial
from .poisson import Flows, Poisson, QuasiPoisson
from .positive import Gamma, Tweedie
from .quantile import Quantile

__all__ = [
    "CONDITIONAL",
    "GAUSSIAN",
    "IDENTITY",
    "LINKS",
    "LOG",
    "Family",
    "Link",
    "as_family",
    "family_named",
    "saved_family",
]

KINDS: tuple[type[Family], ...] = (
    Gaussian,
    LogGaussian,
    Binomial,
    QuasiBinomial,
    Poisson,
    QuasiPoisson,
    NegativeBinomial,
    Gamma,
    Tweedie,
    Cox,
)
CONDITIONAL = Conditional(LOG)
# At the ends of its range, Tweedie's family is one of these.
TWEEDIE_ENDS = {1.0: "quasipoisson", 2.0: "gamma"}


def _plain(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))


def family_named(name: str, link: str | None = None, parameter: float | None = None) -> Family:
    """A family that has a parameter estimates it, unless it is given."""
    if _plain(name) == "tweedie" and parameter is not None and not 1 < parameter < 2:
        if parameter not in TWEEDIE_ENDS:
            raise OptionError(f"The tweedie {option('family')} needs a power from 1 to 2, not {parameter:g}.")
        return family_named(TWEEDIE_ENDS[parameter], link)
    offered = [(kind, its_link) for kind in KINDS for its_link in kind.links]
    for kind, its_link in offered:
        if _plain(kind.name) == _plain(name) and link in (None, its_link.name):
            given = None if parameter is None else options.positive("family", parameter)
            return kind(its_link, given, given is None and kind.parameter_name is not None)
    asked = repr(name) + (f" with the {link} link" if link else "")
    listed = ", ".join(f"{kind.name} ({its_link.name})" for kind, its_link in offered)
    raise OptionError(f"The family {asked} is not supported. {option('family')} can be {listed}.")


def saved_family(name: str, link: str, parameter: float | None = None, estimated: bool = False) -> Family:
    unnamed = {Quantile.name: Quantile(IDENTITY), Flows.saved_name: Flows(LOG), Conditional.saved_name: CONDITIONAL}
    known = unnamed.get(name) or family_named(name, link)
    return type(known)(known.link, parameter, estimated)


def _of_statsmodels(value: Any) -> Family:
    if not hasattr(value, "link"):
        raise OptionError(f"{option('family')} must be a statsmodels family or its name, not {value!r}.")
    link = {0: "log", -1: "inverse"}.get(getattr(value.link, "power", 1), type(value.link).__name__.lower())
    return family_named(type(value).__name__.lower(), link, getattr(value, "var_power", getattr(value, "alpha", None)))


def as_family(value: Any, quantile: Any = None) -> Family:
    """A family from its name, or from a statsmodels family or its class."""
    if value is None or isinstance(value, Family):
        family = value or GAUSSIAN
    elif isinstance(value, str):
        family = family_named(value)
    else:
        family = _of_statsmodels(value() if isinstance(value, type) else value)
    if quantile is None:
        return family
    if family != GAUSSIAN:
        raise OptionError(
            f"{option('quantile')} cannot go with the {family.label} {option('family')}: give one of them."
        )
    return Quantile(IDENTITY, options.share("quantile", quantile))
