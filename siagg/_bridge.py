"""The one module that the R package calls: plain lists go in and come out.

Numbers travel as bytes because older reticulate cannot convert NumPy 2 arrays. Errors and warnings travel as values,
so that R can raise them as its own conditions. Raise PROTOCOL whenever a request or a reply changes.
"""

import dataclasses
import io
import os
import warnings
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np
import pandas as pd

from . import _columns, _data, _options, _parallel, _storage, _views, simulate
from ._columns import Table
from ._errors import OptionError, SiaggError, SiaggWarning
from ._family import GAUSSIAN
from ._inference.bootstrap import BootstrapResults
from ._model import SingleIndex
from ._results import SingleIndexResults
from ._sample import Regressors

PROTOCOL = 1


def _from_r(value: Any) -> Any:
    """R sends an array as {"bytes" or "file", "shape"}, by column."""
    if isinstance(value, dict) and "shape" in value:
        flat = np.fromfile(value["file"]) if "file" in value else np.frombuffer(value["bytes"])
        if "file" in value:
            os.remove(value["file"])
        return flat.reshape(np.atleast_1d(value["shape"]), order="F")
    return {key: _from_r(item) for key, item in value.items()} if isinstance(value, dict) else value


def _to_r(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {key: item for key, item in vars(value).items() if not key.startswith("_")}
    if isinstance(value, dict):
        return {key: _to_r(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_r(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "shape") and not isinstance(value, memoryview):
        values = np.asarray(value, dtype=float)
        return {"bytes": bytearray(values.ravel("F").data), "shape": list(values.shape)}
    return value


def _names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _fit(
    columns: dict[str, Any],
    names: dict[str, Any],
    path: str,
    family: list[str],
    method: str,
    options: dict[str, Any],
    factors: dict[str, Any],
    dropped: int,
) -> dict[str, Any]:
    tables = {
        role: Table(values if values.ndim == 2 else values[:, None], _names(names.get(role, role)))
        for role, values in columns.items()
    }
    data = _data.from_tables(tables, _options.supported_family(*family), drop=False)
    blocks = {
        part: dataclasses.replace(getattr(data.layout, part), factors=_factor_sets(factors[role]))
        for part, role in (("index", "exog"), ("linear", "exog_linear"))
        if factors[role] is not None
    }
    layout = dataclasses.replace(data.layout, dropped=dropped, **blocks)
    model, options = SingleIndex._of(dataclasses.replace(data, layout=layout)), dict(options or {})
    if isinstance(options.get("learning"), np.ndarray):
        options["learning"] = options["learning"] == 1
    results = _fit_with(model, method, **options)
    state, errors = results._state, results.temperature_path
    with open(path, "wb") as file:
        _storage.write(state, file)
    eta = state.predictor(data.sample.regressors)
    return {
        "names": layout.names,
        "params": results._params,
        "directions": state.fit.directions,
        "weights": state.fit.table,
        "smoothness": results.smoothness,
        "smoothness_weights": results.smoothness_weights.reset_index(),
        "temperature": results.temperature,
        "temperature_path": None if errors is None else errors.reset_index(),
        "index_values": data.sample.X @ state.fit.index,
        "eta": eta,
        "mean": None if state.family.gaussian else state.family.link.mean(eta),
        "nobs": float(results.nobs),
    }


def _factor_sets(terms: Any) -> tuple[tuple[int, ...], ...]:
    """From R's `assign`, the term of each column."""
    sets = (tuple(np.flatnonzero(terms == term).tolist()) for term in np.unique(terms))
    return tuple(columns for columns in sets if len(columns) > 1)


def _predict(results: SingleIndexResults, rows: dict[str, Any] | None, type: str, intervals: bool, alpha: float) -> Any:
    state = results._state
    regressors: Regressors = results._new_rows(*((rows or {}).get(k) for k in ("exog", "exog_linear", "offset")))[0]
    if type == "index":
        return {"fit": regressors.X @ state.fit.index}
    if not intervals:
        return {"fit": state.mean(regressors) if type == "response" else state.predictor(regressors)}
    prediction = results._prediction(regressors, None)
    if type == "link" and not state.family.gaussian:
        prediction = dataclasses.replace(prediction, _family=GAUSSIAN)
    return {
        "fit": prediction.predicted_mean,
        "se": prediction.se_mean,
        "confidence": prediction.conf_int(False, alpha),
        "prediction": prediction.conf_int(True, alpha),
        "df": state.df_inference,
        "scale": results.scale,
    }


def _statistics(results: SingleIndexResults) -> dict[str, Any]:
    return vars(results._state.goodness()) | {"aic": results.aic}


def _wald_test(results: SingleIndexResults, restriction: Any) -> dict[str, Any]:
    test = results.wald_test(tuple(restriction.values()) if isinstance(restriction, dict) else restriction)
    if test.distribution == "F":
        return {
            "statistic": {"F": test.statistic},
            "pvalue": test.pvalue,
            "df": {"df1": test.df_num, "df2": test.df_denom},
        }
    return {"statistic": {"X-squared": test.statistic}, "pvalue": test.pvalue, "df": {"df": test.df_denom}}


def _fit_with(model: SingleIndex, method: Any = "adaptive", **options: Any) -> SingleIndexResults:
    adaptive = _options.choice("method", method, ["adaptive", "split"]) == "adaptive"
    return model.fit(**options) if adaptive else model.fit_split(**options)


def _study(methods: Any, link: str, **options: Any) -> dict[str, Any]:
    if not isinstance(methods, dict):
        raise OptionError("`methods` must be a named list of lists of options.")
    fits = {name: lambda model, _, own=own: _fit_with(model, **(own or {})) for name, own in methods.items()}
    runs = simulate.study(fits, link=getattr(simulate, link), **options)
    return {name: runs[name].tolist() if name == "method" else runs[name] for name in runs}


def _check_factor(name: str, levels: Any, rows: int, declared: bool) -> None:
    _columns.check_factor(
        name, _names(levels), rows, declared, "If it really is a factor, write factor(...) around it."
    )


def _check_response(name: str, levels: Any) -> None:
    _columns.column_numbers(name, pd.Series(_names(levels), dtype=object))


STANDALONE: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "check_factor": _check_factor,
    "check_response": _check_response,
    "check_width": _data.check_width,
    "percentiles": lambda params, alpha: BootstrapResults(params).conf_int(alpha),
    "simulate": lambda link, **options: simulate.sample(link=getattr(simulate, link), **options),
    "study": _study,
}
OF_A_MODEL: dict[str, Callable[..., Any]] = {
    "predict": _predict,
    "statistics": _statistics,
    "wald_test": _wald_test,
    "bootstrap": lambda results, **options: results.bootstrap(**options).params,
    "degrees_of_freedom": lambda results: results._state.df_inference,
    "save": lambda results, path: results.save(path),
    "link": lambda results, z, deriv: results.link(z, deriv),
    "link_band": lambda results, **options: results.link_band(**options),
    "covariance": lambda results: results.cov_params(),
    "coefficients": lambda results, alpha: results._coefficients(alpha),
    "normalize": lambda results, name, alpha: results.normalize(name, alpha),
    "margins": lambda results, at, alpha: results.get_margeff(at).summary_frame(alpha),
    "test_linearity": lambda results: results.test_linearity(),
    "test_single_index": lambda results: results.test_single_index(),
    "facts": lambda results: dict(results._state.facts()),
    "pearson": lambda results: _views.pearson_residuals(results._state, results._state.data("Residuals")),
    "view_link": lambda results: _views.link(results._state),
    "view_weights": lambda results, kind: _views.weights(results._state, kind),
    "view_temperature": lambda results: _views.temperature_path(results._state),
    "view_diagnostics": lambda results: _views.diagnostics(results._state),
    "remove_data": lambda results: results.remove_data() or bytearray(_storage.to_bytes(results._state)),
}


def call(action: str, arguments: Any, state: bytearray | None, interactive: bool) -> dict[str, Any]:
    """Carry out one request. The reply has a `value` or an `error`, and any `warnings`."""
    reply: dict[str, Any] = {}
    # A worker process would be started from R's executable; the kernels release the GIL, so threads serve.
    threads = joblib.parallel_config(backend="threading")
    with warnings.catch_warnings(record=True) as caught, _parallel.watched(interactive), threads:
        warnings.simplefilter("always", SiaggWarning)
        try:
            arguments = _from_r(arguments) or {}
            if state is None:
                value = STANDALONE[action](**arguments)
            else:
                results = SingleIndexResults(_storage.read(io.BytesIO(state), "The fitted object"))
                value = OF_A_MODEL[action](results, **arguments)
            reply["value"] = _to_r(value)
        except (Exception, KeyboardInterrupt) as error:
            kind = type(error).__name__
            reply["error"] = [kind, str(error) if isinstance(error, SiaggError) else f"{kind}: {error}"]
    return reply | {"warnings": [[w.category.__name__, str(w.message)] for w in caught]}
