"""How many threads to use, and running work on them."""

import contextlib
import functools
import importlib
import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rbmw.machine.groups import core_quota

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_shares: list[int] = []
# Weak, so that work is dropped once nobody can ask for its result.
_postponed: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
_local = threading.local()


def threads() -> int:
    """How many may work now."""
    if getattr(_local, "busy", False):
        return 1
    return _shares[-1] if _shares else _share(len(_cores()) / _world_size())


def has_spare_core() -> bool:
    """Whether this process runs alone, and may keep a second one busy."""
    return threads() > 1 and _world_size() == 1


def same_node(comm: Any) -> Any:
    """A new communicator of the ranks that share this one's memory. Collective."""
    return comm.Split_type(sys.modules["mpi4py.MPI"].COMM_TYPE_SHARED)


@contextlib.contextmanager
def shared_cores(comm: Any) -> Iterator[None]:
    """Share a node's cores among its ranks' `threads`. Collective."""
    count = threads()
    if comm.size > 1:
        node = same_node(comm)
        cores = len(set().union(*node.allgather(_cores())))
        count = _share(cores / (node.size + _world_size() - comm.size))
        node.Free()
    _shares.append(count)
    try:
        yield
    finally:
        _shares.pop()


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give no BLAS more than `count` threads."""
    libraries = _blas("scipy.linalg" in sys.modules)
    lowered = [(each, now) for each in libraries if (now := each.num_threads) > count]
    for library, _ in lowered:
        library.set_num_threads(count)
    try:
        yield
    finally:
        for library, before in lowered:
            library.set_num_threads(before)


def spread[T, R](function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map` on the threads. It pays for long NumPy calls, and must not reach PETSc or MPI."""
    items = list(items)
    if (count := min(threads(), len(items))) < 2:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_local, "busy", True))
    with blas_threads(1):
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def beside[R](function: Callable[[], R], *, later: bool = False) -> Callable[[], R]:
    """Start `function` on a spare thread, if there is one. The result waits for it, or calls it.

    Work in Python would hold up the caller. With `later` it starts at the next `leaving_python`.
    """
    once = functools.cache(function)

    def early() -> None:
        _local.busy = True
        with contextlib.suppress(Exception):  # It is raised again where the result is wanted.
            once()

    if threads() < 2:
        return once
    thread = threading.Thread(target=early, daemon=True)
    if later:
        _postponed.add(thread)
    else:
        thread.start()

    def result() -> R:
        _postponed.discard(thread)
        if thread.is_alive():
            thread.join()
        return once()

    return result


def leaving_python() -> None:
    """Say that a long call is next, during which other threads can have the interpreter."""
    while _postponed:
        _postponed.pop().start()


def _share(cores: float) -> int:
    """Of so many `cores`, within the affinity, the control groups and the user's own number."""
    given = [os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES]
    asked = [int(text) for text in given if text.isdecimal() and int(text)]
    pool = sys.modules.get("multiprocessing")
    if not asked and pool is not None and pool.parent_process() is not None:
        return 1
    own = len(_cores())
    return max(1, int(min(own, min(asked, default=cores), _quota() * cores / own)))


def _cores() -> set[int]:
    return os.sched_getaffinity(0) if sys.platform == "linux" else set(range(os.cpu_count() or 1))


def _world_size() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    return int(mpi.COMM_WORLD.size) if mpi is not None and mpi.Is_initialized() else 1


_quota = functools.cache(core_quota)


@functools.cache
def _blas(_with_scipy: bool) -> list[Any]:
    """The libraries that are loaded. SciPy brings one of its own."""
    try:
        controller = importlib.import_module("threadpoolctl").ThreadpoolController()
    except ImportError:  # A saved model needs NumPy alone.
        return []
    return list(controller.select(user_api="blas").lib_controllers)
