"""Failing together. A rank that fails alone would leave the others waiting in a collective.

This module does not load MPI. A `comm` is an mpi4py communicator, or None for a single process.
"""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from typing import Any, cast

from rbmw.circuit.errors import SolverError
from rbmw.machine.shared import shared

# MPI sends this much without waiting for the receiver, which a failed rank must not do.
_EAGER_BYTES = 4000
_SHARED_BYTES = 200_000


def on_root[T](comm: Any, function: Callable[[], T]) -> T:
    """Run `function` on rank 0. Every rank returns its result or raises its exception.

    The ranks of a node hold one copy of the result's large arrays, until they change them.
    """
    if comm is None or comm.size == 1:
        return function()
    large: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if not (small := buffer.raw().nbytes < _SHARED_BYTES):
            large.append(buffer.raw())
        return small

    if comm.rank > 0:
        packed, sizes, failure = comm.bcast(None)
        _raise_if_any(failure)
    else:
        try:
            own = function()
            packed = pickle.dumps(own, pickle.HIGHEST_PROTOCOL, buffer_callback=is_small)
        except BaseException as error:
            comm.bcast((None, None, _portable(error, 0)))
            raise
        comm.bcast((packed, sizes := [len(part) for part in large], None))
        if not large:
            return own
    return cast(T, pickle.loads(packed, buffers=shared(comm, sizes, large) if sizes else ()))


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """No rank goes on from the block until all have run it; if it raises on one, it does on all.

    A rank that fails waits for nobody, since the others may be inside a collective of the block.
    """
    if comm is None or comm.size == 1:
        yield
        return
    # It is freed only after success, so that no later communicator meets an unread message.
    private = comm.Dup()
    try:
        yield
        if comm.rank == 0:
            for rank in range(1, comm.size):
                _raise_if_any(private.recv(source=rank))
    except BaseException as error:
        _tell(private, _portable(error, comm.rank))
        raise
    _tell(private, None)
    if comm.rank > 0:
        _raise_if_any(private.recv(source=0))
    private.Free()


def _tell(comm: Any, failure: BaseException | None) -> None:
    for rank in range(1, comm.size) if comm.rank == 0 else (0,):
        comm.send(failure, dest=rank)


def _raise_if_any(failure: BaseException | None) -> None:
    if failure is not None:
        raise failure


def _portable(error: BaseException, rank: int) -> BaseException:
    """`error`, or a short stand-in if it is too long or would not survive the journey."""
    text = str(error)[: _EAGER_BYTES // 5]
    for shortened in (False, True):
        with contextlib.suppress(Exception):
            packed = pickle.dumps(type(error)(text) if shortened else error)
            if len(packed) < _EAGER_BYTES:
                return cast(BaseException, pickle.loads(packed))
    return SolverError(f"rank {rank} failed with {type(error).__name__}: {text}")
