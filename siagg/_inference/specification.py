"""Would a linear model do, and is one index enough? Both are score tests, robust to varying noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.interpolate import BSpline

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    StandardisedSample,
    WorkingResponse,
    fit_adaptive,
    screen,
    standardise,
)
from .._core.arrays import FloatArray, IntArray, tangent_basis
from .._core.errors import UnsupportedError
from .._data.sample import Sample, product
from .._kernels.parallel import Workers
from .uncertainty import MOST_LEVERAGE, cluster_sums

# The tests look at no more rows and products than this: enough to find any departure that matters.
MOST_ROWS = 50_000
MOST_PRODUCTS = 250
# Residuals this small, in a standardised response, are rounding: the model holds exactly.
EXACT = 1e-7
CURVE_TERMS = 6


@dataclass(frozen=True)
class SpecificationTest:
    """The outcome of ``test_linearity`` or ``test_single_index``."""

    statistic: float
    """Standard normal under the null hypothesis; large values reject it."""
    pvalue: float
    """Its one-sided p-value."""
    null: str
    """The null hypothesis, in words."""

    def __str__(self) -> str:
        return f"Null hypothesis: {self.null}\nstatistic = {self.statistic:.3f}, p-value = {self.pvalue:.4g}"


def _outcome(pvalue: float, null: str) -> SpecificationTest:
    return SpecificationTest(float(-special.ndtri(np.clip(pvalue, 1e-300, 1 - 1e-16))), float(pvalue), null)


@dataclass(frozen=True)
class _Rows:
    """The rows under test, with how many observations each stands for and the clusters that they form."""

    data: StandardisedSample
    repeats: FloatArray
    adder: sparse.csc_array | None

    @classmethod
    def of(
        cls, sample: Sample, fit: AdaptiveFit | None, clusters: IntArray | None, workers: Workers
    ) -> tuple["_Rows", AdaptiveFit]:
        """The rows, weighted by the noise profile of the default fit, which is made if none is given."""
        screened = screen(sample, workers)
        adder = None if clusters is None else cluster_sums(screened, sample.counts, clusters).tocsc()
        data = standardise(screened, workers)
        fit = fit or fit_adaptive(data, AdaptiveSettings(), np.random.default_rng(0), workers)
        if fit.noise is not None:
            data = replace(data, weight=product(np.exp(-fit.noise(data.X @ fit.index)), data.weight))
        rows, size = cls(data, screened.sample.counts, adder), len(data.y)
        if size > MOST_ROWS:
            rows = rows.take(np.sort(np.random.default_rng(0).choice(size, MOST_ROWS, replace=False)))
        return rows, fit

    def take(self, rows: IntArray) -> "_Rows":
        return _Rows(self.data.take(rows), self.repeats[rows], None if self.adder is None else self.adder[:, rows])

    def halves(self) -> tuple["_Rows", "_Rows"]:
        """A random half of the rows or clusters, and the rest. It follows the values, and not the table's order."""
        data = self.data
        units = np.argsort(np.lexsort((data.y, data.units.whiten(data.X) @ data.trend)))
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
            slack = 1 - np.minimum((basis * basis).sum(axis=1) / self.repeats, MOST_LEVERAGE)
            return Scores(residual @ features, features * (residual / np.sqrt(slack))[:, None], self.repeats)
        # A cluster's residuals move together, so what fitting takes from them is the leverage of their sum.
        sizes = np.maximum(self.adder @ root**2, 1e-300)
        slack = 1 - np.minimum(((self.adder @ (root[:, None] * basis)) ** 2).sum(axis=1) / sizes, MOST_LEVERAGE)
        units = self.adder @ (features * residual[:, None]) / np.sqrt(slack)[:, None]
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


def _splines(z: FloatArray, terms: int) -> FloatArray:
    """Cubic B-splines with knots at quantiles; they span the constants."""
    knots = np.unique(np.quantile(z, np.linspace(0, 1, max(terms - 2, 2))))
    if len(knots) < 2:
        return np.ones((len(z), 1))
    return np.asarray(BSpline.design_matrix(z, np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], 3).toarray())


