import math
import tracemalloc

import numpy as np
import pytest
from helpers import angle, mse, noisy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import siagg
from siagg import SingleIndex
from siagg._paper import sphere


@settings(max_examples=40)
@given(st.integers(1, 6), st.floats(0.3, 0.9))
def test_lattice_covers_the_sphere_without_repeats(d, step):
    points = siagg.lattice(d, step)
    probes = np.random.default_rng(0).normal(size=(2000, d))
    tree = KDTree(np.vstack([points, -points]))
    assert_allclose(np.linalg.norm(points, axis=1), 1)
    assert (
        tree.query(probes / np.linalg.norm(probes, axis=1, keepdims=True))[0].max() <= step * math.sqrt(d - 1) + 1e-12
    )
    assert tree.query(points, 2)[0][:, 1].min() > step / 4
    assert all(row[np.flatnonzero(row)[-1]] > 0 for row in points)


@given(st.integers(2, 4), st.floats(0.1, 0.5), st.integers(0, 999), st.booleans())
def test_a_section_is_the_lattice_within_a_ball_that_wraps(d, step, seed, on_equator):
    centre = np.random.default_rng(seed).normal(size=d) * np.r_[np.ones(d - 1), not on_equator]
    centre /= np.linalg.norm(centre)
    whole = siagg.lattice(d, step)
    distance = np.minimum(np.linalg.norm(whole - centre, axis=1), np.linalg.norm(whole + centre, axis=1))
    assert_allclose(sphere.walk(d, step, centre, 1.9 * step), whole[distance <= 1.9 * step])


def test_a_huge_lattice_is_refused_before_memory_is_taken(rng):
    model = SingleIndex(rng.normal(size=400), rng.normal(size=(400, 8)))
    tracemalloc.start()
    for build in (lambda: siagg.lattice(6, 1e-3), lambda: model.fit_split(preselect=False)):
        with pytest.raises(siagg.OptionError, match="too large.*directions.*step"):
            build()
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()


def test_worked_aggregate():
    # Radius 0.01 gives the mean, 2; radius 100 the nearest point. On the learning rows they risk 2 and 0.
    x, y = [0, 0.5, 0.1, 0.4], [1, 3, 1, 3]
    results = SingleIndex(y, x).fit_split(
        temperature=0.5,
        smoothness=1,
        radius=(0.01, 100),
        degree=0,
        sigma=1,
        learning=[False, False, True, True],
        rescale=False,
    )
    weight = 1 / (1 + math.e)
    assert_allclose(results.weights[["risk", "weight"]], [[2, weight], [0, 1 - weight]])
    assert_allclose(results.predict([0.05]), 2 * weight + 1 * (1 - weight))


@pytest.mark.parametrize("temperature", [1e-9, 1, 1e300, math.inf])
def test_weights_are_gibbs_and_cannot_overflow(xy, temperature):
    table = SingleIndex(xy[1], xy[0]).fit_split(temperature=temperature).weights
    expected = np.exp(-min(temperature, 1e300) * (table.risk - table.risk.min()))
    assert_allclose(table.weight.sum(), 1)
    assert_allclose(
        table.weight.groupby(table.risk).sum(), (expected / expected.sum()).groupby(table.risk).sum(), atol=1e-15
    )


def test_row_order_does_not_matter(xy, rng):
    (X, y), learning, order = xy, np.arange(240) < 60, rng.permutation(240)
    first = SingleIndex(y, X).fit_split(learning=learning)
    second = SingleIndex(y[order], X[order]).fit_split(learning=learning[order])
    assert_allclose(second.predict(X), first.predict(X), atol=1e-7)


def test_rounds_close_in_on_the_index():
    data = siagg.simulate.sample(400, 3)
    results = SingleIndex(data.y, data.X).fit_split(temperature=1)
    widest = [max(angle(v, results.index) for v in section) for section in results.rounds]
    assert widest == sorted(widest, reverse=True)
    assert angle(results.index, data.index) < 2
    assert mse(results.link(np.linspace(-1, 1)), siagg.simulate.hardsine(np.linspace(-1, 1))) < 0.03
    assert_allclose(results.index, results.directions[results.weights.direction[results.weights.weight.idxmax()]])


def test_whole_lattice_theory_grid_and_truncation():
    data = siagg.simulate.sample(100, 2)
    results = SingleIndex(data.y, data.X).fit_split(
        temperature=1, preselect=False, step=0.2, smoothness="theory", degree=2, bound=0.5, rescale=False
    )
    assert_allclose(results.directions, siagg.lattice(2, 0.2))
    assert_allclose(results.smoothness_weights.index, np.arange(1, 3, 1 / math.log(100)))
    assert np.abs(results.predict(data.X_new)).max() == pytest.approx(0.5, abs=0.02)


def test_sigma_and_bound_are_in_the_user_s_units(xy):
    X, y = xy
    first = SingleIndex(y, X).fit_split(sigma=0.3, bound=2)
    second = SingleIndex(1000 * y, X).fit_split(sigma=300, bound=2000)
    assert_allclose(second.fittedvalues, 1000 * first.fittedvalues, atol=1e-5)
    assert_allclose(second.temperature_path, 1e6 * first.temperature_path)
    assert np.abs(first.fittedvalues).max() <= 2 + 1e-12


def test_air_data_over_ten_splits(air_model):
    results = air_model.fit_split(splits=10)
    assert results.rsquared >= 0.68
    assert_allclose(results.weights.weight.sum(), 1)
    assert "no standard errors" in str(results.summary())


@pytest.mark.slow
def test_shortlist_keeps_the_index_on_many_rows(rng):
    X, y = noisy(rng, lambda z: np.sin(3 * z), 6000, index=np.array([2, 1, 2]) / 3)
    assert angle(SingleIndex(y, X).fit_split(smoothness=3, radius=1).index, [2, 1, 2]) < 1


@pytest.mark.parametrize(
    "extension",
    [{"exog_linear": np.arange(240)}, {"offset": 1}, {"freq_weights": 2}, {"var_weights": 2}, {"family": "poisson"}],
)
def test_extensions_are_refused(xy, extension):
    with pytest.raises(siagg.OptionError, match=next(iter(extension))):
        SingleIndex(np.abs(xy[1]), xy[0], **extension).fit_split()
