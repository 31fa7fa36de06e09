"""The link and the residuals."""

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._fitted.model import FittedModel
from .. import views
from .common import FIT, canvas, label, scatter


def link(fitted: FittedModel, ax: Axes | None) -> Figure:
    view = views.link(fitted)
    figure, axes = canvas(ax)
    scatter(axes, view.points_z, view.points_y)
    if view.lower is not None:
        axes.fill_between(view.z, view.lower, view.upper, color=FIT, alpha=0.2, linewidth=0, label="95% pointwise band")
    axes.plot(view.z, view.curve, color=FIT, linewidth=2, label="link")
    axes.set(xlabel=label(view.x_label), ylabel=label(view.y_label, 45), ylim=view.limits)
    axes.legend(frameon=False, title=view.note or None)
    return figure


def diagnostics(fitted: FittedModel) -> Figure:
    panels = views.diagnostics(fitted)
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for ax, panel in zip(axes.flat, panels, strict=True):
        scatter(ax, panel.x, panel.y)
        ax.plot(panel.line_x, panel.line_y, color=FIT)
        ax.set(title=panel.title, xlabel=label(panel.x_label, 45), ylabel=panel.y_label)
    return figure
