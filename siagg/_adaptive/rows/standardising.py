"""From the screened rows to the fit's working form, refusing what cannot be fitted."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve

from ..._core.arrays import FloatArray
from ..._core.errors import DataError, call, option
from ..._core.matrices import as_dense, is_sparse
from ..._data.sample import Sample, product
from ..._kernels.parallel import Workers
from ..._profiled import WithinStrata, profiled_in
from .design import Dependence, Design
from .screening import ScreenedRows, patterns
from .whitening import (
    CollinearColumns,
    check_within_strata,
    correlation_root,
    jumps,
    moments,
    whitener_of,
    within_levels,
)
from .working_form import SUBSAMPLE_ROWS, StandardisedSample, Units

# Squares and ratios of spreads between this and its inverse stay finite.
LARGEST_SPREAD = 1e70
# Beyond one row a column: for the link's level, its bend and the noise.
SPARE_ROWS = 3
# A step of the fit solves a system in the columns, and the search holds twenty rows for each.
MOST_COLUMNS = 1000
# Two gigabytes of entries: more would surprise someone who brought a sparse table.
MOST_MADE_DENSE = 250_000_000


class TooManyColumns(DataError):
    """For the rows, or for the default procedure."""


def _design(screened: ScreenedRows) -> Design:
    """Copies add weight but no evidence, or the curve would chase them."""
    sample = screened.sample
    frequency, precision = sample.frequency, sample.precision
    if precision is not None and sample.family.free_dispersion:
        precision = precision / precision.max()
        precision = precision / np.average(precision, weights=frequency)
    count = None if screened.copies else frequency
    if frequency is not None and screened.copies:
        # The weights and the counts both add up to the effective number of rows (Kish, 1965).
        frequency = frequency * (frequency.sum() / (frequency @ frequency))
        count = np.full(len(frequency), frequency.mean()) if np.ptp(frequency) else None
    alike = patterns(sample.X) if sample.X.shape[1] > 1 else None  # one column's few values may each have a level
    return Design(product(frequency, precision), count, precision, sample.sampled, sample.clusters, alike)


def _check_size(sample: Sample, rank: float) -> None:
    rows, columns = len(sample.y), sample.X.shape[1] + sample.regressors.linear.shape[1]
    if rows < rank + SPARE_ROWS:
        raise TooManyColumns(
            f"Too few rows: {columns} regressor(s) need at least {columns + SPARE_ROWS} distinct rows with a weight, "
            f"and there are {rows}. {call('fit_regularized')} takes any number of columns, but cannot test them."
        )


def _check_width(sample: Sample) -> None:
    if (columns := sample.X.shape[1] + sample.regressors.linear.shape[1]) > MOST_COLUMNS:
        raise TooManyColumns(
            f"The model has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. "
            f"{call('fit_regularized')} takes more in the index, but cannot test them."
        )


def made_dense(sample: Sample) -> Sample:
    """The sample with a dense index, or an error if that would take too much memory."""
    if not is_sparse(sample.X):
        return sample
    _check_width(sample)
    if (entries := len(sample.y) * sample.X.shape[1]) > MOST_MADE_DENSE:
        raise TooManyColumns(
            f"This fit needs the sparse {option('exog')} dense, which would take {8 * entries / 1e9:.1f} GB. "
            f"{call('fit_regularized')} keeps it sparse. Or make it dense yourself."
        )
    return sample.with_index(as_dense(sample.X))


def _check_spreads(deviation: FloatArray, names: tuple[str, ...]) -> None:
    if deviation[-1] == 0:
        raise DataError("The response is constant in the rows that are fitted, so there is nothing to explain.")
    for j in np.flatnonzero((deviation != 0) & ~((deviation > 1 / LARGEST_SPREAD) & (deviation < LARGEST_SPREAD))):
        name = repr(names[j]) if j < len(names) else "The response"
        raise DataError(f"{name} varies on a scale of {deviation[j]:.0e}. Rescale it to between 1e-70 and 1e70.")


def standardise(screened: ScreenedRows, workers: Workers) -> StandardisedSample:
    """The rows in working units, with their whitener and their linear model. Collinear columns are an error."""
    sample, family = screened.sample, screened.sample.family
    X, linear, offset = sample.X, sample.regressors.linear, sample.regressors.offset
    _check_width(sample)
    y, d, design, profiled = sample.y, X.shape[1], _design(screened), profiled_in(sample)
    if family.additive and offset is not None:
        y, offset = y - offset, None
    columns = moments([X, linear, family.guide(y, sample.time)[:, None]], design.weight, workers)
    mean, deviation, correlation, weight = columns.mean, columns.deviation, columns.correlation, design.weight
    _check_spreads(deviation, sample.names)
    try:
        root = correlation_root(columns, sample.names)
    except CollinearColumns as found:
        _check_size(sample, len(found.kept))  # a lack of rows makes any columns collinear
        raise
    whitener = whitener_of(root[:d, :d], correlation[-1, :d])
    if profiled is not None and profiled.df:
        correlation, root = within_levels(columns, profiled, sample.names, workers)
    if isinstance(profiled, WithinStrata) and (profiled.strata is not None or sample.entry is not None):
        check_within_strata(columns, profiled, family, y, sample.names)
    _check_size(sample, len(root) + (profiled.df if profiled else 0))
    slopes = cho_solve((root, False), correlation[-1, :-1], check_finite=False)
    unexplained = max(float(correlation[-1, -1] - slopes @ correlation[-1, :-1]), 0.0)
    slopes[:d] = np.linalg.solve(whitener, slopes[:d])

    size = len(y) if weight is None else max(weight.sum(), len(y))
    response = float(mean[-1]), float(deviation[-1])
    working = family.in_working_units(y, *response, size)
    of_columns = mean[:d], deviation[:d], whitener, mean[d:-1], deviation[d:-1]
    held_back = (
        len(y) > SUBSAMPLE_ROWS and not family.additive
    )  # a start from a subsample can be far off for a rare dummy
    units = Units(*of_columns, working.level, working.spread, response, jumps(columns) if held_back else None)
    histories = (own.within(sample.names) for own in sample.histories)
    units = replace(units, histories=tuple(own for own in histories if len(own.lags) > 1))
    data = StandardisedSample(
        X=X,
        linear=(linear - units.linear_centre) / units.linear_scale,
        y=working.y,
        offset=offset if offset is None or working.spread == 1 else offset / working.spread,
        weight=weight,
        count=design.count,
        family=working.family,
        units=units,
        fixed_dispersion=family.fixes_dispersion(y, sample.trials),
        linear_slopes=slopes,
        unexplained=unexplained,
        design=design,
        profiled=profiled,
    )
    return data.allowing_for(Dependence(float(sample.sampled), 1.0))
