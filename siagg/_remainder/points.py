"""Rows as the remainder sees them: each column drawn in, so that a long tail cannot take over a curve or a product."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._data.change import Change
from .._data.history import LagColumns
from .._data.sample import Regressors, take
from .._kernels import features as kernels

# The standard deviation of a normal variable over its mean absolute deviation, and that of its cosine.
NORMAL_SPREAD, COSINE_SPREAD = 1.25, 0.45
# An origin is so many mean absolute deviations from the rows, and so many more times the share of them at that end.
CLEARANCE, MASS_CLEARANCE = 0.1, 20.0
# An even dummy then has unit variance, and so has a factor with two even levels.
DUMMY_STEP, LEVEL_STEP = 2.0, 2**0.5
# Of the waves along a column, once that is drawn in and standardised. Each is a multiple of the first.
FREQUENCIES = 0.5 * np.arange(1, 7)


class ColumnNumbers(NamedTuple):
    """Each is a number for one column, or an array for all."""

    mean: Any
    deviation: Any
    median: Any
    spread: Any  # beyond about so far from the median, the column is drawn in
    origin: Any  # of its logarithm, beyond its shorter tail
    clearance: Any  # how far that lies from the rows
    log_mean: Any
    log_deviation: Any
    drawn_mean: Any
    drawn_deviation: Any
    cosine_mean: Any  # of the column once it is drawn in and standardised
    cosine_slope: Any
    least: Any
    greatest: Any


def _mid_median(x: FloatArray, weight: FloatArray) -> float:
    """A median that lies between tied values, so that one more row never makes it jump (Parzen, 2004)."""
    values, which = np.unique(x, return_inverse=True)
    shares = np.bincount(which, weight)
    return float(np.interp(0.5, shares.cumsum() - shares / 2, values))


def _origin(x: FloatArray, weight: FloatArray, median: float) -> tuple[float, float]:
    """The origin of a column's logarithm, and its clearance.

    It is zero for a lognormal column, and far away for a symmetric one.
    It stays clear of the rows, and further from a mass of them, where a logarithm would be too steep.
    """
    below, above = (max(weight @ (side * (x - median)).clip(0), 1e-300) for side in (-1, 1))
    side, end = (-1, x.min()) if above > below else (1, x.max())
    size = below + above
    distance = min(np.pi * below * above / max(abs(above - below), 1e-9 * size), 1e3 * size)
    clearance = max(distance - abs(median - end), size * (CLEARANCE + MASS_CLEARANCE * weight[x == end].sum()))
    return end + side * clearance, clearance


def _waves(x: FloatArray, multiples: int) -> FloatArray:
    """The cosines of the first multiples of x, and then the sines. NumPy takes far less time over one tangent."""
    return kernels.waves(np.tan(x / 2), multiples)


def _soft_log(x: FloatArray, origin: float, clearance: float) -> FloatArray:
    """Like the logarithm of the distance from the origin, at the rows. It is finite everywhere."""
    return np.asarray(np.arcsinh((x - origin) * 2 / clearance))


def _numbers(x: FloatArray, weight: FloatArray, dummy_step: float) -> ColumnNumbers:
    """Those of one column. A dummy's step gets the given size, however rare it is."""
    mean, median = weight @ x, _mid_median(x, weight)
    deviation = np.sqrt(weight @ (x - mean) ** 2) or 1.0
    origin, clearance = _origin(x, weight, median) if x.min() < x.max() else (0.0, 1.0)
    log = _soft_log(x, origin, clearance)
    of_log = origin, clearance, weight @ log, np.sqrt(weight @ (log - weight @ log) ** 2) or 1.0
    spread = NORMAL_SPREAD * weight @ np.abs(x - median) or 1.0
    drawn = np.arcsinh((x - median) / spread)
    centre = weight @ drawn
    scale = (np.ptp(drawn) / dummy_step if dummy_step else np.sqrt(weight @ (drawn - centre) ** 2)) or 1.0
    line = (drawn - centre) / scale
    cosine = weight * np.cos(line)
    return ColumnNumbers(
        mean, deviation, median, spread, *of_log, centre, scale, cosine.sum(), cosine @ line, x.min(), x.max()
    )


