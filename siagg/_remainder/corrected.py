"""Averages of the model with its remainder added. They have the methods of `Averages`, so one planner serves both."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._data.change import Change, columns_of
from .._data.sample import Regressors
from .._inference.averages import Averages, BaselineAt, Estimates, beside_separation
from .._inference.groups import Shares
from .._inference.joint import JOINT_ENTRIES, correlated_as_influences
from .averaged import AveragedRows, Draw
from .columns import Support
from .correction import Correction
from .errors import RemainderErrors
from .one_effect import Linearised, OneEffect
from .points import Table
from .ridge import Ridge
from .subgroups import own_groups, without_variation

# A plain column's slope is a central difference across this share of its standard deviation.
STEP = 1e-5
# Rows that lie this many deviations from their own values were put there, and not moved by such a step.
HELD = 1e-3
# If none of m rows has an event, their chance is under 3 / m at the usual level. That is two errors of this over m.
NO_EVENTS = 1.5
# The time that a covariance takes grows as the cube of the number of its effects.
MOST_JOINT = 1000


def step_along(rows: Regressors, change: Change, column: int, deviation: float) -> tuple[Change, Change, FloatArray]:
    """The changed rows a little below and above their values of one column, and the distance between those."""
    columns = np.union1d(change.columns, [column])
    values = np.array(columns_of(rows, columns))
    values[:, np.isin(columns, change.columns)] = change.values
    step = STEP * deviation * (columns == column)
    before, after = (Change(columns, values + side * step, change.offset) for side in (-1, 1))
    return before, after, (after.values - before.values).sum(axis=1).clip(1e-300)


@dataclass(frozen=True)
class Corrected:
    own: Averages
    correction: Correction
    averaged: AveragedRows
    is_shrunken = False
    _last: dict[tuple[bytes, bool], OneEffect] = field(default_factory=dict, init=False)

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

    @cached_property
    def _places(self) -> IntArray:
        """Those of the averaged rows among the screened ones, or -1."""
        return np.where(self.averaged.places < 0, -1, self.correction.every_row.screened.places[self.averaged.places])

    @cached_property
    def _draws(self) -> Callable[[int], Draw]:
        return cache(partial(self.averaged.draw, self.own.rows))

    def _draw_for(self, remainder: RemainderErrors) -> Draw | None:
        whole = self.correction.whole
        size = None if whole is None else whole.averaged_rows(remainder.ridge, self.own.rows.size)
        return None if size is None else self._draws(size)

    @property
    def last_ridge(self) -> Ridge:
        """The remainder behind the estimates that were last given."""
        (effect,) = self._last.values()
        return effect.remainder.ridge

    def _about(self, changed: IntArray, is_slope: bool = False) -> OneEffect:
        """The last is kept, since one variable's effects are asked for in a row."""
        if (key := (changed.tobytes(), is_slope)) not in self._last:
            correction, places = self.correction, self._places
            moved = columns_of(correction.whole_table.rows, changed)
            group, of_screened = own_groups(self.averaged.labels, places, moved)
            is_alone = np.zeros(len(places), dtype=bool)
            if group is not None and of_screened is not None and len(changed):
                is_alone = without_variation(of_screened, moved)[group]
            remainder, table = (
                correction.about(changed, of_screened, is_slope),
                Table(correction.scales, self.own.rows, group),
            )
            self._last.clear()
            self._last[key] = OneEffect(
                self.own,
                correction,
                remainder,
                table,
                self.averaged,
                places,
                changed,
                is_alone,
                self._draw_for(remainder),
            )
        return self._last[key]

    def _support(self, changes: Sequence[Change]) -> Support | None:
        changed = self._differing(changes)
        return self.correction.support(changed) if len(changed) and self.correction.with_errors else None

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        """For each group, its means after each of some changes of the same columns."""
        effect = self._about(self._differing(changes, changes[0] if len(changes) > 1 else None))
        support = self._support(changes)
        found = []
        for change in changes:
            own = effect.mean(change, shares, effect.learnt(change), support)
            values = own.values if self.baseline is None else own.values.clip(0, 1)  # a linearised chance can stray
            found.append(replace(own, values=values, parts=np.empty(0)))
        return [effect.estimates(Linearised.stacked(own.of_group(k) for own in found)) for k in range(shares.count)]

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
            found = effect.of_groups(effect.mean(after, shares, effect.learnt(after), support) - baseline)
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
        effect, per_step = self._about(self._differing([after], before), is_slope=True), shares.times(1 / step)
        below, above = effect.learnt_about(before, after)
        found = effect.mean(after, per_step, above, None) - effect.mean(before, per_step, below, None)
        deviations = self.correction.scales.of_model.deviation[before.columns]
        if (np.abs(before.values - columns_of(self.own.rows, before.columns)) > HELD * deviations).any():
            # The rows are held at other values. Where those lack support, the error is for each deviation of the step.
            speed = np.linalg.norm((after.values - before.values) / deviations, axis=1)
            lacking = effect.mean(before, per_step.times(speed), below, self._support([before])).unsupported
            found = replace(found, unsupported=lacking)
        # A few steep rows can move a mean slope, so its error also counts which rows the sample happens to have.
        of_sampling = self.averaged.sampling_covariance(found.parts, self.correction)
        return beside_separation(effect.of_groups(found, of_sampling), self.own.separation, before, after, shares)

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        """Gives the derivative in any one of the model's columns."""

        def of_column(j: int) -> Estimates:
            return self.slope(
                *step_along(self.own.rows, change, j, self.correction.scales.of_model.deviation[j]), shares
            )

        return of_column

    @property
    def joint_width(self) -> int:
        return max(len(self.correction.weight), JOINT_ENTRIES // MOST_JOINT)

    def joint_root(self, found: Sequence[Estimates]) -> FloatArray:
        """Each effect has a remainder of its own, so only the rows' influences tell how two of them go together."""
        roots, influences = [np.nan_to_num(each.root) for each in found], [each.influences for each in found]
        return correlated_as_influences(roots, influences, self.correction.shared.of_influences)
