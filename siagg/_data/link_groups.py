"""The groups that each have a link. They enter the model as dummies among the linear terms, which tell every row's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import DataError, OptionError, column, option
from .absorbing import without_missing_labels
from .intake import Data
from .layout import LinkGroups

MOST_GROUPS, FEWEST_ROWS = 20, 8


def check_count(name: str, count: int) -> None:
    if not 2 <= count <= MOST_GROUPS:
        raise DataError(
            f"A link for each group needs 2 to {MOST_GROUPS} groups, and {column(name)} has {count:,}. "
            + ("Merge some, or cut a number into a few levels." if count > 1 else "")
        )


def _checked(data: Data, groups: LinkGroups) -> Data:
    """The data with these groups, once each is seen to have enough rows for a link."""
    check_count(groups.name, len(groups.levels))
    dummies = data.sample.regressors.linear[:, [data.layout.linear.names.index(name) for name in groups.dummies]]
    rows = data.sample.counts @ np.c_[1 - dummies.sum(axis=1), dummies]
    for level, size in zip(groups.levels, rows, strict=True):
        if size < FEWEST_ROWS:
            raise DataError(
                f"Group {level!r} of {column(groups.name)} has {size:g} row(s) to fit, and a link of its own needs "
                f"{FEWEST_ROWS}. Merge it with another, or leave it out."
            )
    return replace(data, layout=replace(data.layout, by=groups))


def with_coded_groups(data: Data, name: str, term: str, labels: pd.Series) -> Data:
    """The linear `term` already codes these labels of the fitted rows."""
    block, levels = data.layout.linear, labels.drop_duplicates().tolist()
    check_count(name, len(levels))
    places = [place for place, j in enumerate(block.kept) if j in block.terms[term]]
    coding = data.sample.regressors.linear[~labels.duplicated().to_numpy()][:, places]
    order = np.argsort(coding @ np.arange(1, len(places) + 1))
    if not np.array_equal(coding[order], np.eye(len(levels))[:, 1:]):
        for level in (level for level in levels if not data.sample.counts[(labels == level).to_numpy()].any()):
            raise DataError(f"Group {level!r} of {column(name)} has no row with a weight. Leave it out.")
        raise OptionError(f"The groups of {column(name)} must be coded as dummies. Leave {term} out of the formula.")
    dummies = tuple(block.names[place] for place in places)
    return _checked(data, LinkGroups(name, pd.Index([levels[k] for k in order]), dummies, False))


def with_groups(data: Data, given: Any, drop: bool) -> Data:
    """A model of arrays with the groups that each have a link, and with their dummies among its linear terms."""
    if given is None:
        return data
    columns = data.labels("link_by", given)
    if len(columns) > 1:
        raise DataError(f"{option('link_by')} must be one column. For combinations of several, paste them into one.")
    ((name, labels),) = columns.items()
    name, factor = (
        name if getattr(given, "name", None) or np.ndim(given) == 2 else "group",
        pd.Categorical(labels.array),
    )
    if name in data.layout.names:
        raise OptionError(f"{column(name)} is the {option('link_by')}, so leave it out of the other columns.")
    factor = factor.remove_unused_categories()
    check_count(name, len(factor.categories))
    data, codes = without_missing_labels(data, factor.codes.astype(int), "link_by", name, drop)
    levels, block, rows = pd.Index(np.asarray(factor.categories)), data.layout.linear, data.sample.regressors
    dummies, own = tuple(f"{name}[T.{level}]" for level in levels[1:]), tuple(range(len(levels) - 1))
    # They come first, so that of collinear columns it is the user's that are left out.
    kept = own + tuple(j + len(own) for j in block.kept)
    layout = replace(data.layout, linear=replace(block, given=dummies + block.given, kept=kept, terms={name: own}))
    rows = replace(rows, linear=np.c_[np.eye(len(levels))[codes, 1:], rows.linear])
    data = replace(data, layout=layout, sample=replace(data.sample, regressors=rows, names=layout.names))
    return _checked(data, LinkGroups(name, levels, dummies, True))
