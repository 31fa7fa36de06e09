"""The model with its departures added, for prediction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._adaptive import AdaptiveFit, with_profiled_parts
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .._inference.goodness import Statistics, statistics
from .._kernels.parallel import Workers
from .._profiled import Baseline, LevelEffects
from .correction import Correction
from .design import blocks_of
from .features import Block, features_at
from .points import Points
from .ridge import Ridge
from .selection import SharedFeatures

# The errors keep the components that add this share of one row's noise, or more, to the sum of the rows' variances.
NEGLIGIBLE = 0.01


def _thin_root(correction: Correction) -> FloatArray:
    """The root of the coefficients' errors, in working units. It is that of the fit with floors, which is honest."""
    errors = correction.shared
    whitener = errors.ridge.whitener
    values, axes = np.linalg.eigh(errors.covariance(np.linalg.inv(whitener)))
    root = whitener.T @ (axes * np.sqrt(values.clip(0)))
    values, axes = np.linalg.eigh(root.T @ errors.ridge.information @ root)
    return np.asarray(root @ axes[:, values > NEGLIGIBLE * min(values[-1], errors.ridge.dispersion)])


@dataclass(frozen=True)
class Augmentation:
    """It stands in for a fit wherever only predictions and their goodness are asked for."""

    fit: AdaptiveFit  # the model, with the fixed effects or the baseline that suit the departures
    features: SharedFeatures
    coefficients: FloatArray  # on the predictor's scale
    root: FloatArray  # of the whole predictor's error, with a row for each feature
    centre: FloatArray  # what is taken from the features, where the predictor has no level of its own
    df: float  # beyond the model's
    statistics: Statistics | None = None

    @classmethod
    def of(cls, correction: Correction, workers: Workers) -> "Augmentation":
        every_row, correction = correction.sample, correction.piloted()
        rows, design, fit = correction.rows, correction.design, correction.fit
        ridge, spread = Ridge.fit(rows, design, floors=False, whole=correction.whole), rows.data.units.spread
        centre = np.zeros(design.size) if rows.data.profiled is None else design.sums(correction.weight)
        # Predictions are shrunk further than the fit that the errors are of, and that is one more error.
        root = spread * np.c_[_thin_root(correction), ridge.coefficients - correction.shared.ridge.coefficients]
        df = float(ridge.df[1:].sum())
        found = cls(fit, correction.features, spread * ridge.coefficients, root, centre, df)

        sample = correction.every_row.screened.sample
        offset = found.departures(sample.regressors, workers) + (
            0 if sample.regressors.offset is None else sample.regressors.offset
        )
        sample = replace(sample, regressors=replace(sample.regressors, offset=offset))
        found = replace(found, fit=with_profiled_parts(replace(fit, effects=None, baseline=None), sample, workers))
        return replace(found, statistics=statistics(every_row, found, workers))

    @property
    def effects(self) -> LevelEffects | None:
        return self.fit.effects

    @property
    def baseline(self) -> Baseline | None:
        return self.fit.baseline

    @property
    def link_df(self) -> float:
        return self.fit.link_df + self.df

    @property
    def direction_df(self) -> float:
        return self.fit.direction_df

    @property
    def normals(self) -> int:
        return int(self.root.shape[1])

    @cached_property
    def _blocks(self) -> tuple[Block, ...]:
        return self.features.blocks(self.fit.terms, self.features.scales.width - len(self.fit.beta))

    def _features(self, rows: Regressors, held: bool) -> FloatArray:
        """A row for each of these rows. A column that is `held` stays within its fitted range."""
        scales, table = self.features.scales, np.hstack([rows.dense().X, rows.linear])
        table[~np.isfinite(table)] = 0  # such a row's prediction is NaN already
        return features_at(self._blocks, Points(scales, scales.within_range(table) if held else table)).T - self.centre

    def departures(self, rows: Regressors, workers: Workers) -> FloatArray:
        parts = workers.map(
            lambda some: self._features(rows.take(some), True) @ self.coefficients, blocks_of(rows.size)
        )
        return np.concatenate([[], *parts])

    def predictor(self, rows: Regressors, workers: Workers) -> FloatArray:
        return self.fit.predictor(rows, workers) + self.departures(rows, workers)

    def moves(self, rows: Regressors, normals: FloatArray) -> FloatArray:
        """How far each row's predictor moves, for each column of values of the errors' normals."""
        along = self.root @ normals
        parts = (self._features(rows.take(some), False) @ along for some in blocks_of(rows.size))
        return np.vstack([np.empty((0, along.shape[1])), *parts])

    def errors(self, rows: Regressors) -> FloatArray:
        """The standard error of each row's predictor, but for that of its fixed effects."""
        parts = (self._features(rows.take(some), False) @ self.root for some in blocks_of(rows.size))
        found = np.concatenate([[], *(np.linalg.norm(part, axis=1) for part in parts)])
        return np.where(np.isnan(rows.X.sum(axis=1) + rows.linear.sum(axis=1)), np.nan, found)
