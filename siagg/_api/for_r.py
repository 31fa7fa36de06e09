"""What the API offers to R, which builds its own model matrices and draws its own plots."""

import dataclasses
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _storage
from .._adaptive import AdaptiveFit
from .._additive import AdditiveSettings
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import OptionError, UnsupportedError, call, option
from .._core.matrices import as_dense
from .._data import columns, intake
from .._data.absorbing import informative_rows, with_fixed_effects
from .._data.columns import Table, check_spelling
from .._data.grouping import refuse_misplaced_index, refuse_second_by
from .._data.intake import check_levels
from .._data.lag_terms import history_of, refuse_misplaced_lags, with_histories, with_series_order
from .._data.lags import lagged
from .._data.link_groups import check_count, with_coded_groups
from .._data.special_terms import refuse_functions, refuse_operator
from .._data.stratifying import with_strata
from .._data.survival_terms import refuse_in_interaction
from .._data.whole_column import line_or_steps
from .._families import GAUSSIAN, Family, as_family, family_named
from .._fitted.hypotheses import terms_of_sum, wald_or_score_test
from .._fitted.procedures import run, with_family_of
from .._fitted.recognising import recognised
from .._fitted.risk import as_outcomes
from .._fitted.survival import CoxFit
from .._inference.bootstrap import percentiles
from .._inference.goodness import statistics
from .._inference.perturbations import Perturbations
from .._kernels.parallel import watched
from .._regularized import RegularizedFit
from .._report import group_views, lags, summary, survival_views, views, weight_views
from .._report.advice import advice
from .._report.answers import Influence
from .additive import AdditiveIndexResults
from .model import SingleIndex
from .r_effects import EffectsForR, effect_tests, why_only_fitted_rows
from .results import SingleIndexResults
from .structure import structure_of

__all__ = [
    "ModelForR",
    "ResultsForR",
    "check_count",
    "check_factor",
    "check_levels",
    "check_response",
    "check_spelling",
    "effect_tests",
    "fit_by",
    "lagged_for_r",
    "line_or_steps",
    "percentiles",
    "quantile_view",
    "refuse_functions",
    "refuse_in_interaction",
    "refuse_misplaced_index",
    "refuse_misplaced_lags",
    "refuse_operator",
    "refuse_second_by",
    "rows_to_keep",
    "watched",
    "why_only_fitted_rows",
]


MANY_ENTRIES = 20_000
# An answer is copied on its way to R.
COPIES_ON_THE_WAY = 2
VIEWS: dict[str, Callable[..., Any]] = {
    "link": group_views.every_link,
    "contrast": group_views.contrasts,
    "slopes": views.slopes,
    "coefficients": views.coefficients,
    "diagnostics": views.diagnostics,
    "calibration": views.calibration,
    "schoenfeld": survival_views.schoenfeld,
    "lags": lags.weights_and_links,
    "weights": weight_views.weights,
    "temperature": weight_views.temperature_path,
}


def fit_by(model: SingleIndex, method: Any = "adaptive", **settings: Any) -> SingleIndexResults:
    if model._structure is not None and method != "adaptive":
        raise OptionError(f"{option('indices')} cannot go with the {method} {option('method')}.")
    methods = {"adaptive": model.fit, "split": model.fit_split, "regularized": model.fit_regularized}
    results: SingleIndexResults = methods[options.choice("method", method, list(methods))](**settings)  # type: ignore[operator]
    return results


def family_from_r(name: str, link: str | None, parameter: float | None, quantile: float | None) -> Family:
    return as_family(family_named(name, link, parameter), quantile)


def rows_to_keep(codes: FloatArray, y: FloatArray, counts: FloatArray, family: dict[str, Any]) -> FloatArray:
    kind = family_from_r(**family)
    return informative_rows(codes.astype(int), y, counts, kind) | (not kind.takes_fixed_effects)


def quantile_view(states: list[bytes]) -> Any:
    return views.quantiles([ResultsForR.from_bytes(bytes(state))._fitted for state in states])


