"""The weights over directions and smoothness, the preselection, and the temperature."""

from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core import options
from ..._core.errors import OptionError
from ..._fitted.model import FittedModel
from .. import weight_views
from .common import DATA, FIT, canvas, label


def _name_axes(ax: Any, names: tuple[str, ...]) -> None:
    ax.set(**{f"{axis}label": label(name, 24) for axis, name in zip("xyz", names, strict=False)})
    ax.set_aspect("equal")
    if len(names) == 3:
        ax.locator_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.85)


def _outline(ax: Any, d: int) -> None:
    turn = np.linspace(0, 2 * np.pi, 100)
    if d == 2:
        ax.plot(np.cos(turn), np.sin(turn), color="0.85", zorder=0)
        return
    around, up = np.meshgrid(turn[::3], np.linspace(-np.pi / 2, np.pi / 2, 13))
    ax.plot_wireframe(np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up), color="0.85", linewidth=0.4)


def _sphere(ax: Any, view: weight_views.Weights) -> None:
    """The paper's picture: each direction pushed out from the sphere by its weight."""
    tips = view.directions * (1 + view.by_direction[:, None])
    _outline(ax, len(view.names))
    for k in np.argsort(-view.by_direction)[:200]:
        ax.plot(*np.c_[view.directions[k], tips[k]], color=FIT, linewidth=0.8)
    ax.scatter(*tips.T, s=6 + 40 * view.by_direction / view.by_direction.max(), color=FIT, linewidths=0)
    ax.set_title("Directions, longer by their weights")
    _name_axes(ax, view.names)


def _angle(ax: Any, view: weight_views.Weights) -> None:
    ax.vlines(view.angles, 0, view.by_direction, color=DATA, linewidth=0.8)
    ax.scatter(view.angles, view.by_direction, color=FIT, s=18, zorder=2)
    ax.set(title="Weight by direction", xlabel="degrees from the index", ylabel="weight", ylim=(0, None))


def _smoothness(ax: Any, view: weight_views.Weights) -> None:
    image = ax.imshow(view.grid, aspect="auto", origin="lower", cmap="Blues", vmin=0)
    for axis, texts in ((ax.xaxis, view.radius_labels), (ax.yaxis, view.smoothness_labels)):
        every = len(texts) // 12 + 1
        axis.set_ticks(range(0, len(texts), every), texts[::every])
    ax.set(title="Weight by smoothness and radius", xlabel=view.radius_title, ylabel="smoothness")
    ax.figure.colorbar(image, ax=ax, label="weight")


def _rounds(ax: Any, view: weight_views.Weights) -> None:
    """Draw the directions of each round of the paper's preselection."""
    d = len(view.names)
    colours = [tuple(colour) for colour in colormaps["viridis_r"](np.linspace(0.1, 1, len(view.rounds)))]
    for k, (section, angles, colour) in enumerate(zip(view.rounds, view.round_angles, colours, strict=True)):
        if d in (2, 3):  # on the circle each round has its own ring, or the later ones would hide the earlier
            ax.scatter(*(section * (1 + 0.12 * k * (d == 2))).T, s=8, color=colour, label=f"round {k + 1}")
        else:
            ax.scatter(angles, np.full(len(angles), k + 1), s=8, color=colour)
    ax.set_title("Preselection")
    if d in (2, 3):
        _outline(ax, d)
        _name_axes(ax, view.names)
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1.05, 1))
    else:
        ax.set(xlabel="degrees from the index", ylabel="round", yticks=range(1, len(view.rounds) + 1))


PAINTERS = {"sphere": _sphere, "angle": _angle, "smoothness": _smoothness, "rounds": _rounds}


def weights(fitted: FittedModel, ax: Axes | None, kind: str | None) -> Figure:
    """A figure of the weak estimators' weights, by direction and by smoothness."""
    view = weight_views.weights(fitted, None if kind is None else options.choice("kind", kind, list(PAINTERS)))
    solid = len(view.names) == 3
    if kind is None and ax is None:
        kind = "sphere" if len(view.names) in (2, 3) else "angle"
        both = pyplot.figure(figsize=(11, 4.4), layout="constrained")
        PAINTERS[kind](both.add_subplot(121, projection="3d" if solid else None), view)
        _smoothness(both.add_subplot(122), view)
        return both
    in_space = ax is not None and ax.name == "3d"
    kind = kind or ("sphere" if len(view.names) == 2 or in_space else "angle")
    needs_space = solid and kind in ("sphere", "rounds")
    if ax is not None and in_space != needs_space:
        raise OptionError(f"This view needs an `ax` made {'with' if needs_space else 'without'} projection='3d'.")
    figure, axes = canvas(ax, "3d" if needs_space else None)
    PAINTERS[kind](axes, view)
    return figure


def temperature(fitted: FittedModel, ax: Axes | None) -> Figure:
    """A figure of the leave-one-out error at each temperature."""
    path = weight_views.temperature_path(fitted)
    figure, axes = canvas(ax)
    finite = np.isfinite(path[:, 0])
    axes.plot(*path[finite].T, ".-", color=FIT)
    if not finite.all():
        axes.axhline(path[-1, 1], color=DATA, linestyle=":", label="ERM")
    if np.isfinite(fitted.fit.term.temperature):
        axes.axvline(
            fitted.fit.term.temperature, color=DATA, linestyle="--", label=f"chosen: {fitted.fit.term.temperature:g}"
        )
    axes.set(xlabel="temperature", ylabel="mean squared leave-one-out error")
    axes.legend(frameon=False)
    return figure
