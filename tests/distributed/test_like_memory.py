"""A Dask fit equals the fit in memory, whatever the partitions, their labels, their order and their types."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import siagg
from siagg import SingleIndex
from siagg._distributed import subsample

pytestmark = pytest.mark.slow
SUBSAMPLE = 3000
LINKS = {"straight": lambda z: z / 2, "bent": lambda z: np.sin(z) + z / 3}
MODELS = [
    ("y", {}),
    ("y", {"prob_weights": "n"}),
    ("event", {"family": "binomial"}),
    ("coded", {"family": "binomial", "freq_weights": "n"}),
    ("visits", {"family": "poisson"}),
]


@pytest.fixture(autouse=True)
def small_subsample(monkeypatch):
    monkeypatch.setattr(subsample, "SUBSAMPLE_ROWS", SUBSAMPLE)


def drawn_table(rng, rows, link):
    data = pd.DataFrame({"age": rng.integers(18, 90, rows), "income": 4e4 * rng.lognormal(0, 0.5, rows)})
    data = data.assign(row=np.arange(rows), firm=rng.integers(200, size=rows), n=rng.integers(1, 4, rows))
    data = data.assign(g=rng.choice(list("pqr"), rows, p=[0.6, 0.35, 0.05]), grade=rng.integers(3, size=rows))
    data["rare"] = np.isin(data.row, rng.choice(rows, 40, replace=False))
    eta = LINKS[link]((data.age - 50) / 25 - np.log(data.income / 4e4) + (data.g == "q") / 2)
    eta += data.grade / 4 + data.rare / 2 + rng.normal(size=200)[data.firm] / 5
    event = rng.logistic(size=rows) < eta
    data = data.assign(y=eta + rng.normal(size=rows), visits=rng.poisson(data.n * np.exp(eta / 2)))
    data = data.assign(event=np.where(event, "yes", "no"), coded=pd.Categorical(event + 1))
    data.loc[:1, ["g", "age"]] = [["only in a dropped row", 30], ["p", 120]]
    return data


def with_gaps(part, gaps):
    """Each partition gets the type that its own gaps give it, as when it is read from its own file."""
    gaps = gaps.loc[part.row].set_axis(part.index)
    return part.assign(**{name: part[name].mask(gaps[name]) for name in gaps if gaps[name].any()})


def partitioned(rng, table, gaps, order, labels):
    import dask
    import dask.dataframe as dd

    table = table.sample(frac=1, random_state=rng) if order == "shuffled" else table.sort_values(order, kind="stable")
    edges = [0, *np.sort(rng.integers(len(table), size=4)).tolist(), len(table)]
    parts = [with_gaps(table[start:stop], gaps) for start, stop in itertools.pairwise([0, *edges])]
    parts = [part.reset_index(drop=labels == "repeated").drop(columns="index", errors="ignore") for part in parts]
    parts = [part.set_axis(part.row.to_numpy()) if labels == "own" else part for part in parts]
    parts = [part.assign(g=part.g.astype("category")) for part in parts]  # each knows only its own categories
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[-1][:0], verify_meta=False)
    return frame.shuffle("firm", ignore_index=True) if labels == "after a shuffle" else frame


@pytest.mark.simulation
@settings(max_examples=16, phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    rows=st.sampled_from([1500, 12_000]),
    link=st.sampled_from(list(LINKS)),
    model=st.sampled_from(MODELS),
    order=st.sampled_from(["row", "y", "g", "shuffled"]),
    labels=st.sampled_from(["own", "repeated", "after a shuffle"]),
    clustered=st.booleans(),
)
def test_a_drawn_table_gives_the_fit_in_memory(seed, rows, link, model, order, labels, clustered):
    rng, (response, options) = np.random.default_rng(seed), model
    table = drawn_table(rng, rows, link)
    gaps = pd.DataFrame(rng.random((rows, 4)) < [0.02, 0.001, 0.001, 0.01], columns=["age", "grade", response, "g"])
    gaps.loc[:1] = [False, False, True, False]
    frame, table = partitioned(rng, table, gaps, order, labels), with_gaps(table, gaps)
    formula = f"{response} ~ age + np.log(income) + g | C(grade) + rare" + " + offset(np.log(n))" * (
        response == "visits"
    )
    covariance = {"cov_type": "cluster", "groups": "firm"} if clustered else {}
    ours, theirs = (SingleIndex.from_formula(formula, data, **options).fit(**covariance) for data in (frame, table))

    assert ours.nobs == theirs.nobs and ours.params.index.equals(theirs.params.index)
    apart, ratio = (1e-3, 1e-2) if rows <= SUBSAMPLE else (0.5, 0.15)
    ours, theirs, lazy = ours.as_slopes(), theirs.as_slopes(), ours
    assert ((ours.params - theirs.params).abs() / theirs.bse).max() < apart
    assert_allclose(ours.bse, theirs.bse, rtol=ratio)
    assert ours.deviance == pytest.approx(theirs.deviance, rel=1e-3)

    beside = frame.assign(fitted=lazy.fittedvalues, resid=lazy.resid).compute().set_index("row")
    beside = beside.dropna(subset="fitted").sort_index()
    assert beside.index.tolist() == theirs.resid.index.tolist()
    assert_allclose(beside.fitted, ours.predict(table.loc[beside.index]))
    assert_allclose(beside.fitted + beside.resid, theirs.model.endog, atol=1e-12)
    known = frame[frame.row > 0]
    predicted = known.assign(mean=lazy.predict(known))[["row", "mean"]].compute().set_index("row").sort_index()
    assert_allclose(predicted["mean"], ours.predict(table[1:]))


def test_a_spline_takes_its_range_from_incomplete_rows_too(rng):
    import dask.dataframe as dd

    table = drawn_table(rng, 12_000, "bent").assign(y=lambda data: data.y.mask(data.row < 2))
    ours, theirs = (
        SingleIndex.from_formula("y ~ np.log(income) + g | bs(age, df=3)", data).fit()
        for data in (dd.from_pandas(table, npartitions=3), table)
    )
    assert ((ours.params - theirs.params).abs() / theirs.bse).max() < 0.5


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_rare_dummies_in_arrays_are_fitted(rng, family):
    import dask.array as da

    X, rare = rng.normal(size=(60_000, 2)), np.zeros((60_000, 6))
    for j in range(6):
        rare[rng.choice(60_000, 60, replace=False), j] = 1
    eta = np.tanh(X.sum(axis=1)) + rare.sum(axis=1) / 2 - 3
    y = eta + rng.normal(size=60_000) if family == "gaussian" else 1.0 * (rng.logistic(size=60_000) < eta)
    lazy = [da.from_array(part, 25_000) for part in (y, X, rare)]
    ours, theirs = (SingleIndex(y, X, exog_linear=W, family=family).fit() for y, X, W in (lazy, (y, X, rare)))
    assert np.abs((ours.params - theirs.params) / theirs.bse).max() < 0.5
    assert_allclose(ours.bse, theirs.bse, rtol=0.15)


def test_columns_of_one_merged_frame_stay_together(rng):
    import dask.dataframe as dd

    rows, firms = drawn_table(rng, 2000, "bent"), pd.DataFrame({"firm": np.arange(200), "w": rng.normal(size=200)})
    merged = dd.from_pandas(rows, npartitions=8).merge(dd.from_pandas(firms, npartitions=4), on="firm")
    ours, theirs = (
        SingleIndex(data.y, data[["age", "income"]], exog_linear=data.w).fit(cov_type="cluster", groups=data.firm)
        for data in (merged, rows.merge(firms, on="firm"))
    )
    assert_allclose(ours.bse, theirs.bse, rtol=1e-2)
    outside = np.zeros(2000)  # noqa: F841
    with pytest.raises(siagg.DataError, match="'outside' is not in the Dask frame"):
        SingleIndex.from_formula("y ~ age + I(income + outside)", merged)


def test_a_sorted_table_hides_no_mean_and_loses_no_rare_cell(rng):
    import dask.dataframe as dd

    table = drawn_table(rng, 12_000, "straight")[2:].assign(year=lambda data: data.row // 3000)
    table = table[(table.g != "r") | (table.grade != 2) | table.row.isin(table.query("g == 'r' & grade == 2").row[-2:])]
    frame = dd.from_pandas(table, npartitions=4)
    with pytest.raises(siagg.DataError, match="year.min.*depends on other rows"):
        SingleIndex.from_formula("y ~ age + I(year - year.min())", frame)
    with pytest.raises(siagg.DataError, match="y.mean.*depends on other rows"):
        SingleIndex.from_formula("I(y - y.mean()) ~ age + year", frame)
    ours, theirs = (SingleIndex.from_formula("y ~ age + income | g * C(grade)", data) for data in (frame, table))
    assert ours.data.xnames == theirs.data.xnames


@pytest.mark.parametrize("response", ["late", "minutes"])
def test_recurring_rows_and_dummies_that_the_link_could_trace(rng, response):
    import dask.dataframe as dd

    route, hour = rng.integers(60, size=30_000), rng.integers(4, size=30_000)
    route[:9] = [60] * 4 + [61] * 5
    table = pd.DataFrame({"miles": rng.uniform(0, 3, 62)[route], "hour": hour, "rare": route == 60, "odd": route == 61})
    eta = table.miles + hour / 4 + rng.normal(size=62)[route] / 5
    table = table.assign(late=rng.logistic(size=30_000) < eta - 2, minutes=eta + rng.normal(size=30_000) / 9)
    formula = f"{response} ~ miles + hour" + " | rare + odd" * (response == "minutes")
    ours, theirs = (
        SingleIndex.from_formula(formula, data, family="binomial" if response == "late" else None).fit()
        for data in (dd.from_pandas(table, npartitions=3), table)
    )
    assert np.std(ours.predict(table) - theirs.fittedvalues) < 0.1 * np.std(theirs.fittedvalues)
    assert ours.deviance < 1.2 * theirs.deviance and ours.df_model < 2 * theirs.df_model
