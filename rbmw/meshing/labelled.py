"""A mesh of tetrahedra: its geometry, its regions, and what a circuit makes of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rbmw.circuit import Boundary, Circuit, InputError, Material
from rbmw.circuit.errors import within
from rbmw.circuit.ports import Selector
from rbmw.circuit.units import Unit
from rbmw.meshing.cells.numbering import Floats, Integers, Mask
from rbmw.meshing.cells.topology import match_faces
from rbmw.meshing.cutting import without_metal
from rbmw.meshing.files.source import SourceMesh
from rbmw.meshing.labelling import Labels, label_regions
from rbmw.meshing.regions import Regions
from rbmw.meshing.validity import check_cells, check_contacts


@dataclass(frozen=True, eq=False)
class Placement:
    """The `values` of the parameters that a mesh stands at, and those that it was `drawn` at.

    Where they differ, `points` are the nodes as they were drawn.
    """

    drawn: dict[str, float]
    values: dict[str, float]
    points: Floats | None = None


@dataclass(frozen=True, eq=False)
class LabelledMesh:
    """The whole mesh as NumPy arrays. Faces inside the volume are labelled from both sides.

    Each cell and face knows which one of `regions` it came from. Materials, walls and ports are
    looked up through that, so any circuit can label the mesh, moved or refined.
    """

    points: Floats
    """(n, 3), in metres; every node is used."""
    cells: Integers
    """(c, 4), or (c, 10) when curved: vertices, then a node on each of `EDGES`."""
    cell_region: Integers
    """(c,), the cell of `regions` that holds each cell."""
    face_region: Integers
    """(c, 4), the slot of `regions` that holds each face; −1 for one that refinement made."""
    regions: Regions = field(repr=False)
    labels: Labels = field(repr=False)
    notes: tuple[str, ...] = ()
    """What was assumed in making the cells."""
    cautions: tuple[str, ...] = ()
    """Warnings that arose in making the cells."""
    placement: Placement | None = field(default=None, repr=False)

    def labelled_by(self, circuit: Circuit) -> "LabelledMesh":
        """The same cells, with the materials, walls and ports of `circuit`."""
        return replace(self, labels=label_regions(self.regions, circuit))

    def tabulated(self) -> "LabelledMesh":
        """The mesh, with its tables by cell made now, so that ranks can share those too."""
        _ = self.cell_material, self.face_wall, self.face_port, self.face_entity
        return self

    def noting(self, *notes: str) -> "LabelledMesh":
        """The mesh with further `notes`."""
        return replace(self, notes=(*self.notes, *notes))

    def warning(self, *cautions: str) -> "LabelledMesh":
        """The mesh with further `cautions`."""
        return replace(self, cautions=(*self.cautions, *cautions))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All warnings: of the source, of the labels and of the cells."""
        return self.regions.source.layout.warnings + self.labels.warnings + self.cautions

    @property
    def assumptions(self) -> tuple[str, ...]:
        """All that was assumed, of the source, of the labels and of the cells."""
        return self.regions.source.layout.notes + self.labels.notes + self.notes

    @property
    def curved(self) -> bool:
        """Whether the cells have second-order geometry."""
        return bool(self.cells.shape[1] == 10)

    @property
    def materials(self) -> tuple[Material, ...]:
        """The materials that are in use."""
        return self.labels.materials

    @property
    def material_names(self) -> tuple[str, ...]:
        """The name of each of `materials`."""
        return self.labels.material_names

    @property
    def walls(self) -> tuple[Boundary, ...]:
        """The walls that are in use."""
        return self.labels.walls

    @property
    def wall_names(self) -> tuple[str, ...]:
        """The name of each of `walls`."""
        return self.labels.wall_names

    @cached_property
    def cell_material(self) -> Integers:
        """(c,), an index into `materials`."""
        return self.labels.cell_material[self.cell_region]

    @cached_property
    def face_wall(self) -> Integers:
        """(c, 4), an index into `walls` or −1. Every outer face is a wall or a port."""
        return self._on_faces(self.labels.slot_wall, -1)

    @cached_property
    def face_port(self) -> Integers:
        """(c, 4), an index into the circuit's ports or −1."""
        return self._on_faces(self.labels.slot_port, -1)

    @property
    def face_part(self) -> Integers:
        """(c, 4), which of a lumped port's surfaces the face belongs to; otherwise 0."""
        return self._on_faces(self.labels.slot_part, 0)

    @cached_property
    def face_entity(self) -> Integers:
        """(c, 4), the number of the source's geometric surface that a face lies on, or −1."""
        return self._on_faces(self.regions.slot_entity, -1)

    @property
    def face_inner(self) -> Mask:
        """(c, 4), whether a face has a cell on both sides."""
        return self._on_faces(self.regions.opposite, 0) >= 0

    @property
    def face_metal(self) -> Mask:
        """(c, 4), whether a face is PEC or a conductor."""
        return np.array([*(wall.is_metal for wall in self.walls), False])[self.face_wall]

    @property
    def cell_index(self) -> Floats:
        """(c,), the refractive index of each cell."""
        return np.array([m.refractive_index for m in self.materials])[self.cell_material]

    @property
    def permittivities(self) -> Floats:
        """(material, 3, 3), relative."""
        return np.array([material.permittivity_tensor for material in self.materials])

    @property
    def permeabilities(self) -> Floats:
        """(material, 3, 3), relative."""
        return np.array([material.permeability_tensor for material in self.materials])

    def volume(self, selector: Selector) -> Mask:
        """(c,), the cells of a volume."""
        return np.isin(self.cell_region, self.regions.cells(selector))

    def surface(self, selector: Selector) -> Mask:
        """(c, 4), the faces of a surface; one inside the volume is marked from one side."""
        slots = self.regions.faces(selector)
        return np.isin(self.face_region, slots[self.regions.opposite[slots] < slots])

    def _on_faces(self, by_slot: Integers, otherwise: int) -> Integers:
        return np.append(by_slot, otherwise)[self.face_region]


