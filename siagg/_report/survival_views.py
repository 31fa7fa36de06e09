"""The numbers behind the plots of survival curves and of Schoenfeld residuals."""

import numpy as np

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import DataError, OptionError, call, column, option
from .._data.sample import Regressors
from .._fitted.model import FittedModel
from .._fitted.survival import CoxFit
from .._inference.contrasts import critical_value
from .._inference.proportional import Schoenfeld
from .panels import Line, Panel, compression
from .views import MOST_POINTS

MOST_CURVES, MOST_STEPS = 7, 500
MOST_PANELS = 12
# The drift is a polynomial of this degree in the share of events, which no late outlier stretches.
DRIFT_DEGREE, DRIFT_POINTS = 3, 100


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


def _drift(found: Schoenfeld, j: int, critical: float) -> Line:
    """A smooth curve through one column's residuals, with a band that takes the events as independent."""
    elapsed, weight, y = found.elapsed, found.weight, found.scaled[:, j]
    basis = np.vander(elapsed, min(DRIFT_DEGREE + 1, len(np.unique(elapsed))))
    to_coefficients = np.linalg.pinv(basis * np.sqrt(weight)[:, None]) * np.sqrt(weight)
    fitted = basis @ (to_coefficients @ y)
    pulls = to_coefficients * (y - fitted)
    shown = np.argsort(found.time)[np.linspace(0, len(y) - 1, DRIFT_POINTS).astype(int)]
    margin = critical * np.sqrt((basis[shown] @ (pulls @ pulls.T) * basis[shown]).sum(axis=1).clip(0))
    return Line(found.time[shown], fitted[shown], "", fitted[shown] - margin, fitted[shown] + margin)


def schoenfeld(fitted: FittedModel, names: list[str] | None = None) -> list[Panel]:
    """A panel for each column of these terms. By default, for all columns, or for those that drift most clearly."""
    found, layout = CoxFit.of(fitted, call("plot_schoenfeld")).schoenfeld(), fitted.layout
    known = {name: (j,) for j, name in enumerate(layout.names)} | dict(layout.terms)
    for name in (name for name in names or () if name not in known):
        raise OptionError(f"{option('terms')} has {column(name)}, and the model's are {list(layout.terms)[:50]}.")
    if names:
        chosen = [j for name in names for j in known[name]]
    else:
        trends = np.abs((found.elapsed - found.elapsed.mean()) @ found.scaled) / found.scaled.std(axis=0).clip(1e-300)
        chosen = np.sort(np.argsort(-trends)[:MOST_PANELS]).tolist()
    critical, shown = critical_value(0.05, fitted.df_inference), spread_rows(len(found.time), MOST_POINTS)
    return [
        Panel(
            layout.names[j],
            "time",
            "log hazard ratio",
            [_drift(found, j, critical)],
            found.time[shown],
            found.scaled[shown, j],
            reference=(float(found.constant[j]), 0.0),
            compression=compression(found.scaled[shown, j]),
        )
        for j in chosen
    ]
