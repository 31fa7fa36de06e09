"""The regularized procedure, step by step as in docs/other-models.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from .._adaptive import TEMPERATURE, AdaptiveSettings, ScreenedRows, held_out_gain
from .._core.arrays import FloatArray, IntArray
from .._core.matrices import is_sparse
from .._core.weights import gibbs_weights
from .._kernels.parallel import Workers
from . import straight
from .estimate import RegularizedFit
from .linearised import folds_at
from .priors import PRIORS
from .search import searched_start
from .steps import Direction, Start, descend, losses_of, pruned, step, straight_start, validated, with_link
from .wide import WideSample

PRIOR_CHOICES = ("auto", *PRIORS)
# The default procedure is a candidate from this many rows a column.
ROWS_A_COLUMN = 2
# And up to this many rows times columns squared. Beyond that it is dear, and the weakest ridge is much the same.
MOST_WORK = 5e8
# A prior has less to offer as the rows grow, so from this many a column the odds on using none grow with them.
AMPLE_ROWS = 10
# A link has a trend if it correlates this much with its index.
TREND = 0.7


@dataclass(frozen=True)
class RegularizedSettings:
    prior: str
    link: AdaptiveSettings


def fit_regularized(
    screened: ScreenedRows, settings: RegularizedSettings, rng: np.random.Generator, workers: Workers
) -> RegularizedFit:
    """The estimate under each prior, and their average by their errors on held-out rows."""
    wide = WideSample.of(screened, rng, workers)
    workers.announce("stepping under each prior")
    names, blank = list(PRIORS) if settings.prior == "auto" else [settings.prior], straight_start(wide)
    directions = {name: validated(wide, direction) for name, direction in _under_priors(wide, names, blank).items()}
    rows, columns = wide.size, wide.width + wide.sample.regressors.linear.shape[1]
    within_limits = ROWS_A_COLUMN * columns + 10 <= rows <= MOST_WORK / columns**2
    if settings.prior == "auto" and within_limits and not is_sparse(screened.sample.X):
        workers.announce("fitting with no prior")
        directions["none"] = _under_no_prior(wide, settings.link)
    workers.announce("aggregating")
    # Where the rows alone leave the index unidentified, a prior is needed.
    candidates = {name: each for name, each in directions.items() if name != "none" or each.link.identified}
    weights, mixture = _weigh(wide, candidates, settings.link)
    weights = dict.fromkeys(directions, 0.0) | weights
    if wide.leans_on_line and settings.link.admits_line:
        unclipped = folds_at(wide, blank.link, blank.by_fold)
        lines = {name: straight.with_line(wide, *step(wide, PRIORS[name], unclipped)) for name in names}
        of_lines, line = _weigh_lines(wide, lines)
        bend = straight.bend_weight(line, mixture)
        mixture = straight.blended(wide, line, mixture, bend)
        weights = {name: bend * own + (1 - bend) * of_lines.get(name, 0.0) for name, own in weights.items()}
    selected: IntArray = np.flatnonzero(mixture.coefficients)
    if settings.prior == "auto":
        selected = np.intersect1d(selected, _selected(wide, blank, mixture))
    return _in_users_units(wide, mixture, weights, selected)


def _under_priors(wide: WideSample, names: list[str], blank: Start) -> dict[str, Direction]:
    """Each prior's direction, reached from a line and then from any better start that the search finds."""
    first = folds_at(wide, blank.link, blank.by_fold, clipped=True)
    directions = {name: descend(wide, PRIORS[name], first) for name in names}
    start = searched_start(wide, blank, min(direction.losses.sum() for direction in directions.values()))
    if start is None:
        return directions
    first = folds_at(wide, start.link, start.by_fold)
    return {name: descend(wide, PRIORS[name], first, earlier) for name, earlier in directions.items()}


def _under_no_prior(wide: WideSample, settings: AdaptiveSettings) -> Direction:
    """The default procedure on each fold. Its link is its own, since it hardly follows the noise."""
    columns = wide.columns.dense()
    fits = [wide.fit(columns, settings, rows) for rows in wide.training_rows]
    eta = wide.held_out(np.array([fit.predictor(wide.with_columns(columns), wide.workers) for fit in fits]))
    by_fold = np.array([columns @ fit.term.index for fit in fits])
    by_fold *= (np.where(by_fold @ by_fold[-1] < 0, -1, 1) * by_fold[-1].std() / by_fold.std(axis=1))[:, None]
    return Direction(fits[-1].term.index, by_fold, fits[-1].with_term(index=np.ones(1)), eta, losses_of(wide, eta))


def _held_out_weights(candidates: list[Direction]) -> FloatArray:
    """Exponential weights, from how far each falls behind the best on held-out rows."""
    best = min(candidates, key=lambda each: each.losses.sum())
    return gibbs_weights(np.array([held_out_gain(each.losses - best.losses) for each in candidates]), TEMPERATURE)


def _weigh_lines(wide: WideSample, lines: dict[str, Direction]) -> tuple[dict[str, float], Direction]:
    candidates = list(lines.values())
    weights = pruned(_held_out_weights(candidates))
    coefficients, by_fold = weights @ [each.coefficients for each in candidates], [each.by_fold for each in candidates]
    mean = straight.with_line(wide, coefficients, np.tensordot(weights, by_fold, 1))
    return dict(zip(lines, weights.tolist(), strict=True)), mean


