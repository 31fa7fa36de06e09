"""Step 5 of `fit` over all the rows: Dask's partitions as the solver's source, and the weighing of the line."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._adaptive import (
    LINE,
    NEGLIGIBLE,
    PRICE_OF_FREEDOM,
    AdaptiveFit,
    AdaptiveSettings,
    Blend,
    Cells,
    Control,
    Curve,
    LinkAggregate,
    Model,
    NormalEquations,
    Smoothed,
    Solution,
    Solver,
    StandardisedSample,
    cells_of,
    linearise,
    newton_step,
    noise_profile,
    on_partitions,
    one_step_update,
    orientation,
    through_cells,
    weight_of,
)
from .._core.arrays import FloatArray
from .._kernels.parallel import Workers
from .partitions import Partitions
from .passes import Pass, Sums, add


@dataclass(frozen=True)
class PassCells(Cells):
    """Cells without their rows. The pass that summed them brought the Jacobian's sums too, at its own curve."""

    at: Pass
    sums: Sums

    @classmethod
    def of(cls, at: Pass, sums: Sums) -> "PassCells":
        data = replace(at.form, count=sums["cells"][:, 0])  # of the rows, only their number is asked for
        curve, noise, no_rows = at.model.curve, at.model.noise, np.empty(0, dtype=int)
        cells = cells_of(data, curve, noise, at.grid.scale, np.empty(0), sums["cells"], sums["deviance"], no_rows)
        return cls(**vars(cells), at=at, sums=sums)

    def without_noise_weights(self) -> "PassCells":
        plain = {"gram": self.sums["plain_gram"], "by_slot": self.sums["plain_by_slot"]}
        return self.of(replace(self.at, model=replace(self.at.model, noise=None)), self.sums | plain)

    def smoothed(self, settings: AdaptiveSettings) -> Smoothed:
        """The pass's model, with the aggregate through these cells as its link."""
        return through_cells(self, self.at.model, settings)


@dataclass
class OnPartitions:
    """Dask's partitions, which give both of the solver's sums in one pass. The methods are those of `RowSource`."""

    partitions: Partitions
    next_pass: Pass
    data: StandardisedSample
    workers: Workers
    passes: int = 0

    def cells(self, model: Model) -> PassCells:
        """Pass over the partitions at this model, and return its cells with the Jacobian's sums."""
        self.passes += 1
        self.workers.announce(f"pass {self.passes} over the partitions")
        at = replace(self.next_pass, model=model)
        sums = self.partitions.sum(at, add)
        self.next_pass = replace(at, grid=at.grid._replace(low=sums["low"], high=sums["high"]))
        cells = PassCells.of(at, sums)
        self.data = cells.data
        return cells

    def jacobian_sums(self, model: Model, cells: Cells) -> tuple[FloatArray, FloatArray]:
        assert isinstance(cells, PassCells)
        by_cell = np.zeros((len(cells.z), cells.sums["by_slot"].shape[1]))
        np.add.at(by_cell, cells.slot_cell, cells.sums["by_slot"])
        return cells.sums["gram"], by_cell

    def reflected(self, cells: PassCells) -> PassCells:
        """The cells of the same model with its index pointing the other way, which takes one more pass."""
        grid = cells.at.grid
        self.next_pass = replace(cells.at, grid=grid._replace(centre=-grid.centre, low=-grid.high, high=-grid.low))
        return self.cells(cells.at.model.reflected())


@dataclass(frozen=True)
class Solved:
    """The estimate on all the rows, and its linearisation."""

    blend: Blend
    link: LinkAggregate
    equations: NormalEquations
    unweighted: NormalEquations | None
    cells: PassCells  # of the last pass
    converged: bool


def _line_weight(cells: PassCells, settings: AdaptiveSettings, repeats: float) -> float:
    """Leaving each row out would cost two noise variances a degree of freedom, and more if it goes with repeats."""
    if not settings.admits_line:
        return 0.0
    bent, line = cells.smoothed(settings).link, cells.smoothed(LINE).link
    gain = (line.deviance - bent.deviance) / bent.dispersion
    return weight_of((2 * repeats + PRICE_OF_FREEDOM) * max(bent.df - line.df, 0) - gain)


def _solution(solver: Solver, start: Model, control: Control) -> Solution:
    """Linear terms are fitted without weights for unequal noise, and then held while the rest is fitted with them."""
    has_noise_profile = solver.data.family.least_squares and not solver.settings.straight
    one_pass = replace(control, tolerance=math.inf, last_move=math.inf)  # which is enough to learn the noise
    first = solver.solve(start, one_pass if has_noise_profile and not len(start.beta) else control)
    if not has_noise_profile:
        return first
    noise = noise_profile(cast(PassCells, first.link.cells).smoothed(solver.settings).link)
    return solver.solve(replace(first.model, noise=noise).holding(linear=True), control)


def solved(rows: OnPartitions, start: Model, pilot: AdaptiveFit, repeats: float) -> Solved:
    """The line is solved for if the `pilot` is straight. The other rows can still show a bend, which is then too."""
    settings, straight, control = pilot.settings, pilot.term.mostly_straight, on_partitions(start.size, pilot.link_df)
    solution = _solution(Solver(rows, LINE if straight else settings), start, control)
    if straight and _line_weight(cast(PassCells, solution.link.cells), settings, repeats) <= 0.5:
        straight, solution = False, _solution(Solver(rows, settings), solution.model, control)
    leading, cells = LINE if straight else settings, cast(PassCells, solution.link.cells)
    link = cells.smoothed(leading).link
    if orientation(link.curve, link, rows.data.units.standardised(cells.at.model.direction)) < 0:
        cells = rows.reflected(cells)  # a subsample can miss a faint trend

    # The last pass's own step is a one-step update. The line and the bend are then averaged along its direction.
    bent, line = cells.smoothed(settings), cells.smoothed(LINE)
    leader = line if straight else bent
    equations = linearise(rows, leader)
    step = newton_step(equations)
    model = one_step_update(equations, step * control.is_short(equations, step))
    weight = _line_weight(cells, settings, repeats) if straight or pilot.term.line_weight > NEGLIGIBLE else 0.0
    if weight < NEGLIGIBLE:
        blend, link = Blend.of_one(Smoothed(model, bent.links)), leader.link
    else:
        weights, curves = np.array([1 - weight, weight]), [bent.model.curve, line.model.curve]
        values = model.curve.values - leader.model.curve.values + weights @ [own.values for own in curves]
        tails = np.tensordot(weights, [own.tails for own in curves], 1)
        model = model.with_link(Curve.through(model.curve.knots, values, tails))
        slope = weight * float(np.median(line.model.curve.slopes))
        blend = Blend(model, (bent.link, line.link), np.array([model.direction] * 2), weights, slope)
        # As in memory, an estimate that is mostly the line errs as the line does.
        link = bent.link.averaged_with_line(weight if weight > 0.5 else 0.0)

    def at_estimate(own: LinkAggregate, noise: Curve | None) -> NormalEquations:
        """The equations of the last pass, whose coordinates are about its own direction, for rows at the estimate."""
        found = linearise(rows, Smoothed(cells.at.model, (own,)))
        return replace(found, model=replace(model, noise=noise))

    unweighted = None
    if "plain_gram" in cells.sums:
        unweighted = at_estimate(cells.without_noise_weights().smoothed(settings).link, None)
    return Solved(blend, link, at_estimate(link, model.noise), unweighted, cells, solution.converged)
