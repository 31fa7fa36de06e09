"""Surveys, mixtures and hazards by term: do the intervals cover, and do the tests keep their size?

python benchmarks/reporting.py [samples] [surveys | mixtures | hazards]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed

import siagg

# Strata; units drawn from each; units that each has; rows in a unit.
DESIGNS = {
    "15 strata of 2 units": (15, 2, 200, 40),
    "4 strata of 10": (4, 10, 200, 30),
    "the same, half of all units": (4, 10, 20, 30),
    "5 strata of single rows": (5, 200, 20_000, 1),
}
SURVEY_FORMULA = "y ~ age + income + idle | urban"


def population(strata: int, units: int, size: int) -> pd.DataFrame:
    """People whose response follows one index, with noise that units share and an effect that differs by stratum."""
    rng, unit = np.random.default_rng(0), np.arange(strata * units).repeat(size)
    n, stratum = len(unit), unit // units
    data = pd.DataFrame({"stratum": stratum, "unit": unit, "age": rng.normal(45, 12, n).round(), "N": units})
    data["income"], data["urban"] = (
        3e4 * rng.lognormal(0, 0.4, n),
        1.0 * (rng.random(n) < rng.random(unit.max() + 1)[unit]),
    )
    data["idle"], data["weight"] = rng.poisson(1.0, n), np.linspace(1, 3, strata)[stratum]
    z = (data.age - 45) / 15 - (data.income - 3e4) / 3e4
    effect = 0.5 + np.linspace(-0.8, 0.8, strata)[stratum]
    noise = 0.3 * rng.normal(size=unit.max() + 1)[unit] + rng.normal(size=n)
    return data.assign(y=z + np.tanh(z) + effect * data.urban + noise)


def surveyed(data: pd.DataFrame, drawn: int, truth: pd.Series, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    rng, units = np.random.default_rng(seed), int(data.N[0])
    chosen = [k * units + rng.choice(units, drawn, replace=False) for k in range(data.stratum.max() + 1)]
    rows = data[data.unit.isin(np.concatenate(chosen))]
    design = {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "strata": "stratum", "fpc": "N"}, "n_jobs": 1}
    fit = siagg.SingleIndex.from_formula(SURVEY_FORMULA, rows, prob_weights="weight").fit(**design)
    limits, effects = fit.as_slopes().conf_int().loc[["urban"]], fit.average_effects().conf_int()
    idle = siagg.SingleIndex.from_formula("idle ~ age + income | urban", rows, prob_weights="weight").fit(**design)
    return {
        "linear term": limits[0].urban < truth.urban < limits[1].urban,
        "effects": ((effects[0] < truth) & (truth < effects[1])).mean(),
        "test_index rejects": idle.test_index().pvalue < 0.05,
        "test_single_index rejects": fit.test_single_index().pvalue < 0.05,
    }


def surveys(samples: int) -> None:
    found = {}
    for name, (strata, drawn, units, size) in DESIGNS.items():
        data = population(strata, units, size)
        census = siagg.SingleIndex.from_formula(SURVEY_FORMULA, data, prob_weights="weight").fit()
        truth = census.average_effects().params
        runs = Parallel(-1)(delayed(surveyed)(data, drawn, truth, seed) for seed in range(samples))
        found[name] = 100 * pd.DataFrame(runs).mean()
    show("Surveys: % of samples that cover the whole population's value, or reject", pd.DataFrame(found).T)


# The true shares, the exposures' correlation, and the size of their effect.
MIXTURES = {
    "clear": ([0.5, 0.3, 0.2, 0, 0], 0.4, 1.5),
    "faint": ([0.5, 0.3, 0.2, 0, 0], 0.4, 0.25),
    "one of ten, correlated": ([1] + [0] * 9, 0.7, 0.7),
    "ten alike": ([0.1] * 10, 0.3, 0.7),
    "noise": ([0.2] * 5, 0.0, 0.0),
    "noise, correlated": ([0.125] * 8, 0.5, 0.0),
}


def mixture(shares: list[float], correlation: float, size: float, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    rng, n, names = np.random.default_rng(seed), 500, [f"x{j}" for j in range(len(shares))]
    X = correlation**0.5 * rng.normal(size=(n, 1)) + (1 - correlation) ** 0.5 * rng.normal(size=(n, len(shares)))
    data = pd.DataFrame(X, columns=names).assign(age=rng.uniform(20, 80, n))
    data["y"] = size * np.logaddexp(0, 2 * X @ shares) + data.age / 30 + rng.normal(size=n)
    fit = siagg.SingleIndex.from_formula(f"y ~ {' + '.join(names)} | age", data).fit(signs=1, n_jobs=1)
    limits, truth = fit.get_shares(), shares * X.std(axis=0) / (shares @ X.std(axis=0))
    low, high = (data.assign(**data[names].quantile(q)) for q in (0.25, 0.75))
    covered = (limits.lower <= truth) & (truth <= limits.upper)
    return {
        "shares covered": covered.mean() if size else np.nan,
        "the largest covered": covered.iloc[0] if size else np.nan,
        "width": (limits.upper - limits.lower).mean(),
        "overall effect found": fit.average_difference(low, high).pvalues.item() < 0.05,
        "the model's own": fit.average_difference(low, high, debias=False).pvalues.item() < 0.05,
    }


def mixtures(samples: int) -> None:
    found = {
        name: 100 * pd.DataFrame(Parallel(-1)(delayed(mixture)(*own, seed) for seed in range(samples))).mean()
        for name, own in MIXTURES.items()
    }
    show("Mixtures under signs=1, in %", pd.DataFrame(found).T)


def cohort(bent: bool, wanes: bool, seed: int) -> pd.Series:
    warnings.simplefilter("ignore")
    rng, n = np.random.default_rng(seed), 600
    data = pd.DataFrame(
        {"age": rng.normal(60, 9, n), "dose": rng.lognormal(0, 0.5, n), "treated": rng.integers(2, size=n)}
    )
    z = (data.age - 60) / 12 + 0.7 * (data.dose - 1)
    rate = np.exp(1.5 * np.tanh(z) if bent else 0.7 * z)
    early, clock = rate * np.exp(-0.9 * data.treated), rng.exponential(size=n)
    late = rate if wanes else early
    life, end = np.where(clock < 0.7 * early, clock / early, 0.7 + (clock - 0.7 * early) / late), rng.exponential(4, n)
    data = data.assign(time=np.minimum(life, end), died=life < end)
    fit = siagg.SingleIndex.from_formula("Surv(time, died) ~ age + dose | treated", data).fit(n_jobs=1)
    return fit.test_proportional_hazards().terms.pvalue < 0.05


def hazards(samples: int) -> None:
    kinds = {"straight link": (False, False), "bent": (True, False), "bent, and the treatment wanes": (True, True)}
    found = {
        name: 100 * pd.DataFrame(Parallel(-1)(delayed(cohort)(*own, seed) for seed in range(samples))).mean()
        for name, own in kinds.items()
    }
    show("Proportional hazards: % of samples that reject for each term", pd.DataFrame(found).T)


if __name__ == "__main__":
    for study in (surveys, mixtures, hazards):
        if study.__name__ in sys.argv[2:] or not sys.argv[2:]:
            study(int(sys.argv[1]) if sys.argv[1:] else 200)
