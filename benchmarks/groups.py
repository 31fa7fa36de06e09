"""A link for each group, on 600 patients in their own units: python benchmarks/groups.py [SAMPLES [PART [CASE]]]"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from calibration import FAMILIES, patients, percentages
from common import show
from problems import Array, Rng, chained
from scipy.special import expit
from tables import TABLES, load

import siagg

ROWS, NOISE = 600, 0.7
COLUMNS = ["age", "pressure", "cholesterol", "income", "smoker"]
# Coefficients in the columns' own units, each for an index with a standard deviation of about 1.
MAIN = np.array([0.6 / 12, 0.45 / 18, 0, -0.45 / 32_000, 0.3 / 0.43])
MODIFIER = np.array([-0.5 / 12, 0, 0.9 / 40, 0, 0.4 / 0.43])
Curve = Callable[[Array], Array]
DIFFERENCES: dict[str, Curve] = {
    "constant": lambda z: 0.5 + 0 * z,
    "straight": lambda z: 0.5 + 0.5 * z,
    "weakly straight": lambda z: 0.5 + 0.2 * z,
    "bent": lambda z: 2.5 * np.exp(-(z**2)) - 1,
    "cancelling": lambda z: -2 * z,
}
SHARED: dict[str, Curve] = {
    "straight": lambda z: z,
    "bent": lambda z: 1.3 * np.tanh(z) + 0.2 * z,
    "faint": lambda z: z / 15,
}


@dataclass(frozen=True)
class Case:
    difference: str
    shared: str = "straight"
    modifier: bool = False  # whether the groups differ along an index of their own
    family: str = "gaussian"
    groups: int = 2
    observed: bool = False  # whether a row's group goes with its regressors, as in no trial


@dataclass(frozen=True)
class Trial:
    data: pd.DataFrame
    along: Array  # the true index of the difference
    results: siagg.SingleIndexResults


def draw(case: Case, rng: Rng) -> Trial:
    """The last group alone differs from the others."""
    data = patients(chained(rng, ROWS, 5), rng)[COLUMNS]
    main, along = ((data - data.mean()).to_numpy() @ index for index in (MAIN, MODIFIER if case.modifier else MAIN))
    arm = 1 * (rng.logistic(size=ROWS) < main - 0.7) if case.observed else rng.integers(case.groups, size=ROWS)
    # Along an index of its own the difference is split between the arms, so that it has no main effect.
    eta = SHARED[case.shared](main) + ((arm == case.groups - 1) - case.modifier / 2) * DIFFERENCES[case.difference](
        along
    )
    if case.family == "gaussian":
        y = eta + NOISE * rng.standard_normal(ROWS)
    else:
        y = rng.binomial(1, expit(eta)) if case.family == "binomial" else rng.poisson(np.exp(eta / 2))
    data, listed = data.assign(y=y, arm=arm), ", ".join(COLUMNS)
    if case.modifier:
        model = siagg.AdditiveIndex.from_formula(
            f"y ~ index({listed}) + index({listed}, by=arm)", data, family=case.family
        )
    else:
        model = siagg.SingleIndex.from_formula(f"y ~ {' + '.join(COLUMNS)}", data, link_by="arm", family=case.family)
    return Trial(data, along, model.fit(n_jobs=1))


def fitted_along(trial: Trial) -> Array:
    return np.asarray(trial.results.index_values).reshape(ROWS, -1)[:, -1]


def rejections(case: Case, rng: Rng) -> dict[str, float]:
    return {"rejected": draw(case, rng).results.test_interaction().pvalue < 0.05}


def angles(case: Case, rng: Rng) -> dict[str, float]:
    """Between the standardised coefficients."""
    trial = draw(case, rng)
    found, truth = (index * trial.data[COLUMNS].std() for index in (trial.results.index, MAIN))
    degrees = np.degrees(np.arccos(abs(found @ truth) / np.linalg.norm(found) / np.linalg.norm(truth)))
    return {"mean degrees": degrees / 100, "within 8°": degrees < 8}


def effect_errors(case: Case, rng: Rng) -> dict[str, float]:
    """Mean squared errors of each row's effect."""
    trial = draw(case, rng)
    data, truth = trial.data, DIFFERENCES[case.difference](trial.along)
    ours = trial.results.predict(data.assign(arm=1)) - trial.results.predict(data.assign(arm=0))
    X = sm.add_constant(data[COLUMNS] / data[COLUMNS].std())
    lines = [sm.GLM(data.y[data.arm == arm], X[data.arm == arm], FAMILIES[case.family]()).fit() for arm in (0, 1)]
    theirs = lines[1].predict(X) - lines[0].predict(X)
    return {"siagg": np.mean((ours - truth) ** 2), "all interactions": np.mean((theirs - truth) ** 2)}


