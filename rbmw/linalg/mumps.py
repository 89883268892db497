"""Sparse LDLᵀ by MUMPS: one symbolic analysis, block solves, and the inertia."""

import ctypes
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from rbmw.circuit.errors import SolverError
from rbmw.linalg.blocks import as_dense, by_parts
from rbmw.linalg.factorization import Blocks, SingularError
from rbmw.linalg.memory import could_overflow, require_memory, room_for_factors
from rbmw.machine.threads import leaving_python
from rbmw.runtime.native import petsc, threaded
from rbmw.system.waves import Array

logger = logging.getLogger(__name__)

# MUMPS's controls (ICNTL), results (INFOG) and error codes.
_ORDERING, _ROOT, _WORKSPACE, _BLOCKS, _OUT_OF_CORE, _MEMORY_CAP = 7, 13, 14, 15, 22, 23
_STATUS, _NEGATIVE_PIVOTS, _IN_CORE_MB, _OUT_OF_CORE_MB = 1, 12, 17, 27
_METIS, _SINGULAR, _NO_MEMORY, _OVER_CAP, _FILE_ERROR = 5, -10, -13, -19, -90
_SHORT_OF_WORKSPACE = (-8, -9, -11, -14, -17, -20)
_FLOPS, _RETRIES = 3, 6
_ANALYSIS, _PARALLEL, _PARALLEL_ORDERING, _PT_SCOTCH = 28, 2, 29, 1
# From these on, all ranks order the unknowns together. That takes half the time or less, but leaves
# up to a third more flops than METIS on one rank.
_MANY_RANKS, _MANY_UNKNOWNS = 4, 100_000


