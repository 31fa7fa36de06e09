"""Tests reject an idle column in about 5% of samples, and a real one about as often as least squares does."""

import idle_columns
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import siagg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")]


@pytest.mark.simulation
def test_idle_columns_under_some_pairs_of_options():
    pairs = [pair for pair in idle_columns.allowed_pairs() if "fit_regularized" not in pair][::2]
    rejected = np.concatenate([idle_columns.rejections(pair, k)[0] for k, pair in enumerate(pairs)])
    assert len(rejected) > 190
    assert idle_columns.LOWEST <= 100 * rejected.mean() <= idle_columns.HIGHEST


def test_a_faint_slope_is_neither_shrunk_nor_missed():
    rng, found = np.random.default_rng(0), []
    for _ in range(25):
        X = rng.normal([50, 120, 0], [10, 15, 1000], (200, 3))
        y = 0.016 * X[:, 0] + rng.normal(size=200)
        ours, line = siagg.SingleIndex(y, X).fit(), sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3")
        ratios = [ours.slopes[0] / line.params[1], ours.tvalues[0] / line.tvalues[1]]
        found.append([*ratios, ours.get_margeff().tvalues[0] / line.tvalues[1]])
    np.testing.assert_allclose(np.median(found, axis=0), 1, atol=0.06)


def test_a_term_of_noise_has_the_p_values_of_least_squares():
    rng, found = np.random.default_rng(1), []
    for _ in range(12):
        rows = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("auvw"))
        rows["y"] = rows.a**2 + rng.normal(size=300)
        ours = siagg.AdditiveIndex.from_formula("y ~ index(a) + index(u) + index(v, w)", rows).fit()
        line = sm.OLS.from_formula("y ~ I(a**2) + u + v + w", rows).fit(cov_type="HC3")
        terms = ours.wald_test_terms().table.pvalue
        assert terms["a"] < 1e-6
        found.append([*(ours.tvalues - line.tvalues)[list("uvw")], terms["index(v, w)"] - line.f_test("v, w").pvalue])
    assert (np.median(np.abs(found), axis=0) < [0.2, 0.2, 0.2, 0.1]).all()


def test_a_straight_fit_has_a_lines_errors_where_the_index_falls_in_clumps():
    rng, ratios = np.random.default_rng(2), []
    for _ in range(7):
        X = np.c_[rng.integers(1, 6, 600), rng.normal(40, 9, 600)]
        y = 1 * (rng.logistic(size=600) < 1 - 0.5 * X[:, 0])
        ours, line = siagg.SingleIndex(y, X, family="binomial").fit(), sm.Logit(y, sm.add_constant(X)).fit(disp=0)
        ratios += [ours.as_slopes().bse[0] / line.bse[1]] * bool(ours.df_model < 2.3)
    assert len(ratios) > 1
    np.testing.assert_allclose(ratios, 1, atol=0.06)


@pytest.mark.parametrize("covariance", [{}, {"cov_type": "cluster", "groups": np.arange(300) // 5}])
def test_a_dummy_for_one_row_has_the_error_of_that_rows_noise(covariance):
    rng = np.random.default_rng(3)
    X, lone = rng.normal(size=(300, 2)), 1.0 * (np.arange(300) == 7)
    y = X.sum(axis=1) + rng.normal(size=300)
    ours = siagg.SingleIndex(y, X, exog_linear=lone).fit(**covariance)
    assert ours.bse[2] == pytest.approx(sm.OLS(y, sm.add_constant(np.c_[X, lone])).fit().bse[3], rel=0.1)


def test_the_bootstrap_measures_the_slope_that_is_reported():
    """Within a clump of the index the link's slope is next to unknown, and neither error may rest on it."""
    rng = np.random.default_rng(2)
    X = np.c_[rng.integers(1, 6, 600), rng.normal(40, 9, 600)]
    results = siagg.SingleIndex(np.exp(X[:, 0] / 2) + rng.normal(size=600), X).fit().as_slopes()
    assert results.bootstrap(30).bse[0] < 3 * results.bse[0]
