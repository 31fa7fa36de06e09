import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import INDEX, fit_arrays, noisy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import siagg
from siagg import SingleIndex


@pytest.mark.parametrize("kind", ["HC", "classical", "cluster"])
def test_a_straight_link_gives_least_squares_errors(rng, kind):
    groups = np.arange(4000) // 10
    X = (rng.normal(size=(4000, 4)) + rng.normal(size=(400, 4))[groups]) * [1, 3, 0.2, 1]
    across = X[:, 0] - X[:, 3]
    y = X @ INDEX + (rng.normal(size=4000) + rng.normal(size=400)[groups]) * (0.3 + np.abs(across) / 2)
    options = {"groups": groups} if kind == "cluster" else {}
    ours = fit_arrays(X, y, cov_type=kind, **options)
    theirs = sm.OLS(y, sm.add_constant(X)).fit(
        cov_type={"HC": "HC3", "classical": "nonrobust"}.get(kind, kind), cov_kwds=options
    )
    assert_allclose(ours.slopes, theirs.params[1:], atol=0.5 * theirs.bse[1:].max())
    assert_allclose(ours.tvalues, theirs.tvalues[1:], rtol=0.15)
    assert_allclose(ours.get_margeff().margeff, theirs.params[1:], atol=0.5 * theirs.bse[1:].max())
    assert_allclose(ours.get_margeff().margeff_se, theirs.bse[1:], rtol=0.25)


def test_tests_and_intervals_agree_with_their_definitions(frame):
    results = SingleIndex.from_formula("y ~ a + b + c", frame, linear="C(g) + w").fit()
    params, cov, df = results.params, results.cov_params(), results.df_resid
    assert_allclose(results.conf_int(0.1)[1][3:], (params + stats.t.ppf(0.95, df) * results.bse)[3:])
    assert_allclose(results.pvalues, 2 * stats.t.sf(np.abs(params / results.bse), df))
    assert_allclose(results.t_test("a = c").tvalue, (params.a - params.c) / np.sqrt(cov.a.a + cov.c.c - 2 * cov.a.c))
    # With a constant, the restriction is about the unit vector, whose errors lie across it.
    across = (np.eye(3) - np.outer(results.index, results.index)) @ [1, 0, -1]
    difference = (params.a - params.c + 0.1) / np.sqrt(across @ cov.iloc[:3, :3] @ across)
    assert_allclose(results.t_test("a - c =-0.1").tvalue, difference)
    assert_allclose(results.t_test(([1, 0, -1, 0, 0, 0], -0.1)).tvalue, difference)
    names = ["C(g)[T.south]", "C(g)[T.west]"]
    joint = results.wald_test([f"{name} = 0" for name in names])
    assert joint.statistic == pytest.approx(params[names] @ np.linalg.solve(cov.loc[names, names], params[names]) / 2)
    assert np.ndim(joint.pvalue) == 0
    assert results.wald_test("a = 2/3, b = -1/3, c = 2/3").df_num == 2
    for impossible in ("a = 0, b = 0, c = 0", "height = 0", [1, 2]):
        with pytest.raises(siagg.OptionError):
            results.wald_test(impossible)
    gradient = np.array([1, -params["a"] / params["b"]]) / params["b"]
    expected = [params["a"] / params["b"], np.sqrt(gradient @ cov.iloc[:2, :2] @ gradient)]
    assert_allclose(results.normalize("b").loc["a"].iloc[:2], expected)
    assert results.llf == pytest.approx(
        stats.norm.logpdf(results.resid, scale=np.sqrt(np.mean(results.resid**2))).sum()
    )
    assert results.aic == pytest.approx(-2 * results.llf + 2 * (240 - df))


@pytest.mark.filterwarnings("ignore::siagg.InstabilityWarning")  # g does not act through the index
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_marginal_effects_are_differences_of_predictions(frame, response, family):
    results = SingleIndex.from_formula(f"{response} ~ a + b + c + g", frame, linear="w", family=family).fit()
    effects = results.get_margeff().margeff

    def mean(**changes):
        return results.predict(frame.assign(**changes)).mean()

    for name in ("a", "w"):
        slope = (mean(**{name: frame[name] + 1e-7}) - mean(**{name: frame[name] - 1e-7})) / 2e-7
        assert effects[name] == pytest.approx(slope, rel=1e-4)
    assert effects["g[T.west]"] == pytest.approx(mean(g="west") - mean(g="north"))
    assert "dy/dx" in str(results.get_margeff("median").summary())


