"""Does the index matter, would a linear model do, and is one index enough? All are robust score tests."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    StandardisedSample,
    WorkingResponse,
    fit_adaptive,
    screen,
    smooth_directions,
    straight_fit,
    with_family_at,
)
from .._core.arrays import FloatArray, tangent_basis, unit
from .._core.errors import UnsupportedError
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .dependence import Covariance
from .halves import uneventful
from .nuisance import term_columns
from .scores import NullModel, TestedRows

# The tests look at no more products than this: enough to find any departure that matters.
MOST_PRODUCTS = 250
CURVE_TERMS = 6
ONE_INDEX = "one index is enough"
# How the test of the index spends its level on a trend, a bowl, and the curve from each half. A trend gets nearly all,
# so that little power is lost beside the linear model's F test; any other link that can be fitted is plain enough.
INDEX_SHARES = np.array([0.92, 0.04, 0.02, 0.02])
# One column needs no search, and a few waves stand for all of its curves.
COLUMN_SHARES = np.array([0.75, 0.25])


@dataclass(frozen=True)
class Outcome:
    statistic: float  # the p-value's normal quantile
    pvalue: float
    null: str


def outcome(pvalue: float, null: str) -> Outcome:
    return Outcome(float(-special.ndtri(np.clip(pvalue, 1e-300, 1 - 1e-16))), float(pvalue), null)


def by_cauchys_rule(tests: list[tuple[float, float]]) -> float:
    """One p-value from pairs of a weight and a p-value, however those depend on each other (Liu and Xie, 2020)."""
    shares, pvalues = np.transpose(tests)
    cauchys = 1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.97))  # or a p-value near 1 would veto all the others
    return math.atan2(1, float(shares @ cauchys / shares.sum())) / math.pi


def splines(z: FloatArray, terms: int) -> FloatArray:
    """Cubic B-splines with knots at quantiles; they span the constants."""
    knots = np.unique(np.quantile(z, np.linspace(0, 1, max(terms - 2, 2))))
    if len(knots) < 2:
        return np.ones((len(z), 1))
    return np.asarray(BSpline.design_matrix(z, np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], 3).toarray())


def waves(z: FloatArray) -> FloatArray:
    """Cosines of the ranks. They are bounded, so the few rows at a column's ends cannot swamp a test's variance."""
    ordered = np.sort(z)
    rank = (np.searchsorted(ordered, z, "left") + np.searchsorted(ordered, z, "right")) / (2 * len(z))
    return np.asarray(np.cos(np.pi * np.outer(rank, np.arange(1, CURVE_TERMS))))


@dataclass(frozen=True)
class _Null:
    """A fitted model with no bend in it."""

    data: StandardisedSample
    at: WorkingResponse
    design: FloatArray
    z: FloatArray  # its index, which is zero if it has none


def _fit_null(data: StandardisedSample, with_index: bool) -> _Null:
    """The straight model of the linear terms, and of the index's columns too if `with_index`."""
    whitened = data.units.whiten(data.X)[:, : data.X.shape[1] * with_index]
    columns, own = np.c_[whitened, data.linear], slice(1, 1 + whitened.shape[1])
    found = straight_fit(data, columns, ridge=1e-8)
    for _ in range(2 * data.family.adapts):
        data, shift = with_family_at(data, whitened @ found.params[own], found.at.eta)
        start = found.params + np.eye(len(found.params))[0] * (0 if shift is None else np.median(shift[1]))
        found = straight_fit(data, columns, 1e-8, start)
    return _Null(found.data, found.at, np.c_[np.ones(len(columns)), columns], whitened @ found.params[own])


def _curves_found_elsewhere(rows: TestedRows, with_index: bool, workers: Workers) -> list[float]:
    """Two p-values, or none if the rows are too few. The search sees one half and the test the other."""
    halves = rows.halves()
    if any(len(half.repeats) < 2 * (rows.data.parameters + 10) or uneventful(half.data) for half in halves):
        return []
    pvalues = []
    for searched, tested in (halves, halves[::-1]):
        found = fit_adaptive(searched.data, AdaptiveSettings(), np.random.default_rng(0), workers)
        null = _fit_null(tested.data, with_index)
        feature = found.term.curve(tested.data.X @ found.term.index) / tested.data.units.spread
        pvalues.append(
            tested.scores(null.data, null.at, null.design, (feature - feature.mean())[:, None]).one_sided_pvalue()
        )
    return pvalues


def linearity(sample: Sample, fit: AdaptiveFit | None, covariance: Covariance, workers: Workers) -> Outcome:
    """The score test that the link is a straight line."""
    rows, _ = TestedRows.of(sample, covariance, workers).by_noise(fit, workers)
    null = _fit_null(rows.data, with_index=True)
    pvalues = [rows.scores(null.data, null.at, null.design, splines(null.z, CURVE_TERMS), whiten=True).pvalue()]
    pvalues += _curves_found_elsewhere(rows, True, workers) if rows.data.X.shape[1] > 1 else []
    shares = [1.0] if len(pvalues) == 1 else [0.6, 0.2, 0.2]
    return outcome(by_cauchys_rule(list(zip(shares, pvalues, strict=True))), "the link is a straight line")