def coverage(case: Case, rng: Rng) -> dict[str, float]:
    """The band is for the difference along the true index's linear prediction from the fitted one."""
    trial = draw(case, rng)
    values, last = fitted_along(trial), case.groups - 1
    z, scale = np.linspace(*np.quantile(values, [0.025, 0.975]), 60), 0.5 if case.family == "poisson" else 1
    truth = scale * DIFFERENCES[case.difference](np.polyval(np.polyfit(values, trial.along, 1), z))
    band, mean = trial.results.link_contrast(z, last), trial.results.conf_int().iloc[-1]
    return {
        "band": ((band.lower <= truth) & (truth <= band.upper)).all(),
        "mean difference": mean[0] <= scale * DIFFERENCES[case.difference](trial.along).mean() <= mean[1],
    }


def shuffled(table: tuple[str, str], rng: Rng) -> dict[str, float]:
    """Groups of three rows in ten, drawn at random for 600 rows of a real table."""
    X, y = load(*table)
    rows = rng.permutation(len(y))[:ROWS]
    results = siagg.SingleIndex(y[rows], X[rows], family=table[0], link_by=rng.random(len(rows)) < 0.3).fit(n_jobs=1)
    return {"rejected": results.test_interaction().pvalue < 0.05}


def both_ways(differences: list[str]) -> dict[str, Case]:
    return {
        f"{'own index' if own else 'link_by'}, {name}": Case(name, modifier=own)
        for own in (False, True)
        for name in differences
    }


OTHERS = {
    "binomial": {"family": "binomial"},
    "Poisson": {"family": "poisson"},
    "five groups": {"groups": 5},
    "observed groups": {"observed": True, "shared": "bent"},
}
PARTS = {
    "test": (
        rejections,
        both_ways(["constant", "bent"])
        | {f"constant, {link} link": Case("constant", link) for link in ("bent", "faint")}
        | {"own index, constant, faint link": Case("constant", "faint", True)}
        | {f"constant, {name}": Case("constant", **own) for name, own in OTHERS.items()}
        | {"constant, twenty groups": Case("constant", groups=20)},
    ),
    "shuffled": (shuffled, {name: (family, name) for family, names in TABLES.items() for name in list(names)[:4]}),
    "index": (angles, {"links that cancel": Case("cancelling")}),
    "effects": (effect_errors, both_ways(["straight", "weakly straight", "constant", "bent"])),
    "bands": (
        coverage,
        both_ways(["constant", "straight", "bent"])
        | {f"bent, {name}": Case("bent", **own) for name, own in OTHERS.items()},
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", siagg.SiaggWarning)
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for part in sys.argv[2:3] or PARTS:
        measure, cases = PARTS[part]
        found = percentages(
            measure, {name: case for name, case in cases.items() if "".join(sys.argv[3:4]) in name}, samples
        )
        if part == "effects":
            found = (found / 100).assign(ratio=found["siagg"] / found["all interactions"])
        show(f"{part}, over {samples} samples", found)
