"""The additive procedure, step by step as in docs/method.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import (
    LINEAR_ROUNDS,
    SHORT_LINEAR_STEP,
    AdaptiveSettings,
    Curve,
    StandardisedSample,
    fit_adaptive,
    held_out_gain,
    straight_fit,
    with_family_at,
)
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, option
from .._kernels.parallel import Workers
from .estimate import AdditiveFit
from .finishing import finished, joined, pointing
from .joint import Fitter, Sum, Term
from .modifiers import departures, dummy_places, with_modifier, with_own_links, with_pooled_findings
from .proposals import searched, single_column, straightened, with_signs

# Terms are found on this many rows, and then polished on all.
STAGE_ROWS = 20_000
MOST_TERMS = 10
# Leaving a row out does not undo the search, so a term must also earn this many noise variances for each degree of
# freedom, and this many besides.
PRICE_OF_FREEDOM, PRICE_OF_A_TERM = 0.7, 5.0
# A term that does not pay for itself is given one more chance, with the next, if it cuts the noise to this share.
PROMISING = 0.8
# Terms are added only while there are this many rows for each degree of freedom.
FEWEST_ROWS = 2.0


@dataclass(frozen=True)
class AdditiveSettings:
    link: AdaptiveSettings
    count: int | None  # of the terms; None lets the data choose
    groups: tuple[tuple[str, ...], ...]  # each term's columns by name, if they are given
    signs: dict[str, int]
    several: bool  # whether the user's model is the additive one
    start: tuple[FloatArray, ...] = ()  # for a refit: each group's index, which spares the search
    by: tuple[str, ...] = ()  # the dummies of the groups whose links differ along the last index


def fit_additive(
    data: StandardisedSample,
    names: tuple[str, ...],
    settings: AdditiveSettings,
    rng: np.random.Generator,
    workers: Workers,
) -> AdditiveFit:
    everything = np.arange(data.X.shape[1])
    signs = np.array([settings.signs.get(name, 0) for name in names[: len(everything)]], dtype=float)
    groups = [np.array([names.index(name) for name in group if name in names], dtype=int) for group in settings.groups]
    groups = [np.sort(columns) for columns in groups if len(columns)]
    dummies = dummy_places(settings.by, settings.groups, names, len(everything)) if settings.by else None
    single = fit_adaptive(data, settings.link, rng, workers)
    data, own_links, runner_up = data.allowing_for(single.dependence), bool(settings.by) and len(groups) < 2, None
    weighted = single.weighted_by_noise(data) if own_links else data  # or a group's curve would chase the noisiest rows
    stage, evidence = Fitter(weighted.stage(STAGE_ROWS, rng), settings.link, signs, workers, dummies), np.empty(0)
    model = single.in_working_units(data.units)
    alone = len(groups) == 1 or settings.count == 1
    first = Term(everything, data.units.whitener @ model.direction, model.curve, alone and single.mostly_straight)
    stage = _adapted(stage, (first,), model.beta)
    if len(groups) > 1:
        main = slice(len(groups) - bool(settings.by))
        fit = _of_groups(stage, groups[main], settings.start[main], rng)
    else:
        fit = stage.smooth((with_signs(stage, first),), model.beta, None)
        fit, evidence = _grown(stage, fit, 1 if groups else settings.count, rng)
    if own_links:
        fit = with_own_links(stage, fit, rng)
    elif settings.by:
        fit, runner_up = with_modifier(stage, fit, groups[-1], rng)
    way = next((way for way in stage.ways if (way * single.index * signs >= 0).all()), None)
    if len(fit.terms) == 1 and way is not None:
        way = int(single.index[0]) if settings.several and len(signs) == 1 and not signs.any() else way
        return joined([pointing(single, way)], [everything], evidence, (3,))
    workers.announce("polishing")
    fitter = _adapted(replace(stage, data=weighted), fit.terms, fit.beta)
    start, steps = fitter.smooth(fit.terms, fit.beta, fit), 12 if len(data.y) <= STAGE_ROWS else 2
    found = finished(*_polished(fitter, start, data.weight, steps), single, evidence)
    return with_pooled_findings(found, single, data) if own_links else replace(found, runner_up=runner_up)


def _polished(fitter: Fitter, start: Sum, plain_weight: FloatArray | None, steps: int) -> tuple[Fitter, Sum]:
    """The last polish. As for one index, the linear terms are stepped without any weights for unequal noise."""
    fit, plain = fitter.polish(start, 0.3, steps), replace(fitter.data, weight=plain_weight).with_equal_say()
    if not len(fit.beta) or plain.weight is fitter.data.weight or fitter.settings.weighs_linear_terms:
        return fitter, fit
    unweighted, fitter = replace(fitter, data=plain), replace(fitter, holds_linear=True)
    for _ in range(LINEAR_ROUNDS):
        terms, beta, length = fitter.with_linear_terms_of(unweighted, fit)
        fit = fitter.polish(fitter.smooth(terms, beta, fit), 0.3, steps)
        if length < SHORT_LINEAR_STEP or plain.family.least_squares:
            break
    return fitter, fit


def refit_additive(half: StandardisedSample, fit: AdditiveFit, workers: Workers) -> AdditiveFit:
    """The polish again, on some of the rows, from the estimate of them all and without its constraints."""
    units, terms = half.units, []
    fitter = Fitter(
        fit.weighted_by_noise(half) if fit.by else half,
        replace(fit.settings, monotone=False),
        np.zeros(half.X.shape[1]),
        workers,
        None if fit.by is None else fit.by.dummies,
    )
    for k, (columns, term) in enumerate(zip(fit.columns, fit.terms, strict=True)):
        level = units.level - float(units.linear_centre @ fit.beta) if k == 0 else 0.0
        curve = term.curve.scaled(-level / units.spread, 1 / units.spread).along(
            -float(units.centre[columns] @ term.index), 1
        )
        terms.append(fitter.term(columns, term.index * units.scale[columns], curve, term.is_line))
    if fit.by is not None:  # the departures start afresh, from the shared links
        terms = [
            *terms[: fit.main_terms],
            *departures(fitter, terms[-1], fit.main_terms, not fit.others, fit.by.straight),
        ]
    beta = fit.beta * units.linear_scale / units.spread
    fitter = _adapted(fitter, tuple(terms), beta)
    start = fitter.smooth(tuple(terms), beta, None, dispersion=fit.dispersion if fit.by else None)
    return finished(*_polished(fitter, start, half.weight, 5), fit.terms[0], fit.evidence)


def _adapted(fitter: Fitter, terms: tuple[Term, ...], beta: FloatArray) -> Fitter:
    if not fitter.data.family.adapts:
        return fitter
    eta = fitter.predictor(terms, beta)[1]
    return replace(fitter, data=with_family_at(fitter.data, eta, eta)[0])


def _of_groups(fitter: Fitter, groups: list[IntArray], start: tuple[FloatArray, ...], rng: np.random.Generator) -> Sum:
    """From the linear model, each group's line gives way in turn to the best index that the search finds."""
    data, d = fitter.data, fitter.data.X.shape[1]
    params = straight_fit(data, np.c_[(data.X - data.units.centre) / data.units.scale, data.linear], ridge=1.0).params
    shared, beta = params[1 : 1 + d] / np.bincount(np.concatenate(groups), minlength=d).clip(1), params[1 + d :]
    terms = [fitter.term(own, shared[own] + 1e-9, Curve.line(params[0] * (k == 0))) for k, own in enumerate(groups)]
    if start:
        terms = [
            fitter.term(own, index * data.units.scale[own], Curve.constant(params[0] * (k == 0)))
            for k, (own, index) in enumerate(zip(groups, start, strict=True))
        ]
    fit = fitter.smooth(tuple(with_signs(fitter, term) for term in terms), beta, None)
    for k in (k for k, own in enumerate(groups) if len(own) > 1 and not start):
        rest = fit.eta - fit.terms[k].curve(fitter.index_values(fit.terms[k]))
        level = float(np.mean(fit.eta - rest))
        found = searched(fitter, fit.data, rest + level, groups[k], rng)
        found = replace(found, curve=found.curve.scaled(level, 1))
        fit = fitter.smooth((*fit.terms[:k], found, *fit.terms[k + 1 :]), beta, fit)
    fit = fitter.polish(fit, 1.0, 8)
    return fitter.smooth(tuple(straightened(fitter, fit, term) for term in fit.terms), fit.beta, fit)


