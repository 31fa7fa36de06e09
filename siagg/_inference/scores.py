"""Score tests whose null law comes from the rows' or clusters' own terms, and so allows for varying noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    StandardisedSample,
    WorkingResponse,
    fit_adaptive,
    screen,
    standardise,
)
from .._core.arrays import FloatArray, IntArray
from .._core.errors import UnsupportedError
from .._data.sample import Sample, product
from .._kernels.parallel import Workers
from .covariance import cluster_sums, slack

# The tests look at no more rows than this: enough to find any departure that matters.
MOST_ROWS = 50_000
# Residuals this small, in a standardised response, are rounding: the model holds exactly.
EXACT = 1e-7


@dataclass(frozen=True)
class TestedRows:
    """The rows under test, with how many observations each stands for and the clusters that they form."""

    data: StandardisedSample
    repeats: FloatArray
    adder: sparse.csc_array | None

    @classmethod
    def of(cls, sample: Sample, clusters: IntArray | None, workers: Workers) -> "TestedRows":
        screened = screen(sample, workers)
        adder = None if clusters is None else cluster_sums(screened, sample.counts, clusters)
        rows, size = cls(standardise(screened, workers), screened.sample.counts, adder), len(screened.sample.y)
        if size <= MOST_ROWS:
            return rows
        return rows.take(np.sort(np.random.default_rng(0).choice(size, MOST_ROWS, replace=False)))

    def by_noise(self, fit: AdaptiveFit | None, workers: Workers) -> tuple["TestedRows", AdaptiveFit]:
        """The rows weighted by the noise profile of the default fit, which is made if none is given."""
        data = self.data
        fit = fit or fit_adaptive(data, AdaptiveSettings(), np.random.default_rng(0), workers)
        if fit.noise is not None:
            data = replace(data, weight=product(np.exp(-fit.noise(data.X @ fit.index)), data.weight))
        return replace(self, data=data), fit

    def take(self, rows: IntArray) -> "TestedRows":
        return TestedRows(self.data.take(rows), self.repeats[rows], None if self.adder is None else self.adder[:, rows])

    def halves(self) -> tuple["TestedRows", "TestedRows"]:
        """A random half of the rows or clusters, and the rest. It follows the values, and not the table's order."""
        data = self.data
        # Sizes in single precision ignore signs and rounding, and so the columns' units.
        keys = np.abs([data.y, np.linalg.norm(data.units.whiten(data.X), axis=1)]).astype(np.float32)
        units = np.argsort(np.lexsort(keys))
        if self.adder is not None:
            units = np.unique(np.asarray(self.adder.argmax(axis=0)).ravel(), return_inverse=True)[1]
        first = np.random.default_rng(0).permutation(units.max() + 1)[units] % 2 == 0
        return self.take(np.flatnonzero(first)), self.take(np.flatnonzero(~first))

    def scores(self, at: WorkingResponse, nuisance: FloatArray, features: FloatArray, whiten: bool = False) -> "Scores":
        """The scores of the features once the nuisance columns are fitted; `whiten` makes them count alike."""
        root = np.ones(len(at.residual)) if at.weight is None else np.sqrt(at.weight)
        basis = _orthonormal(root[:, None] * nuisance)
        if basis.shape[1] > len(root) - 2:
            raise UnsupportedError("There are too few rows to test this model.")
        stacked = root[:, None] * np.c_[features, at.residual]
        stacked -= basis @ (basis.T @ stacked)
        features, residual = stacked[:, :-1], stacked[:, -1] * (np.abs(stacked[:, -1]).max() > EXACT)
        features = _orthonormal(features) if whiten else features
        if self.adder is None:
            # Fitting shrinks each residual, which would understate the scores' variance.
            room = slack((basis * basis).sum(axis=1) / self.repeats)
            return Scores(residual @ features, features * (residual / np.sqrt(room))[:, None], self.repeats)
        # A cluster's leverage is taken along its own residuals: its fixed effect, if it has one, takes nothing there.
        fitted = ((self.adder @ (residual[:, None] * basis)) ** 2).sum(axis=1)
        room = slack(fitted / np.maximum(self.adder @ residual**2, 1e-300))
        units = self.adder @ (features * residual[:, None]) / np.sqrt(room)[:, None]
        return Scores(residual @ features, units, np.ones(len(units)))


def _orthonormal(columns: FloatArray) -> FloatArray:
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, singular > 1e-8 * max(singular[0], 1.0)])


@dataclass(frozen=True)
class Scores:
    total: FloatArray
    units: FloatArray  # each independent row's or cluster's part, from which the total's variance is estimated
    repeats: FloatArray  # how many like observations share each part

    def sign_flip_pvalue(self) -> float:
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
