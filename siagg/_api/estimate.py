"""The part of the results that needs no standard errors."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _storage
from .._adaptive import AdaptiveFit
from .._additive import AdditiveSettings
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import DataWarning, OptionError, option, warn
from .._data.columns import numeric_vector
from .._data.intake import Data
from .._data.sample import Regressors
from .._distributed import is_lazy, lazy_prediction
from .._fitted.groups import GroupFit
from .._fitted.model import FittedModel
from .._fitted.shares import shares
from .._inference.slopes import as_slopes
from .._paper.estimate import SplitFit
from .._regularized import PRIORS
from .structure import Structure


class Estimate:
    """What was estimated, how well it fits, and its predictions."""

    def __init__(self, fitted: FittedModel, make_model: Callable[[Data], Any]) -> None:
        self._fitted, self._make_model = fitted, make_model

    def __repr__(self) -> str:
        layout, smoothness = self._fitted.layout, ", ".join(f"{s:g}" for s in np.ravel(self.smoothness))
        return f"<{type(self).__name__}: {layout.formula or layout.response}, smoothness {smoothness}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_fitted": self._fitted, "_make_model": self._make_model}

    def _by_parameter(self, values: FloatArray) -> Any:
        return self._fitted.layout.label(values, self._fitted.parameter_names[: len(values)])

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
        model = self._make_model(fitted.as_data("model"))
        if isinstance(fitted.procedure, AdditiveSettings) and fitted.procedure.several:
            model._structure = Structure(fitted.procedure.count, fitted.procedure.groups)
        return model

    @property
    def converged(self) -> bool:
        """False if the fit was still improving when the solver's steps ran out, which it also warned of."""
        return bool(self._fitted.fit.converged)

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._fitted.family.name

    @property
    def family_params(self) -> dict[str, float]:
        """The negative binomial's ``alpha``, Tweedie's ``power``, or the ``quantile``."""
        family = self._fitted.family
        return {family.parameter_name: family.parameter} if family.parameter_name and family.parameter else {}

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """Each absorbed set's effects, by level. They average zero over the rows."""
        fit, sets = self._fitted.fit, self._fitted.layout.absorbed.items()
        if not isinstance(fit, AdaptiveFit) or fit.effects is None:
            return {}
        pairs = zip(sets, fit.effects.values, strict=True)
        return {":".join(term): pd.Series(own[:-1], levels[: len(own) - 1]).dropna() for (term, levels), own in pairs}

    @property
    def index(self) -> Any:
        """The unit direction, in the units of ``exog``."""
        return self._by_parameter(self._fitted.single("`index`").fit.term.index)

    @property
    def params(self) -> Any:
        """``index``, or after ``as_slopes`` the ``slopes``; and then the linear coefficients."""
        fitted = self._fitted
        return self._by_parameter(
            as_slopes(fitted.params, fitted.slope_factors()) if fitted.on_slopes else fitted.params
        )

    @property
    def slopes(self) -> Any:
        """``index`` on the scale of a linear model's coefficients, which they are if the link is straight.

        They spread the predictor over the rows as widely as the link does.
        Where the link goes one way they have the signs of the effects, so under one that falls, not the index's.
        """
        slopes = as_slopes(self._fitted.params, self._fitted.slope_factors())
        return self._by_parameter(slopes[: len(slopes) - len(self._fitted.fit.beta)])

    @property
    def shares(self) -> Any:
        """Each column's part of its index, per standard deviation. They sum to 1, and suit a fit with ``signs``."""
        return self._by_parameter(shares(self._fitted))

    @property
    def selected(self) -> Any:
        """After ``fit_regularized``, the columns that the data plainly call for: their names, or their positions.

        They are chosen by the extended BIC, and others may have small coefficients. If a ``prior`` was named, they are
        all that have one.
        """
        chosen, block = self._fitted.regularized("selected").selected, self._fitted.layout.index
        return pd.Index(block.names)[chosen] if block.named else np.array(block.kept)[chosen]

    @property
    def priors(self) -> pd.Series:
        """After ``fit_regularized``, the weight of each prior: ``ridge``, ``sparse`` and ``none``."""
        weights = self._fitted.regularized("priors").priors
        return pd.Series(weights, name="weight").reindex([*PRIORS, "none"], fill_value=0.0)

    @property
    def directions(self) -> Any:
        """The weak estimators' unit directions, one a row."""
        return self._frame(
            self._fitted.single("`directions`").fit.term.directions, None, list(self._fitted.layout.index.names)
        )

    @property
    def rounds(self) -> list[Any]:
        """After ``fit_split``, the directions of each round of the first split's preselection."""
        fit, names = self._fitted.fit, list(self._fitted.layout.index.names)
        return [self._frame(section, None, names) for section in fit.rounds] if isinstance(fit, SplitFit) else []

    @property
    def weights(self) -> pd.DataFrame:
        """A row a weak estimator: ``direction``, ``smoothness``, ``radius``, ``degree``, ``risk``, ``weight``."""
        return self._fitted.fit.term.table.frame()

    @property
    def smoothness_weights(self) -> pd.Series:
        """The total weight of each smoothness."""
        return self._fitted.fit.term.table.by_smoothness()

    @property
    def smoothness(self) -> Any:
        """The smoothness with the largest total weight."""
        return float(self.smoothness_weights.idxmax())

    @property
    def temperature(self) -> Any:
        """The temperature of the weights, on the scale of the table's ``risk``."""
        return self._fitted.fit.term.temperature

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
        return self._by_row(self._fitted.data("index_values").X @ self._fitted.fit.term.index)

    def link(self, z: Any, deriv: int = 0, *, group: Any = None) -> Any:
        """The aggregate's curve at the index values ``z``, or its first or second derivative.

        After ``link_by``, it is one ``group``'s curve, with that group's level; by default the shared one, without.
        """
        fit = self._fitted.fit.term if group is None else GroupFit.of(self._fitted, option("group")).curve(group)
        flat = numeric_vector("z", z if isinstance(z, pd.Series) else np.ravel(z), missing_allowed=True)
        values = fit.link(flat, options.whole("deriv", deriv, 0, 2))
        return pd.Series(values, z.index) if isinstance(z, pd.Series) else values.reshape(np.shape(z))[()]

    def _new_rows(
        self, exog: Any, exog_linear: Any, offset: Any, absorb: Any = None, link_by: Any = None
    ) -> tuple[Regressors, Any]:
        """The regressors and labels of the user's new rows, or of the fitted ones if there are none."""
        if exog is not None:
            regressors, rows = self._fitted.layout.read(exog, exog_linear, offset, absorb, link_by)
            if unseen := self._fitted.unseen_levels(regressors):
                warn(
                    f"{unseen} row(s) have a level of {option('absorb')} that was not fitted, or levels that no fitted "
                    "rows connect, and predict NaN.",
                    DataWarning,
                )
            return regressors, rows
        given = {"exog_linear": exog_linear, "offset": offset, "absorb": absorb, "link_by": link_by}
        for name in (name for name, value in given.items() if value is not None):
            raise OptionError(f"{option(name)} describes new rows, so it needs `exog` too.")
        return self._fitted.data("Predicting without `exog`").regressors, self._fitted.rows

    def predict(
        self,
        exog: Any = None,
        *,
        exog_linear: Any = None,
        offset: Any = None,
        absorb: Any = None,
        link_by: Any = None,
        n_jobs: int | None = None,
    ) -> Any:
        """The mean response, its quantile or the relative hazard, at new rows or at the fitted ones.

        Named columns are matched by name, and a formula model takes the raw columns. A row with a missing value
        predicts NaN. A model with linear terms, an offset, fixed effects or groups needs them for the new rows too.
        A Dask collection gives another, not yet computed.
        """
        if all(given is None for given in (exog, exog_linear, offset, absorb, link_by)):
            return self.fittedvalues
        if is_lazy(exog) and absorb is None and link_by is None:
            return lazy_prediction(
                replace(self._fitted, sample=None, rows=None, source=None), exog, exog_linear, offset
            )
        regressors, rows = self._new_rows(exog, exog_linear, offset, absorb, link_by)
        mean = self._fitted.mean(regressors, options.jobs(n_jobs))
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
        """The response less ``fittedvalues``; for Cox's model, the martingale residuals."""
        return self._by_row(self._fitted.residuals("response"))

    @property
    def resid_pearson(self) -> Any:
        """``resid`` over the root of the family's variance function and of the row's ``1 / var_weights``."""
        return self._by_row(self._fitted.residuals("pearson"))

    @property
    def resid_deviance(self) -> Any:
        """The signed roots of the rows' deviances."""
        return self._by_row(self._fitted.residuals("deviance"))

    @property
    def nobs(self) -> float:
        """The number of observations: frequency weights count, and rows of zero weight do not."""
        sample = self._fitted.sample
        nobs = self._fitted.goodness().nobs if sample is None else float(sample.counts.sum())
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of the link, the direction and the linear terms, less the constant."""
        return self._fitted.goodness_of_predictions().df_model

    @property
    def df_resid(self) -> float:
        """``nobs - df_model - 1``."""
        return self._fitted.goodness_of_predictions().df_resid

    @property
    def scale(self) -> float:
        """Pearson's estimate of the dispersion. For counts and proportions it is 1, unless it is clearly more."""
        return self._fitted.goodness_of_predictions().scale

    @property
    def rsquared(self) -> float:
        """The share of the variance explained. For a quantile it is Koenker's, and for Cox's model Cox and Snell's."""
        return self._fitted.goodness_of_predictions().rsquared

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the effective degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid

    @property
    def deviance(self) -> float:
        """The family's deviance."""
        return self._fitted.goodness_of_predictions().deviance

    @property
    def llf(self) -> float:
        """The log likelihood; a Gaussian one takes the noise as constant."""
        return self._fitted.goodness_of_predictions().llf

    @property
    def aic(self) -> float:
        """``-2 * llf``, plus twice the parameters: ``df_model``, a constant, and any that the family estimates."""
        return self._fitted.goodness_of_predictions().aic

    @property
    def bic(self) -> float:
        """``aic`` with ``log(nobs)`` for each parameter. A Cox fit counts its events."""
        return self._fitted.goodness_of_predictions().bic

    # Saving

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that :func:`load` opens in this and every later version."""
        _storage.save(self._fitted, path)

    def remove_data(self) -> None:
        """Drop the rows. The model still predicts, summarises and gives intervals.

        After ``fit_split`` the weak estimators are made of the rows, so a rescaled copy of them stays.
        """
        self._fitted = self._fitted.without_rows()
        for name in ("_mean", "_last_correction", "_departure_fit"):
            self.__dict__.pop(name, None)
