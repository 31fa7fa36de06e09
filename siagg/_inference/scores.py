"""Score tests whose null law comes from the rows' or clusters' own terms, and so allows for varying noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    ScreenedRows,
    StandardisedSample,
    WorkingResponse,
    absorbed,
    fit_adaptive,
    screen,
    standardise,
)
from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .clusters import Clusters
from .dependence import Covariance
from .halves import IndependentRows
from .row_influence import slack

# The tests look at no more rows than this: enough to find any departure that matters.
MOST_ROWS = 50_000
# Residuals this small, in a standardised response, are rounding: the model holds exactly.
EXACT = 1e-7


class TestedRows(IndependentRows):
    """The rows under test."""

    @classmethod
    def of(cls, sample: Sample, covariance: Covariance, workers: Workers, most_rows: int | None = None) -> "TestedRows":
        return cls.of_screened(screen(sample, workers), sample.counts, covariance, workers, most_rows)

    @classmethod
    def of_screened(
        cls,
        screened: ScreenedRows,
        counts: FloatArray,
        covariance: Covariance,
        workers: Workers,
        most_rows: int | None = None,
        further: FloatArray | None = None,
    ) -> "TestedRows":
        """`counts` are of the rows before they were screened; `further` holds more linear columns."""
        data, clusters = standardise(screened, workers), Clusters.under(covariance.for_model_tests, screened, counts)
        rows = cls(data if further is None else data.with_linear(further), screened.sample.counts, clusters)
        most_rows = most_rows or MOST_ROWS
        if len(screened.sample.y) <= most_rows:
            return rows
        return rows.take(rows.data.choose(most_rows, np.random.default_rng(0)))

    def by_noise(self, fit: AdaptiveFit | None, workers: Workers) -> tuple["TestedRows", AdaptiveFit]:
        """The rows weighted by the noise profile of the default fit, which is made if none is given."""
        fit = fit or fit_adaptive(self.data, AdaptiveSettings(), np.random.default_rng(0), workers)
        return replace(self, data=fit.weighted_by_noise(self.data)), fit

    def halves(self) -> tuple["TestedRows", "TestedRows"]:
        """A random half of the rows or clusters, and the rest."""
        first = self.sides(0) > 0
        return self.take(np.flatnonzero(first)), self.take(np.flatnonzero(~first))

    def null(self, data: StandardisedSample, at: WorkingResponse, nuisance: FloatArray) -> "NullModel":
        """`data` is these rows as the null model saw them, with its effects. `nuisance` is all that it could fit."""
        root = np.ones(len(at.residual)) if at.weight is None else np.sqrt(at.weight)
        empty = np.empty((len(root), 0))
        return NullModel(self, data, root, root * at.residual, empty, empty).beside(nuisance)

    def scores(
        self,
        data: StandardisedSample,
        at: WorkingResponse,
        nuisance: FloatArray,
        features: FloatArray,
        whiten: bool = False,
    ) -> "Scores | SurveyScores":
        return self.null(data, at, nuisance).scores(features, whiten)


@dataclass(frozen=True)
class NullModel:
    """Some rows once the nuisance columns are fitted. All is multiplied by the root weights."""

    rows: TestedRows
    data: StandardisedSample
    root: FloatArray
    residual: FloatArray
    basis: FloatArray  # orthonormal, of the nuisance columns
    shift: FloatArray  # what profiled effects add to each row's score for those

    def _cleared(self, columns: FloatArray, whiten: bool) -> tuple[FloatArray, FloatArray]:
        """What the nuisance leaves of some columns, and their shifts."""
        left, shift = _beside_effects(self.data, self.root, columns)
        fitted = self.basis.T @ left
        left, shift = left - self.basis @ fitted, (0 * left if shift is None else shift - self.shift @ fitted)
        to_basis = _to_orthonormal(left) if whiten else None
        return (left, shift) if to_basis is None else (left @ to_basis, shift @ to_basis)

    def beyond(self, columns: FloatArray) -> FloatArray:
        """What this model cannot fit of some columns."""
        return self._cleared(columns, whiten=False)[0]

    def beside(self, columns: FloatArray) -> "NullModel":
        """The model with further nuisance columns."""
        basis, shift = self._cleared(columns, whiten=True)
        if self.basis.shape[1] + basis.shape[1] + (self.data.profiled.df if self.data.profiled else 0) > len(basis) - 2:
            raise UnsupportedError("There are too few rows to test this model.")
        residual = self.residual - basis @ (basis.T @ self.residual)
        return replace(self, residual=residual, basis=np.c_[self.basis, basis], shift=np.c_[self.shift, shift])

    def scores(self, features: FloatArray, whiten: bool = False) -> "Scores | SurveyScores":
        """The scores of some features; `whiten` makes them count alike."""
        (features, shift), data, basis = self._cleared(features, whiten), self.data, self.basis
        residual = self.residual * (np.abs(self.residual).max() > EXACT)
        repeats, clusters = self.rows.repeats, self.rows.clusters
        terms = features * residual[:, None] + shift
        if clusters is None:
            # Fitting shrinks each residual, which would understate the scores' variance.
            room = slack((basis * basis).sum(axis=1) / repeats)
            room *= 1 if data.profiled is None else slack(data.profiled.leverage(self.root**2, data.effects) / repeats)
            return Scores(residual @ features, terms / np.sqrt(room)[:, None], repeats)
        # A cluster's leverage is taken along its own residuals: its fixed effect, if it has one, takes nothing there.
        fitted = ((clusters.adder @ (residual[:, None] * basis)) ** 2).sum(axis=1)
        room = slack(fitted / np.maximum(clusters.adder @ residual**2, 1e-300))
        units = clusters.adder @ terms / np.sqrt(room)[:, None]
        if clusters.survey is not None:
            return SurveyScores(residual @ features, clusters.covariance(units), max(clusters.survey.df, 2.0))
        return Scores(residual @ features, units, np.ones(len(units)))


def _to_orthonormal(columns: FloatArray) -> FloatArray:
    """What to multiply the columns by for an orthonormal basis of their span."""
    _, singular, right = np.linalg.svd(np.linalg.qr(columns, mode="r"), full_matrices=False)
    kept = singular > 1e-6 * max(singular[0], 1.0)
    return np.asarray(right[kept].T / singular[kept])


def _beside_effects(
    data: StandardisedSample, root: FloatArray, columns: FloatArray
) -> tuple[FloatArray, FloatArray | None]:
    """What profiled effects leave of the columns, times the root weights; and what they add to each row's score."""
    if data.profiled is None:
        return root[:, None] * columns, None
    taken = absorbed(data, root**2, data.profiled.sums(columns, root**2)).by_code
    left = root[:, None] * (columns - data.profiled.at_rows(taken.means))
    if taken.score_shift is None:
        return left, None
    return left, data.profiled.at_rows(taken.score_shift) * (1 if data.weight is None else data.weight[:, None])


