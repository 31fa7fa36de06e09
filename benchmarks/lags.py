"""Lagged exposures beside a distributed-lag cross-basis: accuracy, coverage and time.

python benchmarks/lags.py [samples] [accuracy | time]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import seconds, show
from joblib import Parallel, delayed
from scipy.interpolate import BSpline, CubicSpline
from scipy.signal import lfilter

import siagg

LAG = np.arange(22)
QUICK, SLOW, LATE = (w / w.sum() for w in (0.5**LAG, LAG * 0.8**LAG, 1.0 * ((LAG >= 10) & (LAG < 15))))
# Each truth's terms: weights, and a link on the log scale.
TRUTHS = {
    "a slow line": [(SLOW, lambda z: -0.008 * z)],
    "heat": [(QUICK, lambda z: 0.03 * (z - 21).clip(0))],
    "five late days": [(LATE, lambda z: 0.1 * np.tanh((z - 11) / 4))],
    "heat and cold": [(QUICK, lambda z: 0.03 * (z - 21).clip(0)), (SLOW, lambda z: 0.015 * (10 - z).clip(0))],
}
HELD = np.array([0.0, 5.0, 20.0, 24.0])
REFERENCE = 15.0


def city(rows: int, terms: list, seed: int) -> pd.DataFrame:
    rng, day = np.random.default_rng(seed), np.arange(rows)
    temp = 11 + 10 * np.sin(day / 58.1) + lfilter([1], [1, -0.7], rng.normal(0, 3, rows))
    eta = np.log(100) + 0.05 * np.cos(day / 58.1) + sum(link(lfilter(weights, 1, temp)) for weights, link in terms)
    return pd.DataFrame({"day": day, "temp": temp, "eta": eta, "deaths": rng.poisson(np.exp(eta))})


def cross_basis_fit(days: pd.DataFrame, trend_df: int) -> np.ndarray:
    """The usual model's predictor: a quadratic spline in the temperature, by a natural one in the lag."""
    history = np.column_stack([days.temp.shift(k) for k in LAG])[LAG[-1] :]
    along = BSpline(np.quantile(days.temp, [0, 0, 0, 0.1, 0.75, 0.9, 1, 1, 1]), np.eye(6), 2)(history)[..., 1:]
    across = CubicSpline([0, 1, 2.8, 7.6, 21], np.eye(5), bc_type="natural")(LAG)
    knots = np.r_[[0] * 3, np.linspace(0, len(days) - 1, trend_df - 1), [len(days) - 1] * 3]
    trend = BSpline.design_matrix(days.day[LAG[-1] :], knots, 3).toarray()
    X = np.c_[np.einsum("nlv,lk->nvk", along, across).reshape(len(history), -1), trend]
    return np.log(sm.GLM(days.deaths.to_numpy()[LAG[-1] :], X, sm.families.Poisson()).fit().mu)


def siagg_fit(days: pd.DataFrame, trend_df: int, kind: type = siagg.AdditiveIndex) -> siagg.SingleIndexResults:
    return kind.from_formula(f"deaths ~ lags(temp, 21) | bs(day, df={trend_df})", days, family="poisson").fit(n_jobs=1)


def one_sample(terms: list, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    days = city(1500, terms, seed)
    fit, eta = siagg_fit(days, 20), days.eta.to_numpy()[LAG[-1] :]
    curve = fit.effect_curve("temp", HELD, reference=REFERENCE, kind="ratio").summary_frame()
    ratio = np.exp(sum(link(HELD) - link(np.array(REFERENCE)) for _, link in terms))
    found = {
        "siagg": np.mean((np.log(fit.fittedvalues) - eta) ** 2),
        "cross-basis": np.mean((cross_basis_fit(days, 20) - eta) ** 2),
        "right count": fit.indices.shape[1] == len(terms),
        "ratios covered": ((curve.lower <= ratio) & (ratio <= curve.upper)).mean(),
    }
    if found["right count"]:
        covered = []
        for k, own in fit.lag_weights().groupby("index"):
            weights, link = max(terms, key=lambda term: abs(np.corrcoef(term[0], own.weight)[0, 1]))
            z = lfilter(weights, 1, days.temp)[LAG[-1] :]
            scale = np.sqrt(np.cov(link(z), aweights=np.exp(eta)) / np.cov(z, aweights=np.exp(eta)))
            truth = weights * scale * np.sign(np.corrcoef(z, fit.index_values[k])[0, 1])
            covered.append((own.lower <= truth) & (truth <= own.upper))
        found["weights covered"] = np.mean(covered)
    return found


def accuracy(samples: int) -> None:
    found = {}
    for name, terms in TRUTHS.items():
        means = pd.DataFrame(Parallel(-1)(delayed(one_sample)(terms, seed) for seed in range(samples))).mean()
        found[name] = {"error": means["siagg"] / means["cross-basis"], **(100 * means.iloc[2:])}
    show("Squared error of the log mean over the cross-basis's; and shares in %", pd.DataFrame(found).T)


def time() -> None:
    warnings.simplefilter("ignore")
    short, long = (city(rows, TRUTHS["heat and cold"], 0) for rows in (5000, 50_000))
    peer, found = seconds(lambda: cross_basis_fit(short, 100)), {}
    for kind in (siagg.SingleIndex, siagg.AdditiveIndex):
        first, second = (seconds(lambda days=days, kind=kind: siagg_fit(days, 100, kind)) for days in (short, long))
        found[kind.__name__] = {"over the cross-basis GLM": first / peer, "ten times the days": second / first}
    show("A fit to 5,000 days, with 21 lags and 100 linear terms", pd.DataFrame(found).T)


if __name__ == "__main__":
    parts = sys.argv[2:] or ["accuracy", "time"]
    if "accuracy" in parts:
        accuracy(int(sys.argv[1]) if sys.argv[1:] else 20)
    if "time" in parts:
        time()
