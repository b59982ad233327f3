"""Threads over compiled code, within the cores that the process is allowed."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from forest_density.support.errors import InputError
from forest_density.support.progress import progress

# Numbers that one batch of work holds at a time: few enough for the processor's cache, and enough that threads do not
# queue for the interpreter.
BATCH_NUMBERS = 2**18

Task = TypeVar("Task")
Result = TypeVar("Result")


def count_workers(n_jobs: int | None) -> int:
    """None is every core that the process may use; -1 is the same, -2 one fewer, as in scikit-learn."""
    if n_jobs is None:
        n_jobs = -1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")
    return int(n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs))


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (compiled code calls SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController()


def _limit_own_thread() -> Any:
    """MKL and the OpenMP builds of BLAS keep a limit for each thread."""
    return _thread_pools().select(threading_layer=["openmp", "intel", "gnu"]).limit(limits=1)


def _let_any_thread_set_limits() -> None:
    """threadpoolctl 3.8 heeds only the thread that last set a limit, until that thread leaves a `with` block."""
    with _thread_pools().limit():
        pass


_blas_lock = threading.RLock()
_blas_limits: list[Any] = []  # one for each `one_blas_thread` that is open, in any thread; the first knows the user's


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our own threads fill the cores, and a result must not depend on how BLAS would split a sum.

    The limit is the whole process's, so of several fits that overlap, the last to end puts the user's back.
    """
    with _blas_lock:
        own = _limit_own_thread()
        _blas_limits.append(None if _blas_limits else _thread_pools().limit(limits=1, user_api="blas"))
        _let_any_thread_set_limits()
    try:
        yield
    finally:
        with _blas_lock:
            for limit in filter(None, (_blas_limits.pop(), own)):
                limit.restore_original_limits()
            _let_any_thread_set_limits()


def thread_map(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None, label: str
) -> Iterator[Result]:
    """Results in the order of the tasks, with only a few in memory at a time."""
    workers = min(count_workers(n_jobs), len(tasks))
    results = map(function, tasks) if workers <= 1 else _threaded(function, tasks, workers)
    with one_blas_thread():
        yield from progress(results, label, len(tasks))


@contextmanager
def thread_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """After Ctrl-C it does not wait for the tasks that are running, since compiled code cannot be interrupted."""
    pool = ThreadPoolExecutor(workers, initializer=_limit_own_thread)
    try:
        yield pool
    finally:
        pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt), cancel_futures=True)


def _threaded(function: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[Result]:
    """joblib's pool polls, which adds tens of milliseconds to each of a fit's many short maps."""
    running: deque[Future[Result]] = deque()
    with thread_pool(workers) as pool:
        for task in tasks:
            running.append(pool.submit(function, task))
            if len(running) > 4 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def batches(total: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def batches_within(total: int, numbers_each: float) -> list[slice]:
    """Runs of `total` items, each of which holds this many numbers while it is worked on."""
    return batches(total, int(BATCH_NUMBERS // max(numbers_each, 1)))


def batches_for_threads(total: int, numbers_each: float) -> list[slice]:
    """As `batches_within`, but at least two. They do not depend on the number of threads, so no result does."""
    return batches(total, min(int(BATCH_NUMBERS // max(numbers_each, 1)), -(-total // 2)))
