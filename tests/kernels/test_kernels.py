"""The default's kernels against slow twins, and every instruction set against the portable one."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline

from siagg._adaptive import Curve
from siagg._kernels import lanes

RIDGE = np.full(6, 1e-30)


def on(path):
    return importlib.import_module(f"siagg._kernels.lanes_{path}")


@pytest.fixture(params=[1, 7, 61])
def cells(request, rng):
    size = request.param
    rules = np.array([(s, np.ceil(s) - 1, need, 9) for s in (1, 2, 2.7, 4, 5, 6) for need in (0.1, 30)], dtype=float)
    return np.sort(rng.normal(size=size)), rng.uniform(0.5, 2, size), np.ones(size), rng.normal(size=size), rules


def test_local_fits_are_weighted_least_squares(cells):
    z, weight, count, target, rules = cells
    fits = lanes.local_fits(z, weight, count, target, rules, RIDGE)
    for (s, degree, need, fewest), fit in zip(rules, fits, strict=True):
        for k, x in enumerate(z):
            order = np.argsort(np.abs(z - x))
            enough = np.maximum(np.abs(z - x)[order], (need / weight[order].cumsum()) ** (1 / (2 * s)))
            assert_allclose(fit[3, k], 1.05 * enough[min(int(fewest), len(z)) - 1 :].min())
            root = np.sqrt(weight) * np.maximum(1 - ((z - x) / fit[3, k]) ** 2, 0)
            design = root[:, None] * np.vander((z - x) / fit[3, k], int(degree) + 1, increasing=True)
            if np.linalg.cond(design) < 1e3 and len(z) > degree:
                assert_allclose(fit[0, k], np.linalg.lstsq(design, root * target, rcond=None)[0][0], atol=1e-5)


def test_smoother_matrix_gives_the_aggregate(cells, rng):
    z, weight, count, target, rules = cells
    fits = lanes.local_fits(z, weight, count, target, rules, RIDGE + 1e-4)
    shares = rng.dirichlet(np.ones(len(rules)), len(z)).T.copy()
    matrix = lanes.smoother_matrix(z, weight, rules, fits, shares, 0)
    assert_allclose(matrix @ target, (shares * fits[:, 0, : len(z)]).sum(axis=0), atol=1e-9)


@pytest.mark.parametrize("path", lanes.PATHS[1:])
def test_vector_paths_smooth_like_the_portable_one(cells, path):
    z, weight, _, _, rules = cells
    shares = np.ones((len(rules), len(z)))
    fits = [on(p).local_fits(*cells, RIDGE) for p in ("portable", path)]
    assert_array_equal(fits[0][:, :5], fits[1][:, :5])
    assert_array_equal(*(on(p).smoother_matrix(z, weight, rules, fits[0], shares, 0) for p in ("portable", path)))


@pytest.fixture
def scan_inputs(rng):
    rows, directions = rng.normal(size=(333, 3)).astype(np.float32), rng.normal(size=(37, 3))
    y = np.sin(rows[:, 0]) + 0.1 * rng.normal(size=333)
    pairs = np.c_[np.ones(333), y - y.mean()].astype(np.float32)
    return rows, pairs, directions / np.linalg.norm(directions, axis=1, keepdims=True), 333 * y.var(), 1 / 333, True


def test_scan_is_the_best_regressogram_and_steps_uphill(scan_inputs):
    rows, pairs, directions, *_ = scan_inputs
    scores, steps = lanes.scan(*scan_inputs)

    def gcv(z, bins):
        which = np.unique(np.clip((z / 5.4 + 0.5) * bins, 0, bins - 0.5).astype(int), return_inverse=True)[1]
        means = np.bincount(which, pairs[:, 1]) / np.bincount(which)
        return ((pairs[:, 1] - means[which]) ** 2).sum() / (1 - len(means) / len(z)) ** 2

    assert_allclose(scores, [min(gcv(rows @ v, bins) for bins in (4, 8, 16, 32, 64)) for v in directions], rtol=1e-3)
    near = (np.abs(directions[:, 0]) > 0.5) & (np.abs(directions[:, 0]) < 0.95)
    moved = directions + 0.2 * steps
    assert np.all(np.abs(moved[near, 0]) / np.linalg.norm(moved[near], axis=1) > np.abs(directions[near, 0]))


@pytest.mark.parametrize("path", lanes.PATHS[1:])
def test_vector_paths_scan_like_the_portable_one(scan_inputs, path):
    for ours, portable in zip(on(path).scan(*scan_inputs), on("portable").scan(*scan_inputs), strict=True):
        assert_array_equal(ours, portable)


@pytest.mark.parametrize("deriv", [0, 1, 2])
@pytest.mark.parametrize("size", [2, 3, 50])
def test_curve_is_scipy_s_hermite_spline(rng, size, deriv):
    knots, values = np.sort(rng.standard_cauchy(size)), rng.normal(size=size)
    curve, at = Curve.through(knots, values), np.interp(rng.uniform(0, size - 1, 500), np.arange(size), knots)
    assert_allclose(curve.slopes, np.gradient(values, knots, edge_order=min(size - 1, 2)))
    assert_allclose(curve(at, deriv), CubicHermiteSpline(knots, values, curve.slopes)(at, deriv), rtol=1e-7, atol=1e-9)


def test_tails_have_the_derivatives_of_their_values():
    curve = Curve.through(np.arange(3.0), np.array([0.0, 1, 4]), np.array([[1, 0.5, 2], [4, -1, 0.5]]))
    at = np.array([-3, -0.5, 2.2, 4])
    for deriv in (1, 2):
        assert_allclose(curve(at, deriv), (curve(at + 1e-6, deriv - 1) - curve(at - 1e-6, deriv - 1)) / 2e-6, atol=1e-7)
