import os
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siagg
from siagg import SingleIndex

pytestmark = pytest.mark.slow
ROWS = 300_000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"age": rng.normal(50, 12, ROWS), "income": 4e4 * rng.lognormal(0, 0.5, ROWS)})
    data = data.assign(w=rng.normal(size=ROWS), g=rng.choice(list("pqr"), ROWS, p=[0.6, 0.3995, 0.0005]))
    data = data.assign(n=rng.integers(1, 4, ROWS), firm=rng.integers(3000, size=ROWS))
    z = (data.age - 50) / 15 - np.log(data.income / 4e4) + 0.5 * (data.g == "q")
    eta = np.sin(z) + z / 3 + 0.3 * data.w + 0.3 * rng.normal(size=3000)[data.firm]
    data = data.assign(y=eta + rng.normal(size=ROWS), visits=rng.poisson(data.n * np.exp(eta / 2)), o=np.log(data.n))
    data["event"] = np.where(rng.logistic(size=ROWS) < eta, "yes", "no")
    return data.assign(age=data.age.mask(rng.random(ROWS) < 0.01))


def assert_same_fit(ours, theirs):
    assert np.abs((ours.params - theirs.params) / theirs.bse).max() < 0.3
    assert np.abs((ours.slopes - theirs.slopes) / theirs.slopes * theirs.tvalues[: len(ours.slopes)]).max() < 0.5
    assert_allclose(ours.bse, theirs.bse, rtol=0.1)
    assert_allclose(
        [ours.nobs, ours.rsquared, ours.deviance, ours.llf],
        [theirs.nobs, theirs.rsquared, theirs.deviance, theirs.llf],
        rtol=1e-3,
    )


@pytest.mark.parametrize(
    ("response", "model", "options"),
    [
        ("y", {"var_weights": "n"}, {}),
        ("y", {"offset": "o"}, {"cov_type": "cluster", "groups": "firm"}),
        ("event", {"family": "binomial", "freq_weights": "n"}, {}),
        ("visits", {"family": "poisson", "offset": "o"}, {}),
    ],
)
@pytest.mark.large
def test_a_sorted_parquet_table_gives_the_fit_in_memory(table, tmp_path, response, model, options):
    import dask.dataframe as dd

    table = table.sort_values(response, kind="stable").reset_index(drop=True)
    for k, (start, stop) in enumerate([(0, 10), (10, 10), (10, 160_000), (160_000, ROWS)]):
        table[start:stop].to_parquet(tmp_path / f"part{k}.parquet", index=True)
    frame, formula = dd.read_parquet(tmp_path), f"{response} ~ age + np.log(income) + g | w"
    ours, theirs = (SingleIndex.from_formula(formula, data, **model).fit(**options) for data in (frame, table))
    assert_same_fit(ours, theirs)
    assert_allclose(ours.predict(frame).compute(), ours.predict(table))
    assert ours.resid.compute().index.equals(theirs.resid.index)
    errors = [fit.get_prediction(table[1000::9000].dropna()).se_mean for fit in (ours, theirs)]
    assert np.median(errors[0] / errors[1]) == pytest.approx(1, abs=0.25)
    ours.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 2e6 and str(siagg.load(tmp_path / "model").summary()) == str(
        ours.summary()
    )


def test_transforms_are_learnt_once_and_lags_are_refused(table):
    import dask.dataframe as dd

    table = table.dropna().sort_values("age").reset_index(drop=True)
    frame = dd.from_pandas(table, npartitions=5)
    ours, theirs = (
        SingleIndex.from_formula("y ~ scale(age) + bs(income, df=4)", data).fit() for data in (frame, table)
    )
    assert_allclose(ours.fittedvalues.compute(), ours.predict(table))
    assert ours.deviance == pytest.approx(theirs.deviance, rel=1e-3)
    with pytest.raises(siagg.DataError, match="shift.*depends on other rows"):
        SingleIndex.from_formula("y ~ age + w.shift(1)", frame)
    for model, options, name in [
        ({"quantile": 0.5}, {}, "quantile"),
        ({}, {"signs": 1}, "signs"),
        ({}, {"cov_type": "HAC"}, "HAC"),
    ]:
        with pytest.raises(siagg.OptionError, match=f"{name}.*on Dask"):
            SingleIndex.from_formula("y ~ age + w", frame, **model).fit(**options)


def test_a_small_table_is_fitted_exactly_as_in_memory(xy):
    import dask.array as da

    X, y = xy
    ours = SingleIndex(da.from_array(y, 70), da.from_array(X, (50, 2))).fit()
    assert_array_equal(ours.bse, SingleIndex(y, X).fit().bse)
    assert_allclose(ours.resid.compute(), y - ours.predict(X))


@pytest.mark.large
def test_a_worker_that_is_stopped_changes_nothing():
    import dask.array as da
    from dask.distributed import Client

    X = da.random.default_rng(0).standard_normal((1_000_000, 4), chunks=(50_000, 4))
    y = da.sin(X.sum(axis=1)) + da.random.default_rng(1).standard_normal(len(X), chunks=50_000)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        model = SingleIndex(y, X)
        calm = model.fit()
        stop = threading.Timer(0.6, os.kill, [min(client.run(os.getpid).values()), 9])
        stop.start()
        disturbed = model.fit()
        stop.join()
    assert_array_equal(np.c_[disturbed.index, disturbed.bse], np.c_[calm.index, calm.bse])


def test_names_masks_and_sparse_chunks_beside_dask_arrays(frame):
    import dask.array as da
    from scipy import sparse

    X, y = frame[["a", "b", "c"]], frame.y.to_numpy()
    named = SingleIndex(da.from_array(y, 100), X).fit()
    assert_allclose(named.predict(X[["c", "a", "b"]]), SingleIndex(y, X).fit().fittedvalues)

    hidden = np.arange(len(y)) % 9 == 0
    masked = np.ma.masked_array(np.where(hidden, -999, y), hidden)
    complete = SingleIndex(y[~hidden], X[~hidden]).fit()
    for endog, exog in [(da.from_array(masked, 100), X), (masked, da.from_array(X.to_numpy(), 100))]:
        assert_allclose(SingleIndex(endog, exog, missing="drop").fit().params, complete.params)

    chunks = da.from_array(X.to_numpy(), 100).map_blocks(sparse.csr_matrix)
    assert_allclose(SingleIndex(y, chunks).fit().params, named.params)