class Mumps:
    """A `Factorization` of `matrices`, all within the pattern of the first.

    With complex weights, A = R + iI is factored as the real symmetric [[R, −I], [−I, −R]].
    PETSc options that start with `mat_mumps_` override the settings made here.
    """

    def __init__(self, matrices: Sequence[Any], blocks: Blocks) -> None:
        self._matrices, self._blocks = matrices, blocks
        self._system: Any = None
        self._pc: Any = None
        self._complex = False
        self.count = 0

    def predicted_memory(self, weights: Array) -> int:
        """Bytes that the factors will need, over all ranks, from the analysis alone."""
        self.destroy()
        # PETSc has no call for the analysis alone, but a cap of 1 MB ends the run after it.
        self._attempt(weights, {_MEMORY_CAP: 1})
        size = self._analysed_memory()
        self.destroy()
        return size

    def factor(self, weights: Array) -> None:
        """Factor Σ weights[j] matrices[j], with more workspace if pivoting needs it."""
        unknowns, comm = self._matrices[0].size[0], self._matrices[0].comm.tompi4py()
        logger.info("factorizing %s unknowns", f"{unknowns:,}")
        controls, room = {}, max(1, room_for_factors(unknowns, comm) // 10**6)
        if self._pc is None and could_overflow(unknowns * (1 + np.iscomplexobj(weights)), comm):
            controls[_MEMORY_CAP] = max(1, room // comm.size)
        for _ in range(_RETRIES):
            status = self._attempt(weights, controls)
            self.count += status != _OVER_CAP
            if status >= 0:
                return
            needed, workspace = self._analysed_memory(), self._mumps.getMumpsIcntl(_WORKSPACE)
            self.destroy()  # PETSc does not go on with factors that have failed once.
            if status in _SHORT_OF_WORKSPACE:
                controls[_WORKSPACE] = 2 * abs(workspace) + 40
                continue
            if status in (_OVER_CAP, _NO_MEMORY):
                require_memory(needed, unknowns, comm)
            # The ranks' shares may be unequal, so that the whole fits where one share does not.
            if status != _OVER_CAP or not 0 < controls.get(_MEMORY_CAP, 0) < room:
                break
            controls[_MEMORY_CAP] = room
        if status == _SINGULAR:
            raise SingularError("the system is singular: the frequency is that of a resonance")
        cure = "if memory is short, use a coarser mesh or --out-of-core"
        if status == _FILE_ERROR:
            cure = "check that the folder in MUMPS_OOC_TMPDIR (or /tmp) is writable and has room"
        raise SolverError(
            f"MUMPS could not factor {unknowns:,} unknowns (its error {status}); {cure}"
        )

    @property
    def negative_pivots(self) -> int:
        """By Sylvester's law, for K − σM: how many eigenvalues lie below σ."""
        return int(self._mumps.getMumpsInfog(_NEGATIVE_PIVOTS))

    @property
    def flops(self) -> float:
        """Of the latest factorization."""
        return float(self._mumps.getMumpsRinfog(_FLOPS))

    def solve(self, block: Array) -> Array:
        """A⁻¹ times a block, in one pass over the factors."""
        if not self._complex:
            return by_parts(self._solve, block) if np.iscomplexobj(block) else self._solve(block)
        stacked = np.empty((2 * len(block), block.shape[1]), order="F")
        stacked[0::2], stacked[1::2] = block.real, -block.imag
        solution = self._solve(stacked)
        return np.asarray(solution[0::2] + 1j * solution[1::2])

    def destroy(self) -> None:
        """Free the factors now. Collective."""
        if self._pc is not None:
            self._mumps.destroy()
            self._pc.destroy()
            self._system.destroy()
        self._pc = self._system = None

    def _solve(self, block: Array) -> Array:
        solution = np.zeros(block.shape, order="F")
        if block.shape[1] == 0:
            return solution
        right, left = as_dense(block, self._system), as_dense(solution, self._system)
        with threaded():
            self._mumps.matSolve(right, left)
        right.destroy()
        left.destroy()
        if (status := self._mumps.getMumpsInfog(_STATUS)) < 0:
            raise SolverError(f"a solve by MUMPS failed (its error {status}); memory may be short")
        return solution

    def _attempt(self, weights: Array, controls: dict[int, int]) -> int:
        """MUMPS's status. `controls` go in as options, which outrank the user's for this call."""
        options = PETSc.Options()
        theirs = options.getAll()
        ours = {f"mat_mumps_icntl_{number}": value for number, value in controls.items()}
        self._fill(weights)
        try:
            for name, value in ours.items():
                options[name] = value
            with threaded(self._blocks.order()):
                leaving_python()
                failure = petsc().PCSetUp(ctypes.c_void_p(self._pc.handle))
        finally:
            for name in ours:
                del options[name]
                if name in theirs:
                    options[name] = theirs[name]
        if failure:
            raise SolverError(
                f"the factorization failed (PETSc's error {failure}); check PETSC_OPTIONS, "
                "and if memory is short use a coarser mesh or --out-of-core"
            )
        return int(self._mumps.getMumpsInfog(_STATUS))

    def _analysed_memory(self) -> int:
        on_disk = self._mumps.getMumpsIcntl(_OUT_OF_CORE)
        return int(self._mumps.getMumpsInfog(_OUT_OF_CORE_MB if on_disk else _IN_CORE_MB)) * 10**6

    def _fill(self, weights: Array) -> None:
        self._complex = bool(np.iscomplexobj(weights))
        whole = self._real_equivalent(weights) if self._complex else self._combination(weights)
        whole.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        # MUMPS reads a triangle where it lies. Of a whole matrix it would keep a copy.
        triangle = whole.convert("sbaij", PETSc.Mat())
        whole.destroy()
        if self._system is None:
            self._system = triangle
        else:
            triangle.copy(self._system, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            triangle.destroy()
        if self._pc is None:
            self._pc = PETSc.PC().create(self._system.comm)
            self._pc.setOperators(self._system)
            self._pc.setType("cholesky")
            self._pc.setFactorSolverType("mumps")
            self._pc.setFactorSetUpSolverType()
            self._mumps = self._pc.getFactorMatrix()
            self._mumps.setMumpsIcntl(_ORDERING, _METIS)
            many = self._system.comm.size >= _MANY_RANKS and self._system.size[0] >= _MANY_UNKNOWNS
            if many and PETSc.Sys.hasExternalPackage("ptscotch"):
                self._mumps.setMumpsIcntl(_ANALYSIS, _PARALLEL)
                self._mumps.setMumpsIcntl(_PARALLEL_ORDERING, _PT_SCOTCH)
            # ScaLAPACK's root front would not be counted in the inertia.
            self._mumps.setMumpsIcntl(_ROOT, 1)
            # Ordering the graph of edges and faces instead of unknowns halves the analysis.
            if (block := self._blocks.size * (1 + self._complex)) > 1:
                self._mumps.setMumpsIcntl(_BLOCKS, -block)

    def _combination(self, weights: Array, target: Any = None) -> Any:
        target = self._matrices[0].copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        target.scale(weights[0])
        for index, (factor, matrix) in enumerate(
            zip(weights[1:], self._matrices[1:], strict=False)
        ):
            pattern = "SUBSET_NONZERO_PATTERN" if index else "SAME_NONZERO_PATTERN"
            target.axpy(factor, matrix, getattr(PETSc.Mat.Structure, pattern))
        return target

    def _real_equivalent(self, weights: Array) -> Any:
        part = self._combination(weights.real)
        starts, columns, real = part.getValuesCSR()
        imaginary = self._combination(weights.imag, part).getValuesCSR()[2]
        own, total = (2 * size for size in part.sizes[0])
        part.destroy()
        blocks = np.stack([real, -imaginary, -imaginary, -real], axis=1).reshape(-1, 2, 2)
        rows = scipy.sparse.bsr_array((blocks, columns, starts), shape=(own, total)).tocsr()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(((own, total),) * 2, csr=csr, comm=self._matrices[0].comm)
