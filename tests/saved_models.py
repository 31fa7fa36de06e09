"""One model of each kind. Run this file to write the fixtures of a new format version; never rewrite an older one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import siagg
from siagg import SingleIndex, _storage

FIXTURES = Path(__file__).with_name("fixtures")


def table():
    return pd.read_csv(FIXTURES / "table.csv")


def small(data):
    results = SingleIndex.from_formula("y ~ a + b + g", data).fit()
    results.remove_data()
    return results


def unstable(data):
    with pytest.warns(siagg.InstabilityWarning):
        return SingleIndex.from_formula("I(a**2 + b**2) ~ a + b", data).fit()


def separated(data):
    data = data.assign(visits=data.visits * (data.a <= 0.8))
    with pytest.warns(siagg.SeparationWarning):
        model = SingleIndex.from_formula("I(visits / 7) ~ a + b | I(a > 0.8)", data, family="poisson", absorb="g + n")
        return model.fit(cov_type="HAC", cov_kwds={"time": data.index // 6, "groups": data.index % 6}).as_slopes()


def recentred(data):
    with pytest.warns(siagg.DroppedColumnWarning):
        return SingleIndex.from_formula("y ~ a + b + n + b:n", data, absorb="n").fit()


MODELS = {
    "arrays": lambda d: SingleIndex(d.y.to_numpy(), d[["a", "b"]].to_numpy()).fit(),
    "formula": lambda d: SingleIndex.from_formula("y ~ center(a) + poly(b, 2) + np.tanh(w) + C(g, contr.sum)", d).fit(),
    "split": lambda d: SingleIndex(d.y, d[["a", "b"]]).fit_split(splits=2),
    "linear": lambda d: SingleIndex.from_formula("y ~ a + b | g + w", d, var_weights="n").fit(cov_type="classical"),
    "binomial": lambda d: SingleIndex.from_formula("event ~ a + b", d, family="binomial").fit(monotone=True),
    "poisson": lambda d: SingleIndex.from_formula(
        "visits ~ a + b", d, family="poisson", offset="w", freq_weights="n"
    ).fit(cov_type="cluster", groups=d.index // 4),
    "offset_term": lambda d: SingleIndex.from_formula("visits ~ a + b + offset(np.log(n))", d, family="poisson").fit(),
    "small": small,
    "regularized": lambda d: SingleIndex.from_formula("y ~ a + b + w + g", d).fit_regularized(prior="sparse"),
    "tweedie": lambda d: SingleIndex.from_formula("visits ~ a + b", d, family="tweedie", prob_weights="n").fit(),
    "quantile": lambda d: SingleIndex.from_formula("y ~ a + b", d, quantile=0.7).fit(cov_type="HAC"),
    "cox": lambda d: SingleIndex.from_formula("visits ~ a + b", d, family="cox", status=d.n > 1).fit(),
    "stratified": lambda d: SingleIndex.from_formula(
        "Surv(visits / 3, visits + 1, n > 1) ~ a + b + strata(g)", d
    ).fit(),
    "matched": lambda d: SingleIndex.from_formula("event ~ a + b", d, family="binomial", strata=d.index // 5).fit(),
    "absorbed": lambda d: SingleIndex.from_formula("y ~ a + b", d, absorb="g + n").fit(),
    "unstable": unstable,
    "separated": separated,
    "groups": lambda d: SingleIndex.from_formula("y ~ a + b", d, link_by="g").fit(),
    "whole_column": lambda d: SingleIndex.from_formula(
        "Surv(visits + 1, n > 1) ~ a.rank() + b + strata(w > 0) | C(pd.qcut(w, 3))", d, prob_weights="n"
    ).fit(),
    "recentred": recentred,
    "augmented": lambda d: SingleIndex.from_formula("I(y + 2 * a * w + b**2) ~ a + b | g + w", d).fit().augmented(),
    "lags": lambda d: SingleIndex.from_formula("y ~ a + b + lags(w, 3, groups=g)", d).fit().augmented(),
    "additive": lambda d: siagg.AdditiveIndex.from_formula("y ~ index(a, b) + index(w) | g", d).fit(signs={"a": 1}),
}


def outputs(name, results):
    new = table()[:8]
    new = table().dropna()[-30:] if name == "lags" else new
    new = new[["a", "b"]].to_numpy() if name == "arrays" else new
    found = {
        "params": results.params,
        "predict": results.predict(new),
        "aic": results.aic,
        "weights": results.weights.sum(),
    }
    if name not in ("split", "regularized"):
        found |= {"bse": results.bse, "intervals": results.get_prediction(new).summary_frame()}
        if name == "stratified":
            found["curves"] = results.get_survival(new, [1, 3])
        found["band"] = results.link_band(**({"term": 1} if name == "additive" else {}))[::25]
    return {
        key: np.nan_to_num(value).tolist() if name == "lags" else np.asarray(value).tolist()
        for key, value in found.items()
    }


if __name__ == "__main__":
    folder = FIXTURES / f"v{_storage.VERSION}"
    folder.mkdir()
    for name, build in MODELS.items():
        build(table()).save(folder / f"{name}.siagg")
    expected = {name: outputs(name, siagg.load(folder / f"{name}.siagg")) for name in MODELS}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
