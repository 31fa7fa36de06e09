"""The error of the predictor at any rows, as the sum of its curves' errors and its linear terms'."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._adaptive import AdaptiveFit, Curve, IndexTerm, own_columns
from .._core.arrays import FloatArray
from .._data.sample import Regressors
from .uncertainty import TermErrors, Uncertainty


@dataclass(frozen=True)
class Part:
    """One curve of the predictor with its errors: a shared link, or one group's departure."""

    term: IndexTerm
    curve: Curve
    errors: TermErrors
    group: int | None = None

    def applies(self, linear: FloatArray) -> FloatArray:
        """1 at the rows that have this curve, and 0 at the others, from their linear columns."""
        if self.term.by is None or self.group is None:
            return np.ones(len(linear))
        return np.asarray(self.term.by.members(linear)[:, self.group])

    def root(self, X: FloatArray, for_changes: bool) -> tuple[FloatArray, FloatArray]:
        """The root and bias of its value at these rows. A root that is `for_changes` of them has no jump."""
        X, errors = own_columns(X, self.term.columns), self.errors
        z = X @ self.term.index
        root, bias = errors.at(z)
        slope = errors.unbroken_slope(self.curve, z) if for_changes else self.curve(z, 1)
        root += slope[:, None] * (X - errors.centre) @ errors.index_root
        return root, np.hypot(bias, errors.beyond(self.curve, z))


@dataclass(frozen=True)
class PredictorErrors:
    """A fit with its errors."""

    fit: AdaptiveFit
    errors: Uncertainty

    @cached_property
    def parts(self) -> list[Part]:
        """Every curve of the predictor, with its errors."""
        found = []
        for term, errors in zip(self.fit.terms, self.errors.terms, strict=True):
            found.append(Part(term, term.curve, errors))
            if term.by is None:
                continue
            for group, curve in enumerate(term.by.departures):
                bias = np.interp(errors.knots, curve.knots, term.by.bias(group))
                found.append(Part(term, curve, replace(errors.of_group(group), bias=bias), group))
        return found

    def of_linear_terms(self, linear: FloatArray) -> FloatArray:
        """The root of what the linear terms add at these rows, beyond what they add at their means."""
        return np.asarray((linear - self.errors.linear_centre) @ self.errors.linear_root)

    def at(self, rows: Regressors, for_changes: bool = False) -> tuple[FloatArray, FloatArray]:
        """The root and bias of the whole predictor at these rows."""
        root, biases = self.of_linear_terms(rows.linear), []
        for part in self.parts:
            (own, bias), applies = part.root(rows.X, for_changes), part.applies(rows.linear)
            root += own if part.group is None else applies[:, None] * own
            biases.append(applies * bias)
        return root, np.linalg.norm(biases, axis=0)
