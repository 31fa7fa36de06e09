"""The records of each format version, and the steps from one version to the next. A released schema never changes."""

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

V2: Schema = V1 | {
    "model": V1["model"] + " steepness",
    "uncertainty": "knots link_root turn_root bias centre noise_unit clusters",
    "steepness": "value by_link by_turn",
    "statistics": V1["statistics"] + " dispersion",
}

SCHEMAS = {1: V1, 2: V2}
VERSION = max(SCHEMAS)


@dataclass
class Record:
    """An object as a file holds it."""

    name: str
    fields: dict[str, Any]


def _from_version_1(record: Record) -> Record:
    model = record.fields
    model["steepness"] = None  # worked out from the rows on first use
    if model["uncertainty"] is not None:
        del model["uncertainty"].fields["params_root"]
    if model["sample"] is not None:
        model["statistics"] = None
    else:
        statistics = model["statistics"].fields
        if model["family"].name != "gaussian":  # the fit's own estimate, which is at least 1
            statistics["scale"] = model["fit"].fields["dispersion"]
        statistics["dispersion"] = statistics["scale"]
    return record


# For each older version, what turns its model's record into the next version's.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_version_1}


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
