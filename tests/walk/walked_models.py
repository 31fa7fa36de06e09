"""One awkward table, and every kind of model that can be fitted to it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

import siagg


def table(rows, seed=0):
    """Dollars beside dummies and whole numbers, a panel with gaps, and a response of each kind."""
    rng, row = np.random.default_rng(seed), np.arange(rows)
    data = pd.DataFrame({"age": rng.integers(18, 80, rows), "income": np.round(4e4 * rng.lognormal(0, 0.4, rows))})
    data["debt"] = np.round(rng.exponential(9e3, rows) * (rng.random(rows) < 0.6))
    data["treated"], data["arm"] = rng.integers(2, size=rows), rng.choice(["drug", "placebo"], rows)
    data["region"] = rng.choice(["north", "south", "west"], rows, p=[0.55, 0.35, 0.1])
    data["firm"], data["year"], data["set"], data["period"] = row // 8, row % 8, row // 4, row
    data["area"], data["firms"] = data.firm % 7, rows
    data["copies"], data["design"] = rng.integers(1, 4, rows), rng.lognormal(0, 0.3, rows)
    data["exposure"] = rng.uniform(0.5, 2, rows)
    z = (data.age - 49) / 22 - (data.income - 4.3e4) / 3e4 + data.debt / 3e4
    eta = 1.5 * np.tanh(z) + 0.5 * data.treated + 0.2 * (data.region == "south")
    noise = rng.normal(size=rows) * (0.4 + 0.1 * np.tanh(z)) + rng.normal(size=rows)[data.firm] / 10
    data["y"], data["event"] = eta + noise, rng.logistic(size=rows) < 1.5 * eta
    data["visits"] = rng.poisson(data.exposure * np.exp(eta) * rng.gamma(5, 0.2, rows))
    data["cost"] = 900 * np.exp(eta / 2) * rng.gamma(6, 1 / 6, rows)
    data["spend"] = 50 * rng.gamma(2 * rng.poisson(np.exp(eta)))
    data["entry"] = rng.uniform(0, 0.2, rows) * (row % 2)
    life, end = rng.exponential(np.exp(-eta)), rng.exponential(4, rows)
    data["time"], data["died"] = data.entry + np.minimum(life, end), life < end
    data["case"] = (eta + rng.gumbel(size=rows)).groupby(data.set).rank(ascending=False) == 1
    data.loc[[5, rows // 2], "income"] = np.nan
    return data.set_axis(row + 1000)


INDEX = "age + income + debt"
TERMS = f"{INDEX} | treated + region"
SUM = "index(age + income) + index(debt) | treated + region"
BY_FIRM = {"cov_type": "cluster", "groups": "firm"}
SURVEY = {"cov_type": "cluster", "cov_kwds": {"groups": "firm", "strata": "area", "fpc": "firms"}}


@dataclass(frozen=True)
class Kind:
    formula: str
    model: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    procedure: str = "fit"
    source: str = "frame"  # or "sparse" or "dask"

    @property
    def is_sum(self):
        return "index(" in self.formula or "indices" in self.model

    @property
    def is_cox(self):
        return self.formula.startswith("Surv")

    def rows(self, data):
        """Some rows, as this kind of model takes them."""
        return sparse.csr_array(data[INDEX.split(" + ")].fillna(4e4).to_numpy()) if self.source == "sparse" else data

    def fit(self, data):
        cls = siagg.AdditiveIndex if self.is_sum else siagg.SingleIndex
        if self.source == "sparse":
            model = cls(data.y.to_numpy(), self.rows(data))
        elif self.source == "dask":
            import dask.dataframe as dd

            model = cls.from_formula(self.formula, dd.from_pandas(data, 3, sort=False), **self.model)
        else:
            model = cls.from_formula(self.formula, data, **self.model)
        return getattr(model, self.procedure)(**self.options)


KINDS = {
    "plain": Kind(f"y ~ {TERMS}"),
    "constrained": Kind(f"y ~ {TERMS}", options={"monotone": True, "signs": {"age": 1}, "cov_type": "classical"}),
    "frequencies": Kind(f"y ~ {TERMS}", {"freq_weights": "copies"}),
    "survey": Kind(f"event ~ {TERMS}", {"family": "binomial", "prob_weights": "design"}, SURVEY),
    "series": Kind(f"y ~ {TERMS}", {"var_weights": "design"}, {"cov_type": "HAC", "cov_kwds": {"time": "period"}}),
    "poisson": Kind(f"visits ~ {TERMS} + offset(log(exposure))", {"family": "poisson"}),
    "negative binomial": Kind(f"visits ~ {TERMS}", {"family": "negative_binomial"}),
    "gamma": Kind(f"cost ~ {TERMS}", {"family": "gamma"}),
    "tweedie": Kind(f"spend ~ {TERMS}", {"family": "tweedie"}),
    "quantile": Kind(f"y ~ {TERMS}", {"quantile": 0.75}),
    "panel": Kind(f"y ~ {TERMS}", {"absorb": "firm + year"}, BY_FIRM),
    "panel of counts": Kind(f"visits ~ {TERMS}", {"family": "poisson", "absorb": "firm"}, BY_FIRM),
    "cox": Kind(f"Surv(time, died) ~ {TERMS}"),
    "cox with strata": Kind(f"Surv(entry, time, died) ~ {TERMS} + strata(year)", options=BY_FIRM),
    "matched sets": Kind(f"case ~ {TERMS} + strata(set)", {"family": "binomial"}),
    "groups": Kind(f"y ~ {TERMS}", {"link_by": "arm"}),
    "groups of events": Kind(f"event ~ {TERMS}", {"link_by": "arm", "family": "binomial"}, BY_FIRM),
    "groups in a panel": Kind(f"y ~ {TERMS}", {"link_by": "arm", "absorb": "firm"}, BY_FIRM),
    "groups of lives": Kind(f"Surv(time, died) ~ {TERMS}", {"link_by": "arm"}),
    "sum": Kind(f"y ~ {SUM}"),
    "sum of counts": Kind(f"visits ~ {SUM}", {"family": "poisson"}, BY_FIRM),
    "chosen sum": Kind(f"y ~ {TERMS}", {"indices": "auto"}),
    "regularized": Kind(f"y ~ {TERMS}", procedure="fit_regularized"),
    "regularized events": Kind(f"event ~ {TERMS}", {"family": "binomial"}, procedure="fit_regularized"),
    "sparse": Kind(f"y ~ {INDEX}", procedure="fit_regularized", source="sparse"),
    "split": Kind(f"y ~ {INDEX}", options={"smoothness": 2, "temperature": [1, 5]}, procedure="fit_split"),
    "dask": Kind(f"y ~ {TERMS}", options=BY_FIRM, source="dask"),
    "dask events": Kind(f"event ~ {TERMS}", {"family": "binomial"}, source="dask"),
}
