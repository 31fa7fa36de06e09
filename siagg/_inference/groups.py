"""The groups of rows within which effects are averaged."""

import itertools

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray
from .._core.errors import EffectsWarning, column, option, warn

# A number with more values than this is not taken value by value.
MOST_LEVELS = 20


def quartile_edges(name: str, values: FloatArray, is_regressor: bool) -> FloatArray | None:
    """Where to cut groups that are continuous. Whole numbers that recur are codes, unless they have a slope."""
    values = values[np.isfinite(values)]
    distinct = np.unique(values)
    if len(distinct) <= MOST_LEVELS:
        return None
    if (distinct == np.round(distinct)).all() and 2 * len(distinct) < len(values) and not is_regressor:
        return None
    warn(
        f"{option('by')} has the continuous column {column(name)}, so the groups are its quartiles. For other groups, "
        "pass it as a factor.",
        EffectsWarning,
    )
    return np.unique(np.quantile(values, np.linspace(0, 1, 5)))


def quartiles(values: FloatArray, edges: FloatArray) -> pd.Categorical:
    """Labelled as by R's cut, with enough digits to tell the edges apart."""
    ends = next(ends for digits in range(4, 18) if len(set(ends := [f"{e:.{digits}g}" for e in edges])) == len(edges))
    labels = [f"{'(' if k else '['}{low},{high}]" for k, (low, high) in enumerate(itertools.pairwise(ends))]
    return pd.cut(values, edges, labels=labels, include_lowest=True)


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