def lagged_for_r(columns: FloatArray, first: Any, last: Any, time: Any, groups: Any, step: Any) -> dict[str, Any]:
    if time is not None:
        time = pd.to_datetime(time["values"], unit="s") if time["are_dates"] else time["values"]
    numbers, history, step = lagged(columns, first, last, time, groups, step and tuple(step))
    return {"lags": numbers, "values": history, "step": step}


def check_factor(name: str, levels: list[str], rows: int, declared: bool, remedy: str) -> None:
    columns.check_factor(name, levels, rows, declared, remedy)


def check_response(name: str, levels: list[str]) -> None:
    columns.column_numbers(name, pd.Series(levels, dtype=object))


class ResultsForR(EffectsForR):
    """Results with the further numbers that R's own methods are made of."""

    @classmethod
    @functools.lru_cache(maxsize=1)  # one method of R's makes many requests of the same fit
    def from_bytes(cls, saved: bytes) -> "ResultsForR":
        return cls(_storage.read(io.BytesIO(saved), "The fitted object"), ModelForR._of)

    def without_rows(self) -> bytearray:
        return bytearray(_storage.to_bytes(self._fitted.without_rows()))

    def for_predicting(self) -> bytearray | None:
        """The model without its rows or errors, if they would be most of what a prediction has to read."""
        fitted = self._fitted
        if not isinstance(fitted.fit, AdaptiveFit) or fitted.data("Predicting").X.size < MANY_ENTRIES:
            return None
        covariance = fitted.covariance.without_rows()
        return bytearray(_storage.to_bytes(dataclasses.replace(fitted, sample=None, rows=None, covariance=covariance)))

    def write(self, path: str) -> None:
        """Like `save`, but leaves the errors to be worked out when they are needed."""
        with open(path, "wb") as file:
            _storage.write(self._fitted, file)

    @property
    def names(self) -> tuple[str, ...]:
        return self._fitted.parameter_names

    @property
    def _by_term(self) -> AdditiveIndexResults:
        return AdditiveIndexResults(self._fitted, self._make_model)

    def structure(self) -> dict[str, Any]:
        """The parts that a sum has one of for each term. One index is a sum of one term."""
        fitted, found = self._fitted, self._by_term
        several = isinstance(fitted.procedure, AdditiveSettings)
        return {
            "columns": [fitted.layout.names[j] for j in fitted.parameter_columns],
            "index_columns": fitted.layout.index.names,
            "indices": found.indices,
            "evidence": found.evidence if several else None,
            "shares": None if fitted.signs is None else found.shares,
            "directions": None if fitted.is_sum else self.directions,
            "weights": dict((found if fitted.is_sum else self).weights.items()),
            "smoothness": found.smoothness,
            "smoothness_weights": found.smoothness_weights.reset_index(),
            "temperature": found.temperature,
        }

    def widths(self) -> list[int]:
        return list(self._fitted.widths)

    def term_link(self, z: FloatArray, deriv: int = 0, term: int | None = None, group: str | None = None) -> Any:
        return self._by_term.link(z, term, deriv, group=group)

    def term_band(self, z: Any, term: int | None = None, **settings: Any) -> Any:
        return self._by_term.link_band(z, term, **settings)

    def regularization(self) -> dict[str, Any]:
        fit = self._fitted.fit
        return {"priors": fit.priors, "selected": fit.selected} if isinstance(fit, RegularizedFit) else {}

    @property
    def df_inference(self) -> float:
        return self._fitted.df_inference

    def fitted_rows(self) -> dict[str, FloatArray | None]:
        """Each row's index value and predictor, and its mean where that differs."""
        fitted, regressors = self._fitted, self._fitted.data("Fitted values").regressors
        z = np.empty(regressors.size)
        with fitted.workers() as workers:
            eta = fitted.fit.predictor(regressors, workers, z)
        eta = eta if fitted.augmentation is None else fitted.predicted(regressors)
        mean = fitted.family.link.mean(eta)
        martingale = fitted.residuals("response") if fitted.family.relative else None
        z = np.asarray(self._by_term.index_values) if fitted.is_sum else z
        return {"index_values": z, "eta": eta, "mean": None if mean is eta else mean, "residuals": martingale}

    def predict_as(
        self, rows: dict[str, Any] | None, type: str, with_errors: bool, interval: str, alpha: float, weights: Any
    ) -> dict[str, Any]:
        """Predictions of the `type` "response", "link" or "index"."""
        fitted = self._fitted
        new = {role: (rows or {}).get(role) for role in ("exog", "exog_linear", "offset", "absorb")}
        regressors = self._new_rows(**new)[0]
        if type == "index":
            return {"fit": regressors.X @ np.asarray(self._by_term.indices if fitted.is_sum else self.index)}
        if not with_errors and interval == "none":
            return {"fit": fitted.mean(regressors) if type == "response" else fitted.predicted(regressors)}
        prediction = self.get_prediction(**new, weights=weights)
        if type == "link":
            prediction = dataclasses.replace(prediction, _family=GAUSSIAN)
        return {
            "fit": prediction.predicted_mean,
            "se": prediction.se_mean if with_errors else None,
            "limits": prediction.conf_int(interval == "prediction", alpha) if interval != "none" else None,
            "df": prediction._df,
            "scale": self.scale,
        }

    def survival_at(self, rows: dict[str, Any] | None, times: FloatArray | None, alpha: float | None) -> Any:
        """The curves, or with an `alpha` the table of their limits."""
        new = {role: value for role, value in (rows or {}).items() if role != "absorb"}
        if alpha is None:
            cox, parts = CoxFit.of(self._fitted, call("survival")), ("exog", "exog_linear", "offset", "strata")
            regressors = self._curve_rows(*map(new.get, parts))[0]
            times = self._times(cox, times, regressors, COPIES_ON_THE_WAY)
            return {"time": times, "survival": cox.curves(regressors, times)}
        return dict(self.get_survival(times=times, alpha=alpha, **new).items())

    def outcomes(self) -> dict[str, FloatArray | None]:
        """The responses as survival times. Binary events, and the cases of a matched set, come all at once."""
        sample, rows = as_outcomes(self._fitted)
        time = np.ones(len(rows)) if sample.time is None else sample.time
        clusters = self._fitted.covariance.groups(len(self._fitted.data("").y))
        found = {"entry": sample.entry, "time": time, "event": sample.y, "weight": sample.weight}
        whole = self._fitted.data("")
        sampling = whole.precision[rows] if whole.sampled and whole.precision is not None else 1.0
        found["copies"] = None if sample.weight is None else sample.weight / sampling
        return found | {"rows": rows, "cluster": None if clusters is None else clusters[rows]}

    def lag_table(self, alpha: float) -> dict[str, Any]:
        return {name: own.tolist() if name == "variable" else own for name, own in self.lag_weights(alpha).items()}

    def hazards_test(self) -> dict[str, Any]:
        found = self.test_proportional_hazards()
        return vars(found) | {"labels": list(found.terms.index)}

    def schoenfeld(self) -> dict[str, Any]:
        found = CoxFit.of(self._fitted, "A Schoenfeld residual").schoenfeld()
        return {"scaled": found.scaled, "time": found.time, "names": self._fitted.layout.names}

    def survival_view(self, rows: dict[str, Any], labels: list[str]) -> Any:
        regressors = self._curve_rows(*(rows.get(role) for role in ("exog", "exog_linear", "offset", "strata")))[0]
        return survival_views.curves(self._fitted, regressors, labels)

    def statistics(self) -> dict[str, float]:
        return vars(self._fitted.goodness_of_predictions()) | {"aic": self.aic}

    def coefficients(self, alpha: float) -> pd.DataFrame:
        return self._fitted.reported().table(alpha)

    def refits(self, **settings: Any) -> dict[str, Any]:
        found = self.bootstrap(**settings)
        return {"params": found.params, "rescaled": found._rescaled, "frequency": found.selection_frequency}

    def with_covariance(self, cov_type: str, groups: Any, cov_kwds: Any) -> bytearray:
        return bytearray(
            _storage.to_bytes(self.get_robustcov_results(cov_type, groups=groups, cov_kwds=cov_kwds)._fitted)
        )

    def under_matrix(self, matrix: FloatArray, on_slopes: bool, labels: FloatArray) -> bytearray | None:
        """The fit with the covariance that gives this matrix, if one does. `labels` are columns to try as clusters."""
        if (found := recognised(self._fitted, matrix, on_slopes, labels.astype(int) - 1)) is None:
            return None
        fitted = self._fitted if found is self._fitted.covariance else self._fitted.with_covariance(found)
        return bytearray(_storage.to_bytes(fitted))

    def slope_factors(self) -> FloatArray:
        return self._fitted.slope_factors()

    def dependence(self) -> str:
        """What sets the degrees of freedom of the tests: a "survey", "clusters" or the "rows"."""
        if self._fitted.covariance.strata:
            return "survey"
        return "clusters" if self._fitted.has_errors and self._fitted.cluster_count() else "rows"

    def report(self) -> dict[str, Any]:
        """The parts of the summary."""
        fitted = self._fitted
        facts, slopes = dict(summary.model_facts(fitted)), summary.slope_table(fitted, 0.05)
        return {
            "facts": facts,
            "advice": advice(fitted),
            "notes": summary.notes(fitted),
            "slopes": slopes,
            "shape": [fitted.term(k).shape() for k in range(len(fitted.widths))],
            "term": np.arange(len(fitted.widths)).repeat(fitted.widths),
            "shown": summary.shown_columns(fitted),
        }

    def residuals(self, kind: str) -> FloatArray:
        return self._fitted.residuals(kind)

    def dispersions(self) -> FloatArray:
        return self._fitted.dispersion_at(self._fitted.data("Simulating").X)

    def row_measures(self) -> dict[str, Any]:
        rows = self._fitted.row_measures()
        influence = Influence(rows.leverage, rows.studentised, self.df_model, self.df_resid, None)
        if self._fitted.on_slopes and rows.pull.size:
            rows = dataclasses.replace(rows, pull=rows.pull * self._fitted.slope_factors())
        return vars(rows) | {"separated": self._fitted.separation is not None, "cooks": influence.cooks_distance[0]}

    def test_of_zero(self, matrix: FloatArray) -> tuple[float, int, float]:
        return wald_or_score_test(self._fitted, matrix)

    def terms_of_sum(self) -> dict[str, list[int]]:
        return terms_of_sum(self._fitted)

    def with_departures(self) -> dict[str, Any]:
        """What R's object has afresh after `augmented`."""
        found = self.augmented()
        states = {"state": bytearray(_storage.to_bytes(found._fitted)), "small_state": found.for_predicting()}
        return states | found.fitted_rows() | {"residuals": found._fitted.residuals("response")}

    def departure_table(self) -> dict[str, Any]:
        found = self.departures()
        table = found.summary_frame()
        return {"names": list(table.index), "numbers": dict(table.items()), "notes": found._notes}

    def on_slopes(self) -> dict[str, Any]:
        self._fitted.slope_scales()  # so that they and the errors are saved with it
        if self._fitted.has_errors:
            self._fitted.errors()
        found = self.as_slopes()
        return {"state": bytearray(_storage.to_bytes(found._fitted)), "params": found.params}

    def refitted_without(self, dropped: FloatArray) -> dict[str, float]:
        """The goodness of the same procedure on the same rows, without the columns at these positions."""
        fitted = self._fitted
        data = fitted.as_data("Dropping a term").with_columns(
            [j for j in range(len(fitted.layout.names)) if j not in fitted.parameter_columns[dropped.astype(int)]]
        )
        with fitted.workers() as workers:
            fit = run(data.sample, fitted.procedure, np.random.default_rng(0), workers)[0]
            return vars(statistics(with_family_of(data.sample, fit), fit, workers))

    def _perturbations(self, quantity: str, over_levels: bool = False) -> Perturbations:
        fitted = self._fitted
        effects = None if over_levels else fitted.adaptive("standard errors").effects
        errors = fitted.augmentation or fitted.predictor_errors("standard errors")
        return Perturbations(errors, effects, self.scale, quantity)

    def predictor_errors(self, rows: dict[str, Any], quantity: str) -> FloatArray:
        """For each row: the predictor, averaged over any fixed effects, and then its error's root."""
        fitted, regressors = self._fitted, dataclasses.replace(self._read(rows), levels=None)
        errors = self._perturbations(quantity, over_levels=True)
        root = errors.at(regressors, np.eye(errors.count))
        root = root if fitted.separation is None else np.c_[root, fitted.separation.root(regressors)]
        return np.asarray(np.c_[fitted.predicted(regressors), root])

    def normal_count(self, quantity: str) -> int:
        if self._fitted.separation is not None:
            raise UnsupportedError(
                f"Under separation the delta method's errors are far too small. Use {call('average_effects')}."
            )
        return self._perturbations(quantity).count

    def perturbed(self, rows: dict[str, Any], quantity: str, normals: Any, for_slopes: FloatArray) -> FloatArray:
        """The predictor, with the error that these values of the normals stand for. Some rows are `for_slopes`."""
        regressors = self._read(rows)
        eta = self._fitted.predicted(regressors)
        for own, where in ((quantity, for_slopes == 0), ("slopes", for_slopes == 1)):
            if normals is not None and where.any():
                eta[where] += self._perturbations(own).at(regressors.take(where), normals[:, None])[:, 0]
        return eta

    def view(self, name: str, **settings: Any) -> Any:
        """The numbers behind one of the plots."""
        return VIEWS[name](self._fitted.single("This plot") if name == "weights" else self._fitted, **settings)


