"""The full-order system as algebra: real symmetric matrices times functions of frequency.

A block of vectors is a NumPy array (this rank's unknowns, columns), so that projections are BLAS-3.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from rbmw.circuit.dispersion import Array, LossKind, affine_factors
from rbmw.fom.factorization import Factorization, as_dense, by_parts


@dataclass(frozen=True)
class LossTerm:
    """(θ(k) − offset) × matrix, with θ of `kind`.

    A good conductor is so stiff that K takes `offset` × matrix: K − k²M then has nearly the
    resonances of PEC walls. `strength` is the worst loss ratio, such as tan δ or |Zs|/η₀.
    """

    kind: LossKind
    matrix: Any
    offset: float
    strength: float


@dataclass
class Pencil:
    """(K − k²M + losses) U = B, with errors measured in X = K + `reference` M.

    `stiffness` and `mass` are PETSc matrices of one pattern, and `loads` is the block B.
    `gradient_count` gives a lower bound on the dimension of the kernel of K. `block_size` unknowns
    in a row belong to one edge, face or cell.
    """

    stiffness: Any
    mass: Any
    loads: Array
    reference: float
    losses: tuple[LossTerm, ...] = ()
    gradient_count: Callable[[], int] = int
    block_size: int = 1
    factorizations: int = field(default=0, init=False)
    _norm: Any = field(default=None, init=False, repr=False)
    _solvers: dict[str, Factorization] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def comm(self) -> Any:
        """The mpi4py communicator of the matrices."""
        return self.stiffness.comm.tompi4py()

    @property
    def matrices(self) -> list[Any]:
        """K, M and the matrix of each loss term."""
        return [self.stiffness, self.mass, *(term.matrix for term in self.losses)]

    @property
    def loss_form(self) -> tuple[tuple[LossKind, ...], Array]:
        """The kind and the offset of each loss term."""
        return tuple(t.kind for t in self.losses), np.array([t.offset for t in self.losses])

    @cached_property
    def diagonals(self) -> Array:
        """This rank's part of the diagonal of each of `matrices`, as rows."""
        return np.array([matrix.getDiagonal().array.copy() for matrix in self.matrices])

    @cached_property
    def kernel_noise(self) -> float:
        """How far round-off moves the gradients' eigenvalue from 0; it goes as 1 / cell size²."""
        stiffness, mass = self.diagonals[:2]
        stiffness = stiffness - self.loss_form[1] @ self.diagonals[2:]
        largest = max(self.comm.allgather((stiffness / mass).max(initial=0)))
        return float(np.finfo(float).eps * largest)

    def factors(self, k: Array) -> Array:
        """What multiplies each of `matrices` at the wavenumbers k."""
        return affine_factors(*self.loss_form, k)

    def factor_shift(self, shift: float, *, slot: str = "real") -> Factorization:
        """Factor K − `shift` M. Each `slot` has one analysis, and holds its latest factors."""
        return self._factor(slot, np.array([1, -shift]))

    def factor_at(self, k: float) -> Factorization:
        """Factor the system, losses included, at the wavenumber k."""
        if not self.losses:
            return self.factor_shift(k**2)
        return self._factor("complex", self.factors(np.asarray(k)))

    def solver(self, slot: str) -> Factorization:
        """The factorization that `slot` holds, made on first use."""
        if slot not in self._solvers:
            self._solvers[slot] = Factorization(self.matrices, self.block_size)
        return self._solvers[slot]

    def release(self, *slots: str) -> None:
        """Free the factors in `slots`, or in all. Collective."""
        for slot in slots or list(self._solvers):
            if slot in self._solvers:
                self._solvers.pop(slot).destroy()
        if not slots and self._norm is not None:
            self._norm.destroy()
            self._norm = None

    def weigh(self, block: Array) -> Array:
        """X times a block. X has none of the wall term that K may hold."""
        # X itself pays off only for wide blocks, which the lossless default never weighs.
        if self._norm is None and (self.losses or block.shape[1] > 2 * self.loads.shape[1]):
            self._norm = self.stiffness.copy()
            self._norm.axpy(self.reference, self.mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            for term in self.losses:
                self._norm.axpy(
                    -term.offset, term.matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
                )
        if self._norm is not None:
            return multiply(self._norm, block)
        return multiply(self.stiffness, block) + self.reference * multiply(self.mass, block)

    def dot(self, left: Array, right: Array) -> Array:
        """leftᵀ right, over all ranks and with no conjugate."""
        return self.total(left.T @ right)

    def total(self, own: Array) -> Array:
        """The sum of an array over all ranks, the same to the bit on each."""
        return own if self.comm.size == 1 else np.asarray(self.comm.allreduce(own))

    def norms(self, block: Array) -> Array:
        """The X norm of each column."""
        squares = np.einsum("ij,ij->j", block.conj(), self.weigh(block)).real
        return np.asarray(np.sqrt(abs(self.total(squares))))

    def random(self, columns: int, seed: int) -> Array:
        """A random block that is the same on every run."""
        generator = np.random.default_rng([seed, self.comm.rank])
        return generator.standard_normal((columns, len(self.loads))).T

    def _factor(self, slot: str, factors: Array) -> Factorization:
        solver = self.solver(slot)
        before = solver.count
        try:
            solver.factor(factors)
        finally:
            self.factorizations += solver.count - before
        return solver


def multiply(matrix: Any, block: Array) -> Array:
    """A square PETSc matrix times a real or complex block."""
    if np.iscomplexobj(block):
        return by_parts(lambda parts: multiply(matrix, parts), block)
    if block.shape[1] == 0:
        return np.empty_like(block)
    dense = as_dense(block, matrix)
    product: PETSc.Mat = matrix.matMult(dense)
    result = np.array(product.getDenseArray(readonly=True), order="F")
    product.destroy()
    dense.destroy()
    return result
