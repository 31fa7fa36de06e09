import multiprocessing
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from helpers import fit_arrays, noisy
from numpy import tanh
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

from siagg import SingleIndex
from siagg._kernels.parallel import Workers


def test_threads_change_no_number(rng, xy):
    X, y = noisy(rng, tanh, 80_000)
    assert_array_equal(*(fit_arrays(X, y, n_jobs=jobs).fittedvalues for jobs in (1, 3)))
    assert_array_equal(*(SingleIndex(xy[1], xy[0]).fit_split(n_jobs=jobs).weights for jobs in (1, 3)))


def test_blas_gets_its_threads_back(xy):
    before = [pool["num_threads"] for pool in threadpool_info()]
    fit_arrays(*xy)
    assert [pool["num_threads"] for pool in threadpool_info()] == before


def index_of(X, y):
    return fit_arrays(X, y, n_jobs=2).index


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_can_fit(rng):
    data = noisy(rng, tanh, 80_000)
    expected = index_of(*data)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(index_of, data).get(60), expected)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress_bar(xy, capsys, progress, shown):
    fit_arrays(*xy, progress=progress)
    assert ("siagg" in capsys.readouterr().err) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_fit_that_would_take_hours():
    code = (
        "import siagg, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "d = siagg.simulate.sample(4000, 4); siagg.SingleIndex(d.y, d.X).fit_split(splits=10000, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as child:
        try:
            seen = b""
            while b"preselecting" not in seen and child.poll() is None:
                seen += child.stderr.read1()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("threads", [2, 4])
def test_shared_work_is_done_once_and_comes_back_in_order(rng, threads):
    pauses, done = rng.choice([0, 0.002], 60), []

    def task(k):
        time.sleep(pauses[k])
        done.append(k)
        return 1 / (k - 59)

    with Workers(threads) as workers:
        assert workers.map(task, range(59)) == [1 / (k - 59) for k in range(59)]
        assert sorted(done) == list(range(59))
        with pytest.raises(ZeroDivisionError):
            workers.map(task, range(60))


def test_a_fit_outlives_the_main_thread(rng):
    code = """
import threading, numpy as np, siagg
X = np.random.default_rng(0).normal(size=(80_000, 4))
model = siagg.SingleIndex(np.tanh(X.sum(axis=1)) + X[::-1, 0], X)
expected = model.fit(n_jobs=2).bse
def late():
    threading.main_thread().join()
    print(np.array_equal(model.fit(n_jobs=2).bse, expected))
threading.Thread(target=late).start()
"""
    outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert outcome.stdout.strip() == "True", outcome.stderr


@pytest.mark.parametrize(("asked", "most"), [("1", 1), ("1,4", 1), ("9999", None), ("", None), ("many", None)])
def test_the_default_keeps_to_omp_num_threads(monkeypatch, asked, most):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert Workers().threads == (most or joblib.cpu_count())
    assert (Workers(3).threads, Workers(-1).threads) == (3, joblib.cpu_count())


def test_a_task_may_have_tasks_of_its_own():
    code = (
        "from siagg._kernels.parallel import Workers\n"
        "with Workers(2) as w: print(w.map(lambda k: sum(w.map(abs, [k, -1])), range(4)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).strip() == "[1, 2, 3, 4]"


def test_one_job_starts_no_thread_for_the_errors_either(xy, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threading.Thread, "start", lambda thread: pytest.fail("A thread was started."))
    X, y = (np.tile(part.T, 12).T + np.random.default_rng(0).normal(size=(2880, *part.shape[1:])) / 9 for part in xy)
    results = SingleIndex(y, X).fit(n_jobs=1, progress=False)
    assert np.isfinite([results.bse.sum(), results.test_linearity().pvalue, results.test_single_index().pvalue]).all()
    assert len(results.average_effects().summary_frame()) == 3
