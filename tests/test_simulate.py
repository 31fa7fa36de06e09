import numpy as np
import pytest
from numpy.testing import assert_allclose

import siagg
from siagg import simulate


def test_links_at_worked_points():
    assert_allclose(simulate.hardsine([0, -1]), [2 * np.sin(1) ** 2, 0])
    assert_allclose(simulate.oscsine(np.sqrt(1 / 8)), 4 + np.sqrt(2))


def test_sample_is_the_paper_s():
    data = simulate.sample(20_000, 4)
    assert_allclose(data.index * np.sqrt(21), [1, -2, 0, 4])
    assert_allclose(data.X.var(axis=0), 1 / 3, rtol=0.03)
    assert np.sqrt(np.mean(data.mean**2)) / np.std(data.y - data.mean) == pytest.approx(5, rel=0.02)


def test_study_shares_samples_between_methods_cells_and_workers():
    methods = {"one": lambda model, data: model.fit(), "two": lambda model, data: model.fit()}
    wide = simulate.study(methods, n=[60, 90], d=[2, 3], reps=2, n_jobs=2)
    narrow = simulate.study(n=90, d=3, reps=2)
    assert len(wide) == 16
    assert_allclose(wide.query("n == 90 and d == 3").mise, np.repeat(narrow.mise, 2))


def test_study_refuses_unknown_options():
    with pytest.raises(siagg.OptionError, match="rsnr"):
        simulate.study(snr=2)
