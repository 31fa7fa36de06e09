"""Array types, and the small helpers that every numerical module shares."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose track of the element type through arithmetic, so only the name says that these are floats.
FloatArray = NDArray[Any]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Rows = slice | IntArray | BoolArray
Values = TypeVar("Values", bound=FloatArray)


@lru_cache(maxsize=8)
def spread_rows(rows: int, size: int) -> IntArray | slice:
    """A fixed scatter of rows, so that neither the seed nor a sorted table changes what it shows."""
    if rows <= size:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def sorted_quantiles(ordered: FloatArray, share: float) -> FloatArray:
    """NumPy's quantile of each row, where those are sorted."""
    below, rest = divmod(share * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, ordered.shape[1] - 1)]
    return np.asarray(low + rest * (high - low))


def carried(values: Values, places: IntArray | None, size: int) -> Values:
    """The values of so many new rows, from those of old rows and their `places` among the new.

    A place of -1 leaves a row out, and None leaves all where they were. Of rows that share a place, the last counts.
    """
    if places is None:
        return values
    found = np.zeros(size, dtype=values.dtype)
    found[places[places >= 0]] = values[places >= 0]
    return cast(Values, found)


def renumbered(codes: IntArray) -> IntArray:
    """The codes renumbered from 0 with no gaps, in the same order.

    Counting is far quicker than sorting, where the codes are not huge.
    """
    if codes.max() > 4 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return np.asarray(((np.bincount(codes) > 0).cumsum() - 1)[codes])


def unit(vectors: FloatArray) -> FloatArray:
    vectors = vectors + 1e-100  # a zero vector becomes some direction, and not NaN
    return np.asarray(vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)))


def interpolated(z: FloatArray, knots: FloatArray, columns: FloatArray) -> FloatArray:
    """Each column's linear interpolant at z."""
    return np.array([np.interp(z, knots, column) for column in columns.T]).reshape(-1, len(z)).T


def least_squares(design: FloatArray, y: FloatArray, weight: FloatArray | None, ridge: float) -> FloatArray:
    """Weighted least-squares coefficients, for columns of about unit size."""
    weighted = design.T if weight is None else design.T * weight
    return np.linalg.solve(weighted @ design + ridge * np.eye(design.shape[1]), weighted @ y)


def tangent_basis(direction: FloatArray) -> FloatArray:
    """Orthonormal columns at right angles to a unit vector, by one Householder reflection."""
    mirror = direction.copy()
    mirror[0] += math.copysign(1, direction[0])
    return np.asarray((np.eye(len(mirror)) - np.outer(mirror, mirror / abs(mirror[0])))[:, 1:])


def damped(information: FloatArray, score: FloatArray, moves: FloatArray) -> FloatArray:
    """Raised as by Levenberg, but only along each of `moves` that Newton's step would take beyond 1."""
    for _ in range(5):
        excess = np.abs(moves @ np.linalg.solve(information, score))
        if not (too_long := excess > 1.1).any():
            break
        own = moves[too_long]
        variances = (own * np.linalg.solve(information, own.T).T).sum(axis=1)
        information = information + own.T * ((excess[too_long] - 1) / variances) @ own
    return information


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Slices of these lengths, one after another."""
    found, start = [], 0
    for size in sizes:
        found.append(slice(start, start + size))
        start += size
    return found


def along_diagonal(blocks: Sequence[FloatArray]) -> FloatArray:
    """A block-diagonal matrix. SciPy's takes as long as a small fit's whole step."""
    rows = columns = 0
    for block in blocks:
        rows, columns = rows + block.shape[0], columns + block.shape[1]
    found, top, left = np.zeros((rows, columns)), 0, 0
    for block in blocks:
        found[top : top + block.shape[0], left : left + block.shape[1]] = block
        top, left = top + block.shape[0], left + block.shape[1]
    return found
