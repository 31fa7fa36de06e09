"""Where the table leaves the model: each column's own curve, and the interactions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .._core.errors import UnsupportedError
from .._inference.nuisance import term_columns
from .._inference.scores import NullModel
from .correction import Correction
from .features import CrossBasis, Logarithm, OwnCurve, Products, Surface, features_at
from .points import Points
from .ridge import Ridge

# A departure is allowed for in the others' tests if it stands out by itself at this level.
CLEAR = 0.05


def _holm(pvalues: FloatArray) -> FloatArray:
    """The p-values adjusted for their number."""
    order, found = np.argsort(pvalues), np.empty(len(pvalues))
    found[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1)).clip(max=1)
    return found


@dataclass(frozen=True)
class Departure:
    column: int | None  # None for the interactions
    features: IntArray  # its places among the remainder's. A column's line comes first.
    df: float
    lagged: IntArray | None = None  # all the columns of a history, of which `column` is the first. It has no line.


@dataclass(frozen=True, eq=False)
class _Part:
    departure: int
    tested: IntArray  # its features
    values: FloatArray  # as they were fitted


@dataclass(frozen=True)
class DepartureFit:
    correction: Correction

    @classmethod
    def of(cls, correction: Correction, most_rows: int) -> "DepartureFit":
        """From the fitted rows, or from about so many of them."""
        return cls(correction.on_at_most(most_rows))

    @property
    def ridge(self) -> Ridge:
        return self.correction.shared.ridge

    def _of_kind(self, *kinds: type) -> list[int]:
        return [k for k, block in enumerate(self.ridge.design.blocks) if isinstance(block, kinds)]

    def _features(self, blocks: Sequence[int]) -> IntArray:
        every = np.arange(self.ridge.design.size)
        return np.concatenate([every[self.ridge.design.places[k]] for k in blocks])

    @cached_property
    def departures(self) -> list[Departure]:
        found = []
        for k, column in enumerate(self.correction.features.curves.tolist()):
            own = [self._of_kind(kind)[k] for kind in (OwnCurve, Logarithm)]
            found.append(Departure(column, np.r_[1 + column, self._features(own)], float(self.ridge.df[own].sum())))
        for k, (columns, _) in zip(self._of_kind(CrossBasis), self.correction.histories, strict=True):
            found.append(Departure(int(columns[0]), self._features([k]), float(self.ridge.df[k]), columns))
        if blocks := self._of_kind(Products, Surface):
            found.append(Departure(None, self._features(blocks), float(self.ridge.df[blocks].sum())))
        return found

    @cached_property
    def _table(self) -> FloatArray:
        return self.ridge.design.at(slice(None))

    def _values(self, features: IntArray) -> FloatArray:
        return np.asarray(self.ridge.coefficients[features] @ self._table[features])

    def share(self, features: IntArray) -> float:
        """The share of the response's variance that some features hold beyond the model, on the predictor's scale."""
        return float((self._null.beyond(self._values(features)[:, None]) ** 2).sum()) / self._variance

    @cached_property
    def _variance(self) -> float:
        at, offset = self.ridge.at, self.ridge.rows.data.offset
        eta = at.eta if offset is None else at.eta - offset
        # One far row that the remainder predicts as all but certain, and wrongly, would swamp Pearson's sum.
        noise = min(at.pearson, self.ridge.rows.start.pearson)
        return noise + float(at.weight @ (eta - np.average(eta, weights=at.weight)) ** 2)

    @cached_property
    def _null(self) -> NullModel:
        """The model, with generous curves: a bend that its link missed would pass for a departure."""
        at, rows = self.ridge.rows.start, self.ridge.design.table.rows
        columns = [rows.linear]
        for term in self.correction.fit.terms:
            own = term_columns(term, rows.X, extra_df=3)
            members = np.ones((1, len(own))) if term.by is None else term.by.members(rows.linear).T
            columns += [own * member[:, None] for member in members]
            columns += [rows.X[:, term.columns]] * (term.mostly_straight and term.by is None)
        nuisance = np.hstack(columns)
        nuisance = np.c_[np.ones(len(nuisance)), (nuisance - nuisance.mean(axis=0)) / nuisance.std(axis=0).clip(1e-150)]
        return self.correction.independent.null(at.data, at.working, nuisance)

    @cached_property
    def _parts(self) -> list[_Part]:
        """What is tested: the interactions, each column's bends, and its line unless the model has that already.

        The surfaces are not, since they were chosen for standing out.
        """
        found = []
        for k, own in enumerate(self.departures):
            if own.column is None:
                found.append(_Part(k, self._features(self._of_kind(Products)), self._values(own.features)))
                continue
            if own.lagged is not None:
                found.append(_Part(k, own.features, self._values(own.features)))
                continue
            line, bends = np.split(own.features, [1])
            found.append(_Part(k, bends, self._values(bends)))
            if np.abs(self._null.beyond(self._table[line].T)).max() > 1e-6 * self._null.root.max():
                found.append(_Part(k, line, self._table[line[0]]))
        return found

    def _pvalue(self, part: _Part, beside: Sequence[_Part]) -> float:
        others = [own.values / (own.values.std() or 1.0) for own in beside if own.departure != part.departure]
        null = self._null.beside(np.transpose(others)) if others else self._null
        return null.scores(self._table[part.tested].T).pvalue()

    def _pvalues(self) -> FloatArray:
        """Each departure's, beside what the clear ones among the others have fitted.

        Under a link that bends, a column can act in a straight line beside it. But any one such line can be traded for
        all the others, so only the clearest is allowed for.
        """
        alone = np.array([self._pvalue(part, ()) for part in self._parts])
        clear = [self._parts[k] for k in np.argsort(alone) if alone[k] * len(alone) < CLEAR]
        lines = [part for part in clear if len(part.tested) == 1 and self.departures[part.departure].column is not None]
        clear = [part for part in clear if part not in lines[1:]]
        pvalues = np.array([self._pvalue(part, clear) for part in self._parts]) if clear else alone
        of_part = np.array([part.departure for part in self._parts])
        by_departure = [pvalues[of_part == k] for k in range(len(self.departures))]
        return np.array([min(len(own) * own.min(), 1.0) for own in by_departure])

    @cached_property
    def pvalues(self) -> FloatArray:
        """Those of robust score tests, adjusted for their number; NaN if the rows are too few."""
        try:
            return _holm(self._pvalues())
        except UnsupportedError:
            return np.full(len(self.departures), np.nan)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of columns that interact most: those with a surface that matters, or else the strongest."""
        scales, members = self.correction.scales, dict[tuple[int, ...], list[int]]()
        for block, place in zip(self.ridge.design.blocks, self.ridge.design.places, strict=True):
            if isinstance(block, Surface | Products):
                factors = [block.columns] * block.size if isinstance(block, Surface) else block.factors
                for feature, own in enumerate(factors, place.start):
                    members.setdefault(tuple(np.sort(own[own >= 0] % len(scales.term)).tolist()), []).append(feature)
        shares = {(own[0], own[1]): self.share(np.array(found)) for own, found in members.items() if len(own) == 2}
        ranked = sorted(shares, key=lambda pair: -shares[pair])
        return [pair for pair in ranked if shares[pair] >= shares[ranked[0]] / 3]

    def along(self, departure: Departure, table: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A departure at some rows, on the predictor's scale and less its mean; and its error."""
        design, own = self.ridge.design, departure.features
        gradient = np.zeros((design.size, len(table)))
        gradient[own] = features_at(design.blocks, Points(self.correction.scales, table))[own]
        gradient[own] -= (self._table[own] @ self.correction.weight)[:, None]
        gradient *= self.ridge.rows.data.units.spread
        return self.ridge.coefficients @ gradient, np.sqrt(np.diag(self.correction.shared.covariance(gradient)))
