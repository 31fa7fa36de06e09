"""Reads a partition as the subsample was read, with the levels and transforms that were learnt there."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray, spread_rows
from .._core.errors import DataError, column, option
from .._data.columns import single_column
from .._data.encoder import Encoder
from .._data.expressions import missing_in
from .._data.frames import response_values
from .._data.intake import DROP_REMEDY, WEIGHTS
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._families import Family
from .._fitted.model import FittedModel
from .partitions import Blocks, Partitions, rows_in, taken


@dataclass(frozen=True)
class Reader:
    layout: Layout
    family: Family
    response: Encoder | None  # of a formula
    by_name: dict[str, str]  # the frame's column for each role that is one
    drop: bool
    outcomes: tuple[Any, ...] = ()  # the labels of a response that has two; the event is the second
    groups: str | None = None  # the frame's column of clusters

    def clusters(self, blocks: Blocks) -> Any:
        labels = blocks.get("groups") if self.groups is None else blocks["data"][self.groups]
        return None if labels is None else np.asarray(labels).reshape(rows_in(blocks))

    def column(self, blocks: Blocks, role: str) -> Any:
        return blocks["data"][self.by_name[role]] if role in self.by_name else blocks.get(role)

    def _responses(self, blocks: Blocks) -> Any:
        if self.response is None:
            return blocks["endog"]
        return response_values(self.response, self.response.evaluate(blocks["data"]), np.ones(rows_in(blocks), bool))

    def with_outcomes(self, blocks: Blocks, kept: BoolArray | None) -> "Reader":
        """The reader with a labelled response's two outcomes, from the rows that the layout was learnt on."""
        if self.layout.event is None:
            return self
        labels = pd.Series(self._responses(blocks if kept is None else taken(blocks, kept))).unique().tolist()
        return replace(self, outcomes=tuple(sorted(labels, key=lambda label: str(label) == self.layout.event)))

    def _y(self, blocks: Blocks) -> FloatArray:
        """A partition's response as numbers, with NaN where it is missing."""
        values = self._responses(blocks)
        if not self.outcomes:
            return single_column("endog", values).values[:, 0]
        labels = pd.Series(values).dropna().astype(object)
        codes = pd.Index(self.outcomes, dtype=object).get_indexer(labels)
        if (codes < 0).any():
            raise DataError(f"A binomial response needs two levels, and has a third: {labels.iloc[codes.argmin()]!r}.")
        y = np.full(len(values), np.nan)
        y[pd.notna(values)] = codes
        return y

    def regressors(self, blocks: Blocks) -> Regressors:
        exog = blocks["data"] if "data" in blocks else blocks["exog"]
        return self.layout.read(exog, blocks.get("exog_linear"), self.column(blocks, "offset"))[0]

    def _gaps(self, blocks: Blocks) -> BoolArray:
        """The rows that a term, a weight or the response lacks."""
        columns = [self.column(blocks, role) for role in (*blocks, *self.by_name) if role not in ("data", "groups")]
        for encoder in (self.response, *self.layout.encoders) if self.response else ():
            columns += [np.where(missing_in(value), np.nan, 0) for value in encoder.evaluate(blocks["data"]).values()]
        return np.asarray(np.column_stack([np.asarray(pd.isna(values)) for values in columns]).any(axis=1))

    def read(self, blocks: Blocks) -> tuple[Sample, BoolArray]:
        """The complete rows, and which those are."""
        try:
            return self._read(blocks)
        except DataError:  # an unknown level, say, is no fault in a row that is dropped
            if not self.drop or (complete := ~self._gaps(blocks)).all():
                raise
        return self._read(taken(blocks, complete))[0], complete

    def _read(self, blocks: Blocks) -> tuple[Sample, BoolArray]:
        """The sample of a partition's complete rows, and which rows those are."""
        y, rows = np.ascontiguousarray(self._y(blocks)), self.regressors(blocks)
        weights = {
            role: single_column(role, values).values[:, 0]
            for role in WEIGHTS
            if (values := self.column(blocks, role)) is not None
        }
        total = y + np.einsum("ij->i", rows.X) + sum(weights.values()) + (0 if rows.offset is None else rows.offset)
        total += np.einsum("ij->i", rows.linear) if rows.linear.size else 0
        complete = ~np.isnan(total)
        if np.isinf(total).any():
            raise DataError(f"The response {column(self.layout.response)} or a weight has infinite values.")
        if not (self.drop or complete.all()):
            raise DataError(f"Some rows have missing values. {DROP_REMEDY}")
        for role in (role for role, values in weights.items() if (values < 0).any()):
            raise DataError(f"{option(role)} must not be negative.")
        precision = weights.get("var_weights", weights.get("prob_weights"))
        frequency, sampled = weights.get("freq_weights"), "prob_weights" in weights
        sample = Sample(y, rows, self.family, frequency, precision, self.layout.names, sampled=sampled)
        sample = sample if complete.all() else sample.take(complete)
        if len(sample.y):
            self.family.check_range(self.layout.response, sample.y)
        return sample, complete

    def _numbers(self, blocks: Blocks) -> FloatArray:
        """The response, the columns and the offset; NaN in incomplete rows."""
        sample, complete = self.read(blocks)
        offset = 0 * sample.y if sample.regressors.offset is None else sample.regressors.offset
        table = np.full((len(complete), len(self.layout.names) + 2), np.nan)
        table[complete] = np.c_[sample.y, sample.X, sample.regressors.linear, offset]
        return table

    def check_row_by_row(self, blocks: Blocks) -> None:
        """Refuses a term whose value depends on the other rows of its partition."""
        for encoder in filter(None, (self.response, *self.layout.encoders)):
            for name in encoder.outside:
                raise DataError(f"{column(name)} is not in the Dask frame, so it has no partitions. Put it there.")
            encoder.forget_summaries()  # they are those of a subsample
        some = taken(blocks, spread_rows(rows_in(blocks), 2000))
        whole, names = self._numbers(some), (self.layout.response, *self.layout.names, "offset")
        # Every third row shows a lag. A mean or an extreme may show only at the ends, if the table is sorted.
        for part in (slice(None, None, 3), slice(len(whole) // 10 + 1), slice(-len(whole) // 10, None)):
            alone = self._numbers(taken(some, part))
            differs = ~np.isclose(whole[part], alone, rtol=1e-9, atol=0, equal_nan=True)
            if differs.any():
                in_value = (differs & ~np.isnan(whole[part] + alone)).any(axis=0)
                raise DataError(
                    f"{column(names[in_value.argmax()]) if in_value.any() else 'A term'} depends on other rows, as a "
                    "lag or a mean does, so each partition would give it differently. Compute it in the frame first."
                )


def _labelled(values: FloatArray, block: Any, rows: Any = slice(None)) -> Any:
    return pd.Series(values, block.index[rows]) if hasattr(block, "iloc") else values


def _fitted_part(fitted: FittedModel, reader: Reader, residual: bool, blocks: Blocks) -> Any:
    """A partition's fitted values or residuals, with its labels."""
    first = next(iter(blocks.values()))
    if not len(first):
        return _labelled(np.empty(0), first)
    sample, complete = reader.read(blocks)
    mean = fitted.mean(sample.regressors, 1)
    values = sample.y - mean if residual else mean
    if not hasattr(first, "iloc") or first.index.is_unique:
        return _labelled(values, first, complete)
    # Repeated labels could not tell which rows were dropped, so those keep their places.
    padded = np.full(len(first), np.nan)
    padded[complete] = values
    return _labelled(padded, first)


def _predicted_part(fitted: FittedModel, offset: Any, blocks: Blocks) -> Any:
    exog = blocks["exog"]
    if not len(exog):
        return _labelled(np.empty(0), exog)
    return _labelled(
        fitted.mean(fitted.layout.read(exog, blocks.get("exog_linear"), blocks.get("offset", offset))[0], 1), exog
    )


def lazy_fitted(fitted: FittedModel, partitions: Partitions, reader: Reader, residual: bool) -> Any:
    return partitions.collect(partial(_fitted_part, fitted, reader, residual), same_rows=not fitted.layout.dropped)


def lazy_prediction(fitted: FittedModel, exog: Any, exog_linear: Any, offset: Any) -> Any:
    """The predictions at a Dask collection's rows, as another collection."""
    constant, layout = offset if np.isscalar(offset) else None, fitted.layout
    if getattr(exog, "ndim", 0) == 2 and hasattr(exog, "columns") and layout.index.named:  # no other need be read
        needed = {*layout.names, layout.offset_column, *(name for term in layout.absorbed for name in term)}
        needed |= {name for encoder in layout.encoders for name in (*encoder.variables, *encoder.outside)}
        exog = exog[[name for name in exog.columns if str(name) in needed] or list(exog.columns)]
    partitions = Partitions.of(
        {"exog": exog, "exog_linear": exog_linear, "offset": None if constant is not None else offset}
    )
    return partitions.collect(partial(_predicted_part, fitted, constant), same_rows=True)
