"""What a model's columns are called and where they come from, so that new rows are read as the fitted ones were."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError, column, option
from .._core.matrices import as_dense
from .columns import (
    Table,
    as_frame,
    header_hint,
    label_columns,
    like_the_fit,
    missing_rows,
    numeric_table,
    single_column,
)
from .encoder import Encoder
from .history import History, LagColumns
from .sample import Regressors


@dataclass(frozen=True)
class Block:
    """The index's columns, or the linear ones."""

    given: tuple[str, ...]  # before constant and collinear columns were left out
    kept: tuple[int, ...]
    named: bool  # by the user, so that new rows are matched by name
    encoder: Encoder | None = None
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)  # the given columns that code each term
    times: dict[str, pd.Index] | None = None  # the class of each variable that held times; None if not recorded
    shifts: FloatArray | None = None  # each kept column is less the given ones times these; see recentring.py

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.given[j] for j in self.kept)

    def only(self, positions: list[int]) -> "Block":
        shifts = None if self.shifts is None else self.shifts[:, positions]
        return replace(self, kept=tuple(self.kept[j] for j in positions), shifts=shifts)

    def left_out(self) -> "Block":
        """The block that keeps just the other columns."""
        return replace(self, kept=tuple(sorted(set(range(len(self.given))) - set(self.kept))), shifts=None)

    @property
    def shifted(self) -> list[str]:
        """The kept columns that have a shift."""
        return [] if self.shifts is None else [self.names[k] for k in np.flatnonzero(self.shifts.any(axis=0))]

    @property
    def needed(self) -> tuple[int, ...]:
        """The given columns that the kept ones are made from."""
        return self.kept if self.shifts is None else tuple(sorted({*self.kept, *np.nonzero(self.shifts)[0].tolist()}))

    def from_given(self, values: FloatArray) -> FloatArray:
        """The kept columns, from all that were given or from those that are `needed`."""
        needed = self.needed
        values = values if values.shape[1] == len(needed) else values[:, needed]
        if self.shifts is None:
            return values
        values = as_dense(values)
        return np.asarray(values[:, np.searchsorted(needed, self.kept)] - values @ self.shifts[list(needed)])

    def read(self, role: str, data: Any) -> Table:
        """This block's columns at new rows, which are matched by name where there are names."""
        data = self.as_rows(data)
        frame = as_frame(data, role)
        rows = data.index if isinstance(data, pd.DataFrame | pd.Series) else None
        frame = None if frame is None else self._with_fitted_times(frame.rename(columns=str))
        if self.encoder is not None:
            if frame is None:
                raise DataError(
                    f"A formula model predicts from named columns: pass {option(role)} as a frame or a dict."
                )
            encoded = self.encoder.encode(frame, len(self.given)).take(self.needed, axis=1)
            return Table(self.from_given(encoded), None, rows)
        if frame is not None and self.named and not (isinstance(data, pd.Series) and data.name is None):
            return Table(self.from_given(numeric_table(role, self._select(role, frame)).values), None, rows)
        values = numeric_table(role, [data] if np.isscalar(data) else data).values
        width = len(self.needed)
        if np.ndim(data) == 1 and width > 1:
            values = as_dense(values).T if values.shape[0] else np.empty((0, width))
        if values.shape[1] not in (width, len(self.given)):
            raise DataError(f"{option(role)} has {values.shape[1]} column(s), and the model has {width}.")
        return Table(self.from_given(values), None, rows)

    def _with_fitted_times(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name in self.encoder.variables if self.encoder else self.names:
            present = name in frame.columns and frame[name].ndim == 1 and not self._holds_levels(frame[name])
            if present and self.times is not None and (name in self.times or frame[name].dtype.kind in "OmM"):
                frame[name] = like_the_fit(name, frame[name], self.times.get(name))
        return frame

    def _holds_levels(self, values: pd.Series) -> bool:
        """Periods and plain dates that a formula made levels of would not match them as timestamps."""
        coded = {type(levels[0]) for levels in self.encoder.levels.values()} if self.encoder else set()
        kinds = tuple(coded & {pd.Period, datetime.date})
        return bool(kinds) and any(type(value) in kinds for value in values.dropna().head(1))

    def as_rows(self, data: Any) -> Any:
        """A Series that is labelled by the variables is one row."""
        needed = self.encoder.variables if self.encoder else self.names
        one_row = isinstance(data, pd.Series) and data.index.dtype.kind == "O" and set(needed) <= set(data.index)
        return data.to_frame().T.infer_objects() if one_row else data

    def _select(self, role: str, frame: pd.DataFrame) -> pd.DataFrame:
        names = [self.given[j] for j in self.needed]
        for name in names:
            if name not in frame.columns:
                raise DataError(f"{option(role)} has no column {column(name)}.{header_hint(list(frame.columns), name)}")
        return frame[names]


NO_COLUMNS = Block((), (), False)


def common_rows(tables: dict[str, Table]) -> Any:
    """The row labels that the tables share, or None; lengths or labels that differ are refused."""
    (first, size), *others = ((role, table.values.shape[0]) for role, table in tables.items())
    for role, length in others:
        if length != size:
            raise DataError(
                f"{option(first)} has {size} rows and {option(role)} has {length}: they must be the same rows."
            )
    labelled = [(role, table.rows) for role, table in tables.items() if table.rows is not None]
    for role, rows in labelled[1:]:
        _check_same_labels(*labelled[0], role, rows)
    return labelled[0][1] if labelled else None


def _check_same_labels(first_role: str, first: pd.Index, role: str, rows: pd.Index) -> None:
    if not rows.equals(first):
        raise DataError(
            f"The row labels (index) of `{first_role}` and {option(role)} differ. Align them, or pass arrays to match "
            "the rows by position."
        )


def refuse_other_labels(exog: Any, **beside: Any) -> None:
    """Whatever comes beside some new rows, and has row labels, must have theirs. `exog` may be those labels."""
    parts = [("exog", exog)]
    for role, given in beside.items():
        several = (
            given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
        )
        parts += [(role, part) for part in several if isinstance(part, pd.Series | pd.DataFrame)]
    labelled = [(role, part.axes[0]) for role, part in parts if isinstance(part, pd.Series | pd.DataFrame)]
    labelled = [("exog", exog)] * isinstance(exog, pd.Index) + labelled
    for role, rows in labelled[1:]:
        _check_same_labels(*labelled[0], role, rows)


def _codes(
    sets: dict[tuple[str, ...], pd.Index], role: str, frame: pd.DataFrame | None, labels: Any, size: int
) -> IntArray:
    """A column for each set, from the labels that are given or else from the frame; -1 for an unknown level."""
    names = list(dict.fromkeys(name for term in sets for name in term))
    given = dict(frame.items()) if labels is None and frame is not None else {}
    if labels is not None:
        given = label_columns(role, np.full(size, labels) if np.ndim(labels) == 0 else labels)
        given = given if set(names) <= set(given) else dict(zip(names, given.values(), strict=False))
    for name in names:
        if name not in given or len(given[name]) != size:
            kind = "fixed effects" if role == "absorb" else role
            raise DataError(f"The model has {kind}: pass {column(name)} for each new row, or {option(role)}.")
    columns = []
    for term, known in sets.items():
        joint = pd.MultiIndex.from_arrays([given[name] for name in term])
        columns.append(known.get_indexer(joint if len(term) > 1 else joint.get_level_values(0)))
    return np.column_stack(columns)


@dataclass(frozen=True)
class LinkGroups:
    """The groups that each have a link."""

    name: str
    levels: pd.Index  # the baseline first
    dummies: tuple[str, ...]  # the linear columns that mark the others
    apart: bool  # whether new rows give their labels, and not those columns, which are then the first

    def code(self, level: Any) -> int:
        found = int(self.levels.get_indexer(pd.Index([level]))[0])
        if found < 0:
            raise DataError(
                f"Group {level!r} of {column(self.name)} was not seen in the fit, which has {self.levels.tolist()}."
            )
        return found

    def coded(self, labels: Any) -> FloatArray:
        """The dummies of some rows; NaN where a label is missing."""
        codes, seen = pd.factorize(pd.Series(labels))
        dummies = np.eye(len(self.levels))[[self.code(level) for level in seen.tolist()], 1:]
        return np.asarray(np.vstack([dummies, np.full(len(self.dummies), np.nan)])[codes])

    def of_rows(self, frame: pd.DataFrame | None, labels: Any, size: int) -> Any:
        """The labels that are given for some new rows, or else the frame's."""
        if labels is None and (frame is None or self.name not in frame.columns):
            raise DataError(f"The model has a link for each group: pass each new row's as {option('link_by')}.")
        labels = frame[self.name] if labels is None and frame is not None else labels
        labels = [labels] * size if np.ndim(labels) == 0 else labels
        if np.shape(labels) != (size,):
            raise DataError(f"{option('link_by')} must be one label, or one for each of the {size} new rows.")
        return np.asarray(labels, dtype=object)


@dataclass(frozen=True)
class Layout:
    response: str
    index: Block
    linear: Block
    labelled: bool  # whether results are pandas objects
    has_offset: bool  # given as an option
    dropped: int  # rows with missing values
    formula: str | None = None
    offset_column: str | None = None
    event: str | None = None  # of a response with two levels, the one that is coded 1
    absorbed: dict[tuple[str, ...], pd.Index] = field(default_factory=dict)  # each set's columns, and its levels
    perfectly_fitted: int = 0  # rows left out because a fixed effect alone would fit them
    offsets: Block = NO_COLUMNS  # the formula's offset() terms
    strata: dict[tuple[str, ...], pd.Index] = field(default_factory=dict)  # as `absorbed`, with one entry at most
    clusters: tuple[str, ...] = ()  # the columns under the formula's cluster()
    by: LinkGroups | None = None
    strata_encoders: dict[str, Encoder] = field(default_factory=dict)  # of the strata's columns that are expressions
    weights: dict[str, str | None] = field(default_factory=dict)  # each kind that was given, and any column it named
    clock: str | None = None  # the kind of time that survival data held, if that is known
    histories: tuple[History, ...] = ()  # among the index's columns

    @property
    def encoders(self) -> list[Encoder]:
        return [block.encoder for block in (self.index, self.linear, self.offsets) if block.encoder]

    @property
    def names(self) -> tuple[str, ...]:
        return self.index.names + self.linear.names

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters that code each term. Without a formula, each column is a term."""
        found: dict[str, list[int]] = {}
        for first, block in ((0, self.index), (len(self.index.kept), self.linear)):
            term_of = {j: name for name, columns in block.terms.items() for j in columns}
            for position, j in enumerate(block.kept):
                found.setdefault(term_of.get(j, block.given[j]), []).append(first + position)
        return found

    @property
    def lag_columns(self) -> list[LagColumns]:
        """Those of each history that has several lags."""
        return [own for own in (history.within(self.names) for history in self.histories) if len(own.lags) > 1]

    @property
    def has_left_out(self) -> bool:
        """Whether any column was left out as constant or collinear."""
        return any(len(block.kept) < len(block.given) for block in (self.index, self.linear))

    def left_out_at(self, frame: pd.DataFrame, rows: BoolArray) -> FloatArray:
        """The columns that a formula's model left out, at some rows of a frame."""
        blocks = [block for block in (self.index.left_out(), self.linear.left_out()) if block.kept]
        found = [own.encoder.encode(frame, len(own.given), rows)[rows][:, own.kept] for own in blocks if own.encoder]
        return np.hstack([np.empty((rows.sum(), 0)), *found])

    def without_rows(self) -> "Layout":
        """The layout without the fitted values of any variable from outside the frame."""

        def stripped(block: Block) -> Block:
            return replace(block, encoder=block.encoder and block.encoder.without_rows())

        return replace(
            self,
            index=stripped(self.index),
            linear=stripped(self.linear),
            offsets=stripped(self.offsets),
            strata_encoders={text: encoder.without_rows() for text, encoder in self.strata_encoders.items()},
        )

    @property
    def strata_variables(self) -> list[str]:
        """The columns that the strata are made from."""
        encoders = self.strata_encoders
        texts = (text for names in self.strata for text in names)
        return [name for text in texts for name in (encoders[text].variables if text in encoders else [text])]

    def label(self, values: FloatArray, labels: Any) -> Any:
        """A copy for the user, so that changing it cannot change the model."""
        values = values.copy()
        return pd.Series(values, labels if isinstance(labels, pd.Index) else list(labels)) if self.labelled else values

    def _levels(self, frame: pd.DataFrame | None, absorb: Any, size: int) -> IntArray | None:
        if not self.absorbed and absorb is not None:
            raise DataError(f"{option('absorb')} was given, but the model has no fixed effects.")
        return _codes(self.absorbed, "absorb", frame, absorb, size) if self.absorbed else None

    def read_strata(self, exog: Any, strata: Any, size: int) -> IntArray | None:
        """The strata of new rows, which only a survival curve needs."""
        if not self.strata:
            if strata is not None:
                raise DataError(f"{option('strata')} was given, but the model has none.")
            return None
        exog = self.index.as_rows(exog)
        refuse_other_labels(exog, strata=strata)
        frame = as_frame(exog, "exog")
        if frame is not None and strata is None:
            frame = frame.assign(**{text: encoder.column(frame) for text, encoder in self.strata_encoders.items()})
        codes = _codes(self.strata, "strata", frame, strata, size)[:, 0]
        if codes.min(initial=0) < 0:
            raise DataError(f"New row {codes.argmin() + 1} has a stratum that is missing, or was not seen in the fit.")
        return codes

    def read(
        self, exog: Any, exog_linear: Any, offset: Any, absorb: Any = None, link_by: Any = None
    ) -> tuple[Regressors, Any]:
        """New rows, and their labels if they have any."""
        exog, by = self.index.as_rows(exog), self.by
        refuse_other_labels(exog, absorb=absorb, link_by=link_by)
        frame = None if by is None or isinstance(exog, np.ndarray) else as_frame(exog, "exog")
        if by is not None and by.apart:
            own, block = len(by.dummies), self.linear
            block = replace(block, given=block.given[own:], kept=tuple(j - own for j in block.kept[own:]))
            found, rows = replace(self, linear=block)._read(exog, exog_linear, offset, absorb)
            return replace(found, linear=np.c_[by.coded(by.of_rows(frame, link_by, found.size)), found.linear]), rows
        if link_by is not None:
            if by is None or frame is None or not self.linear.encoder:
                raise DataError(f"{option('link_by')} was given, but the model takes no such labels for its new rows.")
            labelled = frame.assign(
                **{by.name: pd.Series(by.of_rows(None, link_by, len(frame)), frame.index).infer_objects()}
            )
            found, rows = self._read(labelled, exog_linear, offset, absorb)
            return found, rows if isinstance(exog, pd.DataFrame) else None
        return self._read(exog, exog_linear, offset, absorb)

    def _read(self, exog: Any, exog_linear: Any, offset: Any, absorb: Any) -> tuple[Regressors, Any]:
        """The regressors and labels of new rows, or an error that says which part they lack."""
        tables = {"exog": self.index.read("exog", exog)}
        size, frame = tables["exog"].values.shape[0], None if isinstance(exog, np.ndarray) else as_frame(exog, "exog")
        if self.linear.kept:
            inside = frame is not None and (self.linear.encoder or set(self.linear.names) <= set(map(str, frame)))
            if exog_linear is None and not (inside and self.linear.named):
                raise DataError(f"The model has linear terms: pass {option('exog_linear')} for the new rows.")
            tables["exog_linear"] = self.linear.read("exog_linear", exog if exog_linear is None else exog_linear)
        elif exog_linear is not None and not self.linear.given:
            raise DataError(f"{option('exog_linear')} was given, but the model has no linear terms.")
        if offset is not None and self.offsets.kept and not self.has_offset:
            raise DataError(
                f"{option('offset')} was given, but the formula's {self.offsets.names[0]} is read from the new rows. "
                "Set it there."
            )
        if offset is None and frame is not None and self.offset_column in frame.columns:
            offset = frame[self.offset_column].to_numpy()
        if offset is not None:
            tables["offset"] = single_column("offset", np.full(size, offset) if np.ndim(offset) == 0 else offset)
        elif self.has_offset:
            raise DataError(
                f"The model has an offset: pass {option('offset')} for the new rows, or `offset=0` for none."
            )
        if self.offsets.kept:
            tables["offsets"] = self.offsets.read("exog", exog)
        rows = common_rows(tables)
        linear = tables["exog_linear"].values if self.linear.kept else np.empty((size, 0))
        names = {"exog": self.index.names, "exog_linear": self.linear.names, "offset": ("offset",)}
        names["offsets"] = self.offsets.names
        for role, table in tables.items():
            missing_rows(table, names[role], allowed=True)
        offsets = [tables[role].values for role in ("offset", "offsets") if role in tables]
        known = np.hstack(offsets).sum(axis=1) if offsets else None
        return Regressors(tables["exog"].values, linear, known, self._levels(frame, absorb, size)), rows
