"""Size, power and coverage on tables like users' own: python benchmarks/calibration.py [SAMPLES [PART [CASE]]]"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import show
from joblib import Parallel, delayed
from problems import Array, Rng, chained, generator
from scipy.special import expit

import siagg

CLUSTER_SIZE = 8
FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}
# What multiplies a link, so that each family has a clear signal in a few hundred rows.
AMPLITUDES = {"gaussian": 1.0, "binomial": 1.6, "poisson": 0.5}
LINKS = {
    "straight": lambda z: z,
    "bent": lambda z: 1.3 * np.tanh(z) + 0.2 * z,
    "symmetric": lambda z: 1.8 - 3.2 * np.exp(-(z**2) / 1.5),
}
# Each column's standard deviation, and its coefficient per deviation. `weak` is set for a power of about two thirds.
COLUMNS = {"age": (12, 0.6), "pressure": (18, 0.4), "income": (32_000, -0.45), "smoker": (0.43, 0.3)}
NULLS = ["treated", "cholesterol"]


@dataclass(frozen=True)
class Case:
    family: str
    link: str
    rows: int = 500
    amplitude: float = 1.0
    noise: str = "constant"  # or "varying", "clustered", "fixed effects", or for counts "overdispersed"
    extra_columns: int = 0


@dataclass(frozen=True)
class Trial:
    X: pd.DataFrame
    y: Array
    mean: Array
    index: Array
    slopes: Array
    effects: Array
    offset: Array
    linear: Array | None
    groups: Array | None

    def fit(self, family: str) -> siagg.SingleIndexResults:
        model = siagg.SingleIndex(self.y, self.X, family=family, offset=self.offset, exog_linear=self.linear)
        return model.fit(n_jobs=1, cov_type="HC" if self.groups is None else "cluster", groups=self.groups)


def patients(normal: Array, rng: Rng) -> pd.DataFrame:
    """Correlated columns in their own units, with a skewed one and two dummies."""
    table = {
        "age": 55 + 12 * normal[:, 0],
        "pressure": 130 + 18 * normal[:, 1],
        "cholesterol": 210 + 40 * normal[:, 2],
        "income": 45_000 * np.exp(0.55 * normal[:, 3]),
        "smoker": 1.0 * (normal[:, 4] > 0.67),
        "treated": 1.0 * rng.integers(2, size=len(normal)),
        "weak": 25 + 4 * rng.standard_normal(len(normal)),
    }
    return pd.DataFrame(table | {f"other {j}": 10.0**j * column for j, column in enumerate(normal[:, 5:].T)})


def spread_ratio(z: Array, link: Array, weight: Array | None) -> float:
    """What multiplies the true index to give the true slopes."""
    return float(np.sqrt(np.cov(link, aweights=weight) / np.cov(z, aweights=weight)))


def draw(case: Case, rng: Rng) -> Trial:
    n, grouped = case.rows, case.noise in ("clustered", "fixed effects")
    groups = np.arange(n) // CLUSTER_SIZE
    normal, errors = chained(rng, n, 5 + case.extra_columns), rng.standard_normal(n)
    if grouped:  # half of the variance of the regressors, and of the noise, is common to a cluster
        normal, errors = (
            (normal + chained(rng, n, 5)[groups]) / 2**0.5,
            (errors + rng.standard_normal(n)[groups]) / 2**0.5,
        )
    X = patients(normal, rng)
    coefficients = pd.Series({name: size / spread for name, (spread, size) in COLUMNS.items()})
    coefficients["weak"] = {"gaussian": 1.7, "binomial": 3.8, "poisson": 2.6}[case.family] / 4 / n**0.5
    coefficients = coefficients.reindex(X.columns, fill_value=0.0).to_numpy()
    z = (X - X.mean()).to_numpy() @ coefficients

    def link(z: Array) -> Array:
        return case.amplitude * AMPLITUDES[case.family] * LINKS[case.link](z)

    offset = np.log(rng.uniform(1, 5, n)) * (case.family == "poisson")
    to_mean = {"gaussian": np.asarray, "binomial": expit, "poisson": np.exp}[case.family]
    mean, rate = (
        to_mean(link(z) + offset),
        np.mean(to_mean(link(z + 1e-5) + offset) - to_mean(link(z - 1e-5) + offset)) / 2e-5,
    )
    if case.family == "gaussian":
        y = mean + 0.7 * errors * np.exp(z / 2 * (case.noise == "varying"))
    elif case.family == "binomial":
        y = 1.0 * rng.binomial(1, mean)
    else:
        y = 1.0 * rng.poisson(mean * (rng.gamma(2, 0.5, n) if case.noise == "overdispersed" else 1))
    steepness = spread_ratio(z, link(z), {"binomial": mean * (1 - mean), "poisson": mean}.get(case.family))
    dummies = np.eye(groups[-1] + 1)[groups, 1:] if case.noise == "fixed effects" else None
    index = coefficients / np.linalg.norm(coefficients)
    return Trial(
        X, y, mean, index, steepness * coefficients, rate * coefficients, offset, dummies, groups if grouped else None
    )


def inside(limits: object, values: Array) -> Array:
    lower, upper = np.asarray(limits).T
    return (lower <= values) & (values <= upper)


def straight_model(trial: Trial, family: str) -> object:
    """statsmodels' linear model or GLM, with classical errors."""
    return sm.GLM(trial.y, sm.add_constant(trial.X / trial.X.std()), FAMILIES[family](), offset=trial.offset).fit()


