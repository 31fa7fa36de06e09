"""A history that each row holds in its own columns, as one variable. Setting it sets all of those columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray, IntArray
from .change import columns_of
from .variables import Variables


def with_held_histories(variables: Variables) -> Variables:
    if all(history.is_series for history in variables.layout.histories):
        return variables
    return HeldHistories(variables.layout, variables.sample, variables)


@dataclass(frozen=True)
class HeldHistories(Variables):
    """Such a variable's value in a row is the mean of its columns. All other names are those of `others`."""

    others: Variables

    @cached_property
    def _columns(self) -> dict[str, IntArray]:
        held = (history for history in self.layout.histories if not history.is_series)
        return {history.variable: history.within(self.layout.index.names).columns for history in held}

    def _seen(self, name: str) -> FloatArray:
        return np.asarray(columns_of(self.sample.regressors, self._columns[name]))

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._columns, *self.others.names]))

    @property
    def kept(self) -> BoolArray | slice:
        return self.others.kept

    @property
    def of_strata(self) -> list[str]:
        return self.others.of_strata

    def values(self, name: str) -> pd.Series:
        if name not in self._columns:
            return self.others.values(name)
        found = np.full(len(self.sample.y) if isinstance(self.kept, slice) else len(self.kept), np.nan)
        found[self.kept] = self._seen(name).mean(axis=1)
        return pd.Series(found)

    def has_column(self, name: Any) -> bool:
        return name in self._columns or self.others.has_column(name)

    def holds_times(self, name: str) -> bool:
        return name not in self._columns and self.others.holds_times(name)

    def own_column(self, name: str) -> int | None:
        return None if name in self._columns else self.others.own_column(name)

    def has_whole_term(self, name: str) -> bool:
        return name in self._columns or self.others.has_whole_term(name)

    def known_only_as_fitted(self, name: str) -> str | None:
        return None if name in self._columns else self.others.known_only_as_fitted(name)

    def is_cut(self, name: str) -> bool:
        return name not in self._columns and self.others.is_cut(name)

    def coded_levels(self, name: str) -> list[Any]:
        return [] if name in self._columns else self.others.coded_levels(name)

    def in_coded_order(self, name: str, levels: list[Any]) -> list[Any]:
        return levels if name in self._columns else self.others.in_coded_order(name, levels)

    def label(self, name: str, value: Any) -> str:
        return super().label(name, value) if name in self._columns else self.others.label(name, value)

    @cached_property
    def left_out(self) -> "HeldHistories":
        return replace(self, layout=self.others.left_out.layout, others=self.others.left_out)

    def _coded(self, names: list[str], values: Mapping[str, Any]) -> tuple[dict[int, FloatArray], FloatArray | float]:
        """One value is that of every lag. A value for each row shifts that row's history to have it as its mean."""
        change = self.others.change({name: own for name, own in values.items() if name not in self._columns})
        columns = dict(zip(change.columns.tolist(), change.values.T, strict=True))
        for name in (name for name in values if len(self._columns.get(name, ()))):
            seen, wanted = self._seen(name), np.asarray(values[name], dtype=float)
            moved = seen + (wanted[self.kept] - seen.mean(axis=1))[:, None] if wanted.ndim else 0 * seen[:1] + wanted
            columns |= dict(zip(self._columns[name].tolist(), moved.T, strict=True))
        return columns, change.offset
