"""Coefficients with no finite estimate. A linear program is the slow twin."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import siagg


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.normal(size=600), "dollars": rng.lognormal(10, 1, 600), "firm": np.arange(600) % 30})
    rows["rare"] = 1 * (rows.index < 3)
    rows["y"] = rng.poisson(np.exp(0.4 * rows.a)) * (1 - rows.rare)
    return rows.assign(any=1 * (rows.y > 0), time=rng.exponential(np.exp(-rows.a)), site=np.where(rows.rare, "A", "B"))


MODELS = {
    "poisson": ("y", {"family": "poisson"}),
    "absorbed": ("y", {"family": "poisson", "absorb": "firm"}),
    "negative_binomial": ("y", {"family": "negative_binomial"}),
    "tweedie": ("y", {"family": "tweedie"}),
    "binomial": ("any", {"family": "binomial"}),
    "cox": ("time", {"family": "cox", "status": "any"}),
}


@pytest.mark.parametrize("joiner", ["+", "|"])
@pytest.mark.parametrize("name", MODELS)
def test_a_separated_dummy_is_named_and_has_no_certainty(rows, name, joiner, tmp_path):
    response, options = MODELS[name]
    with pytest.warns(siagg.SeparationWarning, match="through 'rare', so") as caught:
        results = siagg.SingleIndex.from_formula(f"{response} ~ a + dollars {joiner} rare", rows, **options).fit()
    assert caught[0].message.column == "rare"
    results.save(tmp_path / "fit")
    results = siagg.load(tmp_path / "fit")
    effects = results.average_effects(debias=False).summary_frame().set_index("variable")
    assert min(results.pvalues["rare"], effects.pvalue["rare"], results.get_margeff().pvalues[2]) > 0.9
    assert "Separation" in str(results.summary())
    limits = results.get_prediction(rows[:6]).conf_int()
    assert (limits[:3, 1] > 0.99).all()
    assert (limits[3:, 1] < 10 * limits[3:, 0]).all()
    # The likelihood's limit is the fit without those rows.
    without = siagg.SingleIndex.from_formula(f"{response} ~ a + dollars", rows[3:], **options).fit()
    assert results.slopes["a"] == pytest.approx(without.slopes["a"], abs=without.as_slopes().bse["a"])
    assert effects.pvalue["a"] < 1e-3


def test_a_separated_baseline_spoils_no_contrast_of_the_other_levels(rows):
    rows = rows.assign(site=np.where(rows.index >= 300, "C", rows.site))
    with pytest.warns(siagg.SeparationWarning):
        results = siagg.SingleIndex.from_formula("y ~ a + dollars | site", rows, family="poisson").fit()
    without = siagg.SingleIndex.from_formula("y ~ a + dollars | site", rows[3:], family="poisson").fit()
    assert results.pvalues.iloc[2:].min() > 0.9
    assert results.bootstrap(4).conf_int().isna().any(axis=1).tolist() == [False, False, True, True]
    assert float(np.ravel(results.t_test([0, 0, -1, 1]).sd)[0]) == pytest.approx(without.bse.iloc[2], rel=0.05)


def test_it_is_found_exactly_when_a_linear_program_finds_it():
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(40):
        X = np.c_[rng.normal(size=(25, 2)) * [1, 1e4], rng.integers(3, size=25)]
        y = 1 * (rng.logistic(size=25) < 3 * X[:, 0] + X[:, 2] - 1)
        pushes = (2 * y - 1)[:, None] * np.c_[np.ones(25), X / X.std(axis=0)]
        outcomes.append(-linprog(-pushes.sum(axis=0), -pushes, np.zeros(25), bounds=(-1, 1)).fun > 1e-6)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            siagg.SingleIndex(y, X, family="binomial").fit()
        assert any(each.category is siagg.SeparationWarning for each in caught) == outcomes[-1]
    assert 3 < sum(outcomes) < 37


@pytest.mark.slow
@pytest.mark.parametrize("events", [0, 1])
def test_on_dask_every_row_has_a_say(events):
    import dask.array as da

    rng = np.random.default_rng(2)
    X, rare = rng.normal(size=(400_000, 2)), 1.0 * (np.arange(400_000) % 4000 == 7)
    y = rng.poisson(np.exp(X[:, 0] / 3)) * (1 - rare)
    y[7] = events
    lazy = [da.from_array(each, chunks=(100_000, -1)[: each.ndim]) for each in (y, X, rare[:, None])]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        siagg.SingleIndex(*lazy[:2], exog_linear=lazy[2], family="poisson").fit()
    assert any(each.category is siagg.SeparationWarning for each in caught) == (events == 0)
