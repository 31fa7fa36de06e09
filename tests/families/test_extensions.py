"""Linear terms, families, weights and monotone links."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import INDEX, angle, mse, noisy
from numpy.testing import assert_allclose
from scipy.special import expit

import siagg
from siagg import SingleIndex

links = sm.families.links
FAMILIES = [sm.families.Binomial(link()) for link in (links.Logit, links.Probit, links.CLogLog)] + [
    sm.families.Poisson()
]


def test_linear_term_correlated_with_an_oscillating_index(rng):
    X, y = noisy(rng, lambda z: np.sin(3 * z), 600, 0.2)
    w = X[:, 0] + 0.5 * np.sin(3 * X @ INDEX) + 0.5 * rng.normal(size=600)
    results = SingleIndex(y + 2 * w, X, exog_linear=w).fit()
    assert angle(results.index, INDEX) < 1.5
    assert results.params[-1] == pytest.approx(2, abs=0.06)
    # What the index leaves of w has the variance 6/7 from its first column and 1/4 of its own.
    assert results.bse[-1] == pytest.approx(0.2 / np.sqrt(600 * (6 / 7 + 1 / 4)), rel=0.15)
    expected = results.link(X[:2] @ results.index) + results.params[-1] * np.array([0, 5])
    assert_allclose(results.predict(X[:2], exog_linear=[0, 5]), expected)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda f: type(f.link).__name__)
def test_a_true_glm_gives_statsmodels_answer(rng, family):
    X, w, offset = rng.normal(size=(4000, 4)), rng.integers(2, size=4000), rng.uniform(-0.5, 0.5, 4000)
    mean = family.link.inverse(0.7 * X @ INDEX + 0.5 * w + offset - 0.3)
    y = rng.poisson(mean) if isinstance(family, sm.families.Poisson) else rng.binomial(1, mean)
    ours = SingleIndex(y, X, exog_linear=w, offset=offset, family=family).fit()
    theirs = sm.GLM(y, np.c_[np.ones(4000), X, w], family, offset=offset).fit()
    assert angle(ours.index, theirs.params[1:5]) < 1.5
    assert ours.params[-1] == pytest.approx(theirs.params[-1], abs=0.01)
    assert ours.bse[-1] == pytest.approx(theirs.bse[-1], rel=0.06)
    assert ours.llf == pytest.approx(family.loglike(y, ours.fittedvalues))
    assert ours.deviance == pytest.approx(family.deviance(y, ours.fittedvalues))
    assert mse(ours.fittedvalues, mean) < 3 * mse(theirs.fittedvalues, mean)


def test_binary_symmetric_link(rng):
    for _ in range(5):
        X = rng.normal(size=(1500, 4))
        y = rng.binomial(1, expit(2.5 * np.cos(2 * X @ INDEX)))
        assert angle(SingleIndex(y, X, family="binomial").fit().index, INDEX) < 8


def test_binary_codings_agree(frame):
    X, event = frame[["a", "b", "c"]], frame.event
    expected = SingleIndex(event.astype(int), X, family="binomial").fit().fittedvalues
    text = event.map({False: "no", True: "yes"})
    for coded in (event, text, list(text), text.to_numpy(), pd.Categorical.from_codes(event * 1, ["low", "high"])):
        assert_allclose(SingleIndex(coded, X, family=sm.families.Binomial).fit().fittedvalues, expected)
    by_formula = SingleIndex.from_formula("t ~ a + b + c", frame.assign(t=text), family="Binomial").fit()
    assert_allclose(by_formula.fittedvalues, expected)


def test_proportions_with_trials_match_their_rows(rng):
    X, trials = rng.normal(size=(300, 4)), rng.integers(3, 9, 300)
    events = rng.binomial(trials, expit(2 * np.sin(X @ INDEX)))
    grouped = SingleIndex(events / trials, X, family="binomial", var_weights=trials).fit()
    counts = np.r_[events, trials - events]
    single = SingleIndex(np.repeat([1, 0], 300), np.r_[X, X], family="binomial", freq_weights=counts).fit()
    assert np.abs(grouped.index - single.index).max() < 0.3 * single.bse.max()
    assert_allclose(grouped.bse, single.bse, rtol=0.25)


@pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")
@pytest.mark.parametrize("case", ["separated", "separated by a linear term", "rare", "zeros", "huge counts"])
def test_awkward_responses_give_finite_sensible_fits(rng, case):
    X, w = rng.normal(size=(800, 4)), rng.integers(2, size=800)
    z = X @ INDEX
    family, y = {
        "separated": ("binomial", z > 0),
        "separated by a linear term": ("binomial", w * (rng.logistic(size=800) < z)),
        "rare": ("binomial", np.isin(np.arange(800), np.argsort(z)[[-3, -20, -90]])),
        "zeros": ("poisson", rng.poisson(3 * (z > 1.3))),
        "huge counts": ("poisson", rng.poisson(np.exp(8 + 2 * z))),
    }[case]
    with pytest.warns(siagg.SeparationWarning) if "separated" in case else contextlib.nullcontext():
        results = SingleIndex(y, X, exog_linear=w, family=family).fit()
    predicted = results.get_prediction(100 * X, exog_linear=w).summary_frame()
    assert np.isfinite(predicted).all().all() and np.isfinite(results.bse).all()
    assert predicted["mean"].min() > 0 and (family == "poisson" or predicted["mean"].max() < 1)
    assert results.fittedvalues.mean() == pytest.approx(y.mean(), rel=0.3)
    assert case == "rare" or results.rsquared > 0.35


@pytest.mark.parametrize(
    "family", ["inverse_gaussian", sm.families.InverseGaussian(), sm.families.Poisson(links.Sqrt())]
)
def test_other_families_are_refused_by_name(xy, family):
    with pytest.raises(siagg.OptionError, match="(?i)inverse.?gaussian|sqrt"):
        SingleIndex(xy[1], xy[0], family=family)


RESPONSES = [("y", "gaussian"), ("event", "binomial"), ("visits", "poisson")]


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_frequency_weights_equal_repeated_rows(frame, response, family):
    def fit(data, **weights):
        return SingleIndex.from_formula(f"{response} ~ a + b + c", data, linear="g", family=family, **weights).fit()

    weighted, repeated = fit(frame, freq_weights="n"), fit(frame.loc[frame.index.repeat(frame.n)])
    for name in ("params", "bse", "nobs", "llf", "scale", "df_resid"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-8)
    assert_allclose(weighted.get_margeff().margeff, repeated.get_margeff().margeff, rtol=1e-8)


def test_the_link_does_not_chase_the_rows_with_most_copies(rng):
    """The weights say nothing of the truth, so the fit must beat weighted least squares on it."""
    X, y = noisy(rng, np.tanh, 20_000, 0.5)
    copies, truth = np.ceil(rng.lognormal(0, 2, len(y))), np.tanh(X @ INDEX)
    results = SingleIndex(y, X, freq_weights=copies).fit()
    assert results.df_model < 15
    assert mse(results.fittedvalues, truth) < mse(sm.WLS(y, sm.add_constant(X), copies).fit().fittedvalues, truth) / 2


@pytest.mark.parametrize("kind", ["freq_weights", "var_weights"])
@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_zero_weight_equals_a_dropped_row(frame, kind, response, family):
    kept, X, y = np.arange(240) % 5 > 0, frame[["a", "b", "c"]], frame[response]
    weighted = SingleIndex(y, X, family=family, **{kind: kept}).fit()
    dropped = SingleIndex(y[kept], X[kept], family=family).fit()
    for name in ("params", "bse", "nobs", "llf"):
        assert_allclose(getattr(weighted, name), getattr(dropped, name), rtol=1e-7)


def test_precisions_are_relative_and_help(rng):
    X, y = noisy(rng, np.tanh, 600, 0)
    sigma = rng.choice([0.05, 1.0], 600)
    y = y + sigma * rng.normal(size=600)
    first, second = (SingleIndex(y, X, var_weights=scale / sigma**2).fit() for scale in (1, 1e12))
    assert_allclose(first.bse, second.bse, rtol=1e-6)
    assert first.scale == pytest.approx(1, rel=0.2)
    assert mse(first.fittedvalues, np.tanh(X @ INDEX)) < 2e-4


def test_gaussian_offset_is_subtracted(xy, rng):
    (X, y), offset = xy, rng.normal(size=240)
    with_offset = SingleIndex(y + offset, X, offset=offset).fit()
    assert_allclose(with_offset.predict(X, offset=0), SingleIndex(y, X).fit().fittedvalues, atol=1e-8)
    with pytest.raises(siagg.DataError, match="offset"):
        with_offset.predict(X)


@pytest.mark.parametrize("link", [np.tanh, np.sign, lambda z: -np.exp(z), lambda z: z + np.sin(3 * z), np.abs])
def test_monotone_never_decreases(rng, link):
    X, y = noisy(rng, link)
    results = (
        SingleIndex(y, X).fit(monotone=True) if link is not np.abs else SingleIndex(y + X[:, 1], X).fit(monotone=True)
    )
    assert np.diff(results.link(np.linspace(-30, 30, 200_001))).min() >= -1e-13
    assert results.rsquared > 0.5


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_everything_combines(frame, response, family):
    results = SingleIndex.from_formula(
        f"{response} ~ a + b + c | g + w", frame, family=family, freq_weights="n", offset=0.1 * frame.w
    ).fit(monotone=True, cov_type="cluster", groups=np.arange(240) // 4)
    assert angle(results.index, [2, -1, 2]) < 15
    assert results.get_margeff().pvalues[0] < 1e-3
    assert 0.5 < (results.bootstrap(20).bse / results.bse).median() < 2
    assert all(0 <= test.pvalue <= 1 for test in (results.test_linearity(), results.test_single_index()))
    assert "60 clusters" in str(results.summary())
