"""Adds the groups' departures to a sum: along its one index, or along a further one."""

from dataclasses import replace

import numpy as np

from .._adaptive import Index, Model, RunnerUp, Solution, advantage_needed
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, column
from .candidates import Candidates
from .proposals import strongest_difference

# Above this correlation, what was learnt along one index holds along the other.
SAME_INDEX = 0.9


def dummy_places(
    dummies: tuple[str, ...], terms: tuple[tuple[str, ...], ...], names: tuple[str, ...], index_width: int
) -> IntArray:
    """The places of the groups' dummies among the linear terms.

    `names` are the columns that were not left out as constant or collinear.
    """
    for name in dummies:
        if name not in names:
            raise DataError(
                f"The groups cannot be told apart: {column(name)} is a linear function of other columns, or of the "
                "fixed effects or strata. The groups must vary within their levels."
            )
    if not all(set(term) & set(names) for term in terms):
        raise DataError("Every column of one index() is constant or collinear. Leave that term out.")
    return np.array([names.index(name) - index_width for name in dummies])


def with_modifier(
    candidates: Candidates, fit: Solution, columns: IntArray, rng: np.random.Generator
) -> tuple[Solution, RunnerUp | None]:
    """The sum with a further index of these columns, along which the groups differ.

    Also any clearly different index along which they differ about as much.
    """
    found = strongest_difference(candidates, fit.data, fit.model.predictor(fit.data), columns, rng)[1]

    def along(index: FloatArray) -> Solution:
        further = candidates.flat_index(columns, index).with_smooths(candidates.departures(found.term.mostly_straight))
        return candidates.solved(replace(fit.model, indices=(*fit.model.indices, further)))

    first = along(found.term.index)
    if found.runner_up is None or not found.identified:
        return first, None
    other = replace(found.runner_up, columns=tuple(columns[list(found.runner_up.columns)].tolist()))
    second = along(other.index)
    # No linear model of the difference has a claim to stand, so the one that fits better is reported.
    if candidates.advantage(first, second) > 0:
        return second, replace(other, index=found.term.index)
    return first, other


def with_pooled_noise(model: Model, pooled: Model) -> Model | None:
    """The model with the pooled fit's profile of the noise; None if the groups have found another index."""
    correlation = float(model.direction @ pooled.direction)
    if abs(correlation) < SAME_INDEX:
        return None
    return replace(model, noise=pooled.noise and pooled.noise.along(0, correlation))


def with_own_links(candidates: Candidates, fit: Solution, rng: np.random.Generator) -> Solution:
    """A pooled fit with each group's departure from its link.

    Links that cancel hide the index from the pooled fit, so the index of their difference is a candidate too.
    """
    pooled = fit.model.index

    def along(index: Index) -> Solution:
        own = index.with_smooths([*index.smooths, *candidates.departures(straight=False)])
        return candidates.solved(replace(fit.model, indices=(own,)))

    initial = along(pooled)
    found = strongest_difference(candidates, fit.data, fit.model.predictor(fit.data), pooled.columns, rng)[1]
    if not (pooled.size and found.identified):
        return initial
    other = along(candidates.flat_index(pooled.columns, found.term.index, float(pooled.values(fit.data).mean())))
    # As between candidates for one link, it must also explain more with each degree of freedom, as no sawtooth does.
    flat = fit.link.cells.flat()[1]
    economical = (flat - other.deviance) / other.model.df > (flat - initial.deviance) / initial.model.df
    needed = advantage_needed(other.model.df, initial.model.df)
    return other if economical and candidates.advantage(initial, other) > needed else initial
