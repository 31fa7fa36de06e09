"""The steps that take a saved model from each format version to the next."""

from typing import Any

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .schema import SCHEMAS, VERSION, Record, check, nested


def _block_from_version_1(block: dict[str, Any]) -> None:
    # It knew which columns code one term, but not that term's name.
    terms = {" + ".join(block["given"][j] for j in columns): columns for columns in block.pop("factors")}
    block |= {"terms": terms, "times": None}
    if block["encoder"] is not None:
        del block["encoder"].fields["factors"]
        block["encoder"].fields |= {"outside": (), "margins": ()}


def _from_version_1(record: Record) -> Record:
    """A model's record of format 1, as one of format 2."""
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
    """A model's record of format 2, as one of format 3."""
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
        if fit.name != "split_fit":
            fit.fields["runner_up"] = None
            if fit.fields["baseline"] is not None:
                fit.fields["baseline"].fields["edges"] = None
            if fit.fields["effects"] is not None:
                fit.fields["effects"].fields["arbitrary"] = None
    return record


def _from_version_3(record: Record) -> Record:
    """A model's record of format 3, as one of format 4."""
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


def _term_from_version_4(fit: dict[str, Any], columns: IntArray, degree: int) -> Record:
    own = {name: fit.pop(name) for name in ("index", "curve", "directions", "table", "temperature")}
    own |= {"columns": columns, "link_df": fit.pop("df"), "degree": degree, "by": None, "shrunk_df": 0.0}
    return Record("index_term", own)


def _fit_from_version_4(record: Record) -> Record:
    """A sum held its first term in its own fields, where the degrees of freedom were those of all its curves."""
    fit = record.fields
    others, by = [own.fields for own in fit.pop("others", ())], fit.pop("by", None)
    columns, degrees = fit.pop("columns", [np.arange(len(fit["index"]))]), fit.pop("degrees", [3])
    fit["df"] -= sum(own["df"] - 1 for own in others)
    if by is not None:  # two groups have one curve between them
        fit["df"] -= float((by.fields["weights"] * (by.fields["link_dfs"] - 1))[len(by.fields["shares"]) == 2 :].sum())
    terms = [_term_from_version_4(*each) for each in zip([fit, *others], columns, degrees, strict=True)]
    terms[-1].fields["by"] = by
    fields = {"evidence": None} | fit | {"terms": tuple(terms), "converged": True}
    return Record("adaptive_fit" if record.name == "additive_fit" else record.name, fields)


def _errors_from_version_4(by_term: list[dict[str, Any]], widths: list[int]) -> Record:
    """The first term's errors held those of the linear terms too, and the departures' lacked the refits' columns."""
    terms, first = [], by_term[0]
    for errors, width in zip(by_term, widths, strict=True):
        own = {name: errors[name] for name in ("knots", "link_root", "bias", "group_roots")}
        own |= {"index_root": errors["turn_root"][:width], "centre": errors["centre"][:width]}
        if (roots := own["group_roots"]) is not None:
            own["group_roots"] = np.pad(roots, ((0, 0), (0, 0), (0, own["link_root"].shape[1] - roots.shape[2])))
        terms.append(Record("term_errors", own))
    whole = {name: first[name] for name in ("noise_unit", "clusters", "refits")} | {
        "terms": tuple(terms),
        "pulled": False,
    }
    linear = {"linear_root": first["turn_root"][widths[0] :], "linear_centre": first["centre"][widths[0] :]}
    return Record("uncertainty", whole | linear)


def _scale_from_version_4(value: float, knots: FloatArray, by_link: FloatArray, by_index: FloatArray) -> Record:
    return Record("slope_scale", {"value": value, "knots": knots, "by_link": by_link, "by_index": by_index})


def _from_version_4(record: Record) -> Record:
    """Slopes keep the scale that they were saved with, which was the link's root mean square slope."""
    model, none = record.fields, np.empty(0)
    model |= {"departure_notes": None, "drifting": None, "augmentation": None}
    model["layout"].fields["histories"] = ()
    if model["sample"] is not None:
        model["sample"].fields |= {"histories": (), "series": None}
    model["covariance"].fields |= {"survey": None, "strata": 0}
    by_term, model["scales"] = [(model["uncertainty"], model.pop("steepness")), *model.pop("further")], None
    if model["fit"].name == "split_fit":
        return record
    if model["fit"].name == "regularized_fit":
        model["scales"] = (_scale_from_version_4(model["fit"].fields.pop("steepness"), none, none, none),)
    model["fit"] = _fit_from_version_4(model["fit"])
    if model["uncertainty"] is not None:
        widths = [len(term.fields["columns"]) for term in model["fit"].fields["terms"]]
        model["uncertainty"] = _errors_from_version_4([errors.fields for errors, _ in by_term], widths)
    if by_term[0][1] is not None:
        pairs = [(errors.fields["knots"], scale.fields) for errors, scale in by_term]
        model["scales"] = tuple(
            _scale_from_version_4(own["value"], knots, own["by_link"], own["by_turn"]) for knots, own in pairs
        )
    return record


# For each older version, what turns its model's record into the next version's.
MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3, 4: _from_version_4}


def upgraded(model: Record, version: int) -> Record:
    """A model's record of any format, as one of the present format."""
    if model.name != "model":
        raise KeyError("model")
    check(model, SCHEMAS[version])
    for older in range(version, VERSION):
        model = MIGRATIONS[older](model)
        check(model, SCHEMAS[older + 1])
    return model
