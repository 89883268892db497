"""How a run ends: one message and an exit status, on any number of ranks."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from rbmw.circuit.errors import InputError, SolverError
from rbmw.cli.terminal import lines_of, progress_shown

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_SECONDS_TO_AGREE = 3.0


def run_session(command: Callable[[], object]) -> NoReturn:
    """Run `command` with progress shown by rank 0, and turn whatever it raises into an exit."""
    comm = None
    try:
        comm = _launched_ranks()
        if comm is not None and comm.rank > 0:
            sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
        with progress_shown():
            command()
        status, message = 0, ""
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        # Typer turns Ctrl-C into this status.
        message = "interrupted" if status == INTERRUPTED else ""
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
    if message and comm is not None and not _all_failed(comm):
        _abort(comm, status, message)
    if message and (comm is None or comm.rank == 0):
        _tell(message)
    sys.exit(status)


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted"
    if isinstance(error, InputError | SolverError):
        return (BAD_INPUT if isinstance(error, InputError) else 1), f"error: {error}"
    if isinstance(error, MemoryError):
        cures = "a coarser mesh, a narrower band, fewer points or --out-of-core"
        return 1, f"error: out of memory; try {cures}"
    if isinstance(error, OSError) and error.strerror:
        place = f" ({error.filename})" if error.filename else ""
        return 1, f"error: {error.strerror}{place}; earlier results are as they were"
    return 1, "".join(traceback.format_exception(error)) + "error: this is a fault in rbmw"


def _tell(message: str) -> None:
    with suppress(OSError):
        print(lines_of(message), file=sys.__stderr__, flush=True)


def _launched_ranks() -> Any:
    """A communicator of our own if a launcher started several ranks, else None."""
    size = max(int(os.environ.get(name, 1)) for name in _LAUNCHER_SIZES)
    if size == 1 and "PMIX_RANK" not in os.environ:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SolverError(f"MPI cannot be loaded: {error}") from error
    if MPI.COMM_WORLD.size < size:
        raise SolverError(
            f"{size} processes were started, but they do not see each other: the launcher is from "
            "another MPI. Use the mpiexec of rbmw's environment, as in `./run mpiexec -n 2 ...`"
        )
    return MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None


def _all_failed(comm: Any) -> bool:
    """Whether every rank comes here soon. If not, the others wait in a collective for good."""
    for higher in range(comm.rank + 1, comm.size):
        comm.Isend(b"", dest=higher).Free()
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _SECONDS_TO_AGREE
    with suppress(KeyboardInterrupt):
        while time.monotonic() < deadline:
            if barrier.Test():
                for lower in range(comm.rank):
                    comm.Recv(bytearray(), source=lower)
                return True
            time.sleep(0.01)
    return False


def _abort(comm: Any, status: int, message: str) -> NoReturn:
    """End all ranks. Of those that failed, the lowest speaks."""
    from mpi4py import MPI

    if comm.Iprobe():
        time.sleep(_SECONDS_TO_AGREE)
    else:
        _tell(f"{message} (on rank {comm.rank})")
        time.sleep(0.3)  # for the launcher to pass the message on
    MPI.COMM_WORLD.Abort(status)
    sys.exit(status)
