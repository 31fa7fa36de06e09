"""Sparse tables, and the three forms of a step's regression."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import mse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import ElasticNet, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import siagg
from siagg import SingleIndex
from siagg._regularized.regression import DenseRegression, GramRegression, SparseRegression
from siagg.sklearn import SingleIndexClassifier, SingleIndexRegressor

pytestmark = pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning", "ignore::siagg.DroppedColumnWarning")


def scan(rng, rows, columns, each=3):
    """Each row has a few substitutions, and a response that saturates in their sum."""
    places = np.repeat(np.arange(rows), each), rng.integers(columns, size=rows * each)
    X = sparse.csr_array((np.ones(rows * each), places), (rows, columns))
    mean = 2 * np.tanh(X @ rng.normal(size=columns))
    return X, mean, mean + 0.3 * rng.normal(size=rows)


@pytest.mark.parametrize("columns", [40, 600])
def test_each_form_of_the_regression_is_scikit_learns(rng, columns):
    X, _, y = scan(rng, 3000, columns)
    X, basis = X / np.sqrt(9000 / columns), np.linalg.qr(np.c_[np.ones(3000), rng.normal(size=3000)])[0]
    cleared, y = X.toarray() - basis @ (basis.T @ X), (y - basis @ (y @ basis)) / np.linalg.norm(y)
    forms = [
        DenseRegression(np.ascontiguousarray(cleared.T), y),
        GramRegression(cleared.T @ cleared, y @ cleared, 3000),
        SparseRegression(sparse.csr_array(X.T), X.T @ basis, y),
    ]
    ridge = Ridge(0.01, fit_intercept=False).fit(cleared, y).coef_
    net = ElasticNet((0.02 + 0.1) / 3000, l1_ratio=0.02 / 0.12, fit_intercept=False, tol=1e-9).fit(cleared, y).coef_
    for form in forms:
        assert_allclose(form.ridge(np.array([0.01]))[0], ridge, atol=1e-7)
        assert_allclose(form.elastic_net(np.geomspace(0.2, 0.02, 11), 0.1, columns)[-1], net, atol=2e-4)
        assert_allclose(form.squared_lengths(ridge[None]), np.sum((cleared @ ridge) ** 2))


@pytest.mark.parametrize(("rows", "columns"), [(200, 10), (6000, 50), (3000, 300)])
def test_every_form_of_a_table_gives_the_dense_fit(rng, rows, columns):
    X, mean, y = scan(rng, rows, columns)
    dense = SingleIndex(y, X.toarray()).fit_regularized()
    assert mse(dense.fittedvalues, mean) < 0.4 * mse(Ridge().fit(X, y).predict(X), mean)
    frame = pd.DataFrame(X.toarray()).astype(pd.SparseDtype(float, 0.0))
    for form in (sparse.coo_matrix(X), frame):
        results = SingleIndex(y, form).fit_regularized()
        assert_allclose(results.index, dense.index, atol=1e-9)
        assert_allclose(dense.predict(form), dense.fittedvalues)
    assert_allclose(results.get_margeff().margeff, dense.get_margeff().margeff, atol=1e-8)


def test_the_sparse_steps_agree_with_the_dense_ones(rng):
    X, _, y = scan(rng, 3000, 120)
    X = sparse.hstack([X, 1e6 + rng.normal(size=(3000, 1))], format="csr")
    given = {"exog_linear": rng.normal(size=3000), "var_weights": rng.uniform(1, 2, 3000)}
    # A shift fills the table, and changes nothing else.
    fits = [SingleIndex(y, each, **given).fit_regularized(prior="ridge") for each in (X, X.toarray() + 1)]
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=0.01)


def test_a_large_table_is_never_dense(rng, tmp_path):
    X, _, y = scan(rng, 20_000, 4000, 4)
    tracemalloc.start()
    results = SingleIndex(y > 0, X, family="binomial").fit_regularized(prior="ridge")
    str(results.summary()), results.get_prediction(X), results.plot_diagnostics(), results.plot_link()
    effect = results.average_effects("x1").summary_frame()
    assert results.average_difference(X, 2 * X).summary_frame().estimate[0] == pytest.approx(
        np.mean(results.predict(2 * X) - results.predict(X))
    )
    results.save(tmp_path / "model")
    loaded, peak = siagg.load(tmp_path / "model"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 8 * 20_000 * 4000 and (tmp_path / "model").stat().st_size < 3e6
    assert_array_equal(loaded.fittedvalues, results.predict(X))
    assert sparse.issparse(loaded.model.exog) and effect.se.isna().all() and effect.estimate.notna().all()
    with pytest.raises(siagg.DataError, match="fit_regularized"):
        SingleIndex(y, X).fit()


def test_fit_takes_a_sparse_table_and_saves_it_sparse(rng, tmp_path):
    X, _, y = scan(rng, 8000, 40, 1)
    results, dense = (SingleIndex(y, each).fit() for each in (X[:, 1:], X[:, 1:].toarray()))
    assert_array_equal(results.bse, dense.bse)
    assert_allclose(results.get_prediction(X[:9, 1:]).se_mean, dense.get_prediction().se_mean[:9])
    results.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 0.3 * 8 * 8000 * 39
    assert_array_equal(siagg.load(tmp_path / "model").model.exog, dense.model.exog)


def test_bad_entries_of_a_sparse_table_are_named(rng):
    X, _, y = scan(rng, 3000, 100)
    X.data[:] = rng.uniform(1, 2, X.nnz)
    X.data[X.indptr[7]] = np.nan
    with pytest.raises(siagg.DataError, match=f"'x{X.indices[X.indptr[7]] + 1}' has 1 missing"):
        SingleIndex(y, X)
    X.data[X.indptr[9]] = 99999
    with pytest.warns(siagg.OutlierWarning, match="1 row"):
        results = SingleIndex(y[:2040], sparse.hstack([X[:2040], X[960:, :50]]), missing="drop").fit_regularized()
    assert results.nobs == 2039


def test_fit_warns_of_thinly_observed_columns(rng):
    X, _, y = scan(rng, 400, 5, 2)
    with pytest.warns(siagg.DataWarning, match="15 of the index's 20 columns are thinly observed.*fit_regularized"):
        SingleIndex(y, sparse.hstack([X.multiply(rng.random((400, 5))), sparse.eye(400, 15)])).fit()


@pytest.mark.parametrize("rows", [300, 8000])
def test_one_hot_pipelines(rng, rows):
    labels = rng.integers(12, size=(rows, 4))
    y = np.tanh(rng.normal(size=12)[labels].sum(axis=1)) + 0.1 * rng.normal(size=rows)
    for estimator, response in ((SingleIndexRegressor(), y), (SingleIndexClassifier(prior="ridge"), y > np.median(y))):
        assert make_pipeline(OneHotEncoder(), estimator).fit(labels, response).score(labels, response) > 0.85


@pytest.mark.parametrize(("most_shifts", "tolerance"), [(256, 1e-9), (16, 1e-3)])
def test_the_effects_of_many_dummies_are_the_changes_of_the_predictions(rng, monkeypatch, most_shifts, tolerance):
    monkeypatch.setattr("siagg._inference.many_columns.MOST_SHIFTS", most_shifts)
    X = (rng.random((500, 40)) < 0.1).astype(float)
    y = np.tanh(X @ rng.normal(size=40)) + rng.normal(size=500) / 5
    results = SingleIndex(y, sparse.csr_array(X)).fit_regularized(prior="ridge")

    def mean_at(j, value):
        return results.predict(np.where(np.arange(40) == j, value, X)).mean()

    by_hand = [mean_at(j, 1) - mean_at(j, 0) for j in range(40)]
    assert_allclose(results.average_effects().summary_frame().estimate, by_hand, atol=tolerance)
