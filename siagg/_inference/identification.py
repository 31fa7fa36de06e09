"""Which effects the data cannot tell from the fixed effects, the strata or the other columns.

A change of the rows has a known effect only if it respects every linear relation that holds in the fitted rows. A
person's sex is the same in all of that person's rows, so beside the persons' effects no change of sex is known, even
though the slope of an interaction with it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import column
from .._data.change import Change
from .._data.columns import column_numbers, holds_numbers
from .._data.sample import Sample
from .._data.variables import Variables
from .._profiled import WithinStrata, profiled_in
from .averages import Estimates
from .groups import Shares

# A relation holds if it leaves less than this of a standard deviation, as for columns beside fixed effects.
HOLDS = 1e-5
# A change breaks it by more than this share of its terms. A slope's short step has lost some digits to rounding.
BROKEN = 1e-3


@dataclass(frozen=True)
class Shift:
    """How a change moves something that is no column of the model: a variable, or a column that was left out.

    A `Change` holds the model's own columns. A factor is coded by dummies, since only some levels may be unidentified.
    """

    seen: FloatArray  # at the fitted rows
    before: FloatArray  # one value for all rows, or one for each
    after: FloatArray
    of_levels: bool = field(default=False, kw_only=True)  # the numbers are a factor's codes

    def _coded(self, values: FloatArray) -> FloatArray:
        values = np.reshape(values, (-1, 1))
        return np.asarray(values == np.unique(self.seen) if self.of_levels else values, dtype=float)

    @property
    def columns(self) -> FloatArray:
        return np.nan_to_num(self._coded(self.seen))

    @property
    def moves(self) -> FloatArray:
        return np.asarray(np.nan_to_num(self._coded(self.after) - self._coded(self.before)))


def variable_shift(variables: Variables, name: str, before: pd.Series, after: pd.Series) -> Shift:
    """A variable that the model codes by its levels may be unidentified between some of them only."""
    seen = variables.values(name).iloc[variables.kept]
    if holds_numbers(seen) and not variables.coded_levels(name):
        return Shift(*(column_numbers(name, own) for own in (seen, before, after)))
    levels = pd.Index(seen.dropna().unique(), dtype=object)
    seen, before, after = (levels.get_indexer(own.astype(object)) for own in (seen, before, after))
    return Shift(seen, before, after, of_levels=True)


def column_shifts(seen: FloatArray, before: FloatArray, after: FloatArray) -> list[Shift]:
    """The shifts of the columns that differ before and after."""
    return [Shift(seen[:, j], before[:, j], after[:, j]) for j in np.flatnonzero((before != after).any(axis=0))]


def _spreads(columns: FloatArray) -> FloatArray:
    return np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)


@dataclass(frozen=True)
class Identification:
    sample: Sample
    _last: dict[int, tuple[FloatArray, FloatArray]] = field(default_factory=dict, init=False)

    @cached_property
    def _rows(self) -> Sample:
        return self.sample.take(self.sample.counts > 0)

    @property
    def compares_within(self) -> bool:
        """Whether only some rows are compared with each other: those of a level, a stratum or a risk set."""
        rows = self.sample.regressors
        return any(part is not None for part in (rows.levels, rows.strata, self.sample.entry))

    def _within(self, columns: FloatArray) -> FloatArray:
        """What is left of the columns among the rows that are compared. One that loses nothing has length 1."""
        rows, columns = self._rows, (columns - columns.mean(axis=0)) / _spreads(columns)
        profiled, prior = profiled_in(rows), np.ones(len(columns))
        weight, effects = prior, np.empty(0)
        if isinstance(profiled, WithinStrata):
            family, prior = rows.family.in_working_units(rows.y, 0, 1, 1).family, np.array(rows.counts)
            effects = profiled.solve(family, rows.y, np.zeros(len(columns)), prior)[0]
            weight = prior * family.working(rows.y, effects)[2] * profiled.informative
        if profiled is not None:
            sums = profiled.sums(np.ascontiguousarray(columns), weight)
            columns -= profiled.at_rows(profiled.absorb(effects, prior, weight, sums).by_code.means)
        return np.asarray(columns * np.sqrt(weight / weight.sum())[:, None])

    @cached_property
    def _model(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Q and R of the model's columns within those comparisons, and the spreads that they were divided by."""
        columns = np.c_[self._rows.X, self._rows.regressors.linear]
        q, r = np.linalg.qr(self._within(columns))
        return q, r, _spreads(columns)

    def _relations(self, further: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A column for each relation: weights on the further columns, and those on the model's that they equal."""
        key = hash(further.tobytes())  # a factor asks the same for each of its levels
        if key not in self._last:
            (q, r, spreads), further = self._model, further[self.sample.counts > 0]
            left = self._within(further)
            along = q.T @ left
            _, sizes, axes = np.linalg.svd(np.linalg.qr(left - q @ along, mode="r"))
            holding = axes[np.count_nonzero(sizes > HOLDS) :].T
            on_model = linalg.pinv(r) @ (along @ holding)  # some builds of lstsq fail where there is no relation
            on_model[np.abs(on_model) < HOLDS] = 0
            holding[np.abs(holding) < HOLDS**2] = 0
            self._last.clear()
            self._last[key] = holding / _spreads(further)[:, None], on_model / spreads[:, None]
        return self._last[key]

    def gaps(self, shifts: Sequence[Shift], before: Change, after: Change) -> FloatArray:
        """For each changed row (or one for all) and each relation of the fitted rows, how far the change breaks it."""
        on_shifts, on_model = self._relations(np.hstack([shift.columns for shift in shifts]))
        edges = np.cumsum([shift.moves.shape[1] for shift in shifts])[:-1]
        terms = [(shift.moves, own) for shift, own in zip(shifts, np.split(on_shifts, edges), strict=True)]
        terms.append((before.values - after.values, on_model[after.columns]))
        gaps = sum(moves @ weights for moves, weights in terms)
        sizes = np.max(sum(np.abs(moves) @ np.abs(weights) for moves, weights in terms), axis=1, initial=0)
        return np.where(np.abs(gaps) > BROKEN * sizes[:, None], gaps, 0.0)


NO_GAPS = np.empty((1, 0))


def unknown_in(gaps: FloatArray, shares: Shares) -> BoolArray:
    """The groups that have a row whose change breaks a relation."""
    return np.asarray(shares.totals(np.sign(shares.weight) * gaps.any(axis=1)) > 0)


def where_known(found: Estimates, gaps: FloatArray, shares: Shares, additive: bool) -> tuple[Estimates, Estimates]:
    """The groups' effects, and the further groups' differences from the first; NaN where they are not identified.

    If effects are `additive` in the predictor, an unknown part that two groups share drops out of their difference.
    """
    differences = found.less_first()
    if not gaps.any():
        return found, differences
    unknown, parts = unknown_in(gaps, shares), shares.sums(gaps)
    cancels = additive & np.isclose(parts[1:], parts[0], rtol=BROKEN, atol=0).all(axis=1) & (differences.errors > 0)
    return found.unknown(unknown), differences.unknown((unknown[1:] | unknown[0]) & ~cancels)


def why_unknown(name: str, sample: Sample) -> str:
    """What the warning says of a variable whose effect is not identified."""
    rows = sample.regressors
    if rows.levels is not None:
        cause = "the fixed effects and the other columns determine it"
    elif rows.strata is not None or sample.entry is not None:
        cause = "it is the same in all the rows that are compared, or the other columns determine it there"
    else:
        cause = "the other columns determine it"
    return (
        f"The effect of {column(name)} is not identified: {cause}, or one of its terms. The coefficient of an "
        "interaction with it can still be read."
    )
