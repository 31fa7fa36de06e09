"""lags(): which rows a history takes, what is learnt of its weights, and the effects of moving all of it."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import siagg
from siagg import AdditiveIndex, SingleIndex

LAG = np.arange(15)
HUMP, QUICK, SLOW = (w / w.sum() for w in (np.exp(-(((LAG - 5) / 2.5) ** 2)), np.exp(-LAG / 1.0), LAG * 0.75**LAG))


def series(rows=900, seed=0):
    rng, day = np.random.default_rng(seed), np.arange(rows)
    temp = 12 + 6 * np.sin(day / 58) + lfilter([1], [1, -0.6], rng.normal(0, 3.5, rows))
    days = pd.DataFrame({"day": day, "temp": temp, "ozone": rng.lognormal(3, 0.4, rows), "dow": day % 7})
    return days.assign(z=lfilter(HUMP, 1, temp), y=lfilter(HUMP, 1, temp) + rng.normal(size=rows)), rng


def columns(term, data):
    model = SingleIndex.from_formula(f"y ~ {term}", data)
    return pd.DataFrame(model.exog, model._data.rows)


def test_a_history_crosses_neither_a_group_nor_a_gap_and_takes_rows_that_are_dropped():
    data = pd.DataFrame({"t": [1, 2, 3, 4, 6, 7, 8, 8, 9, 10, 11], "g": [*"aaaaaaabbbb"], "x": np.arange(11.0) ** 2})
    data["y"] = [1, np.nan, 3, 1, 5, 9, 2, 6, 5, 3, 8]
    expected = pd.DataFrame([[1, 0], [4, 1], [25, 16], [64, 49], [81, 64]], [2, 3, 6, 9, 10], dtype=float)
    pd.testing.assert_frame_equal(columns("lags(x, 2, first=1, time=t, groups=g)", data), expected)
    shuffled = data.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(columns("lags(x, 2, 1, time=t, groups=g)", shuffled).sort_index(), expected)
    assert_array_equal(columns("lags(x, 2, groups=g)", data)[2], data.groupby("g").x.shift(2).dropna())


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2001-01-31", periods=40, freq=pd.offsets.MonthEnd()),
        pd.date_range("2001-01-01", periods=40, freq="YS"),
        pd.date_range("2001-03-01", periods=40, freq="7D").date,
        pd.date_range("2021-03-01", periods=40, tz="America/Chicago"),
        pd.date_range("2021-11-06", periods=40, freq="60min", tz="America/Chicago"),
        pd.date_range("2001-03-01", periods=40, freq="35D"),
        pd.period_range("2001Q1", periods=40, freq="Q"),
        pd.to_timedelta(np.arange(40), "min"),
        (1990 + np.arange(40) / 12).round(2),
        1800 + 5 * np.arange(40),
    ],
)
def test_times_of_any_kind_count_as_their_steps(times):
    data = series(40)[0].assign(t=times).drop([7, 30, 31])
    pd.testing.assert_frame_equal(columns("lags(temp, 3, time=t)", data), columns("lags(temp, 3, time=day)", data))


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("lags(temp, 3, time=dow)", "repeats.*groups"),
        ("lags(temp, 3, time=day ** 1.5)", "unevenly"),
        ("lags(temp, 3, time='day')", "without quotes"),
        ("lags(temp, 3, first=4)", "first"),
        ("lags(temp, -1)", "last"),
        ("lags(temp, [0, 7])", "cannot be read"),
        ("lags(temp, 3, group=dow)", "cannot be read"),
        ("lags(temp, 200)", "No row has the whole history"),
        ("lags(y, 3)", "response itself"),
        ("lags(temp)", "cannot be read"),
        ("lags(temp, ozone, time=day)", "take no"),
        ("lags(temp, 3):ozone", "term of its own"),
        ("lags(temp, 3) + lags(temp, 5, groups=dow)", "must agree"),
    ],
)
def test_a_bad_history_is_refused_with_its_cause(term, cause):
    with pytest.raises(siagg.SiaggError, match=cause):
        columns(term, series(100)[0])


def test_rows_that_are_lost_to_gaps_are_warned_of():
    with pytest.warns(siagg.DataWarning, match="of 100 rows without a history. One lag is a step of 1 in days"):
        columns("lags(temp, 3, time=t)", series(100)[0].assign(t=pd.bdate_range("2020", periods=100)))


def test_serial_errors_follow_the_history_s_time_and_are_no_second_index():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, noise = (lfilter([1], [1, -memory], rng.normal(size=600)) for memory in (0.95, 0.8))
        data = pd.DataFrame({"t": np.arange(600), "x": x, "y": lfilter(QUICK[:8], 1, x) + noise})
        assert SingleIndex.from_formula("y ~ lags(x, 7)", data).fit().test_single_index().pvalue > 0.001
    in_order = SingleIndex.from_formula("y ~ lags(x, 7)", data).fit(cov_type="HAC")
    shuffled = SingleIndex.from_formula("y ~ lags(x, 7, time=t)", data.sample(frac=1)).fit(cov_type="HAC")
    assert_allclose(shuffled.bse, in_order.bse, rtol=1e-3)


def test_a_history_of_dummies_is_identified_and_takes_signs_by_its_name():
    data = series()[0].assign(hot=lambda d: 1.0 * (d.temp > 15))
    data["y"] = lfilter(HUMP, 1, data.hot) + np.random.default_rng(9).normal(0, 0.2, len(data))
    weights = SingleIndex.from_formula("y ~ lags(hot, 14)", data).fit(signs={"hot": 1}).lag_weights().weight
    assert_allclose(weights, HUMP, atol=0.04)
    assert weights.min() >= 0


def test_a_program_s_own_lags_comes_first():
    data, lags = series(100)[0], 2
    assert_allclose(SingleIndex.from_formula("y ~ I(lags * temp)", data).exog[:, 0], lags * data.temp)


@pytest.fixture(scope="module")
def days():
    return series()[0]


@pytest.fixture(scope="module")
def results(days):
    return SingleIndex.from_formula("y ~ lags(temp, 14, time=day) | bs(day, df=6)", days).fit()


def test_smooth_weights_beat_least_squares_and_their_limits_cover():
    errors, covered = [], []
    for seed in range(6):
        data = series(500, seed)[0]
        found = SingleIndex.from_formula("y ~ lags(temp, 14)", data).fit().lag_weights()
        free = smf.ols("y ~ " + " + ".join(f"temp.shift({k})" for k in LAG), data).fit().params.to_numpy()[1:]
        errors.append([((own - HUMP) ** 2).sum() for own in (found.weight, free)])
        covered.append((found.lower <= HUMP) & (found.upper >= HUMP))
    assert np.divide(*np.mean(errors, axis=0)) < 0.5 and np.mean(covered) > 0.9
    assert list(found.columns) == ["index", "variable", "lag", "weight", "lower", "upper"]


def test_neither_the_rows_order_nor_the_seed_nor_the_unit_matters(days, results):
    changed = days.sample(frac=1, random_state=1).assign(temp=lambda d: 1.8 * d.temp + 32)
    other = SingleIndex.from_formula("y ~ lags(temp, 14, time=day) | bs(day, df=6)", changed).fit(seed=5)
    parts = ["weight", "lower", "upper"]
    assert_allclose(1.8 * other.lag_weights()[parts], results.lag_weights()[parts], atol=1e-4)


def test_new_rows_bring_their_history_or_predict_nan(days, results, tmp_path):
    results.save(tmp_path / "fit")
    loaded = siagg.load(tmp_path / "fit")
    found = loaded.predict(days[100:130].drop(122))
    assert found.dropna().index.tolist() == list(range(114, 122))
    assert_allclose(found.dropna(), results.fittedvalues.loc[114:121])
    assert loaded.predict(days[::2]).isna().all()  # one lag is still a day
    loaded.remove_data()
    pd.testing.assert_frame_equal(loaded.lag_weights(), results.lag_weights())


def test_an_effect_moves_the_whole_history_and_a_change_of_the_day_leaves_it(days, results):
    effects = results.average_effects().summary_frame().set_index("variable")
    assert_allclose(effects.estimate, [1, 0], atol=0.1)
    curve = results.effect_curve("temp", [8, 16], reference=12, kind="difference").summary_frame()
    assert_allclose(curve.estimate, [-4, 4], atol=0.5)
    warmer = results.average_difference(days, days.assign(temp=days.temp + 1))
    assert warmer.params.item() == pytest.approx(1, abs=0.1)


def test_a_sustained_extreme_widens_the_limits_and_warns(days, results):
    hottest = days.temp.rolling(15).mean().max()
    with pytest.warns(siagg.OverlapWarning) as caught:
        curve = results.effect_curve("temp", [hottest - 3, hottest + 3], reference=12, kind="difference")
    assert "No fitted history of 'temp'" in str(caught[0].message)
    inside, outside = curve.summary_frame().se
    assert hottest + 3 < days.temp.max() and outside > 3 * inside


@pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")
def test_every_member_answers_or_refuses(results):
    answered = set()
    for name, member in inspect.getmembers(type(results), lambda own: inspect.isfunction(own)):
        needed = [own for own in inspect.signature(member).parameters.values() if own.default is own.empty]
        if not name.startswith("_") and len(needed) == 1 and name not in ("remove_data", "bootstrap"):
            try:
                repr(getattr(results, name)())
                answered.add(name)
            except siagg.UnsupportedError:
                pass
    assert {"plot_lags", "summary", "departures", "plot_departures", "augmented", "test_index"} <= answered
    assert results.bootstrap(3).params.notna().all(axis=None)
    assert results.plot_lags().axes[0].get_xlabel() == "lag"


@pytest.fixture(scope="module")
def deaths():
    days, rng = series(2500, 1)
    heat, cold = (lfilter(weights, 1, days.temp) for weights in (QUICK, SLOW))
    return days.assign(y=rng.poisson(100 * np.exp(0.03 * (heat - 18).clip(0) + 0.03 * (11 - cold).clip(0))))


def test_one_index_says_that_it_is_not_enough_and_its_corrected_curve_holds(deaths):
    with pytest.warns(siagg.IdentificationWarning, match="One index is not enough"):
        results = SingleIndex.from_formula("y ~ lags(temp, 14)", deaths, family="poisson").fit()
    curve = results.effect_curve("temp", [5, 20], reference=14, kind="ratio").summary_frame()
    assert_allclose(np.log(curve.estimate), [0.18, 0.06], atol=0.03)
    assert results.departures().summary_frame().pvalue["temp"] < 1e-3


@pytest.mark.parametrize("terms", ["lags(temp, 14)", "index(lags(temp, 3)) + index(lags(temp, 14))"])
def test_a_sum_gives_heat_and_cold_an_index_each(deaths, terms):
    results = AdditiveIndex.from_formula(f"y ~ {terms}", deaths, family="poisson").fit()
    weights = results.lag_weights().pivot(index="lag", columns="index", values="weight").fillna(0)
    quick, slow = sorted((own / own.sum() for _, own in weights.items()), key=lambda own: own @ LAG)
    assert_allclose(quick, QUICK, atol=0.1)
    assert_allclose(slow, SLOW, atol=0.06)


def test_histories_and_a_column_share_an_index_under_a_link_that_turns(days):
    rng = np.random.default_rng(3)
    z = (days.z - 12) / 4 + lfilter(QUICK, 1, np.log(days.ozone) - 3) * 3 + (w := rng.normal(size=len(days)))
    data = days.assign(w=w, y=z**2 + rng.normal(size=len(days)))
    results = SingleIndex.from_formula("y ~ lags(temp, 14) + lags(np.log(ozone), 5) + w", data).fit()
    assert_allclose(results.index / results.index["w"], np.r_[HUMP / 4, 3 * QUICK[:6], 1], atol=0.08)


def test_rows_that_hold_their_own_history(tmp_path):
    rng = np.random.default_rng(2)
    M = lfilter([1], [1, -0.7], rng.normal(size=(600, 15)))
    data = pd.DataFrame(M).add_prefix("week").assign(y=np.tanh(M @ HUMP) + 0.3 * rng.normal(size=600))
    of_columns = SingleIndex.from_formula(f"y ~ lags({', '.join(data.columns[:-1])})", data).fit()
    SingleIndex.from_formula("y ~ lags(M)", {"y": data.y, "M": M}).fit().save(tmp_path / "fit")
    of_matrix, outside = siagg.load(tmp_path / "fit"), SingleIndex.from_formula("y ~ lags(M)", data).fit()
    assert_allclose(of_matrix.predict({"M": M[:3]}), of_columns.fittedvalues[:3])
    expected = np.mean(np.cosh(M @ HUMP) ** -2)
    for results, name in ((of_columns, "week0..week14"), (of_matrix, "M"), (outside, "M")):
        assert results.average_effects().params[name] == pytest.approx(expected, abs=0.05)
    assert_allclose(of_matrix.effect_curve("M", [-1, 1]).summary_frame().estimate, np.tanh([-1, 1]), atol=0.15)


def test_cities_with_absorbed_effects_and_a_case_crossover_agree_with_the_truth():
    cities = pd.concat([series(500, seed)[0].assign(city=seed) for seed in range(4)], ignore_index=True)
    rng, cities["month"] = np.random.default_rng(0), cities.day // 28
    rate = np.exp(0.1 * (cities.z - 12) + rng.normal(0, 0.3, (4, 18))[cities.city, cities.month])
    cities["y"], term = rng.poisson(30 * rate), "lags(temp, 14, time=day, groups=city)"
    counts = SingleIndex.from_formula(f"y ~ {term}", cities, family="poisson", absorb="city:month")
    found = counts.fit(cov_type="HAC", cov_kwds={"time": "day", "groups": "city"})
    assert_allclose(found.lag_weights().weight, 0.1 * HUMP, atol=0.003)
    assert found.average_effects().params.index.tolist() == ["temp"]
    cities["set"] = cities.groupby(["city", "month", "dow"]).ngroup()
    cities["case"] = (5 * np.log(rate) + rng.gumbel(size=len(cities))).groupby(cities.set).rank(ascending=False) == 1
    matched = SingleIndex.from_formula(f"case ~ {term} + strata(set)", cities, family="binomial").fit()
    assert matched.average_effects("temp").params.item() == pytest.approx(0.5, abs=0.12)


def test_dask_refuses_a_history(days):
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(siagg.OptionError, match="lags"):
        SingleIndex.from_formula("y ~ lags(temp, ozone)", dd.from_pandas(days, 2))
