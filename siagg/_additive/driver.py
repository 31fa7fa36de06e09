"""The additive procedure, step by step as in docs/other-models.md."""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import (
    FINE_SUM,
    ON_A_HALF,
    PLAIN_ADVANTAGE,
    AdaptiveFit,
    AdaptiveSettings,
    Control,
    Curve,
    Index,
    Linear,
    Model,
    Solution,
    Solver,
    StandardisedSample,
    fit_adaptive,
    solve_under_noise,
    straight_fit,
    with_dependence,
    with_family,
)
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, option
from .._kernels.parallel import Workers
from .candidates import Candidates
from .finishing import finished
from .modifiers import dummy_places, with_modifier, with_own_links, with_pooled_noise
from .proposals import searched, searched_instead, single_column, straightened

# Terms are found on this many rows, and then solved for on all.
SUBSAMPLE_ROWS = 20_000
MOST_TERMS = 10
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
) -> AdaptiveFit:
    """The estimate of a sum, of signed coefficients, or of links that differ between groups."""
    width = data.X.shape[1]
    signs = np.array([settings.signs.get(name, 0) for name in names[:width]], dtype=float)
    dummies = dummy_places(settings.by, settings.groups, names, width) if settings.by else None
    groups = _places(settings.groups, names)
    has_own_links = bool(settings.by) and len(groups) < 2

    # One index first: `single` is in the user's units, and `pooled` is the same in working ones, as all else is here.
    single = fit_adaptive(data, settings.link, rng, workers)
    data, pooled = data.allowing_for(single.dependence), single.in_working_units(data.units)
    rows = single.weighted_by_noise(data) if has_own_links else data  # or a group's curve would chase the noisiest rows
    rows = with_family(rows.pilot_sample(SUBSAMPLE_ROWS, rng), pooled)[0]
    candidates = Candidates(Solver.in_memory(rows, settings.link.untempered, workers), signs, dummies)

    # Then the terms that all rows share, and any departures of groups, on a subsample if the rows are many.
    fit, evidence = _shared_terms(candidates, single, groups, settings, rng)
    runner_up = None
    if has_own_links:
        fit = with_own_links(candidates, fit, rng)
    elif settings.by:
        fit, runner_up = with_modifier(candidates, fit, groups[-1], rng)
    if fit.model.has_one_link and (allowed := _if_allowed(single, candidates, settings.several)):
        return replace(allowed, evidence=evidence)

    workers.announce("solving")  # last, all the terms together on every row
    model = fit.model
    if has_own_links and (with_noise := with_pooled_noise(model, pooled)):
        model, runner_up = with_noise, single.runner_up
    found = _solved(with_dependence(data, model), model, settings.link, dummies, FINE_SUM, workers)
    return replace(found, identified=found.identified or single.identified, runner_up=runner_up, evidence=evidence)


def _places(groups: tuple[tuple[str, ...], ...], names: tuple[str, ...]) -> list[IntArray]:
    """The columns of each term that the user named. Any that were left out as collinear are passed over."""
    found = [sorted(names.index(name) for name in group if name in names) for group in groups]
    return [np.array(columns) for columns in found if columns]


def _solved(
    data: StandardisedSample,
    model: Model,
    settings: AdaptiveSettings,
    dummies: IntArray | None,
    control: Control,
    workers: Workers,
) -> AdaptiveFit:
    """The estimate on these rows, from a model that is near it."""
    solver = Solver.in_memory(with_family(data, model)[0], settings.untempered, workers)
    return finished(Solver(solver.rows, settings), solve_under_noise(solver, model, control), dummies)


def _if_allowed(single: AdaptiveFit, candidates: Candidates, is_sum: bool) -> AdaptiveFit | None:
    """The single-index fit, if it has the signs asked for when it points one way or the other."""
    index, signs = single.term.index, candidates.signs
    ways = [int(index[0])] if is_sum and len(index) == 1 and not signs.any() else candidates.ways  # a column's own axis
    way = next((way for way in ways if (way * index * signs >= 0).all()), None)
    return None if way is None else single if way > 0 else single.reflected()


def _shared_terms(
    candidates: Candidates,
    single: AdaptiveFit,
    groups: list[IntArray],
    settings: AdditiveSettings,
    rng: np.random.Generator,
) -> tuple[Solution, FloatArray]:
    """The terms whose links all rows share, and the evidence for any that the data chose."""
    if len(groups) > 1:
        shared = slice(len(groups) - bool(settings.by))
        return _of_groups(candidates, groups[shared], settings.start[shared], settings.link, rng), np.empty(0)
    pooled, count = single.in_working_units(candidates.data.units), 1 if groups else settings.count
    straight = count == 1 and single.term.mostly_straight
    first = candidates.index(pooled.index.columns, pooled.index.coefficients, pooled.curve, straight)
    start = _started(candidates, [first], pooled.beta)
    if count == 1:
        return candidates.smoothed(start), np.empty(0)
    # It was fitted under weights for noise. Unless it is solved for as the sums are, any of them seems to beat it.
    return _grown(candidates, candidates.solved(start), count, rng)


