"""Coverage of the intervals, and size and power of the tests: python benchmarks/calibration.py [SAMPLES [PART ...]]"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed
from problems import Array, Problem, chained, gaussian, generator, long_tailed, questionnaire, uniform

import siagg
from siagg.simulate import hardsine, oscsine

CASES = {
    "hardsine, d 2": Problem(hardsine, (1, 1), uniform, 400, 5),
    "hardsine, d 3": Problem(hardsine, (2, 1, 3), uniform, 400, 5),
    "hardsine, d 4": Problem(hardsine, (1, -2, 0, 4), uniform, 400, 5),
    "hardsine, d 8": Problem(hardsine, (1, -2, 0, 4, 1, 0, -1, 2), uniform, 800, 5),
    "oscsine": Problem(oscsine, (1, -2, 0, 4), uniform, 400, 5),
    "linear": Problem(lambda z: z, (3, 1.5, 0, 0, 2, 0, 0, -1, 0, 1), chained, 300, 2),
    "square": Problem(np.square, (1, -1, 2, 0, 0, 1, 0, 0, 0, 1), chained, 400, 4),
    "kink": Problem(lambda z: np.abs(z - 0.2), (1, 2, -1, 0, 1), chained, 400, 5),
    "sigmoid": Problem(lambda z: np.tanh(2 * z), (1, -1, 0, 0, 2) * 4, chained, 600, 3),
    "survey": Problem(lambda z: z + np.sin(2 * z), (1, -1, 1, 2, 0, 1), questionnaire, 500, 3),
    "heavy": Problem(lambda z: z / (0.5 + np.abs(z)), (1, 2, 0, -2), long_tailed, 300, 3),
    "growth": Problem(lambda z: np.exp(0.8 * z), (2, -1, 1, 0, 1), chained, 300, 5),
    "spike": Problem(lambda z: np.sin(2 * z) + 2 * np.exp(-30 * z**2), (1, -1, 2), chained, 300, 5),
    "sine": Problem(lambda z: np.sin(1.5 * z), (1, 0, -1, 2), chained, 400, 3),
}
BEYOND = {
    "n 40": Problem(lambda z: z + z**2 / 2, (1, -1, 2), gaussian, 40),
    "faint, n 120": Problem(np.tanh, (2, -1, 1, 0, 1), chained, 120, 0.9),
    "very faint, n 200": Problem(lambda z: z, (2, -1, 1, 0, 1, -1), chained, 200, 0.3),
    "step": Problem(np.sign, (1, 2, -1, 1), gaussian, 400),
}
CLUSTER_SIZE = 8


def fan(z: Array) -> Array:
    return np.exp(z / 2)


def sample(problem: Problem, noise: str, name: str, k: int) -> tuple[Array, Array, Array, Array, Array, dict]:
    """X, y, new rows, the truth there, the index, and the options of the fit."""
    rng = generator(name + noise, k)
    drawn = replace(problem, spread=fan if noise == "varying" else np.ones_like).draw(rng, 200)
    if noise != "clustered":
        return drawn.X, drawn.y, drawn.X_new, drawn.truth_new, drawn.index, {}
    # Half of the variance of the regressors, and of the noise, is common to a cluster.
    groups = np.arange(2 * problem.n) // CLUSTER_SIZE
    X, errors = (
        (draw(len(groups)) + draw(groups[-1] + 1)[groups]) / np.sqrt(2)
        for draw in (lambda n: problem.design(rng, n, len(drawn.index)), rng.standard_normal)
    )
    y = problem.link(X @ drawn.index) + drawn.sigma * errors
    return X, y, drawn.X_new, drawn.truth_new, drawn.index, {"cov_type": "cluster", "groups": groups}


def coverage(name: str, noise: str, k: int) -> dict[str, float]:
    problem = (CASES | BEYOND)[name]
    X, y, X_new, truth, index, options = sample(problem, noise, name, k)
    results = siagg.SingleIndex(y, X).fit(n_jobs=1, **options)
    sign = np.sign(results.index @ index)
    z = np.linspace(*np.quantile(results.index_values, [0.05, 0.95]), 100)
    shift = X.mean(axis=0) @ (sign * index - results.index)  # the default band is anchored at the regressors' means

    def inside(limits: object, values: Array) -> Array:
        lower, upper = np.asarray(limits).T
        return (lower <= values) & (values <= upper)

    def band(centred: bool) -> pd.DataFrame:
        return results.link_band(z, simultaneous=True, centred=centred)[["lower", "upper"]]

    return {
        "index": inside(results.conf_int(), sign * index).mean(),
        "mean": inside(results.get_prediction(X_new).conf_int(), truth).mean(),
        "band": inside(band(True), problem.link(sign * (z + shift))).all(),
        "band, not centred": inside(band(False), problem.link(sign * z)).all(),
        "one index rejected": results.test_single_index().pvalue < 0.05,
    }


def linearity_size(name: str, noise: str, k: int) -> dict[str, float]:
    X, y, *_, options = sample(replace(CASES[name], link=lambda z: z), noise, name, k)
    return {"linearity rejected": siagg.SingleIndex(y, X).fit(n_jobs=1, **options).test_linearity().pvalue < 0.05}


def power(name: str, noise: str, k: int) -> dict[str, float]:
    rng = generator(name + noise, k)
    d = 10 if "d 10" in name else 4
    X = gaussian(rng, 400, d)
    z = (X[:, 0] + X[:, 1]) / np.sqrt(2)
    errors = 0.5 * rng.standard_normal(400) * (fan(z) if noise == "varying" else 1)
    if name.startswith("interaction"):
        y = z + np.sin(z) + 0.5 * X[:, 2] * (z if "with the index" in name else X[:, 3]) + errors
        return {"rejected": siagg.SingleIndex(y, X).fit(n_jobs=1).test_single_index().pvalue < 0.05}
    y = {"z + z²/4": z + z**2 / 4, "tanh 2z": np.tanh(2 * z), "cos 3z": np.cos(3 * z)}[name] + errors
    return {"rejected": siagg.SingleIndex(y, X).fit(n_jobs=1).test_linearity().pvalue < 0.05}


def percentages(measure: Callable[..., dict[str, float]], cases: list[tuple[str, str]], samples: int) -> pd.DataFrame:
    def one(name: str, noise: str) -> pd.Series:
        warnings.simplefilter("ignore", siagg.IdentificationWarning)
        return 100 * pd.DataFrame([measure(name, noise, k) for k in range(samples)]).mean()

    return pd.DataFrame(Parallel(n_jobs=-1)(delayed(one)(*case) for case in cases), [", ".join(c) for c in cases])


def both(names: list[str]) -> list[tuple[str, str]]:
    return [(name, noise) for name in names for noise in ("constant", "varying")]


PARTS = {
    "coverage": (coverage, both(list(CASES)) + [(name, "clustered") for name in ("linear", "kink", "sine")]),
    "beyond": (coverage, [(name, "constant") for name in BEYOND]),
    "size": (linearity_size, [*both(["hardsine, d 4", "linear", "sigmoid", "survey", "heavy"]), ("sine", "clustered")]),
    "power": (
        power,
        both(["z + z²/4", "tanh 2z", "cos 3z", "interaction", "interaction, d 10", "interaction with the index"]),
    ),
}

if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    for part in sys.argv[2:] or PARTS:
        show(f"{part}: percentages of {samples} samples", percentages(*PARTS[part], samples))
