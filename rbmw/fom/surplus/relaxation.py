"""One family of hierarchical functions on the mesh, and a few steps towards a solve in it."""

import numpy as np
import scipy.sparse

from rbmw.fom.surplus.cells import SortedCells
from rbmw.fom.surplus.hierarchy import ENTITIES, Functions
from rbmw.machine.threads import spread
from rbmw.meshing.cells.numbering import EDGE_ON_FACE, EDGES, Floats, Mask
from rbmw.system.waves import Array

# By dimension: (face, entity), whether the face holds it.
_ON_FACE = (~np.eye(4, dtype=bool), EDGE_ON_FACE, np.eye(4, dtype=bool), np.zeros((4, 1), bool))

# (entity, vertex), whether it is one of its own.
_VERTICES = np.vstack([np.eye(4), np.eye(4)[EDGES].sum(axis=1), 1 - np.eye(4), np.ones(4)]) > 0

# Rows that are summed in single precision.
_SUMMED = 1024
# In very flat cells, further steps find energy that the gains already stand for.
_MOST_STEPS = 24


class Family:
    """`functions` on `cells`, but for those on the `clamped` faces (cell of the mesh, 4).

    A block has a row for each function that touches this rank's cells, and `dofs` (cell, function)
    numbers them. Ranks agree on the rows that they share. `top` are the rows of the highest level.
    """

    def __init__(self, cells: SortedCells, functions: Functions, clamped: Mask) -> None:
        self.cells, self.functions, self._comm = cells, functions, cells.space.comm
        dofs, free, holders, self._parts = [], [], [], list[tuple[slice, int]]()
        names, size, whole = [], 0, 0
        for dimension, count in enumerate(functions.counts):
            if not count:
                continue
            every = cells.entities[dimension]
            own = every[cells.source[:, None], cells.local[dimension]]
            held, fixed = np.zeros((2, every.max() + 1), dtype=bool)
            held[own], fixed[every[clamped @ _ON_FACE[dimension]]] = True, True
            # In the order of the cells, so that neighbours are near in memory.
            places = np.zeros(len(held), dtype=np.int32)
            places[own.ravel()] = np.arange(own.size)
            order = own.ravel()[places[own.ravel()] == np.arange(own.size)]
            places[order] = np.arange(len(order))
            rows = size + count * places[own][:, :, None] + np.arange(count, dtype=np.int32)
            dofs.append(rows.reshape(len(own), ENTITIES[dimension] * count))
            free.append(~fixed[order].repeat(count))
            holders.append(self.total(held.astype(np.int32)).repeat(count))
            names.append((whole + count * order[:, None] + np.arange(count)).ravel())
            self._parts.append((slice(size, size + len(free[-1])), count))
            size, whole = size + len(free[-1]), whole + count * len(held)
        self.dofs, self.free, self.size = np.hstack(dofs), np.concatenate(free), size
        sharing, named = np.concatenate(holders), np.concatenate(names)
        self._share = 1 / sharing[named].astype(np.float32)
        self._shared = np.flatnonzero(sharing[named] > 1)
        self._places = np.searchsorted(np.flatnonzero(sharing > 1), named[self._shared])
        self._interface = int((sharing > 1).sum())
        entries = (
            np.ones(self.dofs.size, np.float32),
            self.dofs.ravel(),
            np.arange(self.dofs.size + 1, dtype=np.int32),
        )
        self._sum = scipy.sparse.csc_array(entries, (size, self.dofs.size))
        is_top = np.zeros(size, dtype=bool)
        is_top[self.dofs[:, functions.top]] = True
        self.top = np.flatnonzero(is_top)

    def total(self, own: Array) -> Array:
        """The sum of an array over the ranks."""
        return own if self._comm.size == 1 else np.asarray(self._comm.allreduce(own))

    def assembled(self, local: Array) -> Array:
        """The block of the sums of `local` (cell, function, column)."""
        block = np.asarray(self._sum @ local.reshape(-1, local.shape[2]))
        if self._interface:
            shared = np.zeros((self._interface, block.shape[1]), block.dtype)
            shared[self._places] = block[self._shared]
            block[self._shared] = self.total(shared)[self._places]
        return block

    def applied(self, matrices: Array, block: Array) -> Array:
        """The cells' `matrices`, assembled, times a block."""
        local = np.empty((*self.dofs.shape, block.shape[1]), np.float32)
        spread(
            lambda run: np.matmul(matrices[run], block.take(self.dofs[run], axis=0), local[run]),
            self.cells.runs(),
        )
        return self.assembled(local)

    def products(self, left: Array, right: Array) -> Array:
        """leftᵀ right over all ranks."""
        shared = left * self._share[:, None] if self._interface else left
        own = np.zeros((left.shape[1], right.shape[1]))
        for first in range(0, len(left), _SUMMED):
            own += shared[first : first + _SUMMED].T @ right[first : first + _SUMMED]
        return self.total(own)

    def diagonal(self, matrices: Array) -> Array:
        """Of the cells' `matrices`, assembled, for the `top` rows: the mean over their entity."""
        diagonal = self.assembled(np.einsum("cii->ci", matrices)[:, :, None])[:, 0]
        entity = np.concatenate([np.arange(r.start, r.stop, n).repeat(n) for r, n in self._parts])
        own = entity[self.top]
        return np.asarray(np.bincount(own, diagonal[self.top])[own] / np.bincount(own)[own])

    def largest(self, by_node: Floats) -> Floats:
        """For each row, the largest value at the vertices of its entity."""
        holds = np.repeat(_VERTICES, np.repeat(self.functions.counts, ENTITIES), axis=0)
        at_vertices, values = by_node[self.cells.vertices], np.empty(self.size)
        for column, vertices in zip(self.dofs.T, holds, strict=True):
            values[column] = at_vertices[:, vertices].max(axis=1)
        return values

    def inverses(self, matrices: Array) -> list[Array]:
        """By dimension, the inverse of each entity's own matrix; zero where it is clamped."""
        counts = np.repeat(self.functions.counts, ENTITIES)
        firsts = np.repeat(np.cumsum(counts) - counts, counts)
        columns = np.minimum(firsts[:, None] + np.arange(counts.max()), len(firsts) - 1)
        columns += len(firsts) * np.arange(len(firsts))[:, None]
        blocks = self.assembled(matrices.reshape(-1, len(firsts) ** 2).take(columns, axis=1))
        inverses = []
        for rows, count in self._parts:
            own = blocks[rows, :count].reshape(-1, count, count)
            own = (
                own
                + np.eye(count, dtype=own.dtype) * 1e-6 * np.einsum("eii->e", own)[:, None, None]
            )
            inverses.append(_inverted(own) * self.free[rows][::count, None, None])
        return inverses

    def relax(self, matrices: Array, inverses: list[Array], loads: Array, least: float) -> Array:
        """Conjugate gradients for each column, until a step adds under `least` of the energy.

        The `inverses` precondition, and `loads` is used up.
        """
        residual, (solution, direction, smoothed) = loads, np.zeros((3, *loads.shape), np.float32)
        before, energy = np.ones(loads.shape[1], np.float32), 0.0
        for _ in range(_MOST_STEPS):
            for (rows, count), inverse in zip(self._parts, inverses, strict=True):
                shape = (-1, count, loads.shape[1])
                times = np.multiply if count == 1 else np.matmul
                times(inverse, residual[rows].reshape(shape), smoothed[rows].reshape(shape))
            now = self._dots(residual, smoothed)
            direction *= now / np.maximum(before, 1e-30)
            direction += smoothed
            image = self.applied(matrices, direction)
            step = now / np.maximum(self._dots(direction, image), 1e-30)
            solution += np.multiply(step, direction, smoothed)
            energy += float(step @ now)
            if step @ now <= least * energy:
                break
            residual -= np.multiply(step, image, image)
            before = now
        return np.asarray(solution)

    def _dots(self, left: Array, right: Array) -> Array:
        return np.diag(self.products(left, right)).astype(np.float32)


def _inverted(blocks: Array) -> Array:
    """Of many small positive matrices, for which LAPACK's overhead would be most of the time."""
    work = np.ascontiguousarray(blocks.transpose(1, 2, 0))
    for i, row in enumerate(work):
        pivot, column = 1 / row[i], work[:, i].copy()
        work[:, i], row[i], column[i] = 0, 1, 0
        row *= pivot
        work -= column[:, None] * row
    return np.ascontiguousarray(work.transpose(2, 0, 1))
