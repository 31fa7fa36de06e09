"""Would a linear model do, and is one index enough? Both are score tests, robust to varying noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.interpolate import BSpline

from .._adaptive import AdaptiveFit, fit_adaptive
from .._aggregate import Settings
from .._errors import UnsupportedError
from .._parallel import Workers
from .._polish import tangent_basis
from .._problem import Problem, Working, standardise
from .._sample import Sample
from .._screen import screen
from .._types import FloatArray, IntArray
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

    problem: Problem
    repeats: FloatArray
    adder: sparse.csc_array | None

    @classmethod
    def of(cls, sample: Sample, clusters: IntArray | None, workers: Workers) -> "_Rows":
        screened = screen(sample, workers)
        adder = None if clusters is None else cluster_sums(screened, sample.counts, clusters).tocsc()
        rows = cls(standardise(screened, workers), screened.sample.counts, adder)
        size = len(rows.repeats)
        if size <= MOST_ROWS:
            return rows
        return rows.take(np.sort(np.random.default_rng(0).choice(size, MOST_ROWS, replace=False)))

    def take(self, rows: IntArray) -> "_Rows":
        return _Rows(self.problem.take(rows), self.repeats[rows], None if self.adder is None else self.adder[:, rows])

    def halves(self) -> tuple["_Rows", "_Rows"]:
        """A random half of the rows or clusters, and the rest. It follows the values, and not the table's order."""
        problem = self.problem
        units = np.argsort(np.lexsort((problem.y, problem.units.whiten(problem.X) @ problem.trend)))
        if self.adder is not None:
            units = np.unique(np.asarray(self.adder.argmax(axis=0)).ravel(), return_inverse=True)[1]
        first = np.random.default_rng(0).permutation(units.max() + 1)[units] % 2 == 0
        return self.take(np.flatnonzero(first)), self.take(np.flatnonzero(~first))

    def scores(
        self, at: Working, nuisance: FloatArray, features: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each independent unit's score for the features, once the nuisance columns are fitted.

        Returns the scores, how many like observations share each, and the features' information.
        """
        root = np.ones(len(at.residual)) if at.weight is None else np.sqrt(at.weight)
        left, singular, _ = np.linalg.svd(root[:, None] * nuisance, full_matrices=False)
        basis = left[:, singular > 1e-8 * singular[0]]
        if basis.shape[1] > len(root) - 2:
            raise UnsupportedError("There are too few rows to test this model.")
        stacked = root[:, None] * np.c_[features, at.residual]
        stacked -= basis @ (basis.T @ stacked)
        leverage = np.minimum((basis * basis).sum(axis=1) / self.repeats, MOST_LEVERAGE)
        features, residual = stacked[:, :-1], stacked[:, -1] / np.sqrt(1 - leverage)
        scores = features * (residual * (np.abs(residual).max() > EXACT))[:, None]
        if self.adder is None:
            return scores, self.repeats, features.T @ features
        return self.adder @ scores, np.ones(self.adder.shape[0]), features.T @ features


def sign_flip_pvalue(scores: FloatArray, repeats: FloatArray) -> float:
    """The p-value of |Σ s|² among random signs of the scores, from a chi-squared with the same three moments."""
    scores = scores / (np.abs(scores).max(initial=0) or 1.0)
    single = scores / repeats[:, None]
    own, gram = (single * single).sum(axis=1), scores.T @ single
    excess = float((scores.sum(axis=0) ** 2).sum() - repeats @ own)
    variance = 2 * float((gram * gram).sum() - repeats @ own**2)
    if variance < 1e-12:
        return 1.0
    triangles = (gram @ gram * gram).sum() - 3 * (repeats * own) @ (single @ gram * single).sum(axis=1)
    skewness = max(8 * float(triangles + 2 * repeats @ own**3) / variance**1.5, 1e-3)
    df = 8 / skewness**2
    return float(special.chdtrc(df, max(df + excess / math.sqrt(variance) * math.sqrt(2 * df), 0)))


def _splines(z: FloatArray, terms: int) -> FloatArray:
    """Cubic B-splines with knots at quantiles; they span the constants."""
    knots = np.unique(np.quantile(z, np.linspace(0, 1, max(terms - 2, 2))))
    if len(knots) < 2:
        return np.ones((len(z), 1))
    return np.asarray(BSpline.design_matrix(z, np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], 3).toarray())


def _linear_null(problem: Problem) -> tuple[Working, FloatArray, FloatArray]:
    """The linear model's residuals, its design and its index."""
    whitened = problem.units.whiten(problem.X)
    params = replace(problem, linear=np.c_[whitened, problem.linear]).linear_fit(ridge=1e-8)
    z, beta = whitened @ params[1 : 1 + whitened.shape[1]], params[1 + whitened.shape[1] :]
    return problem.working(slice(None), params[0] + z, beta), np.c_[np.ones(len(z)), whitened, problem.linear], z


def _bend_along_least_squares(rows: _Rows) -> float:
    at, design, z = _linear_null(rows.problem)
    scores, repeats, information = rows.scores(at, design, _splines(z, CURVE_TERMS))
    values, axes = np.linalg.eigh(information)
    kept = values > 1e-9 * max(values[-1], 1e-9)
    return sign_flip_pvalue(scores @ axes[:, kept] / np.sqrt(values[kept]), repeats)


def _bend_found_elsewhere(searched: _Rows, tested: _Rows, workers: Workers) -> float:
    """The search sees one half and the test the other, so the search cannot inflate its size."""
    found = fit_adaptive(searched.problem, Settings(), np.random.default_rng(0), workers)
    at, design, _ = _linear_null(tested.problem)
    feature = found.curve(tested.problem.X @ found.index) / tested.problem.units.spread
    scores, repeats, _ = tested.scores(at, design, (feature - feature.mean())[:, None])
    spread = math.sqrt(scores[:, 0] ** 2 @ (1 / repeats))
    return float(special.ndtr(-scores.sum() / spread)) if spread > 1e-12 else 0.5


def linearity(sample: Sample, clusters: IntArray | None, workers: Workers) -> SpecificationTest:
    rows = _Rows.of(sample, clusters, workers)
    pvalues, shares = [_bend_along_least_squares(rows)], [1.0]
    first, second = rows.halves()
    enough = min(len(first.repeats), len(second.repeats)) >= 2 * (rows.problem.parameters + 10)
    if enough and rows.problem.X.shape[1] > 1 and all(np.ptp(half.problem.y) > 0 for half in (first, second)):
        pvalues += [_bend_found_elsewhere(first, second, workers), _bend_found_elsewhere(second, first, workers)]
        shares = [0.5, 0.25, 0.25]
    # Cauchy's combination (Liu and Xie, 2020) keeps its level in the tail however the p-values depend on each other.
    total = float(shares @ (1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.99))))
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
    return np.c_[products, (along[:, :, None] * across[:, None, :MOST_PRODUCTS]).reshape(len(z), -1)]


