"""Checks of options: each returns a plain Python value, or raises an error that names the option."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .errors import OptionError, call, code, option

Seed = int | np.random.Generator
Method = TypeVar("Method", bound=Callable[..., Any])


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and np.ndim(value) == 0 else value


def refuse_unknown(unknown: Mapping[str, Any], function: Callable[..., Any], hints: Mapping[str, str] = {}) -> None:
    for name in unknown:
        known = [p.name for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
        close = difflib.get_close_matches(name, known, 1)
        hint = hints.get(name) or (f"Did you mean `{close[0]}`?" if close else f"Its options are {', '.join(known)}.")
        called = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
        raise OptionError(f"{call(called)} has no option {option(name)}. {hint}")


def none_is_default(method: Method) -> Method:
    """Treat an option that is passed on as None like one that is left out."""

    @functools.wraps(method)
    def called(*arguments: Any, **given: Any) -> Any:
        defaults = method.__kwdefaults__ or {}
        return method(*arguments, **{name: v for name, v in given.items() if v is not None or name not in defaults})

    return cast(Method, called)


def positive(name: str, value: Any, *, most: float = 1e300) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        limit = f" no greater than {most:g}" if most < 1e300 else ""
        raise OptionError(f"{option(name)} must be a positive number{limit}, not {code(repr(value))}.")
    return float(value)


def share(name: str, value: Any) -> float:
    value = _scalar(value)
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise OptionError(f"{option(name)} must lie strictly between 0 and 1, not {code(repr(value))}.")
    return float(value)


def whole(name: str, value: Any, least: float, most: float = math.inf) -> int:
    value = _scalar(value)
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        limit = f" from {least} to {most}" if most < math.inf else f" of at least {least}" if least > -math.inf else ""
        raise OptionError(f"{option(name)} must be a whole number{limit}, not {code(repr(value))}.")
    return value


def grid(name: str, values: Any, *, most: float = 1e300) -> tuple[float, ...]:
    """Distinct positive numbers in increasing order; one number is a grid too."""
    items = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not items:
        raise OptionError(f"{option(name)} needs at least one value.")
    return tuple(sorted({positive(name, item, most=most) for item in items}))


def flag(name: str, value: Any) -> bool:
    value = _scalar(value)
    if not isinstance(value, bool):
        raise OptionError(f"{option(name)} must be {code(True)} or {code(False)}, not {code(repr(value))}.")
    return value


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{option(name)} must be one of {', '.join(map(repr, choices))}, not {code(repr(value))}.")
    return value


def generator(seed: Any) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(whole("seed", seed, 0))


def jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and whole("n_jobs", n_jobs, -math.inf) == 0:
        raise OptionError("`n_jobs` cannot be 0: give a number of workers, or -1 for every core.")
    return None if n_jobs is None else int(n_jobs)


def progress(value: Any) -> bool | None:
    return None if value is None else flag("progress", value)
