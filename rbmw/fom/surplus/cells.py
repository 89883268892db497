"""A rank's cells with their vertices in one global order, and their matrices."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rbmw.fom.orientation import orientations
from rbmw.fom.space import EdgeSpace, isotropic
from rbmw.fom.surplus.hierarchy import PAIRS, Functions, metric_rule, products
from rbmw.meshing.cells.numbering import EDGES, Floats, Integers
from rbmw.meshing.cells.shapes import determinants, is_curved, shape_gradients
from rbmw.meshing.cells.topology import number_edges, opposite_slots
from rbmw.ranks import on_root

_EDGE_OF = np.zeros((4, 4), dtype=np.int64)
_EDGE_OF[*EDGES.T] = _EDGE_OF[*EDGES.T[::-1]] = np.arange(6)
# Cells at a time: their matrices then stay in the cache.
_RUN = 256


class SortedCells:
    """This rank's cells of `space`, straight ones first; `source` gives their rows in the mesh.

    The vertices are in the order by which DOLFINx orients edges and faces. So their unknowns
    need no transformation on the reference cell. `local` holds, by dimension, which
    of the source cell's entities each one is. For the whole mesh, `entities` numbers those of each
    cell, unsorted, and `opposite` holds the `opposite_slots`. Making one is collective.
    """

    def __init__(self, space: EdgeSpace) -> None:
        self.space, self.mesh = space, space.labelled
        curved = is_curved(self.mesh.points, self.mesh.cells[space.cells])
        self._rows, self._straight = np.argsort(curved, kind="stable"), int((~curved).sum())
        self.source = space.cells[self._rows]
        turned = (orientations(space.mesh)[self._rows, None] >> (12 + np.arange(6))) & 1
        later = np.where(turned, EDGES[:, 0], EDGES[:, 1])
        order = np.argsort((later[:, :, None] == np.arange(4)).sum(axis=1), axis=1)
        edges = _EDGE_OF[order[:, EDGES[:, 0]], order[:, EDGES[:, 1]]]
        self.local = (order, edges, order, np.zeros((len(order), 1), dtype=np.int64))
        nodes = np.hstack([order, 4 + edges]) if self.mesh.curved else order
        self.nodes = self.mesh.points[self.mesh.cells[self.source[:, None], nodes]]
        self.vertices = self.mesh.cells[self.source[:, None], order]
        self.material = self.mesh.cell_material[self.source]
        self.opposite, self.entities = on_root(space.comm, lambda: _topology(self.mesh.cells))

    def __len__(self) -> int:
        return len(self.source)

    def coefficients(self, vectors: Floats, cells: slice | Integers) -> Floats:
        """(cell, basis function, vector) on the reference cell, from a block in DOLFINx's order."""
        own = vectors.take(self._dofs[cells], axis=0)
        if self.space.degree == 3:  # The inner ones are moments along the edges from vertex 0.
            along = np.eye(4)[self.local[0][cells], 1:]
            own[:, -3:] = (along[:, 1:] - along[:, :1]) @ own[:, -3:]
        return own

    @cached_property
    def _dofs(self) -> Integers:
        functions = self.space.functions
        layout = functions.ufl_element().basix_element.entity_dofs
        columns = [
            np.array(layout[dimension], dtype=int)[self.local[dimension]].reshape(len(self), -1)
            for dimension in (1, 2, 3)
        ]
        return np.asarray(functions.dofmap.list[self._rows[:, None], np.hstack(columns)])

    def runs(self) -> Iterator[slice]:
        """Some cells at a time, all straight or all curved."""
        for first, end in ((0, self._straight), (self._straight, len(self))):
            yield from (slice(i, min(i + _RUN, end)) for i in range(first, end, _RUN))

    def metric(self, tensors: Floats, *, curl: bool) -> "Metric":
        """For ∫ Wu·v or ∫ W∇×u·∇×v, with `tensors` W of shape (material, 3, 3)."""
        weights, parts = isotropic(tensors), []
        for cells, order in self._kinds():
            points, expansion = metric_rule(order)
            axes = self.axes(cells, points)
            rows = axes if curl else np.cross(axes[..., [1, 2, 0], :], axes[..., [2, 0, 1], :])
            own, scale = weights[self.material[cells], None], 1 / abs(determinants(axes))
            weighted, scale = (rows, scale * own) if own.ndim == 2 else (rows @ own, scale)
            values = np.einsum("cqij,cqij->cqi", rows[:, :, PAIRS[0]], weighted[:, :, PAIRS[1]])
            parts.append((expansion * scale[:, None] @ values).reshape(-1, 6 * len(expansion)))
        return Metric(parts[0], parts[1], self.space.degree, curl=curl)

    def axes(self, cells: slice | Integers, points: Floats) -> Floats:
        """(cell, point, 3, 3): the images of the reference axes, as rows."""
        nodes = self.nodes[cells]
        if not self.mesh.curved:
            return np.repeat((nodes[:, 1:] - nodes[:, :1])[:, None], len(points), axis=1)
        slopes = shape_gradients(np.column_stack([1 - points.sum(axis=1), points]))
        return np.asarray(slopes.reshape(-1, 10) @ nodes).reshape(len(nodes), len(points), 3, 3)

    def _kinds(self) -> tuple[tuple[slice, int], ...]:
        return (slice(0, self._straight), 0), (slice(self._straight, None), self.space.degree)


class Metric:
    """A material tensor pulled back to the reference cell, as polynomials up to `order`."""

    def __init__(self, straight: Floats, curved: Floats, order: int, *, curl: bool) -> None:
        self._straight, self._curved, self._order, self._curl = straight, curved, order, curl

    def matrices(self, cells: slice, rows: Functions, columns: Functions) -> Floats:
        """(cell, row, column) for one of `SortedCells.runs`."""
        own, order, count = self._straight[cells], 0, len(self._straight)
        if cells.start >= count:
            own, order = self._curved[cells.start - count : cells.stop - count], self._order
        table = products(rows, columns, order, curl=self._curl)
        return np.asarray(own @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    def rough_matrices(self, functions: Functions) -> np.ndarray:
        """Of all cells, in single precision and with each cell's mean metric."""
        table = products(functions, functions, 0, curl=self._curl).astype(np.float32)
        means = np.vstack([self._straight, self._curved[:, :6]]).astype(np.float32)
        return np.asarray(means @ table.reshape(6, -1)).reshape(-1, *table.shape[1:])


def _topology(cells: Integers) -> tuple[Integers, tuple[Integers, ...]]:
    corners, opposite = cells[:, :4], opposite_slots(cells)
    faces = np.maximum(np.arange(len(opposite)), opposite).reshape(-1, 4)
    return opposite, (corners, number_edges(corners)[1], faces, np.arange(len(cells))[:, None])
