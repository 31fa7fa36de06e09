import copy
import functools
import json
import math
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_models import FIXTURES, MODELS, outputs, table
from scipy import stats

import siagg
from siagg import SingleIndex, StorageError, _storage


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.siagg"


@pytest.mark.parametrize("name", MODELS)
def test_copies_behave_exactly_as_the_original(name, path):
    results = MODELS[name](table())
    results.save(path)
    for twin in (siagg.load(path), pickle.loads(pickle.dumps(results)), copy.deepcopy(results)):
        assert outputs(name, twin) == outputs(name, results)
        assert str(twin.summary()) == str(results.summary())
        if name != "small":
            assert np.array_equal(twin.bootstrap(2).params, results.bootstrap(2).params, equal_nan=True)


@pytest.mark.filterwarnings("ignore::siagg.OldModelWarning")
@pytest.mark.parametrize("saved", sorted(FIXTURES.glob("v*/*.siagg")), ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_files_of_every_format_version_open(saved):
    results, expected = siagg.load(saved), json.loads(saved.with_name("expected.json").read_text())[saved.stem]
    found = outputs(saved.stem, results)
    if saved.parent.name == "v1" and "bse" in found:  # corrected since: the index's errors, and overdispersed limits
        for values in (found, expected):
            values["bse"] = values["bse"][len(results.index) :]
            values["intervals"] = np.array(values["intervals"])[:, : 4 if saved.stem == "poisson" else 6]
    for key, value in found.items():
        assert_allclose(value, expected[key], rtol=1e-9, atol=1e-12, err_msg=key)
    assert ("Additive index" if saved.stem == "additive" else "Single-index") in str(results.summary())


def test_version_1_gets_the_corrected_tests_or_a_warning():
    old = siagg.load(FIXTURES / "v1" / "arrays.siagg")
    assert_allclose(old.tvalues, MODELS["arrays"](table()).tvalues, rtol=0.25)
    with pytest.warns(siagg.OldModelWarning, match="fit the model again"):
        _ = siagg.load(FIXTURES / "v1" / "small.siagg").pvalues


def test_the_current_version_has_fixtures():
    assert {file.stem for file in FIXTURES.glob(f"v{_storage.VERSION}/*.siagg")} == set(MODELS)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([f"row {k}" for k in range(120)], name="id"),
        pd.date_range("2020-01-01", periods=120, tz="America/New_York"),
        pd.date_range("2020-01-01", periods=120, freq="h"),
        pd.date_range("2020-01-01", periods=120, tz="dateutil/Europe/Paris"),
        pd.date_range("2020-01-01", periods=120, freq=pd.DateOffset(months=1, days=2)),
        pd.period_range("2020-01", periods=120, freq="M"),
        pd.MultiIndex.from_product([["x", "y"], range(60)], names=["p", "q"]),
        pd.CategoricalIndex(["u", "v"] * 60),
        pd.Index(np.arange(120) / 7),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_row_labels_survive(labels, path):
    results = SingleIndex.from_formula("y ~ a + b", table().set_axis(labels)).fit()
    results.save(path)
    pd.testing.assert_series_equal(siagg.load(path).resid, results.resid, check_freq=False)


def test_a_new_process_needs_nothing_of_the_old_one(path):
    from scipy.special import expit  # noqa: F401

    cut, data = [-9, 0, 9], table()  # noqa: F841
    results = SingleIndex.from_formula("y ~ expit(a) + bs(b, df=4) + C(pd.cut(w, cut))", data).fit()
    results.save(path)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(results))
    for opener in (f"siagg.load({str(path)!r})", f"pickle.load(open({str(path.with_suffix('.pickle'))!r}, 'rb'))"):
        code = f"import pickle, siagg; print({opener}.predict({data[:1].to_dict('list')})[0])"
        assert float(subprocess.check_output([sys.executable, "-c", code])) == pytest.approx(results.fittedvalues[0])


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content.decode()) if name == "model.json" else content)


def test_loading_evaluates_nothing(path, tmp_path):
    MODELS["formula"](table()).save(path)
    marker = tmp_path / "touched"
    rewrite(path, lambda text: text.replace("np.tanh(w)", f"open('{marker.as_posix()}', 'w')"))
    assert "open(" in str(siagg.load(path).summary())
    assert not marker.exists()


def test_bad_files_are_refused(path):
    MODELS["arrays"](table()).save(path)
    whole = path.read_bytes()
    rewrite(path, lambda text: text.replace(f'"version": {_storage.VERSION}', '"version": 99'))
    with pytest.raises(StorageError, match="version 99.*Upgrade"):
        siagg.load(path)
    inside = whole.index(b"NUMPY") + 130  # among an array's numbers
    flipped = whole[:inside] + bytes([whole[inside] ^ 1]) + whole[inside + 1 :]
    for content in (b"", whole[: len(whole) // 2], whole[:-5], flipped, pickle.dumps([1]), b"a,b\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(StorageError, match="not a saved siagg model"):
            siagg.load(path)


def test_a_failed_save_loses_nothing(path):
    path.write_text("earlier")
    twice = lambda x: 2 * x  # noqa: E731, F841
    with pytest.raises(StorageError, match="twice"):
        SingleIndex.from_formula("y ~ twice(a) + b", table()).fit().save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


def test_remove_data_leaves_a_small_model(rng, path):
    X = rng.normal(size=(200_000, 5))
    results = SingleIndex(np.sin(X.sum(axis=1)) + rng.normal(size=len(X)), X).fit()
    before = results.get_prediction(X[:5]).summary_frame(), str(results.summary()), results.resid
    results.remove_data()
    results.save(path)
    assert max(path.stat().st_size, len(pickle.dumps(results))) < X.nbytes / 10
    assert siagg.load(path).get_prediction(X[:5]).summary_frame().equals(before[0])
    assert str(results.summary()) == before[1]
    with pytest.raises(siagg.UnsupportedError, match="remove_data"):
        _ = results.resid


@pytest.mark.parametrize(
    "function", [stats.norm.cdf, np.vectorize(math.erf), functools.partial(np.clip, a_min=0, a_max=1)]
)
def test_what_is_saved_can_predict(function, path):
    results = SingleIndex.from_formula("y ~ a + function(b)", table()).fit()
    try:
        results.save(path)
    except StorageError:
        assert not path.exists()
    else:
        assert_allclose(siagg.load(path).predict(table()), results.fittedvalues)
