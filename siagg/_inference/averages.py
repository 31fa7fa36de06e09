"""Averages of predictions and of their slopes over some rows, with errors that include the link's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError
from .._data.sample import Regressors
from .._families import Link
from .._kernels.parallel import Workers, row_blocks
from .slopes import SPAN
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class Estimates:
    """Some numbers, and a row of their errors' root for each."""

    values: FloatArray
    root: FloatArray

    @property
    def errors(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def __sub__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values - other.values, self.root - other.root)


@dataclass(frozen=True)
class Averages:
    """Every method takes `shares`: a row for each average, of weights on the rows that sum to 1."""

    fit: AdaptiveFit
    errors: Uncertainty
    link: Link
    logarithm: bool = False  # average the log of the mean, as elasticities do

    def _response(self, rows: Regressors) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What is averaged, its derivative in the predictor, and its second derivative over that."""
        eta = self.fit.predictor(rows, Workers(1))
        mean, rate, bend = self.link.mean(eta), self.link.slope(eta), self.link.bend(eta)
        if not self.logarithm:
            return mean, rate, bend
        if (mean <= 0).any():
            raise UnsupportedError("Elasticities need a positive mean, and some of the predictions are not positive.")
        return np.log(mean), rate / mean, bend - rate / mean

    def _summed(self, size: int, part: Callable[[slice], tuple[FloatArray, FloatArray]]) -> Estimates:
        with Workers() as workers:
            return Estimates(*workers.sum(part, row_blocks(size, self.errors.link_root.shape[1])))

    def mean(self, rows: Regressors, shares: FloatArray, with_bias: bool = False) -> Estimates:
        """`with_bias` adds the smoothing bias as one more error, which a difference would mostly cancel."""

        def part(block: slice) -> tuple[FloatArray, FloatArray]:
            value, rate, _ = self._response(rows.take(block))
            root, bias = self.errors.of_predictor(self.fit, rows.take(block))
            return shares[:, block] @ value, shares[:, block] * rate @ (np.c_[root, bias] if with_bias else root)

        return self._summed(len(rows.X), part)

    def difference(self, before: Regressors, after: Regressors, shares: FloatArray) -> Estimates:
        return self.mean(after, shares) - self.mean(before, shares)

    def _root_maps(self, rows: Regressors) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The response's slopes in the index value and in the predictor, and the errors of both."""
        fit, errors, d = self.fit, self.errors, len(self.fit.index)
        z, (_, rate, bend) = rows.X @ fit.index, self._response(rows)
        slope, step = fit.curve(z, 1), SPAN * (np.ptp(errors.knots) or 1.0)
        rate_root = (rate * bend)[:, None] * errors.of_predictor(fit, rows)[0]
        # The slope errs with the link, and because a turned index puts the row elsewhere on it.
        moved = (rows.X - errors.centre[:d]) @ errors.turn_root[:d]
        turn = fit.curve(z + step, 1) - fit.curve(z - step, 1)
        slope_root = (errors.at(z + step)[0] - errors.at(z - step)[0] + turn[:, None] * moved) / (2 * step)
        return rate * slope, rate, slope[:, None] * rate_root + rate[:, None] * slope_root, rate_root

    def slope(self, before: Regressors, after: Regressors, step: FloatArray, shares: FloatArray) -> Estimates:
        """The derivative along some path, from each row's regressors a short `step` apart on it."""
        fit, turn_root = self.fit, self.errors.turn_root

        def part(block: slice) -> tuple[FloatArray, FloatArray]:
            low, high, weight = before.take(block), after.take(block), shares[:, block] / step[block]
            along, rate, along_root, rate_root = self._root_maps(low)
            in_X, in_linear = high.X - low.X, high.linear - low.linear
            beside = in_linear @ fit.beta + (0 if high.offset is None else high.offset - low.offset)
            root = weight * (in_X @ fit.index) @ along_root + weight * beside @ rate_root
            root += np.c_[weight * along @ in_X, weight * rate @ in_linear] @ turn_root
            return weight @ (self._response(high)[0] - self._response(low)[0]), root

        return self._summed(len(step), part)

    def column_slopes(self, rows: Regressors, share: FloatArray) -> Estimates:
        """The derivative in each of the model's columns, with the others held fixed."""
        fit, sizes = self.fit, [len(self.fit.index), len(self.fit.beta)]

        def part(block: slice) -> tuple[FloatArray, FloatArray]:
            along, rate, along_root, rate_root = (share[block] @ terms for terms in self._root_maps(rows.take(block)))
            factors = np.repeat([along, rate], sizes)
            root = np.vstack([np.outer(fit.index, along_root), np.outer(fit.beta, rate_root)])
            return factors * np.r_[fit.index, fit.beta], root + factors[:, None] * self.errors.turn_root

        return self._summed(len(share), part)
