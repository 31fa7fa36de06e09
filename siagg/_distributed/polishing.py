"""Step 5 of `fit` over all the rows: Gauss-Newton steps, each from one pass, and the weighing against the line."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._adaptive import (
    JITTER,
    LINE,
    NEGLIGIBLE,
    PRICE_OF_FREEDOM,
    TEMPERATURE,
    AdaptiveFit,
    AdaptiveSettings,
    Average,
    Curve,
    LinkAggregate,
    Optimum,
    aggregate_cells,
    cells_of,
    newton_step,
    noise_profile,
    one_step_update,
    orientation,
    step_problem,
)
from .._core.arrays import FloatArray
from .._kernels.parallel import Workers
from .partitions import Partitions
from .passes import Pass, Sums, add

MOST_PASSES = 12
# A step of fewer standard errors than this in each coordinate leaves an error of a small fraction of one.
SHORT_STEP = 3.0
# That needs a loss that is nearly quadratic, which it is if no dummy's rows move by more than this.
SHORT_MOVE = 0.1


@dataclass(frozen=True)
class Visit:
    """A pass, with the sums that it brought."""

    at: Pass
    sums: Sums

    def link(self, settings: AdaptiveSettings) -> LinkAggregate:
        at, sums = self.at, self.sums
        data = replace(at.form, count=sums["cells"][:, 0])  # of the rows, only their number is asked for
        no_rows = np.empty(0, dtype=int)
        cells = cells_of(data, at.model, at.grid.scale, np.empty(0), sums["cells"], sums["deviance"], no_rows)
        return aggregate_cells(data, cells, at.model.dispersion, settings)

    def problem(self, link: LinkAggregate) -> Optimum:
        """The pass's model with this link, and the Gauss-Newton terms there."""
        cells, model = link.cells, replace(self.at.model, curve=link.curve, dispersion=link.dispersion)
        by_cell = np.zeros((len(cells.z), self.sums["by_slot"].shape[1]))
        np.add.at(by_cell, cells.slot_cell, self.sums["by_slot"])
        return Optimum(model, link, step_problem(cells.data, model, link, self.sums["gram"], by_cell))

    @property
    def unweighted(self) -> "Visit | None":
        """The same without its weights for unequal noise, if the linear terms need that."""
        if self.at.unweighted is None:
            return None
        products = {"gram": self.sums["plain_gram"], "by_slot": self.sums["plain_by_slot"]}
        return Visit(self.at.unweighted, self.sums | products)

    def line_weight(self, settings: AdaptiveSettings, repeats: float) -> float:
        """Leaving each row out would cost two noise variances a degree of freedom, and more if it goes with repeats."""
        if not settings.admits_line:
            return 0.0
        bent, line = self.link(settings), self.link(LINE)
        gain = (line.deviance - bent.deviance) / bent.dispersion
        return float(expit(-TEMPERATURE * (gain - (2 * repeats + PRICE_OF_FREEDOM) * max(bent.df - line.df, 0))))


def _step(at: Optimum) -> tuple[FloatArray, bool]:
    """And whether it is short enough to be taken without another pass."""
    data, newton = at.fit.cells.data, at.newton
    step = newton_step(data, at.model, newton, hold_linear=at.model.noise is not None)
    length = math.sqrt(max(float(step @ newton.score), 0) / at.fit.dispersion / max(len(step), 1))
    return step, length < SHORT_STEP and np.abs(newton.basis @ step * data.units.jumps).max() < SHORT_MOVE


def _polished(partitions: Partitions, at: Pass, settings: AdaptiveSettings, workers: Workers) -> Visit:
    """The best pass. The first ones settle any linear terms and learn the noise's profile, which the later ones use."""
    best, least_risk, share, knows_noise = None, math.inf, 1.0, False
    linear_first = at.form.family.least_squares and len(at.model.beta) > 0 and not settings.straight
    for count in range(MOST_PASSES):
        workers.announce(f"pass {count + 1} over the partitions")
        visit = Visit(at, partitions.sum(at, add))
        found = visit.problem(visit.link(settings))
        if best is None or found.fit.risk(at.model.dispersion) < least_risk + JITTER * found.fit.df:
            best, share = (visit, found), 1.0
        elif (share := 0.3 * share) < 0.1:
            break
        visit, found = best
        step, short = _step(found)
        if knows_noise and short:
            break
        noise, least_risk = found.model.noise, found.fit.risk(found.fit.dispersion)
        if not knows_noise and (short or not linear_first):
            knows_noise, noise = True, None if settings.straight else noise_profile(found.fit)
            least_risk = least_risk if noise is None else math.inf
        model = replace(one_step_update(found.model, found.newton, share * step), noise=noise)
        at = replace(at, model=model, grid=at.grid._replace(low=visit.sums["low"], high=visit.sums["high"]))
    return visit if best is None else best[0]


def _oriented(partitions: Partitions, visit: Visit, settings: AdaptiveSettings) -> Visit:
    """With the index signed as in memory. A subsample can miss a faint trend."""
    at, link = visit.at, visit.link(settings)
    if orientation(link.curve, link, at.form.units.standardised(at.model.direction)) > 0:
        return visit
    model, grid = at.model, at.grid
    noise = model.noise and model.noise.along(0, -1)
    model = replace(model, direction=-model.direction, curve=model.curve.along(0, -1), noise=noise)
    at = replace(at, model=model, grid=grid._replace(centre=-grid.centre, low=-grid.high, high=-grid.low))
    return Visit(at, partitions.sum(at, add))


def polished(
    partitions: Partitions, at: Pass, pilot: AdaptiveFit, repeats: float, workers: Workers
) -> tuple[Visit, Optimum, Average]:
    """The last pass, the problem that the errors are made from, and the estimate.

    The line is polished if the `pilot` is straight. The other rows can still show a bend, which is then polished too.
    """
    settings, straight = pilot.settings, pilot.mostly_straight
    visit = _polished(partitions, at, LINE if straight else settings, workers)
    if straight and visit.line_weight(settings, repeats) <= 0.5:
        straight, visit = False, _polished(partitions, visit.at, settings, workers)
    visit = _oriented(partitions, visit, LINE if straight else settings)
    bent, line, weight = visit.link(settings), visit.link(LINE), visit.line_weight(settings, repeats)
    weight = weight if straight or pilot.line_weight > NEGLIGIBLE else 0.0
    leader = visit.problem(line if straight else bent)
    step, short = _step(leader)
    model = one_step_update(leader.model, leader.newton, step * short)
    if weight < NEGLIGIBLE:
        return visit, replace(leader, model=model), Average.of_one(model, bent)

    weights, curve = np.array([1 - weight, weight]), model.curve
    values = curve.values - leader.fit.curve.values + weights @ [bent.curve.values, line.curve.values]
    tails = (1 - weight) * bent.curve.tails + weight * line.curve.tails
    model = replace(model, curve=Curve.through(curve.knots, values, tails))
    # As in memory, an estimate that is mostly the line errs as the line does.
    for_errors = visit.problem(replace(bent, line_weight=weight if weight > 0.5 else 0.0))
    average = Average(model, (bent, line), np.array([model.direction] * 2), weights)
    return visit, replace(for_errors, model=model), average