@dataclass(frozen=True)
class Scales:
    """How each column is standardised. A factor's baseline is one more column, so that its choice does not matter."""

    baselines: FloatArray  # a row for each factor, with ones at its dummies
    term: IntArray  # of the formula, by number
    two_valued: BoolArray
    numbers: FloatArray  # a row for each of the `ColumnNumbers`
    histories: tuple[IntArray, ...]  # for each, a row of its columns above a row of their lags

    @classmethod
    def of(
        cls, rows: Regressors, weight: FloatArray, terms: Iterable[Sequence[int]], histories: Sequence[LagColumns]
    ) -> "Scales":
        """The scales of these rows, whose weights add up to 1. Each of the `terms` lists its columns."""
        columns, dummies = [*rows.X.T, *rows.linear.T], rows.dummies()
        width = len(columns)
        term, dummy_step, baselines = list(range(width)), list(DUMMY_STEP * dummies), []
        for history in histories:
            for j in history.columns:
                term[j] = history.columns.min()
        lagged = {j for history in histories for j in history.columns}
        for own in (list(own) for own in terms if len(own) > 1 and not lagged & set(own)):
            baseline = 1 - np.sum([columns[j] for j in own], axis=0)
            is_factor = dummies[own].all() and baseline.min() >= 0
            for j in own:
                term[j] = own[0]
                dummy_step[j] = LEVEL_STEP if is_factor else dummy_step[j]
            if is_factor and baseline.any():
                columns.append(baseline)
                term.append(own[0])
                dummy_step.append(LEVEL_STEP)
                baselines.append(np.isin(np.arange(width), own))
        two_valued = np.array([not ((x > x.min()) & (x < x.max())).any() for x in columns])
        numbers = [_numbers(x, weight, step) for x, step in zip(columns, dummy_step, strict=True)]
        of_factors, of_lags = np.array(baselines, dtype=float).reshape(-1, width), tuple(map(np.array, histories))
        return cls(of_factors, np.array(term), two_valued, np.array(numbers).T, of_lags)

    def histories_among(self, columns: IntArray) -> list[LagColumns]:
        """Those that have any of these columns."""
        return [LagColumns(*own) for own in self.histories if np.isin(own[0], columns).any()]

    def unlagged(self, columns: IntArray) -> IntArray:
        """Those of some columns that are in no history. Only they take part in products."""
        return columns[~np.isin(columns, [j for own in self.histories for j in own[0]])]

    @cached_property
    def can_bend(self) -> BoolArray:
        """Which columns may have a curve. Those of a spline are one already."""
        return np.asarray(~self.two_valued & (np.bincount(self.term)[self.term] == 1))

    @property
    def of_model(self) -> ColumnNumbers:
        """The numbers of the model's own columns."""
        return ColumnNumbers(*self.numbers[:, : self.width])

    @property
    def of_all(self) -> ColumnNumbers:
        """The numbers of those and of the baselines, each as a column vector."""
        return ColumnNumbers(*self.numbers[:, :, None])

    @property
    def width(self) -> int:
        """The number of the model's own columns."""
        return int(self.baselines.shape[1])

    def with_baselines(self, columns: IntArray) -> IntArray:
        """Some of the model's columns, and the baselines of any factors among them."""
        return np.append(columns, self.width + np.flatnonzero(self.baselines[:, columns].any(axis=1)))

    def within_range(self, table: FloatArray) -> FloatArray:
        """Some rows with each column held to its fitted range. A small margin leaves a slope at either end whole."""
        low, high = self.of_model.least, self.of_model.greatest
        return np.asarray(np.clip(table, low - (high - low) / 1000, high + (high - low) / 1000))


@dataclass(frozen=True)
class Points:
    """A block of rows. What is worked out of it has a row for each column, as the features do."""

    scales: Scales
    table: FloatArray  # the index's columns, and then the linear ones
    group: IntArray | None = None  # within which an effect is asked for
    stratum: IntArray | None = None
    learnt: FloatArray | None = None  # a learner's prediction
    _waves: dict[int, FloatArray] = field(default_factory=dict, init=False)
    _shapes: dict[int, FloatArray] = field(default_factory=dict, init=False)

    @cached_property
    def straight(self) -> FloatArray:
        """The model's columns, standardised."""
        own = self.scales.of_model
        return np.asarray((np.ascontiguousarray(self.table.T) - own.mean[:, None]) / own.deviation[:, None])

    @cached_property
    def lines(self) -> FloatArray:
        """Every column, drawn in and standardised."""
        own = self.scales.of_all
        columns = np.ascontiguousarray(np.vstack([self.table.T, 1 - self.scales.baselines @ self.table.T]))
        return np.asarray((np.arcsinh((columns - own.median) / own.spread) - own.drawn_mean) / own.drawn_deviation)

    def logarithm(self, column: int) -> FloatArray:
        """That of one of the model's columns, standardised."""
        own = ColumnNumbers(*self.scales.numbers[:, column])
        return np.asarray(
            (_soft_log(self.table[:, column], own.origin, own.clearance) - own.log_mean) / own.log_deviation
        )

    def waves(self, column: int) -> FloatArray:
        """The cosines of one of the `lines` at all the frequencies, and below them the sines."""
        if (found := self._waves.get(column)) is None:
            found = self._waves[column] = _waves(FREQUENCIES[0] * self.lines[column], len(FREQUENCIES))
        return found

    def shapes(self, column: int) -> FloatArray:
        """What surfaces are made of: a column's line, and three of its waves if it can bend."""
        if (found := self._shapes.get(column)) is None:
            found = self.lines[column][None]
            if self.scales.can_bend[column]:
                cosines, sines = np.split(self.waves(column), 2)
                found = np.vstack([found, 2 * cosines[1], sines[2], 0.7 * _waves(2.2 * found[0], 1)[0]])
            self._shapes[column] = found
        return found

    @cached_property
    def factors(self) -> FloatArray:
        """What products are made of: the `lines`, then a bounded bend of each, and last a row of ones."""
        lines, own = self.lines, self.scales.of_all
        found = np.ones((2 * len(lines) + 1, len(self.table)))
        found[: len(lines)] = lines
        for j in np.flatnonzero(self.scales.can_bend):
            bend = _waves(lines[j], 1)[0] - own.cosine_mean[j] - own.cosine_slope[j] * lines[j]
            found[len(lines) + j] = bend / COSINE_SPREAD
        return found


@dataclass(frozen=True)
class Table:
    """All of some rows, from which `Points` are made block by block."""

    scales: Scales
    rows: Regressors
    group: IntArray | None = None
    learnt: FloatArray | None = None

    def columns(self, rows: Rows, change: Change | None = None) -> FloatArray:
        """The model's columns at some of the rows, after any change."""
        found = np.hstack([self.rows.X[rows], self.rows.linear[rows]])
        if change is not None:
            found[:, change.columns] = change.values if len(change.values) == 1 else change.values[rows]
        return found

    def points(self, rows: Rows, change: Change | None = None) -> Points:
        labels = (take(own, rows) for own in (self.group, self.rows.strata, self.learnt))
        return Points(self.scales, self.columns(rows, change), *labels)
