"""Real spaces that grow by preconditioned residuals, with the system projected on them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rbmw.linalg.basis import Basis
from rbmw.linalg.blocks import multiply, split_parts
from rbmw.linalg.factorization import Factorization
from rbmw.linalg.gradients import Gradients
from rbmw.linalg.pencil import Pencil
from rbmw.reduction.projection import projected
from rbmw.rom.affine import AffineSystem
from rbmw.system.waves import Array

SPLIT_NOISE = 1e-9
"""The relative error that round-off may leave in a field of a split space, at any frequency."""

# The kinds of vector in a split space, from those that the fewest terms see.
_CHARGED, _UNSEEN, _CONDUCTED, _CURLED = range(4)


@dataclass(frozen=True)
class Projection:
    """The `system` on orthonormal vectors, whose coordinates in the basis are `directions`.

    Mixing vectors of one kind among themselves keeps the system's exact zeros. Those that are
    `fixed` must stay as they are.
    """

    system: AffineSystem
    directions: Array
    kinds: Array
    fixed: Array


class TrialSpace:
    """The span of `basis`."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.pencil = basis, basis.pencil

    def extend(self, block: Array, *, negligible: float = 0.0) -> None:
        """Add the real and imaginary parts of a block."""
        self.basis.extend(split_parts(block), negligible=negligible)

    def projection(self, size: int | None = None) -> Projection:
        """On the first `size` vectors, or on all."""
        directions = np.eye(self.basis.size, self.basis.size if size is None else size)
        system, count = projected(self.basis), directions.shape[1]
        system = system if size is None else system.restricted(directions)
        return Projection(system, directions, np.zeros(count, int), np.zeros(count, bool))

    def correct(
        self,
        solver: Factorization,
        k: Array,
        coordinates: Array,
        currents: Array,
        negligible: float,
        sources: Array | float = 0.0,
    ) -> None:
        """Add corrections to some fields: for a k, `coordinates` and currents c in each column.

        `sources` is a block of further loads, which act on no gradient.
        """
        rest = residual(self.pencil, k, self.basis.combine(coordinates), currents) + sources
        self.extend(solver.solve(rest), negligible=negligible)


