"""The part of the results that shows where the model is wrong, and predicts with that."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._core.errors import UnsupportedError, call
from .._fitted.departures import NamedDepartures
from .._inference import scores
from .._remainder.departures import DepartureFit
from .._report.departures import Departures
from .curves import WithCurves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = TypeVar("Results", bound="WithDepartures")


class WithDepartures(WithCurves):
    @cached_property
    def _departure_fit(self) -> DepartureFit:
        return DepartureFit.of(self._correction(), scores.MOST_ROWS)

    def departures(self) -> Departures:
        """Where the data leave the model: the columns that have a curve of their own, and any interactions.

        Examples
        --------
        >>> import numpy as np, siagg
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 3))
        >>> y = X @ [2, 2, 0] + np.abs(X[:, 2]) + rng.normal(size=500)
        >>> siagg.SingleIndex(y, X).fit().departures().summary_frame()["pvalue"].idxmin()
        'x3'
        """
        fitted = self._fitted
        fitted.adaptive(call("departures"))
        fitted.data(call("departures"))
        found = self._departure_fit
        if np.isnan(found.pvalues).any():
            raise UnsupportedError("There are too few rows to test this model.")
        if not found.departures:
            raise UnsupportedError(
                "This model has one term, of a dummy, a factor or a spline. Nothing can depart from it."
            )
        response = fitted.effect_scale or (fitted.layout.response if fitted.family.additive else "the predictor")
        return Departures(NamedDepartures(found, fitted.layout), response, fitted.df_inference)

    def plot_departures(self) -> "Figure":
        """The clearest of the :meth:`departures`, up to six, with their 95% pointwise bands."""
        return self.departures().plot()

    def augmented(self: Results) -> Results:
        """The same fit, with the :meth:`departures` added to its predictions, residuals and goodness of fit.

        Its other members describe the model without them. Past a column's fitted range, a departure stays as it was at
        the end.
        """
        self._fitted.adaptive(call("augmented"))
        self._fitted.data(call("augmented"))
        return type(self)(self._fitted.augmented(self._correction()), self._make_model)
