"""How a finished fit responds to each row: what inference needs of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .adapting import with_family
from .aggregate import VALUE, LinkAggregate
from .cells import WorkingModel
from .estimate import AdaptiveFit
from .linearising import GaussNewton, RowTerms, linearise, row_terms, rows_seen
from .polish import refit
from .screening import ScreenedRows, screen
from .standardising import standardise
from .working_form import StandardisedSample


@dataclass(frozen=True)
class Sensitivity:
    """The estimator linearised at its estimate, in working units."""

    screened: ScreenedRows
    data: StandardisedSample
    model: WorkingModel
    link: LinkAggregate
    newton: GaussNewton

    @classmethod
    def of(cls, sample: Sample, estimate: AdaptiveFit, workers: Workers) -> "Sensitivity":
        return cls.at(screen(sample, workers), estimate, workers)

    @classmethod
    def at(
        cls, screened: ScreenedRows, estimate: AdaptiveFit, workers: Workers, further: FloatArray | None = None
    ) -> "Sensitivity":
        """`further` holds more linear columns, whose coefficients are zero at the estimate."""
        data = standardise(screened, workers)
        if further is not None:
            data = data.with_linear(further)
            estimate = replace(estimate, beta=np.r_[estimate.beta, np.zeros(data.linear.shape[1] - len(estimate.beta))])
        data, model = with_family(
            data.allowing_for(estimate.dependence), estimate.in_working_units(data.units), workers
        )
        link = refit(data, model, estimate.settings, workers)[1]
        newton = linearise(data, model, link, workers, observed=True)
        return cls(screened, rows_seen(link.cells, newton), model, link, newton)

    def rows(self, rows: slice) -> RowTerms:
        return row_terms(self.model, self.link.cells, self.newton, rows)

    def biases(self) -> tuple[FloatArray, FloatArray]:
        """At each cell: what smoothing once more would take from the curve, and the weak estimators' variance."""
        link = self.link
        values = link.fits[:, VALUE, : len(link.cells.z)]
        mean = (link.shares * values).sum(axis=0)
        disagreement = (link.shares * (values - mean) ** 2).sum(axis=0)
        return link.smoother @ mean - mean, disagreement
