"""The raw variables behind a model's columns: all that an effect needs to know of how a table was read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, column
from .change import NO_CHANGE, Change, columns_of
from .columns import as_times, column_numbers
from .layout import Layout, LinkGroups
from .sample import Sample

Some = TypeVar("Some", bound="Variables")


@dataclass(frozen=True)
class Variables(ABC):
    """Turns new values of the variables into a change of the fitted rows."""

    layout: Layout
    sample: Sample

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The variables that the model's columns are made from."""

    @abstractmethod
    def values(self, name: str) -> pd.Series:
        """A variable's values, or those of any other column that `has_column`."""

    @abstractmethod
    def _coded(self, names: list[str], values: Mapping[str, Any]) -> tuple[dict[int, FloatArray], FloatArray | float]:
        """The columns that the variables with these `names` feed, by their places; and the change of the offset."""

    @property
    def kept(self) -> BoolArray | slice:
        """The fitted rows among those of `values`."""
        return slice(None)

    @property
    def of_strata(self) -> list[str]:
        """The names of the variables that define strata."""
        return self.layout.strata_variables

    def has_column(self, name: Any) -> bool:
        return name in self.names

    def holds_times(self, name: str) -> bool:
        return as_times(self.values(name)) is not None

    def is_plain_number(self, name: str) -> bool:
        """Whether a variable holds integers or floats, and not times, truth values or levels."""
        dtype = self.values(name).dtype
        return isinstance(dtype, np.dtype) and dtype.kind in "fiu"

    def own_column(self, name: str) -> int | None:
        """The place of the model's column that is this very variable, if no other column uses it."""
        return None if name in self.layout.index.shifted else self._places.get(name)

    def has_whole_term(self, name: str) -> bool:
        """Whether the variable is a term by itself, and no column that it feeds was left out."""
        return True

    def known_only_as_fitted(self, name: str) -> str | None:
        """A call of this variable that has no value for any other rows than the fitted ones, if there is one."""
        return None

    def is_cut(self, name: str) -> bool:
        """Whether some term makes levels of this variable, or compares it, so that it has no slope."""
        return False

    def coded_levels(self, name: str) -> list[Any]:
        """The variable's levels, if a term is that very factor."""
        return []

    def in_coded_order(self, name: str, levels: list[Any]) -> list[Any]:
        """Some levels of a variable, starting from its baseline."""
        return [level for level in self.coded_levels(name) if level in levels] or levels

    def label(self, name: str, value: Any) -> str:
        """A value of a variable, as a table shows it."""
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.layout.names)}

    @cached_property
    def dummies(self) -> BoolArray:
        """Which of the model's columns hold only 0 and 1, in the rows that have a weight."""
        weighted = self.sample.counts > 0
        return (self.sample.regressors if weighted.all() else self.sample.regressors.take(weighted)).dummies()

    @cached_property
    def left_out(self: Some) -> Some:
        """The same variables, whose changes are those of the columns that were left out as constant or collinear."""
        layout = replace(self.layout, index=self.layout.index.left_out(), linear=self.layout.linear.left_out())
        return replace(self, layout=layout)

    def change(self, values: Mapping[str, Any]) -> Change:
        """The change that gives each variable one value for all rows, or one for each row of `self.values`."""
        places = {name: self.own_column(name) for name in values}
        coded = [name for name, place in places.items() if place is None]
        columns, offset = self._coded(coded, values) if coded else ({}, 0.0)
        for name, place in places.items():
            if place is not None:
                own = values[name]
                columns[place] = column_numbers(name, pd.Series(own[self.kept] if np.ndim(own) else [own]))
        order = sorted(columns)
        table = np.column_stack(np.broadcast_arrays(*(columns[j] for j in order))) if order else NO_CHANGE.values
        return Change(np.array(order, dtype=int), table, offset)


@dataclass(frozen=True)
class ColumnVariables(Variables):
    """Without a formula each column is a variable, but for the dummies of `link_by`, which are one between them."""

    @property
    def _groups(self) -> LinkGroups | None:
        return self.layout.by if self.layout.by is not None and self.layout.by.apart else None

    @cached_property
    def names(self) -> list[str]:
        by = self._groups
        return [*self._places] if by is None else [*(name for name in self._places if name not in by.dummies), by.name]

    def values(self, name: str) -> pd.Series:
        """One column at the fitted rows, or the groups' labels."""
        rows, by = self.sample.regressors, self._groups
        if by is not None and name == by.name:
            codes = rows.linear[:, : len(by.dummies)] @ np.arange(1, len(by.levels))
            return pd.Series(pd.Categorical.from_codes(codes.astype(int), by.levels))
        if name not in self._places:
            raise DataError(f"The data has no column {column(name)}.")
        return pd.Series(columns_of(rows, np.array([self._places[name]]))[:, 0], copy=False)

    def is_plain_number(self, name: str) -> bool:
        return name in self._places  # to fetch each column of a wide sparse table would take long

    def own_column(self, name: str) -> int | None:
        return self._places.get(name)

    def _coded(self, names: list[str], values: Mapping[str, Any]) -> tuple[dict[int, FloatArray], float]:
        by = self._groups
        assert by is not None
        return dict(zip((self._places[name] for name in by.dummies), by.coded([values[by.name]]).T, strict=True)), 0.0
