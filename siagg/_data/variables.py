"""The raw variables behind a model's columns, so that a change in one can be followed through every term."""

import functools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, UnsupportedError, column
from .change import NO_CHANGE, Change, columns_of
from .columns import column_numbers
from .encoder import Encoder, named_column
from .expressions import compares
from .formula import names_in, term_name
from .layout import Block, Layout, LinkGroups
from .sample import Sample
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


def _with_value(frame: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    if (
        np.ndim(value) == 0
        and isinstance(frame[name].dtype, pd.CategoricalDtype)
        and value in frame[name].cat.categories
    ):
        value = pd.Categorical([value], dtype=frame[name].dtype).repeat(len(frame))
    frame[name] = value
    return frame


def _is_itself(expression: str, name: str) -> bool:
    """Whether a factor of a formula is this variable, as a number or as levels."""
    return bool(re.fullmatch(rf"{re.escape(name)}|C\(`?{re.escape(name)}`?(,.*)?\)", expression))


@dataclass(frozen=True)
class Variables:
    """Turns new values of the variables into a change of the fitted rows. Without a formula, each column is one."""

    source: Source | None
    layout: Layout
    sample: Sample

    @classmethod
    def of(cls, layout: Layout, sample: Sample, source: Source | None) -> "Variables":
        if source is None and layout.formula and set(used_variables(layout)) != set(layout.names):
            raise UnsupportedError(
                "This model was saved by an earlier version, which kept its columns and not the variables that they "
                "were made from. Fit it again."
            )
        return cls(source, layout, sample)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.layout.names)}

    @property
    def _groups(self) -> LinkGroups | None:
        """Those of a model of arrays, which are one variable for several columns."""
        return self.layout.by if self.layout.by is not None and self.layout.by.apart else None

    @cached_property
    def names(self) -> list[str]:
        if self.source is not None:
            return used_variables(self.layout)
        by = self._groups
        return [*self._places] if by is None else [*(name for name in self._places if name not in by.dummies), by.name]

    @property
    def kept(self) -> BoolArray | slice:
        """The fitted rows among those of `values`."""
        return slice(None) if self.source is None or self.source.kept.all() else self.source.kept

    def has_column(self, name: Any) -> bool:
        return name in (self.names if self.source is None else self.source.frame.columns)

    def values(self, name: str) -> pd.Series:
        """Of a variable, or of any other column of a formula's frame."""
        if self.source is not None:
            return named_column(self.source.frame, name)
        rows, by = self.sample.regressors, self._groups
        if by is not None and name == by.name:
            codes = rows.linear[:, : len(by.dummies)] @ np.arange(1, len(by.levels))
            return pd.Series(pd.Categorical.from_codes(codes.astype(int), by.levels))
        if name not in self._places:
            raise DataError(f"The data has no column {column(name)}.")
        return pd.Series(columns_of(rows, np.array([self._places[name]]))[:, 0], copy=False)

    @cached_property
    def _terms_using(self) -> dict[str, list[tuple[Encoder, Term]]]:
        found: dict[str, list[tuple[Encoder, Term]]] = {name: [] for name in self.names}
        for encoder in self.layout.encoders if self.source else ():
            for term in encoder.terms:
                for name in found.keys() & names_in((term,)):
                    found[name].append((encoder, term))
        return found

    def own_column(self, name: str) -> int | None:
        """The model's column that is this very variable, if no other uses it."""
        if self.source is None:
            return self._places.get(name)
        (encoder, term), *others = self._terms_using[name]
        bare = term == ((name, "lookup"),) and name not in encoder.levels and name != self.layout.offset_column
        bare = bare and name not in self.layout.index.shifted
        return self._places.get(name) if bare and not others and encoder is not self.layout.offsets.encoder else None

    @cached_property
    def dummies(self) -> BoolArray:
        """Which of the model's columns hold only 0 and 1, in the rows that have a weight."""
        weighted = self.sample.counts > 0
        return (self.sample.regressors if weighted.all() else self.sample.regressors.take(weighted)).dummies()

    @cached_property
    def left_out(self) -> "Variables":
        """The same variables, whose changes are those of the columns that were left out as constant or collinear."""
        layout = replace(self.layout, index=self.layout.index.left_out(), linear=self.layout.linear.left_out())
        return replace(self, layout=layout)

    def has_whole_term(self, name: str) -> bool:
        """Whether the variable is a term by itself, and no column that it feeds was left out."""
        terms = [term for _, term in self._terms_using[name]]
        alone = any(len(term) == 1 and _is_itself(term[0][0], name) for term in terms)
        blocks = (self.layout.index, self.layout.linear)
        return alone and all(
            set(own.terms.get(term_name(term), ())) <= set(own.kept) for own in blocks for term in terms
        )

    def known_only_as_fitted(self, name: str) -> str | None:
        """A call of this variable that has no value for any other rows than the fitted ones, if there is one."""
        return next((call for own, _ in self._terms_using[name] for call in own.calls_kept_as(ROWS, name)), None)

    def is_cut(self, name: str) -> bool:
        """Whether some term makes levels of this variable, or compares it, so that it has no slope."""
        return any(encoder.calls_kept_as(STEPS, name) for encoder, _ in self._terms_using[name]) or any(
            name in names_in((((expression, method),),))
            and (expression in encoder.levels or (method == "python" and compares(expression)))
            for encoder, term in self._terms_using[name]
            for expression, method in term
        )

    def coded_levels(self, name: str) -> list[Any]:
        """The variable's levels, if a term is that very factor."""
        coded = {**self._levels(self.layout.linear), **self._levels(self.layout.index)}
        return next((levels for expression, levels in coded.items() if _is_itself(expression, name)), [])

    @staticmethod
    def _levels(block: Block) -> dict[str, list[Any]]:
        return block.encoder.levels if block.encoder else {}

    def in_coded_order(self, name: str, levels: list[Any]) -> list[Any]:
        """These levels, starting from the baseline: the one that has no dummy of its own."""
        if self.source is None:
            return levels
        levels = [level for level in self.coded_levels(name) if level in levels] or levels
        columns = self.layout.index.given + self.layout.linear.given
        own = [text for text in columns if re.match(rf"(C\()?`?{re.escape(name)}\b", text) and ":" not in text]
        return sorted(levels, key=lambda level: any(text.endswith(f"[T.{level}]") for text in own))

    def change(self, values: Mapping[str, Any]) -> Change:
        """Each variable gets one value for all rows, or one for each row of `self.values`."""
        columns: dict[int, FloatArray] = {}
        coded = [name for name in values if self.own_column(name) is None]
        for name in values.keys() - coded:
            own = values[name]
            columns[self._places[name]] = column_numbers(name, pd.Series(own[self.kept] if np.ndim(own) else [own]))
        offset: FloatArray | float = 0.0
        if self.source is not None and coded:
            frame = functools.reduce(
                lambda rows, name: _with_value(rows, name, values[name]), values, self.source.frame
            )
            for first, block in ((0, self.layout.index), (len(self.layout.index.kept), self.layout.linear)):
                columns |= {first + j: own for j, own in self._coded(block, frame, coded, values).items()}
            if self.sample.regressors.offset is not None:
                offset = self._variable_offset(frame) - self._variable_offset(self.source.frame)
        elif coded and (by := self._groups) is not None:
            columns |= dict(
                zip((self._places[name] for name in by.dummies), by.coded([values[by.name]]).T, strict=True)
            )
        places = sorted(columns)
        table = np.column_stack(np.broadcast_arrays(*(columns[j] for j in places))) if places else NO_CHANGE.values
        return Change(np.array(places, dtype=int), table, offset)

    def _coded(
        self, block: Block, frame: pd.DataFrame, names: list[str], values: Mapping[str, Any]
    ) -> dict[int, FloatArray]:
        """The block's columns whose terms use these variables, by their places among those that were kept."""
        assert self.source is not None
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
        assert self.source is not None
        name = self.layout.offset_column
        total = column_numbers(name, frame[name]) if name in self.names else np.zeros(len(frame))
        return np.asarray(total[self.source.kept] + self.formula_offset(frame))

    def formula_offset(self, frame: pd.DataFrame | None = None) -> FloatArray | float:
        """The sum of the formula's offset() terms: at the fitted rows, or at those of a changed copy of their frame."""
        terms = self.layout.offsets
        if terms.encoder is None or self.source is None:
            return 0.0
        kept, frame = self.source.kept, self.source.frame if frame is None else frame
        return np.asarray(terms.encoder.encode(frame, len(terms.given), kept).sum(axis=1)[kept])
