"""A large table's correction comes from a pilot of its rows. It must agree with that from all of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from walked_models import table

import siagg

pytestmark = pytest.mark.large


def effects(data, response, **options):
    model = siagg.SingleIndex.from_formula(f"{response} ~ age + income + debt | treated + rare", data, **options)
    results = model.fit()
    tables = [results.average_effects(), results.average_effects("age", by="region")]
    tables.append(results.effect_curve("income", [2e4, 9e4], kind="difference"))
    return pd.concat([own.summary_frame()[["estimate", "se"]] for own in tables])


@pytest.mark.parametrize(
    ("response", "options"), [("y", {}), ("visits", {"family": "poisson", "prob_weights": "design"})]
)
def test_a_pilot_gives_the_effects_of_all_the_rows(response, options, monkeypatch):
    data = table(60_000).assign(rare=lambda d: 1 * (d.period % 400 == 0))
    data["y"] += 0.3 * np.log(data.income / 4e4) * data.treated + 0.2 * np.sin(data.age / 6) + 0.4 * data.rare
    piloted = effects(data, response, **options)
    monkeypatch.setattr("siagg._remainder.correction.PILOTED_ROWS", len(data))
    exact = effects(data, response, **options)
    assert_allclose(piloted.estimate, exact.estimate, rtol=0.02, atol=1e-6)
    assert_allclose(piloted.se, exact.se, rtol=0.08)


def test_a_rare_baseline_is_in_the_pilot(rng):
    """No dummy marks its rows. The arm is random, so least squares has the right error."""
    data = table(60_000).assign(arm=lambda d: np.where(d.period % 1500 == 0, "a", rng.choice(["b", "c"], len(d))))
    data["y"] = data.age / 20 + 1 * (data.arm == "a") + rng.normal(size=len(data))
    found = siagg.SingleIndex.from_formula("y ~ age + income | arm", data).fit().average_effects("arm").summary_frame()
    peer = smf.ols("y ~ arm + age + income", data).fit(cov_type="HC3")
    assert_allclose(found.estimate, peer.params[1:3], atol=0.03)
    assert_allclose(found.se, peer.bse[1:3], rtol=0.1)


def test_an_interaction_too_faint_for_the_pilot_is_corrected(rng, monkeypatch):
    """The treatment goes with a product of two columns' waves, which only a surface can follow."""
    data = pd.DataFrame(rng.normal(size=(150_000, 3)), columns=["a", "b", "c"])
    both = np.cos(data.a) * np.sin(1.5 * data.b) * (data.a**2 < 9)
    data["t"] = 1 * (rng.logistic(size=len(data)) < 5 * both)
    data["y"] = data.a + data.c + 0.2 * both + data.t + rng.normal(size=len(data))
    model = siagg.SingleIndex.from_formula("y ~ a + b + c | t", data)
    piloted = model.fit().average_effects("t").params
    monkeypatch.setattr("siagg._remainder.correction.PILOTED_ROWS", len(data))
    assert_allclose(piloted, model.fit().average_effects("t").params, atol=0.002)  # without the surface, 0.03 apart


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_one_row_at_a_column_s_end_does_not_throw_the_passes_off(rng, family):
    """A delay has a long right tail, and one row lies alone on the left, where its logarithm is steepest."""
    data = pd.DataFrame({"delay": np.round(rng.lognormal(2, 1.2, 80_000)), "hour": rng.uniform(0, 24, 80_000)})
    data.loc[777, "delay"] = -40
    mean = 5 + 0.05 * data.delay + np.sin(data.hour / 4)
    data["y"] = rng.poisson(mean)
    results = siagg.SingleIndex.from_formula("y ~ delay + hour", data, family=family).fit()
    assert results.average_effects("delay").summary_frame().estimate.iloc[0] == pytest.approx(0.05, abs=0.005)
