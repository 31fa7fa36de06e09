"""Averages of the model with the remainder that was fitted for one effect, and their errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._data.change import Change
from .._inference.averages import Averages, Estimates
from .._inference.groups import Shares
from .._inference.joint import JOINT_ENTRIES, symmetric_root
from .._profiled import FixedEffects
from .averaged import AveragedRows
from .columns import Support
from .correction import Correction
from .design import summed
from .errors import RemainderErrors
from .features import features_at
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

    def _lacking(self, points: Points, rows: slice, support: Support | None) -> FloatArray:
        if support is None:
            return np.empty((0, len(points.table)))
        return support.lacking(points, self.correction.table.points(self.places[rows]), self.places[rows] >= 0)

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
        eta = of_model - self._spread * (self._centre @ ridge.coefficients)
        if codes is not None:
            eta += self._spread * self._effects[codes].sum(axis=1)
        response, rate = np.empty((2, len(eta)))

        def of_block(rows: slice) -> tuple[FloatArray, FloatArray]:
            points, members = table.points(rows, change), shares.members(rows)
            features = features_at(ridge.design.blocks, points)
            response[rows], rate[rows] = self._response(eta[rows], self._spread * (ridge.coefficients @ features))
            by_rate = members * (self._spread * rate[rows])
            lacking = self._lacking(points, rows, support)
            return by_rate @ features.T, by_rate @ lacking.T

        gradient, lacking = summed(of_block, len(eta), self.correction.n_jobs)
        by_rate = shares.times(self._spread * rate)
        return Linearised(
            shares.totals(response),
            shares.totals(self.own.response_at(of_model)[0]),
            gradient - np.outer(by_rate.totals(), self._centre),
            np.empty((shares.count, 0)) if codes is None else by_rate.by_code(codes, len(self._effects)),
            UNSEEN * self.correction.response_spread * lacking,
            shares.weight * response,
        )

    def estimates(
        self, found: Linearised, further: FloatArray | float = 0.0, influences: FloatArray | None = None
    ) -> Estimates:
        """The averages with their errors, and with any further covariance. Any `influences` are filled in."""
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
