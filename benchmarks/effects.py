"""Do effects hold when the model is only roughly true? python benchmarks/effects.py [SAMPLES] [PART ...]

The parts are `tables` (real regressors, with truths that are fitted to their responses), `kinds` (every kind of
response and design, simulated), `departures` and `overlap`.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed
from problems import Array
from scipy.special import expit, ndtri

import siagg

Mean = Callable[[Array], Array]
AGES = [30, 40, 50, 60, 70]
FORMULA = "age + income + debt | treated"


def people(rng: np.random.Generator, rows: int, selection: float = 0.8) -> pd.DataFrame:
    """Whole numbers, dollars and a mass of zeros, in firms of ten. The old and the rich are treated more often."""
    firm = np.arange(rows) // 10
    data = pd.DataFrame({"age": rng.integers(20, 80, rows), "firm": firm, "set": np.arange(rows) // 4})
    data["income"] = 4e4 * np.exp(0.4 * rng.normal(size=rows) + 0.2 * rng.normal(size=rows)[firm])
    data["debt"] = rng.exponential(9e3, rows) * (rng.random(rows) < 0.6)
    data["woman"] = rng.integers(2, size=rows)
    age, income = (data.age - 50) / 17, np.log(data.income / 4e4) / 0.45
    return data.assign(treated=1 * (rng.logistic(size=rows) < selection * (age + income**2 / 3 - 0.3)))


def predictor(data: pd.DataFrame, in_model: bool = False) -> Array:
    """One index; and unless that is all, a curve in each column, an interaction, and an effect that varies."""
    age, income, debt = (data.age - 50) / 17, np.log(data.income / 4e4) / 0.45, data.debt / 8e3
    if in_model:
        return np.asarray(np.tanh(age - data.income / 3e4 + debt / 2 + 1) + 0.4 * data.treated)
    curves = 0.5 * np.tanh(age) - 0.15 * age**2 + 0.3 * income + 0.15 * income**2 + 0.3 * np.tanh(debt)
    return np.asarray(curves + 0.2 * age * income + data.treated * (0.3 + 0.2 * age + 0.3 * data.woman) - 0.3)


@dataclass(frozen=True)
class Kind:
    """`draw` gives the response's columns from the predictor, and `mean` is what an effect averages."""

    draw: Callable[[np.random.Generator, pd.DataFrame, Array], dict[str, Any]]
    mean: Callable[[pd.DataFrame, Array], Array] = lambda data, eta: eta
    model: dict[str, Any] = field(default_factory=dict)
    fit: dict[str, Any] = field(default_factory=dict)
    formula: str = f"y ~ {FORMULA}"
    effect: dict[str, Any] = field(default_factory=dict)

    def sample(self, seed: int, rows: int, in_model: bool = False) -> tuple[pd.DataFrame, Any]:
        rng = np.random.default_rng(seed)
        data = people(rng, rows).assign(weight=1.0)
        data = data.assign(**self.draw(rng, data, predictor(data, in_model)))
        model = siagg.AdditiveIndex if "index(" in self.formula else siagg.SingleIndex
        return data, model.from_formula(self.formula, data, **self.model).fit(n_jobs=1, **self.fit)


