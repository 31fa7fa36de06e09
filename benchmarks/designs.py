"""Coverage for further families, panels and surveys: python benchmarks/designs.py [SAMPLES [CASE]]"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from calibration import COLUMNS, LINKS, inside, patients, percentages, spread_ratio
from common import angle, show
from problems import Array, Rng, chained
from scipy import signal, stats

import siagg

LOG = sm.families.links.Log()
FIRMS, YEARS = 40, 25
# The model's options, statsmodels' family, and a draw of responses with these means.
MEANS: dict[str, tuple[Any, Any, Callable[[Rng, Array], Array]]] = {
    "gamma": ("gamma", sm.families.Gamma(LOG), lambda rng, mean: rng.gamma(2, mean / 2)),
    "negative binomial": (
        "negative_binomial",
        sm.families.NegativeBinomial(alpha=0.5),
        lambda rng, mean: rng.poisson(rng.gamma(2, mean / 2)),
    ),
    "tweedie": (
        "tweedie",
        sm.families.Tweedie(var_power=1.5),
        lambda rng, mean: rng.gamma(rng.poisson(mean**0.5), mean**0.5),
    ),
    "quasipoisson": ("quasipoisson", sm.families.Poisson(), lambda rng, mean: rng.poisson(mean)),
    "log gaussian": (sm.families.Gaussian(LOG), sm.families.Gaussian(LOG), lambda rng, mean: rng.normal(mean, 3)),
}


# A row's working weight under a log link, from its mean.
WEIGHTS: dict[str, Callable[[Array], Array]] = {
    "gamma": np.ones_like,
    "negative binomial": lambda mean: mean / (1 + mean / 2),
    "tweedie": np.sqrt,
    "quasipoisson": np.asarray,
    "log gaussian": np.square,
}


def table(rng: Rng, normal: Array, link: str) -> tuple[Array, Array, Callable[..., Array]]:
    """The columns, the link's value at each row, and what gives the true slopes from the first rows' weights."""
    X = patients(normal, rng).drop(columns="weak")
    coefficients = np.array([COLUMNS[name][1] / COLUMNS[name][0] if name in COLUMNS else 0 for name in X])
    z, curve = (X.to_numpy() - [55, 130, 210, 52_000, 0.25, 0.5]) @ coefficients, LINKS[link]
    eta = 0.6 * curve(z)

    def slopes(weight: Array) -> Array:
        return spread_ratio(z[: len(weight)], eta[: len(weight)], weight) * coefficients

    return X.to_numpy(), eta, slopes


def scores(results: Any, truth: Array, peer: Any) -> dict[str, float]:
    """`peer` has the straight model's coefficients and errors, or is None."""
    slopes = results.slopes * np.sign(results.slopes[0])
    errors = results.bse * results.slopes / results.index
    found = {
        "slopes": np.mean(np.abs(slopes - truth) < 1.96 * errors),
        "unit index": inside(
            np.sort(np.sign(results.index[0]) * results.conf_int()), truth / np.linalg.norm(truth)
        ).mean(),
    }
    if peer is not None:
        params, bse = peer.params[-len(slopes) :], peer.bse[-len(slopes) :]
        found |= {"within 1 se": np.mean(np.abs(slopes - params) < bse), "se / peer's": np.median(errors / bse)}
    return found


def family(case: tuple[str, str], rng: Rng) -> dict[str, float]:
    (name, link), rows = case, 1000
    X, eta, slopes = table(rng, chained(rng, 2 * rows, 5), link)
    old, new, straight = slice(rows), slice(rows, None), link == "straight"
    design = sm.add_constant(X[old] - X.mean(axis=0))
    if name == "cox":
        time, censoring = rng.exponential(np.exp(-eta[old])), rng.exponential(3, rows)
        time, status = np.ceil(100 * np.minimum(time, censoring)), time < censoring
        results = siagg.SingleIndex(time, X[old], family="cox", status=status).fit(n_jobs=1)
        peer = sm.PHReg(time, X[old], status, ties="efron").fit() if straight else None
        return scores(results, slopes(np.exp(eta[old]) * time), peer)
    if name.startswith("quantile"):
        level = float(name.split()[1])
        y = eta + 0.5 * stats.gumbel_r.rvs(size=2 * rows, random_state=rng)
        results = siagg.SingleIndex(y[old], X[old], quantile=level).fit(n_jobs=1)
        peer = sm.QuantReg(y[old], design).fit(level) if straight else None
        return scores(results, slopes(np.ones(rows)), peer) | {"new rows": np.mean(y[new] < results.predict(X[new]))}
    ours, theirs, draw = MEANS[name]
    y = draw(rng, np.exp(2 + eta)).astype(float)
    results = siagg.SingleIndex(y[old], X[old], family=ours).fit(n_jobs=1)
    held = inside(results.get_prediction(X[new]).conf_int(obs=True), y[new]).mean()
    peer = sm.GLM(y[old], design, theirs).fit() if straight else None
    return scores(results, slopes(WEIGHTS[name](np.exp(2 + eta[old]))), peer) | {"new rows": held}


