"""Reads a partition as the subsample was read, with the levels and transforms that were learnt there."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, column, option
from .._data.columns import single_column
from .._data.encoder import Encoder
from .._data.expressions import missing_in, unwrapped
from .._data.frames import response_of
from .._data.intake import DROP_REMEDY, WEIGHTS
from .._data.layout import Layout
from .._data.sample import Regressors, Sample
from .._families import GAUSSIAN, Family
from .._fitted.model import FittedModel
from .partitions import Blocks, Partitions


@dataclass(frozen=True)
class Reader:
    layout: Layout
    family: Family
    response: Encoder | None  # of a formula
    by_name: dict[str, str]  # the frame's column for each role that is one
    drop: bool

    def column(self, blocks: Blocks, role: str) -> Any:
        return blocks["data"][self.by_name[role]] if role in self.by_name else blocks.get(role)

    def _y(self, blocks: Blocks) -> FloatArray:
        if self.response is None:
            values = blocks["endog"]
        else:
            found = self.response.evaluate(blocks["data"])
            if self.layout.event is None:
                return response_of(self.response, found, np.ones(len(blocks["data"]), dtype=bool), GAUSSIAN).values[
                    :, 0
                ]
            values = unwrapped(next(iter(found.values())))
        if self.layout.event is None:
            return single_column("endog", values).values[:, 0]
        return np.where(missing_in(values), np.nan, np.asarray(values).astype(str) == self.layout.event)

    def regressors(self, blocks: Blocks) -> Regressors:
        exog = blocks["data"] if "data" in blocks else blocks["exog"]
        return self.layout.read(exog, blocks.get("exog_linear"), self.column(blocks, "offset"))[0]

    def read(self, blocks: Blocks) -> tuple[Sample, BoolArray]:
        """The complete rows, and which those are."""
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
        sample = Sample(y, rows, self.family, weights.get("freq_weights"), precision, sampled="prob_weights" in weights)
        sample = sample if complete.all() else sample.take(complete)
        if len(sample.y):
            self.family.check_range(self.layout.response, sample.y)
        return sample, complete

    def check_row_by_row(self, blocks: Blocks) -> None:
        """Refuses a term whose value depends on the other rows of its partition."""
        some = {role: block.take(np.arange(min(len(block), 2000)), axis=0) for role, block in blocks.items()}
        other = {role: block.take(np.arange(0, len(block), 3), axis=0) for role, block in some.items()}
        tables = [np.c_[self._y(part), self.regressors(part).X, self.regressors(part).linear] for part in (some, other)]
        differs = ~np.isclose(tables[0][::3], tables[1], rtol=1e-9, atol=0, equal_nan=True).all(axis=0)
        for j in np.flatnonzero(differs):
            raise DataError(
                f"{column((self.layout.response, *self.layout.names)[j])} depends on other rows, as a lag or a mean "
                "does, so each partition would give it differently. Compute it in the Dask frame first."
            )


def _labelled(values: FloatArray, block: Any, rows: Any = slice(None)) -> Any:
    return pd.Series(values, block.index[rows]) if hasattr(block, "iloc") else values


def _fitted_part(fitted: FittedModel, reader: Reader, residual: bool, number: int, blocks: Blocks) -> Any:
    first = next(iter(blocks.values()))
    if not len(first):
        return _labelled(np.empty(0), first)
    sample, complete = reader.read(blocks)
    mean = fitted.mean(sample.regressors, 1)
    return _labelled(sample.y - mean if residual else mean, first, complete)


def _predicted_part(fitted: FittedModel, offset: Any, number: int, blocks: Blocks) -> Any:
    exog = blocks["exog"]
    if not len(exog):
        return _labelled(np.empty(0), exog)
    return _labelled(
        fitted.mean(fitted.layout.read(exog, blocks.get("exog_linear"), blocks.get("offset", offset))[0], 1), exog
    )


def lazy_fitted(fitted: FittedModel, partitions: Partitions, reader: Reader, residual: bool) -> Any:
    return partitions.collect(partial(_fitted_part, fitted, reader, residual), same_rows=not fitted.layout.dropped)


def lazy_prediction(fitted: FittedModel, exog: Any, exog_linear: Any, offset: Any) -> Any:
    constant = offset if np.isscalar(offset) else None
    partitions = Partitions.of(
        {"exog": exog, "exog_linear": exog_linear, "offset": None if constant is not None else offset}
    )
    return partitions.collect(partial(_predicted_part, fitted, constant), same_rows=True)
