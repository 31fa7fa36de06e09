"""Calls every public member of a fit."""

import inspect

import numpy as np
import pandas as pd

import siagg

AGES = [30, 60]
REFIT_THE_REMAINDER = {"augmented", "departures", "plot_departures"}
WITH_ERRORS = """augmented bse conf_int cov_params cov_type departures f_test get_influence get_robustcov_results
    get_shares link_band normalize plot_departures plot_slopes pvalues t_test tvalues wald_test wald_test_terms"""
WITH_ROWS = """augmented bootstrap departures get_influence get_margeff get_robustcov_results index_values model
    plot_departures plot_diagnostics resid_deviance resid_pearson get_shares plot_calibration concordance shares
    test_index test_linearity test_single_index"""


def public_members(results):
    return [name for name, _ in inspect.getmembers(type(results)) if not name.startswith("_")]


def calls(results, kind, data, path, brief):
    """For each member that needs arguments, or that gives its numbers only when asked again, a call of it."""
    new, named = kind.rows(data.iloc[10:14]), kind.source != "sparse"
    age, term = "age" if named else "x1", {"term": 0} if kind.is_sum else {}
    group = {"group": "drug"} if "link_by" in kind.model else {}
    own = {"debias": False} if brief else {}
    second = np.eye(len(results.params))[1]

    def saved():
        results.save(path)
        return siagg.load(path).predict(new)

    def without_data():
        copy = siagg.load(path)
        copy.remove_data()
        return copy.predict(new)

    def effects():
        further = [{"by": "region"}, {"at": {"age": AGES}}] if named else []
        tables = [results.average_effects(**own), *(results.average_effects("age", **each, **own) for each in further)]
        return pd.concat([each.summary_frame()[["estimate", "se"]] for each in tables])

    return {
        "as_slopes": lambda: results.as_slopes().params,
        "average_difference": lambda: results.average_difference(*(kind.rows(data.assign(age=x)) for x in AGES)),
        "average_effects": effects,
        "augmented": lambda: results.augmented().get_prediction(new),
        "effect_curve": lambda: results.effect_curve(age, AGES, kind="difference", **own),
        "bootstrap": lambda: results.bootstrap(2, n_jobs=1).params,
        "f_test": lambda: results.f_test(second),
        "get_prediction": lambda: results.get_prediction(new),
        "get_robustcov_results": lambda: results.get_robustcov_results("HC").bse,
        "get_survival": lambda: results.get_survival(new, [0.3, 1]),
        "link": lambda: results.link(np.zeros(1), **term, **group),
        "link_band": lambda: results.link_band(simultaneous=True, **term, **group),
        "normalize": lambda: results.normalize(age).drop(age),  # what is held at 1 has no test
        "plot_effect": lambda: results.plot_effect("treated" if "treated" in kind.formula else age, **own),
        "plot_survival": lambda: results.plot_survival(new),
        "plot_weights": lambda: results.plot_weights(**term),
        "predict": lambda: results.predict(new),
        "save": saved,
        "remove_data": without_data,
        "survival": lambda: results.survival(new, [0.3, 1]),
        "t_test": lambda: results.t_test(second),
        "wald_test": lambda: results.wald_test(second),
    }


def walk(results, kind, data, path, brief=False):
    """What each member gives, or the error by which it refuses. A `brief` walk corrects only one effect."""
    special, found = calls(results, kind, data, path, brief), {}
    names = [name for name in public_members(results) if not (brief and name in REFIT_THE_REMAINDER)]
    for name in sorted(names, key=lambda name: name != "save"):
        try:
            value = special[name]() if name in special else getattr(results, name)
            found[name] = value() if inspect.ismethod(value) else value
        except siagg.UnsupportedError as refusal:
            found[name] = refusal
    return found


def expected_refusals(results, kind):
    """The members that docs/options.md and docs/api.md deny to this kind of fit."""
    grouped, is_binary = "link_by" in kind.model, kind.model.get("family") == "binomial"
    needs = {
        "survival get_survival plot_survival resid_schoenfeld plot_schoenfeld": kind.is_cox,
        "concordance": kind.is_cox or is_binary,
        "plot_calibration": is_binary and "strata(set)" not in kind.formula,
        "test_proportional_hazards": kind.is_cox and not grouped,
        "link_contrast plot_contrast test_interaction": grouped,
        "test_linearity test_single_index": not grouped,
        "index directions normalize plot_coefficients": not kind.is_sum or results.indices.shape[1] == 1,
        "priors selected": kind.procedure == "fit_regularized",
        "lag_weights plot_lags": False,  # test_lags.py walks a model that has them
        "plot_temperature": kind.procedure == "fit_split",
        "average_difference average_effects effect_curve plot_effect": kind.procedure != "fit_split",
        "get_margeff get_prediction": kind.procedure != "fit_split",
        WITH_ERRORS: kind.procedure == "fit",
        WITH_ROWS: kind.source != "dask",
    }
    return {name for names, is_met in needs.items() if not is_met for name in names.split()}


def numbers_in(value):
    """The numbers that a user would read from a member's answer."""
    if hasattr(value, "pvalue"):
        return np.ravel(value.pvalue)
    value = value.summary_frame() if hasattr(value, "summary_frame") else value
    if isinstance(value, pd.DataFrame | pd.Series):
        return pd.DataFrame(value).select_dtypes("number").to_numpy(float).ravel()
    return np.ravel(value) if isinstance(value, float | np.ndarray) else np.empty(0)
