"""The last smoothing of a sum, and its terms in the user's units."""

import math
from dataclasses import fields, replace

import numpy as np

from .._adaptive import AdaptiveFit, Average, Curve, WorkingModel, orientation, summed
from .._core.arrays import FloatArray, IntArray, interpolated
from .differences import freer_curve, own_weights
from .estimate import AdditiveFit, degree_of
from .group_links import GroupLinks, on_knots_of, weighed_df
from .joint import Fitter, Sum


def pointing(fit: AdaptiveFit, way: int) -> AdaptiveFit:
    if way > 0:
        return fit
    curve, noise = fit.curve.along(0, -1), fit.noise and fit.noise.along(0, -1)
    return replace(fit, index=-fit.index, directions=-fit.directions, curve=curve, noise=noise)


def joined(
    terms: list[AdaptiveFit], columns: list[IntArray], evidence: FloatArray, degrees: tuple[int, ...]
) -> AdditiveFit:
    first = {field.name: getattr(terms[0], field.name) for field in fields(AdaptiveFit)}
    first["link_df"] += sum(term.link_df - 1 for term in terms[1:])
    return AdditiveFit(**first, others=tuple(terms[1:]), columns=tuple(columns), evidence=evidence, degrees=degrees)


def _term_in_users_units(fit: Sum, k: int, single: AdaptiveFit) -> tuple[AdaptiveFit, float]:
    """With a link that averages zero over the rows, and no linear terms; and the mean that was taken from it."""
    units, term, link = fit.data.units, fit.terms[k], fit.fits[k]
    mean = float(np.average(link.curve.values, weights=link.cells.count))
    average = Average.of_one(WorkingModel(np.ones(1), np.empty(0), link.curve, link.dispersion), link)
    coefficients = term.coefficients / units.scale[term.columns]
    length = math.hypot(*coefficients)
    index, curve = coefficients / length, average.curve().scaled(-units.spread * mean, units.spread)
    own = replace(
        single,
        index=index,
        beta=np.empty(0),
        curve=curve.along(float(units.centre[term.columns] @ index), 1 / length),
        noise=None,
        directions=index[None],
        table=average.table(),
        temperature=link.temperature,
        dispersion=fit.dispersion,
        link_df=link.df,
        identified=single.identified or sum(each.group is None for each in fit.terms) > 1,
        family_parameter=fit.data.family.parameter,
        runner_up=None,
        decisive_rows=(),
    )
    return own, units.spread * mean


def _way(fitter: Fitter, fit: Sum, k: int) -> int:
    """The sign under which the rows' links rise, or else the one that varies most. Signs or one column may fix it."""
    term, along = fit.terms[k], [j for j, each in enumerate(fit.terms) if k in (j, each.tied_to)]
    if fitter.signs[term.columns].any():
        return 1
    if not term.turns and (k > 0 or len(along) == 1):
        return int(np.sign(term.coefficients[0]))
    if len(along) > 1 and term.group is None:  # each row has its own group's link
        z = fitter.index_values(term)
        slopes = sum(fit.terms[j].times(fit.contrasts)[:, 0] * fit.terms[j].curve(z, 1) for j in along)
        if abs(np.mean(slopes)) >= np.mean(np.abs(slopes)) / 2:
            return int(math.copysign(1, np.mean(slopes)))
    link = fit.fits[max(along, key=lambda j: fitter.values(fit.terms[j]).var()) if len(along) > 1 else k]
    return int(orientation(link.curve, link, term.coefficients))


def _weighed(fitter: Fitter, fit: Sum, main: int) -> tuple[Sum, FloatArray]:
    """Each departure times its weight, and the shared links smoothed again beside those.

    It is shrunk about its mean over the rows, so that a group's average effect is not.
    """
    first = fit.terms[main]
    weights = own_weights(list(fit.fits[main:]), (len(first.columns) - 1) * first.turns)
    terms = list(fit.terms)
    for k, weight in enumerate(weights, main):
        curve, cells = fit.terms[k].curve, fit.fits[k].cells
        level = (1 - weight) * float(np.average(curve.values, weights=cells.count))
        terms[k] = replace(terms[k], curve=curve.scaled(level, weight))
    shared = fitter.smooth(tuple(terms), fit.beta, fit, final=True, only=range(main))
    fits = (replace(link, curve=term.curve) for link, term in zip(shared.fits, shared.terms, strict=True))
    return replace(shared, fits=tuple(fits)), weights