def coefficients(case: Case, rng: Rng) -> dict[str, float]:
    trial = draw(case, rng)
    results, d = trial.fit(case.family), len(trial.index)
    sign = np.sign(np.cov(results.index_values, trial.X @ trial.index)[0, 1])
    limits, rejected = results.conf_int()[:d], results.pvalues[:d] < 0.05
    margin = 1.96 * (results.bse[:d] * results.slopes / results.index)
    found = {
        "null rejected": rejected[NULLS].mean(),
        "slopes": inside(np.c_[results.slopes - margin, results.slopes + margin], sign * trial.slopes).mean(),
        "unit index": inside(limits, sign * trial.index).mean(),
        "agree": (inside(limits, 0) != rejected).all(),
    }
    effects = results.average_effects(["age", "income", "weak"], debias=False).summary_frame()
    found["effects"] = inside(effects[["lower", "upper"]], trial.effects[[0, 3, 6]]).mean()
    if trial.linear is None:  # fixed effects also fit their clusters' noise
        found["mean"] = inside(results.get_prediction().conf_int(), trial.mean).mean()
    if case.link == "straight" and case.noise == "constant":
        found |= {"power": rejected["weak"], "GLM's power": straight_model(trial, case.family).pvalues["weak"] < 0.05}
    return found


def index_test(case: Case, rng: Rng) -> dict[str, float]:
    found = {"size": draw(replace(case, amplitude=0), rng).fit(case.family).test_index().pvalue < 0.05}
    if case.noise == "constant":
        trial = draw(replace(case, amplitude={"gaussian": 0.12, "binomial": 0.21, "poisson": 0.19}[case.family]), rng)
        peer = straight_model(trial, case.family).wald_test(np.eye(trial.X.shape[1] + 1)[1:], scalar=True)
        found |= {"power": trial.fit(case.family).test_index().pvalue < 0.05, "GLM's power": peer.pvalue < 0.05}
    return found


def specification(case: Case, rng: Rng) -> dict[str, float]:
    results = draw(case, rng).fit(case.family)
    return {
        "one index rejected": results.test_single_index().pvalue < 0.05,
        "linearity rejected": results.test_linearity().pvalue < 0.05,
    }


def bands(case: Case, rng: Rng) -> dict[str, float]:
    trial = draw(case, rng)
    results = trial.fit(case.family)
    z = np.linspace(*np.quantile(results.index_values, [0.05, 0.95]), 100)
    # The band is for the link along the regressors' linear prediction from the index values.
    centred, values = (trial.X - trial.X.mean()).to_numpy(), results.index_values - results.index_values.mean()
    along = np.cov(centred @ trial.slopes, values)[0, 1] / values.var()
    truth = np.interp(
        (z - results.index_values.mean()) * along,
        *np.array(sorted(zip(centred @ trial.slopes, trial.mean, strict=True))).T,
    )
    fresh = draw(case, rng)
    return {
        "band": inside(results.link_band(z, simultaneous=True)[["lower", "upper"]], truth).all(),
        "new response": inside(results.get_prediction(fresh.X, offset=0).conf_int(obs=True), fresh.y).mean(),
    }


GRID = {f"{family}, {link}": Case(family, link) for family in FAMILIES for link in LINKS}
AWKWARD = {
    "varying noise": Case("gaussian", "bent", noise="varying"),
    "varying noise, d 10": Case("gaussian", "straight", 300, noise="varying", extra_columns=3),
    "clusters": Case("gaussian", "bent", noise="clustered"),
    "clusters with fixed effects": Case("gaussian", "straight", 320, noise="fixed effects"),
    "overdispersed counts": Case("poisson", "straight", noise="overdispersed"),
}
HARD = {"60 rows": Case("gaussian", "bent", 60), "faint": Case("gaussian", "straight", 200, 0.21)}
STRAIGHT = {name: case for name, case in GRID.items() if case.link == "straight"}
PARTS = {
    "coefficients": (coefficients, GRID | AWKWARD | HARD),
    "index": (index_test, STRAIGHT | AWKWARD),
    "specification": (specification, STRAIGHT | AWKWARD),
    "bands": (
        bands,
        {
            name: case
            for name, case in (GRID | AWKWARD).items()
            if case.family == "gaussian" and case.noise != "fixed effects"
        },
    ),
}


def percentages(measure: Callable[[Any, Rng], dict[str, float]], cases: dict[str, Any], samples: int) -> pd.DataFrame:
    def one(name: str, seeds: range) -> pd.DataFrame:
        warnings.simplefilter("ignore", siagg.SiaggWarning)
        return pd.DataFrame([measure(cases[name], generator(name, k)) for k in seeds], [name] * len(seeds))

    tasks = (delayed(one)(name, range(half, samples, 2)) for name in cases for half in (0, 1))
    return 100 * pd.concat(Parallel(n_jobs=-1)(tasks)).astype(float).groupby(level=0, sort=False).mean()


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for part in sys.argv[2:3] or PARTS:
        measure, cases = PARTS[part]
        chosen = {name: case for name, case in cases.items() if "".join(sys.argv[3:4]) in name}
        show(f"{part}: percentages of {samples} samples", percentages(measure, chosen, samples))
