import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import angle
from numpy.testing import assert_allclose

import siagg
from siagg import SingleIndex


def panel(rng, link, firms=60, years=16):
    firm, year = np.divmod(np.arange(firms * years), years)
    own = rng.normal(size=(firms, 3))
    data = pd.DataFrame(0.7 * (own[firm] + rng.normal(size=(len(firm), 3))), columns=["a", "b", "c"])
    data = data.assign(firm=firm, year=year + 2000, p=rng.lognormal(size=len(firm)))
    data["eta"] = link(data.eval("(2 * a + 2 * b - c) / 3")) + (own[:, 0] + own[:, 1] ** 2 / 3)[firm] + np.sin(year)
    return data.assign(y=data.eta + 0.4 * rng.normal(size=len(firm)), n=rng.poisson(np.exp(data.eta / 2 + 1)))


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("n", "poisson")])
def test_absorbed_effects_are_explicit_dummies(rng, response, family):
    data = panel(rng, lambda z: 2 * np.cos(1.5 * z))
    ours = SingleIndex.from_formula(f"{response} ~ a + b + c", data, family=family, absorb="firm + year").fit()
    dummies = SingleIndex.from_formula(f"{response} ~ a + b + c | C(firm) + C(year)", data, family=family).fit()
    assert angle(ours.index, dummies.index) < 0.5 and angle(ours.index, [2, 2, -1]) < 3
    assert_allclose(np.abs(ours.tvalues), np.abs(dummies.tvalues[:3]), rtol=0.15)
    assert np.corrcoef(ours.predict(data), dummies.fittedvalues)[0, 1] > 0.999
    assert ours.df_resid == pytest.approx(dummies.df_resid, abs=2)
    assert ours.test_linearity().pvalue < 1e-6 and ours.test_single_index().pvalue > 0.001
    assert "firm (60), year (16)" in str(ours.summary())


def test_three_sets_and_an_interaction_leave_no_residual_in_any_level(rng):
    data = panel(rng, np.tanh).assign(plant=rng.integers(150, size=960), region=lambda d: d.firm % 3)
    results = SingleIndex.from_formula("y ~ a + b + c", data, absorb="firm + region:year + plant").fit(smoothness=2)
    fitted = data.loc[results.resid.index]
    for names in (["firm"], ["region", "year"], ["plant"]):
        assert results.resid.groupby([fitted[name] for name in names]).mean().abs().max() < 0.05
    assert_allclose(results.predict(fitted), results.fittedvalues)


def test_singletons_constant_columns_and_unseen_levels(rng):
    data = panel(rng, np.tanh).assign(size=lambda d: d.firm % 7)
    data.loc[5, "firm"] = 99
    with pytest.warns(siagg.DroppedColumnWarning, match="'size'.*fixed effects"):
        results = SingleIndex.from_formula("y ~ a + b + c + size", data, absorb="firm").fit()
    assert results.nobs == 959 and 5 not in results.resid.index
    with pytest.warns(siagg.DataWarning, match="not fitted"):
        assert list(results.predict(data[4:7]).isna()) == [False, True, False]


@pytest.mark.parametrize("right", ["a + b + c", "a + b + c | C(firm)"])
def test_the_cluster_bootstrap_survives_levels_that_it_leaves_out(rng, right):
    data = panel(rng, np.tanh, 40, 8).eval("y = y - sin(year - 2000)")
    model = SingleIndex.from_formula(f"y ~ {right}", data, absorb=None if "|" in right else "firm")
    results = model.fit(cov_type="cluster", groups="firm")
    assert_allclose(results.bootstrap(30).bse[:3], results.bse[:3], rtol=0.5)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "HAC", "cluster", "two-way"])
def test_each_covariance_gives_statsmodels_t_values(rng, kind):
    data = panel(rng, lambda z: z, 80, 20)
    groups = {"cluster": data.firm, "two-way": data[["firm", "year"]].to_numpy() - [0, 2000]}
    keywords = {"groups": groups[kind]} if kind in groups else {"maxlags": 6} if kind == "HAC" else {}
    options = {"cov_type": "cluster" if kind in groups else kind, "cov_kwds": keywords}
    theirs, model = smf.ols("y ~ a + b + c", data).fit(**options), SingleIndex.from_formula("y ~ a + b + c", data)
    for ours in (model.fit(smoothness=2, **options), model.fit(smoothness=2).get_robustcov_results(**options)):
        assert_allclose(ours.bse * ours.slopes / ours.index, theirs.bse[1:], rtol=0.2)


def test_few_clusters_warn(rng):
    with pytest.warns(siagg.FewClustersWarning, match="only 6"):
        SingleIndex.from_formula("y ~ a + b", panel(rng, np.tanh, 6, 30)).fit(cov_type="cluster", groups="firm")


def test_noise_that_clusters_share_does_not_roughen_the_link(rng):
    groups = np.arange(1500) // 25
    X = rng.normal(size=(60, 2))[groups] + 0.02 * rng.normal(size=(1500, 2))
    model = SingleIndex(X.sum(axis=1) + rng.normal(size=60)[groups] + 0.3 * rng.normal(size=1500), X)
    assert model.fit(cov_type="cluster", groups=groups).df_model < 4


@pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")  # some draws leave few effective rows
@pytest.mark.parametrize("role", ["prob_weights", "var_weights"])
def test_heavy_sampling_weights_are_not_interpolated(rng, role):
    X = rng.normal(size=(500, 3))
    y = X.sum(axis=1) + 2 * rng.normal(size=500)
    fits = [SingleIndex(y, X, **{role: rng.lognormal(0, 1.3, 500)}).fit() for _ in range(10)]
    assert max(fit.df_model for fit in fits) < 7


def test_sampling_weights_give_weighted_least_squares_at_any_scale(rng):
    data = panel(rng, lambda z: z).eval("y = a - b + c * log(p) / 2 + (y - eta) * 3")
    theirs = smf.wls("y ~ a + b + c", data, weights=data.p).fit(cov_type="HC1")
    ours, scaled = (SingleIndex.from_formula("y ~ a + b + c", data, prob_weights=k * data.p).fit() for k in (1, 1e4))
    assert_allclose(ours.tvalues, theirs.tvalues[1:], rtol=0.2)
    assert_allclose(scaled.bse, ours.bse)
    slope = (ours.predict(data.assign(a=data.a + 1e-6)) - ours.fittedvalues) / 1e-6
    assert ours.average_effects("a", debias=False).summary_frame().estimate[0] == pytest.approx(
        np.average(slope, weights=data.p), rel=1e-4
    )