def _started(candidates: Candidates, indices: list[Index], beta: FloatArray) -> Model:
    """A model of these terms. Its noise is taken as small, so that the first smoothing can bend."""
    return Model(tuple(indices), Linear(beta), 0.1 if candidates.data.family.least_squares else 1.0)


def _with_one_more_term(candidates: Candidates, fit: Solution, rng: np.random.Generator) -> list[Solution]:
    """The sum with the single column, and with the index, that its residuals propose; as far as the rows allow."""
    width, room = fit.data.X.shape[1], candidates.data.size / FEWEST_ROWS - fit.model.df
    proposals = []
    if width > 1 and room > 3:
        proposals.append(single_column(candidates, fit))
    if width > 1 and room > width + 2:
        proposals.append(searched(candidates, fit.data, fit.model.predictor(fit.data), np.arange(width), rng))
    return [candidates.solved(replace(fit.model, indices=(*fit.model.indices, own))) for own in proposals if own]


def refit_additive(half: StandardisedSample, fit: AdaptiveFit, workers: Workers) -> AdaptiveFit:
    """The last solution again, on some of the rows, from the estimate of them all and without its constraints."""
    by, settings = fit.terms[-1].by, replace(fit.settings, monotone=False)
    dummies = None if by is None else by.dummies
    return _solved(half, fit.in_working_units(half.units), settings, dummies, ON_A_HALF, workers)


def _of_groups(
    candidates: Candidates,
    groups: list[IntArray],
    start: tuple[FloatArray, ...],
    settings: AdaptiveSettings,
    rng: np.random.Generator,
) -> Solution:
    """The sum of an index for each group of columns.

    It starts from the linear model, and each group's line gives way in turn to the best index that the search finds.

    A bootstrap's refit has each group's index as its `start`, and makes no search.
    """
    data, d = candidates.data, candidates.data.X.shape[1]
    params = straight_fit(data, np.c_[(data.X - data.units.centre) / data.units.scale, data.linear], ridge=1.0).params
    levels, beta = [params[0], *[0.0] * (len(groups) - 1)], params[1 + d :]
    shared = params[1 : 1 + d] / np.bincount(np.concatenate(groups), minlength=d).clip(1) + 1e-9
    if start:
        indices = [candidates.flat_index(*each) for each in zip(groups, start, levels, strict=True)]
    else:
        indices = [candidates.index(own, shared[own], Curve.line(at)) for own, at in zip(groups, levels, strict=True)]

    fit = candidates.solver.smooth(_started(candidates, indices, beta), rotating=True)
    for k in (k for k, own in enumerate(groups) if len(own) > 1 and not start):
        indices = list(fit.model.indices)
        indices[k] = searched_instead(candidates, fit, indices[k], rng)
        fit = candidates.solver.smooth(replace(fit.model, indices=tuple(indices)), rotating=True)
    solved = candidates.solved(fit.model)
    if not settings.admits_line:
        return solved
    indices = [straightened(candidates, solved, index) for index in solved.model.indices]
    return candidates.smoothed(replace(solved.model, indices=tuple(indices)))


def _grown(
    candidates: Candidates, fit: Solution, count: int | None, rng: np.random.Generator
) -> tuple[Solution, FloatArray]:
    """Adds the better of two proposals, until there are `count` terms or the evidence is against one more."""
    evidence, kept = [], fit
    while len(fit.model.indices) < (count or MOST_TERMS):
        candidates.solver.workers.announce(f"trying term {len(fit.model.indices) + 1}")
        if not (larger := _with_one_more_term(candidates, fit, rng)):
            if count:
                raise DataError(f"There are too few rows or columns for {count} {option('indices')}. Ask for fewer.")
            break
        found = [candidates.advantage(fit, each) - PLAIN_ADVANTAGE for each in larger]
        evidence.append(max(found))
        fit = larger[int(np.argmax(found))]
        unpaid = evidence[len(kept.model.indices) - 1 :]
        if count or sum(unpaid) > 0:
            kept = fit
        elif len(unpaid) > 1 or fit.model.dispersion > PROMISING * kept.model.dispersion:
            break
    while not count and len(kept.model.indices) > 2:
        place, smaller = _without_weakest(candidates, kept)
        if candidates.advantage(smaller, kept) > PLAIN_ADVANTAGE:
            break
        kept = smaller
        del evidence[max(place - 1, 0)]  # the first term has none
    return kept, np.array(evidence)


def _without_weakest(candidates: Candidates, fit: Solution) -> tuple[int, Solution]:
    """The place of the term that varies least, and the sum without it. Later terms can leave an early one idle."""
    indices = list(fit.model.indices)
    values = [index.values(fit.data) for index in indices]
    place = int(np.argmin(np.var(values, axis=1)))
    del indices[place]
    (link,) = indices[0].smooths
    indices[0] = indices[0].with_smooths([link.with_curve(link.curve.scaled(float(values[place].mean()), 1))])
    return place, candidates.solved(replace(fit.model, indices=tuple(indices)))
