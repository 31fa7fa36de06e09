"""The solver. It smooths the links and takes a Gauss-Newton step of all terms, by turns, until a step is short."""

from dataclasses import dataclass

from ..._core.arrays import FloatArray
from ..._kernels.parallel import Workers
from ..link.aggregate import AdaptiveSettings
from ..rows.working_form import StandardisedSample
from ..terms.model import Model
from .blocks import InMemory, RowSource
from .control import NEARBY, SHORTENED, Control
from .normal_equations import NormalEquations, linearise
from .smoothing import Smoothed, smooth_links
from .step import newton_step, one_step_update, squared_length, start_after


@dataclass(frozen=True)
class Solution(Smoothed):
    """Where the solver stopped, and the equations of its last step."""

    equations: NormalEquations
    converged: bool  # false if the steps ran out while the risk was still falling


def _curves_settled(smoothed: Smoothed, equations: NormalEquations, earlier_dispersion: float, slack: float) -> bool:
    """A Gaussian curve depends on the last one only through the noise level; a GLM's is itself a Newton step.

    `slack` is how far a curve may still move, in noise variances.
    """
    dispersion, coupling = smoothed.model.dispersion, equations.coupling
    slack *= dispersion
    if coupling is not None:  # each step undoes the smoother's shrinkage, and each smoothing redoes it
        slack *= 1 + 2 * len(coupling.information)
        if coupling.gain > slack:
            return False
    if smoothed.data.family.least_squares:
        return 0.7 < dispersion / earlier_dispersion < 1.4
    moves = (link.cells.weight @ (link.curve.values - link.cells.current) ** 2 for link in smoothed.shared_links)
    return bool(sum(moves) < slack)


def _rules_that_suffice(at: Smoothed, settled: bool, squared_step: float) -> FloatArray | None:
    """After a short step, only the weak estimators that now have weight need be fitted again. None stands for all."""
    is_nearby = (settled or at.data.family.least_squares) and squared_step < NEARBY * at.data.size
    return at.link.live_rules() if is_nearby and at.model.has_one_link else None


@dataclass(frozen=True)
class Solver:
    """Fits models to some rows, with some settings for their links."""

    rows: RowSource
    settings: AdaptiveSettings

    @classmethod
    def in_memory(cls, data: StandardisedSample, settings: AdaptiveSettings, workers: Workers) -> "Solver":
        return cls(InMemory(data, workers), settings)

    @property
    def data(self) -> StandardisedSample:
        return self.rows.data

    @property
    def workers(self) -> Workers:
        return self.rows.workers

    def on(self, data: StandardisedSample) -> "Solver":
        """A solver with the same settings, for other rows in memory."""
        return Solver(InMemory(data, self.workers), self.settings)

    def smooth(self, model: Model, rules: FloatArray | None = None, rotating: bool = False) -> Smoothed:
        """The model with its links smoothed, and its other coefficients as they were."""
        return smooth_links(self.rows, model, self.settings, rules, rotating)

    def linearised(self, smoothed: Smoothed) -> Solution:
        """The equations of a step from this model, without taking it."""
        return Solution(smoothed.model, smoothed.links, linearise(self.rows, smoothed), True)

    def solve(self, model: Model, control: Control) -> Solution:
        """Step until a step is short enough. That last one is a one-step update, with no smoothing after it."""
        earlier = model.dispersion
        at, visited = self.smooth(model, rotating=True), []
        for _ in range(control.steps):
            equations = linearise(self.rows, at)
            step = newton_step(equations)
            settled = _curves_settled(at, equations, earlier, max(control.tolerance, 1) ** 2)
            if settled and control.is_short(equations, step):
                return Solution(one_step_update(equations, step), at.links, equations, True)

            at, earlier = Smoothed(equations.model, at.links), at.model.dispersion  # with any priors as now learnt
            rules = _rules_that_suffice(at, settled, squared_length(equations, step))
            most_risk = at.risk(earlier) + control.jitter * len(at.links)
            # A step that raises the risk is shortened. If that fails too, curves that have not settled are smoothed
            # again with no step, and otherwise this is the lowest point that can be found.
            for share in (1.0, SHORTENED) if settled else (1.0, SHORTENED, 0.0):
                trial = self.smooth(start_after(equations, share * step) if share else at.model, rules, rotating=True)
                if share == 0 or trial.risk(earlier) < most_risk:
                    break
            else:
                return Solution(at.model, at.links, equations, True)
            visited.append((at.deviance, at.price))
            at = trial
            del equations  # they hold the last model's rows and effects
        # Where rows change cells the risk goes up and down, so only a new low shows that it was still falling.
        least = min(deviance / earlier + price for deviance, price in visited)
        is_falling = at.risk(earlier) < least - control.jitter * len(at.links)
        return Solution(at.model, at.links, linearise(self.rows, at), not is_falling)

    def with_linear_terms_fitted(self, model: Model) -> Model:
        """Fit the linear coefficients along fixed directions, so that their error does not rotate those."""
        if not len(model.beta):
            return model
        model = model.holding(indices=True)
        for _ in range(2):
            equations = linearise(self.rows, self.smooth(model, rotating=True))
            model = start_after(equations, newton_step(equations))
        return model.holding()
