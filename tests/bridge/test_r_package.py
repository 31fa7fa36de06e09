"""The R package against Python. reticulate cannot run inside rpy2, so Rscript fits and rpy2 reads what it saved."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from saved_models import FIXTURES

import siagg
from siagg import SingleIndex

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::siagg.EffectsWarning")]

PROBIT = sm.families.Binomial(sm.families.links.Probit())
# R's arguments; then Python's formula, the model's options, and the fit's.
TERMS = {
    "numeric": ("y ~ a + b", "y ~ a + b"),
    "factor": ("y ~ a + b + g", "y ~ a + b + g"),
    "transformed": ("sinh(y / 3) ~ scale(a) + poly(b, 2) + a:w", "np.sinh(y / 3) ~ scale(a) + poly(b, 2) + a:w"),
    "missing": ("y ~ holed + b", "y ~ holed + b"),
}
CASES = {name: (r_side, formula, {}, {}) for name, (r_side, formula) in TERMS.items()}
CASES |= {
    f"split_{name}": (f"{r_side}, method = 'split'", formula, {}, {}) for name, (r_side, formula) in TERMS.items()
}
CASES |= {
    "split_options": (
        "y ~ a + b, method = 'split', temperature = c(1, 2), smoothness = 2:3, degree = 3, splits = 2, seed = 5",
        "y ~ a + b",
        {},
        {"temperature": [1, 2], "smoothness": [2, 3], "degree": 3, "splits": 2, "seed": 5},
    ),
    "split_mask": (
        "y ~ holed + b, method = 'split', learning = 1:120 > 90",
        "y ~ holed + b",
        {},
        {"learning": np.arange(120) >= 90},
    ),
    "erm": ("y ~ a + b, temperature = Inf, smoothness = 4", "y ~ a + b", {}, {"temperature": np.inf, "smoothness": 4}),
    "linear": (
        "y ~ a + b | g + w, weights = n, cov_type = 'classical'",
        "y ~ a + b | g + w",
        {"var_weights": "n"},
        {"cov_type": "classical"},
    ),
    "probit": (
        "event ~ a + b, family = binomial('probit'), monotone = TRUE",
        "event ~ a + b",
        {"family": PROBIT},
        {"monotone": True},
    ),
    "poisson": (
        "visits ~ a + b + offset(w), family = 'poisson', freq_weights = n, cov_type = 'cluster', groups = 0:119 %/% 4",
        "visits ~ a + b",
        {"family": "poisson", "offset": "w", "freq_weights": "n"},
        {"cov_type": "cluster", "groups": np.arange(120) // 4},
    ),
}
SCRIPT = """
library(siagg)
d <- read.csv(commandArgs(TRUE)[1])
d$holed <- replace(d$a, c(3, 50), NA)
report <- function(fit, name) {
  export_model(fit, paste0(name, ".siagg"))
  out <- list(params = coef(fit), weights = fit$aggregation$weight, smoothness = fit$smoothness,
    temperature = fit$temperature, predict = predict(fit, d[4:20, ]), resid = residuals(fit), llf = c(logLik(fit)),
    linearity = test_linearity(fit)$p.value, single = test_single_index(fit)$p.value,
    bootstrap = confint(bootstrap_index(fit, 3, seed = 2)),
    columns = unname(cbind(model.response(model.frame(fit)), model.matrix(fit))))
  if (fit$method == "split") return(out)
  c(out, list(cov = vcov(fit), conf_int = confint(fit, level = 0.9), pvalues = lmtest::coeftest(fit)[, 4],
    intervals = predict(fit, d[4:20, ], interval = "prediction"), band = as.matrix(link_band(fit, simultaneous = TRUE)),
    effects = as.matrix(marginal_effects(fit)[2:3]), normalized = normalize_index(fit, 1)$std.error,
    wald = wald_test(fit, replace(coef(fit) * 0, 2, 1), 0.5)$p.value))
}
air <- siagg(Ozone^(1 / 3) ~ Temp + Wind + Solar.R, airquality)
others <- list(air = air$index, sample = simulate_index(30, 3, seed = 4)$y,
  study = simulation_study(n = 60, reps = 2)$mise)
saveRDS(c(others, list(%s)), "all.rds")
"""


@pytest.fixture(scope="module")
def from_r(r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    calls = ",\n".join(f"{name} = report(siagg({case[0]}, data = d), '{name}')" for name, case in CASES.items())
    (folder / "fit.R").write_text(SCRIPT % calls)
    subprocess.run(["Rscript", "fit.R", FIXTURES / "table.csv"], cwd=folder, check=True)
    return folder, r(f"readRDS({str(folder / 'all.rds')!r})")


def report(results, data, split):
    new = data[3:20]
    out = {
        "params": results.params,
        "weights": results.weights.weight,
        "smoothness": results.smoothness,
        "temperature": results.temperature,
        "predict": results.predict(new),
        "resid": results.resid,
        "llf": results.llf,
        "linearity": results.test_linearity().pvalue,
        "single": results.test_single_index().pvalue,
        "bootstrap": results.bootstrap(3, seed=2).conf_int(),
    }
    if split:
        return out
    return out | {
        "cov": results.cov_params(),
        "conf_int": results.conf_int(0.1),
        "pvalues": results.pvalues,
        "intervals": results.get_prediction(new).summary_frame().iloc[:, [0, 4, 5]],
        "band": results.link_band(simultaneous=True),
        "effects": results.get_margeff().summary_frame().iloc[:, :2],
        "normalized": results.normalize(0)["std err"],
        "wald": results.wald_test((np.eye(len(results.params))[1], 0.5)).pvalue,
    }


@pytest.mark.parametrize("name", CASES)
def test_r_gives_python_s_numbers(from_r, name):
    _, formula, model_options, options = CASES[name]
    data = pd.read_csv(FIXTURES / "table.csv")
    data["holed"] = data.a.mask(data.index.isin([2, 49]))
    model, split = SingleIndex.from_formula(formula, data, **model_options), name.startswith("split")
    results = model.fit_split(**options) if split else model.fit(**options)
    folder, theirs = from_r
    if name == "transformed":
        # Each language rounds its own transforms, and a band magnifies that: match the columns, then share them.
        columns = np.asarray(theirs[name]["columns"])
        assert_allclose(columns, np.c_[model.endog, model.exog], rtol=0, atol=1e-13)
        assert_allclose(theirs[name]["predict"], results.predict(data[3:20]), rtol=1e-10, atol=1e-10)
        data = pd.DataFrame(columns, columns=["y", "a", "b", "b2", "aw"])
        results = SingleIndex.from_formula("y ~ a + b + b2 + aw", data).fit()
    for key, value in report(results, data, split).items():
        assert_allclose(np.squeeze(theirs[name][key]), np.squeeze(value), rtol=1e-10, atol=1e-10, err_msg=key)
    assert_allclose(siagg.load(folder / f"{name}.siagg").fittedvalues, results.fittedvalues, atol=1e-10)


def test_air_data_and_simulations(from_r, air_model):
    theirs = from_r[1]
    assert_allclose(theirs["air"], air_model.fit().index, atol=1e-10)
    assert_allclose(theirs["sample"], siagg.simulate.sample(30, 3, seed=4).y, atol=1e-10)
    assert_allclose(theirs["study"], siagg.simulate.study(n=60, reps=2).mise, atol=1e-10)