def label(
    source: SourceMesh,
    circuit: Circuit,
    *,
    name: str,
    unit: Unit,
    scale: float,
    check: bool = True,
) -> LabelledMesh:
    """Check a mesh and label it. `scale` is metres per coordinate."""
    source = replace(source, points=source.points * scale)
    opposite, triangle_slot, crowded = match_faces(source.cells, source.triangles)
    if circuit.has_metal_solids:
        whole = Regions(source, name, unit, opposite, triangle_slot)
        if (rest := without_metal(whole, circuit)) is not source:
            with within(name):  # A metal that merely overlaps would leave no hole.
                cells, none = np.arange(len(source.cells)), np.zeros(len(opposite), bool)
                check_contacts(source.points, source.cells, opposite, none, source, cells)
            source = rest
            opposite, triangle_slot, crowded = match_faces(source.cells, source.triangles)
    if check:
        with within(name):
            check_cells(source.points, source.cells, opposite, crowded)
    regions = Regions(source, name, unit, opposite, triangle_slot)
    count, labels = len(source.cells), label_regions(regions, circuit)
    slots = np.arange(4 * count).reshape(-1, 4)
    # The copy keeps the regions where they were if a script moves the nodes in place.
    points = source.points.copy()
    mesh = LabelledMesh(points, source.cells, np.arange(count), slots, regions, labels)
    if check:
        with within(name):
            if (parts := _check_contacts(mesh, opposite)) > 1:
                return mesh.noting(f"the mesh is in {parts} separate parts, which do not couple")
    return mesh


def checked(mesh: object, circuit: Circuit) -> LabelledMesh:
    """A mesh that a script hands in, checked as a file's is, and labelled by `circuit`."""
    if not isinstance(mesh, LabelledMesh):
        raise InputError(
            f"mesh is a {type(mesh).__name__}; it must be the `mesh` of a FullOrderModel, or a "
            "copy of that with other points"
        )
    points, shape = np.asarray(mesh.points), (int(mesh.cells.max()) + 1, 3)
    if points.shape != shape or points.dtype.kind not in "fiu" or not np.isfinite(points).all():
        raise InputError(
            f"the given mesh's points are {points.dtype} of shape {points.shape}; they must be "
            f"finite real coordinates in metres, of shape {shape}"
        )
    mesh = replace(mesh, points=np.array(points, dtype=float, order="C")).labelled_by(circuit)
    opposite, _, crowded = match_faces(mesh.cells, np.empty((0, 3), np.int64))
    with within("the given mesh"):
        check_cells(mesh.points, mesh.cells, opposite, crowded, cure="move the nodes less far")
        _check_contacts(mesh, opposite)
    return mesh


def _check_contacts(mesh: LabelledMesh, opposite: Integers) -> int:
    meant = np.append(mesh.labels.slot_named, False)[mesh.face_region].ravel()
    source = mesh.regions.source
    return check_contacts(mesh.points, mesh.cells, opposite, meant, source, mesh.cell_region)