def normal(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
    return {"y": eta + rng.normal(size=len(eta)) * (0.5 + data.age / 200)}


def in_firms(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
    own, slope = rng.normal(size=(2, len(eta)))[:, data.firm]
    return {"y": eta + 0.5 * (rng.normal(size=len(eta)) + own + slope * (data.treated - 0.5))}


def surveyed(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
    return normal(rng, data, eta) | {"weight": np.exp(0.5 * rng.normal(size=len(eta)) + data.age / 50)}


def counts_in_firms(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
    level = 0.5 + 0.5 * rng.normal(size=len(eta))[data.firm]
    return {"y": rng.poisson(np.exp(eta + level)), "level": level}


def shape_of_life(data: pd.DataFrame) -> Array:
    return np.asarray(1.5 - 0.7 * data.treated)  # so the hazards are not proportional


def lives(shape: Callable[[pd.DataFrame], Any]) -> Callable[..., dict[str, Any]]:
    def draw(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
        life, end = rng.exponential(np.exp(-eta)) ** (1 / shape(data)), rng.exponential(3, len(eta))
        return {"y": np.minimum(life, end), "died": life < end}

    return draw


def matched(rng: np.random.Generator, data: pd.DataFrame, eta: Array) -> dict[str, Any]:
    return {"y": pd.Series(eta + rng.gumbel(size=len(eta))).groupby(data.set).rank(ascending=False) == 1}


def exponential(data: pd.DataFrame, eta: Array) -> Array:
    return np.exp(eta)


BY_FIRM, COX = {"cov_type": "cluster", "groups": "firm"}, f"Surv(y, died) ~ {FORMULA}"
KINDS = {
    "Gaussian": Kind(normal),
    "binomial": Kind(
        lambda r, d, eta: {"y": r.logistic(size=len(d)) < eta}, lambda d, eta: expit(eta), {"family": "binomial"}
    ),
    "Poisson": Kind(lambda r, d, eta: {"y": r.poisson(np.exp(eta))}, exponential, {"family": "poisson"}),
    "negative binomial": Kind(
        lambda r, d, eta: {"y": r.poisson(r.gamma(2, np.exp(eta) / 2))}, exponential, {"family": "negative_binomial"}
    ),
    "gamma": Kind(lambda r, d, eta: {"y": r.gamma(3, np.exp(eta) / 3)}, exponential, {"family": "gamma"}),
    "Tweedie": Kind(
        lambda r, d, eta: {"y": r.gamma(2 * r.poisson(np.exp(eta))) / 2}, exponential, {"family": "tweedie"}
    ),
    "median": Kind(normal, model={"quantile": 0.5}),
    "quantile 0.85": Kind(normal, lambda d, eta: eta + ndtri(0.85) * (0.5 + d.age / 200), {"quantile": 0.85}),
    "Cox": Kind(lives(lambda data: 1), formula=COX),
    "survival to a time": Kind(
        lives(shape_of_life),
        lambda d, eta: np.exp(-np.exp(eta) * 0.5 ** shape_of_life(d)),
        formula=COX,
        effect={"time": 0.5},
    ),
    "matched sets": Kind(matched, model={"family": "binomial", "strata": "set"}),
    "clusters": Kind(in_firms, fit=BY_FIRM),
    "sampling weights": Kind(surveyed, model={"prob_weights": "weight"}),
    "absorbed effects": Kind(in_firms, model={"absorb": "firm"}, fit=BY_FIRM),
    "absorbed, Poisson": Kind(
        counts_in_firms, lambda d, eta: np.exp(eta + d.level), {"family": "poisson", "absorb": "firm"}, BY_FIRM
    ),
    "a sum": Kind(normal, formula="y ~ index(age, debt) + index(income) | treated"),
    "links by group": Kind(normal, model={"link_by": "treated"}, formula="y ~ age + income + debt"),
}


def covered(name: str, seed: int, rows: int = 1000, debias: bool = True) -> dict[str, bool]:
    """Whether each 95% interval holds its truth, in one sample."""
    warnings.simplefilter("ignore")
    kind = KINDS[name]
    (data, results), options = kind.sample(seed, rows), kind.effect | {"debias": debias}

    def mean(rows: pd.DataFrame = data, **changes: Any) -> float:
        changed = rows.assign(**changes)
        return float(np.average(kind.mean(changed, predictor(changed)), weights=rows.weight))

    def holds(table: Any, truth: Any, limits: tuple[str, str] = ("lower", "upper")) -> bool:
        lower, upper = table.summary_frame()[list(limits)].to_numpy().T
        return bool(np.all((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)))

    gains = [mean(rows, treated=1) - mean(rows, treated=0) for _, rows in data.groupby("woman")]
    curve = results.effect_curve("age", AGES, reference=50, kind="difference", **options)
    return {
        "treatment": holds(results.average_effects("treated", **options), mean(treated=1) - mean(treated=0)),
        "slope": holds(results.average_effects("income", **options), mean(income=data.income + 1) - mean()),
        "subgroups": holds(
            results.average_effects("treated", by="woman", **options).differences(), gains[1] - gains[0]
        ),
        "band": holds(curve, np.array([mean(age=age) for age in AGES]) - mean(age=50), ("band_lower", "band_upper")),
    }


def shares(task: Callable[[int], dict[str, Any]], samples: int) -> pd.Series:
    return 100 * pd.DataFrame(Parallel(n_jobs=-1)(delayed(task)(seed) for seed in range(samples))).mean()


def kinds(samples: int) -> None:
    table = {name: shares(lambda seed, name=name: covered(name, seed), samples) for name in KINDS}
    table["Gaussian, not corrected"] = shares(lambda seed: covered("Gaussian", seed, debias=False), samples)
    show("Coverage of 95% intervals, where the truth is outside the model", pd.DataFrame(table).T)


def departures(samples: int) -> None:
    def rejected(name: str, seed: int) -> dict[str, bool]:
        warnings.simplefilter("ignore")
        fits = {"a true model": KINDS[name].sample(seed, 1000, True), "a wrong one": KINDS[name].sample(seed, 1000)}
        return {truth: fit.departures().summary_frame().pvalue.min() < 0.05 for truth, (_, fit) in fits.items()}

    names = [
        "Gaussian",
        "binomial",
        "Poisson",
        "gamma",
        "median",
        "Cox",
        "clusters",
        "sampling weights",
        "absorbed effects",
    ]
    table = {name: shares(lambda seed, name=name: rejected(name, seed), samples) for name in names}
    show("How often some departure has p < 0.05", pd.DataFrame(table).T)


def overlap(samples: int) -> None:
    def outcome(selection: float, seed: int) -> dict[str, Any]:
        rng = np.random.default_rng(seed)
        data = people(rng, 1000, selection)
        data = data.assign(**normal(rng, data, predictor(data)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = siagg.SingleIndex.from_formula(f"y ~ {FORMULA}", data).fit(n_jobs=1)
            found = results.average_effects("treated").summary_frame().iloc[0]
        truth = np.mean(predictor(data.assign(treated=1)) - predictor(data.assign(treated=0)))
        warned = any(own.category is siagg.OverlapWarning for own in caught)
        return {"covered": found.lower < truth < found.upper, "warned": warned, "error, times 100": found.se}

    table = {odds: shares(lambda seed, odds=odds: outcome(odds, seed), samples) for odds in (0, 1, 2, 4, 8)}
    show("A treatment's interval, by the log odds of being treated for each deviation of age", pd.DataFrame(table).T)


def _bases(X: Array) -> dict[str, Mean]:
    """What each kind of truth is a penalised regression on. None of them is among the correction's own features."""
    from sklearn.preprocessing import SplineTransformer, StandardScaler

    scaled, rng = StandardScaler().fit(X).transform, np.random.default_rng(0)
    splines = SplineTransformer(4, 3, knots="uniform", extrapolation="linear").fit(np.tanh(scaled(X) / 2)).transform
    weights, biases = rng.normal(size=(X.shape[1], 50)) / np.sqrt(X.shape[1]), rng.normal(size=50)
    return {
        "a line": scaled,
        "a sum of splines": lambda rows: np.c_[scaled(rows), 3 * splines(np.tanh(scaled(rows) / 2))],
        "a neural network": lambda rows: np.c_[scaled(rows), np.tanh(scaled(rows) @ weights + biases)],
    }


def _on_a_table(family: str, name: str) -> list[pd.DataFrame]:
    from sklearn import linear_model
    from steadiness import common_columns, of_glm
    from tables import load

    warnings.simplefilter("ignore")
    (X, y), rng, found = load(family, name), np.random.default_rng(1), []
    X, y = X[:2000], y[:2000]
    X = X[:, common_columns(X, [np.arange(len(y)) % 2 == 0])]
    for kind, basis in _bases(X).items():
        learner = {
            "gaussian": linear_model.RidgeCV(np.logspace(-1, 3, 9)),
            "binomial": linear_model.LogisticRegression(C=0.3, max_iter=2000),
            "poisson": linear_model.PoissonRegressor(alpha=10 * y.mean() / len(y), max_iter=2000),
        }[family].fit(basis(X), y)

        def mean(rows: Array, learner: Any = learner, basis: Mean = basis) -> Array:
            return learner.predict_proba(basis(rows))[:, 1] if family == "binomial" else learner.predict(basis(rows))

        def true_effect(j: int, mean: Mean = mean) -> float:
            x, own = X[:, j, None], np.arange(X.shape[1]) == j
            low, high = (0, 1) if set(X[:, j]) == {0, 1} else (x - 1e-4 * x.std(), x + 1e-4 * x.std())
            return float(np.mean(mean(np.where(own, high, X)) - mean(np.where(own, low, X))) / np.mean(high - low))

        mu, truth = mean(X), np.array([true_effect(j) for j in range(X.shape[1])])
        drawn = {
            "gaussian": lambda mu=mu: mu + (y - mu) * rng.choice([-1, 1], len(y)),
            "binomial": lambda mu=mu: 1.0 * (rng.random(len(y)) < mu),
            "poisson": lambda mu=mu: 1.0 * rng.poisson(mu),
        }[family]()
        results, glm = siagg.SingleIndex(drawn, X, family=family).fit(n_jobs=1), of_glm(family, X, drawn, 0)
        answers = {"corrected": results.average_effects(), "the model's own": results.average_effects(debias=False)}
        for method, own in ({key: own.summary_frame() for key, own in answers.items()} | {"GLM": glm}).items():
            holds = np.abs(own.estimate - truth) < 1.96 * own.se
            found.append(pd.DataFrame({"truth": kind, "method": method, "covered": holds, "width": own.se / glm.se}))
    return found


def tables(samples: int) -> None:
    from tables import TABLES

    each = Parallel(n_jobs=-1)(delayed(_on_a_table)(family, name) for family, own in TABLES.items() for name in own)
    found = pd.concat([frame for own in each for frame in own]).groupby(["method", "truth"], sort=False)
    table = pd.DataFrame(
        {"covered, %": 100 * found.covered.mean(), "width": found.width.median(), "effects": found.size()}
    )
    show("Effects on real regressors, with widths over the GLM's", table)


if __name__ == "__main__":
    count = next((int(own) for own in sys.argv[1:] if own.isdigit()), 100)
    for part in (tables, kinds, departures, overlap):
        if part.__name__ in sys.argv or all(own.isdigit() for own in sys.argv[1:]):
            part(count)
