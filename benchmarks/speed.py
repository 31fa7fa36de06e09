"""Times of siagg, R's ppr and statsmodels on the same data in one run: python benchmarks/speed.py [--quick]

--quick leaves out ppr at a million rows, ten million rows, fit_split's growth and the picture.
"""

import os
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import angle, run_peer, seconds, show
from problems import Array, draw

import siagg
from siagg._kernels.lanes import PATHS

# The tools take turns, and each keeps its best round, so that a busy moment favours none.
ROUNDS = 4


def sample(n: int, d: int) -> tuple[Array, Array]:
    if (n, d) == (400, 4):
        small = draw("hardsine", 0)
        return small.X, small.y
    rng = np.random.default_rng(n + d)
    X = rng.standard_normal((n, d))
    z = X.sum(axis=1) / np.sqrt(d)
    return X, z + np.sin(2 * z) + 0.3 * rng.standard_normal(n)


def fit(X: Array, y: Array) -> siagg.SingleIndexResults:
    return siagg.SingleIndex(y, X).fit(progress=False)


def fit_split(X: Array, y: Array, temperature: float | str) -> siagg.SingleIndexResults:
    return siagg.SingleIndex(y, X).fit_split(temperature=temperature, progress=False)


def least_squares(X: Array, y: Array) -> Array:
    return sm.OLS(y, X).fit().bse


def fit_times(quick: bool) -> pd.DataFrame:
    sizes = [(400, 4), (1000, 10), (10_000, 10), (100_000, 10), (10_000, 200), (1_000_000, 10), (10_000_000, 10)]
    rows = []
    for n, d in sizes[: -1 if quick else None]:
        X, y = sample(n, d)
        rounds = []
        for turn in range(ROUNDS):
            with_ppr = n <= 10**5 or (n == 10**6 and turn == 0 and not quick)
            rounds.append(
                {
                    "siagg": seconds(partial(fit, X, y)),
                    "with errors": seconds(lambda X=X, y=y: fit(X, y).bse, 0.5) if n <= 10**6 else np.nan,
                    "OLS": seconds(partial(least_squares, X, y), 0.5) if n <= 10**6 else np.nan,
                    "ppr": run_peer("ppr_seconds", [(X, y, X[:0])])[0][0] if with_ppr else np.nan,
                }
            )
        row = {"n": n, "d": d, **pd.DataFrame(rounds).min()}
        tracemalloc.start()
        fit(X, y)
        row["extra memory / X"] = tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        rows.append(row)
    table = pd.DataFrame(rows, [f"{row['n']:,} × {row['d']}" for row in rows])
    return table.assign(**{"/ ppr": table.siagg / table.ppr, "/ OLS": table.siagg / table.OLS})


def other_times(ppr_small: float, quick: bool) -> pd.DataFrame:
    X, y = sample(1_000_000, 10)
    results, events = fit(X, y), (np.random.default_rng(0).logistic(size=len(y)) < y).astype(float)
    index, design, small = results.index, sm.add_constant(X), sample(400, 4)
    rows = {
        "predict, 1,000,000 × 10, against X @ index": (seconds(lambda: results.predict(X)), seconds(lambda: X @ index)),
        "binomial, 1,000,000 × 10, against GLM": (
            seconds(lambda: siagg.SingleIndex(events, X, family="binomial").fit(progress=False)),
            seconds(lambda: sm.GLM(events, design, sm.families.Binomial()).fit()),
        ),
        "fit_split, 400 × 4, fixed temperature, against ppr": (seconds(partial(fit_split, *small, 1)), ppr_small),
        "fit_split, 400 × 4, leave-one-out, against ppr": (seconds(partial(fit_split, *small, "cv")), ppr_small),
    }
    earlier = None
    for n in () if quick else (1000, 10_000, 100_000):
        now = seconds(partial(fit_split, *sample(n, 4), "cv"))
        rows[f"fit_split, {n:,} × 4, leave-one-out, against a tenth of the rows"] = (now, earlier or np.nan)
        earlier = now
    table = pd.DataFrame(rows, ["siagg", "reference"]).T
    return table.assign(ratio=table.siagg / table.reference)


