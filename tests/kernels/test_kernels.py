"""The default's kernels against slow twins, and every instruction set against the portable one."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline
from scipy.special import softmax

from siagg._adaptive import Curve
from siagg._kernels import features, lanes, passes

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
def weighing(cells, rng):
    """For each kernel that weighs the local fits, its arguments."""
    z, weight, _, target, rules = cells
    fits = lanes.local_fits(*cells, RIDGE + 1e-4)
    losses, leverages = rng.exponential(size=(len(rules), len(z))), rng.uniform(0.01, 1, (len(rules), len(z)))
    return {
        "misfits": (fits, target, weight, rng.uniform(size=len(z))),
        "robust_losses": (losses, 9 * weight, 0.3),
        "local_weights": (losses, leverages, 2 * weight, np.linspace(0, 1, len(z)), 0.5),
        "end_parabolas": (fits, rules, rng.dirichlet(np.ones(len(rules)), len(z)).T.copy()),
    }


def test_misfits_and_robust_losses_are_their_formulas(weighing):
    fits, target, weight, within = weighing["misfits"]
    squares, leverages = lanes.misfits(*weighing["misfits"])
    assert_allclose(squares, within + weight * (target - fits[:, 0, : len(target)]) ** 2)
    assert_allclose(leverages, np.minimum(weight * fits[:, 4, : len(target)], 1))
    squares, expected, dispersion = weighing["robust_losses"]
    slow = np.log1p(squares / dispersion / expected) @ expected
    assert_allclose(lanes.robust_losses(squares, expected, dispersion), slow, rtol=1e-10)


def test_local_weights_are_exponential_in_the_risks_nearby(weighing):
    risks, leverages, count, position, temperature = weighing["local_weights"]
    narrow, wide = (np.exp(-((position[:, None] - position) ** 2) / (2 * width**2)) for width in (0.1, 0.4))
    excess, own = risks - risks.min(axis=0), leverages / np.maximum(count, 1)
    shares = np.array([softmax(-temperature * excess @ near - np.log(own) - own, axis=0) for near in (narrow, wide)])
    by_width = softmax(-temperature * (shares * excess).sum(axis=1) @ narrow, axis=0)
    found = lanes.local_weights(*weighing["local_weights"])
    assert_allclose(found, (shares * by_width[:, None]).sum(axis=0), atol=0.02)
    assert_allclose(found.sum(axis=0), 1)


def test_one_estimator_s_tails_are_its_own_derivatives(weighing):
    fits, rules, shares = weighing["end_parabolas"]
    alone = np.zeros(shares.shape)
    alone[5] = 1
    assert_allclose(lanes.end_parabolas(fits, rules, alone)[:, :2], fits[5, 1:3][:, [0, shares.shape[1] - 1]].T)


@pytest.mark.parametrize("path", lanes.PATHS[1:])
def test_vector_paths_weigh_like_the_portable_one(weighing, path):
    for name, arguments in weighing.items():
        assert_array_equal(getattr(on(path), name)(*arguments), getattr(on("portable"), name)(*arguments), name)


def test_empty_slots_go_and_tied_ones_are_joined():
    empty = [0] * 7
    sums = np.array([empty, [1, 2, 2, 4, 1, 1, 6], [1, 2, 2 + 1e-9, 0, 2, 1, 2], empty, [3, 1, 5, 1, 1, 1, 1]], float)
    merged, place = passes.merge_slots(sums, 1e-7)
    assert_allclose(merged.T, [[2, 4, 1, 1, 3, 2, 2], [3, 1, 5, 1, 1, 1, 1]])
    assert_array_equal(place, [0, 0, 0, 0, 1])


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
    curve = Curve.through(np.arange(3.0), np.array([0.0, 1, 4]), np.array([[1, 0.5, 2, 0.3], [4, -1, 0.5, 2]]))
    at = np.array([-3, -0.5, 2.2, 4])
    for deriv in (1, 2):
        assert_allclose(curve(at, deriv), (curve(at + 1e-6, deriv - 1) - curve(at - 1e-6, deriv - 1)) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("rows", [0, 1, 37])
def test_features_are_numpy_s_products_and_waves(rng, rows):
    factors, chosen = rng.normal(size=(5, rows)), rng.integers(5, size=(9, 3)).astype(np.intp)
    assert_allclose(features.products(factors, chosen, 0.3), 0.3 * factors[chosen].prod(axis=1))
    angles = np.r_[np.pi, 0, rng.normal(0, 9, rows)]
    multiples = np.outer(np.arange(1, 7), angles)
    assert_allclose(features.waves(np.tan(angles / 2), 6), np.r_[np.cos(multiples), np.sin(multiples)], atol=1e-13)
