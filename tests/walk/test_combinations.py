"""Walks the table of docs/options.md: each pair of options either fits and reports, or is refused by name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import siagg

pytestmark = pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")

# The model's options, the fit's, and what a refusal may call it. "by" is the class or the method.
OPTIONS = {
    "linear terms": ({"linear": "w"}, {}, "linear"),
    "offset": ({"offset": "o"}, {}, "offset"),
    "freq_weights": ({"freq_weights": "n"}, {}, "freq_weights"),
    "var_weights": ({"var_weights": "v"}, {}, "var_weights"),
    "prob_weights": ({"prob_weights": "v"}, {}, "prob_weights"),
    "poisson": ({"family": "poisson"}, {}, "poisson"),
    "other GLM": ({"family": "tweedie"}, {}, "tweedie"),
    "cox": ({"family": "cox"}, {}, "cox"),
    "strata": ({"family": "cox", "strata": "site"}, {}, "cox"),
    "entry": ({"family": "cox", "entry": "y - 3"}, {}, "cox"),
    "matched sets": ({"family": "binomial", "strata": "firm", "response": "I(y > 7)"}, {}, "binomial"),
    "quantile": ({"quantile": 0.5}, {}, "quantile"),
    "absorb": ({"absorb": "firm"}, {}, "absorb"),
    "monotone": ({}, {"monotone": True}, "monotone"),
    "signs": ({}, {"signs": 1}, "signs"),
    "classical": ({}, {"cov_type": "classical"}, "cov_type"),
    "cluster": ({}, {"cov_type": "cluster", "groups": "firm"}, "cov_type"),
    "survey": ({}, {"cov_type": "cluster", "groups": "firm", "cov_kwds": {"strata": "area"}}, "cov_type"),
    "HAC": ({}, {"cov_type": "HAC"}, "cov_type"),
    "indices": ({"indices": 2}, {}, "indices"),
    "link_by": ({"link_by": "arm"}, {}, "link_by"),
    "lags": ({"index": "lags(a, 3) + b"}, {}, "lags"),
    "fit_regularized": ({}, {"by": "fit_regularized"}, "fit_regularized"),
    "fit_split": ({}, {"by": "fit_split", "temperature": 1, "smoothness": 2}, "fit_split"),
}


def refused_pairs():
    text = (Path(__file__).parents[2] / "docs" / "options.md").read_text(encoding="utf-8")
    rows = [
        line.replace("`", "").split("|")[1:3] for line in text.partition("## ")[0].splitlines() if line.startswith("|")
    ][2:]
    assert {name.strip() for name, _ in rows} == set(OPTIONS)
    return {
        frozenset([name.strip(), other.strip()])
        for name, others in rows
        for other in others.split(",")
        if other.strip()
    }


def pairs():
    names = list(OPTIONS)
    for k, first in enumerate(names):
        for second in names[:k]:
            if not any(OPTIONS[first][part].keys() & OPTIONS[second][part].keys() for part in (0, 1)):
                yield first, second


def table(rows):
    rng, row = np.random.default_rng(3), np.arange(rows)
    data = pd.DataFrame(rng.normal(size=(rows, 4)) / 2, columns=["a", "b", "w", "o"])
    data = data.assign(site=row % 3, area=row // 8 % 4, arm=row % 2, v=rng.integers(1, 4, rows // 8).repeat(8))
    return data.assign(n=rng.integers(1, 4, rows), firm=row // 8, y=rng.poisson(np.exp(2 + data.a - data.b / 9)))


def fitted(data, first, second):
    model_options, options = (OPTIONS[first][part] | OPTIONS[second][part] for part in (0, 1))
    kind, method = siagg.AdditiveIndex if "indices" in model_options else siagg.SingleIndex, options.pop("by", "fit")
    formula = model_options.pop("response", "y") + " ~ " + model_options.pop("index", "a + b")
    return getattr(kind.from_formula(formula, data, **model_options), method)(**options)


@pytest.mark.large
@pytest.mark.parametrize(("first", "second"), list(pairs()))
def test_each_pair_works_or_is_refused_by_name(first, second, tmp_path):
    data = table(160)
    if frozenset([first, second]) in refused_pairs():
        with pytest.raises(siagg.OptionError, match="|".join(re.escape(OPTIONS[name][2]) for name in (first, second))):
            fitted(data, first, second)
        return
    results = fitted(data, first, second)
    results.save(tmp_path / "model")
    assert "nan" not in str(results.summary())
    np.testing.assert_allclose(siagg.load(tmp_path / "model").predict(data).dropna(), results.fittedvalues)
    if not {first, second} & {"fit_regularized", "fit_split"}:
        assert np.isfinite(results.average_effects("a").summary_frame().se[0])