def _linear_null(data: StandardisedSample) -> tuple[WorkingResponse, FloatArray, FloatArray]:
    """The linear model's residuals, its design and its index."""
    whitened = data.units.whiten(data.X)
    params = replace(data, linear=np.c_[whitened, data.linear]).linear_fit(ridge=1e-8)
    z, beta = whitened @ params[1 : 1 + whitened.shape[1]], params[1 + whitened.shape[1] :]
    return data.working(slice(None), params[0] + z, beta), np.c_[np.ones(len(z)), whitened, data.linear], z


def _bend_along_least_squares(rows: _Rows) -> float:
    at, design, z = _linear_null(rows.data)
    return rows.scores(at, design, _splines(z, CURVE_TERMS), whiten=True).sign_flip_pvalue()


def _bend_found_elsewhere(searched: _Rows, tested: _Rows, workers: Workers) -> float:
    """The search sees one half and the test the other, so the search cannot inflate its size."""
    found = fit_adaptive(searched.data, AdaptiveSettings(), np.random.default_rng(0), workers)
    at, design, _ = _linear_null(tested.data)
    feature = found.curve(tested.data.X @ found.index) / tested.data.units.spread
    return tested.scores(at, design, (feature - feature.mean())[:, None]).one_sided_pvalue()


def linearity(
    sample: Sample, fit: AdaptiveFit | None, clusters: IntArray | None, workers: Workers
) -> SpecificationTest:
    rows, _ = _Rows.of(sample, fit, clusters, workers)
    pvalues, shares = [_bend_along_least_squares(rows)], [1.0]
    first, second = rows.halves()
    enough = min(len(first.repeats), len(second.repeats)) >= 2 * (rows.data.parameters + 10)
    if enough and rows.data.X.shape[1] > 1 and all(np.ptp(half.data.y) > 0 for half in (first, second)):
        pvalues += [_bend_found_elsewhere(first, second, workers), _bend_found_elsewhere(second, first, workers)]
        shares = [0.6, 0.2, 0.2]
    # Cauchy's combination (Liu and Xie, 2020) keeps its level in the tail however the p-values depend on each other.
    total = float(shares @ (1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.999))))
    return _outcome(math.atan2(1, total) / math.pi, "the link is a straight line")


def _departures(z: FloatArray, across: FloatArray) -> FloatArray:
    """Smooth terms that one index cannot hold: products across the index, and slopes across it that change along it."""
    width = across.shape[1]
    across = across / np.sqrt(1 + (across * across).sum(axis=1, keepdims=True) / (8 * width))  # tames long tails
    if width * (width + 1) // 2 <= MOST_PRODUCTS:
        i, j = np.triu_indices(width)
        products = across[:, i] * across[:, j] * np.where(i == j, math.sqrt(0.5), 1)
    else:
        products = (across @ np.random.default_rng(0).standard_normal((width, MOST_PRODUCTS))) ** 2 / width
    t = np.tanh(z / 2)
    along = np.linalg.qr(np.vander(t, 4, increasing=True))[0] * math.sqrt(len(z)) * [1, 1, 0.7, 0.5]
    return np.hstack([products, (along[:, :, None] * across[:, None, :MOST_PRODUCTS]).reshape(len(z), -1)])


def single_index(
    sample: Sample, fit: AdaptiveFit | None, clusters: IntArray | None, workers: Workers
) -> SpecificationTest:
    rows, fit = _Rows.of(sample, fit, clusters, workers)
    data = rows.data
    if data.parameters == 0:
        raise UnsupportedError("With one regressor every model has a single index, so there is nothing to test.")
    model, whitened = fit.in_working_units(data.units), data.units.whiten(data.X)
    z, across = whitened @ model.direction, whitened @ tangent_basis(model.direction)
    at = data.working(slice(None), model.curve(z), model.beta)
    # The features are cleared of all that a change of link, direction or linear terms could explain.
    link_terms = _splines(z, min(int(1.5 * fit.link_df) + 3, len(z) // 4))
    nuisance = np.c_[link_terms, model.curve(z, 1)[:, None] * across, data.linear]
    scores = rows.scores(at, nuisance, _departures(z, np.c_[across, data.linear]))
    return _outcome(scores.sign_flip_pvalue(), "one index is enough")
