"""The records of each format version, and the steps from one version to the next. A released schema never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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

SCHEMAS = {1: V1, 2: V2, 3: V3, 4: V4}
VERSION = max(SCHEMAS)


@dataclass
class Record:
    """An object as a file holds it."""

    name: str
    fields: dict[str, Any]


def _block_from_version_1(block: dict[str, Any]) -> None:
    # It knew which columns code one term, but not that term's name.
    terms = {" + ".join(block["given"][j] for j in columns): columns for columns in block.pop("factors")}
    block |= {"terms": terms, "times": None}
    if block["encoder"] is not None:
        del block["encoder"].fields["factors"]
        block["encoder"].fields |= {"outside": (), "margins": ()}


def _from_version_1(record: Record) -> Record:
    model = record.fields
    model["layout"].fields |= {"event": None, "absorbed": {}, "perfectly_fitted": 0}
    covariance = model["covariance"].fields
    covariance |= {"lags": 0, "corrected": True, "ways": 1}
    if covariance["clusters"] is not None:
        covariance["clusters"] = covariance["clusters"][:, None]
    if model["fit"].name == "adaptive_fit":
        model["fit"].fields |= dict.fromkeys(["family_parameter", "effects", "baseline"])
        model["fit"].fields["dependence"] = Record("dependence", {"power": 0.0, "inflation": 1.0})
    for side in ("index", "linear"):
        _block_from_version_1(model["layout"].fields[side].fields)
    model["source"], model["further"] = None, ()
    model["steepness"] = None  # worked out from the rows on first use
    if model["uncertainty"] is not None:
        del model["uncertainty"].fields["params_root"]
    for curve in (model["fit"].fields.get(name) for name in ("curve", "noise")):
        if curve is not None:  # it levelled off past the data
            curve.fields["tails"] = np.c_[curve.fields["tails"], np.zeros(2)]
    if model["sample"] is not None:
        model["statistics"] = None
        model["sample"].fields |= {"time": None, "sampled": False, "clusters": None}
        model["sample"].fields["regressors"].fields["levels"] = None
    else:
        statistics = model["statistics"].fields
        if model["family"].name != "gaussian":  # the fit's own estimate, which is at least 1
            statistics["scale"] = model["fit"].fields["dispersion"]
        statistics |= {"dispersion": statistics["scale"], "parameters": statistics["df_model"] + 1}
    return record


def _from_version_2(record: Record) -> Record:
    model = record.fields
    model |= dict.fromkeys(["one_index_pvalue", "term_pvalues", "separation", "caution", "interaction_pvalue"]) | {
        "on_slopes": False
    }
    no_columns = {"given": (), "kept": (), "named": False, "encoder": None, "terms": {}, "times": None}
    model["layout"].fields |= {"offsets": Record("block", no_columns), "strata": {}, "clusters": (), "by": None}
    if model["procedure"].name == "additive_settings":
        model["procedure"].fields["by"] = ()
        model["fit"].fields["by"] = None
    if model["sample"] is not None:
        model["sample"].fields["entry"] = model["sample"].fields["regressors"].fields["strata"] = None
    if model["statistics"] is not None:
        model["statistics"].fields["events"] = None
    model["covariance"].fields["refits"] = False  # so that its errors stay as they were
    model["covariance"].fields["times"] = None
    for errors, steepness in ((model["uncertainty"], model["steepness"]), *model["further"]):
        if errors is not None:
            errors.fields |= {"refits": 0, "group_roots": None}
        if steepness is not None:
            steepness.fields["reach"] = 0.0
    for fit in (model["fit"], *model["fit"].fields.get("others", ())):
        if fit.name in _FITS:
            fit.fields["runner_up"] = None
            if fit.fields["baseline"] is not None:
                fit.fields["baseline"].fields["edges"] = None
            if fit.fields["effects"] is not None:
                fit.fields["effects"].fields["arbitrary"] = None
    return record


def _from_version_3(record: Record) -> Record:
    added: dict[str, dict[str, Any]] = {
        "adaptive_settings": {"weighs_linear_terms": True},  # so that its errors and refits suit its estimate
        "layout": {"strata_encoders": {}, "weights": {}, "clock": None},
        "block": {"shifts": None},
        "baseline": {"follow_up": None},
    }

    def add(value: Any) -> None:
        nested(value.fields if isinstance(value, Record) else value, add)
        if isinstance(value, Record):
            value.fields |= added.get(value.name, {})

    add(record)
    return record


# For each older version, what turns its model's record into the next version's.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}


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


def upgraded(model: Record, version: int) -> Record:
    if model.name != "model":
        raise KeyError("model")
    check(model, SCHEMAS[version])
    for older in range(version, VERSION):
        model = MIGRATIONS[older](model)
        check(model, SCHEMAS[older + 1])
    return model
