"""From a method's outcome to the model that users hold."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from rbmw.circuit import AccuracyWarning
from rbmw.fom.model import FullOrderModel
from rbmw.fom.terms.parts import named_parts
from rbmw.fom.terms.thin_metal import endless_sheets
from rbmw.meshing.facts import SUSPECT_SLIVER, slivers
from rbmw.ranks import on_root
from rbmw.reduction.outcome import Outcome, quality_factors
from rbmw.reduction.port_watch import PortWatch
from rbmw.rom.core import Core
from rbmw.rom.model import ReducedModel
from rbmw.rom.report import Report
from rbmw.rom.vectors import Vectors
from rbmw.system.stored_mesh import StoredMesh
from rbmw.system.waves import Array, frequency_of


def build_model(
    fom: FullOrderModel,
    band: tuple[float, float],
    outcome: Outcome,
    method: str,
    tolerance: float,
    factorizations: int,
    seconds: float,
) -> ReducedModel:
    """Join a method's outcome to the ports and the mesh, and raise its warnings."""
    watch = PortWatch(fom)
    if method != "direct":
        watch.inspect_outcome(outcome, band[0])
    if not outcome.converged and (cause := slivers(fom.mesh, SUSPECT_SLIVER)):
        outcome = replace(outcome, reason=f"{outcome.reason}; {cause}")
    missed = () if outcome.converged else (f"the tolerance was not reached: {outcome.reason}",)
    for message in outcome.warnings + missed:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    report = Report(
        method=method,
        converged=outcome.converged,
        reason=outcome.reason,
        tolerance=tolerance,
        unknowns=fom.unknowns,
        basis_size=outcome.basis_size,
        factorizations=factorizations,
        seconds={**fom.seconds, "offline": seconds},
        history=outcome.history,
        assumptions=(
            *fom.mesh.assumptions,
            *endless_sheets(fom.mesh, band),
            *_evanescent(fom),
            *outcome.notes,
        ),
        warnings=(*fom.warnings, *watch.messages.values(), *outcome.warnings),
        ports=tuple(port.facts for port in fom.excitation.solved),
        counted=outcome.counted,
        error_space_size=outcome.error_space_size,
    )
    core = Core(
        band=band,
        channels=fom.channels,
        segments=outcome.segments,
        vectors=Vectors(outcome.vectors.T, fom.comm if fom.comm.size > 1 else None),
        mode_coordinates=outcome.mode_coordinates,
        snapshots=outcome.snapshots,
    )
    return ReducedModel(
        core=core,
        resonances=frequency_of(outcome.wavenumbers.real**2),
        quality_factors=quality_factors(outcome.wavenumbers),
        mesh=stored_mesh(fom),
        record=report,
        space=fom.space,
    )


def _evanescent(fom: FullOrderModel) -> tuple[str, ...]:
    notes = []
    for number, port in enumerate(fom.excitation.ports, 1):
        if more := [i for i in port.termination.chosen if i >= port.modes.needed]:
            names = ", ".join(port.modes.names[i] for i in more)
            notes.append(f"port {number} has a short feed, so it matches evanescent modes: {names}")
    return tuple(notes)


def stored_mesh(fom: FullOrderModel) -> StoredMesh:
    """What a model keeps of the mesh, for its fields. Collective."""
    return on_root(fom.comm, partial(_stored, fom, fom.comm.gather(fom.elements.numbering())))


def _stored(fom: FullOrderModel, by_rank: list[tuple[Array, ...]]) -> StoredMesh:
    cells, unknowns, orientation = (np.concatenate(each) for each in zip(*by_rank, strict=True))
    mesh, order = fom.mesh, np.argsort(cells)
    return StoredMesh(
        points=mesh.points.copy(),
        cells=mesh.cells.astype(np.int32),
        degree=fom.degree,
        cell_unknowns=unknowns[order],
        cell_orientation=orientation[order],
        cell_material=mesh.cell_material.astype(np.int32),
        permittivity=mesh.permittivities,
        permeability=mesh.permeabilities,
        metal=mesh.face_metal,
        face_port=mesh.face_port.astype(np.int16),
        parts=tuple(named_parts(mesh)),
    )
