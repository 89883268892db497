"""Giving arrays to all MPI ranks, with one copy of them on each node.

The ranks of a node map one file in memory, copy-on-write. So each may change its arrays as if they
were its own, and nothing has to be freed collectively, as MPI's shared windows would need.
"""

import contextlib
import mmap
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbmw.machine.threads import same_node

_FOLDER, _ALIGNMENT = "/dev/shm", 64


def shared(comm: Any, sizes: Sequence[int], parts: Sequence[memoryview]) -> list[Any]:
    """Buffers of `sizes` bytes, holding the `parts` that rank 0 gives. Collective."""
    starts = np.cumsum([0, *(size + -size % _ALIGNMENT for size in sizes)]).tolist()
    whole, node = np.zeros(starts[-1], np.uint8), same_node(comm)
    for start, part in zip(starts, parts, strict=False):
        whole[start : start + len(part)] = part
    peers = comm.Split(node.rank)
    if node.rank == 0:
        peers.Bcast(whole)
    if (mapped := _mapped(node, whole)) is None:
        node.Bcast(whole)
    peers.Free()
    node.Free()
    memory = whole.data if mapped is None else memoryview(mapped)
    return [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]


def _mapped(node: Any, content: Any) -> mmap.mmap | None:
    """The first rank's `content` on all, or None if the folder is missing, full or not common."""
    name = mapped = None
    with contextlib.ExitStack() as files:
        if node.rank == 0 and node.size > 1:
            with contextlib.suppress(OSError):
                file = files.enter_context(tempfile.NamedTemporaryFile(buffering=0, dir=_FOLDER))
                content.tofile(file.name)
                name = file.name
        if (name := node.bcast(name)) is not None:
            with contextlib.suppress(OSError, ValueError), Path(name).open("rb") as same:
                mapped = mmap.mmap(same.fileno(), len(content), access=mmap.ACCESS_COPY)
        return mapped if all(node.allgather(mapped is not None)) else None
