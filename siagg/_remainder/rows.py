"""The fitted rows, with the model's predictor as an offset to which the remainder is added."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._adaptive import (
    AdaptiveFit,
    ScreenedRows,
    StandardisedSample,
    WorkingResponse,
    absorbed,
    real_curvature,
    standardise,
    with_family,
)
from .._core.arrays import FloatArray, IntArray
from .._data.sample import product, take
from .._kernels.parallel import Workers
from .._profiled import Absorption

# Rows are weighted by this power of their precision. Full weights would balance the quiet rows at the expense of the
# noisy ones, where a model usually misses most.
NOISE_POWER = 0.65


def noise_weight(fit: AdaptiveFit, X: FloatArray) -> FloatArray:
    """The weight for unequal noise at some rows of the index's columns. It is about 1 at a typical row."""
    assert fit.noise is not None
    return np.asarray(np.exp(-NOISE_POWER * fit.noise(X @ fit.term.index)))


@dataclass(frozen=True)
class Residuals:
    """The rows' loss at some predictor, with its first two derivatives."""

    data: StandardisedSample  # with the profiled effects that suit that predictor
    eta: FloatArray  # without those
    score: FloatArray
    weight: FloatArray  # the score's variance, for each unit of the dispersion
    curvature: FloatArray  # the same, but for a quantile
    loss: float

    @property
    def pearson(self) -> float:
        return float(self.score @ (self.score / self.weight))

    @property
    def working(self) -> WorkingResponse:
        """As the score tests take them."""
        return WorkingResponse(self.eta, self.eta, self.score / self.weight, self.weight)

    def absorbed(self, sums: FloatArray) -> Absorption:
        """What the profiled effects take up of some columns, from their weighted sums by code."""
        return absorbed(self.data, self.curvature, sums)


@dataclass(frozen=True)
class WorkingRows:
    screened: ScreenedRows
    data: StandardisedSample
    eta: FloatArray  # the model's, in working units
    df: float  # the model's

    @classmethod
    def of(cls, screened: ScreenedRows, fit: AdaptiveFit, workers: Workers) -> "WorkingRows":
        return cls.in_form(screened, standardise(screened, workers), fit)

    @classmethod
    def in_form(cls, screened: ScreenedRows, data: StandardisedSample, fit: AdaptiveFit) -> "WorkingRows":
        """From rows whose working form is given."""
        data, model = with_family(data, fit.in_working_units(data.units))
        eta, levels = model.predictor(data), screened.sample.regressors.levels
        if fit.effects is not None and levels is not None:
            eta = eta + fit.effects.at(levels) / data.units.spread
        # What the model misses at a combination of whole numbers was noise to the link. Here it is the signal.
        data = replace(data, design=replace(data.design, patterns=None))
        if data.design.in_doubt:
            at = cls(screened, data, eta, 0.0).at(0.0)
            data = data.allowing_for(data.design.seen_in(eta, at.score / at.weight, at.weight))
        if fit.noise is not None:
            data = replace(data, weight=product(noise_weight(fit, data.X), data.weight))
        return cls(screened, data.with_equal_say(), eta, fit.link_df + fit.direction_df + len(fit.beta))

    def take(self, rows: IntArray) -> "WorkingRows":
        screened = replace(self.screened, sample=self.screened.sample.take(rows), position=None)
        data = self.data.take(rows)
        if data.profiled is not None:  # taking them made the weights afresh
            data = replace(data, weight=take(self.data.weight, rows))
        return WorkingRows(screened, data, self.eta[rows], self.df)

    def repeated(self, copies: FloatArray) -> "WorkingRows":
        """The rows, each standing for so many that are like it."""
        sample = replace(self.screened.sample, frequency=product(copies, self.screened.sample.frequency))
        data = replace(self.data, weight=product(copies, self.data.weight), count=product(copies, self.data.count))
        return replace(self, screened=replace(self.screened, sample=sample), data=data)

    def at(self, remainder: FloatArray | float) -> Residuals:
        """The residuals once the remainder is added to the model."""
        eta = self.eta + remainder
        data = self.data.with_effects(eta)
        whole = eta if data.profiled is None else eta + data.profiled.at_rows(np.asarray(data.effects))
        working = data.working_at(slice(None), whole)
        weight = working.weighted(np.ones(len(eta))).clip(1e-200)
        factor = None if data.spread is None else real_curvature(data, whole, self.df)
        curvature = weight if factor is None else weight * factor
        return Residuals(data, eta, weight * working.residual, weight, curvature, float(data.losses(whole).sum()))

    def terms_of(self, fit: AdaptiveFit) -> FloatArray:
        """The sum of a model's terms at these rows, in working units."""
        return fit.in_working_units(self.data.units).predictor(replace(self.data, offset=None))

    @cached_property
    def start(self) -> Residuals:
        return self.at(0.0)

    @cached_property
    def information(self) -> float:
        """What all the rows say of a constant."""
        return float(self.start.weight.sum())

    def dispersion(self, pearson: float, df: float) -> float:
        """Pearson's estimate, after a fit with so many degrees of freedom."""
        if self.data.fixed_dispersion:
            return 1.0
        return max(pearson / max(self.data.size - df, 1.0), self.data.family.least_dispersion)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a typical row's noise, on the predictor's scale."""
        return float(np.sqrt(self.dispersion(self.start.pearson, self.df) * self.data.size / self.information))
