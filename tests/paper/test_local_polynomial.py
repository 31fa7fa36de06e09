from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import siagg
from siagg import local_polynomial

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(
    ("sigma", "bandwidth", "value"),
    [
        (0.05, 0.1, 1),  # one point would need 0.05, but the nearest is at 0.1
        (0.2, 0.2, 1),  # a root: 0.2 / √1, reached before the second point
        (0.35, 0.3, 2),  # a distance: two points need 0.247, and the second is at 0.3
        (1.0, 0.6, 4),
        (9.0, 1.0, 4),  # no bandwidth below 1 will do
    ],
)
def test_worked_bandwidths(sigma, bandwidth, value):
    out = local_polynomial([0.1, -0.3, 0.6], [1, 3, 8], 0, smoothness=1, radius=1, sigma=sigma, degree=0)
    assert_allclose([out.bandwidths[0], out.values[0]], [bandwidth, value])


def test_worked_line():
    # Least squares through (0, 0), (0.5, 2), (1, 1) is 0.5 + z.
    out = local_polynomial([0, 0.5, 1], [0, 2, 1], [0.25], smoothness=1, radius=1, sigma=9, degree=1)
    assert_allclose(out.values, 0.75)


def test_too_few_distinct_points_give_zero():
    z, y = np.repeat([0.0, 0.1], 10), np.full(20, 5.0)
    values = [local_polynomial(z, y, 0, smoothness=1, radius=1, sigma=9, degree=k).values[0] for k in (1, 2)]
    assert_allclose(values, [5, 0])


@given(seeds, st.integers(0, 10), st.sampled_from([1.0, 1e-3, 1e-9]))
def test_polynomials_are_reproduced(seed, degree, width):
    rng = np.random.default_rng(seed)
    z, at, polynomial = rng.uniform(0, 1, 80), rng.uniform(0, 1, 9), np.poly1d(rng.normal(size=degree + 1))
    out = local_polynomial(z * width, polynomial(z), at * width, smoothness=2, radius=1, sigma=99, degree=degree)
    assert_allclose(out.values, polynomial(at), atol=1e-8)


@given(seeds, st.floats(0.5, 6), st.floats(0.01, 10), st.booleans())
def test_bandwidth_is_the_least_that_meets_the_rule(seed, smoothness, sigma, tied):
    rng = np.random.default_rng(seed)
    z, at = rng.normal(size=rng.integers(1, 200)).round(1 if tied else 12), rng.normal(size=40).round(1)
    h = local_polynomial(z, z, at, smoothness=smoothness, radius=2, sigma=sigma).bandwidths

    def strength(h):
        return 2 * h**smoothness * np.sqrt((np.abs(z - at[:, None]) <= h[:, None]).sum(axis=1))

    assert np.all((strength(h) >= sigma * (1 - 1e-12)) | (h == 1))
    assert np.all(strength(h * (1 - 1e-9)) < sigma)


@given(seeds)
def test_order_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    (z, y), at, order = rng.normal(size=(2, 150)), rng.normal(size=20) / 2, rng.permutation(150)
    rule = {"smoothness": 2, "radius": 0.5, "sigma": 0.5}
    assert_allclose(
        local_polynomial(z[order], y[order], at[::-1], **rule).values[::-1], local_polynomial(z, y, at, **rule).values
    )


def test_clustered_window_against_exact_arithmetic():
    z, y, x = [0, 1e-4, 2e-4, 3e-4, 0.5, 0.9], [1.0, -1, 2, 0, 3, 1], 1.5e-4
    exact = sum(
        Fraction(yi) * np.prod([(Fraction(x) - Fraction(b)) / (Fraction(a) - Fraction(b)) for b in z if b != a])
        for a, yi in zip(z, y, strict=True)
    )
    assert_allclose(local_polynomial(z, y, x, smoothness=1, radius=1, sigma=9).values, float(exact), rtol=1e-8)


def test_running_sums_match_a_fresh_fit(rng):
    z, y, at = rng.uniform(-1, 1, 20_000), rng.normal(size=20_000), np.linspace(-1, 1, 400)
    out = local_polynomial(z, y, at, smoothness=4, radius=1, sigma=1)
    for x, h, value in zip(at[::37], out.bandwidths[::37], out.values[::37], strict=True):
        inside = np.abs(z - x) <= h
        assert_allclose(value, np.polynomial.Legendre.fit(z[inside], y[inside], 5)(x), atol=1e-10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": [1, 2]}, "same length"),
        ({"z": [0, np.nan, 1]}, "missing"),
        ({"sigma": 0}, "sigma"),
        ({"degree": 11}, "degree"),
    ],
)
def test_refusals(change, cause):
    arguments = {"z": [0, 1, 2], "y": [0, 1, 2], "at": [1], "smoothness": 1, "radius": 1, "sigma": 1}
    with pytest.raises(siagg.SiaggError, match=cause):
        local_polynomial(**arguments | change)
