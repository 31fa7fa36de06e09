"""How a finished fit responds to each row: what inference needs of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .direction.adapting import with_family
from .direction.linear_terms import without_noise_weights
from .direction.linearising import GaussNewton, RowTerms, linearise, row_terms, rows_seen
from .direction.polish import refit
from .estimate import AdaptiveFit
from .link.aggregate import VALUE, AdaptiveSettings, LinkAggregate
from .link.cells import WorkingModel
from .rows.screening import ScreenedRows, screen
from .rows.standardising import standardise
from .rows.working_form import StandardisedSample


@dataclass(frozen=True)
class Sensitivity:
    """The estimator linearised at its estimate, in working units."""

    screened: ScreenedRows
    unsolved: StandardisedSample  # `data` before any profiled effects joined its offset
    data: StandardisedSample
    model: WorkingModel
    settings: AdaptiveSettings
    link: LinkAggregate
    newton: GaussNewton
    linear: slice  # the step's coordinates that are the model's own linear terms
    unweighted: "Sensitivity | None"  # what those follow, where the rest has weights for unequal noise

    @classmethod
    def of(cls, sample: Sample, estimate: AdaptiveFit, workers: Workers) -> "Sensitivity":
        return cls.at(screen(sample, workers), estimate, workers)

    @classmethod
    def at(
        cls, screened: ScreenedRows, estimate: AdaptiveFit, workers: Workers, further: FloatArray | None = None
    ) -> "Sensitivity":
        """`further` holds more linear columns, whose coefficients are zero at the estimate."""
        data = standardise(screened, workers)
        linear = slice(data.X.shape[1] - 1, data.parameters)
        if further is not None:
            data = data.with_linear(further)
            estimate = replace(estimate, beta=np.r_[estimate.beta, np.zeros(data.linear.shape[1] - len(estimate.beta))])
        data, model = with_family(
            data.allowing_for(estimate.dependence), estimate.in_working_units(data.units), workers
        )
        if not estimate.mostly_straight:
            return cls._around(screened, data, model, estimate.settings, linear, workers)
        # It errs mostly as the linear model does, which weighs every row alike. A free link's errors would be far too
        # wide where the index falls in clumps, since it has no slope between them.
        model = replace(model, noise=None)
        return cls._around(screened, data, model, estimate.settings, linear, workers, estimate.line_weight)

    @classmethod
    def _around(
        cls,
        screened: ScreenedRows,
        data: StandardisedSample,
        model: WorkingModel,
        settings: AdaptiveSettings,
        linear: slice,
        workers: Workers,
        line_weight: float = 0.0,
    ) -> "Sensitivity":
        def linearised(data: StandardisedSample, model: WorkingModel) -> "Sensitivity":
            link = replace(refit(data, model, settings, workers)[1], line_weight=line_weight)
            newton = linearise(data, model, link, workers, observed=True)
            return cls(screened, data, rows_seen(link.cells, newton), model, settings, link, newton, linear, None)

        unweighted = without_noise_weights(data, model, settings) if linear.stop > linear.start else None
        return replace(linearised(data, model), unweighted=unweighted and linearised(*unweighted))

    def on_rows(self, rows: IntArray, workers: Workers) -> "Sensitivity":
        """That of a fit to these rows alone, at the same estimate."""
        return self._around(self.screened, self.unsolved.take(rows), self.model, self.settings, self.linear, workers)

    def rows(self, rows: slice) -> RowTerms:
        return row_terms(self.model, self.link.cells, self.newton, rows)

    def biases(self) -> tuple[FloatArray, FloatArray]:
        """At each cell: what smoothing once more would take from the curve, and the weak estimators' variance."""
        link = self.link
        values = link.fits[:, VALUE, : len(link.cells.z)]
        mean = (link.shares * values).sum(axis=0)
        disagreement = (link.shares * (values - mean) ** 2).sum(axis=0)
        return link.free_smoother @ mean - mean, disagreement
