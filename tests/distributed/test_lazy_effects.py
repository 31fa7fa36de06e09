"""Effects on Dask are those in memory, from three passes over the rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import siagg
from siagg import SingleIndex
from siagg._distributed import subsample
from siagg._distributed.partitions import Partitions

pytestmark = pytest.mark.slow
FORMULA = "y ~ age + np.log(income) | treated + grade"


@pytest.fixture(autouse=True)
def small_pilot(monkeypatch):
    monkeypatch.setattr(subsample, "SUBSAMPLE_ROWS", 5000)
    monkeypatch.setattr("siagg._remainder.pilot.RARE_ROWS", 200)


@pytest.fixture(scope="module")
def data():
    """It is sorted by a site that the model lacks, where the treatment's effect differs. The baseline grade is rare."""
    rng, rows = np.random.default_rng(0), 24_000
    table = pd.DataFrame({"age": rng.integers(18, 90, rows), "income": 4e4 * rng.lognormal(0, 0.5, rows)})
    table["site"], table["grade"] = (
        np.sort(rng.integers(3, size=rows)),
        rng.choice(list("abc"), rows, p=[0.002, 0.5, 0.498]),
    )
    table["treated"], table["firm"] = 1 * (rng.logistic(size=rows) < table.age / 25 - 2), rng.integers(300, size=rows)
    z = (table.age - 50) / 25 - np.log(table.income / 4e4)
    table["y"] = 8 + np.sin(z) + z + table.treated * (table.site + z / 3) / 2 + rng.normal(size=rows) / 2
    return table.assign(income=table.income.mask(rng.random(rows) < 0.02))


def lazy_fit(table, passes=None, **options):
    import dask
    import dask.dataframe as dd

    def read(start):
        if passes is not None and not start:
            passes.append(1)
        return table[start : start + 7000]

    parts = [dask.delayed(read)(start) for start in range(0, len(table), 7000)]
    frame = dd.from_delayed(parts, meta=table[:0], verify_meta=False)
    return SingleIndex.from_formula(FORMULA, frame, missing="drop").fit(**options)


@pytest.fixture(scope="module")
def in_memory(data):
    return SingleIndex.from_formula(FORMULA, data, missing="drop").fit()


@pytest.mark.parametrize(
    ("member", "arguments", "tolerance"),
    [
        ("average_effects", {"variables": ["age", "income"]}, {"rtol": 0.005}),
        ("average_effects", {"variables": "income", "kind": "elasticity", "at": {"age": 40}}, {"rtol": 0.01}),
        ("average_effects", {"variables": "grade"}, {"atol": 0.02}),
        ("average_effects", {"variables": "treated", "by": "site"}, {"atol": 0.006}),
        ("effect_curve", {"variables": "age", "values": [30, 50, 70]}, {"atol": 0.006}),
    ],
)
def test_effects_are_those_in_memory(data, in_memory, member, arguments, tolerance):
    results = lazy_fit(data, passes := [])
    passes.clear()
    found, expected = (getattr(own, member)(**arguments).summary_frame() for own in (results, in_memory))
    assert len(passes) == 3
    assert_allclose(found.estimate, expected.estimate, **tolerance)
    assert_allclose(found.se, expected.se, rtol=0.15)


def test_skewed_frequencies_give_the_fit_and_the_effects_in_memory(data):
    import dask.dataframe as dd

    table = data.assign(copies=np.ceil(np.random.default_rng(1).lognormal(0, 1.5, len(data))))
    lazy, held = (
        SingleIndex.from_formula(FORMULA, rows, freq_weights="copies").fit()
        for rows in (dd.from_pandas(table, npartitions=3), table)
    )
    assert lazy.df_model < 2 * held.df_model
    found, expected = (own.average_effects(["age", "treated"]).params for own in (lazy, held))
    assert_allclose(found, expected, rtol=0.02)


def test_long_labels_stay_apart(data):
    table = data.assign(site=data.site + 2**60)
    found = lazy_fit(table).average_effects("treated", by="site").summary_frame()
    assert_allclose(found.estimate.diff()[1:], 0.5, atol=0.05)


def test_the_model_s_own_effect_is_a_mean_of_its_predictions(data):
    results, rows = lazy_fit(data, cov_type="cluster", groups="firm"), data.dropna()
    curve = results.effect_curve("age", [30, 70], by="site")
    expected = [results.predict(rows.assign(age=age)).groupby(rows.site).mean() for age in (30, 70)]
    assert_allclose(curve.summary_frame().estimate, np.transpose(expected).ravel(), rtol=1e-9)
    assert "under clusters" in str(results.average_effects("age"))


def test_a_small_table_has_exactly_the_effects_in_memory(data):
    some = data[::16]
    found = lazy_fit(some).average_effects(by="site").summary_frame()
    expected = SingleIndex.from_formula(FORMULA, some, missing="drop").fit().average_effects(by="site").summary_frame()
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "income"}, "up to 200 groups"),
        ({"by": "age"}, "not cut into quartiles"),
        ({"by": "nowhere"}, "not a column"),
        ({"by": np.zeros(24_000)}, "names of columns"),
        ({"learner": "boosting"}, "learner"),
    ],
)
def test_what_dask_cannot_give_is_refused_by_name(data, arguments, message):
    with pytest.raises(siagg.OptionError, match=message):
        lazy_fit(data).average_effects("treated", **arguments)


def test_effects_survive_the_journey_to_a_worker(data, in_memory, monkeypatch):
    """Dask's workers read arrays in place from a message, at any alignment."""

    def sent(task):
        buffers = []
        pickled = pickle.dumps(task, protocol=5, buffer_callback=buffers.append)
        return pickle.loads(pickled, buffers=[memoryview(bytearray(1) + own.raw())[1:] for own in buffers])

    results, summed = lazy_fit(data), Partitions.sum
    monkeypatch.setattr(Partitions, "sum", lambda self, task, *rest: summed(self, sent(task), *rest))
    assert_allclose(results.average_effects("age").params, in_memory.average_effects("age").params, rtol=0.005)
