"""The results of a fit: the estimate, its inference and its effects, with their summary and plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core import options
from .._core.errors import OptionError, call, option
from .._report import group_views, lags, survival_views, views
from .._report.drawing import drawn, plots_module
from .._report.summary import summarise
from .effects import listed
from .survival import WithSurvival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SingleIndexResults(WithSurvival):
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

    def summary(self, alpha: float = 0.05, *, estimators: bool | None = None) -> Any:
        """The fit, the slopes with their tests, the link's shape and the weights, as a statsmodels ``Summary``.

        ``estimators`` adds the heaviest weak estimators, which by default only ``fit_split`` shows.
        """
        estimators = None if estimators is None else options.flag("estimators", estimators)
        return summarise(self._fitted, options.share("alpha", alpha), estimators)

    def lag_weights(self, alpha: float = 0.05) -> pd.DataFrame:
        """The weights of each ``lags()``: ``index`` (from 0), ``variable``, ``lag``, ``weight``, ``lower``, ``upper``.

        They are on the slopes' scale, and the limits are pointwise. Where the link turns, read their sign beside it.

        Examples
        --------
        >>> import numpy as np, pandas as pd, siagg
        >>> rng = np.random.default_rng(0)
        >>> days = pd.DataFrame({"ozone": rng.normal(size=500)})
        >>> days["visits"] = days.ozone.rolling(5, win_type="triang").sum() + rng.normal(size=500)
        >>> weights = siagg.SingleIndex.from_formula("visits ~ lags(ozone, 10)", days).fit().lag_weights()
        >>> int(weights["lag"][weights["weight"].idxmax()])
        2
        """
        return lags.lag_weights(self._fitted, options.share("alpha", alpha))

    def plot_lags(self) -> "Figure":
        """For each index that has a history: its :meth:`lag_weights` with their 95% limits, beside its link."""
        return drawn(lags.weights_and_links(self._fitted), None)

    def plot_link(self, ax: "Axes | None" = None, *, scale: str | None = None) -> "Figure":
        """The link, with the data and, after ``fit``, its 95% pointwise and simultaneous bands.

        ``scale`` is ``"link"`` or ``"response"``. By default both are drawn if they differ; on an ``ax``, the first.
        After ``link_by``, each group has its curve and pointwise band. A few rows that lie far from all others along
        the index are left out, with a note.
        """
        if scale is not None or ax is not None:
            scale = options.choice("scale", "link" if scale is None else scale, ["link", "response"])
        return drawn(group_views.every_link(self._fitted, scale), ax)

    def plot_contrast(self, group: Any = None, baseline: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """:meth:`link_contrast` with its 95% bands: for one ``group``, or in a panel for each but the baseline."""
        return drawn(group_views.contrasts(self._fitted, group, baseline, one=ax is not None), ax)

    def plot_slopes(self, ax: "Axes | None" = None) -> "Figure":
        """The slopes and linear coefficients with their 95% intervals, per standard deviation of each column."""
        return drawn(views.slopes(self._fitted), ax)

    def plot_coefficients(self, ax: "Axes | None" = None) -> "Figure":
        """The slopes per standard deviation, in the columns' order: for a spectrum, or any index of many columns."""
        return drawn(views.coefficients(self._fitted), ax)

    def plot_effect(
        self,
        variable: str,
        *,
        by: Any = None,
        ax: "Axes | None" = None,
        bootstrap: int | None = None,
        debias: bool | None = None,
        learner: Any = None,
    ) -> "Figure":
        """The plot of :meth:`effect_curve`: the mean response with every row set to each value of one variable."""
        if not isinstance(variable, str):
            raise OptionError(f"{option('variable')} must be one name. For several, use {call('effect_curve')}.")
        return self.effect_curve(variable, by=by, bootstrap=bootstrap, debias=debias, learner=learner).plot(ax)

    def plot_survival(
        self,
        exog: Any,
        *,
        exog_linear: Any = None,
        offset: Any = None,
        strata: Any = None,
        link_by: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """After a Cox fit, the survival curves of a few rows with their 95% pointwise limits, by their labels."""
        regressors, rows = self._curve_rows(exog, exog_linear, offset, strata, link_by)
        labels = list(map(str, range(len(regressors.X)) if rows is None else rows))
        return drawn(survival_views.curves(self._fitted, regressors, labels), ax)

    def plot_schoenfeld(self, terms: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """After a Cox fit, each column's :attr:`resid_schoenfeld` against time, with a smooth curve and its 95% band.

        A curve that leaves the dashed line is an effect that changes. ``terms`` names some terms or columns; by default
        all are drawn, or the twelve that drift most clearly. An ``ax`` takes one column.
        """
        panels = survival_views.schoenfeld(self._fitted, None if terms is None else listed(terms))
        if ax is not None and len(panels) > 1:
            raise OptionError(f"An {option('ax')} holds one panel: name one column in {option('terms')}.")
        return drawn(panels, ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Figure":
        """After a binomial fit, the share of events in each tenth of the predicted risk, with its 95% limits."""
        return drawn(views.calibration(self._fitted), ax)

    def plot_weights(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Figure":
        """The weights, as one ``kind`` of view or, by default, over directions and smoothness side by side.

        ``kind`` is ``"sphere"`` (two or three regressors), ``"angle"``, ``"smoothness"`` or, after ``fit_split``,
        ``"rounds"``.
        """
        return plots_module().weights(self._fitted, ax, kind)  # type: ignore[no-any-return]

    def plot_temperature(self, ax: "Axes | None" = None) -> "Figure":
        """The leave-one-out error against the temperature, where ``fit_split`` cross-validated it."""
        return plots_module().temperature(self._fitted, ax)  # type: ignore[no-any-return]

    def plot_diagnostics(self) -> "Figure":
        """Four views of the residuals: along the index, their spread, their quantiles, and across the index."""
        return drawn(views.diagnostics(self._fitted), None)


def plot_quantiles(fits: Sequence[SingleIndexResults], ax: "Axes | None" = None) -> "Figure":
    """Several quantiles of one response, fitted to the same rows, along the index of the one nearest the median.

    Each has an index of its own, which is put at its linear prediction from that one.

    Examples
    --------
    >>> import siagg
    >>> air = siagg.datasets.load_air()
    >>> models = [siagg.SingleIndex.from_formula("ozone ~ temperature + wind", air, quantile=q) for q in (0.25, 0.75)]
    >>> figure = siagg.plot_quantiles([model.fit() for model in models])
    """
    return drawn(views.quantiles([fit._fitted for fit in fits]), ax)
