"""Rows on the links of a fit, and weighted sums of their errors.

A row's error is linear in the link's errors at two knots, and in its own columns. So a sum over rows needs only the
sums by knot and by column, and no row's error is ever formed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray
from .._data.change import Change
from .._data.sample import Regressors
from .groups import Shares
from .uncertainty import Part


@dataclass(frozen=True)
class OnLink:
    """Some rows, after a change, along the index of one part of the predictor."""

    part: Part
    rows: Regressors  # before it
    change: Change
    z: FloatArray

    @cached_property
    def applies(self) -> FloatArray | float:
        if self.part.group is None:
            return 1.0
        return self.part.applies(replace(self.rows, linear=self.change.made_to_linear(self.rows)))

    def values(self) -> FloatArray:
        values = self.part.fit.curve(self.z)
        return values if self.part.group is None else values * self.applies

    @cached_property
    def slopes(self) -> FloatArray:
        """The curve has a kink where the data end, and a row that sits there has the mean of its two slopes."""
        curve, hair = self.part.fit.curve, 1e-5 * self.part.errors.step
        return np.asarray(self.applies * (curve(self.z + hair, 1) + curve(self.z - hair, 1)) / 2)

    @cached_property
    def _places(self) -> tuple[FloatArray, FloatArray]:
        return self.part.errors.places(self.z)

    def _centred_sums(self, shares: Shares, linear: bool) -> FloatArray:
        """Of the index's columns, or of the linear ones."""
        rows, own, change, errors = self.rows, self.part.columns, self.change, self.part.errors
        sums, first = (shares.sums(rows.linear), rows.X.shape[1]) if linear else (shares.sums(rows.X), 0)
        changed = (first <= change.columns) & (change.columns < first + sums.shape[1])
        sums[:, change.columns[changed] - first] = shares.sums(change.values[:, changed])
        if linear:
            return np.asarray(sums - np.outer(shares.totals(), errors.centre[len(own) :]))
        return np.asarray(sums[:, own] - np.outer(shares.totals(), errors.centre[: len(own)]))

    def _turn_root(self, shares: Shares) -> FloatArray:
        """The summed error of the index values."""
        return self._centred_sums(shares, linear=False) @ self.part.errors.turn_root[: len(self.part.columns)]

    def root(self, shares: Shares) -> FloatArray:
        """The summed error of what this part adds to the predictor."""
        fit, errors, shares = self.part.fit, self.part.errors, shares.times(self.applies)
        root = shares.between_knots(*self._places, errors.link_root)
        # Not `slopes`: an error must not jump when a change carries a row across the kink.
        root += self._turn_root(shares.times(errors.unbroken_slope(fit, self.z)))
        if self.part.first and self.rows.linear.shape[1]:
            root += self._centred_sums(shares, linear=True) @ errors.turn_root[len(self.part.columns) :]
        return root

    def slope_root(self, shares: Shares) -> FloatArray:
        """That of the link's slope. It errs with the link, and because a turned index puts a row elsewhere on it."""
        curve, errors, shares = self.part.fit.curve, self.part.errors, shares.times(self.applies)
        above, below = self.z + errors.step, self.z - errors.step
        high, low = (shares.between_knots(*errors.places(z), errors.link_root) for z in (above, below))
        turned = self._turn_root(shares.times(curve(above, 1) - curve(below, 1)))
        return np.asarray((high - low + turned) / (2 * errors.step))

    def squared_bias(self) -> FloatArray:
        errors, (left, share) = self.part.errors, self._places
        bias = errors.bias[left] + share.clip(0, 1) * np.diff(errors.bias, append=errors.bias[-1])[left]
        return np.asarray(self.applies * (bias**2 + errors.beyond(self.part.fit, self.z) ** 2))
