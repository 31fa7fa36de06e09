"""What R can ask for: each request is a name, and a function of plain arguments."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .. import datasets, simulate
from .._api import for_r
from .._api.for_r import ModelForR, ResultsForR
from .._core.errors import OptionError, option


def _fit(path: str, method: str, options: dict[str, Any] | None, **model: Any) -> dict[str, Any]:
    """Fit R's columns, save the model at `path`, and return what R's object keeps beside it."""
    options = dict(options or {})
    if isinstance(options.get("learning"), np.ndarray):
        options["learning"] = options["learning"] == 1
    results = cast(ResultsForR, for_r.fit_by(ModelForR.from_columns(**model), method, **options))
    results.write(path)
    errors = results.temperature_path
    return (
        results.fitted_rows()
        | results.regularization()
        | results.structure()
        | {
            "names": results.names,
            "params": results.params,
            "temperature_path": None if errors is None else errors.reset_index(),
            "family_params": results.family_params,
            "fixed_effects": {name: own.reset_index() for name, own in results.fixed_effects.items()},
            "small_state": results.for_predicting(),
            "nobs": float(results.nobs),
            "converged": results.converged,
            "held_histories": [own.variable for own in results._fitted.layout.histories if not own.is_series],
        }
    )


def _wald_test(results: ResultsForR, restriction: Any) -> dict[str, Any]:
    test = results.wald_test(tuple(restriction.values()) if isinstance(restriction, dict) else restriction)
    if test.distribution == "F":
        df = {"df1": test.df_num, "df2": test.df_denom}
        return {"statistic": {"F": test.statistic}, "pvalue": test.pvalue, "df": df}
    return {"statistic": {"X-squared": test.statistic}, "pvalue": test.pvalue, "df": {"df": test.df_denom}}


def _study(methods: Any, link: str, **options: Any) -> dict[str, Any]:
    if not isinstance(methods, dict):
        raise OptionError(f"{option('methods')} must be a named list of lists of options.")
    fits = {name: lambda model, _, own=own: for_r.fit_by(model, **(own or {})) for name, own in methods.items()}
    runs = simulate.study(fits, link=getattr(simulate, link), **options)
    return {name: runs[name].tolist() if name == "method" else runs[name] for name in runs}


STANDALONE: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "check_factor": for_r.check_factor,
    "check_response": for_r.check_response,
    "check_spelling": for_r.check_spelling,
    "line_or_steps": for_r.line_or_steps,
    "why_only_fitted_rows": for_r.why_only_fitted_rows,
    "check_count": for_r.check_count,
    "refuse_second_by": for_r.refuse_second_by,
    "check_levels": for_r.check_levels,
    "refuse_functions": for_r.refuse_functions,
    "refuse_misplaced_index": for_r.refuse_misplaced_index,
    "refuse_in_interaction": for_r.refuse_in_interaction,
    "refuse_misplaced_lags": for_r.refuse_misplaced_lags,
    "lagged": for_r.lagged_for_r,
    "refuse_operator": for_r.refuse_operator,
    "rows_to_keep": for_r.rows_to_keep,
    "quantiles": for_r.quantile_view,
    "effect_tests": for_r.effect_tests,
    "percentiles": for_r.percentiles,
    "simulate": lambda link, **options: simulate.sample(link=getattr(simulate, link), **options),
    "study": _study,
    "wages": lambda: dict(datasets.load_wages().astype(float).items()),
}
OF_A_MODEL: dict[str, Callable[..., Any]] = {
    "predict": ResultsForR.predict_as,
    "survival": ResultsForR.survival_at,
    "outcomes": ResultsForR.outcomes,
    "survival_view": ResultsForR.survival_view,
    "test_proportional_hazards": ResultsForR.hazards_test,
    "schoenfeld": ResultsForR.schoenfeld,
    "lag_weights": ResultsForR.lag_table,
    "shares": lambda results: results.shares,
    "get_shares": ResultsForR.get_shares,
    "statistics": ResultsForR.statistics,
    "wald_test": _wald_test,
    "bootstrap": ResultsForR.refits,
    "degrees_of_freedom": lambda results: results.df_inference,
    "save": ResultsForR.save,
    "link": ResultsForR.term_link,
    "link_band": ResultsForR.term_band,
    "link_contrast": ResultsForR.link_contrast,
    "test_interaction": ResultsForR.test_interaction,
    "covariance": ResultsForR.cov_params,
    "coefficients": ResultsForR.coefficients,
    "normalize": ResultsForR.normalize,
    "margins": lambda results, at, alpha: results.get_margeff(at).summary_frame(alpha),
    "with_covariance": ResultsForR.with_covariance,
    "under_matrix": ResultsForR.under_matrix,
    "dependence": ResultsForR.dependence,
    "slope_factors": ResultsForR.slope_factors,
    "slopes": lambda results: results.slopes,
    "test_index": ResultsForR.test_index,
    "test_linearity": ResultsForR.test_linearity,
    "test_single_index": ResultsForR.test_single_index,
    "report": ResultsForR.report,
    "residuals": ResultsForR.residuals,
    "dispersions": ResultsForR.dispersions,
    "row_measures": ResultsForR.row_measures,
    "test_of_zero": ResultsForR.test_of_zero,
    "terms_of_sum": ResultsForR.terms_of_sum,
    "as_slopes": ResultsForR.on_slopes,
    "refitted_without": ResultsForR.refitted_without,
    "average_effects": ResultsForR.effects_table,
    "average_difference": ResultsForR.difference_table,
    "effect_scale": ResultsForR.effect_scale,
    "predictor_errors": ResultsForR.predictor_errors,
    "widths": ResultsForR.widths,
    "normal_count": ResultsForR.normal_count,
    "perturbed": ResultsForR.perturbed,
    "covariance_kind": lambda results: results.cov_type,
    "effect_curve": ResultsForR.curve_table,
    "departures": ResultsForR.departure_table,
    "departure_view": lambda results: results.departures()._panels(),
    "augmented": ResultsForR.with_departures,
    "view": ResultsForR.view,
    "remove_data": ResultsForR.without_rows,
}
