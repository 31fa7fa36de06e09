"""A learner, fitted out of fold to what the model misses. Its prediction is one more feature of the remainder."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._core.arrays import FloatArray, IntArray
from .._core.errors import OptionError, UnsupportedError, code, option
from .._inference.halves import IndependentRows
from .._kernels.parallel import Workers
from .points import Scales
from .rows import WorkingRows

FOLDS = 5
# Steps have no slope, so a learner's is taken across this many of the columns' standard deviations, to each side.
SLOPE_REACH = 0.25


def checked_learner(learner: Any) -> Any:
    """A copy of the scikit-learn regressor that this is or names, with a fixed seed wherever it had none."""
    try:
        from sklearn import base, ensemble
    except ImportError:
        remedy = code("pip install scikit-learn")
        raise UnsupportedError(f"A {option('learner')} needs scikit-learn: run `{remedy}`.") from None
    if isinstance(learner, str) and learner == "boosting":
        learner = ensemble.HistGradientBoostingRegressor(max_iter=150, max_leaf_nodes=12, early_stopping=False)
    if not (isinstance(learner, base.BaseEstimator) and base.is_regressor(learner)):
        raise OptionError(
            f"{option('learner')} must be 'boosting' or a scikit-learn regressor, whatever "
            f"the family, since it is fitted to residuals. It is {learner!r}."
            + " Call the class to make one."
            * isinstance(learner, type)
        )
    unseeded = [name for name, value in learner.get_params().items() if name.endswith("random_state") and value is None]
    return base.clone(learner).set_params(**dict.fromkeys(unseeded, 0))


def _one_thread() -> Any:
    """The folds are what runs in parallel. A learner's own OpenMP threads would spin against any other work."""
    return threadpool_limits(1, "openmp")


def _weights_keyword(learner: Any) -> str | None:
    """How a learner takes weights. One that takes none is fitted without: the correction of its residuals has them."""
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return (keyword := _weights_keyword(last)) and f"{name}__{keyword}"
    return "sample_weight" if has_fit_parameter(learner, "sample_weight") else None


@dataclass(frozen=True)
class OutOfFold:
    fits: list[Any]  # each without the rows of one fold
    fold: IntArray  # of each screened row

    @classmethod
    def of(
        cls, learner: Any, rows: WorkingRows, independent: IndependentRows, columns: FloatArray, workers: Workers
    ) -> "OutOfFold":
        """The fits to the working residuals, which are damped so that a row whose weight is tiny has no huge one."""
        from sklearn.base import clone

        at, (fold, order) = rows.start, independent.folds(FOLDS)
        if len(np.unique(fold)) < FOLDS:
            raise UnsupportedError(
                f"A {option('learner')} needs {FOLDS} clusters or more, since whole ones are left out."
            )
        prior = np.ones(len(fold)) if rows.data.weight is None else rows.data.weight
        weight = (at.weight + prior * at.weight.sum() / prior.sum()) / 2
        residual, weight = at.score / weight, weight / weight.mean()
        keyword = _weights_keyword(learner) if np.ptp(weight) > 1e-9 else None

        def without(k: int) -> Any:
            own = order[fold[order] != k]
            weights = {} if keyword is None else {keyword: weight[own]}
            try:
                with _one_thread():
                    return clone(learner).fit(columns[own], residual[own] / rows.noise, **weights)
            except ValueError as error:
                raise OptionError(
                    f"The {option('learner')} failed on the residuals, which have both signs: {error}"
                ) from error

        return cls(workers.map(without, range(FOLDS)), fold)

    def predict(self, columns: FloatArray, fold: IntArray) -> FloatArray:
        """Each row's prediction from the fit that left out its fold."""
        found = np.empty(len(columns))
        with _one_thread():
            for k in np.unique(fold):
                found[fold == k] = np.ravel(self.fits[k].predict(columns[fold == k]))
        return found

    def rise(self, columns: FloatArray, move: FloatArray, fold: IntArray, scales: Scales) -> FloatArray:
        """What a tiny move of the columns would add, at the slope across a long one that stays within their range."""
        deviation = scales.of_model.deviation
        length = SLOPE_REACH / np.sqrt(((move / deviation) ** 2).mean(axis=0).sum()).clip(1e-300)
        low, high = (
            np.where(move == 0, columns, scales.within_range(columns + side * length * move)) for side in (-1, 1)
        )
        moves = ((high - low) * move / deviation**2).sum(axis=1) / ((move / deviation) ** 2).sum(axis=1).clip(1e-300)
        return np.asarray((self.predict(high, fold) - self.predict(low, fold)) / np.where(moves > 0, moves, np.inf))
