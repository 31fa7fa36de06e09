"""Awkward and bad input, as arrays and frames."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import INDEX, angle, fit_arrays, mse, noisy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import siagg
from siagg import DataError, OptionError, SingleIndex


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def labelled(X, y, index=None):
    return pd.DataFrame(X, index, list("abc")), pd.Series(y, index)


CONTAINERS = {
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "integers": lambda X, y: (X.astype(np.int16), y.astype(np.int64)),
    "float32": lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
    "big-endian": lambda X, y: (X.astype(">f8"), y.astype(">f8")),
    "objects": lambda X, y: (X.astype(object), y.astype(object)),
    "fortran": lambda X, y: (np.asfortranarray(X), y),
    "strided": lambda X, y: (np.repeat(X, 2, axis=1)[:, ::2], np.repeat(y, 2)[::2]),
    "read-only": lambda X, y: (read_only(X), read_only(y)),
    "masked": lambda X, y: (np.ma.array(X), np.ma.array(y)),
    "column response": lambda X, y: (X, y[:, None]),
    "nullable": lambda X, y: tuple(part.convert_dtypes() for part in labelled(X, y)),
    "arrow": lambda X, y: tuple(part.astype("float64[pyarrow]") for part in labelled(X, y)),
    "shuffled labels": lambda X, y: labelled(X, y, np.arange(len(y))[::-1]),
    "repeated labels": lambda X, y: labelled(X, y, np.arange(len(y)) // 3),
    "polars": lambda X, y: (pl.DataFrame(X), pl.Series(y)),
    "dict": lambda X, y: (dict(zip("abc", X.T, strict=True)), y),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_give_the_same_fit(xy, fit, container):
    X, y = (np.round(100 * part) for part in xy)
    exog, endog = CONTAINERS[container](X.copy(), y.copy())
    assert_array_equal(fit(SingleIndex(endog, exog)).predict(exog), fit(SingleIndex(y, X)).fittedvalues)
    if isinstance(exog, np.ndarray):
        assert_array_equal(exog, X)


@pytest.mark.parametrize(
    ("scale", "shift", "y_scale", "y_shift"),
    [([1e30, 1, 1e-30], 0, 1, 0), (1, 0, 1e30, 0), (1e-30, 0, 1e-30, 0), ([1e3, 1, 1], [1.7e9, 0, 0], 1, 1e6)],
)
def test_any_units(xy, fit, scale, shift, y_scale, y_shift):
    X, y = xy
    base, moved = fit(SingleIndex(y, X)), fit(SingleIndex(y * y_scale + y_shift, X * scale + shift))
    assert_allclose((moved.fittedvalues - y_shift) / y_scale, base.fittedvalues, atol=1e-6)
    assert angle(moved.index * scale, base.index) < 1e-4


def test_inference_in_any_units(xy):
    X, y = xy
    scale = np.array([1e30, 1, 1e-30])
    base, moved = fit_arrays(X, y), fit_arrays(X * scale, y * 1e-30)
    assert_allclose(moved.get_prediction().se_mean * 1e30, base.get_prediction().se_mean, rtol=1e-5)
    assert_allclose(moved.get_margeff().margeff_se * scale * 1e30, base.get_margeff().margeff_se, rtol=1e-4)
    assert_allclose(moved.normalize(2).iloc[:2, 2], base.normalize(2).iloc[:2, 2], rtol=1e-5)


def test_dates_and_booleans_are_numbers(xy):
    X, y = xy
    seconds = np.round(1.7e9 + 1e6 * X[:, 0])
    table = pd.DataFrame({"when": pd.to_datetime(seconds, unit="s"), "b": X[:, 1], "c": X[:, 2] > 0, "y": y})
    expected = fit_arrays(np.c_[seconds, X[:, 1], X[:, 2] > 0], y).fittedvalues
    assert_allclose(fit_arrays(table.drop(columns="y"), y).fittedvalues, expected)
    assert_allclose(SingleIndex.from_formula("y ~ .", table).fit().predict(table), expected)


def test_a_constant_column_is_left_out(xy, fit):
    X, y = xy
    with pytest.warns(siagg.DroppedColumnWarning, match="x1"):
        results = fit(SingleIndex(y, sm.add_constant(X)))
    assert_allclose(results.index, fit(SingleIndex(y, X)).index)
    assert_allclose(results.predict(sm.add_constant(X)), results.predict(X))


def test_missing_rows_are_dropped_and_counted(xy, fit):
    X, y = labelled(*xy, [f"row {k}" for k in range(240)])
    X.iloc[3, 1] = y.iloc[7] = np.nan
    results, kept = fit(SingleIndex(y, X, missing="drop")), X.index.delete([3, 7])
    pd.testing.assert_series_equal(results.resid, fit(SingleIndex(y[kept], X.loc[kept])).resid)
    assert ["Dropped", "(missing):", "2"] in [line.split()[:3] for line in str(results.summary()).splitlines()]


def test_numpy_numbers_and_seeds(xy, fit):
    model, state = SingleIndex(xy[1], xy[0]), np.random.get_state()[1].copy()  # noqa: NPY002
    assert_array_equal(*(fit(model, seed=s, n_jobs=np.int8(1)).index for s in (np.uint8(7), np.random.default_rng(7))))
    assert_array_equal(*(fit(model, seed=2**200).index for _ in range(2)))
    assert model.fit(smoothness=np.float32(2), temperature=np.array(3), monotone=np.False_).smoothness == 2
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_later_changes_to_the_data_or_the_outputs_do_not_reach_the_model(xy):
    X, y = xy
    expected, results = fit_arrays(X.copy(), y.copy()).bse, fit_arrays(X, y)
    X[:], y[:], results.index[:] = 0, 0, 0
    assert_array_equal(results.bse, expected)


@pytest.mark.parametrize("link", [lambda z: 3 * z + 1, lambda z: z**2 + z, np.square])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_exact_lines_and_parabolas(rng, link, d):
    X = rng.uniform(-1, 1, (20, d))
    y = link(X.sum(axis=1))
    results = fit_arrays(X, y)
    assert_allclose(results.fittedvalues, y, atol=1e-6)
    outputs = [results.bse, results.pvalues, results.aic, results.get_prediction().summary_frame(), results.weights]
    assert not any(np.isnan(np.asarray(output, dtype=float)).any() for output in outputs)
    assert "nan" not in str(results.summary())


def test_one_regressor(rng, fit):
    x = rng.uniform(-2, 2, 400)
    results = fit(SingleIndex(np.sin(2 * x) + 0.2 * rng.normal(size=400), x))
    assert_allclose(np.abs(results.index), [1])
    assert mse(results.predict(x), np.sin(2 * x)) < 0.005


def test_five_point_scales(rng, fit):
    X = rng.integers(1, 6, (400, 4))
    truth = np.sin((X - 3) @ INDEX)
    assert mse(fit(SingleIndex(truth + 0.3 * rng.normal(size=400), X)).fittedvalues, truth) < 0.03


@pytest.mark.parametrize("times", [2, 10])
def test_repeated_rows_are_not_interpolated(xy, times):
    X, y = xy
    assert_allclose(
        fit_arrays(np.tile(X, (times, 1)), np.tile(y, times)).predict(X), fit_arrays(X, y).predict(X), atol=1e-8
    )


def test_two_valued_regressors_warn(rng, fit):
    X = rng.integers(2, size=(400, 4))
    with pytest.warns(siagg.IdentificationWarning, match="two values"):
        results = fit(SingleIndex(X @ INDEX + 0.2 * rng.normal(size=400), X))
    assert np.isfinite(results.fittedvalues).all()


@pytest.mark.parametrize(("n", "wild"), [(400, 1), (400, 30), (50_000, 1)])
def test_a_missing_code_leaves_the_other_rows_alone(rng, n, wild):
    X, y = noisy(rng, lambda z: np.sin(2 * z), n)
    expected = fit_arrays(X[wild:], y[wild:]).fittedvalues
    X[:wild, 1] = 1e6
    with pytest.warns(siagg.OutlierWarning, match=f"{wild} row.*x2"):
        assert_allclose(fit_arrays(X, y).fittedvalues[wild:], expected)


def test_prediction_matches_by_name_and_row_by_row(xy, fit):
    X, y = labelled(*xy)
    results = fit(SingleIndex(y, X))
    expected = results.fittedvalues
    assert_array_equal(results.predict(X[["c", "a", "b"]].assign(extra="text")), expected)
    for row in (X.iloc[[5]], X.iloc[5], X.iloc[5].to_dict(), X.to_numpy()[5]):
        assert_array_equal(results.predict(row), expected[[5]])
    assert len(results.predict(X[:0])) == len(results.predict(np.empty((0, 3)))) == 0
    holed = results.predict(X.mask(X.b[2] == X))
    assert np.isnan(holed[2]) and holed.drop(2).equals(expected.drop(2))
    assert np.isfinite(results.predict(X * 1e200)).all()
    for bad, cause in [(X[["a", "c"]], "'b'"), (np.ones((2, 5)), "5 column"), (X.assign(c=np.inf), "'c'.*infinite")]:
        with pytest.raises(DataError, match=cause):
            results.predict(bad)


REFUSED = {
    "'b' has 1 missing": lambda X, y: (y, X.mask(X.b[2] == X)),
    "'y' has 1 missing": lambda X, y: (np.ma.masked_equal(y.to_numpy(), y[4]), X),
    "'a' has 240 infinite": lambda X, y: (y, X.assign(a=np.inf)),
    "239 rows": lambda X, y: (y.to_numpy()[1:], X),
    "row labels": lambda X, y: (y[::-1], X),
    "one column": lambda X, y: (X, X),
    "is constant": lambda X, y: (y * 0 + 0.1, X),
    "Too few rows": lambda X, y: (y[:5], X[:5]),
    "'a' holds numbers read as text.*decimal comma": lambda X, y: (y, X.assign(a="1,5")),
    "'b' is not numeric": lambda X, y: (y, X.assign(b="north")),
    "complex": lambda X, y: (y, X * 1j),
    "two columns named": lambda X, y: (y, X[["a", "a"]]),
    "shape": lambda X, y: (y, np.ones((240, 2, 2))),
    "limit is 1,000": lambda X, y: (y, np.broadcast_to(1.0, (240, 10**9))),
    "Rescale": lambda X, y: (y, X * 1e200),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_data_is_refused(xy, fit, cause):
    with pytest.raises(DataError, match=cause):
        fit(SingleIndex(*REFUSED[cause](*labelled(*xy))))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"freq_weights": -1}, "freq_weights"),
        ({"var_weights": 0}, "var_weights"),
        ({"family": "binomial"}, r"\[0, 1\]"),
        ({"family": "poisson"}, "negative"),
        ({"missing": "none"}, "missing"),
        ({"weights": 1}, "var_weights"),
        ({"ofset": 1}, "offset"),
    ],
)
def test_bad_models_are_refused(xy, options, cause):
    with pytest.raises(siagg.SiaggError, match=cause):
        SingleIndex(xy[1], xy[0], **options)


BAD_FOR_BOTH = [{"seed": -1}, {"seed": 0.5}, {"n_jobs": 0}, {"progress": "yes"}, {"temperature": 0}, {"smothness": 2}]
BAD_FOR_BOTH += [{"temperature": np.nan}, {"smoothness": []}, {"smoothness": -1}, {"temperature": "hot"}]
BAD_FOR_FIT = [{"temperature": "cv"}, {"temperature": [1, 2]}, {"smoothness": 7}, {"monotone": "no"}, {"splits": 2}]
BAD_FOR_FIT += [{"cov_type": "HC9"}, {"cov_type": "cluster"}, {"groups": np.arange(240)}]
BAD_FOR_SPLIT = [{"monotone": True}, {"learning": 1}, {"learning": np.arange(240)}, {"degree": 1.5}, {"splits": 0}]
BAD_FOR_SPLIT += [{"splits": 2, "learning": np.arange(240) < 60}, {"sigma": np.inf}, {"step": -1}, {"rescale": "no"}]


@pytest.mark.parametrize(
    ("method", "options"),
    [("fit", o) for o in BAD_FOR_BOTH + BAD_FOR_FIT] + [("fit_split", o) for o in BAD_FOR_BOTH + BAD_FOR_SPLIT],
)
def test_bad_options_are_named(xy, method, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        getattr(SingleIndex(xy[1], xy[0]), method)(**options)


@settings(max_examples=400)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([0, 3, 4, 5, 6, 8, 12, 25, 60, 200]),
    d=st.integers(1, 4),
    dtype=st.sampled_from([float, float, np.float32, np.int64, bool]),
    exponent=st.sampled_from([0, 0, 1, -30, 15]),
    tails=st.sampled_from([0.5, 3, 50]),
    digits=st.sampled_from([0, 1, 15]),
    noise=st.sampled_from([0, 1e-9, 0.3, 30]),
    holes=st.sampled_from([0, 0, 0.1]),
    kind=st.sampled_from(["plain", "split", "binomial", "poisson", "monotone", "weights", "linear"]),
)
def test_any_input_gives_a_finite_fit_or_our_own_error(seed, n, d, dtype, exponent, tails, digits, noise, holes, kind):
    rng = np.random.default_rng(seed)
    X = np.clip(rng.standard_t(tails, (n, d)), -999, 999).round(digits)
    y = (np.sin(X.sum(axis=1)) + noise * rng.standard_t(tails, n)).round(digits)
    y = {"binomial": y > 0, "poisson": np.abs(y).round()}.get(kind, y).astype(float)
    y[rng.random(n) < holes] = np.nan
    extras = {
        "weights": {"var_weights": rng.lognormal(0, 3, n), "freq_weights": rng.integers(3, size=n)},
        "linear": {"exog_linear": rng.integers(2, size=n)},
    }.get(kind, {"family": kind} if kind in ("binomial", "poisson") else {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", siagg.SiaggWarning)
        try:
            model = SingleIndex(y, (X * 10.0**exponent).astype(dtype), missing="drop", **extras)
            results = model.fit_split(radius=1) if kind == "split" else model.fit(monotone=kind == "monotone")
            outputs = [results.params, results.fittedvalues, results.weights, results.aic, results.rsquared]
            if kind != "split":
                outputs += [results.bse, results.get_prediction().summary_frame(), results.link_band(simultaneous=True)]
                outputs += [results.get_margeff().margeff_se, results.test_linearity().pvalue]
                outputs += [results.test_single_index().pvalue] if len(results.params) > 1 else []
        except siagg.SiaggError as error:
            assert str(error).endswith(".")
            return
    assert all(np.isfinite(np.asarray(output, dtype=float)).all() for output in outputs)


def test_errors_carry_their_parts(xy):
    X, y = labelled(*xy)
    with pytest.raises(DataError) as caught:
        SingleIndex(y, X.assign(b=np.inf))
    assert (caught.value.column, caught.value.option) == ("b", None)
    with pytest.raises(OptionError) as caught:
        SingleIndex(y, X).fit(monotone="no")
    twin = pickle.loads(pickle.dumps(caught.value))
    assert (twin.option, str(twin)) == ("monotone", "`monotone` must be True or False, not 'no'.")
