"""fit_split and its kernel against the procedure written again in R, and against R's own smoothers."""

from pathlib import Path

import numpy as np
import pytest
from helpers import angle, fit_arrays, noisy
from numpy.testing import assert_allclose

import siagg

pytestmark = pytest.mark.r
SOURCE = f"source({str(Path(__file__).with_name('paper.R'))!r}, local = TRUE);"
PARAMETERS = (
    "list(smoothness = smoothness, radius = radius, sigma = sigma, degree = degree, bound = bound, step = step)"
)


def split_case(n, d, **changes):
    data = siagg.simulate.sample(n, d, seed=d)
    options = {"smoothness": (2, 4), "radius": (0.1, 1.0), "sigma": data.sigma, "degree": 5, "bound": 2.0}
    options |= {"step": (n * np.log(n)) ** -0.5, "learning": np.arange(n) % 4 == 0} | changes
    return data, options


@pytest.mark.parametrize("degree", [0, 1, 3, 5, 7])
@pytest.mark.parametrize("design", ["even", "skewed", "tied"])
def test_weak_estimator(r, rng, degree, design):
    z = {"even": rng.uniform(-1, 1, 200), "skewed": rng.exponential(0.3, 200), "tied": rng.integers(-9, 9, 200) / 11}
    z, at = z[design], np.linspace(-1.2, 1.2, 60)
    y = np.sin(3 * z) + 0.2 * rng.normal(size=200)
    for smoothness, radius in [(1, 1.5), (2.5, 0.5), (4, 0.1)]:
        rule = {"smoothness": smoothness, "radius": radius, "sigma": 0.4, "degree": degree}
        theirs = r(SOURCE + "weak(z, y, at, smoothness, radius, sigma, degree)", z=z, y=y, at=at, **rule)
        ours = siagg.local_polynomial(z, y, at, **rule)
        assert_allclose(ours.bandwidths, theirs["bandwidths"], rtol=1e-12)
        assert_allclose(ours.values, theirs["values"], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("d", "changes"), [(1, {}), (2, {}), (3, {"step": 0.06}), (4, {"step": 0.1, "radius": (0.5,)})]
)
def test_whole_procedure(r, d, changes):
    data, options = split_case(80, d, **changes)
    at = data.X_new[:30]
    theirs = r(SOURCE + f"paper_fit(x, y, learning, at, 0.7, {PARAMETERS})", x=data.X, y=data.y, at=at, **options)
    ours = siagg.SingleIndex(data.y, data.X).fit_split(temperature=0.7, rescale=False, **options)
    assert_allclose(np.abs((ours.directions * theirs["directions"]).sum(axis=1)), 1, atol=1e-12)
    assert_allclose(ours.weights.risk, theirs["risks"], rtol=1e-8)
    assert_allclose(ours.weights.weight, theirs["weights"], atol=1e-8)
    assert_allclose(ours.predict(at), theirs["predictions"], atol=1e-8)


@pytest.mark.parametrize(("d", "degree"), [(1, 5), (2, 5), (3, 2), (4, 1)])
def test_leave_one_out_temperature(r, d, degree):
    data, options = split_case(36, d, degree=degree, step=0.2, smoothness=(1, 3), radius=(0.5,))
    grid = np.arange(1, 51) / 10
    theirs = r(SOURCE + f"leave_one_out(x, y, learning, grid, {PARAMETERS})", x=data.X, y=data.y, grid=grid, **options)
    ours = siagg.SingleIndex(data.y, data.X).fit_split(rescale=False, **options)
    assert_allclose(ours.temperature_path, theirs, rtol=1e-8)
    assert ours.temperature == grid[theirs.argmin()]


def test_degree_zero_with_the_widest_window_is_ksmooth(r, rng):
    z, y, at = rng.uniform(0, 9, 100), rng.normal(size=100), np.linspace(0, 9, 25)
    theirs = r("ksmooth(z, y, 'box', bandwidth = 2, x.points = at)$y", z=z, y=y, at=at)
    assert_allclose(siagg.local_polynomial(z, y, at, smoothness=1, radius=1e-6, sigma=1, degree=0).values, theirs)


def test_direction_is_ppr_s_on_an_easy_link(r, rng):
    X, y = noisy(rng, np.tanh, 1000, 0.1)
    assert angle(fit_arrays(X, y).index, r("ppr(x, y, nterms = 1)$alpha", x=X, y=y)) < 0.5


def test_air_data_is_r_s(r):
    theirs = r("as.matrix(airquality[c('Ozone', 'Solar.R', 'Temp', 'Wind')])")
    assert_allclose(siagg.datasets.load_air(), theirs)
