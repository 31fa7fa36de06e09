"""The numbers behind the plot of survival curves."""

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import DataError, call
from .._data.sample import Regressors
from .._fitted.model import FittedModel
from .._fitted.survival import CoxFit
from .panels import Line, Panel

MOST_CURVES, MOST_STEPS = 7, 500


def _as_steps(values: FloatArray) -> FloatArray:
    """Each height from its own time to the next, after a start at 1."""
    return np.repeat(np.r_[1, values], 2)[:-1]


def curves(fitted: FittedModel, rows: Regressors, labels: list[str]) -> list[Panel]:
    """The panel of these rows' survival curves, with their limits."""
    cox, lines = CoxFit.of(fitted, call("plot_survival")), []
    if not 0 < len(labels) <= MOST_CURVES:
        raise DataError(f"{call('plot_survival')} draws 1 to {MOST_CURVES} rows, and was given {len(labels)}.")
    baseline, entry = cox.baseline, fitted.data("The error of a survival curve").entry
    times = np.unique(np.quantile(baseline.times, np.linspace(0, 1, MOST_STEPS), method="nearest"))
    heights = cox.curves(rows, times), *cox.limits(rows, times, 0.05)
    for k, label in enumerate(labels):
        own = baseline.times
        if rows.strata is not None and baseline.edges is not None:  # a curve ends with its stratum's events
            own = own[slice(*baseline.edges[rows.strata[k] :][:2])]
        shown = times <= own.max(initial=times[0])
        x = np.r_[0 if entry is None else entry.min(), np.repeat(times[shown], 2)]
        y, lower, upper = (_as_steps(each[k, shown]) for each in heights)
        lines.append(Line(x, y, label, lower, upper))
    return [Panel("", "time", "probability of surviving", lines)]
