"""The records of each format version. A released schema never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Schema = dict[str, str]  # each record's fields, separated by spaces

V1: Schema = {
    "model": "layout family fit procedure covariance sample rows statistics uncertainty",
    "layout": "response index linear labelled has_offset dropped formula offset_column",
    "block": "given kept named encoder factors",
    "encoder": "terms variables context transforms levels numeric factors",
    "reference": "module name",
    "adaptive_fit": "index beta curve noise directions table temperature dispersion df identified settings",
    "adaptive_settings": "smoothness temperature monotone",
    "split_fit": "index directions table temperature path rounds scaling X y training lattice_points split_of sigma "
    "low high identified",
    "split_settings": "temperatures cross_validate smoothness radius degree sigma bound learning splits step "
    "preselect rescale",
    "scaling": "centre scale level spread",
    "curve": "knots values slopes tails",
    "weights": "direction smoothness radius degree risk weight",
    "covariance": "kind clusters",
    "uncertainty": "knots link_root turn_root params_root bias centre noise_unit clusters",
    "statistics": "nobs df_model df_resid scale rsquared llf deviance",
    "sample": "y regressors family frequency precision names",
    "regressors": "X linear offset",
}

_FIT = V1["adaptive_fit"] + " dependence family_parameter effects baseline"
V2: Schema = V1 | {
    "adaptive_fit": _FIT,
    "additive_fit": _FIT + " others columns evidence degrees",
    "additive_settings": "link count groups signs several",
    "dependence": "power inflation",
    "level_effects": "values variances df",
    "baseline": "times cumulative llf null_llf",
    "covariance": "kind clusters lags corrected ways",
    "sample": V1["sample"] + " time sampled clusters",
    "regressors": V1["regressors"] + " levels",
    "model": V1["model"] + " steepness source further",
    "source": "frame kept",
    "layout": V1["layout"] + " event absorbed perfectly_fitted",
    "block": "given kept named encoder terms times",
    "encoder": "terms variables context transforms levels numeric outside margins",
    "uncertainty": "knots link_root turn_root bias centre noise_unit clusters",
    "regularized_fit": _FIT + " priors selected steepness effective_df held_out_dispersion held_out_rsquared",
    "regularized_settings": "prior link",
    "steepness": "value by_link by_turn",
    "statistics": V1["statistics"] + " dispersion parameters",
}

_FITS = ("adaptive_fit", "additive_fit", "regularized_fit")
V3: Schema = V2 | {name: V2[name] + " runner_up" for name in _FITS}
V3 |= {
    "runner_up": "index correlation columns",
    "model": V2["model"] + " one_index_pvalue term_pvalues separation caution on_slopes interaction_pvalue",
    "layout": V2["layout"] + " offsets strata clusters by",
    "sample": V2["sample"] + " entry",
    "regressors": V2["regressors"] + " strata",
    "baseline": V2["baseline"] + " edges",
    "statistics": V2["statistics"] + " events",
    "separation": "directions origins",
    "covariance": V2["covariance"] + " refits times",
    "level_effects": V2["level_effects"] + " arbitrary",
    "uncertainty": V2["uncertainty"] + " refits group_roots",
    "steepness": V2["steepness"] + " reach",
    "additive_fit": V3["additive_fit"] + " by",
    "additive_settings": V2["additive_settings"] + " by",
    "group_links": "dummies shares departures gaps wave_roots link_dfs weights straight",
    "link_groups": "name levels dummies apart",
}

V4: Schema = V3 | {
    "adaptive_settings": V3["adaptive_settings"] + " weighs_linear_terms",
    "layout": V3["layout"] + " strata_encoders weights clock",
    "block": V3["block"] + " shifts",
    "baseline": V3["baseline"] + " follow_up",
}

_TERMS = (
    "terms beta noise dispersion identified settings converged dependence family_parameter effects baseline runner_up "
    "evidence"
)
V5: Schema = {name: fields for name, fields in V4.items() if name not in ("additive_fit", "steepness")} | {
    "model": "layout family fit procedure covariance sample rows source statistics uncertainty scales one_index_pvalue "
    "term_pvalues separation caution on_slopes interaction_pvalue departure_notes drifting augmentation",
    "covariance": V4["covariance"] + " survey strata",
    "survey": "stratum drawn fraction",
    "augmentation": "fit features coefficients root centre df statistics",
    "features": "scales of_terms curves products pairs",
    "column_scales": "baselines term two_valued numbers histories",
    "adaptive_fit": _TERMS,
    "regularized_fit": _TERMS + " priors selected effective_df held_out_dispersion held_out_rsquared",
    "index_term": "columns index curve directions table temperature link_df degree by shrunk_df",
    "history": "variable lags is_series",
    "layout": V4["layout"] + " histories",
    "sample": V4["sample"] + " histories series",
    "uncertainty": "terms linear_root linear_centre noise_unit clusters refits pulled",
    "term_errors": "knots link_root index_root bias centre group_roots",
    "slope_scale": "value knots by_link by_index",
}

SCHEMAS = {1: V1, 2: V2, 3: V3, 4: V4, 5: V5}
VERSION = max(SCHEMAS)


@dataclass
class Record:
    """An object as a file holds it."""

    name: str
    fields: dict[str, Any]


def nested(value: Any, convert: Callable[[Any], Any]) -> Any:
    """A list, tuple or dict with its items converted; any other value as it is."""
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(convert, value))
    return value


def check(value: Any, schema: Schema) -> None:
    """Raise unless every record within has exactly the schema's fields."""
    if isinstance(value, Record):
        if set(value.fields) != set(schema[value.name].split()):
            raise ValueError(f"its {value.name} record has the wrong fields")
        value = value.fields
    nested(value, lambda item: check(item, schema))
