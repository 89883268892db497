"""The finite element model of a circuit over a band."""

import contextlib
import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from rbmw.circuit import AccuracyWarning, Circuit, InputError
from rbmw.circuit.dispersion import VACUUM_IMPEDANCE, Array, wavenumber
from rbmw.circuit.units import format_length, parse_band, parse_count
from rbmw.fom.assembly import assemble
from rbmw.fom.excitation import excite
from rbmw.fom.memory import MATRIX_BYTES, require_memory
from rbmw.fom.pencil import Pencil
from rbmw.fom.space import EdgeSpace
from rbmw.meshing.labelled import LabelledMesh
from rbmw.meshing.load import load_mesh
from rbmw.runtime import limited_threads

logger = logging.getLogger(__name__)

_UNKNOWNS_PER_CELL = {1: 1, 2: 5, 3: 15}


class FullOrderModel:
    """(K − k²M + losses) U = B for `circuit` over `band` in Hz, and Z = iωμ₀ BᵀU.

    Making one meshes, solves the port modes and assembles; it solves nothing in 3D. `mesh` replaces
    the circuit's own, for instance by a copy with moved points. Collective on `comm`.

    `stiffness` and `mass` are the PETSc matrices K and M on the `unknowns`: the degrees of freedom
    of `space` that are not on PEC. `loads` holds this rank's rows of B, a column for each of
    `channels`.
    """

    def __init__(
        self,
        circuit: Circuit,
        band: tuple[float | str, float | str],
        *,
        mesh: LabelledMesh | None = None,
        degree: int | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(circuit, Circuit):
            raise InputError(f"the circuit is a {type(circuit).__name__}; it must be a Circuit")
        self.circuit, self.band = circuit, parse_band(band)
        self.degree = circuit.degree if degree is None else parse_count(degree, "degree", 3)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.seconds: dict[str, float] = {}
        PETSc.garbage_cleanup(self.comm)
        with self._stage("mesh", "reading the mesh"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                self.mesh = load_mesh(circuit, self.band, self.comm) if mesh is None else mesh
            require_memory(0, len(self.mesh.cells) * _UNKNOWNS_PER_CELL[self.degree], self.comm)
            self._space = EdgeSpace(self.mesh, self.degree, self.comm)
        self.space, self.unknowns = self._space.functions, self._space.unknowns
        if self.unknowns == 0:
            raise InputError("every edge of the mesh lies on metal; refine it or raise the degree")
        with self._stage("ports", "solving the port modes"):
            self._excitation = excite(self._space, circuit.ports, self.band)
        self.channels, self.loads = self._excitation.channels, self._excitation.loads
        of_mesh = self.comm.bcast([str(w.message) for w in caught if w.category is AccuracyWarning])
        self.warnings = (*of_mesh, *self._excitation.warnings, *self._unresolved_skin_depths())
        for message in self.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        with self._stage("assembly", f"assembling {self.unknowns:,} unknowns"):
            centre = float(wavenumber(self.band).mean())
            self.stiffness, self.mass, losses = assemble(self._space, centre)
        self._pencil = Pencil(
            self.stiffness,
            self.mass,
            self.loads,
            centre**2,
            losses,
            self._space.gradient_count,
            self.degree,
        )

    def function(self, column: Array) -> Any:
        """The `dolfinx.fem.Function` of this rank's part of a vector of unknowns."""
        return self._space.function(np.asarray(column))

    def predicted_memory(self) -> int:
        """Bytes that a sweep will need over all ranks, from MUMPS's symbolic analysis."""
        factors = np.array([1, -self._pencil.reference])
        size = self._pencil.solver("real").predicted_memory(factors)
        return size + MATRIX_BYTES * self.unknowns

    @contextlib.contextmanager
    def _stage(self, name: str, message: str) -> Iterator[None]:
        logger.info(message)
        start = time.perf_counter()
        with limited_threads(self.comm):
            yield
        self.seconds[name] = time.perf_counter() - start

    def _unresolved_skin_depths(self) -> Iterator[str]:
        mesh, k = self.mesh, wavenumber(self.band[1])
        for index, material in enumerate(mesh.materials):
            corners = mesh.points[mesh.cells[mesh.cell_material == index, :4]]
            if not material.conductivity or not len(corners):
                continue
            loss = k * VACUUM_IMPEDANCE * material.conductivity * material.permeability_tensor.max()
            shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
            depth, size = float(np.sqrt(2 / loss)), float(np.quantile(shortest, 0.25))
            if size > self.degree * depth:
                yield (
                    f"material {mesh.material_names[index]}: its skin depth of "
                    f"{format_length(depth)} is not resolved by cells of {format_length(size)}, so "
                    'its loss will be wrong; cut it out and make its faces a "conductor" boundary'
                )
