"""Reads the strata of a Cox model or of matched sets, and the clusters that a formula names."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import IntArray
from .._core.errors import DataError, OptionError, column, option
from .._families import CONDITIONAL, Family
from .absorbing import absorbed_terms, coded_labels, without_missing_labels
from .intake import Data
from .sample import Sample
from .survival_terms import ColumnNames


def strata_columns(strata: Any) -> list[str]:
    """The columns that a text such as "site + sex" names; none if `strata` holds the labels."""
    return strata if isinstance(strata, ColumnNames) else [name for term in absorbed_terms(strata) for name in term]


def _matched(sample: Sample, strata: IntArray, response: str) -> Family:
    """The family of matched sets, once the response and the weights are seen to suit it."""
    if sample.family.label != "binomial (logit)":
        raise OptionError(
            f"{option('strata')} go with the cox {option('family')}, or with the binomial and its logit link for "
            f"matched sets, and not with {sample.family.label}. For fixed effects use {option('absorb')}."
        )
    if not np.isin(sample.y, (0, 1)).all():
        raise DataError(
            f"In matched sets {column(response)} must be 0 or 1. Give cases and controls rows of their own, with "
            f"{option('freq_weights')} for their numbers."
        )
    used = sample.counts > 0
    if sample.precision is not None:
        of_set = np.zeros(strata.max() + 1)
        of_set[strata[used]] = sample.precision[used]
        if not np.allclose(of_set[strata[used]], sample.precision[used], atol=0):
            name = "prob_weights" if sample.sampled else "var_weights"
            raise DataError(f"A matched set is weighed as a whole, so {option(name)} must be the same within each.")
    if (sample.counts % 1).any():
        raise DataError(f"In matched sets {option('freq_weights')} count rows, so they must be whole numbers.")
    cases, rows = np.bincount(strata, used * sample.y), np.bincount(strata, used)
    if ((cases > 0) & (cases < rows)).sum() < 1:
        raise DataError(
            f"No level of {option('strata')} has both a case and a control, so there is nothing to compare."
        )
    return CONDITIONAL


def with_strata(data: Data, strata: Any, drop: bool) -> Data:
    """Several columns give a stratum for each combination."""
    if strata is None:
        return data
    names = strata_columns(strata)
    labels = {name: data.labels("strata", name)[name] for name in names} or data.labels("strata", strata)
    codes, levels = coded_labels(list(labels.values()))
    data, codes = without_missing_labels(data, codes, "strata", ":".join(labels), drop)
    sample = data.sample
    family = sample.family if sample.family.timed else _matched(sample, codes, data.layout.response)
    sample = replace(sample, family=family, regressors=replace(sample.regressors, strata=codes.astype(np.intc)))
    return replace(data, sample=sample, layout=replace(data.layout, strata={tuple(labels): levels}))


def with_clusters(data: Data, names: list[str], drop: bool) -> Data:
    for name in names:
        codes = coded_labels([data.labels("groups", name)[name]])[0]
        data = without_missing_labels(data, codes, "groups", name, drop)[0]
    return replace(data, layout=replace(data.layout, clusters=tuple(names)))
