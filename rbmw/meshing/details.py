"""Naming the parts whose details, far below the wavelength, make most of a mesh's cells."""

from collections import defaultdict

import numpy as np

from rbmw.circuit import Circuit
from rbmw.circuit.errors import listed
from rbmw.circuit.positions import place
from rbmw.meshing.cells.numbering import Floats, Integers
from rbmw.meshing.cells.shapes import edge_lengths, volumes
from rbmw.meshing.cells.topology import count_unknowns, face_vertices
from rbmw.meshing.files.geometry import has_geometry
from rbmw.meshing.labelled import LabelledMesh
from rbmw.meshing.regions import Regions, title
from rbmw.system.waves import LIGHT_SPEED

_NOTED, _WARNED = 50_000, 250_000
"""Unknowns that details may cost before a run says so, and before it warns."""
_MOST_PER_CELL = {1: 2, 2: 9, 3: 24}
_WAVELENGTHS = 1 / 50
"""A face is a detail if all its triangles are smaller than this, and than `_OF_TYPICAL`."""
_OF_TYPICAL = 0.25
"""Of the cells' size, averaged over the volume."""
_REACH = 4.0
"""In sizes of a cell: sizes grow by half the distance or more."""


def announce_details(
    mesh: LabelledMesh, circuit: Circuit, band: tuple[float, float]
) -> LabelledMesh:
    """The mesh, with a note or a warning if details make a large part of its unknowns."""
    if not has_geometry(circuit) or len(mesh.cells) * _MOST_PER_CELL[circuit.degree] < _NOTED:
        return mesh
    share, parts = costly_parts(mesh, np.ones(len(mesh.cells)), band[1])
    if share < 1 / 3:
        return mesh
    unknowns = count_unknowns(mesh.cells[:, :4], circuit.degree)
    about = f"about {float(f'{unknowns:.2g}'):,.0f} unknowns"
    message = f"details far below the wavelength make {share:.0%} of {about}: {parts}"
    if share * unknowns > _WARNED:
        return mesh.warning(f"{message}; remove any threads, engraving or small fillets there")
    return mesh.noting(message) if share * unknowns > _NOTED else mesh


def costly_parts(mesh: LabelledMesh, cost: Floats, frequency: float) -> tuple[float, str]:
    """The share of each cell's `cost` that is spent at details, and a list of their parts."""
    from scipy.spatial import KDTree

    size = edge_lengths(mesh.points, mesh.cells).mean(axis=1)
    typical = np.average(size, weights=np.abs(volumes(mesh.points, mesh.cells)))
    limit = min(_WAVELENGTHS * LIGHT_SPEED / frequency, _OF_TYPICAL * typical)
    slots = _details(mesh.regions, mesh.labels.slot_port, limit)
    small = np.flatnonzero(size < 2 * limit)
    if not len(slots) or not len(small):
        return 0.0, ""
    source = mesh.regions.source
    middles = source.points[face_vertices(source.cells, slots)].mean(axis=1)
    distance, nearest = KDTree(middles).query(mesh.points[mesh.cells[small, :4]].mean(axis=1))
    shares = np.bincount(nearest, cost[small] * (distance < _REACH * size[small]), len(slots))
    shares /= cost.sum()
    owners = defaultdict(list)
    surfaces = mesh.regions.slot_entity[slots]
    for surface, first in zip(*np.unique(surfaces, return_index=True), strict=True):
        owners[_owner(mesh.regions, int(slots[first]))].append(surface)
    entries = []
    for name, own in owners.items():
        weights = shares * np.isin(surfaces, own)
        worst = surfaces == np.bincount(surfaces, weights).argmax()
        at = place(np.round(middles[worst][worst.sum() // 2], 5))
        entries.append((weights.sum(), f"{name} {weights.sum():.0%}, as at {at}"))
    texts = [text for share, text in sorted(entries, reverse=True) if share > 0.02]
    return float(shares.sum()), listed(texts, 5)


def _details(regions: Regions, slot_port: Integers, limit: float) -> Integers:
    """The slots of surfaces whose triangles are all small, but for a port's feed."""
    source, slots = regions.source, np.flatnonzero(regions.slot_entity > 0)
    nodes, surface = face_vertices(source.cells, slots), regions.slot_entity[slots]
    corners = source.points[nodes]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    feeds = np.isin(nodes, face_vertices(source.cells, np.flatnonzero(slot_port >= 0)))
    # A fillet along a guide reaches the port too, and is far finer than a line.
    ordinary = (longest > limit) | (feeds.any(axis=1) & (longest > 0.3 * limit))
    return np.asarray(slots[~np.isin(surface, surface[ordinary])])


def _owner(regions: Regions, slot: int) -> str:
    """The metal part that a face lies on, or else the smallest volume beside it."""
    source = regions.source
    for part in source.layout.parts:
        if regions.slot_entity[slot] in part.surfaces:
            return part.title
    cells = [slot // 4, regions.opposite[slot] // 4]
    beside = [g for g in source.groups if g.dimension == 3 and np.isin(cells, g.members).any()]
    group = min(beside, key=lambda group: len(group.members), default=None)
    return f"volume {title(group) if group else source.cell_entity[slot // 4]}"
