"""The results of either procedure. Each method checks its arguments, hands the work on, and labels the answer."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _options, _storage
from ._adaptive import AdaptiveFit
from ._columns import numeric_vector
from ._data import Data
from ._errors import OptionError, UnsupportedError
from ._inference import contrasts, intervals, margins, specification
from ._inference.bootstrap import BootstrapResults, bootstrap
from ._inference.intervals import PredictionResults
from ._inference.margins import MarginalEffects
from ._inference.specification import SpecificationTest
from ._parallel import Workers
from ._sample import Regressors
from ._split_fit import SplitFit
from ._state import State
from ._types import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._model import SingleIndex

BAND_POINTS = 200


class SingleIndexResults:
    """A fitted single-index model, from :meth:`SingleIndex.fit`, :meth:`SingleIndex.fit_split` or :func:`load`.

    Labelled data gives pandas objects, and arrays give arrays.

    Examples
    --------
    >>> import siagg
    >>> air = siagg.datasets.load_air()
    >>> results = siagg.SingleIndex.from_formula("np.cbrt(ozone) ~ temperature + wind + radiation", air).fit()
    >>> results.index.idxmin()
    'wind'
    >>> results.predict({"temperature": 85, "wind": 8, "radiation": 200}).round()
    array([4.])
    """

    def __init__(self, state: State) -> None:
        self._state = state

    def __repr__(self) -> str:
        layout = self._state.layout
        return f"<SingleIndexResults: {layout.formula or layout.response}, smoothness {self.smoothness:g}>"

    def __getstate__(self) -> dict[str, State]:
        return {"_state": self._state}

    def _by_parameter(self, values: FloatArray) -> Any:
        return self._state.layout.label(values, self._state.layout.names[: len(values)])

    def _by_row(self, values: FloatArray) -> Any:
        rows = self._state.rows
        return self._state.layout.label(values, pd.RangeIndex(len(values)) if rows is None else rows)

    def _frame(self, values: FloatArray, rows: Any, columns: Any) -> Any:
        return pd.DataFrame(values.copy(), rows, columns) if self._state.layout.labelled else values.copy()

    # The estimate

    @property
    def model(self) -> "SingleIndex":
        """The model, with the rows that were fitted."""
        from ._model import SingleIndex

        state = self._state
        return SingleIndex._of(Data(state.data("model"), state.layout, state.rows, None))

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._state.family.name

    @property
    def index(self) -> Any:
        """The unit direction, in the units of ``exog``."""
        return self._by_parameter(self._state.fit.index)

    @property
    def _params(self) -> FloatArray:
        return np.concatenate([self._state.fit.index, self._state.fit.beta])

    @property
    def params(self) -> Any:
        """``index``, then the linear coefficients."""
        return self._by_parameter(self._params)

    @property
    def directions(self) -> Any:
        """The weak estimators' unit directions, one a row."""
        return self._frame(self._state.fit.directions, None, list(self._state.layout.index.names))

    @property
    def rounds(self) -> list[Any]:
        """After ``fit_split``, the directions of each round of the first split's preselection."""
        fit, names = self._state.fit, list(self._state.layout.index.names)
        return [self._frame(section, None, names) for section in fit.rounds] if isinstance(fit, SplitFit) else []

    @property
    def weights(self) -> pd.DataFrame:
        """A row a weak estimator: ``direction``, ``smoothness``, ``radius``, ``degree``, ``risk``, ``weight``."""
        return pd.DataFrame(vars(self._state.fit.table), copy=True)

    @property
    def smoothness_weights(self) -> pd.Series:
        """The total weight of each smoothness."""
        table = self._state.fit.table
        grid, which = np.unique(table.smoothness, return_inverse=True)
        return pd.Series(np.bincount(which, table.weight), pd.Index(grid, name="smoothness"), name="weight")

    @property
    def smoothness(self) -> float:
        """The smoothness with the largest total weight."""
        return float(self.smoothness_weights.idxmax())

    @property
    def temperature(self) -> float:
        """The temperature of the weights, on the scale of the table's ``risk``."""
        return self._state.fit.temperature

    @property
    def temperature_path(self) -> pd.Series | None:
        """The mean squared leave-one-out error at each temperature tried; None if none was cross-validated."""
        fit = self._state.fit
        if not isinstance(fit, SplitFit) or fit.path is None:
            return None
        return pd.Series(fit.path[:, 1], pd.Index(fit.path[:, 0], name="temperature"), name="error", copy=True)

    @property
    def index_values(self) -> Any:
        """``exog @ index`` at the fitted rows."""
        return self._by_row(self._state.data("index_values").X @ self._state.fit.index)

    def link(self, z: Any, deriv: int = 0) -> Any:
        """The aggregate's curve at the index values ``z``, or its first or second derivative."""
        flat = numeric_vector("z", z if isinstance(z, pd.Series) else np.ravel(z), missing_allowed=True)
        values = self._state.fit.link(flat, _options.whole("deriv", deriv, 0, 2))
        return pd.Series(values, z.index) if isinstance(z, pd.Series) else values.reshape(np.shape(z))[()]

    def _new_rows(self, exog: Any, exog_linear: Any, offset: Any) -> tuple[Regressors, Any]:
        if exog is not None:
            return self._state.layout.read(exog, exog_linear, offset)
        if exog_linear is not None or offset is not None:
            raise OptionError("`exog_linear` and `offset` describe new rows, so they need `exog` too.")
        return self._state.data("Predicting without `exog`").regressors, self._state.rows

    def predict(self, exog: Any = None, *, exog_linear: Any = None, offset: Any = None) -> Any:
        """The mean response at new rows, or at the fitted ones.

        Named columns are matched by name, and a formula model takes the raw columns. A row with a missing value
        predicts NaN. A model with linear terms or an offset needs them for the new rows too.
        """
        regressors, rows = self._new_rows(exog, exog_linear, offset)
        if exog is None:
            return self.fittedvalues
        mean = self._state.mean(regressors)
        return mean if rows is None else pd.Series(mean, rows)

    # Goodness of fit

    @cached_property
    def _fitted(self) -> FloatArray:
        return self._state.mean(self._state.data("fittedvalues").regressors)

    @property
    def fittedvalues(self) -> Any:
        """The mean response at the fitted rows."""
        return self._by_row(self._fitted)

    @property
    def resid(self) -> Any:
        """The response less ``fittedvalues``."""
        return self._by_row(self._state.data("resid").y - self._fitted)

    @property
    def nobs(self) -> float:
        """The number of observations: frequency weights count, and rows of zero weight do not."""
        sample = self._state.sample
        nobs = self._state.goodness().nobs if sample is None else float(sample.counts.sum())
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of the link, the direction and the linear terms, less the constant."""
        return self._state.goodness().df_model

    @property
    def df_resid(self) -> float:
        """``nobs - df_model - 1``."""
        return self._state.goodness().df_resid

    @property
    def scale(self) -> float:
        """The weighted sum of squared residuals over ``df_resid``; 1 for the binomial and Poisson families."""
        return self._state.goodness().scale

    @property
    def rsquared(self) -> float:
        """The share of the response's weighted variance that the fit explains."""
        return self._state.goodness().rsquared

    @property
    def deviance(self) -> float:
        """The family's deviance."""
        return self._state.goodness().deviance

    @property
    def llf(self) -> float:
        """The log likelihood; a Gaussian one takes the noise as constant."""
        return self._state.goodness().llf

    @property
    def aic(self) -> float:
        """``-2 * llf + 2 * (df_model + 1)``."""
        return self._state.goodness().aic

    # Inference

    @property
    def cov_type(self) -> str:
        """``"HC"``, ``"classical"`` or ``"cluster"``."""
        self._state.adaptive("standard errors")
        return self._state.covariance.kind

    def cov_params(self) -> Any:
        """The covariance of ``params``. It is singular along the index, whose length is fixed."""
        names = list(self._state.layout.names)
        return self._frame(self._state.errors().cov_params, names, names)

    def _coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        state = self._state
        errors = np.linalg.norm(state.errors().params_root, axis=1)
        return contrasts.coefficient_table(self._params, errors, state.layout.names, state.df_inference, alpha)

    @property
    def bse(self) -> Any:
        """The standard errors of ``params``."""
        return self._by_parameter(self._coefficients().to_numpy()[:, 1])

    @property
    def tvalues(self) -> Any:
        """``params / bse``."""
        return self._by_parameter(self._coefficients().to_numpy()[:, 2])

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values for each parameter being zero."""
        return self._by_parameter(self._coefficients().to_numpy()[:, 3])

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Confidence intervals for ``params``: one row each, lower then upper."""
        return self._frame(self._coefficients(alpha).to_numpy()[:, 4:], list(self._state.layout.names), None)

    def _contrast(self, r_matrix: Any) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
        state = self._state
        root = state.errors("tests of coefficients").params_root
        return self._params, root, *contrasts.restrictions(r_matrix, state.layout.names), state.df_inference

    def t_test(self, r_matrix: Any) -> Any:
        """Test restrictions one by one: a matrix R, a pair (R, q), or text such as ``"a = b, c = 0"``."""
        return contrasts.t_test(*self._contrast(r_matrix))

    def wald_test(self, r_matrix: Any) -> Any:
        """Test restrictions jointly; they are given as for :meth:`t_test`. The statistic and p-value are scalars."""
        return contrasts.wald_test(*self._contrast(r_matrix))

    def normalize(self, name: str | int, alpha: float = 0.05) -> pd.DataFrame:
        """The index scaled so that one coefficient, given by name or position, is 1; with standard errors."""
        state, names = self._state, self._state.layout.index.names
        root = state.errors("standard errors of a normalised index").params_root[: len(names)]
        if isinstance(name, str):
            position = names.index(_options.choice("name", name, names))
        else:
            position = _options.whole("name", name, 0, len(names) - 1)
        if state.fit.index[position] == 0:
            raise UnsupportedError(f"The coefficient of {names[position]!r} is 0, so it cannot be scaled to 1.")
        ratios, errors = contrasts.normalised(state.fit.index, root, position)
        return contrasts.coefficient_table(ratios, errors, names, state.df_inference, alpha)

    def get_prediction(self, exog: Any = None, *, exog_linear: Any = None, offset: Any = None) -> PredictionResults:
        """Predictions with intervals for the mean and for a new observation of unit weight."""
        return self._prediction(*self._new_rows(exog, exog_linear, offset))

    def _prediction(self, regressors: Regressors, rows: Any) -> PredictionResults:
        state = self._state
        fit, errors = state.adaptive("intervals"), state.errors()
        variance = np.full(len(regressors.X), self.scale * errors.noise_unit)
        if fit.noise is not None:
            variance *= np.exp(fit.noise(regressors.X @ fit.index))
        eta_se = intervals.predictor_errors(fit, errors, regressors)
        return PredictionResults(state.family, state.predictor(regressors), eta_se, variance, state.df_inference, rows)

    def link_band(
        self, z: Any = None, alpha: float = 0.05, simultaneous: bool = False, *, centred: bool = True
    ) -> pd.DataFrame:
        """A confidence band for the link: ``z``, ``link``, ``lower``, ``upper``.

        Parameters
        ----------
        z : array_like, optional
            Index values; by default 200 across the data.
        alpha : float
            One less the level.
        simultaneous : bool
            Hold at every ``z`` at once, and not at each alone.
        centred : bool
            Anchor the index at the regressors' means, so that the band does not depend on their origins. With
            False it also carries the error in where the curve lies along ``exog @ index``.
        """
        fit, errors = self._state.adaptive("a band"), self._state.errors()
        z = np.linspace(errors.knots[0], errors.knots[-1], BAND_POINTS) if z is None else z
        flags = _options.flag("simultaneous", simultaneous), _options.flag("centred", centred)
        return intervals.link_band(fit, errors, numeric_vector("z", z, True), alpha, *flags, self._state.df_inference)

    def get_margeff(self, at: str = "overall") -> MarginalEffects:
        """Each column's effect on the mean: averaged over the rows, or at their ``"mean"`` or ``"median"``."""
        state, at = self._state, _options.choice("at", at, ["overall", "mean", "median"])
        fit, sample = state.adaptive("marginal effects with standard errors"), state.data("get_margeff()")
        effects, errors = margins.marginal_effects(sample, fit, state.errors(), state.layout.factors, at)
        return MarginalEffects(
            self._by_parameter(effects), self._by_parameter(errors), state.layout.names, at, state.df_inference
        )

    def _test(self, test: Callable[..., SpecificationTest]) -> SpecificationTest:
        state = self._state
        fit = state.fit if isinstance(state.fit, AdaptiveFit) else None
        with Workers(progress=None) as workers:
            return test(state.data("A specification test"), fit, state.covariance.clusters, workers)

    def test_linearity(self) -> SpecificationTest:
        """Would a linear model (for other families, a GLM) do? A small p-value says no."""
        return self._test(specification.linearity)

    def test_single_index(self) -> SpecificationTest:
        """Is one index enough? A small p-value says no.

        The test is of the model, so after ``fit_split`` it uses the residuals of the default procedure.
        """
        return self._test(specification.single_index)

    def bootstrap(
        self, reps: int = 200, *, seed: _options.Seed = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> BootstrapResults:
        """Refit on resampled rows (or clusters), the search included.

        The refits run through joblib: ``n_jobs`` and the active backend decide where, and change no number.
        """
        state = self._state
        params = bootstrap(
            state.data("bootstrap()"),
            state.procedure,
            state.covariance.clusters,
            state.fit.index,
            _options.whole("reps", reps, 2, 10**7),
            _options.generator(seed),
            _options.jobs(n_jobs),
            _options.progress(progress),
        )
        return BootstrapResults(self._frame(params, None, list(state.layout.names)))

    # Reports

    def summary(self, alpha: float = 0.05) -> Any:
        """The fit, the coefficients, the smoothness and the heaviest weights, as a statsmodels ``Summary``."""
        from ._summary import summarise

        return summarise(self, self._state, _options.share("alpha", alpha))

    def plot_link(self, ax: "Axes | None" = None) -> "Figure":
        """The link, with the data and, after ``fit``, a 95% pointwise band."""
        return _plots().link(self._state, ax)  # type: ignore[no-any-return]

    def plot_weights(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Figure":
        """The weights, as one ``kind`` of view or, by default, over directions and smoothness side by side.

        ``kind`` is ``"sphere"`` (two or three regressors), ``"angle"``, ``"smoothness"`` or, after ``fit_split``,
        ``"rounds"``.
        """
        return _plots().weights(self._state, ax, kind)  # type: ignore[no-any-return]

    def plot_temperature(self, ax: "Axes | None" = None) -> "Figure":
        """The leave-one-out error against the temperature, where ``fit_split`` cross-validated it."""
        return _plots().temperature(self._state, ax)  # type: ignore[no-any-return]

    def plot_diagnostics(self) -> "Figure":
        """Four views of the residuals: along the index, their spread, their quantiles, and across the index."""
        return _plots().diagnostics(self._state)  # type: ignore[no-any-return]

    # Saving

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that :func:`load` opens in this and every later version."""
        _storage.save(self._state, path)

    def remove_data(self) -> None:
        """Drop the rows. The model still predicts, summarises and gives intervals.

        After ``fit_split`` the weak estimators are made of the rows, so a rescaled copy of them stays.
        """
        state = self._state
        state.complete()
        self._state = replace(state, sample=None, rows=None, covariance=replace(state.covariance, clusters=None))
        self.__dict__.pop("_fitted", None)


def _plots() -> Any:
    try:
        from . import _plots
    except ImportError as error:
        raise ImportError("Plots need matplotlib: run `pip install matplotlib`.") from error
    return _plots


def load(path: str | os.PathLike[str]) -> SingleIndexResults:
    """Open a model written by :meth:`SingleIndexResults.save`. Nothing in the file is run.

    Predicting from a formula model does evaluate its formula, so do that only with files that you trust.

    Examples
    --------
    >>> import pathlib, tempfile, siagg
    >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", siagg.datasets.load_air()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(pathlib.Path(folder, "air.siagg"))
    ...     siagg.load(pathlib.Path(folder, "air.siagg")).nobs
    116
    """
    return SingleIndexResults(_storage.load(path))
