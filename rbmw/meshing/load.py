"""From a circuit's description to its checked and labelled mesh."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbmw.circuit import Circuit, InputError
from rbmw.circuit.errors import quoted
from rbmw.circuit.units import parse_band
from rbmw.meshing.facts import check_scale
from rbmw.meshing.generation import generate
from rbmw.meshing.geometry import has_geometry, open_geometry
from rbmw.meshing.grading import graded
from rbmw.meshing.labelled import LabelledMesh
from rbmw.meshing.labelling import label
from rbmw.meshing.meshdata import read_meshdata
from rbmw.meshing.msh import read_msh
from rbmw.runtime import on_root

logger = logging.getLogger(__name__)


def load_mesh(
    circuit: Circuit, band: tuple[float, float], comm: Any = MPI.COMM_WORLD
) -> LabelledMesh:
    """Read or generate the mesh for a band in Hz. Collective; every rank gets the whole mesh."""
    band = parse_band(band)
    mesh, automatic = first_mesh(circuit, band, comm)
    check_scale(mesh, circuit, band)
    return graded(mesh) if automatic else mesh


def first_mesh(circuit: Circuit, band: tuple[float, float], comm: Any) -> tuple[LabelledMesh, bool]:
    """The mesh before any grading, and whether its sizes are ours. Collective."""
    if hasattr(circuit.mesh, "facet_tags"):
        try:
            source = read_meshdata(circuit.mesh)
        except InputError as error:
            raise InputError(f"the MeshData: {error}") from None
        mesh, automatic = (
            label(source, circuit, name="the MeshData", unit=circuit.unit or "m"),
            False,
        )
    else:
        mesh, automatic = on_root(comm, lambda: _from_source(circuit, band))
    return mesh, automatic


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
            mesh, automatic = generate(geometry, circuit, band)
        unit = geometry.unit
    else:
        name, unit, automatic = quoted(path.name)[1:-1], circuit.unit or "m", False
        logger.info("Reading %s", name)
        try:
            source = read_msh(path)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        mesh = label(source, circuit, name=name, unit=unit)
    if circuit.unit is None:
        note = f"no unit was given: the coordinates are in {'metres' if unit == 'm' else unit}"
        if isinstance(path, Path) and path.suffix.lower() in (".step", ".stp"):
            note = f"the coordinates are in {unit}, as the STEP file says"
        mesh = replace(mesh, assumptions=(*mesh.assumptions, note))
    return mesh, automatic
