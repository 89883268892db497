"""Putting a circuit's materials, walls and ports on the cells and faces of a mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbmw.circuit import Boundary, Circuit, InputError, Material, WavePort
from rbmw.circuit.errors import quoted
from rbmw.circuit.ports import Selector
from rbmw.circuit.units import LENGTH_UNITS
from rbmw.meshing.labelled import Group, Integers, LabelledMesh
from rbmw.meshing.selection import Selection, title
from rbmw.meshing.source import SourceMesh
from rbmw.meshing.topology import match_faces
from rbmw.meshing.validity import check_cells, check_contacts, connected_parts

REMAINING = "remaining"
"""Stands for the volumes, or the outer faces, that nothing else mentions."""


def label(
    source: SourceMesh,
    circuit: Circuit,
    *,
    name: str,
    unit: str,
    scale: float | None = None,
    check: bool = True,
) -> LabelledMesh:
    """Check a mesh and label it. `scale` is metres per coordinate, if that is not one `unit`."""
    source = replace(source, points=source.points * (scale or float(LENGTH_UNITS[unit])))
    opposite, triangle_slot, crowded = match_faces(source.cells, source.triangles)
    if check:
        _within(name, lambda: check_cells(source, opposite, crowded))
    selection = Selection(source, name, unit, opposite, triangle_slot)
    notes: list[str] = []
    cell_material, materials = _materials(selection, circuit, notes)
    face_port, face_part = _ports(selection, circuit)
    face_wall, walls, meant = _walls(selection, circuit, face_port, notes)
    if check:
        parts = connected_parts(opposite)
        _within(name, lambda: check_contacts(source, opposite, parts, meant >= 0))
        if parts.max():
            notes.append(f"the mesh is in {parts.max() + 1} separate parts, which do not couple")

    face_entity = np.full(len(opposite) + 1, -1)  # the extra slot takes what is off the mesh
    face_entity[triangle_slot] = source.triangle_entity
    face_entity[np.append(opposite, -1)[triangle_slot]] = source.triangle_entity
    mesh = LabelledMesh(
        points=source.points,
        cells=source.cells,
        cell_material=cell_material,
        materials=tuple(material for _, material in materials),
        material_names=tuple(name for name, _ in materials),
        face_wall=face_wall.reshape(-1, 4),
        walls=tuple(wall for _, wall in walls),
        wall_names=tuple(name for name, _ in walls),
        face_port=face_port.reshape(-1, 4),
        face_part=face_part.reshape(-1, 4),
        face_entity=face_entity[:-1].reshape(-1, 4),
    )
    groups = _groups(selection, mesh)
    if unused := [g for g in groups if g.role == "no wall" and g.name]:
        names = _listed([quoted(group.name) for group in unused])
        notes.append(f"inner surfaces that nothing mentions are not walls: {names}")
    return replace(mesh, assumptions=tuple(notes), groups=groups)


def _within[T](place: str, action: Callable[[], T]) -> T:
    try:
        return action()
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _is_remaining(selection: Selection, selector: Selector, dimension: int) -> bool:
    return selector == REMAINING and selection.group(selector, dimension) is None


def _assign[T](
    labels: Integers, chosen: Integers, entries: list[tuple[str, T]], entry: tuple[str, T]
) -> str | None:
    """Label `chosen` with a new entry, or return the name of a different one that is there."""
    for index in np.unique(labels[chosen]):
        if index >= 0 and entries[index][1] != entry[1]:
            return entries[int(index)][0]
    if len(free := chosen[labels[chosen] < 0]):
        labels[free] = len(entries)
        entries.append(entry)
    return None


def _materials(
    selection: Selection, circuit: Circuit, notes: list[str]
) -> tuple[Integers, list[tuple[str, Material]]]:
    labels = np.full(len(selection.source.cells), -1)
    entries: list[tuple[str, Material]] = []
    default = ("vacuum", Material())
    for selector, material in circuit.materials.items():
        if _is_remaining(selection, selector, 3):
            default = (REMAINING, material)
            continue
        cells = _within("materials", lambda: selection.cells(selector))  # noqa: B023
        if (other := _assign(labels, cells, entries, (str(selector), material))) is not None:
            raise InputError(
                f"two materials on one volume: {quoted(other)} and {quoted(selector)} share cells "
                f"in {selection.name}; remove one, or make the groups disjoint"
            )
    rest = np.flatnonzero(labels < 0)
    if len(rest) and default[0] == "vacuum":
        groups = (g for g in selection.source.groups if g.dimension == 3 and len(g.members))
        names = [title(group) for group in groups if (labels[group.members] < 0).all()]
        which = f" (volume {_listed(names)})" if names else ""
        notes.append(f"{len(rest):,} cells that nothing mentions are vacuum{which}")
    _assign(labels, rest, entries, default)
    return labels, entries


def _ports(selection: Selection, circuit: Circuit) -> tuple[Integers, Integers]:
    ports, parts = np.full(len(selection.opposite), -1), np.zeros(len(selection.opposite), np.int64)
    for index, port in enumerate(circuit.ports):
        for part, selector in enumerate(port.surfaces):
            slots = _within(f"port {index + 1}", lambda: selection.faces(selector))  # noqa: B023
            if (other := ports[slots].max()) >= 0:
                raise InputError(
                    f"two ports on one face: surface {quoted(selector)} of port {index + 1} "
                    f"already belongs to port {other + 1}; give each port a surface of its own"
                )
            if isinstance(port, WavePort) and (selection.opposite[slots] >= 0).any():
                raise InputError(
                    f"port {index + 1}: surface {quoted(selector)} lies inside the volume, but a "
                    "wave port must be an outer face; end the volume there, or use a lumped port"
                )
            ports[slots], parts[slots] = index, part
    return ports, parts


def _walls(
    selection: Selection, circuit: Circuit, ports: Integers, notes: list[str]
) -> tuple[Integers, list[tuple[str, Boundary]], Integers]:
    """The wall of each slot, the walls, and the labels before the default was filled in."""
    labels = np.full(len(ports), -1)
    entries: list[tuple[str, Boundary]] = []
    default = ("default", Boundary("pec"))
    for selector, wall in circuit.boundaries.items():
        if _is_remaining(selection, selector, 2):
            default = (REMAINING, wall)
            continue
        slots = _within("boundaries", lambda: selection.faces(selector))  # noqa: B023
        if (port := ports[slots].max()) >= 0:
            raise InputError(
                f"boundary {quoted(selector)} covers faces of port {port + 1}; take the port's "
                f'faces out of that group, or name the boundary "{REMAINING}" for all other walls'
            )
        inner = int((selection.opposite[slots] >= 0).sum()) // 2
        if inner and not wall.is_metal:
            raise InputError(
                f"boundary {quoted(selector)} has {inner} faces inside the volume, but "
                f'"{wall.type}" walls must be outer faces; only pec and conductor can be sheets'
            )
        if inner:
            notes.append(f"{inner:,} faces of {quoted(selector)} are a metal sheet in the volume")
        if (other := _assign(labels, slots, entries, (str(selector), wall))) is not None:
            raise InputError(
                f"two boundaries on one face: {quoted(other)} and {quoted(selector)} share faces "
                f"in {selection.name}; remove one, or make the groups disjoint"
            )
    meant = labels.copy()
    rest = np.flatnonzero((selection.opposite < 0) & (labels < 0) & (ports < 0))
    if len(rest) and default[0] == "default":
        notes.append(f"{len(rest):,} outer faces that nothing mentions are PEC")
    _assign(labels, rest, entries, default)
    return labels, entries, meant


def _groups(selection: Selection, mesh: LabelledMesh) -> tuple[Group, ...]:
    source, groups = selection.source, []
    for group in source.groups:
        if group.dimension == 3:
            nodes = source.cells[group.members, :4]
            found = np.flatnonzero(np.bincount(mesh.cell_material[group.members]))
            roles = [mesh.material_names[i] for i in found]
            roles = [role if role == "vacuum" else f"material {role}" for role in roles]
        else:
            slots = selection.triangle_slot[group.members]
            nodes, slots = source.triangles[group.members[slots >= 0]], slots[slots >= 0]
            ports, walls = mesh.face_port.ravel()[slots], mesh.face_wall.ravel()[slots]
            roles = [f"port {i + 1}" for i in np.unique(ports[ports >= 0])]
            roles += sorted({mesh.walls[i].type for i in np.unique(walls[walls >= 0])})
            roles += ["no wall"] * bool(((ports < 0) & (walls < 0)).any())
        used = np.zeros(len(source.points), bool)
        used[nodes] = True
        corners = source.points[used] if len(nodes) else np.zeros((1, 3))
        box = tuple(corners.min(axis=0).tolist()), tuple(corners.max(axis=0).tolist())
        name, role = next(iter(group.names), ""), ", ".join(roles) or "not on the mesh"
        groups.append(Group(group.dimension, group.number, name, len(nodes), role, box))
    return tuple(groups)
