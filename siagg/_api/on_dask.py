"""A model whose rows are Dask collections, and its results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._adaptive import AdaptiveSettings
from .._core.arrays import IntArray
from .._core.errors import OptionError, UnsupportedError, call, option
from .._data import intake
from .._data.encoder import Encoder
from .._data.formula import calls_in, names_in, parse
from .._data.frames import from_formula
from .._distributed import (
    NO_FACTORS,
    Factors,
    LazyEffects,
    Partitions,
    Reader,
    Subsample,
    fit_on_partitions,
    gather,
    is_lazy,
    lazy_fitted,
)
from .._families import Family
from .._fitted.cautions import warn_about
from .._fitted.fitting import fitted_model
from .._fitted.model import FittedModel
from .._inference.effects import EffectPlanner
from .._kernels.parallel import Workers
from .._remainder.averaged import AveragedRows
from .._remainder.correction import Correction
from .averaging import Method
from .covariances import chosen_covariance
from .effects import Answer
from .results import SingleIndexResults


def refuse_on_dask(name: str) -> OptionError:
    return OptionError(f"{name} cannot be used on Dask. Fit a sample of the rows in memory for that.")


def refuse_labels(strata: Any, cluster: Any = None, link_by: Any = None) -> None:
    if strata is not None or link_by is not None:
        raise refuse_on_dask(option("link_by" if strata is None else "strata"))
    if cluster is not None:
        raise OptionError(f"On Dask, give clusters to {call('fit')} as {option('groups')}, and not as cluster().")


@dataclass(frozen=True)
class LazyRows:
    partitions: Partitions
    reader: Reader
    subsample: Subsample
    frame: Any = None  # a formula's, with all of its columns
    factors: Factors = NO_FACTORS

    def with_columns(self, name: str, columns: list[Any]) -> Partitions:
        """The partitions with further columns of the formula's frame, which the option `name` asks for."""
        for each in columns:
            if self.frame is None or each not in self.frame.columns:
                raise OptionError(f"{option(name)} is {each!r}, which is not a column of a formula's data.")
        collections = self.partitions.collections
        return Partitions.of(
            collections | {"data": self.frame[list(dict.fromkeys([*collections["data"].columns, *columns]))]}
        )

    def with_groups(self, groups: Any) -> "LazyRows":
        """The rows with a column of clusters.

        The subsample is gathered anew, since a shuffle need not repeat its order.
        """
        if isinstance(groups, list | tuple) and len(groups) < 4:
            if len(groups) > 1:
                raise refuse_on_dask(f"A second column of {option('groups')}")
            (groups,) = groups
        if isinstance(groups, str):
            partitions, reader = self.with_columns("groups", [groups]), replace(self.reader, groups=groups)
        else:
            partitions, reader = Partitions.of(self.partitions.collections | {"groups": groups}), self.reader
        return replace(self, partitions=partitions, reader=reader, subsample=gather(partitions, self.factors))


def _check_model(family: Family, absorb: Any, per_row: Mapping[str, Any]) -> None:
    if absorb is not None or not family.models_mean:
        raise refuse_on_dask(option("absorb") if absorb is not None else f"The {family.label} {option('family')}")
    for role in (role for role, value in per_row.items() if np.isscalar(value) and not isinstance(value, str)):
        raise refuse_on_dask(f"One number for {option(role)}")


def lazy_arrays(
    endog: Any, exog: Any, linear: Any, per_row: Mapping[str, Any], family: Family, absorb: Any, drop: bool
) -> tuple[intake.Data, LazyRows]:
    """The checked subsample of some Dask arrays, and what reads the rest of their rows alike."""
    _check_model(family, absorb, per_row)
    partitions = Partitions.of({"exog": exog, "endog": endog, "exog_linear": linear, **per_row})
    subsample = gather(partitions)
    blocks = subsample.blocks
    extras = {role: blocks.get(role) for role in per_row}
    data = intake.from_arrays(blocks["endog"], blocks["exog"], blocks.get("exog_linear"), extras, family, drop)
    reader = Reader(data.layout, data.sample.family, None, {}, drop).with_outcomes(blocks, data.kept)
    return data, LazyRows(partitions, reader, subsample)


def lazy_formula(
    formula: str,
    frame: Any,
    linear: str | None,
    per_row: Mapping[str, Any],
    family: Family,
    absorb: Any,
    drop: bool,
    scope: Mapping[str, Any],
) -> tuple[intake.Data, LazyRows]:
    """The subsample of a Dask frame as a formula codes it, and what reads the rest of the rows alike."""
    _check_model(family, absorb, per_row)
    by_name = {role: value for role, value in per_row.items() if isinstance(value, str)}
    frame = frame if all(isinstance(name, str) for name in frame.columns) else frame.rename(columns=str)
    parts = parse(formula, linear, list(frame.columns), list(by_name.values()), scope)
    if "lags" in calls_in(parts.in_index + parts.linear, scope):
        raise refuse_on_dask("The formula's lags()")
    used = {*by_name.values(), *(name for terms in parts for name in names_in(terms))}
    others = {role: value for role, value in per_row.items() if role not in by_name}
    partitions = Partitions.of({"data": frame[[name for name in frame.columns if name in used]], **others})
    factors = Factors.of(parts.response + parts.in_index + parts.linear)
    subsample = gather(partitions, factors)
    blocks = subsample.blocks
    extras = {role: by_name.get(role, blocks.get(role)) for role in per_row}
    data = from_formula(formula, blocks["data"], linear, extras, family, drop, scope)
    response = Encoder.bind(parts.response, (), blocks["data"], scope)
    response.evaluate(blocks["data"], learning=True)  # so that a transform of it is learnt from the same rows
    reader = Reader(data.layout, data.sample.family, response, by_name, drop).with_outcomes(blocks, data.kept)
    reader.check_row_by_row(blocks)
    return replace(data, source=None), LazyRows(partitions, reader, subsample, frame, factors)


