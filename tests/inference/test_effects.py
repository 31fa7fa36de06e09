import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import siagg
from siagg import SingleIndex

FORMULAS = [
    "a + I(a ** 2) + np.log(income) + g",
    "cr(a, df=3, constraints='center') + income | g + income:g",
    "a * g + poly(income, 2) | a:income",
]


@pytest.fixture
def data(frame):
    return frame.assign(income=40_000 * np.exp(frame.c / 2), event=1 * frame.event)


@pytest.mark.filterwarnings("ignore::siagg.InfluenceWarning")  # the square of a skewed income
@pytest.mark.parametrize("right", FORMULAS)
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_effects_are_finite_differences_of_predict(data, right, response, family):
    results = SingleIndex.from_formula(f"{response} ~ {right}", data, family=family).fit()
    effects = results.average_effects(debias=False).summary_frame().set_index(["variable", "contrast"]).estimate

    def mean(**changes):
        return results.predict(data.assign(**changes)).mean()

    for name, step in (("a", 1e-6), ("income", 1e-2)):
        slope = (mean(**{name: data[name] + step}) - mean(**{name: data[name] - step})) / (2 * step)
        assert effects[name, "dY/dX"] == pytest.approx(slope, rel=1e-4)
    assert effects["g", "west - north"] == pytest.approx(mean(g="west") - mean(g="north"))
    change = results.average_difference(data, data.assign(a=data.a / 2, g="west"), debias=False).summary_frame()
    assert change.estimate[0] == pytest.approx(mean(a=data.a / 2, g="west") - mean())
    with pytest.warns(siagg.EffectsWarning, match="average_effects"):
        results.get_margeff()


def test_groups_chosen_values_and_elasticities(data):
    results = SingleIndex.from_formula("visits ~ a + I(a ** 2) + np.log(income)", data, family="poisson").fit()
    found = results.average_effects("a", by="g", at={"a": [0, 1]}, debias=False).summary_frame().set_index(["a", "g"])
    low, high = (results.predict(data[data.g == "west"].assign(a=1 + step)).mean() for step in (-1e-6, 1e-6))
    assert found.estimate[1, "west"] == pytest.approx((high - low) / 2e-6, rel=1e-4)
    low, high = (np.log(results.predict(data.assign(income=data.income * (1 + step)))).mean() for step in (-1e-6, 1e-6))
    elasticity = results.average_effects("income", kind="elasticity", debias=False).summary_frame().estimate[0]
    assert elasticity == pytest.approx((high - low) / 2e-6, rel=1e-4)


def test_terms_are_tested_whole(data):
    results = SingleIndex.from_formula("y ~ a + poly(income, 2) | g", data).fit()
    expected = results.wald_test("g[T.south] = g[T.west] = 0").pvalue
    assert results.wald_test_terms().table.pvalue["g"] == pytest.approx(expected)
    assert results.f_test("g[T.south] = g[T.west] = 0").pvalue == pytest.approx(expected)


def test_statsmodels_tools_work(data):
    ours, theirs = SingleIndex.from_formula("y ~ a + c | w", data).fit(), smf.ols("y ~ a + c + w", data).fit()
    assert f"{ours.params['w']:.4f}" in summary_col([theirs, ours], stars=True).as_text()
    assert ours.bic - ours.aic == pytest.approx((np.log(240) - 2) * (ours.df_model + 1))
    counts = SingleIndex.from_formula("visits ~ a + c", data, family="poisson").fit()
    family = sm.families.Poisson()
    assert_allclose(counts.resid_deviance, family.resid_dev(data.visits, counts.fittedvalues), atol=1e-8)
    assert_allclose(counts.resid_pearson, counts.resid / np.sqrt(counts.fittedvalues))


