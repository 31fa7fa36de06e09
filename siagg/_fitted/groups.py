"""What a fit with a link for each group can say of them, by their labels."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._adaptive import AdaptiveFit, GroupLinks, IndexTerm
from .._core.arrays import FloatArray
from .._core.errors import OptionError, UnsupportedError, option
from .._data.layout import LinkGroups
from .._inference.group_errors import group_curve, group_curve_errors, recentred
from .._inference.interaction import NO_INTERACTION
from .._inference.intervals import link_band
from .._inference.specification import Outcome, outcome
from .._inference.uncertainty import TermErrors
from .model import FittedModel


@dataclass(frozen=True)
class GroupFit:
    fitted: FittedModel
    fit: AdaptiveFit
    by: GroupLinks
    groups: LinkGroups

    @classmethod
    def of(cls, fitted: FittedModel, purpose: str) -> "GroupFit":
        if fitted.layout.by is None or fitted.by is None:
            raise UnsupportedError(
                f"{purpose} needs a fit with {option('link_by')}, or with an index() that has a `by`."
            )
        return cls(fitted, fitted.adaptive(purpose), fitted.by, fitted.layout.by)

    def others(self, baseline: Any) -> list[tuple[Any, Any]]:
        """Each other group, with the baseline, which is by default the first."""
        levels, code = self.groups.levels.tolist(), 0 if baseline is None else self.groups.code(baseline)
        return [(level, levels[code]) for level in levels[:code] + levels[code + 1 :]]

    def pair(self, group: Any, baseline: Any) -> tuple[Any, Any]:
        """The group and the baseline to compare, with defaults where there is only one choice."""
        pairs = self.others(baseline)
        if group is None and len(pairs) > 1:
            raise OptionError(f"Give a {option('group')}: one of {[level for level, _ in pairs]}.")
        if group is not None and self.groups.code(group) == self.groups.code(pairs[0][1]):
            raise OptionError(
                f"{group!r} is the baseline. Give another {option('group')}, or another {option('baseline')}."
            )
        return pairs[0] if group is None else (group, pairs[0][1])

    def _codes(self, group: Any, baseline: Any) -> tuple[int, int | None]:
        return self.groups.code(group), None if baseline is None else self.groups.code(baseline)

    def curve(self, group: Any, baseline: Any = None) -> IndexTerm:
        """The groups' term, whose link is that of one group, or its difference from a baseline's."""
        return group_curve(self.fit, *self._codes(group, baseline))

    @property
    def errors(self) -> TermErrors:
        """The errors of the groups' term."""
        return self.fitted.errors("a band").terms[-1]

    def band(
        self, group: Any, baseline: Any, z: FloatArray, alpha: float, simultaneous: bool, centred: bool = True
    ) -> pd.DataFrame:
        codes, df = self._codes(group, baseline), self.fitted.df_inference
        errors = group_curve_errors(self.fit, self.fitted.errors("a band"), *codes)
        band = link_band(self.curve(group, baseline), errors, z, alpha, simultaneous, centred, df)
        return recentred(band, self.fit.terms[-1], *codes)

    def test(self) -> Outcome:
        pvalue = self.fitted.test_of_interaction()
        if math.isnan(pvalue):
            raise UnsupportedError("There are too few rows to test this model.")
        return outcome(pvalue, NO_INTERACTION)