class ModelForR(SingleIndex):
    """A model whose columns R has already coded."""

    _results = ResultsForR

    @classmethod
    def from_columns(
        cls,
        values: dict[str, FloatArray],
        names: dict[str, list[str]],
        terms: dict[str, list[str]],
        family: dict[str, Any],
        absorb: dict[str, Any] | None,
        indices: Any,
        dropped: int,
        event: str | None,
        strata: dict[str, Any] | None,
        link_by: dict[str, Any] | None = None,
        histories: list[dict[str, Any]] | None = None,
        series_order: dict[str, FloatArray] | None = None,
    ) -> SingleIndex:
        """Each dict is by role, such as "exog"; `terms` names the term that each column belongs to."""
        tables = {
            role: Table(table if table.ndim == 2 else table[:, None], tuple(names.get(role, [role])))
            for role, table in values.items()
        }
        if linear := tables.get("exog_linear"):
            tables["exog_linear"] = dataclasses.replace(linear, values=as_dense(linear.values))
        data = intake.from_tables(tables, family_from_r(**family), drop=False)
        blocks: dict[str, Any] = {}
        for part, role in (("index", "exog"), ("linear", "exog_linear")):
            labels = np.array(terms[role])
            by_term = {name: tuple(np.flatnonzero(labels == name).tolist()) for name in dict.fromkeys(terms[role])}
            blocks[part] = dataclasses.replace(getattr(data.layout, part), terms=by_term)
        layout = dataclasses.replace(data.layout, dropped=dropped, event=event, **blocks)
        of_terms = [history_of(**own) for own in histories or ()]
        data = with_series_order(with_histories(dataclasses.replace(data, layout=layout), of_terms), series_order or {})
        if absorb is not None:  # R has left out the rows that the effects would fit perfectly
            data = with_fixed_effects(data, pd.DataFrame(absorb["codes"], columns=absorb["names"]), drop=False)
            data = dataclasses.replace(
                data, layout=dataclasses.replace(data.layout, perfectly_fitted=absorb["left_out"])
            )
        if strata is not None:
            data = with_strata(data, pd.DataFrame({strata["name"]: strata["codes"]}), drop=False)
        if link_by is not None:
            groups = pd.Series(np.array(link_by["levels"], dtype=object)[link_by["codes"].astype(int) - 1])
            data = with_coded_groups(data, link_by["name"], link_by["term"], groups)
        model = cls._of(data)
        model._structure = None if indices is None else structure_of(indices, data.layout)
        return model
