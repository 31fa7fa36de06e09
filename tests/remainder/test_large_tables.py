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
