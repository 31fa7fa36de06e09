"""All that a fit has beside its first link, as linear terms of that; and their errors, handed back to each term."""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._additive import AdditiveFit
from .._core.arrays import FloatArray
from .group_errors import LinearisedGroups
from .sums import Linearised
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class Further:
    terms: tuple[Linearised, ...] = ()
    groups: LinearisedGroups | None = None

    @classmethod
    def of(cls, fit: AdaptiveFit, X: FloatArray) -> "Further":
        if not isinstance(fit, AdditiveFit):
            return cls()
        terms = tuple(Linearised.of(fit.terms[k], fit.columns[k], X) for k in range(1, fit.main_terms))
        return cls(terms, None if fit.by is None else LinearisedGroups.of(fit, X))

    def __bool__(self) -> bool:
        return bool(self.terms) or self.groups is not None

    def derivatives(self, X: FloatArray, linear: FloatArray) -> FloatArray:
        of_groups = [] if self.groups is None else [self.groups.derivatives(X, linear)]
        return np.hstack([term.derivatives(X) for term in self.terms] + of_groups)

    def by_term(self, whole: Uncertainty) -> list[Uncertainty]:
        of_groups: list[Uncertainty] = []
        if self.groups is not None:
            whole, *of_groups = self.groups.split(whole)
            if self.groups.alone:
                return of_groups
        edges = len(whole.centre) - np.cumsum([0, *(term.width for term in self.terms[::-1])])[::-1]
        first = replace(whole, turn_root=whole.turn_root[: edges[0]], centre=whole.centre[: edges[0]])
        return [first, *(term.errors(whole, slice(*edges[k : k + 2])) for k, term in enumerate(self.terms)), *of_groups]
