"""The default procedure, step by step as in docs/method.md."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.parallel import Workers
from .choice.averaging import NEGLIGIBLE, Average, Contest, averaged, in_users_units
from .choice.held_out import decisive_rows
from .choice.rivals import IDENTIFIED, against_constant, rejoined, set_apart, winner
from .direction.adapting import adapted, with_dependence
from .direction.linear_model import for_the_bulk, linear_start
from .direction.linear_terms import polish_under_noise
from .direction.polish import FINE, ROUGH, Effort, Optimum, polish, refit, settle_linear_terms
from .direction.search import SAME_DIRECTION, flat_start, search
from .estimate import AdaptiveFit, RunnerUp
from .link.aggregate import AdaptiveSettings
from .link.cells import WorkingModel
from .link.noise import noise_profile
from .rows.working_form import STAGE_ROWS, StandardisedSample

# A refit to half of the rows stops sooner than a fit: its own noise is a whole standard error.
ON_A_HALF = Effort(0.3, 5)


@dataclass(frozen=True)
class RoughFit:
    stage: StandardisedSample  # the rows that it was made on: all, or some of a large sample
    line: WorkingModel
    best: Optimum
    runner_up: RunnerUp | None


def fit_adaptive(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """From the rows of step 1. Every polish calls step 2, the link along its direction."""
    untempered = replace(settings, temperature=None)  # a temperature that is given acts on the last aggregate alone
    rough = rough_fit(data, untempered, rng, workers)  # steps 3 and 4
    stage, best = _with_adapted_rows(rough.stage, rough.best, untempered, workers)
    line = linear_start(stage) if stage.family.adapts else rough.line
    subsampled = len(stage.y) < len(data.y)
    try_line = settings.admits_line
    if try_line and subsampled:  # if it has no chance on some of the rows, it has none on all
        try_line = Contest.of(stage, best, line, settings, ROUGH, workers).line_weight > NEGLIGIBLE

    workers.announce("polishing")  # step 5
    data, model = adapted(data, best.model, workers)
    link = best.fit
    if data.family.least_squares and subsampled:  # the noise's profile is learnt from every row
        model, link = refit(data, model, untempered, workers, link.live_rules())
    bent = polish_under_noise(data, replace(model, noise=noise_profile(link)), untempered, workers, FINE)

    workers.announce("aggregating")
    contest = Contest.of(data, bent, line, settings, FINE, workers) if try_line else None
    average = averaged(data, bent, contest, settings, workers)
    evidence = max(against_constant(data, each) for each in ([bent, contest.line] if contest else [bent]))
    decisive = decisive_rows(data, contest.leader_left_out, bent.fit.dispersion).tolist() if contest else []
    fit = in_users_units(data, average, settings)
    return replace(fit, identified=evidence > IDENTIFIED, runner_up=rough.runner_up, decisive_rows=tuple(decisive))


def rough_fit(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> RoughFit:
    """The fit reached from the linear model, or a rival from the search that plainly beats it."""
    stage = data.stage(STAGE_ROWS, rng) if len(data.y) > 2 * STAGE_ROWS else data
    line = linear_start(stage)
    stage = with_dependence(stage, line, workers)
    incumbent = polish(stage, for_the_bulk(stage, line), settings, workers, ROUGH)
    if data.X.shape[1] == 1:
        return RoughFit(stage, line, incumbent, None)
    workers.announce("searching")
    pilot, starts = search(data, line, incumbent.model.direction, rng, workers)
    if starts and len(pilot.y) > len(stage.y) and data.profiled is None:  # they stood out only on more rows
        stage = with_dependence(pilot, line, workers)
        incumbent = polish(stage, incumbent.model, settings, workers, ROUGH)
    if data.profiled is None:
        starts = [settle_linear_terms(stage, start, settings, workers) for start in starts]
    else:  # effects solved for beside a flat link would take up much of the true one
        starts = [
            refit(pilot, settle_linear_terms(pilot, each, settings, workers), settings, workers)[0] for each in starts
        ]
    rivals = [polish(stage, start, settings, workers, ROUGH) for start in starts]
    best, runner_up = winner(stage, incumbent, rivals, workers)
    if apart := set_apart(stage, best):
        without = np.where(np.arange(len(apart.index)) == apart.columns[0], 0.0, apart.index)
        start = flat_start(stage, line, stage.units.direction(without)[0])
        again = polish(stage, settle_linear_terms(stage, start, settings, workers), settings, workers, FINE)
        joined = rejoined(stage, best, [again, incumbent, *rivals], workers)
        best, runner_up = joined, (runner_up or apart) if joined is best else None
    return RoughFit(stage, line, best, runner_up)


def fit_unaveraged(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """Without step 5, for callers that need many quick fits."""
    best = rough_fit(data, settings, rng, workers).best
    return in_users_units(data, Average.of_one(best.model, best.fit), settings)


def _with_adapted_rows(
    stage: StandardisedSample, best: Optimum, settings: AdaptiveSettings, workers: Workers
) -> tuple[StandardisedSample, Optimum]:
    """The family's parameters and the rows' dependence are learnt from a fit, which is then polished under them."""
    if not (stage.family.adapts or stage.design.in_doubt):
        return stage, best
    for first in (True, False):
        allowed_for = stage.dependence
        stage, model = adapted(stage, best.model, workers, recentre=first)
        if not stage.family.adapts and stage.dependence == allowed_for:
            break
        best = polish(stage, model, settings, workers, ROUGH)
    return stage, best


def refit_adaptive(
    half: StandardisedSample, fit: AdaptiveFit, line: WorkingModel, workers: Workers
) -> tuple[AdaptiveFit, AdaptiveFit | None]:
    """The procedure again on some of the rows; and the linear model there, if it is most of `fit`.

    There is no new search: the rivals are `fit` itself and its runner-up.
    """
    settings = replace(fit.settings, monotone=False)
    untempered = replace(settings, temperature=None)
    incumbent = polish(half, for_the_bulk(half, line), untempered, workers, ROUGH)
    starts = [replace(fit.in_working_units(half.units), noise=None)]
    if fit.runner_up is not None:
        starts.append(flat_start(half, line, half.units.direction(fit.runner_up.index)[0]))
        starts[1] = settle_linear_terms(half, starts[1], untempered, workers)
    elsewhere = [start for start in starts if abs(start.direction @ incumbent.model.direction) < SAME_DIRECTION]
    best, _ = winner(half, incumbent, [polish(half, start, untempered, workers, ROUGH) for start in elsewhere], workers)
    bent = polish_under_noise(half, replace(best.model, noise=noise_profile(best.fit)), untempered, workers, ON_A_HALF)
    tried_line = len(fit.directions) > 1 or fit.is_line
    contest = Contest.of(half, bent, line, settings, ON_A_HALF, workers) if tried_line else None
    found = in_users_units(half, averaged(half, bent, contest, settings, workers), settings, keep_sign=True)
    if contest is None or not fit.mostly_straight:
        return found, None
    return found, in_users_units(half, Average.of_one(contest.line.model, contest.line.fit), settings, keep_sign=True)
