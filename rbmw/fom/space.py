"""The finite element space H, and its unknowns: the degrees of freedom that are not on PEC."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from rbmw.fom.orientation import closure_dofs, orientations
from rbmw.forms import volume
from rbmw.linalg.factorization import Blocks
from rbmw.machine.threads import beside
from rbmw.meshing.cells.numbering import FACES
from rbmw.meshing.cells.topology import node_pieces
from rbmw.meshing.domain import distribute, face_measure, source_cells
from rbmw.meshing.labelled import LabelledMesh
from rbmw.runtime.native import library, ordering
from rbmw.system.waves import Array


class EdgeSpace:
    """N1curl of `degree` on `labelled`. PEC rows are left out, so they add no false eigenvalues."""

    def __init__(self, labelled: LabelledMesh, degree: int, comm: Any) -> None:
        self.labelled, self.degree, self.comm = labelled, degree, comm
        self.mesh = distribute(labelled.points, labelled.cells, comm)
        self.cells = source_cells(self.mesh)
        self.functions = fem.functionspace(self.mesh, ("N1curl", degree))
        pec = np.array([*(wall.type == "pec" for wall in labelled.walls), False])
        on_pec = self.face_values(self.functions, pec[labelled.face_wall].astype(float))
        self.free = np.flatnonzero(on_pec == 0).astype(np.int32)
        self.unknowns = int(comm.allreduce(len(self.free)))
        # The degrees of freedom of an edge, a face or a cell come `degree` at a time.
        self.blocks = Blocks(degree)
        if comm.size == 1 and self.unknowns and library() is not None:
            groups = self._numbers[self.functions.dofmap.list[:, ::degree]] // degree
            self.blocks = Blocks(degree, beside(partial(_order, groups)))

    def dx(self, polynomial_degree: int, mask: Array | None = None) -> Any:
        """A measure on the cells that `mask` marks, or on all, for integrands of this degree.

        Curved cells get a rule of a higher one.
        """
        degree = max(polynomial_degree, 2 * self.degree) + 1 if self.labelled.curved else 0
        metadata = {"quadrature_degree": max(degree, polynomial_degree)}
        if mask is None:
            return ufl.Measure("dx", domain=self.mesh, metadata=metadata)
        cells = [(1, np.flatnonzero(mask[self.cells]).astype(np.int32))]
        return ufl.Measure("dx", domain=self.mesh, subdomain_data=cells, metadata=metadata)(1)

    def ds(self, mask: Array) -> Any:
        """A measure on the faces that `mask` (cell, 4) marks."""
        return face_measure(self.mesh, mask, face_quadrature(self.degree))

    def coefficient(self, values: Array) -> Any:
        """A Function with one value per material: a scalar, unless some tensor is anisotropic."""
        return cell_function(self.mesh, isotropic(values)[self.labelled.cell_material])

    def inner_product(self, u: Any, v: Any, *, curl: float, mass: float) -> Any:
        """The (μ, ε) product as a UFL form, with its two parts weighted by `curl` and `mass`."""
        labelled, dx = self.labelled, self.dx(2 * self.degree - 2 * (mass == 0))
        reluctivity = self.coefficient(curl * np.linalg.inv(labelled.permeabilities)) if curl else 0
        permittivity = self.coefficient(mass * labelled.permittivities) if mass else 0
        return volume.inner_product(u, v, reluctivity, permittivity, 1, dx)

    def face_values(self, space: Any, values: Array) -> Array:
        """For each owned degree of freedom of `space`, the value of a face that it lies on, or 0.

        `values` is (cell, 4); faces that share a degree of freedom must agree or be zero.
        """
        own = values[self.cells]
        total, count = (la.vector(space.dofmap.index_map) for _ in range(2))
        dofs = closure_dofs(space, own != 0)
        total.array[dofs], count.array[dofs] = own[own != 0][:, None], 1
        for vector in (total, count):
            vector.scatter_reverse(la.InsertMode.add)
        owned = space.dofmap.index_map.size_local
        return np.asarray(total.array[:owned] / np.maximum(count.array[:owned], 1))

    def free_rows(self) -> Any:
        """The unknowns as a PETSc index set in DOLFINx's global numbering."""
        first = self.functions.dofmap.index_map.local_range[0]
        return PETSc.IS().createGeneral((self.free + first).astype(PETSc.IntType), comm=self.comm)

    def matrix(self) -> Any:
        """An empty PETSc matrix on the unknowns, into which DOLFINx can assemble over cells."""
        p, dofmap, own = self.degree, self.functions.dofmap, len(self.free)
        groups, owned = dofmap.list[:, ::p] // p, dofmap.index_map.size_local
        graph = _neighbours(
            np.where(self._numbers[p * groups] >= 0, groups, -1), len(self._numbers) // p
        )
        counts = [p * np.diff(x.indptr).repeat(p) for x in (graph[:, : owned // p], graph)]
        # What other ranks add to a row may fall in either part of it.
        added = la.vector(dofmap.index_map)
        added.array[owned:] = counts[1][owned:]
        added.scatter_reverse(la.InsertMode.add)
        rooms = (
            np.minimum((count + added.array)[self.free], most).astype(PETSc.IntType)
            for count, most in ((counts[0], own), (counts[1] - counts[0], self.unknowns - own))
        )
        matrix = PETSc.Mat().createAIJ(
            ((own, self.unknowns),) * 2, nnz=tuple(rooms), comm=self.comm
        )
        numbers = PETSc.LGMap().create(self._numbers, comm=self.comm)
        matrix.setLGMap(numbers, numbers)
        return matrix

    def function(self, column: Array) -> Any:
        """A Function from this rank's part of a vector of unknowns, real or complex."""
        function = fem.Function(self.functions, dtype=column.dtype)
        function.x.array[self.free] = column
        function.x.scatter_forward()
        return function

    @contextmanager
    def displaced(self, labelled: LabelledMesh) -> Iterator["EdgeSpace"]:
        """For a while, the same unknowns on other points and materials of the same cells."""
        x, twin = self.mesh.geometry.x, copy.copy(self)
        before, twin.labelled = x.copy(), labelled
        x[:] = labelled.points[self.mesh.geometry.input_global_indices]
        try:
            yield twin
        finally:
            x[:] = before

    def with_ghosts(self, block: Array) -> Array:
        """A real block with a row for each degree of freedom that this rank's cells touch."""
        vector = la.vector(self.functions.dofmap.index_map, block.shape[1])
        rows = vector.array.reshape(-1, block.shape[1])
        rows[self.free] = block
        vector.scatter_forward()
        return np.asarray(rows)

    def numbering(self) -> tuple[Array, Array, Array]:
        """This rank's cells, and for each its unknowns (−1 on PEC) and its permutation word."""
        unknowns = self._numbers[self.functions.dofmap.list].astype(np.int32)
        return self.cells, unknowns, orientations(self.mesh)

    def gradient_count(self, closed: Array) -> int:
        """How many independent gradients H holds that have no trace on the `closed` faces.

        All have the eigenvalue 0. Loops round magnetic walls can add more, so this is a lower bound
        on the dimension of the kernel of K, and usually equals it.
        """
        size, p = len(self.labelled.points), self.degree
        vertices = self.labelled.cells[:, :4]
        triangles = np.sort(vertices[:, FACES][closed].astype(np.int64), axis=1)
        edges = triangles[:, [0, 0, 1]] * size + triangles[:, [1, 2, 2]]
        used = np.unique(vertices)
        count = len(used) - len(np.unique(triangles))
        count += (p - 1) * (self._entities(1) - len(np.unique(edges)))
        if p == 3:
            count += self._entities(2) - len(np.unique(triangles, axis=0))
        bodies = len(np.unique(node_pieces(vertices, size)[used]))
        pieces = len(np.unique(node_pieces(triangles, size)[triangles]))
        return int(count + pieces - bodies)

    @cached_property
    def _numbers(self) -> Array:
        """The unknown of each degree of freedom that this rank's cells touch, or −1. Collective."""
        first = self.comm.scan(len(self.free)) - len(self.free)
        numbers = self.function(first + 1.0 + np.arange(len(self.free))).x.array
        return np.asarray(numbers.astype(PETSc.IntType) - 1)

    def _entities(self, dimension: int) -> int:
        return int(self.mesh.topology.index_map(dimension).size_global)


def _neighbours(groups: Array, count: int) -> Any:
    """The CSR graph of `count` groups that share a cell. `groups` (cell, any) has −1 for none."""
    from scipy.sparse import csr_array

    used = groups >= 0
    starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(groups.dtype)
    touches = csr_array((np.ones(starts[-1], bool), groups[used], starts), (len(groups), count))
    return touches.T.tocsr() @ touches


def _order(groups: Array) -> Array | None:
    graph = _neighbours(groups, groups.max() + 1)
    graph.data[:] = graph.indices != np.arange(graph.shape[0], dtype=np.int32).repeat(
        np.diff(graph.indptr)
    )
    graph.eliminate_zeros()
    return ordering(graph)


def face_quadrature(degree: int) -> int:
    """One rule for a port's own problem and its load, so that a TE mode carries no charge."""
    return 2 * degree + 2


def isotropic(values: Array) -> Array:
    """Stacked tensors as scalars, if all are multiples of the identity."""
    if values.ndim == 3 and (values == values[:, :1, :1] * np.eye(values.shape[1])).all():
        return values[:, 0, 0]
    return values


def cell_function(mesh: Any, values: Array) -> Any:
    """A piecewise constant Function from one value or tensor for each cell of the whole mesh."""
    space = fem.functionspace(mesh, ("DG", 0, values.shape[1:]) if values.ndim > 1 else ("DG", 0))
    function = fem.Function(space)
    rows = function.x.array.reshape(-1, *values.shape[1:])
    rows[space.dofmap.list[:, 0]] = values[source_cells(mesh)]
    return function
