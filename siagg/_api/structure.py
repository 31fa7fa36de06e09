"""Checks the options that shape the indices: how many there are, of which columns, and with which signs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import options
from .._core.errors import OptionError, column, option
from .._data.layout import Layout

MOST_INDICES = 20


@dataclass(frozen=True)
class Structure:
    count: int | None  # None lets the data choose
    groups: tuple[tuple[str, ...], ...]


def _columns(role: str, asked: Any, layout: Layout) -> list[str]:
    """The index's columns that a position, a column's name or a term's name stands for."""
    block = layout.index
    if isinstance(asked, int | np.integer) and 0 <= asked < len(block.given):
        return [block.given[asked]]
    by_term = {frozenset(name.split(":")): columns for name, columns in block.terms.items()}
    if asked in block.given:
        return [asked]
    for history in (history for history in layout.histories if history.variable == asked):
        return list(history.lags)
    if frozenset(str(asked).split(":")) not in by_term:
        raise OptionError(f"{option(role)} has {column(asked)}, and the index's columns are {list(block.given)[:20]}.")
    return [block.given[j] for j in by_term[frozenset(str(asked).split(":"))]]


def _first_alike(name: str, layout: Layout) -> str:
    """A lag that several terms have is the column of the first."""
    for lags in (history.lags for history in layout.histories if name in history.lags):
        return next(other for other, lag in lags.items() if lag == lags[name])
    return name


def structure_of(indices: Any, layout: Layout) -> Structure:
    """The number of terms, or each one's columns, that the option `indices` asks for."""
    if isinstance(indices, str):
        options.choice("indices", indices, ["auto"])
        return Structure(None, ())
    if not np.iterable(indices):
        return Structure(options.whole("indices", indices, 1, MOST_INDICES), ())
    groups = [[group] if isinstance(group, str) or not np.iterable(group) else list(group) for group in indices]
    if not groups or not all(groups):
        raise OptionError(f"Each of {option('indices')} needs at least one column.")
    named = [
        tuple(dict.fromkeys(_first_alike(name, layout) for each in group for name in _columns("indices", each, layout)))
        for group in groups
    ]
    rest = tuple(name for name in layout.index.names if not any(name in group for group in named))
    if layout.by is None:
        return Structure(None, (*named, rest) if rest else tuple(named))
    if len(named) == 1 and not rest:
        raise OptionError(
            "An index() with a `by` holds only the groups' differences. Add one for the main effects, or for one index "
            f"with a link for each group use {option('link_by')}."
        )
    return Structure(None, (*named[:-1], rest, named[-1]) if rest else tuple(named))  # the groups' term stays last


def chosen_signs(signs: Any, layout: Layout) -> dict[str, int]:
    given = signs.to_dict() if hasattr(signs, "to_dict") else signs
    given = given if isinstance(given, Mapping) else dict.fromkeys(layout.index.names, given)
    for sign in given.values():
        if np.ndim(sign) or isinstance(sign, bool) or sign not in (1, -1):
            raise OptionError(f"{option('signs')} must be 1 or -1, or a mapping from columns to those; not {sign!r}.")
    pairs = ((name, int(sign)) for asked, sign in given.items() for name in _columns("signs", asked, layout))
    return {_first_alike(name, layout): sign for name, sign in pairs}
