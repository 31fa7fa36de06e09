"""Draws panels with matplotlib, which is imported only then."""

from typing import TYPE_CHECKING, Any

from .panels import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plots_module() -> Any:
    try:
        from . import plots
    except ImportError as error:
        raise ImportError("Plots need matplotlib: run `pip install matplotlib`.") from error
    return plots


def drawn(panels: list[Panel], ax: "Axes | None") -> "Figure":
    return plots_module().panels(panels, ax)  # type: ignore[no-any-return]