@dataclass(frozen=True)
class Scores:
    total: FloatArray
    units: FloatArray  # each independent row's or cluster's part, from which the total's variance is estimated
    repeats: FloatArray  # how many like observations share each part

    def pvalue(self) -> float:
        """The p-value of |total|² among random signs of the parts, from a chi-squared with the same three moments."""
        size, repeats = np.abs(self.units).max(initial=0) or 1.0, self.repeats
        single = self.units / size / repeats[:, None]
        own, gram = (single * single).sum(axis=1), self.units.T / size @ single
        excess = float(((self.total / size) ** 2).sum() - repeats @ own)
        variance = 2 * float((gram * gram).sum() - repeats @ own**2)
        if variance < 1e-12:
            return 1.0
        triangles = (gram @ gram * gram).sum() - 3 * (repeats * own) @ (single @ gram * single).sum(axis=1)
        df = 8 / max(8 * float(triangles + 2 * repeats @ own**3) / variance**1.5, 1e-3) ** 2
        return float(special.chdtrc(df, max(df + excess / math.sqrt(variance) * math.sqrt(2 * df), 0)))

    def one_sided_pvalue(self) -> float:
        spread = math.sqrt(self.units[:, 0] ** 2 @ (1 / self.repeats))
        return float(special.ndtr(-self.total[0] / spread)) if spread > 1e-12 else 0.5


@dataclass(frozen=True)
class SurveyScores:
    """A survey's. Its strata may differ under the null hypothesis, so its units' signs are not random."""

    total: FloatArray
    covariance: FloatArray
    df: float

    def pvalue(self) -> float:
        """The p-value of |total|², from Rao and Scott's F with Satterthwaite's degrees of freedom."""
        if not (trace := float(np.trace(self.covariance))) > 1e-24:
            return 1.0
        # The effective number of scores. Few units make their variances look more unequal than they are.
        unequal = float(((self.covariance / trace) ** 2).sum())
        count = min((self.df + 1 - 2 * unequal) / max(self.df * unequal - 1, 1e-9), len(self.total))
        return float(special.fdtrc(count, count * self.df, self.total @ self.total / trace))

    def one_sided_pvalue(self) -> float:
        spread = math.sqrt(max(self.covariance[0, 0], 0))
        return float(special.stdtr(self.df, -self.total[0] / spread)) if spread > 1e-12 else 0.5
