"""Error of `fit()` beside R's ppr, mgcv and np on the same samples: python benchmarks/accuracy.py [CASE ...]"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import angle, folds, real_table, run_peer, show
from joblib import Parallel, delayed
from problems import PROBLEMS, Array, draw

import siagg

SAMPLES = 10
# Each peer's samples, and the most entries of X. Beyond those, mgcv's profile method and np take minutes a sample.
PEERS = {"ppr": (SAMPLES, np.inf), "ppr_gcv": (SAMPLES, np.inf), "mgcv": (5, 2500), "np": (1, 1600)}
TABLES = {
    "airquality": ("datasets", "np.cbrt(Ozone) ~ Temp + Wind + Solar_R"),
    "quakes": ("datasets", "stations ~ lat + long + depth + mag"),
    "swiss": ("datasets", "Fertility ~ Agriculture + Examination + Education + Catholic"),
    "Auto": ("ISLR", "mpg ~ displacement + horsepower + weight + acceleration + year"),
    "Credit": ("ISLR", "Balance ~ Income + Rating + Cards + Age + Student"),
    "Hitters": ("ISLR", "np.log(Salary) ~ Hits + Walks + Years + CRuns + PutOuts"),
    "cpus": ("MASS", "np.log(perf) ~ syct + mmin + mmax + cach + chmin + chmax"),
    "Prestige": ("carData", "prestige ~ education + income + women"),
}


def samples(case: str) -> Iterator[tuple[Array, Array, Array, Array, Array | None]]:
    """X, y, new rows, what to predict there, and the true index if there is one."""
    if case in PROBLEMS:
        for d in (draw(case, k) for k in range(SAMPLES)):
            yield d.X, d.y, d.X_new, d.truth_new, d.index
    else:
        X, y = real_table(TABLES[case][0], case, TABLES[case][1])
        for test in folds(len(y), 5):
            yield X[~test], y[~test], X[test], y[test], None


def compare(case: str) -> dict[str, float]:
    warnings.simplefilter("ignore", siagg.IdentificationWarning)
    data = list(samples(case))
    fits = [siagg.SingleIndex(y, X).fit(n_jobs=1) for X, y, *_ in data]
    errors = np.array([np.mean((fit.predict(s[2]) - s[3]) ** 2) for fit, s in zip(fits, data, strict=True)])
    row = {"error": errors.mean()}
    if case in PROBLEMS:
        row["degrees off"] = np.mean([angle(fit.index, s[4]) for fit, s in zip(fits, data, strict=True)])
    d = data[0][0].shape[1]
    for peer, (count, most_entries) in PEERS.items():
        answers = run_peer(peer, [s[:3] for s in data[: count * (data[0][0].size <= most_entries)]])
        done = [k for k, answer in enumerate(answers) if np.isfinite(answer).all()]
        theirs = [np.mean((answers[k][d:] - data[k][3]) ** 2) for k in done]
        row[f"/ {peer}"] = errors[done].mean() / np.mean(theirs) if done else np.nan
    return row


def main(cases: list[str]) -> None:
    table = pd.DataFrame(Parallel(n_jobs=-1)(delayed(compare)(case) for case in cases), cases)
    table["/ best"] = table.filter(like="/").drop(columns="/ np").max(axis=1)  # one sample is too noisy to pick from
    for title, names in (("Simulated", PROBLEMS), ("Real", TABLES)):
        part = table[table.index.isin(names)].dropna(axis=1, how="all")
        if len(part):
            part.loc["geometric mean"] = np.exp(np.log(part.filter(like="/")).mean())
            show(f"{title}: siagg's mean squared error, and its ratio to each peer's", part)


if __name__ == "__main__":
    main(sys.argv[1:] or [*PROBLEMS, *TABLES])
