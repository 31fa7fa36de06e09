"""Averages of the model with its remainder added. They have the methods of `Averages`, so one planner serves both."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._data.change import Change, columns_of
from .._inference.averages import Averages, BaselineAt, Estimates, beside_separation
from .._inference.groups import Shares
from .._profiled import FixedEffects
from .columns import Support
from .correction import Correction
from .design import summed
from .errors import RemainderErrors
from .features import features_at
from .learner import FOLDS
from .points import Points, Table
from .subgroups import own_groups, without_variation

# A plain column's slope is a central difference across this share of its standard deviation.
STEP = 1e-5
# Rows that lie this many deviations from their own values were put there, and not moved by such a step.
HELD = 1e-3
# Where no fitted rows are like a changed one, its prediction is taken to err by this share of the response's spread.
UNSEEN = 0.5
# If none of m rows has an event, their chance is under 3 / m at the usual level. That is two errors of this over m.
NO_EVENTS = 1.5


@dataclass(frozen=True)
class Linearised:
    """Some averages, with a row for each in every field."""

    values: FloatArray
    model: FloatArray
    gradient: FloatArray  # in the remainder's coefficients
    by_code: FloatArray  # in any fixed effects
    unsupported: FloatArray  # the root of the error for rows that have no fitted ones like them

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(
            *(own - others for own, others in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @classmethod
    def of_group(cls, means: Sequence["Linearised"], group: int) -> "Linearised":
        """One group's, from each of some averages."""
        return cls(*(np.array([vars(each)[name][group] for each in means]) for name in vars(means[0])))


def _symmetric_root(covariance: FloatArray) -> FloatArray:
    """The root that does not depend on how LAPACK turns the axes."""
    deviation = np.sqrt(np.diag(covariance).clip(1e-300))
    values, axes = np.linalg.eigh(covariance / deviation / deviation[:, None])
    return np.asarray(deviation[:, None] * (axes * np.sqrt(values.clip(0)) @ axes.T))


