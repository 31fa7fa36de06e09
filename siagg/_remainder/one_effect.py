"""Averages of the model with the remainder that was fitted for one effect, and their errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._data.change import Change
from .._inference.averages import Averages, Estimates
from .._inference.groups import Shares
from .._inference.joint import JOINT_ENTRIES, symmetric_root
from .._profiled import FixedEffects
from .averaged import AveragedRows, Draw
from .columns import Support
from .correction import Correction
from .design import BY_BLOCK, summed
from .errors import RemainderErrors
from .features import feature_sums, remainder_at
from .learner import FOLDS
from .points import Points, Table

# Where no fitted rows are like a changed one, its prediction is taken to err by this share of the response's spread.
UNSEEN = 0.5


@dataclass(frozen=True)
class Linearised:
    """Some averages, with a row for each in every field but the last."""

    values: FloatArray
    model: FloatArray
    gradient: FloatArray  # in the remainder's coefficients
    by_code: FloatArray  # in any fixed effects
    unsupported: FloatArray  # the root of the error for rows that have no fitted ones like them
    parts: FloatArray  # each averaged row's weighted part in its group's average

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(
            *(own - others for own, others in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def of_group(self, group: int) -> "Linearised":
        return Linearised(*(field[group : group + 1] for field in vars(self).values()))

    @classmethod
    def stacked(cls, each: Iterable["Linearised"]) -> "Linearised":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in each), strict=True)))


@dataclass(frozen=True)
class OneEffect:
    own: Averages
    correction: Correction
    remainder: RemainderErrors
    table: Table  # the rows that are averaged
    averaged: AveragedRows
    places: IntArray  # of those among the screened rows, or -1
    changed: IntArray  # the columns that the effect moves
    is_alone: BoolArray  # whether a row's own group never has other values of those
    draw: Draw | None  # the rows that the remainder is averaged over, unless it is all. The model always has all.

    @cached_property
    def _spread(self) -> float:
        return self.correction.rows.data.units.spread

    @cached_property
    def _codes(self) -> IntArray | None:
        profiled, levels = self.correction.rows.data.profiled, self.table.rows.levels
        return profiled.codes_of(levels) if isinstance(profiled, FixedEffects) and levels is not None else None

    @property
    def _effects(self) -> FloatArray:
        """What the remainder adds to each fixed effect."""
        return np.asarray(self.remainder.ridge.at.data.effects)

    @cached_property
    def _centre(self) -> FloatArray:
        """What is taken from the features. A predictor with no level of its own keeps the model's mean."""
        design, weight = self.remainder.ridge.design, self.correction.weight
        return (
            design.sums(weight) if self.correction.rows.data.profiled and self._codes is None else np.zeros(design.size)
        )

    @cached_property
    def fold(self) -> IntArray:
        """A fitted row keeps its own, and others are dealt out in turn."""
        learner, dealt = self.correction.out_of_fold, np.arange(len(self.places)) % FOLDS
        return dealt if learner is None else np.where(self.places < 0, dealt, learner.fold[self.places])

    def _response(self, eta: FloatArray, remainder: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What is averaged, and its derivative. The remainder of survival to a time is linearised about the model."""
        if self.own.baseline is None:
            return self.own.response_at(eta + remainder)[:2]
        response, rate, _ = self.own.response_at(eta)
        return response + rate * remainder, rate

    def _lacking(self, points: Points, rows: Rows, support: Support | None) -> FloatArray:
        if support is None:
            return np.empty((0, len(points.table)))
        return support.lacking(points, self.correction.whole_table.points(self.places[rows]), self.places[rows] >= 0)

    def learnt(self, change: Change) -> FloatArray | None:
        learner = self.correction.out_of_fold
        return None if learner is None else learner.predict(self.table.columns(slice(None), change), self.fold)

    def learnt_about(self, before: Change, after: Change) -> tuple[FloatArray | None, FloatArray | None]:
        """The learner's predictions on each side of a tiny step, with the slope that they have across a long one."""
        if (learner := self.correction.out_of_fold) is None:
            return None, None
        low, high = (self.table.columns(slice(None), change) for change in (before, after))
        level = learner.predict(low, self.fold)
        return level, level + learner.rise(low, high - low, self.fold, self.table.scales)

    def mean(self, change: Change, shares: Shares, learnt: FloatArray | None, support: Support | None) -> Linearised:
        ridge, table, codes = self.remainder.ridge, replace(self.table, learnt=learnt), self._codes
        of_model = self.own.predictor_after(change)
        eta = of_model - self._spread * (self._centre @ ridge.coefficients) if self._centre.any() else of_model
        if codes is not None:
            eta = eta + self._spread * self._effects[codes].sum(axis=1)
        own_response, draw, blocks = self.own.response(of_model), self.draw, ridge.design.blocks
        response, rate = np.array(own_response), np.zeros(len(eta))

        def of_block(some: slice) -> tuple[FloatArray, FloatArray]:
            rows, copies = (some, 1.0) if draw is None else (draw.rows[some], draw.copies[some])
            points = table.points(rows, change)
            added = remainder_at(blocks, ridge.coefficients, points)
            corrected, rate[rows] = self._response(eta[rows], self._spread * added)
            response[rows] = corrected if draw is None else response[rows] + copies * (corrected - response[rows])
            members = shares.members(rows) * copies
            by_rate, lacking = members * (self._spread * rate[rows]), self._lacking(points, rows, support)
            return feature_sums(blocks, by_rate, points), by_rate @ lacking.T

        size = len(eta) if draw is None else len(draw.rows)
        gradient, lacking = summed(of_block, size, ridge.design.n_jobs, BY_BLOCK)
        by_code = np.empty((shares.count, 0))
        if self.correction.rows.data.profiled is not None:
            by_rate = shares.times(self._spread * rate)
            gradient = gradient - np.outer(by_rate.totals(), self._centre)
            by_code = by_code if codes is None else by_rate.by_code(codes, len(self._effects))
        unsupported = UNSEEN * self.correction.response_spread * lacking
        return Linearised(
            shares.totals(response),
            shares.totals(own_response),
            gradient,
            by_code,
            unsupported,
            shares.weight * response,
        )

    def estimates(
        self, found: Linearised, further: FloatArray | float = 0.0, influences: FloatArray | None = None
    ) -> Estimates:
        """The averages with their errors, and with any further covariance. Any `influences` are filled in."""
        if not self.correction.with_errors:
            return Estimates(found.values, np.zeros((len(found.values), 1)), found.model)
        by_code = found.by_code.T.copy() if found.by_code.size else None
        covariance = self.remainder.covariance(found.gradient.T, by_code, influences)
        root = np.c_[found.unsupported, symmetric_root(covariance + further)]
        return Estimates(found.values, root, found.model, found.unsupported.shape[1], influences=influences)

    def of_groups(self, found: Linearised, further: FloatArray | float = 0.0) -> Estimates:
        """The same, where there is one average for each group."""
        shape = len(self.correction.weight), len(found.values)
        influences = np.empty(shape) if shape[0] * shape[1] <= JOINT_ENTRIES else None
        apart = self.averaged.shares.totals(self.is_alone) > 0
        return replace(self.estimates(found, further, influences), apart=apart)
