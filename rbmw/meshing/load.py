"""From a circuit's description to its checked and labelled mesh."""

import logging
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbmw.circuit import Circuit, InputError
from rbmw.circuit.errors import quoted, within
from rbmw.circuit.shaping import drawn_at, drawn_values
from rbmw.circuit.sources import MESH_FORMATS, is_mesh_data
from rbmw.circuit.units import parse_band
from rbmw.meshing.details import announce_details
from rbmw.meshing.facts import FATAL_SLIVER, check_scale, slivers
from rbmw.meshing.files.cad import in_given_unit
from rbmw.meshing.files.exchange import read_exchange
from rbmw.meshing.files.geometry import has_geometry, open_geometry
from rbmw.meshing.files.meshdata import read_meshdata
from rbmw.meshing.files.msh import read_msh
from rbmw.meshing.files.source import SourceMesh
from rbmw.meshing.generation.layers import graded
from rbmw.meshing.generation.mesher import generate
from rbmw.meshing.labelled import LabelledMesh, Placement, checked, label
from rbmw.meshing.mistaken_metal import mistaken_metal
from rbmw.meshing.motion.placing import MotionError, is_worn, placed, shape_values
from rbmw.ranks import on_root, together

logger = logging.getLogger(__name__)


def load_mesh(
    circuit: Circuit, band: tuple[float, float], comm: Any = MPI.COMM_WORLD
) -> LabelledMesh:
    """Read or generate the mesh for a band in Hz. Collective."""
    band, data = parse_band(band), _gathered(circuit)
    return on_root(comm, lambda: _loaded(circuit, data, band).tabulated())


def given_mesh(
    mesh: LabelledMesh, circuit: Circuit, band: tuple[float, float], comm: Any
) -> LabelledMesh:
    """A mesh from a script: checked, labelled by `circuit` and moved to its values. Collective."""
    with together(comm):
        mesh = checked(mesh, circuit)
    if len(set(comm.allgather(zlib.crc32(mesh.points.data)))) > 1:
        raise InputError("the given mesh's points differ between ranks; give all the same ones")
    moved = on_root(comm, lambda: _moved(mesh, circuit).tabulated())
    check_scale(moved, circuit, band)
    return moved


def first_mesh(circuit: Circuit, band: tuple[float, float], comm: Any) -> tuple[LabelledMesh, bool]:
    """The mesh before any grading, and whether its sizes are ours. Collective."""
    data = _gathered(circuit)

    def made() -> tuple[LabelledMesh, bool]:
        mesh, automatic = _ungraded(circuit, data, band)
        return announce_details(mesh, circuit, band), automatic

    return on_root(comm, made)


def mesh_warnings(mesh: LabelledMesh, circuit: Circuit, band: tuple[float, float]) -> list[str]:
    """All that a run on this mesh should warn of, whether it was loaded, moved or refined."""
    flat = slivers(mesh, FATAL_SLIVER)
    return [*mesh.warnings, *mistaken_metal(mesh, circuit, band), *([flat] if flat else [])]


def _gathered(circuit: Circuit) -> SourceMesh | None:
    """A MeshData is the one source that rank 0 cannot read alone."""
    if not is_mesh_data(circuit.mesh):
        return None
    with within("the MeshData"), together(circuit.mesh.mesh.comm):
        return read_meshdata(circuit.mesh)


def _loaded(circuit: Circuit, data: SourceMesh | None, band: tuple[float, float]) -> LabelledMesh:
    mesh, automatic = _ungraded(circuit, data, band)
    check_scale(mesh, circuit, band)
    mesh = announce_details(graded(mesh, circuit) if automatic else mesh, circuit, band)
    afresh = drawn_at(circuit, circuit.values) if circuit.parameters else circuit
    can_redraw = drawn_values(afresh) != drawn_values(circuit)
    try:
        moved = _moved(mesh, circuit)
        if not (can_redraw and is_worn(moved)):
            return moved
        cause = "moving the nodes would have distorted the cells"
    except MotionError:
        if not can_redraw:
            raise
        cause = "its nodes could not follow the parameters"
    return _loaded(afresh, data, band).noting(f"the mesh was made anew: {cause}")


def _moved(mesh: LabelledMesh, circuit: Circuit) -> LabelledMesh:
    return placed(mesh, circuit) if circuit.parameters else mesh


def _ungraded(
    circuit: Circuit, data: SourceMesh | None, band: tuple[float, float]
) -> tuple[LabelledMesh, bool]:
    if circuit.solids == "metal" and not has_geometry(circuit):
        raise InputError(
            'solids = "metal" needs a CAD file or a script, and this is a mesh; to cut volumes out '
            "of a mesh, give each `metal = true` under materials"
        )
    if data is None:
        mesh, automatic = _from_source(circuit, band)
    else:
        mesh, automatic = _labelled(data, circuit, "the MeshData"), False
    drawn = shape_values(circuit, drawn=True)
    return replace(mesh, placement=Placement(drawn, drawn)), automatic


def _from_source(circuit: Circuit, band: tuple[float, float]) -> tuple[LabelledMesh, bool]:
    path = circuit.mesh
    if isinstance(path, Path):
        try:
            path.open("rb").close()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read the mesh file {quoted(str(path))}: {cause}") from None
    if has_geometry(circuit):
        with open_geometry(circuit) as geometry:
            return generate(geometry, circuit, band)
    name = quoted(path.name)[1:-1]
    logger.info("Reading %s", name)
    with within(name):
        source = read_exchange(path) if path.suffix.lower() in MESH_FORMATS else read_msh(path)
    return _labelled(source, circuit, name), False


def _labelled(source: SourceMesh, circuit: Circuit, name: str) -> LabelledMesh:
    given = in_given_unit({}, circuit)
    return label(source, circuit, name=name, unit=given.unit, scale=given.scale).noting(
        *given.notes
    )
