"""Averages under a fit that has no formula for its errors, with their spread over the bootstrap's refits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import BoolArray, FloatArray
from .._data.change import Change
from .averages import Averages, Estimates, side_by_side
from .groups import Shares
from .predictor import PredictorErrors
from .uncertainty import Uncertainty


def _with_spread(estimate: Estimates, *refits: Estimates) -> Estimates:
    """The error is the refits' root mean square distance from the estimate, which includes their further shrinkage."""
    moves = np.stack([refit.values - estimate.values for refit in refits], axis=-1)
    return Estimates(estimate.values, moves / np.sqrt(len(refits)))


@dataclass(frozen=True)
class Resampled:
    """With the methods of `Averages`."""

    own: Averages
    refits: Sequence[AdaptiveFit]
    is_shrunken = True
    baseline = None

    @property
    def is_additive(self) -> bool:
        return self.own.is_additive

    @property
    def logarithm(self) -> bool:
        return self.own.logarithm

    def _each(self) -> Iterator[Averages]:
        """The averages under the estimate and then under each refit, made afresh to spare memory."""
        yield self.own
        yield from (replace(self.own, predictor=PredictorErrors(fit, Uncertainty.none(fit))) for fit in self.refits)

    def mean(self, change: Change, shares: Shares, with_bias: bool = False) -> Estimates:
        return _with_spread(*(each.mean(change, shares) for each in self._each()))

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        return side_by_side([self.mean(change, shares) for change in changes])

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]:
        baseline = self.mean(before, shares)
        return (self.mean(after, shares) - baseline for after in afters)

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates:
        return _with_spread(*(each.slope(before, after, step, shares) for each in self._each()))

    @property
    def joint_width(self) -> int:
        return len(self.refits)

    def joint_root(self, found: Sequence[Estimates]) -> FloatArray:
        return self.own.joint_root(found)

    def index_effects(self, change: Change, shares: Shares, dummies: BoolArray) -> Estimates:
        return _with_spread(*(each.index_effects(change, shares, dummies) for each in self._each()))

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        by_fit = [each.column_slopes(change, shares) for each in self._each()]
        return lambda j: _with_spread(*(of_column(j) for of_column in by_fit))
