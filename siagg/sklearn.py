"""scikit-learn estimators around :meth:`siagg.SingleIndex.fit`. They need the ``sklearn`` extra."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ._api.additive import AdditiveIndex, AdditiveIndexResults
from ._api.results import SingleIndexResults

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("siagg.sklearn needs scikit-learn 1.7 or later: run `pip install scikit-learn`.") from error

from ._adaptive import SPARE_ROWS, TooManyColumns
from ._api.model import SingleIndex
from ._core import options
from ._core.arrays import FloatArray
from ._core.errors import DataError, OptionError, column, option
from ._core.matrices import better_sparse
from ._data.columns import numeric_vector

__all__ = ["SingleIndexClassifier", "SingleIndexRegressor"]


def _results(model: SingleIndex, prior: str | None, settings: dict[str, Any]) -> SingleIndexResults:
    """The model's fit.

    With no prior asked for, one is used only where the columns are too many or too sparse to do without.
    """
    if prior is None and (isinstance(model, AdditiveIndex) or not better_sparse(model._data.sample.X)):
        with contextlib.suppress(TooManyColumns):
            return model.fit(**settings)
    return model.fit_regularized(prior=prior or "auto", **settings)


class _Estimator(TransformerMixin, BaseEstimator):
    def __init__(
        self,
        *,
        smoothness: float | Sequence[float] | None = None,
        temperature: float | None = None,
        monotone: bool = False,
        prior: str | None = None,
        indices: Any = None,
        augment: bool = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.smoothness = smoothness
        self.temperature = temperature
        self.monotone = monotone
        self.prior = prior
        self.indices = indices
        self.augment = augment
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _by_position(self, indices: Any) -> Any:
        """The `indices` with a frame's names replaced by positions, since scikit-learn hands on a bare array."""
        names = list(getattr(self, "feature_names_in_", ()))
        if isinstance(indices, str) or not np.iterable(indices) or not names:
            return indices

        def position(asked: Any) -> Any:
            if isinstance(asked, str) and asked not in names and not re.fullmatch(r"x\d+", asked):
                raise OptionError(f"{option('indices')} has {column(asked)}, and the columns are {names[:20]}.")
            return names.index(asked) if asked in names else asked

        return [[position(each) for each in np.array(group, dtype=object).ravel()] for group in indices]

    def _fit(self, X: FloatArray, y: FloatArray, sample_weight: Any, family: str) -> None:
        """Fit the checked arrays in this family, and keep the results."""
        weight = np.ones(len(y)) if sample_weight is None else numeric_vector("sample_weight", sample_weight)
        weight = np.full(len(y), weight[0]) if np.isscalar(sample_weight) else weight
        if len(weight) != len(y) or weight.min() < 0 or not weight.any():
            raise DataError("`sample_weight` needs one weight for each row, none negative and not all zero.")
        # Whole numbers count repeated rows, as scikit-learn expects; other weights are relative.
        whole = bool(np.all(weight == np.round(weight)))
        weights = {"freq_weights": weight} if whole else {"var_weights": weight / weight[weight > 0].mean()}
        given: dict[str, Any] = {"family": family, **(weights if sample_weight is not None else {})}
        indices = self._by_position(self.indices)
        model = SingleIndex(y, X, **given) if indices is None else AdditiveIndex(y, X, indices=indices, **given)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        settings: dict[str, Any] = {
            "smoothness": self.smoothness,
            "temperature": self.temperature,
            "monotone": self.monotone,
            "seed": np.random.default_rng() if seed is None else seed,
            "n_jobs": effective_n_jobs(self.n_jobs),
        }
        results = _results(model, self.prior, settings)
        self.results_ = results.augmented() if options.flag("augment", self.augment) else results
        fitted = self.results_._fitted
        found = AdditiveIndexResults(fitted, AdditiveIndex._of).indices
        self.indices_ = np.zeros((X.shape[1], found.shape[1]))
        self.indices_[list(fitted.layout.index.kept)] = found
        self.index_ = self.indices_[:, 0]

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, accept_sparse="csr", dtype=np.float64)

    def _mean(self, X: Any) -> Any:
        X = self._checked(X)
        return self.results_.predict(X, n_jobs=effective_n_jobs(self.n_jobs))

    def transform(self, X: Any) -> Any:
        """The index values, with a column for each index."""
        return self._checked(X) @ self.indices_

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the columns of :meth:`transform`."""
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise DataError(f"input_features should have length equal to the {self.n_features_in_} fitted columns.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise DataError("input_features is not equal to feature_names_in_.")
        count = self.indices_.shape[1]
        return np.array(["index"] if count == 1 else [f"index{k}" for k in range(count)], dtype=object)


class SingleIndexRegressor(RegressorMixin, _Estimator):
    """Single-index regression.

    ``smoothness``, ``temperature``, ``monotone`` and ``n_jobs`` are those of :meth:`siagg.SingleIndex.fit`, and
    ``random_state`` is its seed; as elsewhere in scikit-learn, ``n_jobs=None`` is 1 unless joblib is configured.
    ``prior`` is that of :meth:`siagg.SingleIndex.fit_regularized`, which is also used whenever the rows are too few
    for the columns, and for a large table that is mostly zeros, sparse or not. ``indices`` is that of
    :class:`siagg.AdditiveIndex`. With ``augment``, the predictions are those of
    :meth:`siagg.SingleIndexResults.augmented`, which a fit under a prior cannot give. Once fitted, ``indices_`` has a
    column for each unit direction, ``index_`` is the first, and ``results_`` the full results.

    Examples
    --------
    >>> from siagg import simulate
    >>> from siagg.sklearn import SingleIndexRegressor
    >>> data = simulate.sample(400, 3)
    >>> SingleIndexRegressor().fit(data.X, data.y).score(data.X_new, data.mean_new) > 0.95
    True
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SingleIndexRegressor":
        """Fit the model; whole-number weights count repeated rows, and others are relative precisions."""
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True, ensure_min_samples=1 + SPARE_ROWS
        )
        self._fit(X, y, sample_weight, "gaussian")
        return self

    def predict(self, X: Any) -> Any:
        """The mean response."""
        return self._mean(X)


class SingleIndexClassifier(ClassifierMixin, _Estimator):
    """Two-class single-index regression on the log-odds, with the options of :class:`SingleIndexRegressor`.

    For more classes, wrap it in scikit-learn's ``OneVsRestClassifier``.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SingleIndexClassifier":
        """Fit the model to labels of two classes."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, ensure_min_samples=1 + SPARE_ROWS)
        check_classification_targets(y)
        self.classes_, events = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise DataError(f"Only binary classification is supported. `y` has {len(self.classes_)} classes.")
        try:
            self._fit(X, events.astype(float), sample_weight, "binomial")
        except DataError as error:
            if "response" in str(error):
                raise DataError("`y` has only one class among the rows with a weight, and two are needed.") from None
            raise
        return self

    def decision_function(self, X: Any) -> Any:
        """The log-odds of the second class."""
        X = self._checked(X)
        fitted = self.results_._fitted
        return fitted.predicted(fitted.layout.read(X, None, None)[0], effective_n_jobs(self.n_jobs))

    def predict_proba(self, X: Any) -> Any:
        """The probability of each class."""
        second = self._mean(X)
        return np.c_[1 - second, second]

    def predict(self, X: Any) -> Any:
        """The likelier class."""
        likelier = self.decision_function(X) > 0
        return self.classes_[likelier.astype(int)]