def test_everything_displays_as_a_table(data):
    results = SingleIndex.from_formula("y ~ a + c | w", data).fit()
    answers = [results.average_effects(), results.test_linearity(), results.get_prediction(), results.bootstrap(3)]
    assert all("<table" in answer._repr_html_() for answer in [*answers, results.wald_test("a = c"), results.summary()])
    summary = results.summary()
    assert all("Linear terms" in text for text in (summary.as_html(), summary.as_latex()))
    assert {len(line) for line in str(summary).splitlines() if line.startswith(("=", "-"))} == {78}
    assert results.plot_effect("a", by="g").axes and results.plot_slopes().axes


def test_many_groups_hold_no_table_of_groups_by_rows(rng):
    X = rng.normal(size=(20_000, 2))
    results = siagg.SingleIndex(np.tanh(X.sum(axis=1)) + 0.3 * rng.normal(size=len(X)), X).fit()
    groups, whole = np.arange(len(X)) % 4000, results.average_effects("x1", debias=False).summary_frame()
    tracemalloc.start()
    by_group = results.average_effects("x1", by=groups, debias=False).summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    alone = results.average_effects("x1", by=groups == 7, debias=False).summary_frame().iloc[1]
    assert peak < 0.1 * 8 * 4000 * len(X) and by_group.estimate.mean() == pytest.approx(whole.estimate[0])
    assert (by_group.estimate[7], by_group.se[7]) == pytest.approx((alone.estimate, alone.se))


def test_a_column_and_the_same_one_under_a_transform_have_one_effect(rng):
    """The first has its own column, whose slopes come from shared sums. The second takes numerical steps."""
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["a", "b", "w"]).assign(f=rng.choice(list("pqr"), 600))
    data["y"] = rng.poisson(np.exp(np.tanh(data.a + data.b) + data.w / 3))
    fits = [
        siagg.SingleIndex.from_formula(formula, data, family="poisson").fit()
        for formula in ("y ~ a + b | w + f", "y ~ I(a + 0) + b | I(w + 0) + C(f + '')")
    ]
    plain, stepped = (fit.average_effects(["a", "w", "f"]).summary_frame()[["estimate", "se"]] for fit in fits)
    assert_allclose(plain, stepped, rtol=0.01)


def test_a_summary_in_a_formula_keeps_its_fitted_value(data, tmp_path):
    fixed = SingleIndex.from_formula(f"y ~ a + I(a - {data.a.mean():.17f}):b", data).fit()
    SingleIndex.from_formula("y ~ a + I(a - a.mean()):b", data).fit().save(tmp_path / "model")
    results = siagg.load(tmp_path / "model")
    assert_allclose(results.predict(data[:3]), fixed.fittedvalues[:3], rtol=1e-6)
    assert_allclose(*(fit.average_effects().summary_frame().estimate for fit in (results, fixed)), rtol=1e-5)
    by_row = SingleIndex.from_formula("y ~ b + a.apply(lambda value: np.tanh(value))", data).fit()
    assert_allclose(by_row.fittedvalues, SingleIndex.from_formula("y ~ b + np.tanh(a)", data).fit().fittedvalues)


def test_an_offset_is_held_to_the_same_limits_as_a_column(data, rng):
    data = data.assign(visits=rng.integers(3, size=len(data)))
    results = SingleIndex.from_formula("y ~ a + b + offset(np.sqrt(visits))", data).fit()
    with pytest.warns(siagg.EffectsWarning, match="infinite"):
        found = results.average_effects("visits").summary_frame().estimate
    assert_allclose(found, np.mean(np.sqrt(data.visits + 1) - np.sqrt(data.visits)))
    with pytest.raises(siagg.DataError, match="no finite value"):
        results.average_effects("a", at={"visits": -1})
    with pytest.raises(siagg.OptionError, match="no values for 'a'"):
        results.average_effects("a", at={"a": []})


def test_labels_and_local_names_are_not_taken_for_columns(data):
    b = [[1], [1, 2]]  # noqa: F841, the formula sees it
    results = SingleIndex.from_formula("y ~ a + b", data).fit()
    labels = np.where(np.arange(len(data)) % 2, "other", "a")
    assert results.average_effects("a", by=labels).summary_frame().group.tolist() == ["a", "other"]
