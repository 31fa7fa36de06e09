"""The default procedure for one index, step by step as in docs/method.md."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.parallel import Workers
from .choice.averaging import NEGLIGIBLE, Blend, LineOrBend, blended, in_users_units
from .choice.candidates import IDENTIFIED, against_constant, set_apart, winner
from .choice.comparison import decisive_rows
from .direction.adapting import adapted, with_dependence, with_traced_units
from .direction.linear_model import for_the_bulk, linear_start
from .direction.search import SAME_DIRECTION, flat_start, search, window_starts
from .estimate import AdaptiveFit, RunnerUp
from .link.aggregate import AdaptiveSettings
from .link.noise import noise_profile
from .rows.working_form import SUBSAMPLE_ROWS, StandardisedSample
from .solve.control import FINE, ON_A_HALF, ROUGH
from .solve.gauss_newton import Solution, Solver
from .solve.linear_terms import solve_under_noise
from .terms.model import Model


@dataclass(frozen=True)
class RoughFit:
    """The outcome of steps 3 and 4."""

    solver: Solver  # on the rows that it was made on: all, or a subsample of many
    line: Model
    best: Solution
    runner_up: RunnerUp | None = None


def fit_adaptive(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """The estimate from the rows of step 1. If its link has traced units that share their noise, it is made again."""
    fit = _estimate(data, settings, rng, workers)
    by_units = with_traced_units(data, fit.term.index, fit.term.link_df)
    return fit if by_units is None else _estimate(by_units, settings, rng, workers)


def _estimate(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """Steps 3 to 5. The solver repeats step 2, the link along a direction, as it goes."""
    rough = rough_fit(data, settings.untempered, rng, workers)  # steps 3 and 4
    rough = _with_adapted_rows(rough)
    try_line = _line_has_a_chance(data, rough, settings)

    workers.announce("solving")  # step 5
    solver, bent = _on_all_rows(data, rough)
    workers.announce("aggregating")
    final = Solver(solver.rows, settings)  # a temperature that the user gave acts only from here on
    compared = LineOrBend.of(final, bent, rough.line, FINE) if try_line else None
    fit = in_users_units(solver.data, blended(final, bent, compared), settings)
    return _with_findings(replace(fit, runner_up=rough.runner_up), solver.data, bent, compared)


def rough_fit(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> RoughFit:
    """The fit reached from the linear model, or a candidate from the search that plainly beats it."""
    rows = data.pilot_sample(SUBSAMPLE_ROWS, rng) if len(data.y) > 2 * SUBSAMPLE_ROWS else data
    line = linear_start(rows)
    solver = Solver.in_memory(with_dependence(rows, line), settings, workers)
    initial = solver.solve(for_the_bulk(solver.data, line), ROUGH)
    if data.X.shape[1] == 1:
        return RoughFit(solver, line, initial)

    workers.announce("searching")
    if data.units.histories:
        initial = _best_of_windows(solver, line, initial)
        if len(data.units.histories) == 1 and not len(data.units.ordinary_columns):
            return RoughFit(solver, line, initial)
    searched, starts = search(data, line, initial.model.direction, rng, workers)
    if starts and len(searched.y) > len(rows.y) and data.profiled is None:  # they stood out only on more rows
        solver = solver.on(with_dependence(searched, line))
        initial = solver.solve(initial.model, ROUGH)
    candidates = [solver.solve(_with_first_link(solver, searched, start), ROUGH) for start in starts]
    best, runner_up = winner(solver.data, initial, candidates, workers)
    return RoughFit(solver, line, best, runner_up or set_apart(solver.data, best))


def _best_of_windows(solver: Solver, line: Model, initial: Solution) -> Solution:
    """The best of the fits from the linear model and from moving averages. Those are too few to need a plain lead."""
    rows, starts = window_starts(solver.data, line)
    fits = [initial, *(solver.solve(_with_first_link(solver, rows, start), ROUGH) for start in starts)]
    dispersion = min(each.link.dispersion for each in fits)
    return min(fits, key=lambda each: each.risk(dispersion))


def _with_first_link(solver: Solver, searched: StandardisedSample, start: Model) -> Model:
    """A start from the search, with its linear terms fitted."""
    if solver.data.profiled is None:
        return solver.with_linear_terms_fitted(start)
    # Effects that were solved for beside a flat link would take up much of the true one. The search's rows have the
    # linear model's in their offset.
    with_fixed_effects = solver.on(searched)
    return with_fixed_effects.smooth(with_fixed_effects.with_linear_terms_fitted(start)).model


def _with_adapted_rows(rough: RoughFit) -> RoughFit:
    """The family's parameters and the rows' dependence are learnt from a fit, which is then solved for under them."""
    solver, best = rough.solver, rough.best
    if not (solver.data.family.adapts or solver.data.design.in_doubt):
        return rough
    for is_first_round in (True, False):  # a quantile's search was for a robust centre, so its link must first move
        allowed_for = solver.data.dependence
        rows, model = adapted(solver.data, best.model, recentre=is_first_round)
        solver = solver.on(rows)
        if not rows.family.adapts and rows.dependence == allowed_for:
            break
        best = solver.solve(model, ROUGH)
    line = linear_start(solver.data) if solver.data.family.adapts else rough.line
    return RoughFit(solver, line, best, rough.runner_up)


def _line_has_a_chance(data: StandardisedSample, rough: RoughFit, settings: AdaptiveSettings) -> bool:
    """Whether the linear model is worth solving for on all the rows. It is not if it earns no weight on a subsample."""
    if not settings.admits_line or len(rough.solver.data.y) == len(data.y):
        return settings.admits_line
    return LineOrBend.of(rough.solver, rough.best, rough.line, ROUGH).line_weight > NEGLIGIBLE


def _on_all_rows(data: StandardisedSample, rough: RoughFit) -> tuple[Solver, Solution]:
    """The best fit, solved for again on every row with weights for unequal noise; and the solver of those rows."""
    rows, model = adapted(data, rough.best.model)
    solver, link = rough.solver.on(rows), rough.best.link
    if rows.family.least_squares and len(rough.solver.data.y) < len(rows.y):  # the noise is learnt from every row
        smoothed = solver.smooth(model, link.live_rules())
        model, link = smoothed.model, smoothed.link
    return solver, solve_under_noise(solver, replace(model, noise=noise_profile(link)), FINE)


def _with_findings(
    fit: AdaptiveFit, data: StandardisedSample, bent: Solution, compared: LineOrBend | None
) -> AdaptiveFit:
    """The fit, marked with whether the solver converged, whether the index is identified, and which rows decide it."""
    if compared is None:
        return replace(fit, converged=bent.converged, identified=against_constant(data, bent) > IDENTIFIED)
    return replace(
        fit,
        converged=(compared.line if compared.line_weight > 0.5 else bent).converged,
        identified=max(against_constant(data, each) for each in (bent, compared.line)) > IDENTIFIED,
        decisive_rows=tuple(decisive_rows(data, compared.leader_left_out, bent.link.dispersion).tolist()),
    )


def fit_unaveraged(
    data: StandardisedSample, settings: AdaptiveSettings, rng: np.random.Generator, workers: Workers
) -> AdaptiveFit:
    """The procedure without step 5, for callers that need many quick fits."""
    return in_users_units(data, Blend.of_one(rough_fit(data, settings, rng, workers).best), settings)


def refit_adaptive(
    half: StandardisedSample, fit: AdaptiveFit, line: Model, workers: Workers
) -> tuple[AdaptiveFit, AdaptiveFit | None]:
    """The procedure again on some of the rows; and the linear model there, if it is most of `fit`.

    There is no new search: the candidates are `fit` itself and its runner-up.
    """
    settings = replace(fit.settings, monotone=False)
    solver, final = Solver.in_memory(half, settings.untempered, workers), Solver.in_memory(half, settings, workers)
    initial = solver.solve(for_the_bulk(half, line), ROUGH)
    own = fit.in_working_units(half.units)
    starts = [Model.single(half.units, own.direction, own.beta, own.curve, own.dispersion)]
    if fit.runner_up is not None:
        start = flat_start(half, line, half.units.direction(fit.runner_up.index)[0])
        starts.append(solver.with_linear_terms_fitted(start))
    elsewhere = [start for start in starts if abs(start.direction @ initial.model.direction) < SAME_DIRECTION]
    best, _ = winner(half, initial, [solver.solve(start, ROUGH) for start in elsewhere], workers)

    bent = solve_under_noise(solver, replace(best.model, noise=noise_profile(best.link)), ON_A_HALF)
    tried_line = len(fit.term.directions) > 1 or fit.term.is_line
    compared = LineOrBend.of(final, bent, line, ON_A_HALF) if tried_line else None
    found = in_users_units(half, blended(final, bent, compared), settings, keep_sign=True)
    if compared is None or not fit.term.mostly_straight:
        return found, None
    return found, in_users_units(half, Blend.of_one(compared.line), settings, keep_sign=True)
