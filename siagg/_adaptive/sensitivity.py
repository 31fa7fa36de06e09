"""How a finished fit responds to each row: what inference needs of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._kernels.parallel import Workers
from .direction.adapting import with_family
from .estimate import AdaptiveFit
from .link.aggregate import LinkAggregate
from .link.splines import TERMS_A_DEGREE, link_splines
from .rows.screening import ScreenedRows
from .rows.standardising import standardise
from .rows.working_form import StandardisedSample
from .solve.gauss_newton import Solver
from .solve.linear_terms import linear_terms_differ, without_noise_weights
from .solve.normal_equations import NormalEquations, broad_shapes, linearise
from .solve.smoothing import Smoothed
from .terms.index import Smooth
from .terms.model import Model


def spline_shapes(smooth: Smooth, link: LinkAggregate) -> FloatArray:
    """Shapes that stand in for the whole of one link among several. They are orthonormal, and average zero.

    A departure needs no excess of terms, since its bias is estimated.
    """
    cells, df = link.cells, smooth.df * (TERMS_A_DEGREE if smooth.contrast is None else 1)
    root = np.sqrt(cells.count / cells.count.sum())[:, None]
    shapes = np.linalg.qr(root * np.c_[np.ones(len(root)), link_splines(cells.z, df)(cells.z)])[0][:, 1:] / root
    # A contrast has the variance s (1 - s), for a group whose share is s, and a dummy's is its entry squared.
    return np.asarray(shapes if smooth.contrast is None else shapes / np.linalg.norm(smooth.contrast))


@dataclass(frozen=True)
class Sensitivity:
    """The estimator linearised at its estimate, in working units."""

    screened: ScreenedRows
    solver: Solver
    links: tuple[LinkAggregate, ...]
    equations: NormalEquations
    unweighted: NormalEquations | None  # what the linear terms follow, where the rest has weights for unequal noise

    @classmethod
    def of(cls, screened: ScreenedRows, fit: AdaptiveFit, workers: Workers) -> "Sensitivity":
        """The linearisation of this fit to these rows."""
        data = standardise(screened, workers).allowing_for(fit.dependence)
        data, model = with_family(data, fit.in_working_units(data.units))
        solver = Solver.in_memory(data, fit.settings, workers)
        if not (fit.has_one_link and fit.term.mostly_straight):
            return cls._around(screened, solver, model)
        # It errs mostly as the linear model does, which weighs every row alike. A free link's errors would be far too
        # wide where the index falls in clumps, since it has no slope between them.
        model = replace(model.with_smooths([Smooth(model.curve)]), noise=None)
        return cls._around(screened, solver, model, fit.term.line_weight)

    @classmethod
    def _around(cls, screened: ScreenedRows, solver: Solver, model: Model, line_weight: float = 0.0) -> "Sensitivity":
        """The linearisation at a model in working units, whose link was averaged with a line of this weight."""

        def linearised(solver: Solver, model: Model) -> tuple[tuple[LinkAggregate, ...], NormalEquations]:
            links = tuple(link.averaged_with_line(line_weight) for link in solver.smooth(model).links)
            shapes_of = broad_shapes if model.has_one_link else spline_shapes
            return links, linearise(solver.rows, Smoothed(model, links), observed=True, shapes_of=shapes_of)

        differ = linear_terms_differ(solver, model)
        unweighted = linearised(*without_noise_weights(solver, model))[1] if differ else None
        return cls(screened, solver, *linearised(solver, model), unweighted)

    def on_rows(self, rows: IntArray) -> "Sensitivity":
        """The linearisation of a fit to these rows alone, at the same estimate."""
        return self._around(self.screened, self.solver.on(self.solver.data.take(rows)), self.model)

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def data(self) -> StandardisedSample:
        """The rows, with any profiled effects in their offset."""
        return self.equations.data

    @property
    def smoothed_link(self) -> LinkAggregate | None:
        """A model's only link, whose errors go through its smoother. Several links err through their shapes alone."""
        return self.links[0] if len(self.links) == 1 else None