def _no_dependence(rows: TestedRows, workers: Workers) -> float:
    """The p-value of the response not depending on the index's columns."""
    null, whitened = _fit_null(rows.data, with_index=False), rows.data.units.whiten(rows.data.X)

    def pvalue_of(features: FloatArray, whiten: bool) -> float:
        return rows.scores(null.data, null.at, null.design, features, whiten).pvalue()

    pvalues = [pvalue_of(whitened, True)]
    if whitened.shape[1] == 1:
        pvalues, shares = [*pvalues, pvalue_of(waves(whitened[:, 0]), True)], COLUMN_SHARES
    else:
        pvalues += [pvalue_of(products(tamed(whitened)), False), *_curves_found_elsewhere(rows, False, workers)]
        shares = INDEX_SHARES[: len(pvalues)] / INDEX_SHARES[: len(pvalues)].sum()
    # Šidák's rule, with the level shared out unevenly.
    return -math.expm1(float((np.log1p(-np.minimum(pvalues, 1 - 1e-16)) / shares).max()))


def no_index(sample: Sample, fit: AdaptiveFit | None, covariance: Covariance, workers: Workers) -> Outcome:
    """The fit goes unused: under this null its direction and its noise profile are those of chance."""
    pvalue = _no_dependence(TestedRows.of(sample, covariance, workers), workers)
    return outcome(pvalue, "the response does not depend on the index")


def no_term(sample: Sample, fit: AdaptiveFit, k: int, covariance: Covariance, workers: Workers) -> float:
    """The p-value of `no_index` for one term of a sum. The others are in the offset, and may move as linear terms."""
    screened = screen(sample, workers)
    whole, X = screened.sample, screened.sample.X
    others = [term for j, term in enumerate(fit.terms) if j != k]
    offset = np.sum([term.values(whole.regressors, workers) for term in others], axis=0)
    offset += 0 if whole.regressors.offset is None else whole.regressors.offset
    alone = whole.with_columns(np.r_[fit.terms[k].columns, X.shape[1] + np.arange(len(fit.beta))])
    alone = replace(alone, regressors=replace(alone.regressors, offset=offset))
    moves = np.hstack([term_columns(term, X) for term in others])
    rows = TestedRows.of_screened(replace(screened, sample=alone), sample.counts, covariance, workers, further=moves)
    try:
        return _no_dependence(rows, workers)
    except UnsupportedError:  # too few rows
        return math.nan


def tamed(columns: FloatArray) -> FloatArray:
    """Whitened columns with their long tails drawn in."""
    return np.asarray(columns / np.sqrt(1 + (columns * columns).sum(axis=1, keepdims=True) / (8 * columns.shape[1])))


def products(columns: FloatArray) -> FloatArray:
    width = columns.shape[1]
    if width * (width + 1) // 2 > MOST_PRODUCTS:
        return np.asarray((columns @ np.random.default_rng(0).standard_normal((width, MOST_PRODUCTS))) ** 2 / width)
    i, j = np.triu_indices(width)
    return np.asarray(columns[:, i] * columns[:, j] * np.where(i == j, math.sqrt(0.5), 1))


def _departures(z: FloatArray, across: FloatArray) -> FloatArray:
    """Smooth terms that one index cannot hold: products across the index, and slopes across it that change along it."""
    across = tamed(across)
    t = np.tanh(z / 2)
    along = np.linalg.qr(np.vander(t, 4, increasing=True))[0] * math.sqrt(len(z)) * [1, 1, 0.7, 0.5]
    return np.hstack([products(across), (along[:, :, None] * across[:, None, :MOST_PRODUCTS]).reshape(len(z), -1)])


def _other_ways(null: NullModel, data: StandardisedSample, direction: FloatArray) -> float:
    """The p-value of histories acting through one index. Against it are a curve at each lag, and smooth products."""
    curves = [
        np.tensordot(own.stretches, [waves(data.X[:, j])[:, :3] for j in own.columns], 1).transpose(1, 0, 2)
        for own in data.units.histories
    ]
    whitened, span = data.units.whiten(data.X), smooth_directions(data.units)
    across = whitened @ span @ tangent_basis(unit(direction @ span))
    features = np.hstack(curves).reshape(len(whitened), -1), _departures(whitened @ direction, across)
    return by_cauchys_rule([(0.5, null.scores(own).pvalue()) for own in features])


def single_index(
    sample: Sample, fit: AdaptiveFit | None, covariance: Covariance, workers: Workers, most_rows: int | None = None
) -> Outcome:
    """The score test that one index is enough."""
    covariance = covariance.allowing_for_series(sample)  # or noise that lasts would pass for a slow second index
    rows, fit = TestedRows.of(sample, covariance, workers, most_rows).by_noise(fit, workers)
    data = rows.data
    if data.parameters == 0:
        raise UnsupportedError("With one regressor every model has a single index, so there is nothing to test.")
    model, whitened = fit.in_working_units(data.units), data.units.whiten(data.X)
    z, across = whitened @ model.direction, whitened @ tangent_basis(model.direction)
    eta = data.predictor(slice(None), model.curve(z), model.beta)
    data = (with_family_at(data, z, eta)[0] if data.family.adapts else data).with_effects(eta)
    at = data.working(slice(None), model.curve(z), model.beta)
    # The features are cleared of all that a change of link, direction or linear terms could explain.
    link_terms = splines(z, min(int(1.5 * fit.link_df) + 3, len(z) // 4))
    nuisance = np.c_[link_terms, model.curve(z, 1)[:, None] * across, data.linear]
    null = rows.null(data, at, nuisance)
    if data.units.histories:
        return outcome(_other_ways(null, data, model.direction), ONE_INDEX)
    scores = null.scores(_departures(z, np.c_[across, data.linear]))
    return outcome(scores.pvalue(), ONE_INDEX if data.X.shape[1] > 1 else "the linear terms neither bend nor interact")