def single_index(
    sample: Sample, fit: AdaptiveFit | None, clusters: IntArray | None, workers: Workers
) -> SpecificationTest:
    rows = _Rows.of(sample, clusters, workers)
    problem = rows.problem
    if problem.parameters == 0:
        raise UnsupportedError("With one regressor every model has a single index, so there is nothing to test.")
    fit = fit or fit_adaptive(problem, Settings(), np.random.default_rng(0), workers)
    guess, whitened = fit.guess(problem), problem.units.whiten(problem.X)
    z, across = whitened @ guess.direction, whitened @ tangent_basis(guess.direction)
    at = problem.working(slice(None), guess.curve(z), guess.beta)
    if guess.noise is not None:
        at = replace(at, weight=np.exp(-guess.noise(z)) * (1 if at.weight is None else at.weight))
    # The features are cleared of all that a change of link, direction or linear terms could explain.
    link_terms = _splines(z, min(int(1.5 * fit.df) + 3, len(z) // 4))
    nuisance = np.c_[link_terms, guess.curve(z, 1)[:, None] * across, problem.linear]
    scores, repeats, _ = rows.scores(at, nuisance, _departures(z, np.c_[across, problem.linear]))
    return _outcome(sign_flip_pvalue(scores, repeats), "one index is enough")