def _evidence(fitter: Fitter, smaller: Sum, before: FloatArray, larger: Sum) -> float:
    """How much better the larger sum predicts rows that are left out, in noise variances, less its price."""
    gain = held_out_gain(larger.data, before - fitter.held_out_losses(larger))
    choice = 0 if larger.terms[-1].turns else 2 * math.log(larger.data.X.shape[1])  # of one column among all
    return gain - PRICE_OF_FREEDOM * max(larger.df - smaller.df, 0) - PRICE_OF_A_TERM - choice


def _grown(fitter: Fitter, fit: Sum, count: int | None, rng: np.random.Generator) -> tuple[Sum, FloatArray]:
    """Adds the better of two proposals, until there are `count` terms or the evidence is against one more."""
    everything, evidence, kept = np.arange(fitter.data.X.shape[1]), [], fit
    while len(fit.terms) < (count or MOST_TERMS):
        fitter.workers.announce(f"trying term {len(fit.terms) + 1}")
        room = fitter.data.size / FEWEST_ROWS - fit.df
        proposals = [single_column(fitter, fit) if room > 3 and len(everything) > 1 else None]
        proposals += (
            [searched(fitter, fit.data, fit.eta, everything, rng)]
            if room > len(everything) + 2 and len(everything) > 1
            else []
        )
        rivals = [fitter.polish(fitter.smooth((*fit.terms, term), fit.beta, fit), 1.0, 6) for term in proposals if term]
        if not rivals:
            if count:
                raise DataError(f"There are too few rows or columns for {count} {option('indices')}. Ask for fewer.")
            break
        before = fitter.held_out_losses(fit)
        found = [_evidence(fitter, fit, before, rival) for rival in rivals]
        evidence.append(max(found))
        fit, owed = rivals[int(np.argmax(found))], sum(evidence[len(kept.terms) - 1 :])
        if owed > 0 or count:
            kept = fit
        elif len(fit.terms) > len(kept.terms) + 1 or fit.dispersion > PROMISING * kept.dispersion:
            break
    return kept, np.array(evidence)
