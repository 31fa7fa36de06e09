"""Cox models and matched sets: calibration, and time. python benchmarks/survival.py [SAMPLES [calibration | time]]"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from calibration import percentages
from common import angle, run_peer, seconds, show
from problems import Array
from scipy import special

import siagg

Rng = np.random.Generator
LINKS = {"straight": lambda z: z, "bent": lambda z: 1.5 * np.tanh(z), "symmetric": lambda z: np.abs(z)}
SLOPES, TREATMENT = {"age": 0.05, "marker": 0.25, "smoker": 0.4, "idle": 0.0}, 0.5
RIGHT = "age + marker + smoker + idle | treated"


@dataclass(frozen=True)
class Design:
    link: str = "straight"
    strata: int = 3
    late_entry: bool = False
    clusters: int = 0  # of a shared frailty, which leaves the hazards proportional in the population
    rows: int = 600


def patients(rows: int, rng: Rng) -> pd.DataFrame:
    """Years beside a skewed marker and dummies."""
    columns = {"age": rng.normal(60, 10, rows).round(), "marker": rng.gamma(2, 1, rows), "idle": rng.poisson(2, rows)}
    return pd.DataFrame(columns | {name: rng.integers(2, size=rows) for name in ("smoker", "treated")})


def predictor(data: pd.DataFrame, link: str) -> Array:
    z = data[list(SLOPES)].to_numpy() @ list(SLOPES.values()) - 3.7
    return np.asarray(LINKS[link](z) + TREATMENT * data.treated)


def cohort(design: Design, rng: Rng, waning: bool = False) -> pd.DataFrame:
    """Stratum k has the cumulative hazard t ** power(k)."""
    data = patients(design.rows, rng).assign(site=np.arange(design.rows) % design.strata)
    data["ward"] = np.arange(design.rows) * design.clusters // design.rows
    draws, hazard = rng.exponential(size=design.rows), np.exp(predictor(data, design.link))
    if design.clusters:
        data["treated"] = data.ward % 2
        normal = 0.5 * rng.normal(size=design.clusters)[data.ward] + 0.75**0.5 * rng.normal(size=design.rows)
        draws, hazard = -special.log_ndtr(normal), np.exp(predictor(data, design.link))
    spent = rng.uniform(-0.3, 0.3, design.rows).clip(0) * design.late_entry
    life = spent + draws / hazard
    if waning:  # the treatment's effect is twice as large at first, and then gone
        early = draws / hazard / np.exp(TREATMENT * data.treated)
        life = np.where(early < 0.3, early, 0.3 + rng.exponential(np.exp(TREATMENT * data.treated) / hazard))
    end = spent + rng.exponential(2, design.rows)
    times = {"entry": spent, "time": np.minimum(life, end)}
    return data.assign(died=life < end, **{name: each ** (1 / power(data.site)) for name, each in times.items()})


def power(site: Array) -> Array:
    return np.asarray(0.7 + 0.4 * (site % 3))


def cox_fit(design: Design, data: pd.DataFrame) -> siagg.SingleIndexResults:
    left = "Surv(entry, time, died)" if design.late_entry else "Surv(time, died)"
    formula = f"{left} ~ {RIGHT} + strata(site)" + " + cluster(ward)" * bool(design.clusters)
    return siagg.SingleIndex.from_formula(formula, data).fit(n_jobs=1)


def coefficients(results: siagg.SingleIndexResults) -> dict[str, float]:
    low, high = results.conf_int().loc["treated"]
    return {"idle rejected": results.pvalues["idle"] < 0.05, "treatment": low < TREATMENT < high}


def of_cohort(design: Design, rng: Rng) -> dict[str, float]:
    results = cox_fit(design, cohort(design, rng))
    found = coefficients(results) | {"test rejects": results.test_proportional_hazards().pvalue < 0.05}
    if design.strata > 10:
        return found
    new = patients(30, rng).assign(site=np.arange(30) % design.strata)
    curves = results.get_survival(new, [0.15, 0.5, 1])
    rows = new.loc[curves.row]
    truth = np.exp(-np.exp(predictor(rows, design.link)) * curves.time.to_numpy() ** power(rows.site))
    effect = results.average_effects("treated", time=0.5, debias=False).summary_frame().iloc[0]
    many = patients(20_000, rng)
    hazards = [np.exp(predictor(many.assign(treated=k), design.link)) * 0.5 ** power(many.index) for k in (1, 0)]
    change = np.mean(np.exp(-hazards[0]) - np.exp(-hazards[1]))
    inside = (curves.lower < truth) & (truth < curves.upper)
    return found | {"curves": inside.mean(), "effect on survival": effect.lower < change < effect.upper}


def of_waning(design: Design, rng: Rng) -> dict[str, float]:
    return {"test rejects": cox_fit(design, cohort(design, rng, waning=True)).test_proportional_hazards().pvalue < 0.05}


def matched(sets: int, size: int, link: str, rng: Rng, one_case: bool = True) -> pd.DataFrame:
    data = patients(sets * size, rng).assign(site=np.arange(sets * size) // size)
    eta = pd.Series(predictor(data, link))
    if one_case:
        return data.assign(case=(eta + rng.gumbel(size=len(eta))).groupby(data.site).rank(ascending=False) == 1)
    return data.assign(case=rng.logistic(size=len(eta)) < eta + rng.normal(size=sets)[data.site])


def matched_fit(data: pd.DataFrame) -> siagg.SingleIndexResults:
    return siagg.SingleIndex.from_formula(f"case ~ {RIGHT} + strata(site)", data, family="binomial").fit()


def of_sets(design: tuple[int, int, str, bool], rng: Rng) -> dict[str, float]:
    return coefficients(matched_fit(matched(*design[:3], rng, design[3])))


def symmetric(rng: Rng) -> float:
    X, index, site = rng.normal(size=(2000, 4)), np.array([1.0, 2, -1, 1]) / 7**0.5, np.arange(2000) % 3
    life = rng.exponential(np.exp(-((X @ index) ** 2) / 2)) ** (1 / power(site))
    end = rng.exponential(3, 2000)
    return angle(
        siagg.SingleIndex(np.minimum(life, end), X, family="cox", status=life < end, strata=site).fit().index, index
    )


def beside_clogit(rng: Rng) -> pd.DataFrame:
    found = {}
    for link in ("straight", "bent"):
        data = matched(10_000, 4, link, rng)
        X = data[["site", *SLOPES, "treated"]].to_numpy(float)
        ((theirs,),) = run_peer("clogit_seconds", [(X, data.case.to_numpy(float), X[:0])])
        ours = [seconds(lambda data=data: matched_fit(data), 3), seconds(lambda data=data: matched_fit(data).bse, 3)]
        found[link] = {"clogit, seconds": theirs, "fit / clogit": ours[0] / theirs, "with errors": ours[1] / theirs}
    return pd.DataFrame(found).T


COHORTS = {
    "straight": Design(),
    "bent": Design("bent"),
    "symmetric": Design("symmetric"),
    "late entry": Design("bent", late_entry=True),
    "40 clusters": Design(clusters=40),
    "strata of three": Design(strata=200),
}
SETS = {
    "pairs": (400, 2, "straight", True),
    "one case in four, bent": (250, 4, "bent", True),
    "any number in six, bent": (150, 6, "bent", False),
}

if __name__ == "__main__":
    samples, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 400, np.random.default_rng(0)
    if sys.argv[2:] != ["time"]:
        show(f"Cox models: percentages of {samples} samples", percentages(of_cohort, COHORTS, samples))
        show("An effect that wanes", percentages(of_waning, {"straight": Design()}, samples))
        show("Matched sets", percentages(of_sets, SETS, samples))
        degrees = pd.Series([symmetric(rng) for _ in range(20)]).agg(["median", "max"]).to_frame("degrees")
        show("A symmetric link in three strata, 20 samples", degrees)
    if sys.argv[2:] != ["calibration"]:
        show("40,000 rows in 10,000 matched sets", beside_clogit(rng))