def _weigh(
    wide: WideSample, directions: dict[str, Direction], settings: AdaptiveSettings
) -> tuple[dict[str, float], Direction]:
    """Each prior's weight, and their mean direction with its link; or the best alone, if the mean does worse."""
    candidates = list(directions.values())
    risks = np.array([each.losses.sum() for each in candidates])
    best = candidates[int(risks.argmin())]
    odds = max(wide.size / wide.width / AMPLE_ROWS, 1)
    weights = pruned(_held_out_weights(candidates) * [odds if name == "none" else 1 for name in directions])
    by_name = dict(zip(directions, weights.tolist(), strict=True))
    if by_name.get("none", 0) > 0.5:  # its link is its own, and would not suit a mean direction
        return {name: float(name == "none") for name in directions}, directions["none"]
    factors = [
        weight * math.copysign(1, each.by_fold[-1] @ best.by_fold[-1]) / (each.by_fold[-1].std() or 1.0)
        for weight, each in zip(weights, candidates, strict=True)
    ]
    coefficients = factors @ np.array([each.coefficients for each in candidates])
    if weights.max() < 1:
        mean = with_link(wide, coefficients, np.tensordot(factors, [each.by_fold for each in candidates], 1), settings)
        mean = validated(wide, mean)
        if mean.losses.sum() <= risks.min():
            return by_name, mean
    alone = {name: float(each is best) for name, each in directions.items()}
    if alone.get("none") or settings == AdaptiveSettings():
        return alone, best
    # The steps ignored the user's options for the link.
    return alone, replace(with_link(wide, best.coefficients, best.by_fold, settings), eta=best.eta, losses=best.losses)


def _selected(wide: WideSample, blank: Start, found: Direction) -> IntArray:
    """The set along the sparse prior's path with the least extended BIC (Chen and Chen, 2008), or no column at all.

    Held-out errors are nearly flat in the number of columns, so the set that they favour varies with the folds. The
    first step's regression owes nothing to them, and serves unless the link that was `found` turns.
    """
    z = found.by_fold[-1]
    values = found.link.term.curve(z)
    turns = found.link.identified and abs(np.cov(z, values)[0, 1]) < TREND * z.std() * values.std()
    about = found if turns else blank
    regression = folds_at(wide, about.link, about.by_fold, clipped=not turns)(wide.all_rows).regression
    path = np.vstack([np.zeros(wide.width), PRIORS["sparse"].path(regression)])
    # The response has length 1 and each row of the path its best length, so its product with the pull is its R².
    sizes, unexplained = np.count_nonzero(path, axis=1), (1 - path @ regression.pull).clip(1e-12)
    sets = gammaln(wide.width + 1) - gammaln(sizes + 1) - gammaln(wide.width - sizes + 1)
    criteria = wide.size * np.log(unexplained) + sizes * math.log(wide.size) + sets
    return np.flatnonzero(path[criteria.argmin()])


def _squares(wide: WideSample, eta: FloatArray) -> FloatArray:
    """Squared Pearson residuals."""
    _, residual, weight = wide.sample.family.working(wide.sample.y, eta)
    return np.asarray(wide.weight * weight * residual**2)


def _in_users_units(
    wide: WideSample, found: Direction, weights: dict[str, float], selected: IntArray
) -> RegularizedFit:
    """The estimate along a direction of the standardised columns, with its measures on held-out rows."""
    sample, link, z = wide.sample, found.link, found.by_fold[-1]
    coefficients = found.coefficients / wide.columns.scale
    largest = np.abs(coefficients).max()
    length = largest * float(np.linalg.norm(coefficients / largest))
    index = coefficients / length
    axis = (float(wide.columns.centre @ index), 1 / length)
    # How much better the fitted rows do than the held-out ones tells the degrees of freedom, as in GCV.
    held, fitted = (
        _squares(wide, found.eta),
        _squares(wide, link.predictor(wide.with_columns(z[:, None]), wide.workers)),
    )
    df = len(z) * (1 - math.sqrt(fitted.sum() / max(held.sum(), 1e-300)))
    profile = 1 if link.noise is None else np.exp(link.noise(wide.held_out(found.by_fold)))
    errors = sample.y - sample.family.link.mean(found.eta), sample.y - np.average(sample.y, weights=wide.weight)
    table = replace(link.term.table, direction=0 * link.term.table.direction)
    curves = link.with_term(index=index, directions=index[None], curve=link.term.curve.along(*axis), table=table)
    curves = replace(curves, runner_up=None, decisive_rows=(), noise=link.noise and link.noise.along(*axis))
    return RegularizedFit(
        **vars(curves),
        priors=weights,
        selected=selected,
        effective_df=float(np.clip(df, 0, np.count_nonzero(index) - 1)),
        held_out_dispersion=float((held / profile).sum() / sample.counts.sum()),
        held_out_rsquared=1 - float(wide.weight @ errors[0] ** 2 / (wide.weight @ errors[1] ** 2)),
    )
