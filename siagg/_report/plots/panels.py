"""Draws panels: curves with their bands, over points."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..panels import Compression, Line, Panel
from .common import DATA, FIT, canvas, label, legend_label, literal, scatter

COLOURS = [FIT, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black"]
# A row of a legend has room for about so many.
LEGEND_LETTERS = 84
# And the numbers along an axis, with two letters between them, for so many.
TICK_LETTERS = 48


def _curve(ax: Any, line: Line, colour: str) -> None:
    bands = {"pointwise": (line.lower, line.upper, 0.22), "simultaneous": (line.outer_lower, line.outer_upper, 0.1)}
    ax.plot(line.x, line.y, color=colour, linewidth=2, label=legend_label(line.label))
    for name, (lower, upper, alpha) in bands.items():
        if lower is not None:
            named = None if line.outer_lower is None else f"95% {name} band"
            ax.fill_between(line.x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=named)


def _intervals(ax: Any, panel: Panel, levels: list[str]) -> None:
    """Draw a panel's estimates at some levels, each with its interval."""
    for k, line in enumerate(panel.lines):
        place = line.x if panel.sideways else line.x + 0.3 * (k - (len(panel.lines) - 1) / 2) / len(panel.lines)
        colour = COLOURS[k % len(COLOURS)]
        if line.lower is not None:
            (ax.hlines if panel.sideways else ax.vlines)(place, line.lower, line.upper, color=colour)
        points = (line.y, place) if panel.sideways else (place, line.y)
        ax.plot(*points, "o", color=colour, label=legend_label(line.label))
    every = 1 if panel.sideways else len(levels) // 8 + 1
    axis = ax.yaxis if panel.sideways else ax.xaxis
    axis.set_ticks(
        range(0, len(levels), every), [label(level, 40 if panel.sideways else 12) for level in levels[::every]]
    )
    ax.set(**({"ylim": (len(levels) - 0.5, -0.5)} if panel.sideways else {"xlim": (-0.5, len(levels) - 0.5)}))


def _compress(ax: Any, scale: Compression) -> None:
    centre, width = scale.centre, scale.width
    ax.set_yscale(
        "function", functions=(lambda y: np.arcsinh((y - centre) / width), lambda t: centre + width * np.sinh(t))
    )
    ax.set_yticks(scale.ticks)


def _thin_ticks(ax: Any) -> None:
    """matplotlib spaces them for short numbers, so longitudes and dollars would run together."""
    names = ax.xaxis.get_major_formatter().format_ticks(ax.get_xticks())
    room = TICK_LETTERS // (max(map(len, names)) + 2)
    if len(names) - 2 > room:  # the first and last lie outside the axis
        ax.locator_params(axis="x", nbins=room)


def _legend(ax: Any, panel: Panel) -> None:
    """Above the axes, where it covers nothing, and below any title."""
    handles, names = ax.get_legend_handles_labels()
    handles, names = (handles, names) if len(names) > 1 else ([], [])
    if not (names or panel.note):
        return
    across = max(min(LEGEND_LETTERS // (max(map(len, names), default=0) + 6), len(names)), 1)
    style = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "borderaxespad": 0, "columnspacing": 1}
    title = literal(panel.note) or None
    ax.legend(handles, names, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=across, title=title, **style)
    ax.set_title(literal(panel.title), pad=8 + 12 * (math.ceil(len(names) / across) + bool(panel.note)))


def _draw(ax: Any, panel: Panel) -> None:
    """Draw a panel on these axes."""
    if len(panel.x):
        scatter(ax, panel.x, panel.y)
    if panel.levels is not None:
        _intervals(ax, panel, panel.levels)
    else:
        for k, line in enumerate(panel.lines):
            _curve(ax, line, COLOURS[k % len(COLOURS)])
    if panel.rug is not None:
        ax.vlines(panel.rug, 0, 0.025, transform=ax.get_xaxis_transform(), color=DATA, linewidth=0.5)
    if panel.reference is not None:
        (level, slope), style = panel.reference, {"color": "0.2", "linestyle": "--", "linewidth": 0.8}
        if slope:
            ends = np.array([panel.x.min(), panel.x.max()])
            ax.plot(ends, level + slope * ends, **style)
        else:
            (ax.axvline if panel.sideways else ax.axhline)(level, **style)
    if panel.compression is not None:
        _compress(ax, panel.compression)
    y_label = panel.y_label + " (asinh scale)" * (panel.compression is not None)
    labels = [label(panel.x_label, 55), label(y_label, 45)][:: -1 if panel.sideways else 1]
    ax.set(title=literal(panel.title), xlabel=labels[0], ylabel=labels[1])
    if panel.y_limits is not None:
        ax.set_ylim(*panel.y_limits)
    if panel.levels is None or panel.sideways:
        _thin_ticks(ax)
    _legend(ax, panel)


def panels(views: list[Panel], ax: Axes | None) -> Figure:
    """A figure of these panels, two to a row."""
    if len(views) == 1:
        figure, axes = canvas(ax)
        if ax is None and views[0].sideways:
            figure.set_figheight(1.5 + 0.3 * len(views[0].levels or ()))
        _draw(axes, views[0])
        return figure
    rows = (len(views) + 1) // 2
    figure, grid = pyplot.subplots(rows, 2, figsize=(10.5, 1 + 3.2 * rows), layout="constrained", squeeze=False)
    for axes, view in zip(grid.flat, views, strict=False):
        _draw(axes, view)
    if len(views) % 2:
        grid[-1, -1].remove()
    return figure
