"""Linear terms, binary and count responses, and monotone links: python benchmarks/extensions.py"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import angle, folds, real_table, show
from problems import Array, gaussian, generator
from scipy.special import expit

import siagg

FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
TABLES = {
    "SwissLabor": ("AER", "binomial", "participation ~ income + age + education + youngkids + oldkids + foreign"),
    "birthwt": ("MASS", "binomial", "low ~ age + lwt + C(race) + smoke + ptl + ht + ui"),
    "Default": ("ISLR", "binomial", "default ~ student + balance + income"),
    "bioChemists": ("pscl", "poisson", "art ~ fem + mar + kid5 + phd + ment"),
    "NMES1988": ("AER", "poisson", "visits ~ hospital + health + chronic + gender + school + insurance"),
}
MEANS = {
    "logit (the GLM is true)": ("binomial", lambda z: expit(1.5 * z - 0.5)),
    "log (the GLM is true)": ("poisson", lambda z: np.exp(0.5 + 0.6 * z)),
    "binary, with a floor and a ceiling": ("binomial", lambda z: 0.15 + 0.7 * expit(6 * z)),
    "counts that level off": ("poisson", lambda z: 0.2 + 6 * expit(3 * z)),
}
MONOTONE = {
    "line": lambda z: z,
    "tanh 2z": lambda z: np.tanh(2 * z),
    "hinge": lambda z: np.maximum(z, 0),
    "z + sin(2z) / 2": lambda z: z + np.sin(2 * z) / 2,
    "exp(z / 2)": lambda z: np.exp(z / 2),
    "step": np.sign,
}
INDEX = np.array([1.0, 2, -1, 1]) / np.sqrt(7)


def sine_bump(samples: int = 1000) -> pd.DataFrame:
    """The partially linear model of Carroll, Fan, Gijbels and Wand (1997); the bound on β's error is 0.0141."""
    rows = []
    for k in range(samples):
        rng = generator("sine bump", k)
        X, w = rng.uniform(size=(200, 3)), rng.integers(2, size=200)
        y = np.sin(np.pi * (X.sum(axis=1) / np.sqrt(3) - 0.391) / 0.95) + 0.3 * w + 0.1 * rng.standard_normal(200)
        results = siagg.SingleIndex(y, X, exog_linear=w).fit()
        lower, upper = results.conf_int()[-1]
        rows.append(((results.params[-1] - 0.3) ** 2, lower <= 0.3 <= upper))
    squared, covered = np.mean(rows, axis=0)
    row = {"rmse of β": np.sqrt(squared), "/ bound": np.sqrt(squared) / 0.0141, "95% covers": 100 * covered}
    return pd.DataFrame([row], [f"{samples} samples"])


def symmetric_binary(samples: int = 200) -> pd.DataFrame:
    rows = []
    for k in range(samples):
        rng = generator("cosine", k)
        X = gaussian(rng, 1500, 4)
        y = rng.binomial(1, expit(2.5 * np.cos(2 * X @ INDEX)))
        logistic = sm.GLM(y, sm.add_constant(X), FAMILIES["binomial"]).fit().params[1:]
        rows.append((angle(siagg.SingleIndex(y, X, family="binomial").fit().index, INDEX), angle(logistic, INDEX)))
    return pd.DataFrame(rows, columns=["siagg", "logistic regression"]).agg(["mean", "max"]).T


def deviances(X: Array, y: Array, family: str, seed: int) -> Array:
    """Five-fold cross-validated deviances of siagg and of the GLM."""
    total, design, peer = np.zeros(2), sm.add_constant(X), FAMILIES[family]
    for test in folds(len(y), 5, seed):
        ours = siagg.SingleIndex(y[~test], X[~test], family=family).fit().predict(X[test])
        theirs = sm.GLM(y[~test], design[~test], peer).fit().predict(design[test])
        total += [peer.deviance(y[test], mean) for mean in (ours, theirs)]
    return total


def against_glm(repeats: int = 10) -> pd.DataFrame:
    totals = {}
    for name, (family, mean) in MEANS.items():
        totals[name] = np.zeros(2)
        for k in range(repeats):
            rng = generator(name, k)
            X = gaussian(rng, 1000, 4)
            y = rng.binomial(1, mean(X @ INDEX)) if family == "binomial" else rng.poisson(mean(X @ INDEX))
            totals[name] += deviances(X, y, family, k)
    for name, (package, family, formula) in TABLES.items():
        X, y = real_table(package, name, formula)
        totals[name] = sum(deviances(X, y, family, k) for k in range(repeats))
    return pd.DataFrame({"deviance / GLM's": {name: ours / theirs for name, (ours, theirs) in totals.items()}})


def monotone(samples: int = 200) -> pd.DataFrame:
    ratios = {}
    for name, link in MONOTONE.items():
        errors = np.zeros(2)
        for k in range(samples):
            rng = generator(name, k)
            X, new = gaussian(rng, 300, 4), gaussian(rng, 2000, 4)
            model = siagg.SingleIndex(link(X @ INDEX) + 0.4 * rng.standard_normal(300), X)
            errors += [np.mean((model.fit(monotone=m).predict(new) - link(new @ INDEX)) ** 2) for m in (True, False)]
        ratios[name] = errors[0] / errors[1]
    return pd.DataFrame({"error / free fit's": ratios})


if __name__ == "__main__":
    warnings.simplefilter("ignore", siagg.IdentificationWarning)
    show("Sine bump", sine_bump())
    show("Log-odds 2.5 cos 2z: degrees off the index", symmetric_binary())
    show("Cross-validated deviance", against_glm())
    show("monotone=True", monotone())
