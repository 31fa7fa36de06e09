"""Averages of predictions and of their slopes over some rows, with errors that include the link's."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import BoolArray, FloatArray
from .._core.errors import UnsupportedError, option
from .._data.sample import Regressors
from .._families import Link
from .._kernels.parallel import Workers, row_blocks
from .separation import UNBOUNDED, Separation
from .uncertainty import Part, predictor_root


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

    def less_first(self) -> "Estimates":
        """Each further number less the first. What is left of equal ones is the rounding of a numerical slope."""
        found = Estimates(self.values[1:] - self.values[0], self.root[1:] - self.root[0])
        differs = found.errors > 1e-6 * self.errors[0]
        return Estimates(found.values * differs, found.root * differs[:, None])

    def unbounded(self, where: BoolArray) -> "Estimates":
        """With one more error, which swamps those of these numbers."""
        return Estimates(self.values, np.c_[self.root, UNBOUNDED * where * np.hypot(self.values, self.errors)])


@dataclass(frozen=True)
class Averages:
    """Every method takes `shares`: a row for each average, of weights on the rows that sum to 1."""

    fit: AdaptiveFit
    parts: list[Part]
    link: Link
    logarithm: bool = False  # average the log of the mean, as elasticities do
    separation: Separation | None = None

    def _predictor(self, rows: Regressors) -> FloatArray:
        return self.fit.predictor(rows, Workers(1))

    def _errors(self, rows: Regressors) -> tuple[FloatArray, FloatArray]:
        """The predictor's root and bias."""
        return predictor_root(self.parts, rows, for_changes=True)

    def _response(self, rows: Regressors) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What is averaged, its derivative in the predictor, and its second derivative over that."""
        eta = self._predictor(rows)
        mean, rate, bend = self.link.mean(eta), self.link.slope(eta), self.link.bend(eta)
        if not self.logarithm:
            return mean, rate, bend
        if (mean <= 0).any():
            raise UnsupportedError("Elasticities need a positive mean, and some of the predictions are not positive.")
        return np.log(mean), rate / mean, bend - rate / mean

    def _summed(self, size: int, part: Callable[[slice], tuple[FloatArray, FloatArray]]) -> Estimates:
        with Workers() as workers:
            return Estimates(*workers.sum(part, row_blocks(size, self.parts[0].errors.link_root.shape[1])))

    def mean(self, rows: Regressors, shares: FloatArray, with_bias: bool = False) -> Estimates:
        """`with_bias` adds the smoothing bias as one more error, which a difference would mostly cancel."""

        def part(block: slice) -> tuple[FloatArray, FloatArray]:
            value, rate, _ = self._response(rows.take(block))
            root, bias = self._errors(rows.take(block))
            return shares[:, block] @ value, shares[:, block] * rate @ (np.c_[root, bias] if with_bias else root)

        return self._summed(len(rows.X), part)

    def _beside_separation(
        self, change: Estimates, before: Regressors, after: Regressors, shares: FloatArray
    ) -> Estimates:
        if self.separation is None:
            return change
        return change.unbounded(np.abs(shares) @ self.separation.crossed(before, after) > 0)

    def differences(self, before: Regressors, afters: Iterable[Regressors], shares: FloatArray) -> Iterator[Estimates]:
        baseline = self.mean(before, shares)
        for after in afters:
            if np.any(before.levels != after.levels):
                raise UnsupportedError(
                    f"The rows differ in their levels of {option('absorb')}, whose differences have no standard "
                    "errors. To compare those levels, make them a factor among the linear terms."
                )
            yield self._beside_separation(self.mean(after, shares) - baseline, before, after, shares)

    def difference(self, before: Regressors, after: Regressors, shares: FloatArray) -> Estimates:
        return next(self.differences(before, [after], shares))

    def _rates(self, rows: Regressors) -> tuple[FloatArray, FloatArray]:
        """The response's slope in the predictor, and its errors."""
        _, rate, bend = self._response(rows)
        return rate, (rate * bend)[:, None] * self._errors(rows)[0]

    def slope(self, before: Regressors, after: Regressors, step: FloatArray, shares: FloatArray) -> Estimates:
        """The derivative along some path, from each row's regressors a short `step` apart on it."""

        def of_block(block: slice) -> tuple[FloatArray, FloatArray]:
            low, high, weight = before.take(block), after.take(block), shares[:, block] / step[block]
            rate, rate_root = self._rates(low)
            beside = (high.linear - low.linear) @ self.fit.beta + (
                0 if high.offset is None else high.offset - low.offset
            )
            root = weight * beside @ rate_root
            for part in self.parts:
                start, end = part.rows(low), part.rows(high)
                along, along_root = _along(part, low, rate, rate_root)
                root += weight * ((end.X - start.X) @ part.fit.index) @ along_root
                root += (
                    np.c_[weight * along @ (end.X - start.X), weight * rate @ (end.linear - start.linear)]
                    @ part.errors.turn_root
                )
            return weight @ (self._response(high)[0] - self._response(low)[0]), root

        return self._beside_separation(self._summed(len(step), of_block), before, after, shares)

    def column_slopes(self, rows: Regressors, share: FloatArray) -> Estimates:
        """The derivative in each of the model's columns, with the others held fixed."""
        d, beta, first = rows.X.shape[1], self.fit.beta, self.parts[0]

        def of_block(block: slice) -> tuple[FloatArray, FloatArray]:
            some, weight = rows.take(block), share[block]
            rate, rate_root = self._rates(some)
            linear_root = (
                np.outer(beta, weight @ rate_root) + weight @ rate * first.errors.turn_root[len(first.columns) :]
            )
            values, root = (
                np.r_[np.zeros(d), weight @ rate * beta],
                np.vstack([np.zeros((d, rate_root.shape[1])), linear_root]),
            )
            for part in self.parts:
                along, along_root = (weight @ terms for terms in _along(part, some, rate, rate_root))
                values[part.columns] += along * part.fit.index
                root[part.columns] += (
                    np.outer(part.fit.index, along_root) + along * part.errors.turn_root[: len(part.columns)]
                )
            return values, root

        found = self._summed(len(share), of_block)
        return (
            found
            if self.separation is None
            else found.unbounded(np.isin(np.arange(len(found.values)), self.separation.columns))
        )


def _along(part: Part, rows: Regressors, rate: FloatArray, rate_root: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The response's slope in one term's index value, and its errors."""
    fit, errors, d, X = part.fit, part.errors, len(part.columns), part.rows(rows).X
    if part.group is not None:
        rate, rate_root = rate * part.applies(rows), rate_root * part.applies(rows)[:, None]
    z, step = X @ fit.index, errors.step
    # The slope errs with the link, and because a turned index puts the row elsewhere on it.
    moved = (X - errors.centre[:d]) @ errors.turn_root[:d]
    turn = fit.curve(z + step, 1) - fit.curve(z - step, 1)
    # The curve has a kink where the data end, and a row that sits there has the mean of its two slopes.
    slope = (fit.curve(z + 1e-5 * step, 1) + fit.curve(z - 1e-5 * step, 1)) / 2
    slope_root = (errors.at(z + step)[0] - errors.at(z - step)[0] + turn[:, None] * moved) / (2 * step)
    return rate * slope, slope[:, None] * rate_root + rate[:, None] * slope_root
