"""A term that looks at the whole column acts as the same column would, had it been computed beforehand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata, zscore  # noqa: F401

import siagg
from siagg import EffectsWarning, SingleIndex, UnsupportedError

RESCALED = [
    "I(a - a.mean())",
    "I((a - np.mean(a)) / np.std(a))",
    "zscore(a)",
    "I(a / a.max())",
    "I(a - a.quantile(0.3))",
]
IN_STEPS = ["pd.qcut(a, 5, labels=False)", "C(pd.qcut(a, 3))", "a.rank(pct=True)", "rankdata(a)", "I(a > a.median())"]


@pytest.mark.parametrize("term", RESCALED + IN_STEPS)
def test_a_row_predicts_its_fitted_value_whichever_rows_come_with_it(frame, term, tmp_path):
    results = SingleIndex.from_formula(f"y ~ {term} + b + c", frame).fit()
    results.save(tmp_path / "model")
    for some in (frame[frame.a > 0.5], frame[:1]):
        assert_allclose(results.predict(some), results.fittedvalues[some.index])
        assert_allclose(siagg.load(tmp_path / "model").predict(some), results.fittedvalues[some.index])


@pytest.mark.parametrize("term", RESCALED)
def test_rescaling_in_the_formula_leaves_the_effect_as_it_was(frame, term):
    plain, rescaled = (
        SingleIndex.from_formula(f"y ~ {own} + b + c", frame).fit().average_effects("a").summary_frame()
        for own in ("a", term)
    )
    assert_allclose(rescaled[["estimate", "se"]], plain[["estimate", "se"]], rtol=1e-3)


def test_a_group_s_mean_is_known_only_for_the_fitted_rows(frame):
    results = SingleIndex.from_formula("y ~ I(a - a.groupby(g).transform('mean')) + b + c", frame).fit()
    assert_allclose(results.predict(frame[::-1]), results.fittedvalues[::-1])
    with pytest.raises(UnsupportedError, match="depends on the other rows"):
        results.predict(frame[:50])
    with pytest.warns(EffectsWarning, match="depends on the other rows"):
        table = results.average_effects(["a", "b"]).summary_frame()
    assert table.estimate.isna().tolist() == [True, False]


@pytest.mark.parametrize("threshold", ["age >= 66", "age < 22", "age > 45"])
def test_a_threshold_has_its_coefficient_as_its_effect_wherever_it_lies(frame, threshold):
    data = frame.assign(age=np.resize(np.arange(18, 74), len(frame)))
    data["y"] += data.eval(threshold)
    results = SingleIndex.from_formula(f"y ~ a + b + c | I({threshold})", data).fit()
    rise = results.params.iloc[-1] * (-1 if "<" in threshold else 1)
    assert results.average_effects("age", debias=False).summary_frame().estimate[0] == pytest.approx(rise)


def test_quartiles_of_strata_keep_their_edges_at_new_rows(frame):
    data = frame.assign(time=np.exp(-frame.y), quarter=pd.qcut(frame.w, 4))
    inside, before = (
        SingleIndex.from_formula(f"Surv(time) ~ a + b + c + strata({strata})", data).fit()
        for strata in ("pd.qcut(w, 4)", "quarter")
    )
    some = data[data.w > 0]
    assert_allclose(inside.survival(some, [0.5]), before.survival(some, [0.5]))


def imputed(x):
    return x.fillna(x.mean())


def winsorised(x):
    return x.clip(upper=x.mean() + 3 * x.std())


@pytest.mark.parametrize("function", [imputed, winsorised])
def test_a_function_that_changes_only_a_few_of_many_rows_keeps_what_it_learnt(rng, function):
    data = pd.DataFrame({"a": rng.normal(size=3000), "b": rng.normal(size=3000)})
    data["y"] = data.a + data.b + rng.normal(size=3000)
    data.loc[[11, 1500], "a"] = np.nan if function is imputed else 6.0
    results = SingleIndex.from_formula(f"y ~ {function.__name__}(a) + b", data).fit()
    assert_allclose(results.predict(data[8:14]), results.fittedvalues[8:14])


def test_a_smooth_term_keeps_its_slope_between_the_fitted_values(frame):
    data = frame.assign(age=np.round(45 + 9 * frame.a))
    plain, scored = (
        SingleIndex.from_formula(f"y ~ {term} + b + c", data).fit() for term in ("np.log(age)", "zscore(np.log(age))")
    )
    between = data[:20].assign(age=data.age[:20].clip(30, 60) + 0.4)
    assert_allclose(scored.predict(between), plain.predict(between), atol=2e-3)
    effects = [each.average_effects("age").summary_frame().estimate for each in (scored, plain)]
    assert_allclose(*effects, rtol=0.01)
