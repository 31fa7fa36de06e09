"""Finds a link that jumps where a column's mass of zeros ends. A jump has no slope to report."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import column
from .._core.matrices import as_dense, column_spreads
from .._data.sample import Sample
from .model import FittedModel

# A mass is this share of the rows at a column's least or greatest value. A short step is this many deviations.
MASS, SHORT = 0.05, 0.1
# Masses are looked for in so many rows, and in the columns that move the index most.
MOST_ROWS, MOST_COLUMNS = 2000, 200


def _masses(X: FloatArray) -> Iterator[tuple[int, float, float]]:
    """Each one's column and value, and a short step into the others. Dummies and small counts have none so near."""
    for ends, side in ((X.min(axis=0), 1), (X.max(axis=0), -1)):
        for j in np.flatnonzero(np.count_nonzero(ends == X, axis=0) >= max(MASS * len(X), 2)):
            distances, step = np.abs(X[:, j] - ends[j]), SHORT * float(X[:, j].std())
            if ((distances > 0) & (distances <= step)).any():
                yield int(j), float(ends[j]), side * step


def jump_at_a_mass(fitted: FittedModel, sample: Sample) -> str | None:
    """What the warning and the summary say, if a short step off a mass moves the link more than the whole index does.

    Under a straight link such a step moves it by about a tenth of its standard deviation, at most.
    """
    some = sample.X[spread_rows(len(sample.y), MOST_ROWS)]
    for term in fitted.fit.terms:
        columns = term.columns
        z = some[:, columns] @ term.index
        leading = np.sort(np.argsort(-np.abs(term.index) * column_spreads(some)[columns])[:MOST_COLUMNS])
        X, index = as_dense(some[:, columns[leading]]), term.index[leading]
        for j, value, step in _masses(X):
            at_mass = X[:, j] == value
            here, near, far = (term.link(z[at_mass] + k * step * index[j]).mean() for k in (0, 1, 2))
            # Among collinear columns a line is as steep, but then the second step is as long as the first.
            if abs(near - here) > max(term.link(z).std(), 2 * abs(far - near)):
                name = column(sample.names[columns[leading[j]]])
                return (
                    f"The link jumps where {name} leaves {value:g}, its value in about {at_mass.mean():.0%} of the "
                    "rows. A jump has no slope, so the slopes and that column's effect are unsteady, and any errors "
                    "too small. Add a dummy for those rows to the table, and put it after the formula's bar."
                )
    return None
