"""The groups of rows within which effects are averaged."""

import itertools

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray
from .._core.errors import EffectsWarning, column, option, warn

# A number with more values than this is not taken value by value.
MOST_LEVELS = 20


def _is_continuous(values: FloatArray, is_regressor: bool) -> bool:
    """Whole numbers that occur twice or more on average may be codes, unless the model has a slope in them."""
    distinct = np.unique(values)
    codes = (distinct == np.round(distinct)).all() and 2 * len(distinct) < len(values) and not is_regressor
    return len(distinct) > MOST_LEVELS and not codes


def quartiles(name: str, values: FloatArray, is_regressor: bool) -> pd.Categorical | None:
    """The groups of a continuous column, labelled as by R's cut; None for any other. A mass of zeros is one group."""
    known = np.isfinite(values)
    if not _is_continuous(values[known], is_regressor):
        return None
    warn(
        f"{option('by')} has the continuous column {column(name)}, so the groups are its quartiles. For other groups, "
        "pass it as a factor.",
        EffectsWarning,
    )
    uppers = np.unique(np.quantile(values[known], [0.25, 0.5, 0.75, 1]))
    digits = next(digits for digits in range(4, 18) if len({f"{edge:.{digits}g}" for edge in uppers}) == len(uppers))
    ends = itertools.pairwise(f"{edge:.{digits}g}" for edge in (values[known].min(), *uppers))
    labels = [f"{'(' if k else '['}{low},{high}]" for k, (low, high) in enumerate(ends)]
    return pd.Categorical.from_codes(np.where(known, np.searchsorted(uppers, values), -1), labels, ordered=True)


def group_shares(groups: pd.DataFrame, counts: FloatArray) -> tuple[pd.DataFrame, FloatArray]:
    """The groups that occur, and each one's weights on the rows. With no columns, all rows are one group."""
    if groups.shape[1] == 0:
        return pd.DataFrame(index=[0]), (counts / counts.sum())[None]
    groups = groups.reset_index(drop=True)
    number = groups[counts > 0].groupby(list(groups.columns), observed=True, dropna=False).ngroup()
    members = number.groupby(number).groups.values()
    shares = np.zeros((len(members), len(counts)))
    for share, rows in zip(shares, members, strict=True):
        share[rows] = counts[rows] / counts[rows].sum()
    return groups.loc[[rows[0] for rows in members]].reset_index(drop=True), shares
