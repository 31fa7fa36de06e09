"""The raw variables of a model that R read. R describes them, and builds the design at changed values when asked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import UnsupportedError, call, column
from .._core.matrices import as_dense
from .variables import Variables

Design = dict[str, Any]  # some rows' "exog", "exog_linear", "offset" and "absorb", with every column that R coded


@dataclass(frozen=True)
class RVariable:
    """One variable, as `described_variable` in r-wrapper/R/describing.R has it."""

    values: FloatArray | None  # numbers, times as numbers, or the codes of levels; None for a matrix
    has_levels: bool
    holds_times: bool
    coded_levels: FloatArray
    is_cut: bool
    is_a_term: bool
    is_one_column: bool
    sealed_term: str | None
    defines_strata: bool


@dataclass(frozen=True)
class RVariables(Variables):
    described: Mapping[str, RVariable]
    # The fitted rows with some variables changed. It also names the `idle_terms`, which use none of them.
    design: Callable[[Mapping[str, Any]], Design]
    formatted: Callable[[str, Any], str]
    earlier_rows: int = 0  # the variables' values go on for so many rows that only a history has

    @classmethod
    def of(cls, variables: dict[str, Any], **parts: Any) -> "RVariables":
        return cls(described={name: RVariable(**own) for name, own in variables.items()}, **parts)

    @property
    def names(self) -> list[str]:
        return list(self.described)

    @property
    def kept(self) -> BoolArray | slice:
        size = len(self.sample.y)
        return np.arange(size + self.earlier_rows) < size if self.earlier_rows else slice(None)

    @property
    def of_strata(self) -> list[str]:
        return [name for name, own in self.described.items() if own.defines_strata]

    def values(self, name: str) -> pd.Series:
        if (values := self.described[name].values) is None:
            raise UnsupportedError(f"{column(name)} is a matrix. Use {call('get_margeff')} for each of its columns.")
        return pd.Series(values, dtype="category" if self.described[name].has_levels else float)

    def holds_times(self, name: str) -> bool:
        return self.described[name].holds_times

    def own_column(self, name: str) -> int | None:
        return super().own_column(name) if self.described[name].is_one_column else None

    def has_whole_term(self, name: str) -> bool:
        return self.described[name].is_a_term and not self.layout.has_left_out

    def known_only_as_fitted(self, name: str) -> str | None:
        return self.described[name].sealed_term

    def is_cut(self, name: str) -> bool:
        return self.described[name].is_cut

    def coded_levels(self, name: str) -> list[Any]:
        return list(self.described[name].coded_levels.tolist())

    def label(self, name: str, value: Any) -> str:
        return self.formatted(name, value)

    def columns_in(self, design: Design) -> dict[int, FloatArray]:
        """The model's columns by their places, but for those of any `idle_terms`."""
        found: dict[int, FloatArray] = {}
        first = 0
        for role, block in (("exog", self.layout.index), ("exog_linear", self.layout.linear)):
            idle = {j for term in design.get("idle_terms", ()) for j in block.terms.get(term, ())}
            places = [k for k, j in enumerate(block.kept) if j not in idle or block.shifts is not None]
            if places:
                table = as_dense(block.from_given(design[role])[:, places])
                found |= {first + k: own for k, own in zip(places, table.T, strict=True)}
            first += len(block.kept)
        return found

    def _coded(self, names: list[str], values: Mapping[str, Any]) -> tuple[dict[int, FloatArray], FloatArray | float]:
        design = self.design({name: np.atleast_1d(np.asarray(own, dtype=float)) for name, own in values.items()})
        offset = self.sample.regressors.offset
        return self.columns_in(design), 0.0 if offset is None else design["offset"] - offset
