"""The features that come from the model itself. With them the remainder can undo the model's own errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._adaptive import TERMS_A_DEGREE, IndexTerm, link_splines, own_columns
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .features import CURVE, ONE_ROW, Block, Chosen, Prior
from .points import Points

# The link's slope is taken across this many standard deviations of the index, to each side.
SLOPE_REACH = 0.3
# The link was fitted to these same rows, so their residuals cannot show its error. Its shapes get this many times the
# variance that they were estimated with, which is enough to fit them afresh.
LINK_FLOOR = 60.0


@dataclass(frozen=True)
class FittedTerm:
    """One index term of the model, with what standardises its features."""

    term: IndexTerm
    width: int  # the number of columns in all the model's indices
    level: float = 0.0  # of the term's regression on its index
    slope: float = 0.0
    deviation: float = 1.0  # of the index
    steepness: float = 1.0  # the term's root mean square slope
    noise: float = 1.0  # a typical row's, on the predictor's scale

    @classmethod
    def numbers(cls, term: IndexTerm, rows: Regressors, weight: FloatArray, noise: float) -> list[float]:
        """The fields from `level` on, for the fitted rows and their weights, which add up to 1."""
        z = own_columns(rows.X, term.columns) @ term.index
        centre = weight @ z
        plain = cls(term, 0, deviation=math.sqrt(weight @ (z - centre) ** 2))
        values = plain.bend(z, rows.linear)
        slope = weight @ ((z - centre) * values) / plain.deviation**2
        steepness = math.sqrt(weight @ plain.slopes(z, rows.linear) ** 2) or 1.0
        return [weight @ values - slope * centre, slope, plain.deviation, steepness, noise]

    def index_values(self, table: FloatArray) -> FloatArray:
        return np.asarray(table[:, self.term.columns] @ self.term.index)

    def bend(self, z: FloatArray, table: FloatArray) -> FloatArray:
        """What the term adds to the predictor beyond its line."""
        departures = 0.0 if self.term.by is None else self.term.by.at(z, table[:, self.width :])
        return np.asarray(self.term.curve(z) + departures - self.level - self.slope * z)

    def slopes(self, z: FloatArray, table: FloatArray) -> FloatArray:
        reach = SLOPE_REACH * self.deviation
        return np.asarray((self.bend(z + reach, table) - self.bend(z - reach, table)) / (2 * reach))

    @property
    def blocks(self) -> list[Block]:
        """A line needs none, since the columns themselves are features."""
        return [Bend(self), Rotations(self), LinkShapes(self)] if self.term.df > 1 or self.term.by is not None else []


@dataclass(frozen=True)
class Bend:
    """A term's bend as it was fitted. Its prior lets the remainder take all of it back."""

    of: FittedTerm
    prior = Prior("fixed", math.inf)
    size = 1

    def at(self, points: Points) -> FloatArray:
        return self.of.bend(self.of.index_values(points.table), points.table)[None] / self.of.noise


@dataclass(frozen=True)
class Rotations:
    """How a term's bend changes with each coefficient of its index."""

    of: FittedTerm
    prior = CURVE

    @property
    def size(self) -> int:
        return len(self.of.term.columns)

    def at(self, points: Points) -> FloatArray:
        slopes = self.of.slopes(self.of.index_values(points.table), points.table)
        return np.asarray(points.straight[self.of.term.columns] * slopes / self.of.steepness)


@dataclass(frozen=True)
class TimesNoise:
    """A constant and some columns, each times the inverse of the weight for unequal noise.

    With these free, those columns' residuals are balanced as if all rows had equal weights. Without them, an effect
    that is larger where the noise is would be drawn toward that in the quiet rows.
    """

    columns: Chosen
    inverse_weight: Callable[[FloatArray], FloatArray]  # of the model's columns
    prior = ONE_ROW

    @property
    def size(self) -> int:
        return 1 + self.columns.size

    def at(self, points: Points) -> FloatArray:
        found = np.vstack([np.ones(len(points.table)), self.columns.at(points)])
        return np.asarray(found * self.inverse_weight(points.table))


@dataclass(frozen=True)
class LinkShapes:
    """Splines along a term's index, about as many as its link has degrees of freedom; with groups, for each group."""

    of: FittedTerm

    def __getstate__(self) -> dict[str, Any]:
        """Without the splines. On a Dask worker their knots can arrive unaligned, and SciPy then refuses them."""
        return {"of": self.of}

    @cached_property
    def _splines(self) -> Any:
        term = self.of.term
        df = term.link_df if term.by is None else max(term.link_df, float(term.by.link_dfs.max()))
        return link_splines(term.curve.knots, TERMS_A_DEGREE * df + 1)

    @property
    def prior(self) -> Prior:
        return Prior("fixed", LINK_FLOOR * max(self.of.term.df - 1, 0.0))

    @property
    def size(self) -> int:
        return int(len(self._splines.c) * (1 if self.of.term.by is None else len(self.of.term.by.shares)))

    def at(self, points: Points) -> FloatArray:
        term, z = self.of.term, self.of.index_values(points.table)
        splines = self._splines(np.clip(z, *term.curve.knots[[0, -1]])).T
        splines = np.vstack([1 - splines.sum(axis=0), splines])  # all of them, whichever way the index points
        if term.by is None:
            return np.asarray(splines)
        members = term.by.members(points.table[:, self.of.width :]).T
        return np.asarray((members[:, None] * splines).reshape(-1, len(z)))
