"""The fit's working form of the data: free of units, with the regressors whitened on the fly and never copied."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve

from .._core.arrays import FloatArray, IntArray, Rows, least_squares
from .._core.errors import DataError, call
from .._data.sample import Sample, product, take
from .._families import Family
from .._kernels.parallel import Workers, row_blocks
from .screening import ScreenedRows
from .whitening import CollinearColumns, correlation_root, moments, whitener_of

# Squares and ratios of spreads between this and its inverse stay finite.
LARGEST_SPREAD = 1e70
# The response is pulled toward its mean by this many observations in all, so that separation gives a finite fit.
PRIOR_OBSERVATIONS = 0.5
NEWTON_STEPS = 40
# Beyond one row a column: for the link's level, its bend and the noise.
SPARE_ROWS = 3
# A step of the fit solves a system in the columns, and the search holds twenty rows for each.
MOST_COLUMNS = 1000


class TooManyColumns(DataError):
    """For the rows, or for the default procedure."""


@dataclass(frozen=True)
class Units:
    """The maps between the user's units and the working ones."""

    centre: FloatArray
    scale: FloatArray
    whitener: FloatArray  # standardised rows times this have an identity covariance
    linear_centre: FloatArray
    linear_scale: FloatArray
    level: float
    spread: float

    def coefficients(self, direction: FloatArray) -> FloatArray:
        """What multiplies the centred regressors to give the index along a whitened direction."""
        return np.asarray(self.whitener @ direction / self.scale)

    def index(self, direction: FloatArray) -> tuple[FloatArray, float]:
        """The unit index along a whitened direction, and the standard deviation of its values."""
        coefficients = self.coefficients(direction)
        length = math.hypot(*coefficients)
        return coefficients / length, 1 / length

    def direction(self, index: FloatArray) -> tuple[FloatArray, float]:
        """The inverse of `index`."""
        direction = np.linalg.solve(self.whitener, index * self.scale)
        deviation = float(np.linalg.norm(direction))
        return direction / deviation, deviation

    def whiten(self, X: FloatArray) -> FloatArray:
        return np.asarray((X - self.centre) / self.scale @ self.whitener)


@dataclass(frozen=True)
class WorkingResponse:
    eta: FloatArray
    mean: FloatArray
    residual: FloatArray
    weight: FloatArray | None

    def weighted(self, values: FloatArray) -> FloatArray:
        return values if self.weight is None else self.weight * values


@dataclass(frozen=True)
class StandardisedSample:
    """The screened rows as the fit sees them. X alone stays in the user's units, to save a copy."""

    X: FloatArray
    linear: FloatArray
    y: FloatArray
    offset: FloatArray | None
    weight: FloatArray | None
    count: FloatArray | None
    family: Family
    units: Units
    fixed_dispersion: bool
    trend: FloatArray  # the whitened regressors' correlations with the response
    linear_slopes: FloatArray  # the linear model's coefficients: whitened regressors, then linear terms
    unexplained: float  # the share of the response's variance that it leaves

    @property
    def size(self) -> float:
        return float(len(self.y) if self.count is None else self.count.sum())

    @property
    def parameters(self) -> int:
        return int(self.X.shape[1] - 1 + self.linear.shape[1])

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(len(self.y), self.parameters + 1)

    def take(self, rows: Rows) -> "StandardisedSample":
        return replace(
            self,
            X=self.X[rows],
            linear=self.linear[rows],
            y=self.y[rows],
            offset=take(self.offset, rows),
            weight=take(self.weight, rows),
            count=take(self.count, rows),
        )

    def subsample(self, size: int, rng: np.random.Generator) -> "StandardisedSample":
        if size >= len(self.y):
            return self
        rows: IntArray = np.sort(rng.choice(len(self.y), size, replace=False))
        return self.take(rows)

    def working(self, rows: slice, link_values: FloatArray, beta: FloatArray) -> WorkingResponse:
        """The weighted least-squares problem that stands in for the likelihood at these rows."""
        eta = link_values + self.linear[rows] @ beta if len(beta) else link_values
        return self.working_at(rows, eta if self.offset is None else eta + self.offset[rows])

    def working_at(self, rows: slice, eta: FloatArray) -> WorkingResponse:
        prior = take(self.weight, rows)
        if self.family.least_squares:
            return WorkingResponse(eta, eta, self.y[rows] - eta, prior)
        mean, residual, weight = self.family.working(self.y[rows], eta)
        return WorkingResponse(eta, mean, residual, product(weight, prior))

    def linear_fit(self, ridge: float) -> FloatArray:
        """The intercept and coefficients of the model with the linear terms alone, by damped Newton steps."""
        design = np.c_[np.ones(len(self.y)), self.linear]
        params = np.zeros(design.shape[1])
        params[0] = self.family.link.forward(np.asarray(np.average(self.y, weights=self.weight)))
        params[0] -= 0 if self.offset is None else self.offset.mean()
        for _ in range(NEWTON_STEPS):
            at = self.working(slice(None), np.full(len(design), params[0]), params[1:])
            step = least_squares(design, at.residual, at.weight, ridge)
            params += step / max(np.abs(step).max(), 1.0)
            if np.abs(step).max() < 1e-6:
                break
        return params

    def deviance(self, rows: slice, mean: FloatArray) -> float:
        terms = self.family.deviance(self.y[rows], mean)
        return float(terms.sum() if self.weight is None else terms @ self.weight[rows])

    def deviance_at(self, eta: FloatArray) -> float:
        return self.deviance(slice(None), self.family.link.mean(eta))