class SplitSpace(TrialSpace):
    """A space that serves down to zero frequency, by keeping three kinds of vector apart.

    K is zero on gradients, and a conducting term on those that are constant where it conducts.
    These zeros are set, since their round-off would swamp the terms that remain.
    """

    def __init__(self, pencil: Pencil, gradients: Gradients) -> None:
        super().__init__(Basis(pencil, pencil.weigh_walls_too))
        self._gradients, self._kinds = gradients, np.empty(0, dtype=int)
        self._charges = gradients.charges(pencil.loads)
        self._potentials = {kind: gradients.basis(pencil) for kind in (_UNSEEN, _CONDUCTED)}
        self._conducts = np.array([False, False, *(t.conducts for t in pencil.coefficients)])
        self._add_answers(self._charges, 0.0)

    def extend(self, block: Array, *, negligible: float = 0.0) -> None:
        block, gradients = split_parts(block), self._gradients
        floor = np.maximum(negligible, 1e-12 * self.pencil.norms(block))
        potentials = gradients.potentials(block)
        # Twice, so that no gradient is left to pass for a field with a curl.
        curled = gradients.without(block - gradients.fields(potentials))
        self.basis.extend(curled, negligible=floor, among=self._kinds == _CURLED)
        self._label(_CURLED)
        self._add_gradients(potentials, floor)

    def projection(self, size: int | None = None) -> Projection:
        pencil, whole = self.pencil, projected(self.basis)
        order = np.argsort(self._kinds[:size], kind="stable")
        kinds, matrices = self._kinds[order], whole.matrices[:, order][:, :, order]
        matrices[0] -= np.tensordot(whole.offsets, matrices[2:], 1)
        for terms, blind in ((0, kinds < _CURLED), (self._conducts, kinds == _UNSEEN)):
            matrices[terms] *= np.outer(~blind, ~blind)
        # A triangular map to an orthonormal basis keeps those zeros.
        weights = np.append([1, pencil.reference], whole.offsets)
        factor = scipy.linalg.cholesky(np.tensordot(weights, matrices, 1))
        mix = scipy.linalg.solve_triangular(factor, np.eye(len(order)))
        loads, root = whole.loads[order], pencil.reference**0.5
        static = [pencil.dot(own.vectors, self._charges) for own in self._potentials.values()]
        for kind, own in zip(self._potentials, static, strict=True):
            loads[kinds == kind] = own[: (kinds == kind).sum()] / root
        count = int((kinds == _UNSEEN).sum())
        rotation, stairs = self._gradients.triangular(pencil, root * (mix.T @ loads)[:count])
        mix[:, :count] = mix[:, :count] @ rotation
        loads = mix.T @ loads
        loads[:count], loads[: len(stairs)] = 0, stairs / root
        kinds[: len(stairs)] = _CHARGED
        system = AffineSystem(whole.coefficients, 0 * whole.offsets, mix.T @ matrices @ mix, loads)
        return Projection(system, np.eye(self.basis.size)[:, order] @ mix, kinds, kinds == _CHARGED)

    def correct(
        self,
        solver: Factorization,
        k: Array,
        coordinates: Array,
        currents: Array,
        negligible: float,
        sources: Array | float = 0.0,
    ) -> None:
        pencil, gradients = self.pencil, self._gradients
        kinds = self._kinds[: len(coordinates), None]
        unseen, conducted, curled = (
            self.basis.combine(coordinates * (kinds == kind))
            for kind in (_UNSEEN, _CONDUCTED, _CURLED)
        )
        weights = pencil.weights(k) + np.append([0, 0], pencil.offsets)
        stored, lost, curl = 0 * unseen, 0 * unseen, multiply(pencil.stiffness, curled)
        for number, matrix in list(enumerate(pencil.matrices))[1:]:
            if self._conducts[number]:
                lost += weights[:, number] * multiply(matrix, conducted + curled)
            else:
                stored += weights[:, number] * multiply(matrix, unseen + conducted + curled)
        for term in pencil.terms:
            if term.offset:
                curl -= term.offset * multiply(term.matrix, curled)
        seen = gradients.conducted[:, None]
        charges = self._charges @ currents - gradients.divergence(stored)
        charges -= seen * gradients.divergence(lost)
        rest = pencil.loads @ currents + sources - curl - stored - lost
        self.extend(solver.solve(rest), negligible=negligible)
        self._add_answers(
            charges / np.where(seen, k * np.maximum(abs(k), gradients.k), k**2), negligible
        )

    def _add_answers(self, charges: Array, negligible: float) -> None:
        """Each kind of gradient answers the charge on its own potentials."""
        gradients, root = self._gradients, self.pencil.reference**0.5
        for mask in (~gradients.conducted, gradients.conducted):
            if self.pencil.total(mask.sum()):
                potentials = gradients.solve(split_parts(charges) * mask[:, None])
                sizes = root * gradients.norms(self.pencil, potentials)
                self._add_gradients(potentials, np.maximum(negligible, 1e-11 * sizes))

    def _add_gradients(self, potentials: Array, negligible: Array) -> None:
        root, conducted = self.pencil.reference**0.5, self._gradients.conducted[:, None]
        for kind, own in self._potentials.items():
            before, mask = own.size, conducted == (kind == _CONDUCTED)
            if self.pencil.total(mask.sum()):
                own.extend(potentials * mask, negligible=negligible / root)
                self.basis.append(self._gradients.fields(own.vectors[:, before:]) / root)
                self._label(kind)

    def _label(self, kind: int) -> None:
        self._kinds = np.append(self._kinds, np.full(self.basis.size - len(self._kinds), kind))


def residual(pencil: Pencil, k: Array, fields: Array, currents: Array) -> Array:
    """B c − A(k) E, for a wavenumber k, a field E and currents c in each column."""
    result, parts = (currents.T @ pencil.loads.T).T + 0j, split_parts(fields)
    for matrix, weights in zip(pencil.matrices, pencil.weights(k).T, strict=True):
        real, imaginary = np.hsplit(multiply(matrix, parts), 2)
        result -= (real + 1j * imaginary) * weights
    return np.asarray(result)


def principal(solutions: Array, kinds: Array, fixed: Array) -> tuple[Array, Array]:
    """Directions that each stay within one kind of vector, by falling weight in `solutions`.

    The `fixed` vectors come first, as they are.
    """
    unit = np.eye(len(solutions))
    directions, weights = [unit[:, fixed]], [np.full(fixed.sum(), np.inf)]
    for kind in np.unique(kinds[~fixed]):
        own = (kinds == kind) & ~fixed
        vectors, values, _ = np.linalg.svd(solutions[own], full_matrices=False)
        directions.append(unit[:, own] @ vectors)
        weights.append(values)
    order = np.argsort(-np.concatenate(weights), kind="stable")
    return np.hstack(directions)[:, order], np.concatenate(weights)[order]
