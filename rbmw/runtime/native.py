"""Compiles the routines in `c/`, and binds them into the PETSc of the `dolfinx-solver-real` wheel.

That wheel's BLAS has one thread, may not be called from several, and computes `dgemmt`, where LDLᵀ
spends most of its flops, a column at a time. MUMPS is therefore given routines that share the work
among threads and call SciPy's BLAS. PETSc has no way to pass it an ordering, so its call of METIS
is answered too; `c/mumps.c` makes the other settings that PETSc lacks. Only that one library is
changed, whenever it was loaded. Other installs, and one where this fails, give the same results
more slowly.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from rbmw.machine.threads import blas_threads, shared_cores, threads
from rbmw.runtime.cache import cache_folder
from rbmw.system.waves import Array

_SOURCES = sorted(Path(__file__).with_name("c").glob("*.[ch]"))
_COMPILE = ["gcc", "-O2", "-march=native", "-shared", "-fPIC", "-pthread", "-fno-math-errno"]
_ROUTINES = {f"{name}_": f"fast_{name}" for name in ("dgemm", "dgemmt", "dtrsm")}
_ROUTINES |= dict.fromkeys(("METIS_NodeND", "metis_nodend_"), "given_node_nd")
_ROUTINES |= {"dmumps_c": "tuned_mumps", "malloc": "watched_malloc"}
_DIGEST, _LARGE = 32, 10**6


@functools.cache
def petsc() -> ctypes.CDLL:
    """PETSc's C functions. Called so, they let other Python threads run."""
    return ctypes.CDLL(str(PETSc.__file__))


@functools.cache
def library() -> ctypes.CDLL | None:
    """The routines, bound; or None."""
    if importlib.util.find_spec("dolfinx_solver") is None:
        return None
    try:
        own = ctypes.CDLL(str(_built()))
        for name in ("dgemm", "dtrsm"):
            ctypes.c_void_p.in_dll(own, f"blas_{name}").value = _scipy_blas(name)
        for name, theirs in (("metis_node_nd", petsc().METIS_NodeND), ("mumps", petsc().dmumps_c)):
            ctypes.c_void_p.in_dll(own, name).value = ctypes.cast(theirs, ctypes.c_void_p).value
        for name, routine in _ROUTINES.items():
            if not own.rebind(petsc().dmumps_c, name.encode(), getattr(own, routine)):
                raise OSError(f"{name} cannot be replaced")
    except (OSError, AttributeError, subprocess.CalledProcessError) as error:
        text = f"factorizations will take several times as long, on one core: {error}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
        return None
    return own


@contextlib.contextmanager
def limited_threads(comm: Any) -> Iterator[None]:
    """Work within this rank's share of the cores. Collective.

    A BLAS's own threads spin after each call, on the cores that ours need, so it gets none.
    """
    with shared_cores(comm), blas_threads(threads() if library() is None else 1):
        yield


@contextlib.contextmanager
def threaded(order: Array | None = None) -> Iterator[Any]:
    """Let the `library` use the threads, and a result of `ordering` for a graph of its size."""
    if (own := library()) is None:
        yield None
        return
    ctypes.c_int.in_dll(own, "threads").value = threads()
    given = ctypes.c_void_p.in_dll(own, "order")
    if order is not None:
        given.value, ctypes.c_int.in_dll(own, "order_size").value = order.ctypes.data, len(order)
    try:
        with blas_threads(1):
            yield own
    finally:
        given.value = None


def ordering(graph: Any) -> Array | None:
    """METIS's place for each node of a CSR graph without loops, if MUMPS can be given that."""
    if (own := library()) is None or not 0 < graph.nnz < 2**31:
        return None
    size, (at, place) = ctypes.c_int(graph.shape[0]), np.empty((2, graph.shape[0]), np.int32)
    starts, nodes = (np.asarray(x, np.int32).ctypes for x in (graph.indptr, graph.indices))
    status = own.node_nd(ctypes.byref(size), starts, nodes, None, None, at.ctypes, place.ctypes)
    return place.copy() if status == 1 else None


def dense_product(left: Array, right: Array) -> Array:
    """`left @ right` by columns, on the threads if it is real and large."""
    large = left.ndim == right.ndim == 2 and left.size * right.shape[1] > _LARGE
    if not large or not left.dtype == right.dtype == float or library() is None:
        return np.asarray((right.T @ left.T).T)
    result = np.empty((len(left), right.shape[1]), order="F")
    (ta, a), (tb, b) = (
        (b"t", x.T)
        if x.flags.c_contiguous and not x.flags.f_contiguous
        else (b"n", np.asfortranarray(x))
        for x in (left, right)
    )
    sizes = *result.shape, len(right), len(a), len(b)
    m, n, k, lda, ldb = (ctypes.byref(ctypes.c_int(size)) for size in sizes)
    one, zero = (ctypes.byref(ctypes.c_double(x)) for x in (1, 0))
    with threaded() as own:
        own.fast_dgemm(ta, tb, m, n, k, one, a.ctypes, lda, b.ctypes, ldb, zero, result.ctypes, m)
    return result


def sparse_product(matrix: Any, block: Array) -> Array | None:
    """A square PETSc matrix times a real block, on the threads; None for one on several ranks."""
    if (own := library()) is None or matrix.type != "seqaij" or matrix.size != (len(block),) * 2:
        return None
    arrays = [ctypes.c_void_p() for _ in range(3)]
    handle = ctypes.c_void_p(matrix.handle)
    if not matrix.assembled or petsc().MatSeqAIJGetCSRAndMemType(
        handle, *map(ctypes.byref, arrays), None
    ):
        return None
    block, result = np.asfortranarray(block, float), np.empty(block.shape, order="F")
    ctypes.c_int.in_dll(own, "threads").value = threads()
    packed = np.empty((len(block), min(4 * ((block.shape[1] + 3) // 4), 8)))
    own.sparse_product(*arrays, *block.shape, block.ctypes, packed.ctypes, result.ctypes)
    return result


def _built() -> Path:
    """The compiled file. It ends with the hash of the rest, so a damaged one is made again."""
    recipe = b"".join(map(Path.read_bytes, _SOURCES)) + " ".join(_COMPILE).encode()
    path = cache_folder() / f"native-{hashlib.sha256(recipe).hexdigest()[:12]}.so"
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        intact = hashlib.sha256(content[:-_DIGEST]).digest() == content[-_DIGEST:]
        if intact and not path.stat().st_mode & 0o022:
            return path
    # Ranks may get here together, so each builds its own and renames it into place.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        units = [source for source in _SOURCES if source.suffix == ".c"]
        subprocess.run([*_COMPILE, *units, "-o", draft], capture_output=True, check=True)
        content = draft.read_bytes()
        draft.write_bytes(content + hashlib.sha256(content).digest())
        draft.chmod(0o700)
        draft.replace(path)
    return path


def _scipy_blas(name: str) -> int:
    capsule = importlib.import_module("scipy.linalg.cython_blas").__pyx_capi__[name]
    api, thing, text = ctypes.pythonapi, ctypes.py_object, ctypes.c_char_p
    label = ctypes.PYFUNCTYPE(text, thing)(("PyCapsule_GetName", api))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, thing, text)(("PyCapsule_GetPointer", api))
    return int(pointer(capsule, label))
