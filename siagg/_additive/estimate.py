"""What the additive procedure returns."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, IntArray
from .._data.sample import Regressors
from .._kernels.parallel import Workers
from .group_links import GroupLinks

# A link is a line, or a parabola, if one leaves no more than this share of its variance.
NEARLY = 0.01


def on_columns(rows: Regressors, columns: IntArray, first: bool) -> Regressors:
    """Some rows as one term sees them. The first term carries everything that is not an index."""
    X = rows.X if len(columns) == rows.X.shape[1] else rows.X[:, columns]
    return replace(rows, X=X) if first else Regressors(X, rows.linear[:, :0], strata=rows.strata)


@dataclass(frozen=True)
class AdditiveFit(AdaptiveFit):
    """The fields that it shares with a single-index fit are its first term's; `link_df` alone is the whole sum's."""

    others: tuple[AdaptiveFit, ...]
    columns: tuple[IntArray, ...]  # each term's
    evidence: FloatArray  # for each further term that was tried, in noise variances
    degrees: tuple[int, ...]  # of each link: 1 for a line, 2 for a parabola, and 3 for any other
    by: GroupLinks | None = None  # of the last term. If there are others, it has no shared link.

    @property
    def terms(self) -> tuple[AdaptiveFit, ...]:
        own = {field.name: getattr(self, field.name) for field in fields(AdaptiveFit)}
        elsewhere = sum(term.link_df - 1 for term in self.others) + (self.by.df if self.by else 0)
        first = replace(AdaptiveFit(**own), link_df=self.link_df - elsewhere)
        return (first, *self.others)

    @property
    def main_terms(self) -> int:
        """How many of the terms, from the first, have a link that all rows share."""
        return len(self.columns) - bool(self.by and self.others)

    def group_index(self, X: FloatArray) -> FloatArray:
        """The values of the index along which the groups differ."""
        return np.asarray(X[:, self.columns[-1]] @ (self.others[-1] if self.others else self).index)

    @property
    def direction_df(self) -> float:
        return sum(len(columns) - 1 for columns in self.columns)

    def predictor(self, regressors: Regressors, workers: Workers, z: FloatArray | None = None) -> FloatArray:
        eta = super().predictor(on_columns(regressors, self.columns[0], True), workers, z)
        for term, columns in zip(self.others, self.columns[1:], strict=True):
            eta += term.predictor(on_columns(regressors, columns, False), workers)
        return eta if self.by is None else eta + self.by.at(self.group_index(regressors.X), regressors.linear)

    def confounded(self) -> list[tuple[int, int]]:
        """The pairs of terms that can trade their shares: a line with any link, or two parabolas, on common columns."""
        return [
            (j, k)
            for k, later in enumerate(self.columns[: self.main_terms])
            for j, earlier in enumerate(self.columns[:k])
            if np.intersect1d(earlier, later).size
            and (min(self.degrees[j], self.degrees[k]) == 1 or self.degrees[j] == self.degrees[k] == 2)
        ]


def degree_of(z: FloatArray, values: FloatArray, count: FloatArray) -> int:
    root = np.sqrt(count)[:, None]
    basis = np.linalg.qr(root * np.vander(z, 3, increasing=True))[0]
    squares = np.r_[(root[:, 0] * values @ basis) ** 2, 0, 0]
    total = count @ values**2 - squares[0]
    return 1 + int(squares[1] < (1 - NEARLY) * total) + int(squares[1] + squares[2] < (1 - NEARLY) * total)
