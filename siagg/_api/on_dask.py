"""A model whose rows are Dask collections, and its results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._adaptive import AdaptiveSettings
from .._core.errors import OptionError, UnsupportedError, call, option
from .._data import intake
from .._data.encoder import Encoder
from .._data.formula import names_in, parse
from .._data.frames import from_formula
from .._distributed import Partitions, Reader, fit_on_partitions, is_lazy, lazy_fitted
from .._families import Family
from .._fitted.cautions import warn_about
from .._fitted.fitting import fitted_model
from .._fitted.model import FittedModel
from .._inference.dependence import Covariance
from .._kernels.parallel import Workers
from .covariances import chosen_covariance, warn_of_few_clusters
from .results import SingleIndexResults


def refuse_on_dask(name: str) -> OptionError:
    return OptionError(f"{name} cannot be used on Dask. Fit a sample of the rows in memory for that.")


@dataclass(frozen=True)
class LazyRows:
    partitions: Partitions
    reader: Reader
    pilot: dict[str, Any]  # the gathered subsample, as a partition
    size: int
    frame: Any = None  # a formula's, with all of its columns

    def with_groups(self, groups: Any) -> "LazyRows":
        """With a column of clusters."""
        if isinstance(groups, list | tuple) and len(groups) < 4:
            if len(groups) > 1:
                raise refuse_on_dask(f"A second column of {option('groups')}")
            (groups,) = groups
        if isinstance(groups, str):
            if self.frame is None or groups not in self.frame.columns:
                raise OptionError(f"{option('groups')} is {groups!r}, which is not a column of a formula's data.")
            columns = list(dict.fromkeys([*self.partitions.collections["data"].columns, groups]))
            partitions = Partitions.of(self.partitions.collections | {"data": self.frame[columns]})
            return replace(
                self,
                partitions=partitions,
                reader=replace(self.reader, by_name=self.reader.by_name | {"groups": groups}),
            )
        collections = self.partitions.collections | {"groups": groups}
        if self.frame is not None:
            collections["data"] = self.frame[list(collections["data"].columns)]
        return replace(self, partitions=Partitions.of(collections))


def _check_model(family: Family, absorb: Any, per_row: Mapping[str, Any]) -> None:
    if absorb is not None or not family.models_mean:
        raise refuse_on_dask(option("absorb") if absorb is not None else f"The {family.label} {option('family')}")
    for role in (role for role, value in per_row.items() if np.isscalar(value) and not isinstance(value, str)):
        raise refuse_on_dask(f"One number for {option(role)}")


def lazy_arrays(
    endog: Any, exog: Any, linear: Any, per_row: Mapping[str, Any], family: Family, absorb: Any, drop: bool
) -> tuple[intake.Data, LazyRows]:
    _check_model(family, absorb, per_row)
    partitions = Partitions.of({"exog": exog, "endog": endog, "exog_linear": linear, **per_row})
    pilot, size = partitions.gather()
    extras = {role: pilot.get(role) for role in per_row}
    data = intake.from_arrays(pilot["endog"], pilot["exog"], pilot.get("exog_linear"), extras, family, drop)
    return data, LazyRows(partitions, Reader(data.layout, family, None, {}, drop), pilot, size)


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
    _check_model(family, absorb, per_row)
    by_name = {role: value for role, value in per_row.items() if isinstance(value, str)}
    sides = parse(formula, linear, list(frame.columns), list(by_name.values()))
    used = {*by_name.values(), *(name for side in sides for name in names_in(side))}
    others = {role: value for role, value in per_row.items() if role not in by_name}
    partitions = Partitions.of({"data": frame[[name for name in frame.columns if name in used]], **others})
    pilot, size = partitions.gather(re.findall(r"\bC\(\s*`?([^`,()]+)", f"{formula} {linear}"))
    data = from_formula(
        formula,
        pilot["data"],
        linear,
        {role: by_name.get(role, pilot.get(role)) for role in per_row},
        family,
        drop,
        scope,
    )
    reader = Reader(data.layout, family, Encoder.bind(sides[0], (), pilot["data"], scope), by_name, drop)
    reader.check_row_by_row(pilot)
    return replace(data, source=None), LazyRows(partitions, reader, pilot, size, frame)


def check_fit(procedure: Any, cov_type: Any, cov_kwds: Any) -> None:
    if not isinstance(procedure, AdaptiveSettings):
        raise refuse_on_dask(
            f"{option('indices')}, {option('signs')}, {call('fit_regularized')} and {call('fit_split')}"
        )
    if cov_type in ("classical", "nonrobust", "HAC", "hac") or set(cov_kwds or ()) - {"groups"}:
        raise refuse_on_dask(
            f"The {cov_type} {option('cov_type')}" + f" with these {option('cov_kwds')}" * bool(cov_kwds)
        )


def fitted_lazily(
    data: intake.Data,
    rows: LazyRows,
    settings: AdaptiveSettings,
    cov_type: Any,
    groups: Any,
    rng: np.random.Generator,
    workers: Workers,
) -> FittedModel:
    if (cov_type == "cluster") != (groups is not None):
        raise OptionError(f'{option("groups")} and `cov_type="cluster"` go together: give both, or neither.')
    rows = rows if groups is None else rows.with_groups(groups)
    if len(next(iter(rows.pilot.values()))) == rows.size:  # so few that the subsample is all of them
        labels = None if groups is None else np.asarray(rows.reader.column(rows.partitions.gather()[0], "groups"))
        covariance = chosen_covariance(data, cov_type, labels)
        whole, screened = fitted_model(data, settings, covariance, rng, workers)
        warn_about(whole.as_data(""), whole, screened)
        return whole.without_rows()
    covariance = Covariance("cluster") if groups is not None else chosen_covariance(data, cov_type, None)
    pilot, screened = fitted_model(data, settings, covariance, rng, workers)
    reader = replace(rows.reader, layout=pilot.layout, family=pilot.family)
    fitted = fit_on_partitions(pilot, screened, rows.partitions, reader, reader.read(rows.pilot)[0], rows.size, workers)
    warn_about(data, fitted, replace(screened, wild_rows=0))
    warn_of_few_clusters(fitted.errors().clusters)
    return fitted


class LazyResults(SingleIndexResults):
    """They hold no rows. ``fittedvalues`` and ``resid`` are Dask collections."""

    def __init__(self, fitted: FittedModel, make_model: Any, rows: LazyRows | None = None) -> None:
        super().__init__(fitted, make_model)
        self._rows = None if rows is None else (rows.partitions, replace(rows.reader, layout=fitted.layout))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_rows": None}

    def _lazy(self, residual: bool) -> Any:
        if self._rows is None:
            raise UnsupportedError(f"This needs the rows, which a fit does not hold after {call('remove_data')}.")
        return lazy_fitted(self._fitted, *self._rows, residual)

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
