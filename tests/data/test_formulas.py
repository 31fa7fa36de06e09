"""Formulas, and frames as a damaged file leaves them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import fit_arrays
from numpy.testing import assert_allclose

import siagg
from siagg import DataError, SingleIndex


def fitted(formula, data, **options):
    return SingleIndex.from_formula(formula, data, **options).fit()


def test_formula_is_its_columns(frame):
    columns = np.c_[frame.a, np.exp(frame.b / 2), frame.c - frame.c.mean(), frame.g == "south", frame.g == "west"]
    expected = fit_arrays(columns, frame.y)
    half = 0.5  # noqa: F841
    for suffix in ("", " - 1", " + 0"):
        results = SingleIndex.from_formula("y ~ a + np.exp(b * half) + center(c) + C(g)" + suffix, frame).fit()
        assert_allclose(results.index, expected.index)
        assert_allclose(results.predict(frame[3:4]), expected.fittedvalues[3])


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype({"g": pd.CategoricalDtype(["north", "south", "unused", "west"]), "a": object}),
        lambda data: data.set_axis(np.arange(240) // 2),
        lambda data: pl.DataFrame(data.to_dict("list")),
        lambda data: data.to_dict("list"),
    ],
)
def test_kinds_of_frame(frame, convert):
    formula = "y ~ a + b + scale(c) + event | g + C(n)"
    assert_allclose(fitted(formula, convert(frame)).predict(convert(frame)), fitted(formula, frame).fittedvalues)


def test_dot_and_awkward_names(frame, fit):
    expected = fit(SingleIndex(frame.y, frame[["a", "b", "c"]])).fittedvalues
    renamed = frame[["y", "a", "b", "c"]].set_axis(["the y", "solar.r", "âge à", "c" * 3000], axis=1)
    for formula in ("`the y` ~ .", f"`the y` ~ solar.r + I(`âge à`) + {'c' * 3000}"):
        assert_allclose(fit(SingleIndex.from_formula(formula, renamed)).predict(renamed), expected)


def test_dot_leaves_out_linear_terms_and_weights(frame):
    results = fitted("y ~ .", frame[["y", "a", "b", "c", "w", "n"]], linear="w", var_weights="n")
    assert list(results.params.index) == ["a", "b", "c", "w"]


def test_hundreds_of_terms(rng):
    data = pd.DataFrame(rng.normal(size=(700, 600))).add_prefix("regressor_")
    model = SingleIndex.from_formula("y ~ " + " + ".join(data), data.assign(y=data.regressor_0))
    assert_allclose(model.exog, data)


def test_missing_values_do_not_spoil_state_or_levels(frame):
    frame.loc[[2, 9], ["a", "g"]] = [[np.nan, "only here"], [0.0, None]]
    frame.loc[20, "w"] = -99
    formula = "y ~ center(a) + b + c + g + np.log(w + 10)"
    results = fitted(formula, frame)
    assert_allclose(results.fittedvalues, fitted(formula, frame.drop([2, 9, 20])).fittedvalues, atol=1e-8)
    assert list(np.flatnonzero(results.predict(frame).isna())) == [2, 9, 20]
    assert len(results.predict(frame[:0])) == 0
    with pytest.raises(DataError, match="'a' has 1 missing"):
        fitted(formula, frame, missing="raise")


@pytest.mark.filterwarnings("ignore::siagg.InstabilityWarning")  # g does not act through the index
@pytest.mark.parametrize("term", ["g", "C(g)", "C(g, contr.sum)", "g:a"])
def test_new_rows_are_checked(frame, term):
    results = fitted(f"y ~ a + b + c + {term}", frame)
    for bad, cause in [
        (frame.assign(g="east"), "east"),
        (frame.drop(columns="b"), "'b'"),
        (frame.assign(a="1,5"), "'a'"),
    ]:
        with pytest.raises(DataError, match=cause):
            results.predict(bad)


def air_text(**options):
    return siagg.datasets.load_air().to_csv(index=options.pop("index", False), **options)


def fit_text(text, formula="ozone ~ temperature + wind + radiation", **options):
    return fitted(formula, pd.read_csv(io.StringIO(text), **options))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (air_text(sep=";", decimal=","), {"sep": ";"}, "read as text.*decimal comma"),
        (air_text(na_rep="?"), {}, r"read as text.*'\?'"),
        (air_text(na_rep="?"), {"formula": "np.log(ozone) ~ wind"}, r"'ozone'.*read as text"),
        (air_text().replace(",7.4\n", ",7.4 %\n"), {}, "'wind'.*read as text"),
        (air_text().replace("\n", " mph\n").replace("wind mph", "wind"), {}, "'wind' is text"),
        (air_text() + air_text(), {}, "repeat the header"),
        ("Air quality,,,\n" + air_text(), {}, "title row"),
        ("Air quality\n" + air_text(), {}, "title row"),
        (air_text().replace(",wind", ", wind "), {}, "padded"),
        (air_text(sep=";"), {}, "sep"),
        (air_text(index=True), {"formula": "ozone ~ ."}, "row numbers"),
    ],
    ids=range(11),
)
def test_damaged_files_are_explained(text, options, cause):
    with pytest.raises(DataError, match=cause):
        fit_text(text, **options)


def test_empty_rows_give_the_clean_fit():
    assert_allclose(fit_text(air_text() + ",,,\n\n,,,\n").index, fit_text(air_text()).index)


def test_padded_levels_and_identifiers_are_refused(frame):
    for twin in ("west ", "west\u200b", "\uff57est"):
        with pytest.raises(DataError, match="padding"):
            fitted("y ~ a + g", frame.assign(g=frame.g.mask(frame.index == 0, twin)))
    with pytest.raises(DataError, match="240 different values"):
        fitted("y ~ a + g", frame.assign(g=[f"id{k}" for k in range(240)]))
    assert len(fitted("y ~ a + b + c + C(k)", frame.assign(k=frame.n.astype(str))).index) == 5


@pytest.mark.parametrize("formula", ["~ a", "y + w ~ a", "y ~ a +* b", "y ~ 1", "y ~ a | b | c", "y ~ nothing(a)", 3])
def test_bad_formulas(frame, formula):
    with pytest.raises(siagg.SiaggError):
        fitted(formula, frame)


@pytest.mark.parametrize("convert", [lambda days: days.dt.to_period("M"), lambda days: days.dt.date])
def test_periods_and_dates_as_levels_predict(frame, convert):
    data = frame.assign(month=convert(pd.to_datetime("2020-" + frame.n.astype(str))))
    assert_allclose(fitted("y ~ a + b | C(month)", data).predict(data), fitted("y ~ a + b | C(n)", data).fittedvalues)


def test_a_caret_is_not_taken_for_a_power_in_silence(rng):
    rows = pd.DataFrame({"y": rng.normal(size=50), "beds": rng.integers(6, size=50), "m^2": rng.normal(size=50)})
    with pytest.warns(siagg.DataWarning, match="exclusive or"):
        SingleIndex.from_formula("y ~ beds + I(beds^2)", rows)
    SingleIndex.from_formula("y ~ I(beds**2) + np.abs(`m^2`)", rows)
