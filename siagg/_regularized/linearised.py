"""The regression of one Gauss-Newton step on each fold, and the errors of its coefficients on the rows held out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, IntArray
from .columns import blocks
from .regression import GramRegression, Regression
from .wide import WideSample

# Any function of the response has the same index, so the first step clips it at this many standard deviations.
# Otherwise the few rows at the end of a steep link would choose the columns.
FIRST_STEP_REACH = 2.5


@dataclass(frozen=True)
class Fold:
    regression: Regression
    unit: float  # takes its coefficients to those of the standardised columns
    held_out_risks: Callable[[FloatArray], FloatArray]  # the sum of squared errors of each row of those


def _winsorised(values: FloatArray) -> FloatArray:
    """Clipped by the spread of the clipped values, which one far row cannot inflate."""
    clipped = values
    for _ in range(5):
        centre, reach = clipped.mean(), FIRST_STEP_REACH * clipped.std()
        clipped = np.clip(values, centre - reach, centre + reach)
    return clipped


def _orthonormal(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A basis of their span, and what multiplies them to give it."""
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return left[:, kept], right[kept].T / sizes[kept]


@dataclass(frozen=True)
class _Linearised:
    """response ≈ gain × (new index value) + unpenalised columns, with every row multiplied by its root weight."""

    response: FloatArray
    gain: FloatArray
    unpenalised: FloatArray  # a constant and the linear terms

    @classmethod
    def at(cls, wide: WideSample, link: AdaptiveFit, z: FloatArray, clipped: bool) -> "_Linearised":
        """The linear regression that stands for a Gauss-Newton step from this link at the index values z."""
        sample, slope = wide.sample, link.term.curve(z, 1)
        eta = link.predictor(wide.with_columns(z[:, None]), wide.workers)
        _, residual, weight = sample.family.working(sample.y, eta)
        root = np.sqrt(weight * wide.weight)
        linear = sample.regressors.linear
        linear = (linear - linear.mean(axis=0)) / np.maximum(linear.std(axis=0), 1e-300)
        response = root * (residual + slope * z)
        unpenalised = root[:, None] * np.c_[np.ones(len(z)), linear]
        return cls(_winsorised(response) if clipped else response, root * slope, unpenalised)

    def fold(self, wide: WideSample, k: int) -> Fold:
        """The regression on one fold's training rows, and what scores coefficients on its held-out rows."""
        rows, held = wide.training_rows[k], wide.held_out_rows[k]
        (basis, to_basis), gain = _orthonormal(self.unpenalised[rows]), self.gain[rows]
        response = self.response[rows] - basis @ (self.response[rows] @ basis)
        length, typical = (float(np.linalg.norm(part)) or 1.0 for part in (response, gain))

        def held_out_risks(path: FloatArray) -> FloatArray:
            # The unpenalised columns are fitted to what the index leaves of the training rows.
            pulls = np.zeros((basis.shape[1], wide.size))
            pulls[:, rows] = basis.T * gain
            on_basis = self.response[rows] @ basis - path @ wide.columns.products(pulls).T
            risks = np.zeros(len(path))
            for some in (held[block] for block in blocks(len(held), len(path))):
                rest = on_basis @ (self.unpenalised[some] @ to_basis).T
                risks += ((self.response[some] - self.gain[some] * wide.columns.times(path, some) - rest) ** 2).sum(1)
            return risks

        regression = wide.columns.regression(rows, gain / typical, basis, response / length)
        return Fold(regression, length / typical, held_out_risks)


@dataclass(frozen=True)
class _Moments:
    """The products among the columns times the gain, the unpenalised ones and the response, in that order."""

    products: FloatArray
    squared_gain: float
    rows: int

    @classmethod
    def of(cls, wide: WideSample, gain: FloatArray, others: FloatArray, rows: IntArray) -> "_Moments":
        gain, others = gain[rows], others[rows]
        gram, across = wide.columns.moments(rows, gain, others)
        return cls(np.block([[gram, across], [across.T, others.T @ others]]), float(gain @ gain), len(rows))

    def plus(self, other: "_Moments", sign: int = 1) -> "_Moments":
        products, squared_gain = self.products + sign * other.products, self.squared_gain + sign * other.squared_gain
        return _Moments(products, squared_gain, self.rows + sign * other.rows)


def _fold_of_moments(whole: _Moments, by_fold: list[_Moments], width: int, k: int) -> Fold:
    """Fold number k of a tall table, from the cross products of all the rows and of each fold's."""
    nothing = _Moments(np.broadcast_to(0.0, whole.products.shape), 0.0, 0)  # is held out of the last place
    held = [*by_fold, nothing][k]
    training, columns, unpenalised = whole.plus(held, -1), slice(width), slice(width, -1)
    products = training.products
    # Of each column, and of the response, on the unpenalised ones.
    loadings = np.linalg.pinv(products[unpenalised, unpenalised], 1e-10, hermitian=True) @ products[unpenalised]
    cleared = products - products[:, unpenalised] @ loadings
    length, typical = (float(np.sqrt(max(square, 0))) or 1.0 for square in (cleared[-1, -1], training.squared_gain))

    def held_out_risks(path: FloatArray) -> FloatArray:
        residual = np.c_[-path, path @ loadings[:, columns].T - loadings[:, -1], np.ones(len(path))]
        return np.asarray((residual @ held.products * residual).sum(axis=1).clip(0))

    gram, pull = cleared[columns, columns] / typical**2, cleared[columns, -1] / (typical * length)
    return Fold(GramRegression(gram, pull, training.rows), length / typical, held_out_risks)


def folds_at(wide: WideSample, link: AdaptiveFit, by_fold: FloatArray, clipped: bool = False) -> Callable[[int], Fold]:
    """Makes the regression for each place in `wide.training_rows`, about that fold's index values.

    A tall table's folds all take each row's held-out value instead, so that one pass gives every Gram matrix.
    """
    if not wide.columns.by_gram:
        return lambda k: _Linearised.at(wide, link, by_fold[k], clipped).fold(wide, k)
    at = _Linearised.at(wide, link, wide.held_out(by_fold), clipped)
    others = np.c_[_orthonormal(at.unpenalised)[0], at.response]
    parts = wide.workers.map(partial(_Moments.of, wide, at.gain, others), wide.held_out_rows[:-1])
    return partial(_fold_of_moments, reduce(_Moments.plus, parts), parts, wide.width)