def check_fit(procedure: Any, cov_type: Any, cov_kwds: Any) -> None:
    """Refuse a procedure or a covariance that Dask cannot give."""
    if not isinstance(procedure, AdaptiveSettings):
        raise refuse_on_dask(
            f"{option('indices')}, {option('signs')}, {call('fit_regularized')} and {call('fit_split')}"
        )
    if cov_type in ("classical", "nonrobust", "HAC", "hac") or set(cov_kwds or ()) - {"groups"}:
        raise refuse_on_dask(
            f"The {cov_type} {option('cov_type')}" + f" with these {option('cov_kwds')}" * bool(cov_kwds)
        )


def fitted_lazily(
    rows: LazyRows, settings: AdaptiveSettings, cov_type: Any, groups: Any, rng: np.random.Generator, workers: Workers
) -> FittedModel:
    """The subsample is fitted as any table in memory is. Passes over the partitions then bring in the other rows."""
    rows = rows if groups is None else rows.with_groups(groups)
    reader, subsample = rows.reader, rows.subsample
    raw, complete = reader.read(subsample.blocks)
    data = intake.Data(raw.normalised(), reader.layout, None, complete)
    covariance = chosen_covariance(data, cov_type, reader.clusters(subsample.blocks))
    fitted, screened = fitted_model(data, settings, covariance, rng, workers)
    if not subsample.is_whole:
        fitted, screened = fit_on_partitions(fitted, screened, rows.partitions, reader, subsample, workers)
    first = next(iter(subsample.blocks.values()))
    warn_about(replace(data, rows=first.index[complete] if hasattr(first, "iloc") else None), fitted, screened)
    return fitted.without_rows()


class _OnPilot(SingleIndexResults):
    """Results whose rows are a pilot of the table's. Any `correction` knows of the other rows."""

    def __init__(self, fitted: FittedModel, make_model: Any, correction: Correction | None) -> None:
        super().__init__(fitted, make_model)
        self._given = correction

    def _correction(self, time: float | None = None, learner: Any = None, groups: IntArray | None = None) -> Correction:
        return self._given or super()._correction(time, learner, groups)

    def _why_uncorrected(self, averaged: AveragedRows) -> str | None:
        if self._fitted.covariance.kind == "cluster":
            return "a correction under clusters needs the rows in memory"
        return super()._why_uncorrected(averaged)


class LazyResults(SingleIndexResults):
    """They hold no rows. ``fittedvalues`` and ``resid`` are Dask collections, and effects take passes."""

    def __init__(self, fitted: FittedModel, make_model: Any, rows: LazyRows | None = None) -> None:
        super().__init__(fitted, make_model)
        self._rows = rows

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_rows": None}

    @property
    def _held_rows(self) -> LazyRows:
        if self._rows is None:
            raise UnsupportedError(
                f"This needs the rows, which a fit on Dask does not hold after {call('remove_data')} or pickling."
            )
        return self._rows

    def _lazy(self, residual: bool) -> Any:
        rows = self._held_rows
        return lazy_fitted(self._fitted, rows.partitions, replace(rows.reader, layout=self._fitted.layout), residual)

    def _planned(
        self, answer: Callable[[EffectPlanner], Answer], by: Any, method: Method, kind: str = "slope"
    ) -> Answer:
        rows, names = self._held_rows, [] if by is None else by if isinstance(by, list | tuple) else [by]
        if method.learner is not None:
            raise refuse_on_dask(f"A {option('learner')}")
        if not all(isinstance(name, str) for name in names):
            raise OptionError(f"On Dask, {option('by')} takes only names of columns, of the model or of its frame.")
        further = [name for name in names if rows.frame is not None or name not in self._fitted.layout.names]
        partitions = rows.with_columns("by", further) if further else rows.partitions
        effects = LazyEffects.of(self._fitted, partitions, rows.reader, rows.subsample, list(names))

        def plan(correction: Correction | None) -> EffectPlanner:
            return _OnPilot(effects.on_pilot, self._make_model, correction)._planner_by(list(names), method, kind)

        return effects.answered(plan, answer)

    @property
    def fittedvalues(self) -> Any:
        return self._lazy(residual=False)

    @property
    def resid(self) -> Any:
        return self._lazy(residual=True)

    def remove_data(self) -> None:
        self._rows = None


def any_lazy(*values: Any) -> bool:
    return any(map(is_lazy, values))
