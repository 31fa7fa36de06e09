"""The values of a variable that an effect compares, or is taken at."""

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray


def quantile_rows(values: FloatArray, counts: FloatArray, levels: list[float]) -> IntArray:
    """For each level, the row with the least value that has more than that share of the observations at or below it."""
    rows = np.flatnonzero((counts > 0) & ~np.isnan(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    reached = counts[rows].cumsum()
    places = np.searchsorted(reached, np.multiply(levels, reached[-1]) * (1 + 1e-12), "right")  # past any rounding
    return np.asarray(rows[places.clip(max=len(rows) - 1)])


def quartile_rows(values: FloatArray, counts: FloatArray) -> IntArray:
    return quantile_rows(values, counts, [0.25, 0.75])


def rows_across_thresholds(values: FloatArray, counts: FloatArray, beyond: BoolArray) -> IntArray:
    """The rows to compare for a variable whose quartiles the model treats alike, though not all `beyond` them.

    In rising order: the median of those rows below the quartiles, that of the others, and that of those above.
    """
    beyond = beyond & (counts > 0) & ~np.isnan(values)
    if not beyond.any():
        return quartile_rows(values, counts)
    below = values < values[quartile_rows(values, counts)[0]]
    classes = [own for own in (beyond & below, ~beyond, beyond & ~below) if own.any()]
    return np.concatenate([quantile_rows(values, counts * own, [0.5]) for own in classes])


def typical_value(values: FloatArray, weights: FloatArray, statistic: str) -> float:
    """The "mean" or the "median". Where the weight splits evenly between two values, the median is halfway."""
    known = ~np.isnan(values)
    if statistic == "mean":
        return float(np.average(values[known], weights=weights[known]))
    return float(values[quantile_rows(values, weights, [0.5 - 1e-11, 0.5])].mean())
