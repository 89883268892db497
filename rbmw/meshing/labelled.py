"""A mesh of tetrahedra that knows what fills each cell and what covers each face."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rbmw.circuit import Boundary, Material

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

EDGES = np.array([[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]])
"""Local vertices of a cell's edges, in Basix's order. Node 4 + i lies on edge i."""

FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
"""Local vertices of a cell's faces. Face i is opposite vertex i."""

EDGE_ON_FACE = (np.arange(4)[:, None, None] != EDGES).all(axis=2)
"""(4, 6), whether a face holds an edge."""


@dataclass(frozen=True)
class Group:
    """A set of faces or cells of the source, and what the circuit makes of it."""

    dimension: int
    number: int
    name: str
    size: int
    """Its triangles or tetrahedra."""
    role: str
    """Such as "port 1", "pec" or "vacuum"."""
    box: tuple[tuple[float, ...], tuple[float, ...]]
    """Lowest and highest corner, in metres."""


@dataclass(frozen=True, eq=False)
class LabelledMesh:
    """The whole mesh as NumPy arrays. Faces inside the volume are labelled from both sides."""

    points: Floats
    """(n, 3), in metres; every node is used."""
    cells: Integers
    """(c, 4), or (c, 10) when curved: vertices, then a node on each of `EDGES`."""
    cell_material: Integers
    """(c,), an index into `materials`."""
    materials: tuple[Material, ...]
    material_names: tuple[str, ...]
    face_wall: Integers
    """(c, 4), an index into `walls` or −1. Every outer face is a wall or a port."""
    walls: tuple[Boundary, ...]
    wall_names: tuple[str, ...]
    face_port: Integers
    """(c, 4), an index into the circuit's ports or −1."""
    face_part: Integers
    """(c, 4), which of a lumped port's surfaces the face belongs to; otherwise 0."""
    assumptions: tuple[str, ...] = ()
    groups: tuple[Group, ...] = field(default=(), repr=False)
    """The groups of the source, as they were when it was read."""
    face_entity: Integers | None = field(default=None, repr=False)
    """(c, 4), the number of the source's geometric surface that a face lies on, or −1."""

    @property
    def curved(self) -> bool:
        """Whether the cells have second-order geometry."""
        return bool(self.cells.shape[1] == 10)

    @property
    def face_metal(self) -> Mask:
        """(c, 4), whether a face is PEC or a conductor."""
        return np.array([*(wall.is_metal for wall in self.walls), False])[self.face_wall]

    @property
    def cell_index(self) -> Floats:
        """(c,), the refractive index of each cell."""
        return np.array([m.refractive_index for m in self.materials])[self.cell_material]
