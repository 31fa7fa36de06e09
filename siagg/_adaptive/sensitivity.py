"""How a finished fit responds to each row: what inference needs of the estimator."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .aggregate import VALUE, LinkAggregate
from .cells import WorkingModel
from .estimate import AdaptiveFit
from .polish import GaussNewton, Optimum, RowTerms, linearise, refit, row_terms
from .screening import ScreenedRows, screen
from .working_form import StandardisedSample, standardise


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
        screened = screen(sample, workers)
        data = standardise(screened, workers)
        model = estimate.in_working_units(data.units)
        link = refit(data, model, estimate.settings, workers)[1]
        return cls(screened, data, model, link, linearise(data, model, link, workers))

    def rows(self, rows: slice) -> RowTerms:
        return row_terms(self.data, Optimum(self.model, self.link, self.newton), rows)

    def squared_bias(self) -> FloatArray:
        """At each cell: what smoothing once more would take from the curve, and how far weak estimators disagree."""
        link = self.link
        values = link.fits[:, VALUE, : len(link.cells.z)]
        mean = (link.shares * values).sum(axis=0)
        disagreement = (link.shares * (values - mean) ** 2).sum(axis=0)
        return np.asarray((link.smoother @ mean - mean) ** 2 + disagreement)
