"""The fit's working form of the data: free of units, with the regressors whitened on the fly and never copied."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray, Rows, least_squares, spread_rows
from .._core.errors import DataError
from .._data.sample import Sample, product, take
from .._families import Family
from .._kernels import passes
from .._kernels.parallel import Workers, row_blocks
from .screening import PILOT_ROWS, ScreenedRows

# Columns are collinear when a combination of them, standardised, has a variance below this.
COLLINEAR = 1e-11
# Squares and ratios of spreads between this and its inverse stay finite.
LARGEST_SPREAD = 1e70
# The response is pulled toward its mean by this many observations in all, so that separation gives a finite fit.
PRIOR_OBSERVATIONS = 0.5
NEWTON_STEPS = 40
# Beyond one row a column: for the link's level, its bend and the noise.
SPARE_ROWS = 3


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
        prior = take(self.weight, rows)
        if self.family.least_squares:
            return WorkingResponse(eta, eta, self.y[rows] - eta, prior)
        eta = eta if self.offset is None else eta + self.offset[rows]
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


def _moments(
    parts: list[FloatArray], weight: FloatArray | None, workers: Workers
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Means, standard deviations and correlations of the columns of `parts`, in one pass."""
    size = len(parts[0])
    pilot = np.hstack([part[spread_rows(size, PILOT_ROWS)] for part in parts])
    # Sums about a rough centre and scale neither overflow nor cancel.
    origin = np.sort(pilot.T, axis=1)[:, len(pilot) // 2].copy()
    unit = np.abs(pilot - origin).max(axis=0)
    edges = np.cumsum([0] + [part.shape[1] for part in parts])
    for j in np.flatnonzero(unit == 0):
        k = np.searchsorted(edges, j, side="right") - 1
        unit[j] = np.abs(parts[k][:, j - edges[k]] - origin[j]).max() or 1.0

    def gram(rows: slice) -> tuple[FloatArray]:
        block = np.empty((rows.stop - rows.start, len(unit) + 1))
        block[:, -1] = 1
        for part, first, last in zip(parts, edges, edges[1:], strict=False):
            passes.standardise(part[rows], origin[first:last], unit[first:last], block[:, first:last])
        if weight is not None:
            block *= np.sqrt(weight[rows, None])
        return (block.T @ block,)

    (sums,) = workers.sum(gram, row_blocks(size, len(unit)))
    mean = sums[-1, :-1] / sums[-1, -1]
    covariance = sums[:-1, :-1] / sums[-1, -1] - np.outer(mean, mean)
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(deviation > 0, deviation, 1.0)
    return origin + unit * mean, unit * deviation, covariance / np.outer(divisor, divisor)


def _check_rank(correlation: FloatArray, names: tuple[str, ...]) -> None:
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < COLLINEAR:
        involved = np.flatnonzero(np.abs(vectors[:, values < COLLINEAR]).max(axis=1) > 1e-4)
        listed = ", ".join(repr(names[j]) if names else str(j) for j in involved[:20])
        if len(involved) == 1:
            raise DataError(f"Column {listed} is constant in the rows that are fitted. Leave it out.")
        raise DataError(f"Columns {listed} are collinear: one is a linear function of the others. Leave one out.")


def _whitener(correlation: FloatArray, with_response: FloatArray) -> FloatArray:
    """Principal axes signed by the response, so that the whitened rows ignore the columns' order and signs."""
    values, vectors = np.linalg.eigh(correlation)
    whitener: FloatArray = vectors * np.where(with_response @ vectors < 0, -1, 1) / np.sqrt(values)
    return whitener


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


def check_size(sample: Sample) -> None:
    rows, columns = len(sample.y), sample.X.shape[1] + sample.regressors.linear.shape[1]
    if rows < columns + SPARE_ROWS:
        raise DataError(
            f"Too few rows: {columns} regressor(s) need at least {columns + SPARE_ROWS} distinct rows with a weight, "
            f"and there are {rows}."
        )


def standardise(screened: ScreenedRows, workers: Workers) -> StandardisedSample:
    sample = screened.sample
    check_size(sample)
    X, linear, offset = sample.X, sample.regressors.linear, sample.regressors.offset
    y, d = sample.y, X.shape[1]
    if sample.family.least_squares and offset is not None:
        y, offset = y - offset, None
    weight, count = _weights(screened)
    mean, deviation, correlation = _moments([X, linear, y[:, None]], weight, workers)
    if deviation[-1] == 0:
        raise DataError("The response is constant in the rows that are fitted, so there is nothing to explain.")
    for j in np.flatnonzero((deviation != 0) & ~((deviation > 1 / LARGEST_SPREAD) & (deviation < LARGEST_SPREAD))):
        name = repr(sample.names[j]) if j < len(sample.names) else "The response"
        raise DataError(f"{name} varies on a scale of {deviation[j]:.0e}. Rescale it to between 1e-70 and 1e70.")
    _check_rank(correlation[:-1, :-1], sample.names)
    whitener = _whitener(correlation[:d, :d], correlation[-1, :d])
    slopes = np.linalg.solve(correlation[:-1, :-1], correlation[-1, :-1])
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
        X, linear, y, offset, weight, count, sample.family, units, fixed, correlation[-1, :d] @ whitener, slopes
    )
