"""Adds the groups' departures to a sum: along its one index, or along a further one."""

from dataclasses import replace

import numpy as np

from .._adaptive import AdaptiveFit, Curve, RunnerUp, StandardisedSample, held_out_gain, lead_needed
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, column
from .estimate import AdditiveFit
from .group_links import contrasted
from .joint import Fitter, Sum, Term
from .proposals import strongest_difference, with_signs

# Above this correlation, what was learnt along one index holds along the other.
SAME_INDEX = 0.9


def dummy_places(
    dummies: tuple[str, ...], terms: tuple[tuple[str, ...], ...], names: tuple[str, ...], index_width: int
) -> IntArray:
    """Among the linear terms. `names` are the columns that were not left out as constant or collinear."""
    for name in dummies:
        if name not in names:
            raise DataError(
                f"The groups cannot be told apart: {column(name)} is a linear function of other columns, or of the "
                "fixed effects or strata. The groups must vary within their levels."
            )
    if not all(set(term) & set(names) for term in terms):
        raise DataError("Every column of one index() is constant or collinear. Leave that term out.")
    return np.array([names.index(name) - index_width for name in dummies])


def departures(fitter: Fitter, along: Term, main: int, tied: bool, straight: bool) -> list[Term]:
    """Flat ones, to follow so many `main` terms. They are `tied` to the last of those, or have an index together."""
    groups, flat = contrasted(fitter.contrasts.shape[1]), Curve.constant(0.0)
    terms = [Term(along.columns, along.coefficients, flat, straight, group) for group in groups]
    if tied:
        return [replace(term, tied_to=main - 1) for term in terms]
    return [terms[0], *(replace(term, tied_to=main) for term in terms[1:])]  # the first one turns their index


def _flat_term(fitter: Fitter, columns: IntArray, index: FloatArray, level: float = 0.0) -> Term:
    """Along an index in the user's units."""
    return with_signs(fitter, fitter.term(columns, index * fitter.data.units.scale[columns], Curve.constant(level)))


def _polished(fitter: Fitter, terms: list[Term], last: Sum) -> Sum:
    return fitter.polish(fitter.smooth(tuple(terms), last.beta, last), 1.0, 8)


def with_modifier(fitter: Fitter, fit: Sum, columns: IntArray, rng: np.random.Generator) -> tuple[Sum, RunnerUp | None]:
    """And any clearly different index along which the groups differ about as much, in the model's columns."""
    found, main = strongest_difference(fitter, fit.data, fit.eta, columns, rng)[1], fit

    def along_index(index: FloatArray) -> Sum:
        along = _flat_term(fitter, columns, index)
        further = departures(fitter, along, len(main.terms), False, found.mostly_straight)
        return _polished(fitter, [*main.terms, *further], main)

    fit = along_index(found.index)
    if found.runner_up is None or not found.identified:
        return fit, None
    other = replace(found.runner_up, columns=tuple(columns[list(found.runner_up.columns)].tolist()))
    rival = along_index(other.index)
    # No linear model of the difference has a claim to stand, so the one that fits better is reported.
    if rival.risk(fit.dispersion) < fit.risk(fit.dispersion):
        return rival, replace(other, index=found.index)
    return fit, other


def with_own_links(fitter: Fitter, fit: Sum, rng: np.random.Generator) -> Sum:
    """Links that cancel hide the index from the pooled fit, so the index of their difference is its rival."""
    (pooled,) = fit.terms
    incumbent = _polished(fitter, [pooled, *departures(fitter, pooled, 1, True, False)], fit)
    found = strongest_difference(fitter, fit.data, fit.eta, pooled.columns, rng)[1]
    if not (pooled.turns and found.identified):
        return incumbent
    shared = _flat_term(fitter, pooled.columns, found.index, float(fitter.values(pooled).mean()))
    rival = _polished(fitter, [shared, *departures(fitter, shared, 1, True, False)], fit)
    gain = held_out_gain(rival.data, fitter.held_out_losses(incumbent) - fitter.held_out_losses(rival))
    # As between rivals for one link, it must also explain more with each degree of freedom, which no sawtooth does.
    flat = fit.fits[0].cells.flat()[1]
    economical = (flat - rival.deviance) / rival.df > (flat - incumbent.deviance) / incumbent.df
    return rival if economical and gain > lead_needed(rival.df, incumbent.df) else incumbent


def with_pooled_findings(fit: AdditiveFit, pooled: AdaptiveFit, data: StandardisedSample) -> AdditiveFit:
    """The pooled fit's profile of the noise, and any doubt about its index, unless the groups have found another."""
    old, new = data.X @ pooled.index, data.X @ fit.index
    if abs(np.corrcoef(old, new)[0, 1]) < SAME_INDEX:
        return fit
    unit, origin = np.polyfit(old - old.mean(), new, 1)
    noise = pooled.noise and pooled.noise.along(origin - unit * old.mean(), unit)
    return replace(fit, noise=noise, runner_up=pooled.runner_up)
