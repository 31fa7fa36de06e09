"""A fit to 2.4 GB on two workers of 700 MB each: python benchmarks/cluster.py"""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import angle, show
from dask.distributed import Client

import siagg

ROWS, CHUNK = 30_000_000, 250_000
CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "memory_limit": "700MB",
    "host": "127.0.0.1",
    "dashboard_address": None,
}


def arrays() -> tuple[Any, Any]:
    X = da.random.default_rng(0).standard_normal((ROWS, 10), chunks=(CHUNK, 10))
    z = X.sum(axis=1) / 10**0.5
    return X, z + da.sin(2 * z) + 0.3 * da.random.default_rng(1).standard_normal(ROWS, chunks=CHUNK)


def write_parquet(folder: str) -> None:
    X, y = arrays()
    dd.from_dask_array(da.concatenate([X, y[:, None]], axis=1), [*"abcdefghij", "y"]).to_parquet(folder)


def measured(model: Any, one_pass: Any) -> dict[str, float]:
    start = time.perf_counter()
    one_pass.compute()
    middle = time.perf_counter()
    results = model().fit()
    end = time.perf_counter()
    return {
        "seconds": end - middle,
        "/ one pass": (end - middle) / (middle - start),
        "degrees off": angle(np.asarray(results.index), np.ones(10)),
        "client's peak, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    }


def on_arrays() -> dict[str, float]:
    X, y = arrays()
    with Client(**CLUSTER):
        (X[:1] + 1).compute()  # the workers' start is not timed
        return measured(lambda: siagg.SingleIndex(y, X), X.sum() + y.sum())


def on_parquet(folder: str) -> dict[str, float]:
    with Client(**CLUSTER):
        frame = dd.read_parquet(folder)
        frame.head()
        return measured(lambda: siagg.SingleIndex.from_formula("y ~ .", frame), frame.sum())


def effects(folder: str) -> dict[str, float]:
    """The corrected effects of all columns, on a tenth of the rows."""
    with Client(**CLUSTER):
        frame = dd.read_parquet(folder).partitions[: ROWS // CHUNK // 10]
        start = time.perf_counter()
        results = siagg.SingleIndex.from_formula("y ~ .", frame).fit()
        middle = time.perf_counter()
        results.average_effects()
        return {"fit": middle - start, "effects": time.perf_counter() - middle}


def in_new_process(task: Callable[..., Any], *arguments: Any) -> Any:
    """So that each case has a peak of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_parquet, folder)
        found = {
            "arrays, drawn as they are read": in_new_process(on_arrays),
            "Parquet, by formula": in_new_process(on_parquet, folder),
        }
        show(f"{ROWS:,} × 10, with standard errors", pd.DataFrame(found).T)
        show(f"{ROWS // 10:,} × 10, in seconds", pd.DataFrame([in_new_process(effects, folder)]))
