"""Formulas give the rows and columns that statsmodels' ols gives."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import siagg
from siagg import SingleIndex

pytestmark = pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning", "ignore::siagg.InfluenceWarning")

TERMS = [
    *["b", "c", "g", "h", "C(k)", "a:b", "a:g", "g:h", "b * h", "np.log(m)", "I(b ** 2)", "I(a + b)", "C(g, Sum)"],
    *["b.fillna(0)", "c.shift(1)", "c.diff()", "I(c > 0)", "center(c)", "(b + c) ** 2", "g / c"],
]


def random_frame(rng, n):
    data = pd.DataFrame(rng.normal(size=(n, 4)), rng.permutation(n) + 1000, ["a", "b", "c", "w"])
    data = data.assign(g=rng.choice(list("pqr"), n), h=rng.choice(list("uv"), n), k=rng.integers(3, size=n))
    data = data.assign(m=rng.integers(1, 10**7, n), y=data.a + rng.normal(size=n))
    for name in rng.choice(["y", "a", "b", "g", "w"], 2, replace=False):
        data[name] = data[name].mask(rng.random(n) < 0.05)
    return data.astype({"g": object, "h": object})


def leftover(columns, basis):
    basis = np.c_[np.ones(len(basis)), basis / np.abs(basis).max(axis=0).clip(1e-9)]
    return np.abs(columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]).max() / np.abs(columns).max()


@pytest.mark.filterwarnings("ignore::siagg.DroppedColumnWarning")
@pytest.mark.parametrize("seed", range(40))
def test_random_formulas_match_ols(seed):
    rng = np.random.default_rng(seed)
    data, new = random_frame(rng, 200), random_frame(rng, 150)
    first, second, third = rng.choice(TERMS, 3, replace=False)
    right = f"a + {first} + {second} + {third}" + rng.choice(["", "", " - b", " - c", " - 1"])
    offset = {"offset": "w"} if seed % 3 == 0 else {}
    ours = SingleIndex.from_formula("y ~ " + right.replace("Sum", "contr.sum"), data, **offset).fit(smoothness=2)
    theirs = smf.ols("y ~ " + right, data).fit()
    rows = theirs.fittedvalues.index
    present = data.w[rows].notna() if offset else np.ones(len(rows), dtype=bool)
    assert ours.fittedvalues.index.equals(rows[present])
    design = theirs.model.exog[present]
    assert max(leftover(ours.model.exog, design), leftover(design, ours.model.exog)) < 1e-8

    # The index is a linear function of their columns, and the same one at new rows.
    columns = patsy.dmatrix(right, data, return_type="dataframe")
    fresh = patsy.build_design_matrices([columns.design_info], new, return_type="dataframe")[0].assign(one=1)
    fitted = columns.assign(one=1).loc[ours.fittedvalues.index]
    size = fitted.abs().max().clip(lower=1e-9)
    coefficients = np.linalg.lstsq(fitted / size, ours.index_values, rcond=1e-10)[0] / size
    expected = (ours.link(fresh @ coefficients) + (new.w if offset else 0)).reindex(new.index)
    assert_allclose(ours.predict(new), expected, atol=1e-5)


def fitted(formula, data):
    return SingleIndex.from_formula(formula, data).fit()


@pytest.mark.parametrize("term", ["a.shift(1)", "lag(a)"])
def test_a_lag_reaches_across_a_dropped_row(frame, term):
    data = frame.assign(y=frame.y.shift(1).mask(frame.index % 5 == 0), lagged=frame.a.shift(1))
    assert_allclose(fitted(f"y ~ {term} + b", data).fittedvalues, fitted("y ~ lagged + b", data).fittedvalues)


def test_a_term_that_fills_its_gaps_keeps_its_rows(frame):
    assert fitted("y ~ a + b.fillna(0)", frame.assign(b=frame.b.mask(frame.index % 4 == 0))).nobs == 240


def test_a_value_outside_every_bin_is_missing_and_not_the_baseline(frame):
    assert fitted("y ~ a + C(pd.cut(b, [-1, 0, 9]))", frame).nobs == (frame.b > -1).sum()


def test_large_whole_numbers_act_as_floats(frame):
    data = frame.assign(m=(3e6 * np.exp(frame.b / 2)).round())
    floats, whole = (fitted("y ~ a + poly(m, 3, raw=True)", each) for each in (data, data.astype({"m": "int64"})))
    assert_allclose(whole.fittedvalues, floats.fittedvalues)
    assert_allclose(whole.predict({"a": 0, "m": 5_000_000}), floats.predict({"a": 0, "m": 5e6}))


def test_a_transform_used_twice_is_not_learnt_again(frame):
    results = fitted("y ~ a + I(center(c) * center(c))", frame)
    assert_allclose(results.predict(frame[:3]), results.fittedvalues[:3])


def test_an_unseen_level_is_refused_on_every_thread(frame):
    results = fitted("y ~ a + g", frame)

    def refused(_):
        try:
            results.predict({"a": 0, "g": "east"})
        except siagg.DataError as error:
            return "east" in str(error)

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(refused, range(100)))


def test_both_sides_of_the_bar_are_one_model(frame):
    assert list(fitted("y ~ a + b | a:g", frame).params.index) == ["a", "b", "a:g[T.south]", "a:g[T.west]"]


def test_collinear_columns_go_and_correlated_ones_stay(frame, rng):
    with pytest.warns(siagg.DroppedColumnWarning, match="'total'"):
        results = fitted("y ~ a + b + total + c", frame.assign(total=frame.a + frame.b))
    assert_allclose(results.fittedvalues, fitted("y ~ a + b + c", frame).fittedvalues)
    assert len(fitted("y ~ a + twin + c", frame.assign(twin=frame.a + 1e-6 * frame.b)).params) == 3


def test_the_summary_names_the_event(frame):
    data = frame.assign(outcome=np.where(frame.event, "died", "alive"))
    assert "outcome = died" in str(SingleIndex.from_formula("outcome ~ a + c", data, family="binomial").fit().summary())
