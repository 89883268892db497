"""The full-order system as algebra: real symmetric matrices times functions of frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from rbmw.linalg.blocks import multiply
from rbmw.linalg.factorization import Blocks
from rbmw.runtime.native import dense_product
from rbmw.system.coefficients import Coefficient, affine_factors
from rbmw.system.waves import Array


@dataclass(frozen=True)
class MatrixTerm:
    """(`coefficient`(k) − `offset`) × `matrix`.

    A good conductor is so stiff that K takes `offset` × matrix: K − k²M then has nearly the
    resonances of PEC walls. `strength` is the worst ratio of the term to the lossless ones, such
    as tan δ or |Zs|/η₀; 1 stands for a term that is no small perturbation.

    The bound needs a semidefinite matrix that is at most `limit` times M, or else that of a `wall`:
    one that is zero on the gradients which the pencil counts.
    """

    coefficient: Coefficient
    matrix: Any
    offset: float = 0.0
    strength: float = 1.0
    limit: float = np.inf
    wall: bool = False


@dataclass(frozen=True, eq=False)
class Pencil:
    """(K − k²M + `terms`) U = B, with errors measured in X = K + `reference` M.

    `stiffness` and `mass` are PETSc matrices of one pattern, which holds those of the `terms`.
    `loads` is the block B. `gradient_count` gives a lower bound on the dimension of the kernel of
    K. Each of `blocks` belongs to one edge, face or cell. `gradients` gives a matrix G whose
    columns are all the gradients, and which of this rank's columns a conducting term sees. Both
    functions are collective.
    """

    stiffness: Any
    mass: Any
    loads: Array
    reference: float
    terms: tuple[MatrixTerm, ...] = ()
    gradient_count: Callable[[], int] = int
    blocks: Blocks = field(default_factory=Blocks)
    gradients: Callable[[], tuple[Any, Array]] | None = None

    @cached_property
    def comm(self) -> Any:
        """The mpi4py communicator of the matrices."""
        return self.stiffness.comm.tompi4py()

    @property
    def matrices(self) -> list[Any]:
        """K, M and the matrix of each further term."""
        return [self.stiffness, self.mass, *(term.matrix for term in self.terms)]

    @property
    def states(self) -> list[tuple[int, int]]:
        """For each of `matrices`, a mark that changes when the matrix does."""
        return [(matrix.id, matrix.stateGet()) for matrix in self.matrices]

    @property
    def coefficients(self) -> tuple[Coefficient, ...]:
        """θ of each of `terms`."""
        return tuple(term.coefficient for term in self.terms)

    @property
    def offsets(self) -> Array:
        """How much of each of `terms` K holds."""
        return np.array([term.offset for term in self.terms])

    @property
    def is_open(self) -> bool:
        """Whether some wall takes much of what meets it."""
        return any(term.wall and term.strength >= 1 for term in self.terms)

    @cached_property
    def diagonals(self) -> Array:
        """This rank's part of the diagonal of each of `matrices`, as rows."""
        return np.array([matrix.getDiagonal().array.copy() for matrix in self.matrices])

    @cached_property
    def kernel_noise(self) -> float:
        """How far round-off moves the gradients' eigenvalue from 0; it goes as 1 / cell size²."""
        stiffness, mass = self.diagonals[:2]
        stiffness = stiffness - self.offsets @ self.diagonals[2:]
        largest = max(self.comm.allgather((stiffness / mass).max(initial=0)))
        return float(np.finfo(float).eps * largest)

    @property
    def safe_shift(self) -> float:
        """The least k² at which a factorization keeps five digits of the gradients."""
        return 1e5 * self.kernel_noise

    def weights(self, k: Array) -> Array:
        """What multiplies each of `matrices` at the wavenumbers k."""
        return affine_factors(self.coefficients, self.offsets, k)

    def weigh(self, block: Array) -> Array:
        """X times a block. X has none of the wall term that K may hold."""
        # X itself pays off only for wide blocks, which the lossless default never weighs.
        if self.terms or block.shape[1] > 2 * self.loads.shape[1] or "_norm" in vars(self):
            return multiply(self._norm, block)
        return multiply(self.stiffness, block) + self.reference * multiply(self.mass, block)

    def weigh_walls_too(self, block: Array) -> Array:
        """K + `reference` M times a block. A basis in this product is well scaled for any wall."""
        if not self.offsets.any():
            return self.weigh(block)
        return multiply(self.stiffness, block) + self.reference * multiply(self.mass, block)

    def dot(self, left: Array, right: Array) -> Array:
        """leftᵀ right, over all ranks and with no conjugate."""
        return self.total(dense_product(left.T, right))

    def total(self, own: Array) -> Array:
        """The sum of an array over all ranks, the same to the bit on each."""
        return own if self.comm.size == 1 else np.asarray(self.comm.allreduce(own))

    def norms(self, block: Array) -> Array:
        """The X norm of each column."""
        squares = np.einsum("ij,ij->j", block.conj(), self.weigh(block)).real
        return np.asarray(np.sqrt(abs(self.total(squares))))

    def product_noise(self, block: Array, weigh: Callable[[Array], Array]) -> float:
        """The relative round-off in the products of a real block's columns: their asymmetry."""
        products = self.dot(block, weigh(block))
        sizes = np.sqrt(np.maximum(np.diag(products), 1e-300))
        return float((abs(products - products.T) / sizes / sizes[:, None]).max(initial=0))

    def random(self, columns: int, seed: int) -> Array:
        """A random block that is the same on every run."""
        generator = np.random.default_rng([seed, self.comm.rank])
        return generator.standard_normal((columns, len(self.loads))).T

    @cached_property
    def _norm(self) -> Any:
        norm = self.stiffness.copy()
        norm.axpy(self.reference, self.mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        for term in self.terms:
            if term.offset:
                norm.axpy(-term.offset, term.matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return norm
