"""The table and the picture of the histories' weights."""

import pandas as pd

from .._core.errors import UnsupportedError
from .._fitted.model import FittedModel
from . import group_views
from .panels import Line, Panel


def lag_weights(fitted: FittedModel, alpha: float) -> pd.DataFrame:
    """The slope of each lag of each history in each index, with its limits."""
    if not fitted.layout.histories:
        raise UnsupportedError("This model has no lags() in an index.")
    slopes, parts, first = fitted.coefficients().as_slopes().table(alpha), [], 0
    for k, term in enumerate(fitted.terms):
        for history in fitted.layout.histories:
            places, lags = history.within(fitted.layout.names).among(term.columns)
            weight, *_, lower, upper = slopes.to_numpy()[first + places].T
            labels = {"index": k, "variable": history.variable, "lag": lags}
            if len(lags):
                parts.append(pd.DataFrame(labels | {"weight": weight, "lower": lower, "upper": upper}))
        first += len(term.columns)
    return pd.concat(parts, ignore_index=True)


def weights_and_links(fitted: FittedModel) -> list[Panel]:
    """For each index that has a history, two panels: its weights, and its link."""
    table, links, panels = lag_weights(fitted, 0.05), group_views.every_link(fitted, "link"), []
    for k, of_index in table.groupby("index"):
        lines = [
            Line(own["lag"].to_numpy(float), own["weight"].to_numpy(), str(name), *own[["lower", "upper"]].to_numpy().T)
            for name, own in of_index.groupby("variable", sort=False)
        ]
        label = f"weight of {lines[0].label}" if len(lines) == 1 else "weight"
        title = f"Term {k + 1}" if fitted.is_sum else ""
        panels += [Panel(title, "lag", label, lines, reference=(0.0, 0.0)), links[k]]
    return panels