@dataclass(frozen=True)
class _OneEffect:
    """Averages with the remainder that was fitted for one effect."""

    own: Averages
    correction: Correction
    remainder: RemainderErrors
    table: Table  # the rows that are averaged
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
        rate = np.empty(len(eta))

        def of_block(rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
            points, members = table.points(rows, change), shares.members(rows)
            features = features_at(ridge.design.blocks, points)
            response, rate[rows] = self._response(eta[rows], self._spread * (ridge.coefficients @ features))
            by_rate = members * (self._spread * rate[rows])
            lacking = self._lacking(points, rows, support)
            return members @ response, by_rate @ features.T, by_rate @ lacking.T

        values, gradient, lacking = summed(of_block, len(eta), self.correction.n_jobs)
        by_rate = shares.times(self._spread * rate)
        return Linearised(
            values,
            shares.totals(self.own.response_at(of_model)[0]),
            gradient - np.outer(by_rate.totals(), self._centre),
            np.empty((shares.count, 0)) if codes is None else by_rate.by_code(codes, len(self._effects)),
            UNSEEN * self.correction.response_spread * lacking,
        )

    def estimates(self, found: Linearised, shares: Shares | None = None) -> Estimates:
        """With `shares`, they are those of its groups."""
        covariance = self.remainder.covariance(found.gradient.T, found.by_code.T.copy() if found.by_code.size else None)
        apart = False if shares is None else shares.totals(self.is_alone * np.sign(shares.weight)) > 0
        root = np.c_[found.unsupported, _symmetric_root(covariance)]
        return Estimates(found.values, root, found.model, found.unsupported.shape[1], apart)


@dataclass(frozen=True)
class Corrected:
    own: Averages
    correction: Correction
    places: IntArray  # of the averaged rows among the screened ones, or -1
    labels: Sequence[IntArray] = ()  # the rows' codes in each of the columns that define the groups
    is_shrunken = False
    _last: dict[bytes, _OneEffect] = field(default_factory=dict, init=False)

    @property
    def logarithm(self) -> bool:
        return self.own.logarithm

    @property
    def is_additive(self) -> bool:
        return self.own.is_additive

    @property
    def baseline(self) -> BaselineAt | None:
        return self.own.baseline

    def _differing(self, changes: Sequence[Change], like: Change | None = None) -> IntArray:
        """The whole terms in which some changes differ from one of them, or else from the rows as they are."""
        columns, scales = changes[0].columns, self.correction.scales
        values = columns_of(self.own.rows, columns) if like is None else like.values
        differs = np.any([(change.values != values).any(axis=0) for change in changes], axis=0)
        return np.flatnonzero(np.isin(scales.term[: scales.width], scales.term[columns[differs]]))

    def _about(self, changed: IntArray) -> _OneEffect:
        """The last is kept, since one variable's effects are asked for in a row."""
        if (key := changed.tobytes()) not in self._last:
            correction, places = self.correction, self.places
            moved = columns_of(correction.table.rows, changed)
            group, of_screened = own_groups(self.labels, places, moved)
            is_alone = np.zeros(len(places), dtype=bool)
            if group is not None and of_screened is not None and len(changed):
                is_alone = without_variation(of_screened, moved)[group]
            remainder, table = correction.about(changed, of_screened), Table(correction.scales, self.own.rows, group)
            self._last.clear()
            self._last[key] = _OneEffect(self.own, correction, remainder, table, places, changed, is_alone)
        return self._last[key]

    def _support(self, changes: Sequence[Change]) -> Support | None:
        changed = self._differing(changes)
        return self.correction.regression.support(changed) if len(changed) else None

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        """For each group, its means after each of some changes of the same columns."""
        effect = self._about(self._differing(changes, changes[0] if len(changes) > 1 else None))
        support = self._support(changes)
        found = [effect.mean(change, shares, effect.learnt(change), support) for change in changes]
        if self.baseline is not None:  # a linearised chance can pass 0 or 1
            found = [replace(each, values=each.values.clip(0, 1)) for each in found]
        return [effect.estimates(Linearised.of_group(found, group)) for group in range(shares.count)]

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]:
        """The changes are all of the same columns."""
        last, support, baseline = None, None, None
        for after in afters:
            effect = self._about(self._differing([after], before))
            if effect is not last or baseline is None:
                last, support = effect, self._support([before, after])
                baseline = effect.mean(before, shares, effect.learnt(before), support)
                if support is not None:  # where other columns are held far out, the effect itself is unknown
                    moves = np.isin(support.columns, self.correction.scales.with_baselines(effect.changed))
                    baseline = replace(baseline, unsupported=baseline.unsupported * np.tile(moves, 2))
            found = effect.estimates(effect.mean(after, shares, effect.learnt(after), support) - baseline, shares)
            yield self._beside_separation(found, before, after, shares)

    def _beside_separation(self, found: Estimates, before: Change, after: Change, shares: Shares) -> Estimates:
        """A level whose rows have no events has no finite coefficient, but its mean is known to be small."""
        separation, correction = self.own.separation, self.correction
        if separation is None:
            return found
        columns = np.intersect1d(self._differing([after], before), separation.columns)
        if self.is_additive or self.logarithm or not correction.scales.two_valued[columns].all() or not len(columns):
            return beside_separation(found, separation, before, after, shares)
        separated = separation.root(correction.table.rows) != 0
        fewest = (correction.rows.screened.sample.counts @ separated)[separation.directions[columns].any(axis=0)].min()
        crossed = separation.crossed(after.columns, after.values - before.values)
        error = shares.totals(crossed * np.ones(len(shares.weight))) * NO_EVENTS / (fewest + 1)
        return replace(found, root=np.c_[found.root, np.diag(error)])

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates:
        """The derivative along some path, from the same columns a short `step` apart on it."""
        effect, per_step = self._about(self._differing([after], before)), shares.times(1 / step)
        below, above = effect.learnt_about(before, after)
        found = effect.mean(after, per_step, above, None) - effect.mean(before, per_step, below, None)
        deviations = self.correction.scales.of_model.deviation[before.columns]
        if (np.abs(before.values - columns_of(self.own.rows, before.columns)) > HELD * deviations).any():
            # The rows are held at other values. Where those lack support, the error is for each deviation of the step.
            speed = np.linalg.norm((after.values - before.values) / deviations, axis=1)
            lacking = effect.mean(before, per_step.times(speed), below, self._support([before])).unsupported
            found = replace(found, unsupported=lacking)
        return beside_separation(effect.estimates(found, shares), self.own.separation, before, after, shares)

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        """Gives the derivative in any one of the model's columns."""

        def of_column(j: int) -> Estimates:
            columns = np.union1d(change.columns, [j])
            values = np.array(columns_of(self.own.rows, columns))
            values[:, np.isin(columns, change.columns)] = change.values
            step = STEP * self.correction.scales.of_model.deviation[j] * (columns == j)
            before, after = (Change(columns, values + side * step, change.offset) for side in (-1, 1))
            return self.slope(before, after, (after.values - before.values).sum(axis=1).clip(1e-300), shares)

        return of_column
