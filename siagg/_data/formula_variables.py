"""The raw variables of a formula, so that a change in one can be followed through every term."""

import functools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import UnsupportedError
from .columns import column_numbers
from .encoder import AS_FITTED, Encoder, named_column
from .expressions import compares
from .formula import names_in, term_name
from .held_histories import with_held_histories
from .lags import lags_call
from .layout import Block, Layout
from .sample import Sample
from .variables import ColumnVariables, Variables
from .whole_column import ROWS, STEPS

Term = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Source:
    """The frame of a formula. It has every row, since a term such as a lag looks beyond those that were fitted."""

    frame: pd.DataFrame
    kept: BoolArray


def used_variables(layout: Layout) -> list[str]:
    encoders = layout.encoders
    vectors = [name for encoder in encoders for name in encoder.outside if np.ndim(encoder.context.get(name, [])) == 1]
    return list(dict.fromkeys([*(name for encoder in encoders for name in encoder.variables), *vectors]))


def _acting_names(term: Term) -> set[str]:
    """The names that a term looks up, but for those that only put the rows of a lags() in order."""
    call = lags_call(term[0][0])
    return set(names_in((term,))) - (call.ordering if call else set())


def shared_variables(layout: Layout) -> list[str]:
    """The variables that feed several columns, other than as the dummies of one factor."""
    columns: Counter[str] = Counter()
    for block in (layout.index, layout.linear):
        for term in block.encoder.terms if block.encoder else ():
            assert block.encoder is not None
            plain_factor = len(term) == 1 and term[0][0] in block.encoder.levels
            width = 1 if plain_factor else len(block.terms.get(term_name(term), (0,)))
            columns.update(dict.fromkeys(_acting_names(term), width))
    return [name for name in used_variables(layout) if columns[name] > 1]


