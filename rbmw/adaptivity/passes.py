"""Solve, estimate and refine, until the mesh is good enough for the whole band."""

import logging
import math
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from rbmw.adaptivity.comparison import LEAST_DOUBT, compared
from rbmw.adaptivity.goals import Goal
from rbmw.adaptivity.indicator import edge_errors
from rbmw.adaptivity.marking import refine
from rbmw.circuit import AccuracyWarning, Circuit, InputError, SolverError
from rbmw.circuit.shaping import drawn_at
from rbmw.circuit.units import parse_count
from rbmw.fom.model import FullOrderModel
from rbmw.fom.surplus.next_degree import Groundwork
from rbmw.meshing.cells.numbering import Floats
from rbmw.meshing.cells.topology import count_unknowns
from rbmw.meshing.facts import check_scale
from rbmw.meshing.files.geometry import has_geometry, open_geometry
from rbmw.meshing.generation.layers import graded
from rbmw.meshing.generation.snapping import snap
from rbmw.meshing.labelled import LabelledMesh
from rbmw.meshing.load import first_mesh
from rbmw.meshing.motion.placing import as_drawn
from rbmw.ranks import on_root
from rbmw.reduction.mesh_error.estimate import (
    DOUBT,
    Estimate,
    estimate,
    pass_record,
    recorded,
    warned,
)
from rbmw.reduction.mesh_error.survey import THOROUGH, Survey, examine
from rbmw.rom.model import ReducedModel

logger = logging.getLogger(__name__)

_DEGREE = 3
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
"""Of the cells in a pass. An edge is cut but once in each, so more than this is badly spent."""
_RATE, _AIM = 1.7, 0.8
"""The error falls as the cells to this power, and passes are planned for this share of a target."""


@dataclass(frozen=True)
class _Pass:
    """`measured` says whether the pass before has confirmed the correction."""

    fom: FullOrderModel
    model: ReducedModel
    survey: Survey
    errors: Estimate
    measured: bool
    change: float | None
    edge_errors: Floats
    warnings: list[warnings.WarningMessage]


def run_passes(
    circuit: Circuit, band: tuple[float, float], goal: Goal, max_unknowns: int, max_passes: int
) -> tuple[ReducedModel, FullOrderModel]:
    """The result of the last pass with the record of all, and its full-order model. Collective."""
    max_unknowns = parse_count(max_unknowns, "max_unknowns", 10**9)
    max_passes = parse_count(max_passes, "max_passes", 100)
    began = started = time.perf_counter()
    circuit = drawn_at(circuit, circuit.values)
    mesh, degree, curved = first_step(circuit, band, max_unknowns)
    last, records = _solve(circuit, band, goal, mesh, degree, None), []
    while True:
        error = goal.error(last.model, last.errors)
        s = None if last.errors.outlook is None else error
        records.append(pass_record(last.model, time.perf_counter() - started, last.change, s))
        logger.info("pass %d: the mesh's error is about %s", len(records), goal.text(error))
        started = time.perf_counter()
        # A correction that no other mesh has confirmed may be wrong as a whole.
        unconfirmed = goal.extrapolates and not last.measured
        if converged := ((last.errors.own or 0) if unconfirmed else error) < goal.target:
            reason = f"the estimated error is below {goal.text(goal.target)}"
            break
        if len(records) == max_passes:
            reason = f"the limit of {max_passes} passes was met; raise max_passes"
            break
        expected = error * (LEAST_DOUBT / DOUBT if unconfirmed else 1)
        step = _next(last, expected / goal.target, max_unknowns)
        if step is None:
            reason = f"another pass would exceed {max_unknowns:,} unknowns; raise max_unknowns"
            break
        mesh, degree = step
        if curved and mesh is not last.fom.mesh:
            mesh = _follow_geometry(circuit, mesh) or mesh
        try:
            last = _solve(circuit, band, goal, mesh, degree, last)
        except (InputError, SolverError) as failure:  # such as memory: what is done is kept
            reason = f"pass {len(records) + 1} failed: {failure}"
            break

    for caught in last.warnings:
        warnings.warn(caught.message, stacklevel=4)
    model = goal.finish(last.model, last.fom)
    seconds = dict(model.record.seconds)
    seconds["mesh"] += time.perf_counter() - began - sum(seconds.values())
    count = sum(record["factorizations"] for record in records)
    count += model.record.factorizations * (model.core is not last.model.core)
    model = recorded(
        replace(model, record=replace(model.record, factorizations=count, seconds=seconds)),
        last.errors,
        extrapolated=goal.extrapolates,
        target=goal.target,
        converged=converged,
        reason=reason,
        passes=records,
    )
    if not converged:
        figure = goal.text(error) + (", which no second mesh has confirmed" * unconfirmed)
        missed = f"the mesh's error is about {figure}, and the target was {goal.text(goal.target)}"
        model = warned(model, f"{missed}: {reason}")
    return model, last.fom


