"""A fast triangular matrix product for MUMPS.

LDLᵀ spends most of its flops in `dgemmt`, which the OpenBLAS of the `dolfinx-solver-real` wheel
computes a column at a time. A recursion on that same library's `dgemm` is several times as fast.
It is compiled once, and loaded ahead of PETSc so that MUMPS binds to it. If anything is missing,
or PETSc was loaded first, MUMPS keeps the slow routine and gives the same results.
"""

import contextlib
import ctypes
import hashlib
import importlib.util
import os
import subprocess
import tempfile
from pathlib import Path

from rbmw.runtime.cache import cache_folder

_SOURCE = r"""
#include <stddef.h>
enum { LEAF = 48 };
void (*rbmw_dgemm)(const char *, const char *, const int *, const int *, const int *,
                   const double *, const double *, const int *, const double *, const int *,
                   const double *, double *, const int *, size_t, size_t);

/* One triangle of C = alpha op(A) op(B) + beta C. */
void dgemmt_(const char *uplo, const char *ta, const char *tb, const int *n, const int *k,
             const double *alpha, const double *a, const int *lda, const double *b,
             const int *ldb, const double *beta, double *c, const int *ldc) {
  const int upper = (*uplo | 32) == 'u', first = *n / 2, second = *n - first;
  const size_t stride = *ldc;
  if (*n <= 0) return;
  if (*n <= LEAF) {
    double square[LEAF * LEAF];
    const double zero = 0;
    rbmw_dgemm(ta, tb, n, n, k, alpha, a, lda, b, ldb, &zero, square, n, 1, 1);
    for (int j = 0; j < *n; j++)
      for (int i = upper ? 0 : j; i < (upper ? j + 1 : *n); i++)
        c[i + j * stride] = square[i + j * *n] + (*beta == 0 ? 0 : *beta * c[i + j * stride]);
    return;
  }
  const double *a2 = a + (size_t)first * ((*ta | 32) == 'n' ? 1 : *lda);
  const double *b2 = b + (size_t)first * ((*tb | 32) == 'n' ? *ldb : 1);
  dgemmt_(uplo, ta, tb, &first, k, alpha, a, lda, b, ldb, beta, c, ldc);
  if (upper)
    rbmw_dgemm(ta, tb, &first, &second, k, alpha, a, lda, b2, ldb, beta, c + first * stride, ldc,
               1, 1);
  else
    rbmw_dgemm(ta, tb, &second, &first, k, alpha, a2, lda, b, ldb, beta, c + first, ldc, 1, 1);
  dgemmt_(uplo, ta, tb, &second, k, alpha, a2, lda, b2, ldb, beta, c + first + first * stride, ldc);
}
"""


def preload() -> ctypes.CDLL | None:
    """Load the routine for all later libraries to see. `connect` must follow before it runs."""
    if importlib.util.find_spec("dolfinx_solver") is None:
        return None
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        name = f"gemmt-{hashlib.sha256(_SOURCE.encode()).hexdigest()[:12]}.so"
        library = cache_folder() / name
        if not library.exists():
            # Ranks may get here together, so each builds its own and renames it into place.
            with tempfile.TemporaryDirectory(dir=library.parent) as folder:
                draft = Path(folder, name)
                command = ["gcc", "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", str(draft)]
                subprocess.run(command, input=_SOURCE.encode(), capture_output=True, check=True)
                draft.replace(library)
        return ctypes.CDLL(str(library), mode=os.RTLD_GLOBAL)
    return None


def connect(library: ctypes.CDLL, petsc_module: str) -> None:
    """Give the routine the `dgemm` that PETSc's own extension module links to."""
    dgemm = ctypes.cast(ctypes.CDLL(petsc_module).dgemm_, ctypes.c_void_p)
    ctypes.c_void_p.in_dll(library, "rbmw_dgemm").value = dgemm.value
