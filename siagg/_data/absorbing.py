"""Reads the labels of fixed effects, and leaves out the rows that they alone would fit."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError, OptionError, column, option
from .._families import Family
from .intake import DROP_REMEDY, Data
from .special_terms import refuse_operator


def absorbed_terms(absorb: Any) -> list[list[str]]:
    """The columns of each term of a text such as "firm + region:year"; none if `absorb` holds the labels."""
    if isinstance(absorb, list | tuple) and len(absorb) < 4 and all(isinstance(name, str) for name in absorb):
        absorb = "+".join(absorb)
    if not isinstance(absorb, str):
        return []
    if slopes := re.search(r"[\w.]+\[[^`]*?\]+(?![^`]*`)", absorb):
        refuse_operator("[", slopes[0])
    terms = [re.split("[:^]", term) for term in absorb.strip().removeprefix("~").split("+")]
    return [[re.sub(r"^C\((.*)\)$", r"\1", name.strip()).strip("`") for name in term] for term in terms]


def informative_rows(levels: IntArray, y: FloatArray, counts: FloatArray, family: Family) -> BoolArray:
    """The rows that fixed effects would not fit perfectly.

    They would fit a level's only row, and the rows of a level whose counts are all zero.
    """
    kept, earlier = np.ones(len(y), dtype=bool), len(y) + 1
    while kept.sum() < earlier:
        earlier = kept.sum()
        for own in levels.T:
            kept &= (np.bincount(own, kept * counts) > 1)[own]
            if not family.additive:
                kept &= (np.bincount(own, kept * counts * y) > 0)[own]
    return kept


def coded_labels(labels: list[pd.Series]) -> tuple[IntArray, pd.Index]:
    """Each row's code for its combination of labels, or -1 if one is missing; and the combinations."""
    if len(labels) == 1:
        codes, levels = pd.factorize(labels[0])
        return codes, pd.Index(np.asarray(levels))
    joint = pd.MultiIndex.from_arrays(labels)
    missing = np.any([each.isna().to_numpy() for each in labels], axis=0)
    levels = joint[~missing].unique()
    return np.where(missing, -1, levels.get_indexer(joint)), levels


def without_missing_labels(data: Data, codes: IntArray, role: str, name: str, drop: bool) -> tuple[Data, IntArray]:
    """The data and codes without the rows whose code is -1; or an error, unless such rows may be dropped."""
    complete = np.asarray((codes >= 0).reshape(len(codes), -1).all(axis=1))
    if complete.all():
        return data, codes
    if not drop:
        raise DataError(f"Column {column(name)} of {option(role)} has missing values. {DROP_REMEDY}")
    layout = replace(data.layout, dropped=data.layout.dropped + int((~complete).sum()))
    return replace(data, layout=layout).take(complete), codes[complete]


def with_fixed_effects(data: Data, absorb: Any, drop: bool) -> Data:
    """The data with the levels that `absorb` names, and without the rows that those would fit perfectly."""
    if absorb is None:
        return data
    family, terms = data.sample.family, absorbed_terms(absorb)
    if not family.takes_fixed_effects:
        raise OptionError(
            f"{option('absorb')} cannot go with {family.label}: it is for Gaussian and Poisson responses. Give the "
            "effects as linear terms."
        )
    sets = {tuple(term): coded_labels(list(data.labels("absorb", term).values())) for term in terms}
    sets = sets or {(name,): coded_labels([labels]) for name, labels in data.labels("absorb", absorb).items()}
    levels: IntArray = np.column_stack([codes.astype(np.intc) for codes, _ in sets.values()])
    layout = replace(data.layout, absorbed={names: known for names, (_, known) in sets.items()})
    data = replace(
        data, layout=layout, sample=replace(data.sample, regressors=replace(data.sample.regressors, levels=levels))
    )
    with_gaps = ":".join(list(sets)[int(levels.min(axis=0).argmin())])
    data, levels = without_missing_labels(data, levels, "absorb", with_gaps, drop)
    kept = informative_rows(levels, data.sample.y, data.sample.counts, family)
    if kept.sum() < 4:
        raise DataError(f"{option('absorb')} leaves too few rows: nearly every level has only one, or only zeros.")
    return (
        data
        if kept.all()
        else replace(data, layout=replace(data.layout, perfectly_fitted=int((~kept).sum()))).take(kept)
    )
