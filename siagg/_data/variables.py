"""The raw variables behind a model's columns, so that a change in one can be followed through every term."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import UnsupportedError
from .columns import column_numbers
from .expressions import compares
from .formula import names_in, term_name
from .layout import Block, Layout
from .sample import Regressors, Sample


@dataclass(frozen=True)
class Source:
    """The frame of a formula. It has every row, since a term such as a lag looks beyond those that were fitted."""

    frame: pd.DataFrame
    kept: BoolArray


def used_variables(layout: Layout) -> list[str]:
    encoders = layout.encoders
    vectors = [name for encoder in encoders for name in encoder.outside if np.ndim(encoder.context.get(name, [])) == 1]
    return list(dict.fromkeys([*(name for encoder in encoders for name in encoder.variables), *vectors]))


def shared_variables(layout: Layout) -> list[str]:
    """The variables that feed several columns, other than as the dummies of one factor."""
    columns: Counter[str] = Counter()
    for block in (layout.index, layout.linear):
        for term in block.encoder.terms if block.encoder else ():
            assert block.encoder is not None
            plain_factor = len(term) == 1 and term[0][0] in block.encoder.levels
            width = 1 if plain_factor else len(block.terms.get(term_name(term), (0,)))
            columns.update(dict.fromkeys(names_in((term,)), width))
    return [name for name in used_variables(layout) if columns[name] > 1]


@dataclass(frozen=True)
class Variables:
    """Turns a changed copy of `source.frame` into the regressors of the fitted rows."""

    source: Source
    layout: Layout
    sample: Sample
    by_formula: bool

    @classmethod
    def of(cls, layout: Layout, sample: Sample, source: Source | None) -> "Variables":
        if source is not None:
            return cls(source, layout, sample, True)
        if layout.formula and set(used_variables(layout)) != set(layout.names):
            raise UnsupportedError(
                "This model was saved by an earlier version, which kept its columns and not the variables that they "
                "were made from. Fit it again."
            )
        frame = pd.DataFrame(np.c_[sample.X, sample.regressors.linear], columns=list(layout.names))
        if (by := layout.by) is not None and by.apart:
            codes = frame[list(by.dummies)].to_numpy() @ np.arange(1, len(by.levels))
            frame[by.name] = pd.Categorical.from_codes(codes.astype(int), by.levels)
            frame = frame.drop(columns=list(by.dummies))
        return cls(Source(frame, np.ones(len(frame), dtype=bool)), layout, sample, False)

    @property
    def names(self) -> list[str]:
        return used_variables(self.layout) if self.by_formula else list(self.source.frame.columns)

    def is_cut(self, name: str) -> bool:
        """Whether some term makes levels of this variable, or compares it, so that it has no slope."""
        return any(
            name in names_in((((expression, method),),))
            and (expression in encoder.levels or (method == "python" and compares(expression)))
            for encoder in self.layout.encoders
            for expression, method in encoder.factors
        )

    def coded_levels(self, name: str) -> list[Any]:
        """The variable's levels, if a term is that very factor."""
        coded = {**self._levels(self.layout.linear), **self._levels(self.layout.index)}
        pattern = rf"{re.escape(name)}|C\(`?{re.escape(name)}`?(,.*)?\)"
        return next((levels for expression, levels in coded.items() if re.fullmatch(pattern, expression)), [])

    @staticmethod
    def _levels(block: Block) -> dict[str, list[Any]]:
        return block.encoder.levels if block.encoder else {}

    def in_coded_order(self, name: str, levels: list[Any]) -> list[Any]:
        """These levels, starting from the baseline: the one that has no dummy of its own."""
        levels = [level for level in self.coded_levels(name) if level in levels] or levels
        columns = self.layout.index.given + self.layout.linear.given
        own = [text for text in columns if re.match(rf"(C\()?`?{re.escape(name)}\b", text) and ":" not in text]
        return sorted(levels, key=lambda level: any(text.endswith(f"[T.{level}]") for text in own))

    def regressors(self, frame: pd.DataFrame) -> Regressors:
        layout, kept, own = self.layout, self.source.kept, self.sample.regressors
        if not self.by_formula:
            if layout.by is not None and layout.by.apart:
                frame = frame.assign(
                    **dict(zip(layout.by.dummies, layout.by.coded(frame[layout.by.name]).T, strict=True))
                )
            values, d = frame[list(layout.names)].to_numpy(dtype=float), own.X.shape[1]
            return replace(own, X=values[:, :d], linear=values[:, d:])
        X, linear = (
            block.encoder.encode(frame, len(block.given), kept)[kept][:, block.kept] if block.encoder else own.linear
            for block in (layout.index, layout.linear)
        )
        if own.offset is None:
            return replace(own, X=X, linear=linear)
        change = self._variable_offset(frame) - self._variable_offset(self.source.frame)
        return replace(own, X=X, linear=linear, offset=own.offset + change)

    def _variable_offset(self, frame: pd.DataFrame) -> FloatArray:
        """The part of the offset that follows the model's variables."""
        kept, name, terms = self.source.kept, self.layout.offset_column, self.layout.offsets
        total = column_numbers(name, frame[name]) if name in self.names else np.zeros(len(frame))
        if terms.encoder is not None:
            total = total + terms.encoder.encode(frame, len(terms.given), kept).sum(axis=1)
        return np.asarray(total[kept])