def dependent(case: tuple[str, str], rng: Rng) -> dict[str, float]:
    (name, link), rows = case, FIRMS * YEARS
    normal, groups = chained(rng, 4 * rows, 6), np.c_[np.divmod(np.arange(rows), YEARS)]
    model, covariance, weight = {}, {}, None
    if name == "serial":
        normal, covariance = (
            signal.lfilter([0.75**0.5], [1, -0.5], normal, axis=0)[-rows:],
            {"cov_type": "HAC", "cov_kwds": {"maxlags": 10}},
        )
    elif name == "informative sampling":
        chance = 0.5 / (1 + np.exp(-1.2 * normal[:, 5] + 0.5 * normal[:, 0])) + 0.02
        drawn = rng.random(len(normal)) < chance
        normal, weight = normal[drawn], 1 / chance[drawn]
        model = {"prob_weights": weight}
    else:
        normal = (normal[:rows] + 0.7 * normal[rows + groups[:, 0]] + 0.7 * normal[2 * rows + groups[:, 1]]) / 1.98**0.5
        covariance = {"cov_type": "cluster", "cov_kwds": {"groups": groups if name == "two-way" else groups[:, 0]}}
    # The last column is the noise, so it must not lean on the others.
    noise = (normal[:, 5] - 0.5 * normal[:, 4]) / 0.75**0.5
    X, eta, slopes = table(rng, normal[:, :5], link)
    y, design = eta + 0.7 * noise, sm.add_constant(X - X.mean(axis=0))
    if name == "absorbed":
        y += np.bincount(groups[:, 0], normal[:, 0])[groups[:, 0]] / 10
        model, design = (
            {"absorb": groups},
            np.c_[np.eye(FIRMS)[groups[:, 0], 1:], np.eye(YEARS)[groups[:, 1], 1:], design],
        )
    results = siagg.SingleIndex(y, X, **model).fit(n_jobs=1, **covariance)
    peer = (
        sm.WLS(y, design, 1 if weight is None else weight).fit(**(covariance or {"cov_type": "HC1"}))
        if link == "straight"
        else None
    )
    return scores(results, slopes(np.ones(len(y)) if weight is None else weight), peer)


def mixture(case: tuple[str, str], rng: Rng) -> dict[str, float]:
    """Two groups of correlated exposures and a smooth confounder. The third exposure has no effect."""
    (name, link), X = case, chained(rng, 600, 6) * [1, 10, 100, 1, 10, 1]
    directions = np.array([[0.8, 0.05, 0, 0, 0, 0], [0, 0, 0, 0.5, 0.07, 0], [0, 0, 0, 0, 0, 1]])

    def mean(X: Array) -> Array:
        first, second, confounder = directions @ X.T
        return 0.6 * LINKS[link](first) + 0.5 * np.logaddexp(0, 2 * second) + np.sin(1.5 * confounder)

    model = siagg.AdditiveIndex(mean(X) + 0.7 * rng.standard_normal(600), X, indices=[[0, 1, 2], [3, 4], [5]])
    results = model.fit(n_jobs=1, signs=1 if name == "signed" else None)
    truth = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).sum(axis=0)
    effects = [np.mean(mean(X + step) - mean(X - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    held = inside(results.conf_int(), truth)
    limits = results.average_effects(debias=False).summary_frame()[["lower", "upper"]]
    return {"unit index": held[:5].mean(), "the zero": held[2], "effects": inside(limits, np.array(effects)).mean()}


def symmetric(name: str, rng: Rng) -> float:
    """Degrees off the index, at 2,000 × 4."""
    X, index = rng.normal(size=(2000, 4)), np.array([1, 2, -1, 1]) / 7**0.5
    eta = 0.6 * LINKS["symmetric"](X @ index)
    if name == "cox":
        model = siagg.SingleIndex(rng.exponential(np.exp(-eta)), X, family="cox", status=rng.random(2000) < 0.75)
    elif name.startswith("quantile"):
        model = siagg.SingleIndex(eta + 0.5 * rng.gumbel(size=2000), X, quantile=float(name.split()[1]))
    else:
        model = siagg.SingleIndex(MEANS[name][2](rng, np.exp(2 + eta)), X, family=MEANS[name][0])
    return angle(model.fit().index, index)


FAMILIES = [*MEANS, "quantile 0.5", "quantile 0.9", "cox"]
PARTS = {
    "Families": (family, FAMILIES),
    "Panels and surveys": (dependent, ["serial", "two-way", "informative sampling", "absorbed"]),
    "Several indices": (mixture, ["grouped", "signed"]),
}

if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for title, (measure, names) in PARTS.items():
        cases = {
            f"{name}, {link}": (name, link)
            for name in names
            for link in ("straight", "bent")
            if "".join(sys.argv[2:]) in name
        }
        if cases:
            show(f"{title}: percentages of {samples} samples", percentages(measure, cases, samples))
    if len(sys.argv) < 3:
        rng = np.random.default_rng(0)
        angles = {name: np.percentile([symmetric(name, rng) for _ in range(20)], [50, 100]) for name in FAMILIES}
        show("Degrees off the index of a symmetric link, in 20 samples", pd.DataFrame(angles, ["median", "worst"]).T)
