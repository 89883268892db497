"""The finite element model of a circuit over a band."""

import contextlib
import logging
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from rbmw.circuit import AccuracyWarning, Circuit, InputError, WavePort
from rbmw.circuit.units import parse_band, parse_count
from rbmw.fom.assembly import assemble
from rbmw.fom.footprint import footprint
from rbmw.fom.ports.excitation import Excitation, excite
from rbmw.fom.space import EdgeSpace
from rbmw.fom.terms import physical_terms
from rbmw.fom.terms.custom import at_wave_ports, custom_terms
from rbmw.fom.terms.ohmic import unresolved_skin_depths
from rbmw.fom.terms.thin_metal import thin_metal
from rbmw.linalg.editing import accepted
from rbmw.linalg.memory import require_memory
from rbmw.linalg.pencil import Pencil
from rbmw.meshing.labelled import LabelledMesh
from rbmw.meshing.load import given_mesh, load_mesh, mesh_warnings
from rbmw.ranks import on_root, together
from rbmw.runtime.native import limited_threads
from rbmw.system.channel import Channel
from rbmw.system.waves import Array, wavenumber

logger = logging.getLogger(__name__)

_UNKNOWNS_PER_CELL = {1: 1, 2: 5, 3: 15}


class FullOrderModel:
    """(K − k²M + terms) U = B for `circuit` over `band` in Hz, and Z = iωμ₀ BᵀU.

    Making one meshes, solves the port modes and assembles; it solves nothing in 3D. `mesh` replaces
    the circuit's own, for instance by a copy with moved points; its materials, walls and ports are
    still the circuit's. Collective on `comm`.

    `pencil` is what every method solves, on the `unknowns`: the degrees of freedom of `space` that
    are not on PEC. `stiffness`, `mass` and `loads` are its PETSc matrices K and M and this rank's
    rows of B, of which `channels` make their sheets. All four may be assigned to, on every rank.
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
        self._circuit, self._band = circuit, parse_band(band)
        degree = circuit.degree if degree is None else parse_count(degree, "degree", 3)
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self._settled = self._edited = False
        self.seconds: dict[str, float] = {}
        PETSc.garbage_cleanup(self.comm)
        with self._stage("mesh", "reading the mesh"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                if mesh is None:
                    mesh = load_mesh(circuit, self.band, self.comm)
                else:
                    at_degree = replace(circuit, degree=degree)
                    mesh = given_mesh(mesh, at_degree, self.band, self.comm)
            of_mesh = [str(w.message) for w in caught if w.category is AccuracyWarning]
            of_mesh = on_root(self.comm, lambda: mesh_warnings(mesh, circuit, self.band) + of_mesh)
            # They come first, as they may well explain a refusal below.
            for message in of_mesh:
                warnings.warn(message, AccuracyWarning, stacklevel=2)
            require_memory(0, len(mesh.cells) * _UNKNOWNS_PER_CELL[degree], self.comm)
            self._elements = EdgeSpace(mesh, degree, self.comm)
        if self.unknowns == 0:
            raise InputError("every edge of the mesh lies on metal; refine it or raise the degree")
        terms, added = physical_terms(mesh), custom_terms(circuit.terms, self.band, self.comm)
        with self._stage("ports", "solving the port modes"):
            self._excitation = excite(self._elements, circuit.ports, terms, self.band)
            loads = self._excitation.loads()
        low, high = wavenumber(self.band).tolist()
        wave_ports = [i for i, port in enumerate(circuit.ports) if isinstance(port, WavePort)]
        self.warnings = (
            *of_mesh,
            *self._excitation.warnings,
            *unresolved_skin_depths(mesh, degree, high),
            *on_root(self.comm, lambda: list(thin_metal(mesh, self.band))),
            *(message for term in added for message in at_wave_ports(term, mesh, wave_ports)),
        )
        for message in self.warnings[len(of_mesh) :]:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        with self._stage("assembly", f"assembling {self.unknowns:,} unknowns"):
            self._pencil = assemble(self._elements, [*terms, *added], loads, (low + high) / 2)
        self._states = self._pencil.states

    @property
    def pencil(self) -> Pencil:
        """The system's matrices and their factors θ(k)."""
        return self._pencil

    @pencil.setter
    def pencil(self, pencil: Pencil) -> None:
        own_loads = getattr(pencil, "loads", None) is self._pencil.loads
        self._pencil = accepted(pencil, self._pencil, self._states)
        self._states = self._pencil.states
        self._edited = True
        self._settled |= not own_loads  # Further terminations would replace them.

    @property
    def stiffness(self) -> Any:
        """K."""
        return self._pencil.stiffness

    @stiffness.setter
    def stiffness(self, matrix: Any) -> None:
        self.pencil = replace(self._pencil, stiffness=matrix)

    @property
    def mass(self) -> Any:
        """M."""
        return self._pencil.mass

    @mass.setter
    def mass(self, matrix: Any) -> None:
        self.pencil = replace(self._pencil, mass=matrix)

    @property
    def loads(self) -> Array:
        """B."""
        return self._pencil.loads

    @loads.setter
    def loads(self, block: Array) -> None:
        self.pencil = replace(self._pencil, loads=block)

    # What the pencil was assembled from cannot be assigned to, as it would no longer fit.

    @property
    def circuit(self) -> Circuit:
        """The description."""
        return self._circuit

    @property
    def band(self) -> tuple[float, float]:
        """In Hz."""
        return self._band

    @property
    def elements(self) -> EdgeSpace:
        """The finite element space, with the numbering of its unknowns."""
        return self._elements

    @property
    def mesh(self) -> LabelledMesh:
        """The mesh as arrays."""
        return self._elements.labelled

    @property
    def degree(self) -> int:
        """Of the Nédélec elements."""
        return self._elements.degree

    @property
    def space(self) -> Any:
        """The DOLFINx function space."""
        return self._elements.functions

    @property
    def unknowns(self) -> int:
        """The size of the system."""
        return self._elements.unknowns

    @property
    def excitation(self) -> Excitation:
        """The ports' modes, terminated or not."""
        return self._excitation

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The terminated modes, exported ones first."""
        return self._excitation.channels

    def function(self, column: Array) -> Any:
        """The `dolfinx.fem.Function` of this rank's part of a vector of unknowns."""
        with together(self.comm):
            if np.shape(column) != self.loads.shape[:1]:
                raise InputError(
                    f"the vector has shape {np.shape(column)}, and this rank has "
                    f"{len(self.loads):,} unknowns"
                )
        return self._elements.function(np.asarray(column))

    def inner_product(self, u: Any, v: Any) -> Any:
        """The UFL form of the (μ, ε) product that errors are measured in."""
        return self._elements.inner_product(u, v, curl=1, mass=self._pencil.reference)

    def predicted_memory(self) -> int:
        """Bytes that a sweep will need over all ranks, from MUMPS's symbolic analysis."""
        return footprint(self._elements, self._pencil, self._band[1]).peak

    def accept_edits(self) -> None:
        """Check matrices that were changed in place, as if they had been assigned."""
        if self.comm.allreduce(self._pencil.states != self._states):
            self.pencil = self._pencil

    @property
    def edited(self) -> bool:
        """Whether a script has changed the pencil, so that the circuit no longer describes it."""
        return self._edited

    @property
    def unsettled(self) -> bool:
        """Whether a sweep has yet to show which evanescent modes get through a short feed."""
        return not self._settled and any(port.has_short_feed for port in self._excitation.ports)

    def settle(self, excitation: Excitation) -> None:
        """Solve with these terminations from now on."""
        if excitation is not self._excitation:
            self._pencil = replace(self._pencil, loads=excitation.loads())
        self._excitation, self._settled = excitation, True

    @contextlib.contextmanager
    def _stage(self, name: str, message: str) -> Iterator[None]:
        logger.info(message)
        start = time.perf_counter()
        with limited_threads(self.comm):
            yield
        self.seconds[name] = time.perf_counter() - start
