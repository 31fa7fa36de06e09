"""Effects by group, effects without a slope, the slopes' scale, and the signs of a sum's terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col

import siagg


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.normal(size=900), "k": rng.poisson(1, 900), "g": rng.choice(list("pqr"), 900)})
    rows["age"] = rng.integers(20, 80, 900)
    return rows.assign(y=rows.a * (1 + (rows.g == "q")) + rows.k**0.5 - rows.age / 30 + rng.normal(size=900))


def test_differences_between_groups_are_the_interactions(rows):
    results = siagg.SingleIndex.from_formula("y ~ np.sqrt(k) + age | a * g", rows).fit()
    found = results.average_effects("a", by="g", debias=False).differences().summary_frame()
    names = [name for name in results.params.index if ":" in name]
    assert found.g.tolist() == ["q", "r"]
    np.testing.assert_allclose(found[["estimate", "se"]], np.c_[results.params[names], results.bse[names]], rtol=1e-5)
    with pytest.raises(siagg.UnsupportedError, match="`by`"):
        results.average_effects("a", debias=False).differences()


def test_groups_with_the_same_effect_do_not_differ_by_rounding(rows):
    results = siagg.SingleIndex.from_formula("y ~ k + age | a", rows).fit()
    assert (results.average_effects("a", by="g", debias=False).differences().summary_frame().pvalue == 1).all()


def test_a_continuous_by_is_cut_into_quartiles_but_codes_are_not(rows):
    results = siagg.SingleIndex.from_formula("y ~ a + age", rows.assign(state=rows.index % 40)).fit()
    for name in ("a", "age"):
        with pytest.warns(siagg.EffectsWarning, match="quartiles"):
            found = results.average_effects("a", by=name).summary_frame()
        expected = results.average_effects("a", by=pd.qcut(rows[name], 4)).summary_frame()
        np.testing.assert_allclose(found.estimate, expected.estimate)
    assert len(results.average_effects("a", by="state").summary_frame()) == 40


@pytest.mark.parametrize(("term", "unit"), [("np.sqrt(k)", 1), ("np.cbrt(k)", 1), ("I(k**0.5)", 0.3)])
def test_a_root_at_zero_gives_a_difference(rows, term, unit):
    rows = rows.assign(k=rows.k * unit)
    results, rise = (
        siagg.SingleIndex.from_formula(f"y ~ a + {term}", rows).fit(),
        1 if unit == 1 else rows.k.std(ddof=0),
    )
    with pytest.warns(siagg.EffectsWarning, match="infinite"):
        found = results.average_effects("k", debias=False).summary_frame().iloc[0]
    assert found.contrast == f"+{rise:.4g}"
    assert found.estimate == pytest.approx((results.predict(rows.assign(k=rows.k + rise)) - results.predict()).mean())
    assert results.average_effects("k", at={"k": 2}, debias=False).summary_frame().contrast[0] == "dY/dX"


def test_effects_of_proportions_average_over_their_trials(rows):
    trials = np.where(rows.a > 1, 60, 1)
    rows = rows.assign(n=trials, p=np.random.default_rng(1).binomial(trials, expit(2 * rows.a + rows.k / 3)) / trials)
    results = siagg.SingleIndex.from_formula("p ~ a + k", rows, family="binomial", var_weights="n").fit()
    slopes = (results.predict(rows.assign(a=rows.a + 1e-5)) - results.predict()) / 1e-5
    found = results.average_effects("a", debias=False).summary_frame().estimate[0], results.get_margeff().margeff["a"]
    np.testing.assert_allclose(found, np.average(slopes, weights=trials), rtol=1e-3)


def test_as_slopes_stands_beside_a_linear_model(rows, tmp_path):
    rows = rows.assign(y=rows.a / 2 - rows.age / 30 + np.random.default_rng(2).normal(size=len(rows)))
    unit = siagg.SingleIndex.from_formula("y ~ a + age | k", rows).fit()
    unit.as_slopes().save(tmp_path / "fit")
    ours, line = siagg.load(tmp_path / "fit"), sm.OLS.from_formula("y ~ a + age + k", rows).fit(cov_type="HC3")
    np.testing.assert_allclose((ours.conf_int() - line.conf_int()[1:]).div(line.bse[1:], axis=0), 0, atol=0.25)
    np.testing.assert_allclose(np.diag(ours.cov_params()), ours.bse**2)
    np.testing.assert_allclose(ours.pvalues, unit.pvalues)
    assert ours.t_test("a = 0.5").tvalue == pytest.approx((ours.params["a"] - 0.5) / ours.bse["a"])
    assert ours.bootstrap(20).conf_int().loc["age"].mean() == pytest.approx(-1 / 30, abs=0.005)
    assert f"{ours.params['age']:.4f}" in str(summary_col([line, ours]))
    assert np.linalg.norm(unit.params[:2]) == pytest.approx(1)


@pytest.mark.parametrize(
    "formula", ["y ~ index(age) + index(a, k)", "y ~ index(a, k) + index(age)", "y ~ index(age) | a"]
)
def test_a_one_column_term_keeps_its_axis_and_has_the_slope_of_its_curve(rows, formula):
    results = siagg.AdditiveIndex.from_formula(formula, rows).fit()
    effect = results.average_effects("age").summary_frame().iloc[0]
    assert results.params["age"] == 1
    curve = results.predict(rows.assign(a=0.0, k=0.0))
    assert results.slopes["age"] == pytest.approx(np.polyfit(rows.age, curve, 1)[0])
    beside_curve = sm.OLS(rows.y - results.fittedvalues + curve, sm.add_constant(rows.age)).fit(cov_type="HC1")
    assert results.tvalues["age"] == pytest.approx(beside_curve.tvalues["age"], rel=0.15)
    assert effect.estimate == pytest.approx(-1 / 30, rel=0.2)


@pytest.mark.filterwarnings("ignore:A monotone link is flat")
@pytest.mark.parametrize("signs", [{"a": -1}, {"age": 1}, {"a": -1, "age": 1}, -1])
@pytest.mark.parametrize("formula", ["y ~ a + age + k", "y ~ index(a, k) + index(age)"])
def test_signs_with_monotone_are_the_signs_of_the_effects(rows, formula, signs):
    kind = siagg.AdditiveIndex if "index" in formula else siagg.SingleIndex
    results = kind.from_formula(formula, rows).fit(signs=signs, monotone=True)
    for name, sign in (signs if isinstance(signs, dict) else dict.fromkeys(["a", "age", "k"], signs)).items():
        assert (sign * (results.predict(rows.assign(**{name: rows[name] + 1})) - results.predict()) > -1e-9).all()
    assert np.isfinite(results.bse).all()


def test_a_link_that_its_sign_flattens_says_so(rows):
    with pytest.warns(siagg.IdentificationWarning, match="flat"):
        results = siagg.SingleIndex.from_formula("y ~ a", rows).fit(signs=-1, monotone=True).as_slopes()
    assert results.params["a"] == 0
    assert 0.01 < results.bse["a"] < 2


def test_a_mass_of_zeros_is_a_group_of_its_own(rows):
    results = siagg.SingleIndex.from_formula("y ~ a + age", rows.assign(debt=(rows.a - 1).clip(lower=0))).fit()
    with pytest.warns(siagg.EffectsWarning, match="quartiles"):
        found = results.average_effects("age", by="debt").summary_frame()
    assert found.debt.tolist() == ["[0,0]", f"(0,{rows.a.max() - 1:.4g}]"]
