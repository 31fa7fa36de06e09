"""The part of the results that is for survival times."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import OptionError, UnsupportedError, call, option
from .._data.sample import Regressors
from .._fitted.risk import concordance
from .._fitted.survival import CoxFit
from .._report.answers import ProportionalHazardsTest
from .departures import WithDepartures

# A table of limits has five columns, and takes as much again to work out.
NUMBERS_FOR_LIMITS = 10


class WithSurvival(WithDepartures):
    def _curve_rows(
        self, exog: Any, exog_linear: Any, offset: Any, strata: Any, link_by: Any = None
    ) -> tuple[Regressors, Any]:
        """The regressors and labels of rows whose survival curves are wanted, with their strata."""
        if self._fitted.augmentation is not None:
            raise UnsupportedError(
                f"Survival curves do not take the departures. Ask the fit before {call('augmented')}."
            )
        regressors, rows = self._new_rows(exog, exog_linear, offset, None, link_by)
        if exog is not None:
            return replace(
                regressors.dense(), strata=self._fitted.layout.read_strata(exog, strata, regressors.size)
            ), rows
        if strata is not None:
            raise OptionError(f"{option('strata')} describes new rows, so it needs `exog` too.")
        return regressors, rows

    @staticmethod
    def _times(cox: CoxFit, times: Any, rows: Regressors, numbers_each: int) -> FloatArray:
        chosen = np.unique(cox.baseline.times) if times is None else cox.read_times("times", times)
        cox.check_size(rows.size, len(chosen), numbers_each)
        cox.check_times(chosen, rows)
        return chosen

    def survival(
        self,
        exog: Any = None,
        times: Any = None,
        *,
        exog_linear: Any = None,
        offset: Any = None,
        strata: Any = None,
        link_by: Any = None,
    ) -> Any:
        """After a Cox fit, the chance of outliving each of ``times`` (by default, each event's): a row for each row.

        A row's regressors are taken to hold from the start. A model with strata needs them for the new rows too.
        """
        cox = CoxFit.of(self._fitted, call("survival"))
        regressors, rows = self._curve_rows(exog, exog_linear, offset, strata, link_by)
        times = self._times(cox, times, regressors, 1)
        chances = cox.curves(regressors, times)
        return chances if rows is None else pd.DataFrame(chances, rows, pd.Index(times, name="time"), copy=False)

    def get_survival(
        self,
        exog: Any = None,
        times: Any = None,
        alpha: float = 0.05,
        *,
        exog_linear: Any = None,
        offset: Any = None,
        strata: Any = None,
        link_by: Any = None,
    ) -> pd.DataFrame:
        """:meth:`survival` with pointwise limits: ``row``, ``time``, ``survival``, ``lower``, ``upper``.

        The limits include the errors of the baseline hazard, the coefficients and the link.

        Examples
        --------
        >>> import numpy as np, pandas as pd, siagg
        >>> rng = np.random.default_rng(0)
        >>> data = pd.DataFrame({"dose": rng.normal(size=400), "age": rng.normal(60, 9, 400)})
        >>> life = rng.exponential(np.exp(data.dose - (data.age - 60) / 20))
        >>> data = data.assign(time=np.minimum(life, 2), died=life < 2)
        >>> results = siagg.SingleIndex.from_formula("Surv(time, died) ~ dose + age", data).fit()
        >>> curve = results.get_survival({"dose": 0, "age": 60}, times=1)
        >>> bool(curve.lower[0] < np.exp(-1) < curve.upper[0])
        True
        """
        cox, alpha = CoxFit.of(self._fitted, call("get_survival")), options.share("alpha", alpha)
        regressors, rows = self._curve_rows(exog, exog_linear, offset, strata, link_by)
        times = self._times(cox, times, regressors, NUMBERS_FOR_LIMITS)
        labels = pd.RangeIndex(len(regressors.X)) if rows is None else rows.to_flat_index()
        lower, upper = cox.limits(regressors, times, alpha)
        found = {"survival": cox.curves(regressors, times), "lower": lower, "upper": upper}
        places = {"row": labels.repeat(len(times)), "time": np.tile(times, len(labels))}
        return pd.DataFrame(places | {name: values.ravel() for name, values in found.items()})

    @property
    def concordance(self) -> float:
        """Harrell's C: of the pairs at risk together, the share in which the higher predictor has its event first.

        After a binomial fit it is the area under the ROC curve. Both are of the fitted rows, and so a little high.
        """
        return concordance(self._fitted)

    def test_proportional_hazards(self) -> ProportionalHazardsTest:
        """Do the effects stay the same over time? A small p-value says no.

        It tests the index, its direction and the linear terms together, and its ``terms`` test each term's columns, as
        R's ``cox.zph`` does.
        """
        scores = CoxFit.of(self._fitted, call("test_proportional_hazards")).fitted.drift_scores()
        return ProportionalHazardsTest(**vars(scores.of_all()), terms=scores.by_term(self._fitted.layout.terms))

    @property
    def resid_schoenfeld(self) -> Any:
        """After a Cox fit, the scaled Schoenfeld residuals: a row for each event, by stratum and time, and its columns.

        They lie about each column's slope, and their local mean shows how its log hazard ratio drifts from that.
        """
        found = CoxFit.of(self._fitted, "`resid_schoenfeld`").schoenfeld()
        return self._frame(found.scaled, pd.Index(found.time, name="time"), list(self._fitted.layout.names))
