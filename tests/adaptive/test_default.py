import math

import numpy as np
import pytest
from helpers import INDEX, angle, fit_arrays, mse, noisy
from numpy.testing import assert_allclose

import siagg
from siagg import simulate


def test_air_index_is_the_published_one(air_model):
    results = air_model.fit()
    assert angle(results.index, [0.544, -0.839, 0.022]) < 3
    assert all(word in str(results.summary()) for word in ("wind", "Smoothness", "link rises", "std err", "42"))
    assert "Heaviest" in str(results.summary(estimators=True)) and "Heaviest" not in str(results.summary())


def test_results_hang_together(xy):
    X, y = xy
    results = fit_arrays(X, y)
    assert_allclose(results.predict(X), results.link(X @ results.index), atol=1e-12)
    assert_allclose([np.linalg.norm(results.index), results.weights.weight.sum(), results.smoothness_weights.sum()], 1)
    assert_allclose(results.rsquared, 1 - (results.resid**2).sum() / (len(y) * y.var()))
    assert list(results.weights) == ["direction", "smoothness", "radius", "degree", "risk", "weight"]
    assert results.weights.direction.nunique() == len(results.directions)
    assert_allclose(results.model.exog, X)
    assert np.corrcoef(results.index_values, y)[0, 1] > 0
    assert fit_arrays(X, -y).index @ results.index == pytest.approx(-1)


@pytest.mark.parametrize(
    ("link", "d", "n"),
    [(lambda z: np.sin(4 * z), 4, 400), (lambda z: np.cos(3 * z), 6, 600), (np.square, 40, 1500), (np.tanh, 300, 6000)],
)
def test_search_is_global(rng, link, d, n):
    for _ in range(3):
        index = rng.normal(size=d)
        X, y = noisy(rng, link, n, 0.2, index / np.linalg.norm(index))
        assert angle(fit_arrays(X, y).index, index) < 8


def test_smoothness_is_lower_for_rough_links(rng):
    kink, step, smooth = (
        fit_arrays(*noisy(rng, link, 20_000, 0.1)).smoothness for link in (np.abs, np.sign, lambda z: np.sin(2 * z))
    )
    assert max(kink, step) < smooth


def mean_error(link, n, d, reps):
    return simulate.study(n=n, d=d, reps=reps, link=link).groupby(["d", "n"]).mise.mean().to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(("link", "s"), [(np.abs, 1.5), (lambda z: np.sin(4 * z), 6)])
def test_error_falls_at_the_rate_of_theorem_1(link, s):
    # In mean square a kink has smoothness 3/2. Local weights may beat its rate, but nothing beats 1 / n.
    sizes = [250, 1000, 4000, 16_000]
    slope = np.polyfit(np.log(sizes), np.log(mean_error(link, sizes, 2, 20)), 1)[0]
    assert -1.08 < slope < -2 * s / (2 * s + 1) + 0.08


@pytest.mark.slow
def test_error_hardly_depends_on_the_dimension():
    two, eight = mean_error(simulate.hardsine, 1000, [2, 8], 20)
    assert eight < 1.7 * two


@pytest.mark.parametrize("link", [np.tanh, np.abs, lambda z: np.sin(3 * z)])
def test_units_order_and_seed_move_the_fit_by_little(rng, link):
    X, y = noisy(rng, link)
    base = fit_arrays(X, y)
    error = base.get_prediction().se_mean
    for other in (
        fit_arrays(X * [1e3, -1, 1e-4, 7] + [5, 0, 1, -90], y),
        fit_arrays(X[:, [2, 0, 3, 1]], y),
        *(fit_arrays(X, y, seed=seed) for seed in range(1, 6)),
    ):
        assert np.sqrt(np.mean(((other.fittedvalues - base.fittedvalues) / error) ** 2)) < 0.2


@pytest.mark.parametrize(("n", "d"), [(60, 2), (300, 5), (300, 20)])
def test_pure_noise_warns_and_predicts_no_worse_than_least_squares(rng, n, d):
    ours = theirs = 0
    with pytest.warns(siagg.IdentificationWarning, match="not identified") as caught:
        for _ in range(30):
            X, new, y = rng.normal(size=(n, d)), rng.normal(size=(500, d)), rng.normal(size=n)
            ours += mse(fit_arrays(X, y).predict(new), 0)
            theirs += mse(np.c_[np.ones(500), new] @ np.linalg.lstsq(np.c_[np.ones(n), X], y, rcond=None)[0], 0)
    assert ours < theirs
    assert len(caught) >= 28


def test_varying_noise_is_used(rng):
    # Ignoring it, no estimator could get the index's mean squared error below 3 σ² E[e^2z] / n = 0.005.
    errors = []
    for _ in range(20):
        X = rng.normal(size=(400, 4))
        y = X @ INDEX + 0.3 * np.exp(X @ INDEX) * rng.normal(size=400)
        errors.append(np.sum((fit_arrays(X, y).index - INDEX) ** 2))
    assert np.mean(errors) < 0.001


def test_one_wild_response_is_not_chased(rng):
    X, y = noisy(rng, np.tanh, 300, 0.2)
    y[np.argsort(X @ INDEX)[15]] += 10
    new = rng.normal(size=(5000, 4))
    assert mse(fit_arrays(X, y).predict(new), np.tanh(new @ INDEX)) < 0.03


def test_options_are_honoured(xy):
    assert set(fit_arrays(*xy, smoothness=[1.5, 3]).weights.smoothness) == {1.5, 3}
    assert fit_arrays(*xy, temperature=math.inf).weights.weight.max() == pytest.approx(1)
    cold, warm = (fit_arrays(*xy, temperature=t) for t in (0.01, 10))
    assert (cold.temperature, warm.temperature) == (0.01, 10)
    assert cold.weights.weight.max() < warm.weights.weight.max()


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True])
def test_a_large_noisy_oscillating_sample_reaches_the_bound(rng, ordered):
    index = np.ones(10) / np.sqrt(10)
    X, y = noisy(rng, lambda z: np.sin(4 * z), 300_000, 0.71, index)
    order = np.argsort(y) if ordered else slice(None)
    bound = np.degrees(0.71 * np.sqrt(9 / (8 * len(y))))
    assert angle(fit_arrays(X[order], y[order]).index, index) < 1.7 * bound


@pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")
def test_the_order_of_a_few_weighted_rows_does_not_matter(rng):
    for _ in range(20):
        X, y = noisy(rng, np.tanh, 14, 0.5)
        weight, order = rng.uniform(1, 3, 14), rng.permutation(14)
        first, second = (siagg.SingleIndex(y[k], X[k], var_weights=weight[k]).fit() for k in (slice(None), order))
        assert_allclose(first.predict(X), second.predict(X), atol=1e-4)


def test_a_dummy_too_rare_for_the_search_s_rows_is_not_sent_astray(rng):
    for _ in range(5):
        X, y = noisy(rng, lambda z: np.sin(z) + z / 3, 40_000, 1.0)
        results = fit_arrays(np.c_[X, rng.random(len(y)) < 0.001], y)
        assert abs(results.index[-1]) < 0.6
