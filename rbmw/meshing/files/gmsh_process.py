"""Gmsh in a process of its own, behind the interface of the `gmsh` module.

Gmsh's options, variables and models are global, a script may end the process, and the CAD kernel
can crash on a bad file. Out of process none of that reaches the caller or the caller's own Gmsh
session, Ctrl-C works during meshing, and the memory is returned. This file is also the program
that the other process runs, so it imports nothing from rbmw as it loads.
"""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any


class GmshError(Exception):
    """Gmsh reported an error, or its process ended."""


class GmshImportError(ImportError):
    """Gmsh, or a library that it needs, cannot be loaded."""


class _Remote:
    def __init__(self, send: Callable[[object], Any], path: tuple[str, ...] = ()) -> None:
        self._send, self._path = send, path

    def __getattr__(self, name: str) -> "_Remote":
        return _Remote(self._send, (*self._path, name))

    def __call__(self, *args: object, **keywords: object) -> Any:
        return self._send((self._path, [args], keywords))[0]

    def for_each(self, calls: list[tuple[Any, ...]]) -> list[Any]:
        return list(self._send((self._path, calls, {})))


def for_each(function: Any, calls: list[tuple[Any, ...]]) -> list[Any]:
    """A function of Gmsh's for each tuple of arguments; in one exchange, if it is remote."""
    if isinstance(function, _Remote):
        return function.for_each(calls)
    return [function(*arguments) for arguments in calls]


@contextlib.contextmanager
def private_gmsh() -> Iterator[Any]:
    """A fresh, silent, initialised stand-in for the `gmsh` module."""
    from rbmw.machine.children import child_environment

    child = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=child_environment(),
    )
    requests, replies = child.stdin, child.stdout
    assert requests is not None and replies is not None

    def send(request: object) -> Any:
        try:
            if child.poll() is not None:  # PETSc would end this process for a broken pipe.
                raise EOFError
            pickle.dump(request, requests)
            requests.flush()
            failure, result = pickle.load(replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = child.wait()
            cause = "an Exit command in the script; remove it" if status == 0 else "a crash"
            raise GmshError(f"Gmsh stopped with status {status} after {cause}") from None
        if failure:
            raise (GmshImportError if failure == "import" else GmshError)(result)
        return result

    try:
        yield _Remote(send)
    finally:
        child.kill()
        with contextlib.suppress(OSError):
            requests.close()
        replies.close()
        child.wait()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # the CAD kernel and scripts print
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    while True:
        path, calls, keywords = pickle.load(requests)
        reply: tuple[str | None, object]
        try:
            function = functools.reduce(getattr, path, _gmsh())
            reply = None, [function(*args, **keywords) for args in calls]
        except Exception as error:
            reply = "import" if isinstance(error, ImportError) else "call", str(error)
        pickle.dump(reply, replies)
        replies.flush()


@functools.cache
def _gmsh() -> Any:
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False, interruptible=False)
    except (OSError, AttributeError) as error:
        raise ImportError(str(error)) from None
    gmsh.option.setNumber("General.Terminal", 0)
    return gmsh


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    _serve()
