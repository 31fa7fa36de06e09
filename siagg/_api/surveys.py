"""Checks a survey's sampling units, strata and finite population correction."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import FloatArray, IntArray, renumbered
from .._core.errors import DataError, OptionError, option
from .._data.columns import column_numbers
from .._data.intake import Data
from .._inference.dependence import Covariance
from .._inference.survey import Survey

# R counts each stratum's units itself, since it has left out some rows by then.
DRAWN = "_drawn"
MOST_NAMED = 5


def _design_table(data: Data, given: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each part of the design, and one that marks the fitted rows.

    Rows that were dropped for a missing value are in it, if every part covers them: they were drawn all the same.
    """
    columns = {}
    for role, value in given.items():
        found = list(data.labels(role, value, with_dropped=True).values())
        if len(found) != 1:
            raise OptionError(
                f"In a survey {option(role)} is one column, and here it has {len(found)}. Give that of the first stage."
            )
        columns[role] = found[0].reset_index(drop=True)
    is_whole = data.kept is not None and all(len(own) == len(data.kept) for own in columns.values())
    if not is_whole:
        columns = {role: data.per_row(role, own.to_numpy()).reset_index(drop=True) for role, own in columns.items()}
    table = pd.DataFrame(columns).assign(fitted=data.kept if is_whole else True)
    for role in (role for role in given if table[role][table.fitted].isna().any()):
        raise DataError(f"{option(role)} has missing values. Every row needs one.")
    return table.dropna()


def _named(labels: pd.Index) -> str:
    names = [str(label).removesuffix(".0") for label in labels[:MOST_NAMED]]
    return ", ".join(map(repr, names)) + f" and {len(labels) - MOST_NAMED:,} more" * (len(labels) > MOST_NAMED)


def _fractions(fpc: FloatArray, stratum: IntArray, drawn: FloatArray, labels: pd.Index) -> FloatArray:
    """The share of each stratum's units that was drawn, from such shares or from the population's numbers of units."""
    by_stratum = pd.Series(fpc).groupby(stratum)
    low, high = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    if (varies := ~np.isclose(low, high)).any():
        raise DataError(f"{option('fpc')} must have one value in a stratum, and it varies in {_named(labels[varies])}.")
    if low.min() < 0:
        raise DataError(f"{option('fpc')} must not be negative.")
    if high.max() <= 1:
        return np.array(high)
    if (too_few := high < drawn * (1 - 1e-9)).any():
        raise DataError(
            f"{option('fpc')} holds each stratum's number of units in the population, or else the share that was "
            f"drawn. In {_named(labels[too_few])} it is less than the number in the sample."
        )
    return np.asarray(np.minimum(drawn / high, 1))


def survey_covariance(data: Data, groups: Any, keywords: Mapping[str, Any]) -> Covariance:
    """The covariance of a survey. Its units are labelled within their strata; without `groups` each row is one."""
    if "use_correction" in keywords:
        raise OptionError(f"A survey has its own correction, so it cannot go with {option('use_correction')}.")
    if groups is None and data.sample.frequency is not None:
        raise OptionError(f"With {option('freq_weights')} a row is no sampling unit: give those as {option('groups')}.")
    parts = {role: keywords[role] for role in ("strata", "fpc", DRAWN) if role in keywords}
    table = _design_table(data, parts if groups is None else parts | {"groups": groups})
    stratum, labels = pd.factorize(table.get("strata", pd.Series("all", table.index)))
    within = pd.factorize(table.get("groups", table.index))[0]
    unit = renumbered(stratum.astype(np.int64) * (within.max() + 1) + within)
    of_unit = np.zeros(unit.max() + 1, dtype=int)
    of_unit[unit] = stratum
    drawn = np.bincount(of_unit).astype(float)
    if DRAWN in table:
        drawn[stratum] = table[DRAWN]
    fraction = np.zeros(len(drawn))
    if "fpc" in table:
        fraction = _fractions(column_numbers("fpc", table["fpc"]), stratum, drawn, labels)

    unit = unit[table.fitted]
    used = np.bincount(of_unit[unit], data.sample.counts, len(drawn)) > 0
    if (lone := used & (drawn < 2) & (fraction < 1)).any():
        raise DataError(
            f"A lone sampling unit cannot show its variance, and there is one in the stratum {_named(labels[lone])}. "
            "Merge such a stratum with a like one. For a subgroup, keep the other rows, with "
            f"{option('prob_weights')} of zero; in R, take a subset() of the design."
        )
    if (fraction[used] == 1).all():
        raise DataError(f"By its {option('fpc')} the sample is the whole population, and so has no sampling error.")
    fraction[drawn < 2] = 1  # a lone unit was certain, or has no fitted row: like a census, it adds no error
    return Covariance("cluster", unit[:, None], survey=Survey(of_unit, drawn, fraction), strata=int(used.sum()))