def _with_value(frame: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
    """A shallow copy of the frame, with one variable set to a value."""
    frame = frame.copy(deep=False)
    if (
        np.ndim(value) == 0
        and isinstance(frame[name].dtype, pd.CategoricalDtype)
        and value in frame[name].cat.categories
    ):
        value = pd.Categorical([value], dtype=frame[name].dtype).repeat(len(frame))
    frame[AS_FITTED + name], frame[name] = frame[name], value
    return frame


def _is_itself(expression: str, name: str) -> bool:
    """Whether a factor of a formula is this variable, as a number or as levels."""
    return bool(re.fullmatch(rf"{re.escape(name)}|C\(`?{re.escape(name)}`?(,.*)?\)", expression))


def variables_of(layout: Layout, sample: Sample, source: Source | None) -> Variables:
    """The variables of a model that Python read: from its formula's frame, or else its columns themselves."""
    if source is not None:
        return with_held_histories(FormulaVariables(layout, sample, source))
    if layout.formula and set(used_variables(layout)) != set(layout.names):
        raise UnsupportedError(
            "This model was saved by an earlier version, which kept its columns and not the variables that they "
            "were made from. Fit it again."
        )
    return ColumnVariables(layout, sample)


@dataclass(frozen=True)
class FormulaVariables(Variables):
    source: Source

    @cached_property
    def names(self) -> list[str]:
        matrices = [history.variable for history in self.layout.histories if not history.is_series]
        return [name for name, terms in self._terms_using.items() if terms and name not in matrices]

    @property
    def kept(self) -> BoolArray | slice:
        return slice(None) if self.source.kept.all() else self.source.kept

    def has_column(self, name: Any) -> bool:
        return name in self.source.frame.columns

    def values(self, name: str) -> pd.Series:
        return named_column(self.source.frame, name)

    @cached_property
    def _terms_using(self) -> dict[str, list[tuple[Encoder, Term]]]:
        found: dict[str, list[tuple[Encoder, Term]]] = {name: [] for name in used_variables(self.layout)}
        for encoder in self.layout.encoders:
            for term in encoder.terms:
                for name in found.keys() & _acting_names(term):
                    found[name].append((encoder, term))
        return found

    def own_column(self, name: str) -> int | None:
        (encoder, term), *others = self._terms_using[name]
        bare = term == ((name, "lookup"),) and name not in encoder.levels and name != self.layout.offset_column
        return super().own_column(name) if bare and not others and encoder is not self.layout.offsets.encoder else None

    def has_whole_term(self, name: str) -> bool:
        terms = [term for _, term in self._terms_using[name]]
        alone = any(len(term) == 1 and _is_itself(term[0][0], name) for term in terms)
        blocks = (self.layout.index, self.layout.linear)
        return alone and all(
            set(own.terms.get(term_name(term), ())) <= set(own.kept) for own in blocks for term in terms
        )

    def known_only_as_fitted(self, name: str) -> str | None:
        return next((call for own, _ in self._terms_using[name] for call in own.calls_kept_as(ROWS, name)), None)

    def is_cut(self, name: str) -> bool:
        return any(encoder.calls_kept_as(STEPS, name) for encoder, _ in self._terms_using[name]) or any(
            name in names_in((((expression, method),),))
            and (expression in encoder.levels or (method == "python" and compares(expression)))
            for encoder, term in self._terms_using[name]
            for expression, method in term
        )

    def coded_levels(self, name: str) -> list[Any]:
        coded = {**self._levels(self.layout.linear), **self._levels(self.layout.index)}
        return next((levels for expression, levels in coded.items() if _is_itself(expression, name)), [])

    @staticmethod
    def _levels(block: Block) -> dict[str, list[Any]]:
        return block.encoder.levels if block.encoder else {}

    def in_coded_order(self, name: str, levels: list[Any]) -> list[Any]:
        """The baseline is the level that has no dummy of its own."""
        columns = self.layout.index.given + self.layout.linear.given
        own = [text for text in columns if re.match(rf"(C\()?`?{re.escape(name)}\b", text) and ":" not in text]
        levels = super().in_coded_order(name, levels)
        return sorted(levels, key=lambda level: any(text.endswith(f"[T.{level}]") for text in own))

    def _coded(self, names: list[str], values: Mapping[str, Any]) -> tuple[dict[int, FloatArray], FloatArray | float]:
        """The columns that use these variables, by their places, and the change of the offset, at new values."""
        frame = functools.reduce(lambda rows, name: _with_value(rows, name, values[name]), values, self.source.frame)
        columns: dict[int, FloatArray] = {}
        for first, block in ((0, self.layout.index), (len(self.layout.index.kept), self.layout.linear)):
            columns |= {first + j: own for j, own in self._of_block(block, frame, names, values).items()}
        if self.sample.regressors.offset is None:
            return columns, 0.0
        return columns, self._variable_offset(frame) - self._variable_offset(self.source.frame)

    def _of_block(
        self, block: Block, frame: pd.DataFrame, names: list[str], values: Mapping[str, Any]
    ) -> dict[int, FloatArray]:
        """The block's columns whose terms use these variables, by their places among those that were kept."""
        used = [term for name in names for encoder, term in self._terms_using[name] if encoder is block.encoder]
        if block.encoder is None or not used or not block.kept:
            return {}
        encoder, given = block.encoder, list(range(len(block.given)))
        # Code only the terms in use, unless a factor is in an interaction, where its coding depends on the other
        # terms, or an old file does not say which columns each term has.
        crossed = any(len(term) > 1 and any(text in encoder.levels for text, _ in term) for term in used)
        if not crossed and block.shifts is None and all(term_name(term) in block.terms for term in used):
            encoder = encoder.only(used)
            given = [j for term in encoder.terms for j in block.terms[term_name(term)]]
        alike = [name for name in values if np.ndim(values[name]) == 0]
        # Where every factor is a variable that is set to one value, all rows are coded like the first.
        if all(any(_is_itself(text, name) for name in alike) for text, _ in encoder.factors):
            table = encoder.encode(frame.iloc[[int(self.source.kept.argmax())]], len(given))
        else:
            table = encoder.encode(frame, len(given), self.source.kept)[self.kept]
        if block.shifts is not None:
            return dict(enumerate(block.from_given(table).T))
        places = {j: k for k, j in enumerate(block.kept)}
        return {places[j]: own for j, own in zip(given, table.T, strict=True) if j in places}

    def _variable_offset(self, frame: pd.DataFrame) -> FloatArray:
        """The part of the offset that follows the model's variables."""
        name = self.layout.offset_column
        total = column_numbers(name, frame[name]) if name in self.names else np.zeros(len(frame))
        return np.asarray(total[self.source.kept] + self.formula_offset(frame))

    def formula_offset(self, frame: pd.DataFrame | None = None) -> FloatArray | float:
        """The sum of the formula's offset() terms: at the fitted rows, or at those of a changed copy of their frame."""
        terms = self.layout.offsets
        if terms.encoder is None:
            return 0.0
        kept, frame = self.source.kept, self.source.frame if frame is None else frame
        return np.asarray(terms.encoder.encode(frame, len(terms.given), kept).sum(axis=1)[kept])
