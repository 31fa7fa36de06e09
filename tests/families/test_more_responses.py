import numpy as np
import pytest
import statsmodels.api as sm
from helpers import INDEX, angle, mse
from numpy.testing import assert_allclose
from scipy import stats

import siagg
from siagg import SingleIndex

LOG = sm.families.links.Log()
UNITS = np.array([12, 3e4, 1, 0.2])
CASES = {
    "gamma": (sm.families.Gamma(LOG), lambda rng, mean: rng.gamma(2, mean / 2)),
    "negative_binomial": (
        sm.families.NegativeBinomial(alpha=0.5),
        lambda rng, mean: rng.poisson(rng.gamma(2, mean / 2)),
    ),
    "tweedie": (
        sm.families.Tweedie(var_power=1.5),
        lambda rng, mean: rng.gamma(rng.poisson(mean**0.5 / 2), 2 * mean**0.5),
    ),
    "quasipoisson": (sm.families.Poisson(), lambda rng, mean: rng.poisson(mean)),
    "log gaussian": (sm.families.Gaussian(LOG), lambda rng, mean: rng.normal(mean, 3)),
}


def columns(rng, n):
    X = rng.normal(size=(n, 4))
    return X * UNITS + 3 * UNITS, X @ INDEX


def assert_like(ours, params, errors):
    assert np.all(np.abs(ours.slopes - params) < errors)
    assert np.median(ours.bse * ours.slopes / ours.index / errors) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", CASES)
def test_a_straight_link_gives_the_glm_and_intervals_that_hold(rng, name):
    (family, draw), (X, z) = CASES[name], columns(rng, 12_000)
    y = draw(rng, np.exp(2.5 + 0.4 * z))
    ours = SingleIndex(y[:2000], X[:2000], family=family if " " in name else name).fit()
    theirs = sm.GLM(y[:2000], sm.add_constant(X[:2000]), family).fit()
    assert_like(ours, theirs.params[1:], theirs.bse[1:])
    lower, upper = ours.get_prediction(X[2000:]).conf_int(obs=True).T
    assert np.mean((lower <= y[2000:]) & (y[2000:] <= upper)) == pytest.approx(0.95, abs=0.02)
    expected = {"negative_binomial": {"alpha": 0.5}, "tweedie": {"power": 1.5}}.get(name, {})
    assert ours.family_params == pytest.approx(expected, abs=0.06)
    assert ours.test_index().pvalue < 1e-9 and ours.test_linearity().pvalue > 0.001


@pytest.mark.filterwarnings("ignore:The InversePower")
def test_an_object_keeps_its_parameter_and_its_link(rng):
    X, z = columns(rng, 2000)
    counts = CASES["negative_binomial"][1](rng, np.exp(1 + 0.4 * z))
    family = sm.families.NegativeBinomial(alpha=0.8)
    results = SingleIndex(counts, X, family=family).fit()
    assert results.family_params == {"alpha": 0.8}
    assert results.llf == pytest.approx(family.loglike(counts, results.fittedvalues))
    assert results.deviance == pytest.approx(family.deviance(counts, results.fittedvalues))
    costs = rng.gamma(4, 250 / (6 + z))
    theirs = sm.GLM(costs, sm.add_constant(X), sm.families.Gamma()).fit()
    ours = SingleIndex(costs, X, family=sm.families.Gamma()).fit()
    assert_like(ours, theirs.params[1:], theirs.bse[1:])
    assert np.all(ours.predict(50 * (X - X.mean(axis=0))) < 10 * costs.max())


def test_tweedie_s_likelihood_is_statsmodels(rng):
    X, z = columns(rng, 500)
    y, family = CASES["tweedie"][1](rng, np.exp(1.5 + 0.4 * z)), sm.families.Tweedie(var_power=1.4)
    results = SingleIndex(y, X, family=family).fit()
    best = max(family.loglike(y, results.fittedvalues, scale=scale) for scale in np.linspace(2, 6, 200))
    assert results.llf == pytest.approx(best, abs=0.5)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_quantiles_are_quantreg_s_and_hold_on_fresh_rows(rng, level):
    X, z = columns(rng, 12_000)
    y = 100 * (z + rng.gumbel(size=12_000))
    ours = SingleIndex(y[:2000], X[:2000], quantile=level).fit()
    theirs = sm.QuantReg(y[:2000], sm.add_constant(X[:2000] / UNITS)).fit(level)
    assert_like(ours, theirs.params[1:] / UNITS, theirs.bse[1:] / UNITS)
    assert np.mean(y[2000:] < ours.predict(X[2000:])) == pytest.approx(level, abs=0.02)


