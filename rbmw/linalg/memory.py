"""Refusing a problem that cannot fit in memory, before the system kills it."""

import os
import resource
import socket
from typing import Any

from rbmw.circuit.errors import InputError
from rbmw.machine.groups import memory_quota

# Bytes per unknown beside the factors at degree 2: K, M, a triangle of K − σM, and the basis.
MATRIX_BYTES = 2100


def memory_limit(comm: Any) -> int:
    """Bytes that all ranks together may use: physical memory, or a tighter limit on the job."""
    own = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), memory_quota())
    nodes = dict(comm.allgather((socket.gethostname(), own)))
    caps = comm.allgather(resource.getrlimit(resource.RLIMIT_AS)[0])
    total = sum(nodes.values())
    return int(total if resource.RLIM_INFINITY in caps else min(total, sum(caps)))


def could_overflow(unknowns: int, comm: Any) -> bool:
    """Whether factors could come near the limit: a solid cube, the worst case, takes half this."""
    return bool(250 * unknowns ** (4 / 3) + MATRIX_BYTES * unknowns > memory_limit(comm))


def room_for_factors(unknowns: int, comm: Any) -> int:
    """Bytes that are left beside the matrices."""
    return memory_limit(comm) - MATRIX_BYTES * unknowns


def require_memory(factor_bytes: int, unknowns: int, comm: Any) -> None:
    """Raise `InputError` unless the factors fit beside the matrices."""
    needed, limit = factor_bytes + MATRIX_BYTES * unknowns, memory_limit(comm)
    if needed > limit:
        cure = ", or keep the factors on disk with --out-of-core" if factor_bytes else ""
        raise InputError(
            f"{unknowns:,} unknowns need {'about' if factor_bytes else 'over'} "
            f"{needed / 2**30:.1f} GiB of memory, and {limit / 2**30:.1f} GiB is available; "
            f"use a coarser mesh or a lower degree{cure}"
        )
