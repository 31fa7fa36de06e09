"""What R can ask for: each request is a name, and a function of plain arguments."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .. import simulate
from .._api import hosted
from .._api.hosted import HostedModel, HostedResults
from .._core.errors import OptionError, option


def _fit(path: str, method: str, options: dict[str, Any] | None, **model: Any) -> dict[str, Any]:
    options = dict(options or {})
    if isinstance(options.get("learning"), np.ndarray):
        options["learning"] = options["learning"] == 1
    results = cast(HostedResults, hosted.fit_by(HostedModel.from_columns(**model), method, **options))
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
        }
    )


def _wald_test(results: HostedResults, restriction: Any) -> dict[str, Any]:
    test = results.wald_test(tuple(restriction.values()) if isinstance(restriction, dict) else restriction)
    if test.distribution == "F":
        df = {"df1": test.df_num, "df2": test.df_denom}
        return {"statistic": {"F": test.statistic}, "pvalue": test.pvalue, "df": df}
    return {"statistic": {"X-squared": test.statistic}, "pvalue": test.pvalue, "df": {"df": test.df_denom}}


def _study(methods: Any, link: str, **options: Any) -> dict[str, Any]:
    if not isinstance(methods, dict):
        raise OptionError(f"{option('methods')} must be a named list of lists of options.")
    fits = {name: lambda model, _, own=own: hosted.fit_by(model, **(own or {})) for name, own in methods.items()}
    runs = simulate.study(fits, link=getattr(simulate, link), **options)
    return {name: runs[name].tolist() if name == "method" else runs[name] for name in runs}


STANDALONE: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "check_factor": hosted.check_factor,
    "check_response": hosted.check_response,
    "check_spelling": hosted.check_spelling,
    "line_or_steps": hosted.line_or_steps,
    "refuse_other_strata": hosted.refuse_other_strata,
    "why_only_fitted_rows": hosted.why_only_fitted_rows,
    "check_count": hosted.check_count,
    "refuse_second_by": hosted.refuse_second_by,
    "check_levels": hosted.check_levels,
    "refuse_functions": hosted.refuse_functions,
    "refuse_misplaced_index": hosted.refuse_misplaced_index,
    "refuse_in_interaction": hosted.refuse_in_interaction,
    "refuse_operator": hosted.refuse_operator,
    "rows_to_keep": hosted.rows_to_keep,
    "quantiles": hosted.quantile_view,
    "quartile_groups": hosted.quartile_groups,
    "percentiles": hosted.percentiles,
    "simulate": lambda link, **options: simulate.sample(link=getattr(simulate, link), **options),
    "study": _study,
}
OF_A_MODEL: dict[str, Callable[..., Any]] = {
    "predict": HostedResults.predict_as,
    "survival": HostedResults.survival_at,
    "row_shares": HostedResults.row_shares,
    "outcomes": HostedResults.outcomes,
    "survival_view": HostedResults.survival_view,
    "test_proportional_hazards": HostedResults.test_proportional_hazards,
    "statistics": HostedResults.statistics,
    "wald_test": _wald_test,
    "bootstrap": HostedResults.refits,
    "degrees_of_freedom": lambda results: results.df_inference,
    "save": HostedResults.save,
    "link": HostedResults.term_link,
    "link_band": HostedResults.term_band,
    "link_contrast": HostedResults.link_contrast,
    "test_interaction": HostedResults.test_interaction,
    "covariance": HostedResults.cov_params,
    "coefficients": HostedResults.coefficients,
    "normalize": HostedResults.normalize,
    "margins": lambda results, at, alpha: results.get_margeff(at).summary_frame(alpha),
    "with_covariance": HostedResults.with_covariance,
    "slopes": lambda results: results.slopes,
    "test_index": HostedResults.test_index,
    "test_linearity": HostedResults.test_linearity,
    "test_single_index": HostedResults.test_single_index,
    "report": HostedResults.report,
    "residuals": HostedResults.residuals,
    "dispersions": HostedResults.dispersions,
    "row_measures": HostedResults.row_measures,
    "test_of_zero": HostedResults.test_of_zero,
    "terms_of_sum": HostedResults.terms_of_sum,
    "as_slopes": HostedResults.on_slopes,
    "refitted_without": HostedResults.refitted_without,
    "average": HostedResults.average,
    "effect_scale": HostedResults.effect_scale,
    "room_for_unidentified": HostedResults.room_for_unidentified,
    "why_unknown": HostedResults.why_unknown,
    "compared_rows": HostedResults.compared_rows,
    "typical_value": HostedResults.typical_value,
    "shares_of_rows": HostedResults.shares_of_rows,
    "rise_for_slope": HostedResults.rise_for_slope,
    "predictor_errors": HostedResults.predictor_errors,
    "widths": HostedResults.widths,
    "normal_count": HostedResults.normal_count,
    "perturbed": HostedResults.perturbed,
    "covariance_kind": lambda results: results.cov_type,
    "effect_view": HostedResults.effect_view,
    "view": HostedResults.view,
    "remove_data": HostedResults.without_rows,
}
