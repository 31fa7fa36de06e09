"""A term that means something in coxph, fixest, mgcv or lme4 has that meaning, or is refused by name."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import siagg
from siagg import AdditiveIndex, DataError, DataWarning, OptionError, SingleIndex


@pytest.mark.parametrize(
    ("right", "named"),
    [
        *((f"a + {name}(g)", rf"{name}\(\)") for name in ("frailty", "frailty.gamma", "i", "sw")),
        *((f"a | {name}(b):g", rf"{name}\(\)") for name in ("tt", "pspline", "ridge", "s", "te", "ti", "l", "d")),
        ("a + (1 | g)", r"\(1 \| g\).*lme4"),
        ("a + (b || g)", "lme4"),
        ("a + (1 + np.exp(b) | C(g))", "lme4"),
        ("a + b:strata(g)", r"strata\(\).*interaction"),
        ("a + b | n[w]", r"n\[w\].*varying slopes"),
        ("a + b | g^n", r"g\^n.*absorb"),
        ("a | g | b ~ w", "instrumental"),
        ("a + offset(w):g", "offset.*interaction"),
        ("index(a, b)", "AdditiveIndex"),
    ],
)
def test_foreign_terms_are_refused_by_name(frame, right, named):
    with pytest.raises(OptionError, match=named):
        SingleIndex.from_formula(f"y ~ {right}", frame)


def test_fixests_arguments_point_to_ours(frame):
    with pytest.raises(OptionError, match=r"g\[w\].*varying slopes"):
        SingleIndex.from_formula("y ~ a + b", frame, absorb="n + g[w]")
    with pytest.raises(OptionError, match="cov_type.*groups"):
        SingleIndex.from_formula("y ~ a + b", frame).fit(cluster="g")


def test_a_users_own_function_and_column_keep_their_names(frame):
    def s(x):
        return x**2

    model = SingleIndex.from_formula("y ~ s(a) + cluster + offset", frame.assign(cluster=frame.b, offset=frame.c))
    assert_allclose(model.exog, np.c_[frame.a**2, frame.b, frame.c])


@pytest.mark.parametrize(
    "right",
    [
        "index(a, b):g + index(a, b)",
        "index(a, b) * g",
        "(index(a, b) + c):g",
        "index(a, b)**2",
        "np.tanh(index(a, b))",
        "index(a, index(b))",
        "index(a, b, k=g)",
        "c | index(a, b)",
        "a + c - index(a)",
    ],
)
def test_an_index_is_only_added(frame, right):
    with pytest.raises(OptionError, match=r"index\(\) is a term of its own"):
        AdditiveIndex.from_formula(f"y ~ {right}", frame)


@pytest.mark.parametrize(
    ("right", "option"),
    [
        ("a + b + offset(np.log(n)) + offset(w / 9) | g", None),
        ("a + b | g + offset(np.log(n) + w / 9)", None),
        ("a + offset(np.log(`n`)) + b | g", "ninth"),
    ],
)
def test_an_offset_term_is_the_offset(frame, right, option, tmp_path):
    data = frame.assign(w=frame.w.mask(frame.index == 5), ninth=lambda d: d.w / 9)
    data["total"] = np.log(data.n) + data.ninth
    ours = SingleIndex.from_formula(f"visits ~ {right}", data, family="poisson", offset=option).fit()
    theirs = SingleIndex.from_formula("visits ~ a + b | g", data, family="poisson", offset="total").fit()
    ours.save(tmp_path / "model")
    ours = siagg.load(tmp_path / "model")
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.predict(data.drop(columns="total")), theirs.predict(data), rtol=1e-6)
    for fit in (ours, theirs):
        assert_allclose(fit.predict(data.iloc[3]), [theirs.fittedvalues[3]], rtol=1e-6)
    effects = ours.average_effects(debias=False).summary_frame().set_index("variable").estimate
    assert effects["a"] == pytest.approx(
        theirs.average_effects("a", debias=False).summary_frame().estimate[0], rel=1e-5
    )
    assert effects["n"] == pytest.approx((theirs.fittedvalues / data.n).mean(), rel=1e-5)  # the mean is proportional
    if option is None:
        with pytest.raises(DataError, match="is read from the new rows"):
            ours.predict(data, offset=0)


@pytest.mark.parametrize("term", ["offset(g)", "offset(poly(w, 2))", "offset(np.log(n - 1))"])
def test_an_offset_is_one_finite_number(frame, term):
    with pytest.raises(DataError, match="offset"):
        SingleIndex.from_formula(f"y ~ a + b + {term}", frame)


@pytest.mark.parametrize(
    ("left", "event"),
    [
        ("C(text)", "well"),
        ("C(text, levels=['well', 'ill'])", "ill"),
        ("C(text, levels=['unseen', 'well', 'ill'])", "ill"),
        ("C(text, contr.treatment('well'))", "ill"),
        ("C(text, contr.sum)", "well"),
        ("C(event, levels=[True, False])", "well"),
        ("C(code)", "well"),
        ("C(code, levels=[2, 1])", "ill"),
    ],
)
def test_the_levels_of_a_response_choose_its_event(frame, left, event):
    data = frame.assign(text=np.where(frame.event, "ill", "well"), code=2 - frame.event)
    assert_allclose(SingleIndex.from_formula(f"{left} ~ a + b", data, family="binomial").endog, data.text == event)


def test_identifiers_after_the_bar_point_to_absorb(rng):
    firm, age = rng.integers(60, size=900), rng.integers(18, 80, size=900)
    data = pd.DataFrame({"firm": firm, "age": age, "a": rng.normal(size=900), "b": rng.normal(size=900)})
    data["y"] = data.a + data.b + rng.normal(size=60)[firm] + ((age - 45) / 15) ** 2 + rng.normal(size=900)
    data["plant_id"] = rng.integers(5, size=900)
    for name in ("firm", "plant_id"):
        with pytest.warns(DataWarning, match=f"'{name}' looks like an identifier.*absorb"):
            SingleIndex.from_formula(f"y ~ a + b | {name}", data).fit()
    assert SingleIndex.from_formula("y ~ a + b | age + I(firm)", data).fit().nobs == 900  # and no warning


@pytest.mark.parametrize("options", [{}, {"sep": ";"}])
def test_a_first_line_that_names_the_separator_is_explained(options):
    text = "sep=;\n" + siagg.datasets.load_air().to_csv(sep=";", index=False)
    with pytest.raises(DataError, match="names its separator.*skiprows=1"):
        SingleIndex.from_formula("ozone ~ wind + temperature", pd.read_csv(io.StringIO(text), **options))
