"""statsmodels' results of Wald tests, made to show themselves as tables."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats import contrast


class ContrastResults(contrast.ContrastResults):  # type: ignore[misc]
    def _repr_html_(self) -> Any:
        if self.effect is not None:
            return self.summary_frame()._repr_html_()
        df = {"df": self.df_num, "df_denom": self.df_denom} if self.distribution == "F" else {"df": self.df_denom}
        return pd.DataFrame([{self.distribution: self.statistic, "pvalue": self.pvalue} | df])._repr_html_()


class WaldTestResults(contrast.WaldTestResults):  # type: ignore[misc]
    def _repr_html_(self) -> Any:
        return self.summary_frame()._repr_html_()


def one_by_one(effect: Any, error: Any, ratios: Any, df: float) -> ContrastResults:
    if df < np.inf:
        return ContrastResults(effect=effect, t=ratios, sd=error, df_denom=df)
    return ContrastResults(effect=effect, statistic=ratios, sd=error, df_denom=df, distribution="norm")


def jointly(statistic: float, rank: int, df: float) -> ContrastResults:
    """An F test on `df` degrees of freedom, or a chi-squared one if they are infinite."""
    if df < np.inf:
        return ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
    return ContrastResults(chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", dist_args=(rank,))


def by_term(tests: dict[str, tuple[float, int, float]], df: float) -> WaldTestResults:
    """Each term's Wald statistic, degrees of freedom and p-value, as statsmodels' table."""
    table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "df_constraint", "pvalue"])
    table = table[["statistic", "pvalue", "df_constraint"]]
    if df == np.inf:
        return WaldTestResults(None, "chi2", None, table=table)
    return WaldTestResults(
        None, "F", None, table=table.assign(statistic=table.statistic / table.df_constraint, df_denom=df)
    )