def precision(samples: int = 4, n: int = 1_000_000, d: int = 10) -> pd.DataFrame:
    """The index's error beside its Cramér-Rao bound, which for Gaussian X is σ √((d - 1) / (n E f'²))."""
    cases = {
        "z + sin 2z, noise 0.3": (lambda z: z + np.sin(2 * z), lambda z: 1 + 2 * np.cos(2 * z), 0.3, False),
        "the same, rows sorted by y": (lambda z: z + np.sin(2 * z), lambda z: 1 + 2 * np.cos(2 * z), 0.3, True),
        "sin 4z, noise as large as the signal": (lambda z: np.sin(4 * z), lambda z: 4 * np.cos(4 * z), 0.71, False),
    }
    rows, rng = {}, np.random.default_rng(1)
    for name, (link, slope, sigma, ordered) in cases.items():
        errors = []
        for _ in range(samples):
            X, index = rng.standard_normal((n, d)), rng.standard_normal(d)
            z = X @ index / np.linalg.norm(index)
            y = link(z) + sigma * rng.standard_normal(n)
            order = np.argsort(y) if ordered else slice(None)
            errors.append(angle(fit(X[order], y[order]).index, index))
        rows[name] = np.sqrt(np.mean(np.square(errors))), np.degrees(sigma * np.sqrt((d - 1) / (slope(z) ** 2).sum()))
    return pd.DataFrame(rows, ["degrees off (rms)", "bound"]).T


def wrapper_times() -> pd.DataFrame:
    """The R package's whole call beside Python's, on like data. It needs the R package installed."""
    script = """
        for (size in list(c(400, 4, 100), c(1e6, 10, 5))) {
          d <- siagg::simulate_index(size[1], size[2])
          cat(median(replicate(size[3], system.time(siagg::siagg(y ~ ., d), gcFirst = FALSE)[["elapsed"]])), "")
        }"""
    from_r = subprocess.check_output(["Rscript", "-e", script], text=True).split()
    samples = [siagg.simulate.sample(400, 4), siagg.simulate.sample(1_000_000, 10)]
    table = pd.DataFrame({"R": map(float, from_r), "Python": [seconds(partial(fit, s.X, s.y)) for s in samples]})
    return table.assign(added=table.R - table.Python).set_axis(["400 × 4", "1,000,000 × 10"])


def path_times() -> pd.DataFrame:
    """Each vector path in a process of its own. For another compiler, reinstall with CC set."""
    script = "import speed; X, y = speed.sample(5000, 10); print(speed.seconds(lambda: speed.fit(X, y), 1))"
    rounds = [
        {
            path: float(
                subprocess.check_output(
                    [sys.executable, "-c", script], cwd=Path(__file__).parent, env=os.environ | {"SIAGG_PATH": path}
                )
            )
            for path in PATHS
        }
        for _ in range(2)
    ]
    times = pd.DataFrame(rounds).min()
    return pd.DataFrame({"seconds": times, "/ widest": times / times.iloc[-1]})


def one_row_in_r() -> pd.DataFrame:
    script = """
        for (rows in c(1e3, 1e6)) {
          d <- siagg::simulate_index(rows, 10)
          fit <- siagg::siagg(y ~ ., d)
          new <- d[1, ]
          times <- replicate(7, system.time(for (k in 1:10) predict(fit, new), gcFirst = FALSE)[["elapsed"]])
          cat(median(times) / 10, "")
        }"""
    times = np.array(subprocess.check_output(["Rscript", "-e", script], text=True).split(), dtype=float)
    return pd.DataFrame({"seconds": times, "ratio": times / times[0]}, ["1,000 rows", "1,000,000 rows"])


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    times = fit_times(quick)
    show("fit(), in seconds", times.drop(columns=["n", "d"]))
    show("Other calls, in seconds", other_times(times.ppr.iloc[0], quick))
    show("The index at 1,000,000 × 10", precision())
    show("The R package, in seconds", wrapper_times())
    show("One row's prediction in R, by the size of the fit", one_row_in_r())
    show("5,000 × 10 on each vector path", path_times())
