"""The results of either procedure. Each method checks its arguments, hands the work on, and labels the answer."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _storage
from .._adaptive import AdaptiveFit
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import DataError, OptionError, UnsupportedError, option
from .._data.columns import numeric_vector
from .._data.intake import Data
from .._data.sample import Regressors
from .._fitted.model import FittedModel
from .._fitted.procedures import refit
from .._inference import contrasts, intervals, margins, specification
from .._inference.bootstrap import BootstrapResults, bootstrap
from .._inference.intervals import PredictionResults
from .._inference.restrictions import restrictions
from .._inference.specification import SpecificationTest
from .._kernels.parallel import Workers
from .._paper.estimate import SplitFit
from .._report.effects import MarginalEffects
from .._report.summary import summarise
from .covariances import chosen_covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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

    def __init__(self, fitted: FittedModel, make_model: Callable[[Data], Any]) -> None:
        self._fitted, self._make_model = fitted, make_model

    def __repr__(self) -> str:
        layout = self._fitted.layout
        return f"<SingleIndexResults: {layout.formula or layout.response}, smoothness {self.smoothness:g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_fitted": self._fitted, "_make_model": self._make_model}

    def _by_parameter(self, values: FloatArray) -> Any:
        return self._fitted.layout.label(values, self._fitted.layout.names[: len(values)])

    def _by_row(self, values: FloatArray) -> Any:
        rows = self._fitted.rows
        return self._fitted.layout.label(values, pd.RangeIndex(len(values)) if rows is None else rows)

    def _frame(self, values: FloatArray, rows: Any, columns: Any) -> Any:
        return pd.DataFrame(values.copy(), rows, columns) if self._fitted.layout.labelled else values.copy()

    # The estimate

    @property
    def model(self) -> Any:
        """The model, with the rows that were fitted."""
        fitted = self._fitted
        return self._make_model(Data(fitted.data("model"), fitted.layout, fitted.rows, None))

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._fitted.family.name

    @property
    def index(self) -> Any:
        """The unit direction, in the units of ``exog``."""
        return self._by_parameter(self._fitted.fit.index)

    @property
    def params(self) -> Any:
        """``index``, then the linear coefficients."""
        return self._by_parameter(self._fitted.params)

    @property
    def slopes(self) -> Any:
        """``index`` times the link's root mean square slope: a linear model's coefficients, if the link is straight."""
        return self._by_parameter(self._fitted.fit.index * self._fitted.rms_slope())

    @property
    def directions(self) -> Any:
        """The weak estimators' unit directions, one a row."""
        return self._frame(self._fitted.fit.directions, None, list(self._fitted.layout.index.names))

    @property
    def rounds(self) -> list[Any]:
        """After ``fit_split``, the directions of each round of the first split's preselection."""
        fit, names = self._fitted.fit, list(self._fitted.layout.index.names)
        return [self._frame(section, None, names) for section in fit.rounds] if isinstance(fit, SplitFit) else []

    @property
    def weights(self) -> pd.DataFrame:
        """A row a weak estimator: ``direction``, ``smoothness``, ``radius``, ``degree``, ``risk``, ``weight``."""
        return self._fitted.fit.table.frame()

    @property
    def smoothness_weights(self) -> pd.Series:
        """The total weight of each smoothness."""
        return self._fitted.fit.table.by_smoothness()

    @property
    def smoothness(self) -> float:
        """The smoothness with the largest total weight."""
        return float(self.smoothness_weights.idxmax())

    @property
    def temperature(self) -> float:
        """The temperature of the weights, on the scale of the table's ``risk``."""
        return self._fitted.fit.temperature

    @property
    def temperature_path(self) -> pd.Series | None:
        """The mean squared leave-one-out error at each temperature tried; None if none was cross-validated."""
        fit = self._fitted.fit
        if not isinstance(fit, SplitFit) or fit.path is None:
            return None
        return pd.Series(fit.path[:, 1], pd.Index(fit.path[:, 0], name="temperature"), name="error", copy=True)

    @property
    def index_values(self) -> Any:
        """``exog @ index`` at the fitted rows."""
        return self._by_row(self._fitted.data("index_values").X @ self._fitted.fit.index)

    def link(self, z: Any, deriv: int = 0) -> Any:
        """The aggregate's curve at the index values ``z``, or its first or second derivative."""
        flat = numeric_vector("z", z if isinstance(z, pd.Series) else np.ravel(z), missing_allowed=True)
        values = self._fitted.fit.link(flat, options.whole("deriv", deriv, 0, 2))
        return pd.Series(values, z.index) if isinstance(z, pd.Series) else values.reshape(np.shape(z))[()]

    def _new_rows(self, exog: Any, exog_linear: Any, offset: Any) -> tuple[Regressors, Any]:
        if exog is not None:
            return self._fitted.layout.read(exog, exog_linear, offset)
        if exog_linear is not None or offset is not None:
            raise OptionError(
                f"{option('exog_linear')} and {option('offset')} describe new rows, so they need `exog` too."
            )
        return self._fitted.data("Predicting without `exog`").regressors, self._fitted.rows

    def predict(self, exog: Any = None, *, exog_linear: Any = None, offset: Any = None) -> Any:
        """The mean response at new rows, or at the fitted ones.

        Named columns are matched by name, and a formula model takes the raw columns. A row with a missing value
        predicts NaN. A model with linear terms or an offset needs them for the new rows too.
        """
        regressors, rows = self._new_rows(exog, exog_linear, offset)
        if exog is None:
            return self.fittedvalues
        mean = self._fitted.mean(regressors)
        return mean if rows is None else pd.Series(mean, rows)

    # Goodness of fit

    @cached_property
    def _mean(self) -> FloatArray:
        return self._fitted.mean(self._fitted.data("fittedvalues").regressors)

    @property
    def fittedvalues(self) -> Any:
        """The mean response at the fitted rows."""
        return self._by_row(self._mean)

    @property
    def resid(self) -> Any:
        """The response less ``fittedvalues``."""
        return self._by_row(self._fitted.data("resid").y - self._mean)

    @property
    def nobs(self) -> float:
        """The number of observations: frequency weights count, and rows of zero weight do not."""
        sample = self._fitted.sample
        nobs = self._fitted.goodness().nobs if sample is None else float(sample.counts.sum())
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of the link, the direction and the linear terms, less the constant."""
        return self._fitted.goodness().df_model

    @property
    def df_resid(self) -> float:
        """``nobs - df_model - 1``."""
        return self._fitted.goodness().df_resid

    @property
    def scale(self) -> float:
        """Pearson's estimate of the dispersion. For counts and proportions it is 1, unless it is clearly more."""
        return self._fitted.goodness().scale

    @property
    def rsquared(self) -> float:
        """The share of the response's weighted variance that the fit explains."""
        return self._fitted.goodness().rsquared

    @property
    def deviance(self) -> float:
        """The family's deviance."""
        return self._fitted.goodness().deviance

    @property
    def llf(self) -> float:
        """The log likelihood; a Gaussian one takes the noise as constant."""
        return self._fitted.goodness().llf

    @property
    def aic(self) -> float:
        """``-2 * llf + 2 * (df_model + 1)``."""
        return self._fitted.goodness().aic

    # Inference

    @property
    def cov_type(self) -> str:
        """The kind of covariance, as in :meth:`SingleIndex.fit`."""
        self._fitted.adaptive("standard errors")
        return self._fitted.covariance.kind

    def get_robustcov_results(self, cov_type: str = "HC", *, groups: Any = None) -> "SingleIndexResults":
        """The same estimate with another covariance; the options are those of :meth:`SingleIndex.fit`."""
        fitted = self._fitted
        data = Data(fitted.data("Another covariance"), fitted.layout, fitted.rows, None)
        return type(self)(fitted.with_covariance(chosen_covariance(data, cov_type, groups)), self._make_model)

    def cov_params(self) -> Any:
        """The covariance to test ``params`` with: for the index, that of ``slopes`` rescaled as ``index`` is."""
        root, names = self._fitted.coefficients().root, list(self._fitted.layout.names)
        return self._frame(root @ root.T, names, names)

    @property
    def bse(self) -> Any:
        """The roots of the diagonal of :meth:`cov_params`."""
        return self._by_parameter(self._fitted.coefficients().errors)

    @property
    def tvalues(self) -> Any:
        """``params / bse``. They do not depend on any column's unit."""
        return self._by_parameter(contrasts.t_ratios(self._fitted.params, np.asarray(self.bse)))

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values for each parameter being zero."""
        return self._by_parameter(contrasts.p_values(np.asarray(self.tvalues), self._fitted.df_inference))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Confidence intervals for ``params``: one row each, lower then upper.

        The index's lie within [-1, 1], need not be symmetric, and leave out zero exactly when its test rejects.
        """
        limits = self._fitted.coefficients().table(alpha).to_numpy()[:, 4:]
        return self._frame(limits, list(self._fitted.layout.names), None)

    def t_test(self, r_matrix: Any) -> Any:
        """Test restrictions one by one: a matrix R, a pair (R, q), or text such as ``"a = b, c = 0"``.

        A restriction with a constant other than zero is about the unit index.
        """
        return self._fitted.coefficients().t_test(*restrictions(r_matrix, self._fitted.layout.names))

    def wald_test(self, r_matrix: Any) -> Any:
        """Test restrictions jointly; they are given as for :meth:`t_test`. The statistic and p-value are scalars."""
        coefficients = self._fitted.coefficients()
        return coefficients.wald_test(*restrictions(r_matrix, coefficients.names), coefficients.df)

    def normalize(self, name: str | int, alpha: float = 0.05) -> pd.DataFrame:
        """The index scaled so that one coefficient, given by name or position, is 1.

        The tests are those of ``params``. The limits are Fieller's, and infinite if that coefficient could be zero.
        """
        coefficients, names = self._fitted.coefficients(), self._fitted.layout.index.names
        if isinstance(name, str):
            position = names.index(options.choice("name", name, names))
        else:
            position = options.whole("name", name, 0, len(names) - 1)
        if coefficients.index[position] == 0:
            raise UnsupportedError(f"The coefficient of {names[position]!r} is 0, so it cannot be scaled to 1.")
        return coefficients.normalised(position, alpha)

    def get_prediction(
        self, exog: Any = None, *, exog_linear: Any = None, offset: Any = None, weights: Any = None
    ) -> PredictionResults:
        """Predictions with intervals for the mean and for a new observation.

        ``weights`` are the new observations' ``var_weights``: by default 1, or at the fitted rows their own.
        """
        fitted = self._fitted
        fit, errors = fitted.adaptive("intervals"), fitted.errors()
        regressors, rows = self._new_rows(exog, exog_linear, offset)
        size = len(regressors.X)
        own = fitted.data("Predicting").precision if exog is None else None
        precision = np.ones(size) if own is None else np.where(own > 0, own, 1.0)
        if weights is not None:
            precision = numeric_vector("weights", weights)
            if len(precision) not in (1, size) or (precision <= 0).any():
                raise DataError(
                    f"{option('weights')} must be positive: one number, or one for each of the {size} rows."
                )
        dispersion = np.full(size, self.scale)
        if fit.noise is not None:
            dispersion *= errors.noise_unit * np.exp(fit.noise(regressors.X @ fit.index))
        eta, eta_se = fitted.predictor(regressors), intervals.predictor_errors(fit, errors, regressors)
        return PredictionResults(fitted.family, eta, eta_se, dispersion, precision, fitted.df_inference, rows)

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
        fit, errors = self._fitted.adaptive("a band"), self._fitted.errors()
        z = np.linspace(errors.knots[0], errors.knots[-1], BAND_POINTS) if z is None else z
        flags = options.flag("simultaneous", simultaneous), options.flag("centred", centred)
        return intervals.link_band(fit, errors, numeric_vector("z", z, True), alpha, *flags, self._fitted.df_inference)

    def get_margeff(self, at: str = "overall") -> MarginalEffects:
        """Each column's effect on the mean: averaged over the rows, or at their ``"mean"`` or ``"median"``."""
        fitted, at = self._fitted, options.choice("at", at, ["overall", "mean", "median"])
        fit, sample = fitted.adaptive("marginal effects with standard errors"), fitted.data("get_margeff()")
        effects, errors = margins.marginal_effects(sample, fit, fitted.errors(), fitted.layout.factors, at)
        return MarginalEffects(
            self._by_parameter(effects), self._by_parameter(errors), fitted.layout.names, at, fitted.df_inference
        )

    def _test(self, test: Callable[..., SpecificationTest]) -> SpecificationTest:
        fitted = self._fitted
        fit = fitted.fit if isinstance(fitted.fit, AdaptiveFit) else None
        with Workers(progress=None) as workers:
            return test(fitted.data("A specification test"), fit, fitted.covariance.clusters, workers)

    def test_index(self) -> SpecificationTest:
        """Does the index matter at all, beside any linear terms? A small p-value says yes."""
        return self._test(specification.no_index)

    def test_linearity(self) -> SpecificationTest:
        """Would a linear model (for other families, a GLM) do? A small p-value says no."""
        return self._test(specification.linearity)

    def test_single_index(self) -> SpecificationTest:
        """Is one index enough? A small p-value says no.

        The test is of the model, so after ``fit_split`` it uses the residuals of the default procedure.
        """
        return self._test(specification.single_index)

    def bootstrap(
        self, reps: int = 200, *, seed: options.Seed = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> BootstrapResults:
        """Refit on resampled rows (or clusters), the search included.

        The refits run through joblib: ``n_jobs`` and the active backend decide where, and change no number.
        """
        fitted = self._fitted
        refits = bootstrap(
            fitted.data("bootstrap()"),
            partial(refit, fitted.procedure),
            fitted.covariance.clusters,
            fitted.fit.index,
            fitted.rms_slope(),
            options.whole("reps", reps, 2, 10**7),
            options.generator(seed),
            options.jobs(n_jobs),
            options.progress(progress),
        )
        return BootstrapResults(*(self._frame(part, None, list(fitted.layout.names)) for part in refits))

    # Reports

    def summary(self, alpha: float = 0.05) -> Any:
        """The fit, the coefficients, the smoothness and the heaviest weights, as a statsmodels ``Summary``."""
        return summarise(self._fitted, options.share("alpha", alpha))

    def plot_link(self, ax: "Axes | None" = None) -> "Figure":
        """The link, with the data and, after ``fit``, a 95% pointwise band."""
        return _plots().link(self._fitted, ax)  # type: ignore[no-any-return]

    def plot_weights(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Figure":
        """The weights, as one ``kind`` of view or, by default, over directions and smoothness side by side.

        ``kind`` is ``"sphere"`` (two or three regressors), ``"angle"``, ``"smoothness"`` or, after ``fit_split``,
        ``"rounds"``.
        """
        return _plots().weights(self._fitted, ax, kind)  # type: ignore[no-any-return]

    def plot_temperature(self, ax: "Axes | None" = None) -> "Figure":
        """The leave-one-out error against the temperature, where ``fit_split`` cross-validated it."""
        return _plots().temperature(self._fitted, ax)  # type: ignore[no-any-return]

    def plot_diagnostics(self) -> "Figure":
        """Four views of the residuals: along the index, their spread, their quantiles, and across the index."""
        return _plots().diagnostics(self._fitted)  # type: ignore[no-any-return]

    # Saving

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that :func:`load` opens in this and every later version."""
        _storage.save(self._fitted, path)

    def remove_data(self) -> None:
        """Drop the rows. The model still predicts, summarises and gives intervals.

        After ``fit_split`` the weak estimators are made of the rows, so a rescaled copy of them stays.
        """
        fitted = self._fitted
        fitted.complete()
        self._fitted = replace(fitted, sample=None, rows=None, covariance=replace(fitted.covariance, clusters=None))
        self.__dict__.pop("_mean", None)


def _plots() -> Any:
    try:
        from .._report import plots
    except ImportError as error:
        raise ImportError("Plots need matplotlib: run `pip install matplotlib`.") from error
    return plots