def test_logit_effects_have_statsmodels_errors(rng):
    X = np.c_[rng.normal(size=(8000, 3)), rng.integers(2, size=8000)]
    y = rng.binomial(1, expit(X @ INDEX))
    theirs = sm.Logit(y, sm.add_constant(X)).fit(disp=0).get_margeff(dummy=True)
    ours = SingleIndex(y, X, family="binomial").fit().get_margeff()
    assert_allclose(ours.margeff, theirs.margeff, atol=0.005)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=0.25)


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("varying", [False, True])
def test_calibration(rng, varying):
    def link(z):
        return np.sin(1.5 * z) + z / 2

    def inside(limits, truth):
        return (np.asarray(limits)[:, 0] <= truth) & (truth <= np.asarray(limits)[:, 1])

    rows, z = [], np.linspace(-1.64, 1.64)
    for _ in range(200):
        X, new = rng.normal(size=(2, 300, 4))
        noise, new_noise = (0.3 * np.exp(varying * x @ INDEX / 2) * rng.normal(size=300) for x in (X, new))
        results = fit_arrays(X, link(X @ INDEX) + noise)
        prediction = results.get_prediction(new)
        rows.append(
            {
                "index": inside(results.conf_int(), INDEX).mean(),
                "mean": inside(prediction.conf_int(), link(new @ INDEX)).mean(),
                "observation": inside(prediction.conf_int(obs=True), link(new @ INDEX) + new_noise).mean(),
                "band": inside(results.link_band(z, simultaneous=True)[["lower", "upper"]], link(z)).all(),
                "single": results.test_single_index().pvalue < 0.05,
                "linear": fit_arrays(X, X @ INDEX + noise).test_linearity().pvalue < 0.05,
            }
        )
    shares = pd.DataFrame(rows).mean()
    assert 0.92 <= shares["index"] <= 0.98 and 0.91 <= shares["mean"] <= 0.99 and shares["band"] >= 0.9
    assert 0.93 <= shares["observation"] <= 0.98
    # A size of 5% gives between 3 and 19 rejections in 200, 99 times in 100.
    assert 0.015 <= shares["single"] <= 0.095 and 0.015 <= shares["linear"] <= 0.095


def test_specification_tests_have_power(rng, fit):
    X, y = noisy(rng, lambda z: np.cos(3 * z))
    assert fit(SingleIndex(y, X)).test_linearity().pvalue < 1e-6
    X, y = noisy(rng, np.tanh)
    assert fit(SingleIndex(y + 0.3 * X[:, 0] * X[:, 2], X)).test_single_index().pvalue < 1e-3


def test_bands_ignore_the_origin_and_widen_past_the_data(xy):
    X, y = xy
    base, moved = fit_arrays(X, y), fit_arrays(X + 50, y)
    assert_allclose(moved.link_band()[["lower", "upper"]], base.link_band()[["lower", "upper"]], atol=1e-6)

    def width(results, **options):
        return results.link_band(**options).eval("upper - lower").to_numpy()

    assert np.median(width(moved, centred=False) / width(moved)) > 3
    assert np.all(width(base, simultaneous=True) > width(base))
    assert np.all(np.diff(width(base, z=[0, 4, 8])) > 0)


def test_bootstrap_is_reproducible_and_aligned(rng, fit):
    X, y = noisy(rng, np.square, 150, index=np.array([1, 0.0]))
    results = fit(SingleIndex(y, X))
    first = results.bootstrap(12, seed=3)
    assert_array_equal(first.params, results.bootstrap(12, seed=3, n_jobs=2).params)
    assert np.all(first.params @ results.index > 0.9)
    assert_allclose(first.conf_int(0.5), np.percentile(first.params, [25, 75], axis=0).T)


@pytest.mark.slow
def test_bootstrap_on_dask(xy):
    import joblib
    from dask.distributed import Client

    results = fit_arrays(*xy)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        with joblib.parallel_config(backend="dask"):
            remote = results.bootstrap(12)
        assert all(client.run(lambda: "siagg" in __import__("sys").modules).values())
    assert_array_equal(remote.params, results.bootstrap(12).params)


@pytest.mark.parametrize("method", ["cov_params", "conf_int", "get_prediction", "link_band", "get_margeff"])
def test_fit_split_says_what_it_cannot_give(xy, method):
    with pytest.raises(siagg.UnsupportedError, match="bootstrap"):
        getattr(SingleIndex(xy[1], xy[0]).fit_split(temperature=1), method)()
