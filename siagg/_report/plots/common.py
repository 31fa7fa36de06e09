"""What the plots share."""

import re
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


def literal(text: str) -> str:
    """The text in a form that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def legend_label(text: str) -> str:
    """matplotlib would leave out of a legend any name that begins with an underscore."""
    return " " * text.startswith("_") + label(text)


def label(text: str, width: int = 70) -> str:
    """A name that fits its axis."""
    whole_terms = re.sub(r"([+-]) ([\d.e+-]+) ", "\\1\0\\2\0", literal(text))  # no break in "+ 0.3 age"
    return textwrap.fill(whole_terms, width, max_lines=3, placeholder=" …").replace("\0", " ")


def scatter(ax: Axes, x: Any, y: Any) -> None:
    many = len(x) > 1000
    ax.scatter(x, y, s=4 if many else 12, color=DATA, alpha=0.25 if many else 0.6, linewidths=0, rasterized=many)
