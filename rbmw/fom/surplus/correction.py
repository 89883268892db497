"""The fields of the next degree that answer the residuals of some solutions.

The error of S is ∫ μ⁻¹ |∇×e|² − k² ε |e|². Rotational functions find the first part and gradients
the second, each by a positive problem that a few steps of relaxation nearly solve.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbmw.fom.surplus.cells import Metric, SortedCells
from rbmw.fom.surplus.hierarchy import hierarchy, own_functions, top_level
from rbmw.fom.surplus.relaxation import Family
from rbmw.machine.threads import spread
from rbmw.meshing.cells.numbering import Floats, Mask
from rbmw.system.surplus import Solutions
from rbmw.system.waves import Array

# Of each residual. What is missed of its error is the square of this.
_MISSED = 0.1
# At a time, to limit the memory.
_COLUMNS = 64


@dataclass(frozen=True)
class Correction:
    """The block `fields` of `family`, orthonormal in the cells' `matrices`.

    `couplings` (matrix, field, vector) are with the basis, and `own` among the fields.
    """

    family: Family
    matrices: Array
    fields: Array
    couplings: Array
    own: Array


class Corrector:
    """The rotational functions or the gradients of the next degree, ready for any solutions.

    `metrics` are those of the pencil's matrices that count, by their number there, and `sizes`
    their typical factors over that of M. Nothing is added on `clamped` faces. `gains` has, for each
    node, the whole error over the next degree's share.
    """

    def __init__(
        self,
        cells: SortedCells,
        metrics: Mapping[int, Metric],
        sizes: list[float],
        *,
        rotational: bool,
        clamped: Mask,
        gains: Floats,
    ) -> None:
        functions = hierarchy(cells.space.degree + 1, rotational=rotational)
        self._family = family = Family(cells, functions, clamped)
        self._tests = tests = Family(cells, top_level(functions), clamped)
        self._metrics = {n: metric for n, metric in metrics.items() if rotational or n}
        # Gradients are solved for in the sum of the electric terms.
        self._sizes = {0: 1.0} if rotational else {n: sizes[n] for n in self._metrics}
        matrices = self._matrices()[1]  # too large to keep while there are factors
        self._inverses = family.inverses(matrices)
        # Each load is over the root of its diagonal, so that its square is about its error.
        self._roots = np.sqrt(abs(family.diagonal(matrices)) + 1e-60).astype(np.float32)[:, None]
        weights = np.sqrt(tests.largest(gains)) * tests.free
        self._scales = weights.astype(np.float32)[:, None] / self._roots

    def correct(self, vectors: Array, solutions: Solutions, least: float) -> Correction:
        """`vectors` (degree of freedom, vector) is the basis as DOLFINx holds it.

        `least` is that of `Family.relax`.
        """
        family, tests, roots, used = self._family, self._tests, self._roots, list(self._metrics)
        rough, matrices = self._matrices()
        loads = _loads(tests, list(self._metrics.values()), vectors)
        loads *= self._scales
        mixed = (solutions.factors[used, None] * solutions.coordinates).reshape(len(loads.T), -1)
        principal = _principal(tests.products(loads, loads), mixed)
        block = np.zeros((family.size, principal.shape[1]), np.float32)
        block[family.top] = loads @ principal.astype(np.float32) * roots
        for first in range(0, block.shape[1], _COLUMNS):
            some = np.ascontiguousarray(block[:, first : first + _COLUMNS])
            block[:, first : first + _COLUMNS] = family.relax(matrices, self._inverses, some, least)

        own = np.zeros((len(solutions.factors), *[block.shape[1]] * 2))
        for number, each in rough.items():
            own[number] = family.products(block, family.applied(each, block))
        values, turn = np.linalg.eigh(sum(size * own[n] for n, size in self._sizes.items()))
        kept = values > 1e-5 * values.max(initial=0)
        turn = turn[:, kept] / np.sqrt(values[kept])
        couplings = np.zeros((len(own), block.shape[1], vectors.shape[1]))
        couplings[used] = np.hsplit(tests.products(block[family.top] * roots, loads), len(used))
        fields = block @ turn.astype(np.float32)
        return Correction(family, matrices, fields, turn.T @ couplings, turn.T @ own @ turn)

    def _matrices(self) -> tuple[dict[int, Array], Array]:
        """The cells' matrices of each term that is solved in, and their weighted sum."""
        rough = {n: self._metrics[n].rough_matrices(self._family.functions) for n in self._sizes}
        first, *others = rough
        return rough, sum((self._sizes[n] * rough[n] for n in others), rough[first])


def _loads(tests: Family, metrics: list[Metric], vectors: Array) -> Array:
    """The matrix of each of `metrics` between `tests` and `vectors`, side by side."""
    cells, trials = tests.cells, own_functions(tests.cells.space.degree)

    def of(part: Array) -> Array:
        local = np.empty((*tests.dofs.shape, len(metrics), part.shape[1]), np.float32)

        def fill(run: slice) -> None:
            coefficients = cells.coefficients(part, run)
            for number, metric in enumerate(metrics):
                local[run, :, number] = metric.matrices(run, tests.functions, trials) @ coefficients

        spread(fill, cells.runs())
        block = tests.assembled(local.reshape(*tests.dofs.shape, -1))
        return block.reshape(tests.size, len(metrics), -1)

    firsts = range(0, vectors.shape[1], _COLUMNS)
    blocks = [of(np.ascontiguousarray(vectors[:, first : first + _COLUMNS])) for first in firsts]
    whole = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=2)
    return whole.reshape(tests.size, -1)


def _principal(gram: Array, mixed: Array) -> Array:
    """The fewest real columns that nearly span each of `mixed`, in the product of `gram`."""
    norms = np.sqrt(abs(np.einsum("is,is->s", mixed.conj(), gram @ mixed)))
    mixed = mixed[:, norms > 0] / norms[norms > 0]
    parts = np.hstack([mixed.real, mixed.imag])
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes
    _, weights, right = np.linalg.svd(root @ parts, full_matrices=False)
    shares = ((weights[:, None] * right) ** 2).reshape(len(weights), 2, -1).sum(axis=1)
    left_out = np.cumsum(shares[::-1], axis=0)[::-1].max(axis=1, initial=0)
    count = int((left_out > _MISSED**2).sum())
    return np.asarray(parts @ right[:count].T / weights[:count])
