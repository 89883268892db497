"""The full-size part of a reduced model: what it takes to turn coordinates into a field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbmw.circuit.dispersion import Array


@dataclass(frozen=True)
class StoredMesh:
    """A mesh with the numbering of its unknowns, which is then free of any partition.

    `points` are in metres and `cells` in Basix's node order. `cell_unknowns` gives, for each cell,
    the unknown of each N1curl basis function of degree `degree`, or −1 on PEC; `cell_orientation`
    is Basix's permutation word for that cell. `metal` and `face_port` (−1, or the port from 0)
    describe the face opposite each vertex. The tensors are relative, one per material.
    """

    points: Array
    cells: Array
    degree: int
    cell_unknowns: Array
    cell_orientation: Array
    cell_material: Array
    permittivity: Array
    permeability: Array
    metal: Array
    face_port: Array

    @property
    def cell_permittivity(self) -> Array:
        """Each cell's relative permittivity, averaged over direction."""
        return np.asarray(np.einsum("mii->m", self.permittivity)[self.cell_material] / 3)


@dataclass(frozen=True)
class Vectors:
    """Real basis vectors, one per row of `local`.

    With an MPI `comm`, `local` holds this rank's unknowns only, and the methods are collective.
    """

    local: Array
    comm: Any = None

    def __len__(self) -> int:
        return len(self.local)

    @property
    def unknowns(self) -> int:
        """The length of a whole vector."""
        own = self.local.shape[1]
        return int(own if self.comm is None else self.comm.allreduce(own))

    def starting_at(self, first: int) -> "Vectors":
        """A view without the vectors before number `first`."""
        return Vectors(self.local[first:], self.comm)

    def combine(self, coordinates: Array) -> Array:
        """Whole combinations of the leading vectors, one per column of `coordinates`."""
        columns = self.local[: len(coordinates)].T
        return self._whole(columns @ coordinates.real + 1j * (columns @ coordinates.imag))

    def row(self, index: int) -> Array:
        """One whole vector."""
        return self._whole(self.local[index])

    def _whole(self, part: Array) -> Array:
        return part if self.comm is None else np.concatenate(self.comm.allgather(part))
