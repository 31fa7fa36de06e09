import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import angle, mse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import siagg
from siagg import AdditiveIndex, SingleIndex

GROUPED = "index(a, b) + index(c, income) + index(age) | w"


def mixture(rng, n=600):
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "c", "w"])
    data = data.assign(income=4e4 * rng.lognormal(0, 0.4, n), age=rng.uniform(20, 80, n), firm=np.arange(n) // 10)
    data["truth"] = data.eval("tanh(a + 2 * b) + 0.5 * (c - income / 2e4 + 2) + 0.1 * (c - income / 2e4 + 2) ** 2")
    data["truth"] += np.sin(data.age / 10) + 0.5 * data.w
    return data.assign(y=data.truth + 0.3 * rng.normal(size=n))


def test_the_number_of_indices_and_each_of_them_are_found(rng):
    X = rng.normal(size=(1500, 6))
    u, v = X[:, :3] @ [1, 1, -1] / 3**0.5, X[:, 2:] @ [1, 1, 1, 1] / 2
    y = 2 * np.sin(2 * u) + 2 * np.abs(v) + 0.3 * rng.normal(size=1500)
    results = AdditiveIndex(y[:500], X[:500]).fit()
    assert list(results.evidence > 0) == [True, False]
    for truth in ([1, 1, -1, 0, 0, 0], [0, 0, 1, 1, 1, 1]):
        assert min(angle(index, truth) for index in results.indices.T) < 3
    links = sum(results.link(X[500:] @ results.indices[:, k], k) for k in range(2))
    assert_allclose(results.predict(X[500:]), links)
    assert mse(links, y[500:]) < 0.13
    assert_allclose(results.weights.groupby("term").weight.sum(), [1, 1])
    assert "AdditiveIndex" in str(SingleIndex(y, X).fit().test_single_index())


@pytest.mark.parametrize("indices", ["auto", 1])
def test_one_index_is_the_single_index_fit(xy, indices):
    X, y = xy
    ours, single = AdditiveIndex(y, X, indices=indices).fit(), SingleIndex(y, X).fit()
    assert_array_equal(np.c_[ours.indices, ours.bse], np.c_[single.index, single.bse])
    assert_array_equal(ours.predict(2 * X), single.predict(2 * X))


def test_grouped_indices_have_their_own_columns_tables_bands_and_panels(rng):
    data = mixture(rng)
    results = AdditiveIndex.from_formula(f"y ~ {GROUPED}", data).fit()
    assert_array_equal(results.indices != 0, np.eye(3)[[0, 0, 1, 1, 2]])
    assert angle(results.indices[0][:2], [1, 2]) < 3 and mse(results.fittedvalues, data.truth) < 0.01
    assert "Term 3" in str(results.summary()) and len(results.plot_link().axes) == 3
    ages = np.linspace(25, 75, 20)
    band = results.link_band(ages * results.indices[2]["age"], 2, simultaneous=True)
    truth = np.sin(ages / 10) - np.sin(data.age / 10).mean()
    assert np.all((band.lower < truth) & (truth < band.upper))
    step = np.diff([results.predict(data.assign(c=data.c + side)).mean() for side in (-1e-6, 1e-6)])[0] / 2e-6
    assert results.average_effects("c", debias=False).summary_frame().estimate[0] == pytest.approx(step, rel=1e-4)
    assert results.get_margeff().margeff["c"] == pytest.approx(step, rel=2e-3)  # the slope jumps at an end row
    assert_allclose(results.bootstrap(40).bse[["c", "income", "w"]], results.bse[["c", "income", "w"]], rtol=0.5)
    assert results.plot_slopes().axes and results.plot_diagnostics().axes and results.plot_weights(term=1).axes
    assert results.get_influence().hat_matrix_diag.sum() == pytest.approx(results.df_model + 1, rel=0.3)


def test_straight_terms_have_the_errors_of_least_squares(rng):
    X = rng.normal(size=(3000, 4)) + rng.normal(size=(3000, 1))
    y = X @ [1, 0.5, -1, 0.3] + rng.normal(size=3000)
    ours, theirs = AdditiveIndex(y, X, indices=[[0, 1], [2, 3]]).fit(), sm.OLS(y, sm.add_constant(X)).fit()
    assert np.all(np.abs(ours.slopes - theirs.params[1:]) < theirs.bse[1:])
    assert_allclose(ours.tvalues, theirs.tvalues[1:], rtol=0.2)


def test_two_parabolas_are_not_identified_and_their_effects_are(rng):
    X = rng.normal(size=(800, 4))
    u, v = X @ [1, 1, 0, 0] / 2**0.5, X @ [0, 1, 1, 1] / 3**0.5
    with pytest.warns(siagg.IdentificationWarning, match="one by one"):
        results = AdditiveIndex(u**2 + (v + 1) ** 2 + 0.3 * rng.normal(size=800), X, indices=2).fit()
    effect = results.average_effects("x4", debias=False).summary_frame().iloc[0]
    assert abs(effect.estimate - 2 * (v + 1).mean() / 3**0.5) < 3 * effect.se < 0.06


@pytest.mark.parametrize("kind", ["binomial", "gamma", "cox", "quantile", "absorb", "prob_weights"])
def test_other_models_take_several_indices(rng, kind):
    data = mixture(rng, 3000)
    response, options = {
        "binomial": (rng.binomial(1, expit(data.truth)), {"family": "binomial"}),
        "gamma": (rng.gamma(3, np.exp(data.truth) / 3), {"family": "gamma"}),
        "cox": (rng.exponential(np.exp(-data.truth)), {"family": "cox"}),
        "quantile": (data.y, {"quantile": 0.75}),
        "absorb": (data.y + data.groupby("firm").a.transform("sum"), {"absorb": "firm"}),
        "prob_weights": (data.y, {"prob_weights": rng.lognormal(size=3000)}),
    }[kind]
    results = AdditiveIndex.from_formula(f"y ~ {GROUPED}", data.assign(y=response), **options).fit()
    assert angle(results.indices[0][:2], [1, 2]) < 8
    assert abs(results.params["w"] - 0.5) < 3 * results.bse["w"] < 0.2
    assert "Term 2" in str(results.summary()) and results.plot_link().axes


@pytest.mark.parametrize("way", [1, -1])
def test_signs_hold_and_a_harmful_column_goes_to_zero(rng, way):
    X = rng.normal(size=(600, 4)) + rng.normal(size=(600, 1))
    y = way * np.tanh(X @ [0.5, 0.3, 0, -0.1]) + 0.2 * rng.normal(size=600)
    results = SingleIndex(y, X).fit(signs=1)
    assert results.index.min() == results.index[3] == 0 and results.conf_int().min() == 0
    kept = results.index > 0
    assert angle(results.index[kept], SingleIndex(y, X[:, kept]).fit().index) < 1.5
    assert results.shares.sum() == pytest.approx(1) and results.shares.argmax() == 0
    assert "share" in str(results.summary()) and ("falls" if way < 0 else "rises") in str(results.summary())
    assert_allclose(SingleIndex(y, X).fit(signs={0: -1}).fittedvalues, SingleIndex(y, X).fit().fittedvalues)


@pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")
def test_a_first_index_that_later_terms_leave_idle_is_dropped(rng):
    """One index of twenty columns finds only noise in three squares."""
    for _ in range(8):
        X = rng.normal(size=(200, 20))
        results = AdditiveIndex((X[:, :3] ** 2).sum(axis=1) + 0.5 * rng.normal(size=200), X).fit()
        assert results.indices.shape[1] == 3
        assert (results.evidence > 0).sum() == 2