def first_step(
    circuit: Circuit, band: tuple[float, float], max_unknowns: int
) -> tuple[LabelledMesh, int, bool]:
    """The first mesh and degree, and whether there is a curved geometry to follow."""
    mesh, automatic = first_mesh(replace(circuit, degree=_DEGREE), band, MPI.COMM_WORLD)
    check_scale(mesh, circuit, band, warn=False)
    # S hardly shows the error of a line's impedance where the line is matched to its own port.
    mesh, degree = graded(mesh, circuit, everywhere=False), circuit.degree
    # A user's sizes suit the user's degree, and may be fine enough as they are.
    while automatic and degree < _DEGREE and _unknowns(mesh, degree + 1) <= max_unknowns:
        degree += 1
    snapped = _follow_geometry(circuit, mesh)
    return snapped or mesh, degree, snapped is not None


def _solve(
    circuit: Circuit,
    band: tuple[float, float],
    goal: Goal,
    mesh: LabelledMesh,
    degree: int,
    before: _Pass | None,
) -> _Pass:
    with warnings.catch_warnings(record=True) as caught:  # only the last pass's count
        warnings.simplefilter("always", AccuracyWarning)
        fom = FullOrderModel(circuit, band, mesh=mesh, degree=degree)
        ground, model = Groundwork(fom), goal.solve(fom)
    found = examine(model, fom, THOROUGH, ground)

    def judge() -> tuple[Estimate, bool, float | None]:
        alone = estimate(found.survey)
        if before is None or alone.outlook is None:
            return alone, False, None
        change = float(abs(model.s(alone.frequencies) - before.model.s(alone.frequencies)).max())
        measured = compared(found.survey, before.survey, alone.frequencies)
        return measured or alone, measured is not None, change

    # One rank decides, so that all take the same path whatever their rounding.
    errors, measured, change = on_root(fom.comm, judge)
    edges = edge_errors(found, errors.physical)
    return _Pass(fom, model, found.survey, errors, measured, change, edges, caught)


def _next(last: _Pass, excess: float, max_unknowns: int) -> tuple[LabelledMesh, int] | None:
    """A higher degree if there is room, else a mesh on the way to 1/`excess` of the error."""
    mesh, degree = last.fom.mesh, last.fom.degree
    if degree < _DEGREE and _unknowns(mesh, degree + 1) <= max_unknowns:
        return mesh, degree + 1
    total = max((excess / _AIM) ** (1 / _RATE), _LEAST_GROWTH)
    growth = total ** (1 / math.ceil(math.log(total, _MOST_GROWTH)))
    growth = min(growth, max_unknowns / last.fom.unknowns)
    while growth >= _LEAST_GROWTH:
        finer = refine(as_drawn(mesh), last.edge_errors, growth)
        if (needed := _unknowns(finer, degree)) <= max_unknowns:
            return finer, degree
        growth *= 0.98 * max_unknowns / needed
    return None


def _unknowns(mesh: LabelledMesh, degree: int) -> int:
    pec = np.array([*(wall.type == "pec" for wall in mesh.walls), False])[mesh.face_wall]
    return count_unknowns(mesh.cells, degree, pec)


def _follow_geometry(circuit: Circuit, mesh: LabelledMesh) -> LabelledMesh | None:
    """The mesh on its curved faces; None if there are none, or no geometry."""

    def follow() -> LabelledMesh | None:
        with open_geometry(circuit) as geometry:
            return snap(mesh, geometry) if geometry.curved(1) or geometry.curved(2) else None

    return on_root(MPI.COMM_WORLD, follow) if has_geometry(circuit) else None