def _weights(screened: ScreenedRows) -> tuple[FloatArray | None, FloatArray | None]:
    """Each row's weight and count. Copies add weight but no evidence, or the curve would chase them."""
    sample = screened.sample
    frequency, precision = sample.frequency, sample.precision
    if precision is not None and sample.family.least_squares:
        precision = precision / precision.max()
        precision = precision / np.average(precision, weights=frequency)
    if frequency is not None and screened.copies:
        return product(frequency * (frequency.sum() / (frequency @ frequency)), precision), None
    return product(frequency, precision), frequency


def _check_size(sample: Sample, rank: int) -> None:
    rows, columns = len(sample.y), sample.X.shape[1] + sample.regressors.linear.shape[1]
    if rows < rank + SPARE_ROWS:
        raise TooManyColumns(
            f"Too few rows: {columns} regressor(s) need at least {columns + SPARE_ROWS} distinct rows with a weight, "
            f"and there are {rows}. {call('fit_regularized')} takes any number of columns."
        )


def standardise(screened: ScreenedRows, workers: Workers) -> StandardisedSample:
    sample = screened.sample
    X, linear, offset = sample.X, sample.regressors.linear, sample.regressors.offset
    if X.shape[1] + linear.shape[1] > MOST_COLUMNS:
        raise TooManyColumns(
            f"The model has {X.shape[1] + linear.shape[1]:,} columns, and the limit is {MOST_COLUMNS:,}. "
            f"{call('fit_regularized')} takes more in the index."
        )
    y, d = sample.y, X.shape[1]
    if sample.family.least_squares and offset is not None:
        y, offset = y - offset, None
    weight, count = _weights(screened)
    mean, deviation, correlation = moments([X, linear, y[:, None]], weight, workers)
    if deviation[-1] == 0:
        raise DataError("The response is constant in the rows that are fitted, so there is nothing to explain.")
    for j in np.flatnonzero((deviation != 0) & ~((deviation > 1 / LARGEST_SPREAD) & (deviation < LARGEST_SPREAD))):
        name = repr(sample.names[j]) if j < len(sample.names) else "The response"
        raise DataError(f"{name} varies on a scale of {deviation[j]:.0e}. Rescale it to between 1e-70 and 1e70.")
    try:
        root = correlation_root([X, linear], weight, mean[:-1], deviation[:-1], correlation[:-1, :-1], sample.names)
    except CollinearColumns as found:
        _check_size(sample, len(found.kept))  # a lack of rows makes any columns collinear
        raise
    _check_size(sample, len(root))
    whitener = whitener_of(root[:d, :d], correlation[-1, :d])
    slopes = cho_solve((root, False), correlation[-1, :-1], check_finite=False)
    unexplained = max(1 - float(slopes @ correlation[-1, :-1]), 0.0)
    slopes[:d] = np.linalg.solve(whitener, slopes[:d])

    level, spread = (mean[-1], deviation[-1]) if sample.family.least_squares else (0.0, 1.0)
    fixed = sample.family.fixes_dispersion(y, sample.precision)
    if sample.family.least_squares:
        y = y - level
        y /= spread
    else:
        pull = PRIOR_OBSERVATIONS / (len(y) if weight is None else max(weight.sum(), len(y)))
        y = (y + pull * mean[-1]) / (1 + pull)
    units = Units(mean[:d], deviation[:d], whitener, mean[d:-1], deviation[d:-1], float(level), float(spread))
    linear = (linear - units.linear_centre) / units.linear_scale
    return StandardisedSample(
        X,
        linear,
        y,
        offset,
        weight,
        count,
        sample.family,
        units,
        fixed,
        correlation[-1, :d] @ whitener,
        slopes,
        unexplained,
    )
