"""What the plots share."""

import textwrap
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DATA, FIT = "0.45", "#0b5fa5"


def canvas(ax: Axes | None, projection: str | None = None) -> tuple[Figure, Any]:
    if ax is None:
        return pyplot.subplots(figsize=(6.4, 4.4), layout="constrained", subplot_kw={"projection": projection})
    figure: Any = ax.figure
    return figure.figure, ax  # a subfigure's own figure is the root


def label(text: str, width: int = 70) -> str:
    """A name that fits its axis, and that matplotlib will not read as mathematics."""
    return textwrap.fill(text.replace("$", r"\$"), width, max_lines=3, placeholder=" …")


def scatter(ax: Axes, x: Any, y: Any) -> None:
    many = len(x) > 1000
    ax.scatter(x, y, s=4 if many else 12, color=DATA, alpha=0.25 if many else 0.6, linewidths=0, rasterized=many)
