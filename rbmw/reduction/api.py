"""`rbmw.reduce`: from a circuit to its reduced model, by any method."""

import time
import warnings

import numpy as np

from rbmw.circuit import DEFAULT_TOLERANCE, AccuracyWarning, Circuit, InputError
from rbmw.circuit.dispersion import Array, frequency_of, wavenumber
from rbmw.circuit.options import parse_method, parse_tolerance
from rbmw.circuit.units import format_frequency, parse_band, parse_count
from rbmw.fom.model import FullOrderModel
from rbmw.reduction.certified import reduce_certified
from rbmw.reduction.direct import DirectSystem
from rbmw.reduction.greedy import Indicator
from rbmw.reduction.outcome import Outcome, quality_factors
from rbmw.reduction.port_watch import PortWatch
from rbmw.rom.model import ReducedModel
from rbmw.rom.report import Report
from rbmw.rom.system import Segment
from rbmw.rom.tables import ErrorTable
from rbmw.rom.vectors import StoredMesh, Vectors
from rbmw.runtime import limited_threads

type Band = tuple[float | str, float | str]

MAX_BASIS_SIZE = 3000
# k² must exceed the round-off in the gradients' eigenvalue by this factor.
_BREAKDOWN = 200


def reduce(
    circuit: Circuit | FullOrderModel,
    band: Band | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str | None = None,
    indicator: Indicator | None = None,
    max_basis_size: int = MAX_BASIS_SIZE,
) -> ReducedModel:
    """A model of `circuit` over `band` in Hz, whose relative field error is below `tolerance`.

    `method` is one of certified (the default), state-error, two-space, residual, true-error and
    direct. Instead, `indicator` may steer the paper's greedy loop: it gets a `GreedyState` and
    returns a number for each of its frequencies. The basis stops growing at the first block that
    takes it to `max_basis_size`. If the tolerance is missed there is an `AccuracyWarning`, and
    `report.converged` is false. Collective under MPI.
    """
    if method is not None and indicator is not None:
        raise InputError("give a method or an indicator of your own, not both")
    method = "custom" if indicator is not None else parse_method(method or "certified")
    tolerance = parse_tolerance(tolerance)
    max_size = parse_count(max_basis_size, "max_basis_size", 10**6)
    fom, within = full_order_model(circuit, band, needs_ports=True)
    pencil, start, before = fom._pencil, time.perf_counter(), fom._pencil.factorizations
    if method == "direct":
        return _direct(fom, within, tolerance)
    with limited_threads(fom.comm):
        # The other methods' modules import parts of SciPy that a default run can do without.
        if method != "certified":
            from rbmw.reduction.paper import reduce_greedily

            outcome, _ = reduce_greedily(
                fom, within, method, tolerance=tolerance, max_size=max_size, indicator=indicator
            )
        elif pencil.losses:
            from rbmw.reduction.lossy import reduce_lossy

            outcome = reduce_lossy(pencil, fom.channels, within, tolerance, max_size)
        else:
            outcome = reduce_certified(pencil, fom.channels, within, tolerance, max_size)
    pencil.release()
    cost = pencil.factorizations - before, time.perf_counter() - start
    return build_model(fom, within, outcome, method, tolerance, *cost)


def full_order_model(
    circuit: Circuit | FullOrderModel, band: Band | None, *, needs_ports: bool
) -> tuple[FullOrderModel, tuple[float, float]]:
    """The model to work on, made if need be, and the band, which must lie within its own."""
    described = circuit.circuit if isinstance(circuit, FullOrderModel) else circuit
    if needs_ports and isinstance(described, Circuit) and not described.ports:
        raise InputError("the circuit has no ports; add one, or ask for its resonances instead")
    if not isinstance(circuit, FullOrderModel):
        if band is None:
            raise InputError("give the band in Hz, such as band=(8e9, 12e9)")
        circuit = FullOrderModel(circuit, band)
    within = circuit.band if band is None else parse_band(band)
    if within[0] < circuit.band[0] or within[1] > circuit.band[1]:
        low, high = (format_frequency(edge) for edge in circuit.band)
        raise InputError(
            f"the band reaches outside {low} to {high}, for which the full-order model's ports "
            "were solved; make that model with the wider band"
        )
    lowest = float(f"{frequency_of(_BREAKDOWN * circuit._pencil.kernel_noise):.1e}")
    if within[0] < lowest:
        raise InputError(
            f"the band starts at {format_frequency(within[0])}, where round-off swamps the "
            f"electric term on cells this small; start at {format_frequency(lowest)} or above"
        )
    return circuit, within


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
        watch.inspect_model(outcome.segments, outcome.vectors, band[0])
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
        assumptions=fom.mesh.assumptions + outcome.notes,
        warnings=(*fom.warnings, *watch.messages.values(), *outcome.warnings),
        error_space_size=outcome.error_space_size,
    )
    return ReducedModel(
        band=band,
        channels=fom.channels,
        resonances=frequency_of(outcome.wavenumbers.real**2),
        quality_factors=quality_factors(outcome.wavenumbers),
        report=report,
        mesh=stored_mesh(fom),
        _segments=outcome.segments,
        _mode_coordinates=outcome.mode_coordinates,
        _vectors=Vectors(outcome.vectors.T, fom.comm if fom.comm.size > 1 else None),
        _space=fom.space,
    )


def stored_mesh(fom: FullOrderModel) -> StoredMesh:
    """What a model keeps of the mesh, for its fields."""
    mesh, (unknowns, orientation) = fom.mesh, fom._space.numbering()
    return StoredMesh(
        points=mesh.points,
        cells=mesh.cells.astype(np.int32),
        degree=fom.degree,
        cell_unknowns=unknowns,
        cell_orientation=orientation,
        cell_material=mesh.cell_material.astype(np.int32),
        permittivity=np.array([material.permittivity_tensor for material in mesh.materials]),
        permeability=np.array([material.permeability_tensor for material in mesh.materials]),
        metal=mesh.face_metal,
        face_port=mesh.face_port.astype(np.int16),
    )


def _direct(fom: FullOrderModel, band: tuple[float, float], tolerance: float) -> ReducedModel:
    """A model that solves when it is evaluated, and keeps its report up to date."""
    watch = PortWatch(fom)

    def after_solve(frequency: float, fields: Array, factorizations: int, took: float) -> None:
        watch.inspect(frequency, fields)
        report.seconds["offline"] += took
        object.__setattr__(report, "factorizations", report.factorizations + factorizations)
        object.__setattr__(report, "warnings", (*fom.warnings, *watch.messages.values()))

    frequency = np.geomspace(*band, 64)
    round_off = ErrorTable(frequency, fom._pencil.kernel_noise / wavenumber(frequency) ** 2)
    outcome = Outcome(
        segments=(Segment(band[1], 0, DirectSystem(fom._pencil, after_solve), round_off),),
        vectors=np.empty((len(fom.loads), 0)),
        basis_size=0,
        converged=True,
        reason="every frequency is solved in full",
        notes=("the direct method does not look for resonances",),
    )
    model = build_model(fom, band, outcome, "direct", tolerance, 0, 0.0)
    report = model.report
    return model
