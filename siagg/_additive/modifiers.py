"""Adds the groups' departures to a sum: along its one index, or along a further one."""

from dataclasses import replace

import numpy as np

from .._adaptive import PLAIN_LEAD, SHORTER, AdaptiveFit, Curve, RunnerUp, held_out_gain
from .._core.arrays import IntArray
from .group_links import contrasted
from .joint import Fitter, Sum, Term
from .proposals import strongest_difference, with_signs


def departures(fitter: Fitter, along: Term, main: int, tied: bool, straight: bool) -> list[Term]:
    """Flat ones, to follow so many `main` terms. They are `tied` to the last of those, or have an index together."""
    groups, flat = contrasted(fitter.contrasts.shape[1]), Curve.constant(0.0)
    owners = [main - 1] * len(groups) if tied else [None] + [main] * (len(groups) - 1)
    return [Term(along.columns, along.coefficients, flat, straight, *pair) for pair in zip(groups, owners, strict=True)]


def _along_difference(
    fitter: Fitter, fit: Sum, columns: IntArray, rng: np.random.Generator
) -> tuple[Term, AdaptiveFit]:
    """A flat term along the index on which the groups differ most, and the fit of that difference."""
    found = strongest_difference(fitter, fit.data, fit.eta, columns, rng)[1]
    coefficients = found.index * fit.data.units.scale[columns]
    return with_signs(fitter, fitter.term(columns, coefficients, Curve.constant(0.0), found.mostly_straight)), found


def _polished(fitter: Fitter, terms: list[Term], last: Sum) -> Sum:
    return fitter.polish(fitter.smooth(tuple(terms), last.beta, last), 1.0, 8)


def with_modifier(fitter: Fitter, fit: Sum, columns: IntArray, rng: np.random.Generator) -> tuple[Sum, RunnerUp | None]:
    """And any clearly different index along which the groups differ about as much, in the model's columns."""
    along, found = _along_difference(fitter, fit, columns, rng)
    fit = _polished(fitter, [*fit.terms, *departures(fitter, along, len(fit.terms), False, along.straight)], fit)
    other = found.runner_up if found.identified else None
    return fit, other and replace(other, columns=tuple(columns[list(other.columns)].tolist()))


def with_own_links(fitter: Fitter, fit: Sum, rng: np.random.Generator) -> Sum:
    """Links that cancel hide the index from the pooled fit, so the index of their difference is its rival."""
    (pooled,) = fit.terms
    incumbent = _polished(fitter, [pooled, *departures(fitter, pooled, 1, True, False)], fit)
    along, found = _along_difference(fitter, fit, pooled.columns, rng)
    if not (pooled.turns and found.identified):
        return incumbent
    shared = replace(along, curve=Curve.constant(float(fitter.values(pooled).mean())), straight=False)
    rival = _polished(fitter, [shared, *departures(fitter, shared, 1, True, False)], fit)
    gain = held_out_gain(rival.data, fitter.held_out_losses(incumbent) - fitter.held_out_losses(rival))
    # As between rivals for one link, the longer links bear the burden of proof.
    return rival if gain > (-PLAIN_LEAD if rival.df < incumbent.df - SHORTER else PLAIN_LEAD) else incumbent
