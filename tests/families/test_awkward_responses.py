"""Ties, far tails, huge counts and flows."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import siagg


@pytest.fixture
def X():
    return np.random.default_rng(0).normal(size=(1500, 3))


def test_alpha_is_the_maximum_likelihood_estimate(X):
    rng = np.random.default_rng(1)
    y = rng.poisson(500 * np.exp(X @ [0.4, 0.3, 0]) * rng.gamma(0.1, 10, len(X)))
    results = siagg.SingleIndex(y, X, family="negative_binomial").fit()
    mean = results.predict()
    best = optimize.minimize_scalar(lambda a: -stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * mean)).sum(), bounds=(1, 99))
    assert results.family_params["alpha"] == pytest.approx(best.x, rel=0.02)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_small_counts_beside_huge_ones_are_not_pulled_up(X, family):
    small = 1.0 * (X[:, 2] > 1)
    y = np.random.default_rng(2).poisson(np.exp(10 + 0.3 * X[:, 0] - 11 * small))
    ours = siagg.SingleIndex(y, X[:, :2], exog_linear=small, family=family).fit()
    theirs = sm.GLM(y, sm.add_constant(np.c_[X[:, :2], small]), sm.families.Poisson()).fit()
    assert ours.params[2] == pytest.approx(theirs.params[3], abs=0.02)


def test_flows_do_not_depend_on_their_unit(X, tmp_path):
    y = np.exp(X @ [0.4, 0.3, 0]) * np.random.default_rng(3).gamma(2, 0.5, len(X)) * (X[:, 2] > -1)
    large, small = (siagg.SingleIndex(y * unit, X, family="poisson").fit() for unit in (1e3, 1e-4))
    small.save(tmp_path / "fit")
    small = siagg.load(tmp_path / "fit")
    assert small.family == "poisson"
    np.testing.assert_allclose(small.tvalues, large.tvalues, rtol=1e-4)
    np.testing.assert_allclose(small.predict(X) * 1e7, large.predict(X), rtol=1e-4)


def test_a_rate_with_its_exposure_is_still_a_count(X):
    rng = np.random.default_rng(4)
    exposure = rng.uniform(1, 9, len(X))
    rates = rng.poisson(exposure * np.exp(X[:, 0] / 3)) / exposure
    assert siagg.SingleIndex(rates, X, family="poisson", var_weights=exposure).fit().scale == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_far_quantile_of_a_skewed_response_lies_where_it_should(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(52_000, 3))
    y = np.exp(X @ [0.4, 0.3, 0] + rng.normal(size=len(X)))
    ours = y[2000:] - siagg.SingleIndex(y[:2000], X[:2000], quantile=0.99).fit().predict(X[2000:])
    line = sm.QuantReg(y[:2000], sm.add_constant(X[:2000])).fit(0.99, max_iter=9999).predict(sm.add_constant(X[2000:]))
    losses = [np.mean(each * (0.99 - (each < 0))) for each in (ours, y[2000:] - line)]
    assert 0.005 < np.mean(ours > 0) < 0.016
    assert losses[0] < 1.06 * losses[1]


def test_the_median_of_counts_is_smooth_and_says_so(X):
    y = np.random.default_rng(5).poisson(np.exp(X @ [0.4, 0.3, 0]))
    with pytest.warns(siagg.DataWarning, match="many ties"):
        results = siagg.SingleIndex(y, X, quantile=0.5).fit()
    jittered = sm.QuantReg(y + np.random.default_rng(6).uniform(-0.5, 0.5, len(y)), sm.add_constant(X)).fit(0.5)
    assert results.df_model < 8
    assert results.as_slopes().bse[2] == pytest.approx(jittered.bse[3], rel=0.3)
    assert "many ties" in str(results.summary())


@pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")
def test_a_quantile_with_few_rows_beyond_it_warns(X):
    with pytest.warns(siagg.DataWarning, match="Only about 3 rows"):
        siagg.SingleIndex(X[:300, 0] + X[300:600, 0], X[:300], quantile=0.99).fit()
