"""Threads over kernels that release the GIL, with a progress bar.

Work is cut at fixed places and joined in order, so no result depends on the number of threads.
"""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from types import TracebackType
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# A block of this many numbers stays in a core's cache and takes far longer than handing it to a thread.
BLOCK_ENTRIES = 2**18
SECONDS_BEFORE_BAR = 2.0
_WATCHED = ContextVar("watched", default=False)
# A task does its own subtasks: if every thread waited for those, none would be left to run them.
_IN_POOL = ContextVar("in_pool", default=False)

# This must stay: until glibc has freed a large block it hands small ones back to the system, which costs fits 5 to 10%.
np.empty(4 * BLOCK_ENTRIES)


def row_blocks(rows: int, width: int) -> list[slice]:
    size = max(BLOCK_ENTRIES // max(width, 8), 256)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


@contextmanager
def watched(by_someone: bool) -> Iterator[None]:
    """Say whether someone is watching for progress, since R's console does not look like a terminal from here."""
    token = _WATCHED.set(by_someone)
    try:
        yield
    finally:
        _WATCHED.reset(token)


def progress_bar(progress: bool | None, description: str, total: int | None = None) -> Any:
    """A tqdm bar, or None. `progress=None` shows it after a wait, and only where someone is watching."""
    seen = _WATCHED.get() or "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    if progress is False or (progress is None and not seen):
        return None
    from tqdm import tqdm

    delay = 0 if progress else SECONDS_BEFORE_BAR
    return tqdm(desc=description, total=total, delay=delay, leave=bool(progress), unit=" steps")


@functools.cache
def _cores() -> int:
    return int(joblib.cpu_count())


def _default_threads() -> int:
    """Every core, unless OMP_NUM_THREADS asks for fewer, as joblib does of its workers."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(asked), _cores()) if asked.isdecimal() and int(asked) else _cores()


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any fit runs: its threads would fight ours and reorder its sums."""

    def __init__(self) -> None:
        self.controller: Any = None
        self.limiter: Any = None
        self.reset()

    def reset(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def acquire(self) -> None:
        with self.lock:
            if self.users == 0:
                self.controller = self.controller or ThreadpoolController().select(user_api="blas")
                self.limiter = self.controller.limit(limits=1)
            self.users += 1

    def release(self) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.limiter.restore_original_limits()


_BLAS = _SingleThreadedBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.reset)


class Workers:
    """The threads of one computation. They end with it, so a later fork inherits none."""

    def __init__(self, n_jobs: int | None = None, progress: bool | None = False) -> None:
        self.asked = n_jobs
        configured = joblib.parallel.get_active_backend()[1]  # by joblib.parallel_config
        n_jobs = n_jobs or configured or _default_threads()
        self.threads = n_jobs if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1)
        self._progress = progress
        self._pool: ThreadPoolExecutor | None = None
        self._bar: Any = None

    def __enter__(self) -> "Workers":
        self._bar = progress_bar(self._progress, "siagg")
        _BLAS.acquire()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()
        _BLAS.release()

    def announce(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description(f"siagg: {stage}", refresh=False)

    def _started(self, task: Callable[[Item], Result], item: Item) -> Callable[[], Result]:
        """Gives the task's result when it is called."""
        self._pool = self._pool or ThreadPoolExecutor(self.threads, initializer=_IN_POOL.set, initargs=(True,))
        try:
            return self._pool.submit(task, item).result
        except RuntimeError:  # once the main thread has ended, Python's pools take no more work
            return functools.partial(task, item)

    def stream(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterable[Result]:
        """The task's results in order. The caller wakes after each, so Ctrl-C is never far away."""
        results: Iterable[Result] = map(task, items)
        if self.threads > 1 and len(items) > 1 and not _IN_POOL.get():
            waiting = deque(self._started(task, item) for item in items)
            results = (waiting.popleft()() for _ in items)
        for result in results:
            if self._bar is not None:
                self._bar.update()
            yield result

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(self.stream(task, items))

    def sum(self, task: Callable[[Item], tuple[Any, ...]], items: Sequence[Item]) -> tuple[Any, ...]:
        """The term-by-term sum of the task's tuples."""
        return functools.reduce(
            lambda total, part: tuple(a + b for a, b in zip(total, part, strict=True)), self.stream(task, items)
        )


def replicate(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, progress: bool | None, description: str
) -> list[Result]:
    """Independent fits through joblib, whose active backend may be a cluster."""
    calls = (joblib.delayed(task)(item) for item in items)
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some backends can only return everything at the end
        parallel = joblib.Parallel(n_jobs=n_jobs)
    bar = progress_bar(progress, description, len(items))
    results = []
    try:
        for result in parallel(calls):
            results.append(result)
            if bar is not None:
                bar.update()
    finally:
        if bar is not None:
            bar.close()
    return results