def _group_links(fitter: Fitter, fit: Sum, own: list[Curve], way: int, weights: FloatArray) -> GroupLinks:
    """From the curves of the last terms of `fit`, each of which sets one group against the rest."""
    assert fitter.dummies is not None
    others = fit.data.units.linear_centre[fitter.dummies]
    shares, contrasted = np.r_[1 - others.sum(), others], np.array([term.group for term in fit.terms[-len(own) :]])
    contrasts = (np.eye(len(shares)) - shares)[:, contrasted]
    cells = fit.fits[-1 if fit.terms[-1].tied_to is None else fit.terms[-1].tied_to].cells  # which became the knots
    links = fit.fits[-len(own) :]
    gaps, roots = [], []
    for link, weight in zip(links, weights, strict=True):
        gap, root = freer_curve(link, weighed_df(link.df, weight))
        gaps.append(fit.data.units.spread * np.interp(cells.z[::way], link.cells.z, gap))
        roots.append(fit.data.units.spread * interpolated(cells.z[::way], link.cells.z, root))
    of_group = np.searchsorted(contrasted, np.arange(len(shares)))  # two groups have one curve between them
    return GroupLinks(
        gaps=np.array(gaps),
        wave_roots=tuple(roots),
        dummies=fitter.dummies,
        shares=shares,
        departures=tuple(summed(own, factors) for factors in contrasts),
        link_dfs=np.array([link.df for link in links])[of_group],
        weights=weights[of_group],
        straight=fit.terms[-1].straight,
    )


def finished(fitter: Fitter, fit: Sum, single: AdaptiveFit, evidence: FloatArray) -> AdditiveFit:
    """The first term carries the level and the linear terms. `single` supplies what the sum does not estimate."""
    fit, main = fitter.smooth(fit.terms, fit.beta, fit, final=True), sum(term.group is None for term in fit.terms)
    fit, weights = (fit, np.empty(0)) if fitter.dummies is None else _weighed(fitter, fit, main)
    found, means = zip(*(_term_in_users_units(fit, k, single) for k in range(len(fit.terms))), strict=True)
    owners = [k if term.tied_to is None else term.tied_to for k, term in enumerate(fit.terms)]
    ways = {k: _way(fitter, fit, k) for k in set(owners)}
    terms = [pointing(term, ways[owner]) for term, owner in zip(found, owners, strict=True)]
    units, by = fit.data.units, None
    beta = fit.beta * units.spread / units.linear_scale
    if fitter.dummies is not None:
        owner, curves = terms[owners[-1]], [term.curve for term in terms[main:]]
        by = _group_links(fitter, fit, [on_knots_of(curve, owner.curve) for curve in curves], ways[owners[-1]], weights)
        levels = np.r_[[0.0] * (len(by.shares) - len(curves)), means[main:]]
        beta[by.dummies] += levels[1:] - levels[0]
        terms = terms[:main]
        if owners[-1] == main:  # a further index stays as a term, whose shared link is zero
            terms.append(replace(owner, curve=owner.curve.scaled(0, 0), link_df=1.0))
    level = units.level - float(units.linear_centre @ beta) + sum(means[:main])
    terms[0] = replace(terms[0], beta=beta, curve=terms[0].curve.scaled(level, 1))
    degrees = tuple(degree_of(link.cells.z, link.curve.values, link.cells.count) for link in fit.fits[: len(terms)])
    whole = joined(terms, [term.columns for term in fit.terms[: len(terms)]], evidence, degrees)
    if by is None:
        return whole
    return replace(whole, by=by, link_df=whole.link_df + by.df, identified=whole.identified or weights.max() > 0.99)