def test_the_median_resists_wild_responses(rng):
    errors = np.zeros(2)
    for _ in range(5):
        X, z = columns(rng, 600)
        truth = np.sin(2 * z) + z / 2
        y = truth + 0.2 * rng.normal(size=600)
        fits = [SingleIndex(y + shift * (np.arange(600) < 60), X, quantile=0.5).fit() for shift in (0, 50)]
        errors += [mse(fit.fittedvalues, truth) for fit in fits]
    assert errors[1] < 3 * errors[0]


@pytest.mark.parametrize("shift", [50, -50])
def test_a_wild_response_alone_at_an_end_does_not_drag_the_median(rng, shift):
    X, z = columns(rng, 600)
    end = z.argmax()
    X[end], z[end] = X[end] + INDEX * UNITS, z[end] + INDEX @ INDEX
    y = np.tanh(z) + 0.2 * rng.normal(size=600)
    y[end] += shift
    assert abs(SingleIndex(y, X, quantile=0.5).fit().fittedvalues[end] - np.tanh(z[end])) < 1


def test_cox_is_phreg_with_tied_times(rng):
    X, z = columns(rng, 1500)
    time, status = np.ceil(5 * rng.exponential(np.exp(-z))), rng.random(1500) < 0.7
    ours, theirs = (
        SingleIndex(time, X, family="cox", status=status).fit(),
        sm.PHReg(time, X / UNITS, status, ties="efron").fit(),
    )
    assert_like(ours, theirs.params / UNITS, theirs.bse / UNITS)
    assert_like(ours.get_robustcov_results("classical"), theirs.params / UNITS, theirs.bse / UNITS)
    assert ours.llf == pytest.approx(sm.PHReg(time, np.log(ours.fittedvalues), status, ties="efron").loglike([1.0]))
    assert_allclose(ours.survival(X[:50], [0, 3]), np.exp(-0.7 * np.outer(np.exp(z[:50]), [0, 0.6])), atol=0.08)
    assert abs(ours.resid.sum()) < 1e-6


@pytest.mark.parametrize("name", [*CASES, "quantile", "cox"])
def test_a_symmetric_link_is_found(rng, name):
    X, z = columns(rng, 2000)
    eta = 1.5 * np.cos(1.5 * z)
    if name == "cox":
        model = SingleIndex(rng.exponential(np.exp(-eta)), X, family="cox", status=rng.random(2000) < 0.7)
    elif name == "quantile":
        model = SingleIndex(eta + stats.t.rvs(2, size=2000, random_state=rng) / 2, X, quantile=0.8)
    else:
        model = SingleIndex(CASES[name][1](rng, np.exp(2 + eta)), X, family=CASES[name][0])
    results = model.fit()
    assert angle(results.index * UNITS, INDEX) < 5 and results.test_linearity().pvalue < 1e-6
    assert results.plot_link().axes and results.plot_diagnostics().axes and results.plot_effect("x1").axes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "gamma"}, "gamma response must be positive"),
        ({"family": "tweedie"}, "tweedie response cannot be negative"),
        ({"family": "negative_binomial"}, "counts cannot be negative"),
        ({"family": "cox"}, "times cannot be negative"),
        ({"status": 1}, "cox"),
        ({"quantile": 1}, "between 0 and 1"),
        ({"family": sm.families.Tweedie(var_power=3)}, "from 1 to 2"),
    ],
)
def test_refusals(xy, options, cause):
    with pytest.raises(siagg.SiaggError, match=cause):
        SingleIndex(xy[1], xy[0], **options)
