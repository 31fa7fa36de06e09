"""Step 5 of `fit` over all the rows: Gauss-Newton steps, each from one pass, and the weighing against the line."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._adaptive import (
    LINE,
    NEGLIGIBLE,
    PRICE_OF_FREEDOM,
    TEMPERATURE,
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
    step_problem,
)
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

    def stepped(self, link: LinkAggregate) -> tuple[Optimum, bool]:
        """The model after one step, and whether that step was short enough to be the last."""
        cells, model = link.cells, replace(self.at.model, curve=link.curve, dispersion=link.dispersion)
        by_cell = np.zeros((len(cells.z), self.sums["by_slot"].shape[1]))
        np.add.at(by_cell, cells.slot_cell, self.sums["by_slot"])
        newton = step_problem(cells.data, model, link, self.sums["gram"], by_cell)
        step = newton_step(cells.data, model, newton)
        length = math.sqrt(max(float(step @ newton.score), 0) / link.dispersion / max(len(step), 1))
        jumps = cells.data.units.jumps
        moved = 0 if jumps is None else np.abs(newton.basis @ step * jumps).max()
        return Optimum(one_step_update(model, newton, step), link, newton), length < SHORT_STEP and moved < SHORT_MOVE

    def line_weight(self, settings: AdaptiveSettings) -> float:
        """Among so many rows, leaving each out costs a fit two noise variances for each degree of freedom."""
        if not settings.admits_line:
            return 0.0
        bent, line = self.link(settings), self.link(LINE)
        gain = (line.deviance - bent.deviance) / bent.dispersion
        return float(expit(-TEMPERATURE * (gain - (2 + PRICE_OF_FREEDOM) * max(bent.df - line.df, 0))))


def _polished(partitions: Partitions, at: Pass, settings: AdaptiveSettings, workers: Workers) -> Visit:
    for count in range(MOST_PASSES):
        workers.announce(f"pass {count + 1} over the partitions")
        visit = Visit(at, partitions.sum(at, add))
        best, short = visit.stepped(visit.link(settings))
        if count and short:
            break
        noise = noise_profile(best.fit) if count == 0 and not settings.straight else best.model.noise
        grid = at.grid._replace(low=visit.sums["low"], high=visit.sums["high"])
        at = replace(at, model=replace(best.model, noise=noise), grid=grid)
    return visit


def _rising(partitions: Partitions, visit: Visit) -> Visit:
    """With the index signed as in memory, so that the link rises overall. A subsample can miss a faint trend."""
    at, cells = visit.at, visit.link(LINE).cells
    if cells.count @ ((cells.z - np.average(cells.z, weights=cells.count)) * cells.target) >= 0:
        return visit
    model, grid = at.model, at.grid
    noise = model.noise and model.noise.along(0, -1)
    model = replace(model, direction=-model.direction, curve=model.curve.along(0, -1), noise=noise)
    at = replace(at, model=model, grid=grid._replace(centre=-grid.centre, low=-grid.high, high=-grid.low))
    return Visit(at, partitions.sum(at, add))


def polished(
    partitions: Partitions, at: Pass, settings: AdaptiveSettings, from_line: bool, workers: Workers
) -> tuple[Visit, Optimum, Average]:
    """The last pass, the problem that the errors are made from, and the estimate."""
    visit = _polished(partitions, at, LINE if from_line else settings, workers)
    if from_line and visit.line_weight(settings) <= 0.5:  # the other rows show a bend
        from_line, visit = False, _polished(partitions, visit.at, settings, workers)
    visit = _rising(partitions, visit)
    bent, line, weight = visit.link(settings), visit.link(LINE), visit.line_weight(settings)
    leader = line if from_line else bent
    best = visit.stepped(leader)[0]
    if weight < NEGLIGIBLE:
        return visit, best, Average.of_one(best.model, bent)

    weights, curve = np.array([1 - weight, weight]), best.model.curve
    values = curve.values - leader.curve.values + weights @ [bent.curve.values, line.curve.values]
    tails = (1 - weight) * bent.curve.tails + weight * line.curve.tails
    model = replace(best.model, curve=Curve.through(curve.knots, values, tails))
    for_errors = visit.stepped(replace(bent, line_weight=weight if weight > 0.5 else 0.0))[0]
    average = Average(model, (bent, line), np.array([model.direction] * 2), weights)
    return visit, replace(for_errors, model=model), average
