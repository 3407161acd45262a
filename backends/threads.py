"""BLAS thread control, and our own thread pool.

NumPy and SciPy each bring an OpenBLAS pool whose idle threads spin. A hot loop should therefore either
stay in one of the two libraries or run under `single_threaded`, which is also fastest for small sizes.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

_lock = threading.Lock()
_holders = 0
_limiter: Any = None
_callers_threads = 1


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _current_threads() -> int:
    # SCS brings a BLAS that is built without threads, which says nothing of the caller's wishes.
    counts = [info["num_threads"] for info in _blas().info() if info.get("threading_layer") != "disabled"]
    return min(counts, default=os.cpu_count() or 1)


def worker_count() -> int:
    """How many threads the caller allows: their BLAS setting, as it was before any limit of ours."""
    with _lock:
        return _callers_threads if _holders else _current_threads()


@contextmanager
def single_threaded(when: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread. The setting is process-wide, so the last holder to leave restores it."""
    global _holders, _limiter, _callers_threads
    if not when:
        yield
        return
    with _lock:
        if _holders == 0:
            _callers_threads = _current_threads()
            _limiter = _blas().limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limiter.restore_original_limits()


def thread_map(function: Callable[[ItemT], ResultT], items: Sequence[ItemT]) -> list[ResultT]:
    """Apply a function that releases the GIL to each item, in order, with one BLAS thread per worker."""
    workers = min(worker_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with single_threaded(), ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))
