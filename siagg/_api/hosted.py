"""What the API offers to another language, which builds its own model matrices and draws its own plots."""

import dataclasses
import io
from typing import Any

import numpy as np
import pandas as pd

from .. import _storage
from .._core import options
from .._core.arrays import FloatArray
from .._data import columns, intake
from .._data.columns import Table
from .._data.intake import check_width
from .._families import GAUSSIAN, family_named
from .._inference.bootstrap import percentiles
from .._kernels.parallel import Workers, watched
from .._report import views
from .model import SingleIndex
from .results import SingleIndexResults

__all__ = [
    "HostedModel",
    "HostedResults",
    "check_factor",
    "check_response",
    "check_width",
    "fit_by",
    "percentiles",
    "watched",
]


def fit_by(model: SingleIndex, method: Any = "adaptive", **settings: Any) -> SingleIndexResults:
    adaptive = options.choice("method", method, ["adaptive", "split"]) == "adaptive"
    return model.fit(**settings) if adaptive else model.fit_split(**settings)


def check_factor(name: str, levels: list[str], rows: int, declared: bool, remedy: str) -> None:
    columns.check_factor(name, levels, rows, declared, remedy)


def check_response(name: str, levels: list[str]) -> None:
    columns.column_numbers(name, pd.Series(levels, dtype=object))


def _factor_sets(terms: FloatArray) -> tuple[tuple[int, ...], ...]:
    sets = (tuple(np.flatnonzero(terms == term).tolist()) for term in np.unique(terms))
    return tuple(members for members in sets if len(members) > 1)


class HostedResults(SingleIndexResults):
    """Results with the further numbers that the host's own methods are made of."""

    @classmethod
    def from_bytes(cls, saved: bytearray) -> "HostedResults":
        return cls(_storage.read(io.BytesIO(saved), "The fitted object"), HostedModel._of)

    def to_bytes(self) -> bytearray:
        return bytearray(_storage.to_bytes(self._fitted))

    def write(self, path: str) -> None:
        """Like `save`, but leaves the errors to be worked out when they are needed."""
        with open(path, "wb") as file:
            _storage.write(self._fitted, file)

    @property
    def names(self) -> tuple[str, ...]:
        return self._fitted.layout.names

    @property
    def df_inference(self) -> float:
        return self._fitted.df_inference

    def fitted_rows(self) -> dict[str, FloatArray | None]:
        """Each row's index value and predictor, and its mean where that differs."""
        fitted, regressors = self._fitted, self._fitted.data("Fitted values").regressors
        z = np.empty(len(regressors.X))
        with Workers() as workers:
            eta = fitted.fit.predictor(regressors, workers, z)
        mean = fitted.family.link.mean(eta)
        return {"index_values": z, "eta": eta, "mean": None if mean is eta else mean}

    def predict_as(
        self, rows: dict[str, Any] | None, type: str, intervals: bool, alpha: float, weights: Any
    ) -> dict[str, Any]:
        """Predictions of the `type` "response", "link" or "index"."""
        fitted = self._fitted
        new = {role: (rows or {}).get(role) for role in ("exog", "exog_linear", "offset")}
        regressors = self._new_rows(**new)[0]
        if type == "index":
            return {"fit": regressors.X @ fitted.fit.index}
        if not intervals:
            return {"fit": fitted.mean(regressors) if type == "response" else fitted.predictor(regressors)}
        prediction = self.get_prediction(**new, weights=weights)
        if type == "link":
            prediction = dataclasses.replace(prediction, _family=GAUSSIAN)
        return {
            "fit": prediction.predicted_mean,
            "se": prediction.se_mean,
            "confidence": prediction.conf_int(False, alpha),
            "prediction": prediction.conf_int(True, alpha),
            "df": fitted.df_inference,
            "scale": self.scale,
        }

    def statistics(self) -> dict[str, float]:
        return vars(self._fitted.goodness()) | {"aic": self.aic}

    def coefficients(self, alpha: float) -> pd.DataFrame:
        return self._fitted.coefficients().table(alpha)

    def refits(self, **settings: Any) -> dict[str, Any]:
        found = self.bootstrap(**settings)
        return {"params": found.params, "covariance": found.cov_params()}

    def with_covariance(self, cov_type: str, groups: Any) -> bytearray:
        return bytearray(_storage.to_bytes(self.get_robustcov_results(cov_type, groups=groups)._fitted))

    def facts(self) -> dict[str, str]:
        return dict(self._fitted.facts())

    def pearson(self) -> FloatArray:
        return views.pearson_residuals(self._fitted, self._fitted.data("Residuals"))

    def view(self, name: str, **settings: Any) -> Any:
        """The numbers behind one of the plots."""
        return views.BY_NAME[name](self._fitted, **settings)


class HostedModel(SingleIndex):
    """A model whose columns the host has already coded."""

    _results = HostedResults

    @classmethod
    def from_columns(
        cls,
        values: dict[str, FloatArray],
        names: dict[str, list[str]],
        terms: dict[str, FloatArray | None],
        family: list[str],
        dropped: int,
    ) -> SingleIndex:
        """Each dict is by role, such as "exog"; `terms` numbers the term that each column belongs to."""
        tables = {
            role: Table(table if table.ndim == 2 else table[:, None], tuple(names.get(role, [role])))
            for role, table in values.items()
        }
        data = intake.from_tables(tables, family_named(*family), drop=False)
        blocks: dict[str, Any] = {
            part: dataclasses.replace(getattr(data.layout, part), factors=_factor_sets(numbers))
            for part, numbers in (("index", terms["exog"]), ("linear", terms["exog_linear"]))
            if numbers is not None
        }
        layout = dataclasses.replace(data.layout, dropped=dropped, **blocks)
        return cls._of(dataclasses.replace(data, layout=layout))
