"""The numbers behind the plots of each group's link, and of the differences between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import call
from .._fitted.groups import GroupFit
from .._fitted.model import FittedModel
from . import views
from .panels import Line, Panel

# A curve is drawn between these quantiles of its group's index values.
BULK = [0.01, 0.99]


def _index_values(groups: GroupFit, levels: list[Any]) -> list[FloatArray]:
    """The index values of each of these groups' rows; or, without the rows, the link's knots."""
    fit, sample = groups.fit, groups.fitted.sample
    term = fit.terms[-1]
    knots = term.curve.knots
    if sample is None:
        return [knots] * len(levels)
    rows = views.weighted_rows(sample).regressors
    z, members = np.clip(rows.X[:, term.columns] @ term.index, knots[0], knots[-1]), groups.by.members(rows.linear)
    return [z[members[:, groups.groups.code(level)] == 1] for level in levels]


def _line(groups: GroupFit, seen: FloatArray, label: str, group: Any, baseline: Any = None) -> Line:
    """A difference has a simultaneous band too. Among several links that would hide the others."""
    z = np.linspace(seen.min(), seen.max(), views.CURVE_POINTS)
    bands = [groups.band(group, baseline, z, 0.05, whole) for whole in (False, True)[: 1 + (baseline is not None)]]
    limits = (band[end].to_numpy() for band in bands for end in ("lower", "upper"))
    return Line(z, bands[0]["link"].to_numpy(), label, *limits)


def _panel(groups: GroupFit, y_label: str, lines: list[Line], seen: list[FloatArray]) -> Panel:
    fitted, ticks = groups.fitted, np.concatenate(seen)
    ticks = ticks[(min(line.x[0] for line in lines) <= ticks) & (ticks <= max(line.x[-1] for line in lines))]
    x_label = views.index_label(fitted.term(len(groups.fit.terms) - 1, with_errors=False))
    return Panel(
        "", x_label, y_label, lines, rug=views.rug(ticks) if fitted.sample is not None and len(ticks) else None
    )


def _on_link_scale(fitted: FittedModel) -> str:
    family, response = fitted.family, fitted.layout.response
    return response if family.additive else f"{family.link.name} {family.describe(response)}"


def links(fitted: FittedModel, scale: str) -> Panel:
    """Each over its own group's rows. The other linear terms, and any offset, are at their means."""
    groups = GroupFit.of(fitted, "This plot")
    fit, levels = groups.fit, groups.groups.levels.tolist()
    seen = _index_values(groups, levels)
    lines = [_line(groups, np.quantile(z, BULK), str(level), level) for level, z in zip(levels, seen, strict=True)]
    if fitted.is_sum:
        panel = _panel(groups, "each group's part", lines, seen)
        return replace(panel, title=f"Term {len(fit.terms)}", note=f"lines: {groups.groups.name}")
    others = np.setdiff1d(np.arange(len(fit.beta)), groups.by.dummies)
    shift = float(fitted.errors().linear_centre[others] @ fit.beta[others])
    if fitted.sample is not None and fitted.sample.regressors.offset is not None:
        shift += float(fitted.sample.regressors.offset.mean())
    to_scale = fitted.family.link.mean if scale == "response" else np.asarray
    lines = [
        Line(line.x, to_scale(line.y + shift), line.label, *to_scale(np.array([line.lower, line.upper]) + shift))
        for line in lines
    ]
    label = fitted.family.describe(fitted.layout.response) if scale == "response" else _on_link_scale(fitted)
    return replace(
        _panel(groups, label + ", at typical linear terms" * bool(len(others)), lines, seen),
        note=f"lines: {groups.groups.name}",
    )


def every_link(fitted: FittedModel, scale: str | None) -> list[Panel]:
    """As `views.link`, for a fit that may have groups."""
    if fitted.by is None:
        return views.link(fitted, scale)
    if fitted.is_sum:
        return [*views.link(fitted, scale), links(fitted, "link")]
    return [links(fitted, each) for each in views.scales(fitted, scale)]


def contrasts(fitted: FittedModel, group: Any, baseline: Any, one: bool = False) -> list[Panel]:
    """A panel for each group, unless one is named or there is room for only `one`."""
    groups, panels = GroupFit.of(fitted, call("plot_contrast")), []
    for own, other in groups.others(baseline) if group is None and not one else [groups.pair(group, baseline)]:
        seen = _index_values(groups, [own, other])
        lows, highs = np.transpose([np.quantile(z, BULK) for z in seen])
        # Where the groups meet, or else across the gap between them: elsewhere the band would flatten the picture.
        line = _line(groups, np.sort([lows.max(), highs.min()]), "difference", own, other)
        panel = _panel(groups, f"difference in {_on_link_scale(fitted)}", [line], seen)
        panels.append(replace(panel, title=f"{groups.groups.name}: {own} less {other}", reference=(0.0, 0.0)))
    return panels
