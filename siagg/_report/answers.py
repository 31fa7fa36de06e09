"""The objects that the results' methods return. Each shows itself as a table."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError, call
from .._families import Family
from .._inference.bootstrap import percentiles
from .._inference.contrasts import coefficient_table, critical_value, p_values, t_ratios
from .._inference.specification import ONE_INDEX


class Tabular(ABC):
    @abstractmethod
    def summary_frame(self) -> pd.DataFrame: ...

    @property
    def _notes(self) -> list[str]:
        """What is printed below the table."""
        return []

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 200):  # no column may be left out
            return "\n".join([repr(self.summary_frame()), *self._notes])

    def _repr_html_(self) -> Any:
        table = self.summary_frame()._repr_html_()
        return table and "".join([table, *(f"<p>{html.escape(note)}</p>" for note in self._notes)])


@dataclass(frozen=True, repr=False)
class PredictionResults(Tabular):
    """Predictions with their uncertainty, from :meth:`SingleIndexResults.get_prediction`."""

    _family: Family
    _eta: FloatArray
    _eta_se: FloatArray | None  # None where only a new observation has an interval
    _dispersion: FloatArray
    _precision: FloatArray
    _df: float
    _rows: Any

    @property
    def _errors(self) -> FloatArray:
        if self._eta_se is None:
            raise UnsupportedError(
                f"After {call('fit_regularized')} the mean has no honest error, since the index is shrunken. A new "
                "observation has an interval."
            )
        return self._eta_se

    @property
    def predicted_mean(self) -> FloatArray:
        """The mean response."""
        return self._family.link.mean(self._eta).copy()

    @property
    def se_mean(self) -> FloatArray:
        """The standard error of the predicted mean, smoothing bias included."""
        return np.asarray(self._errors * np.abs(self._family.link.slope(self._eta)))

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> FloatArray:
        """Two columns of limits: for the mean, or for a new observation if ``obs``."""
        critical = critical_value(alpha, self._df)
        if options.flag("obs", obs):
            error = np.zeros(len(self._eta)) if self._eta_se is None else self._eta_se
            return self._family.observation_limits(self._eta, error, critical, self._dispersion, self._precision, alpha)
        return self._family.mean_limits(self._eta, self._errors, critical)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, ``mean_se``, and the limits for the mean and for a new observation."""
        if self._eta_se is None:
            values = np.c_[self.predicted_mean, self.conf_int(True, alpha)]
            return pd.DataFrame(values, self._rows, ["mean", "obs_ci_lower", "obs_ci_upper"])
        if not self._family.models_mean:
            values = np.c_[self.predicted_mean, self.se_mean, self.conf_int(False, alpha)]
            return pd.DataFrame(values, self._rows, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        values = np.c_[self.predicted_mean, self.se_mean, self.conf_int(False, alpha), self.conf_int(True, alpha)]
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
        return pd.DataFrame(values, self._rows, columns)


@dataclass(frozen=True, repr=False)
class MarginalEffects(Tabular):
    """Effects of each column on the mean response, from :meth:`SingleIndexResults.get_margeff`."""

    margeff: Any
    """The effects."""
    margeff_se: Any
    """Their standard errors."""
    _names: tuple[str, ...]
    _at: str
    _df: float
    _scale: str | None = None  # what they are effects on, unless it is the prediction

    @property
    def tvalues(self) -> FloatArray:
        """The effects over their standard errors."""
        return t_ratios(np.asarray(self.margeff), np.asarray(self.margeff_se))

    @property
    def pvalues(self) -> FloatArray:
        """Two-sided p-values."""
        return p_values(self.tvalues, self._df)

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Two columns of confidence limits."""
        return np.asarray(self.summary_frame(alpha).iloc[:, -2:])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects, their standard errors, tests and limits."""
        effects, errors = np.asarray(self.margeff), np.asarray(self.margeff_se)
        table = coefficient_table(effects, errors, self._names, self._df, alpha, "dy/dx")
        return table if self._scale is None else table.rename_axis(columns=self._scale)

    def summary(self, alpha: float = 0.05) -> Any:
        """The table as a statsmodels ``Summary``."""
        from .sheets import Sheet, section

        on = f" on the {self._scale}" if self._scale else ""
        table = section(f"Marginal effects{on} ({self._at})", self.summary_frame(alpha))
        return Sheet([table], ["A dummy's effect is the difference from its baseline level."])


@dataclass(frozen=True, repr=False)
class SpecificationTest(Tabular):
    """The outcome of ``test_index``, ``test_linearity``, ``test_single_index`` or ``test_interaction``."""

    statistic: float
    """Standard normal under the null hypothesis; large values reject it."""
    pvalue: float
    """Its one-sided p-value."""
    null: str
    """The null hypothesis, in words."""

    def summary_frame(self) -> pd.DataFrame:
        """One row, labelled by the null hypothesis."""
        return pd.DataFrame({"statistic": self.statistic, "pvalue": self.pvalue}, pd.Index([self.null], name="null"))

    def __repr__(self) -> str:
        advice = "\nsiagg.AdditiveIndex fits several." * (self.null == ONE_INDEX and self.pvalue < 0.05)
        return f"Null hypothesis: {self.null}\nstatistic = {self.statistic:.3f}, p-value = {self.pvalue:.4g}{advice}"


@dataclass(frozen=True, repr=False)
class ProportionalHazardsTest(SpecificationTest):
    """The outcome of ``test_proportional_hazards``: the test of all the terms together, and that of each."""

    terms: pd.DataFrame = field(compare=False)
    """Each term's chi-squared ``statistic``, its ``df`` and its ``pvalue``."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.terms.to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> Any:
        whole = super()._repr_html_()
        return whole and whole + self.terms._repr_html_()


@dataclass(frozen=True, repr=False)
class BootstrapResults(Tabular):
    """The refits of :meth:`SingleIndexResults.bootstrap`."""

    params: Any
    """One row a refit, with the index signed like the original one; NaN where there is no estimate."""
    _rescaled: Any  # `params`, with each index times its scale of slopes over the original's
    selection_frequency: Any
    """After ``fit_regularized``, the share of the refits in which each column of the index was ``selected``."""

    def cov_params(self) -> Any:
        """The covariance over the refits, on the scale of :meth:`SingleIndexResults.cov_params`."""
        refits = self._rescaled
        return refits.cov() if isinstance(refits, pd.DataFrame) else pd.DataFrame(refits).cov().to_numpy()

    @property
    def bse(self) -> Any:
        """The standard errors, on the same scale: ``params / bse`` does not depend on the columns' units."""
        errors = pd.DataFrame(self._rescaled).std()
        return errors if isinstance(self._rescaled, pd.DataFrame) else errors.to_numpy()

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Percentile intervals: one row a parameter, lower then upper."""
        limits = percentiles(np.asarray(self.params), alpha)
        return pd.DataFrame(limits, self.params.columns) if isinstance(self.params, pd.DataFrame) else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``se``, ``lower`` and ``upper`` for each parameter.

        An index's errors are those of its slopes over their scale, while its limits are those of the unit vector. After
        :meth:`~SingleIndexResults.as_slopes` both are the slopes'.
        """
        return pd.DataFrame(
            np.c_[self.bse, self.conf_int(alpha)], getattr(self.params, "columns", None), ["se", "lower", "upper"]
        )


@dataclass(frozen=True, repr=False)
class Influence(Tabular):
    """Each row's hold on the fit, from :meth:`SingleIndexResults.get_influence`."""

    hat_matrix_diag: FloatArray
    """The leverages, through the link and the coefficients together."""
    resid_studentized: FloatArray
    """The residuals over their standard deviations."""
    _df_model: float
    _df_resid: float
    _rows: Any

    @property
    def resid_studentized_internal(self) -> FloatArray:
        """``resid_studentized``, under its name for a linear model."""
        return self.resid_studentized

    @property
    def cooks_distance(self) -> tuple[FloatArray, FloatArray]:
        """Cook's distances, and their p-values."""
        leverage, size = self.hat_matrix_diag, self._df_model + 1
        distance = self.resid_studentized**2 * leverage / np.maximum(1 - leverage, 1e-12) / size
        return distance, special.fdtrc(size, self._df_resid, distance)

    def summary_frame(self) -> pd.DataFrame:
        """``cooks_d``, ``standard_resid`` and ``hat_diag`` for each row."""
        columns = {"cooks_d": self.cooks_distance[0], "standard_resid": self.resid_studentized}
        return pd.DataFrame(columns | {"hat_diag": self.hat_matrix_diag}, self._rows)
