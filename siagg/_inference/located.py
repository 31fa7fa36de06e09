"""Rows on the links of a fit, and weighted sums of their errors.

A row's error is linear in the link's errors at two knots, and in its own columns. So a sum over rows needs only the
sums by knot and by column, and no row's error is ever formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray
from .._data.change import Change
from .._data.sample import Regressors
from .groups import Shares
from .predictor import Part


def changed_sums(table: FloatArray, first: int, change: Change, shares: Shares) -> FloatArray:
    """Each group's weighted sums of a table's columns after a change. They are the model's from number `first` on."""
    sums = shares.sums(table)
    changed = (first <= change.columns) & (change.columns < first + sums.shape[1])
    sums[:, change.columns[changed] - first] = shares.sums(change.values[:, changed])
    return sums


@dataclass(frozen=True)
class OnLink:
    """Some rows, after a change, along the index of one part of the predictor."""

    part: Part
    rows: Regressors  # before it
    change: Change
    z: FloatArray

    @cached_property
    def applies(self) -> FloatArray | float:
        return 1.0 if self.part.group is None else self.part.applies(self.change.made_to_linear(self.rows))

    def values(self) -> FloatArray:
        values = self.part.curve(self.z)
        return values if self.part.group is None else values * self.applies

    @cached_property
    def slopes(self) -> FloatArray:
        """The curve has a kink where the data end, and a row that sits there has the mean of its two slopes."""
        curve, tiny = self.part.curve, 1e-5 * self.part.errors.step
        return np.asarray(self.applies * (curve(self.z + tiny, 1) + curve(self.z - tiny, 1)) / 2)

    @cached_property
    def _places(self) -> tuple[FloatArray, FloatArray]:
        return self.part.errors.places(self.z)

    def _index_root(self, shares: Shares) -> FloatArray:
        """The summed error of the index values."""
        errors, sums = self.part.errors, changed_sums(self.rows.X, 0, self.change, shares)[:, self.part.term.columns]
        return np.asarray((sums - np.outer(shares.totals(), errors.centre)) @ errors.index_root)

    def root(self, shares: Shares) -> FloatArray:
        """The summed error of what this part adds to the predictor."""
        errors, shares = self.part.errors, shares.times(self.applies)
        root = shares.between_knots(*self._places, errors.link_root)
        # Not `slopes`: an error must not jump when a change carries a row across the kink.
        return np.asarray(root + self._index_root(shares.times(errors.unbroken_slope(self.part.curve, self.z))))

    def slope_root(self, shares: Shares) -> FloatArray:
        """The summed error of the link's slope. It errs with the link, and as a rotation moves a row along it."""
        curve, errors, shares = self.part.curve, self.part.errors, shares.times(self.applies)
        above, below = self.z + errors.step, self.z - errors.step
        high, low = (shares.between_knots(*errors.places(z), errors.link_root) for z in (above, below))
        rotated = self._index_root(shares.times(curve(above, 1) - curve(below, 1)))
        return np.asarray((high - low + rotated) / (2 * errors.step))

    def squared_bias(self) -> FloatArray:
        errors, (left, share) = self.part.errors, self._places
        bias = errors.bias[left] + share.clip(0, 1) * np.diff(errors.bias, append=errors.bias[-1])[left]
        return np.asarray(self.applies * (bias**2 + errors.beyond(self.part.curve, self.z) ** 2))
