"""The numbers behind the plots of the weights and the temperature."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError, call, code
from .._fitted.model import FittedModel
from .._paper.estimate import SplitFit


@dataclass(frozen=True)
class Weights:
    names: tuple[str, ...]
    directions: FloatArray
    by_direction: FloatArray
    angles: FloatArray
    grid: FloatArray  # a row a smoothness, a column a radius
    smoothness_labels: list[str]
    radius_labels: list[str]
    radius_title: str
    rounds: tuple[FloatArray, ...]
    round_angles: tuple[FloatArray, ...]


def _angles(directions: FloatArray, index: FloatArray) -> FloatArray:
    return np.asarray(np.degrees(np.arccos(np.minimum(np.abs(directions @ index), 1))))


def weights(fitted: FittedModel, kind: str | None) -> Weights:
    """The weak estimators' weights, arranged for plotting."""
    fit, table, names = fitted.fit, fitted.fit.term.table, fitted.layout.index.names
    rounds = fit.rounds if isinstance(fit, SplitFit) else ()
    if kind == "rounds" and not rounds:
        raise UnsupportedError(f"Only {call('fit_split')} with `preselect={code(True)}` has rounds to show.")
    if kind == "sphere" and len(names) not in (2, 3):
        raise UnsupportedError(f'The sphere can be drawn for 2 or 3 regressors, not {len(names)}. Use "angle".')
    smoothness, row = np.unique(table.smoothness, return_inverse=True)
    if isinstance(fit, SplitFit):
        radii, column = np.unique(table.radius, return_inverse=True)
        radius_labels, radius_title = [f"{radius:g}" for radius in radii], "radius"
    else:  # each smoothness has its own radii, whose ranks stand for the same bandwidths
        column = np.zeros(len(row), dtype=int)
        for k in range(len(smoothness)):
            radii, rank = np.unique(table.radius[row == k], return_inverse=True)
            column[row == k] = rank + (radii[0] > 0)
        radius_labels, radius_title = (
            ["flat", *map(str, range(1, column.max() + 1))],
            "radius, by rank (higher: rougher)",
        )
    grid = np.zeros((len(smoothness), len(radius_labels)))
    np.add.at(grid, (row, column), table.weight)
    return Weights(
        names=names,
        directions=fit.term.directions,
        by_direction=np.bincount(table.direction, table.weight, len(fit.term.directions)),
        angles=_angles(fit.term.directions, fit.term.index),
        grid=grid,
        smoothness_labels=[f"{s:.3g}" for s in smoothness],
        radius_labels=radius_labels,
        radius_title=radius_title,
        rounds=rounds,
        round_angles=tuple(_angles(section, fit.term.index) for section in rounds),
    )


def temperature_path(fitted: FittedModel) -> FloatArray:
    if not isinstance(fitted.fit, SplitFit) or fitted.fit.path is None:
        raise UnsupportedError(
            f"This fit has no temperature path: only {call('fit_split')} cross-validates the temperature."
        )
    return fitted.fit.path
