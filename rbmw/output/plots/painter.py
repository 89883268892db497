"""Drawing plots in a second process, which loads Matplotlib while the first one solves.

A thread would not do: both are Python, and would take turns. The painter takes one list of plots
on its standard input, and ends when it has drawn them or the input is closed.
"""

import contextlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rbmw.machine.children import child_environment
from rbmw.machine.threads import has_spare_core
from rbmw.output.figure import new_figure, save_figure

type Plot = Callable[[], None]

_PROGRAM = f"from {__name__} import _serve; _serve()"
_waiting: list[subprocess.Popen[bytes]] = []


@contextlib.contextmanager
def painter() -> Iterator[int | None]:
    """Keep a process ready for the next `drawing`, if there is a core to spare. Gives its id."""
    if has_spare_core():
        with contextlib.suppress(OSError):
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                # It forks, which is safe with one thread.
                env=child_environment() | {"OPENBLAS_NUM_THREADS": "1"},
                process_group=0,
            )
            _waiting.append(child)
    try:
        yield _waiting[-1].pid if _waiting else None
    finally:
        while _waiting:
            _end(_waiting.pop())


@contextlib.contextmanager
def drawing(plots: Sequence[Plot]) -> Iterator[None]:
    """The `plots` are drawn by the end of the block: by a `painter`, or here if that fails."""
    child = _waiting.pop() if _waiting else None
    try:
        if child is not None and child.stdin is not None and child.poll() is None:
            with contextlib.suppress(OSError), child.stdin:
                pickle.dump(plots, child.stdin, pickle.HIGHEST_PROTOCOL)
        yield
        if child is None or child.wait() != 0:
            for plot in plots:
                plot()
    finally:
        if child is not None:
            _end(child)


def _end(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), child:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)


def _serve() -> None:
    from multiprocessing import get_context

    figure, (axes,) = new_figure(size=(1, 1))
    axes.plot([0, 1])
    save_figure(figure, Path(os.devnull))  # The first plot loads the fonts and the writers.
    importlib.import_module("skrf")
    forks = [get_context("fork").Process(target=plot) for plot in pickle.load(sys.stdin.buffer)]
    for fork in forks:
        fork.start()
    for fork in forks:
        fork.join()
    os._exit(any(fork.exitcode for fork in forks))
