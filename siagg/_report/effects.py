"""Effects on the mean response, as the tables that users get."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray
from .._inference.contrasts import coefficient_table, p_values, t_ratios
from .summary import assemble, frame_table


@dataclass(frozen=True)
class MarginalEffects:
    """Effects of each column on the mean response, from :meth:`SingleIndexResults.get_margeff`."""

    margeff: Any
    """The effects."""
    margeff_se: Any
    """Their standard errors."""
    _names: tuple[str, ...]
    _at: str
    _df: float

    @property
    def tvalues(self) -> FloatArray:
        """The effects over their standard errors."""
        return t_ratios(np.asarray(self.margeff), np.asarray(self.margeff_se))

    @property
    def pvalues(self) -> FloatArray:
        """Two-sided p-values."""
        return p_values(self.tvalues, self._df)

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Two columns of confidence limits."""
        return np.asarray(self.summary_frame(alpha).iloc[:, -2:])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects, their standard errors, tests and limits."""
        effects, errors = np.asarray(self.margeff), np.asarray(self.margeff_se)
        return coefficient_table(effects, errors, self._names, self._df, alpha, "dy/dx")

    def summary(self, alpha: float = 0.05) -> Any:
        """The same as a statsmodels ``Summary``."""
        table = frame_table(self.summary_frame(alpha), f"Marginal effects ({self._at})")
        return assemble([table], ["A dummy's effect is the difference from its baseline level."])
