"""`rbmw.reduce`: from a circuit to its reduced model, by any method."""

import functools
import time
from collections.abc import Sequence

import numpy as np

from rbmw.circuit import DEFAULT_TOLERANCE, Circuit, InputError
from rbmw.circuit.options import parse_method, parse_tolerance
from rbmw.circuit.units import parse_count
from rbmw.fom.model import FullOrderModel
from rbmw.fom.surplus.next_degree import Groundwork
from rbmw.linalg.factors import Factors
from rbmw.reduction.certified.lossless import certify
from rbmw.reduction.certified.lossy import reduce_lossy
from rbmw.reduction.certified.segments import in_segments
from rbmw.reduction.derivatives import node_velocities, with_derivatives
from rbmw.reduction.direct import DirectSystem
from rbmw.reduction.greedy.loop import Indicator
from rbmw.reduction.mesh_error.estimate import with_mesh_error
from rbmw.reduction.outcome import Outcome
from rbmw.reduction.port_watch import PortWatch
from rbmw.reduction.problem import MAX_BASIS_SIZE, Band, splits, sweepable
from rbmw.reduction.result import build_model
from rbmw.reduction.trial import SPLIT_NOISE
from rbmw.rom.model import ReducedModel
from rbmw.rom.system import Segment
from rbmw.rom.tables import ErrorTable
from rbmw.runtime.native import limited_threads
from rbmw.system.channel import Channel
from rbmw.system.waves import DC, wavenumber

# Enough to tell which evanescent modes matter.
_ROUGH = 1e-3


def reduce(
    circuit: Circuit | FullOrderModel,
    band: Band | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str | None = None,
    indicator: Indicator | None = None,
    max_basis_size: int = MAX_BASIS_SIZE,
    mesh_error: bool = False,
    derivatives: bool = True,
) -> ReducedModel:
    """A model of `circuit` over `band` in Hz, whose relative field error is below `tolerance`.

    `method` is one of certified (the default), state-error, two-space, residual, true-error and
    direct. Instead, `indicator` may steer the paper's greedy loop: it gets a `GreedyState` and
    returns a number for each of its frequencies. The basis stops growing at the first block that
    takes it to `max_basis_size`. If the tolerance is missed there is an `AccuracyWarning`, and
    `report.converged` is false. With `mesh_error`, the error that the mesh leaves is estimated
    too, for `report.mesh_error` and `ReducedModel.mesh_error`. Unless `derivatives` is false, the
    model can follow the circuit's parameters. Collective under MPI.
    """
    if method is not None and indicator is not None:
        raise InputError("give a method or an indicator of your own, not both")
    method = "custom" if indicator is not None else parse_method(method or "certified")
    if mesh_error and method == "direct":
        raise InputError("the mesh's error is estimated on a reduced basis; use another method")
    tolerance = parse_tolerance(tolerance)
    max_size = parse_count(max_basis_size, "max_basis_size", 10**6)
    fom, within = sweepable(circuit, band, [method])
    began = time.perf_counter()
    derivatives &= bool(fom.circuit.parameters) and method != "direct" and not fom.edited
    moves = node_velocities(fom) if derivatives else {}
    start = time.perf_counter()
    with limited_threads(fom.comm), Factors(fom.pencil) as factors:
        ground = Groundwork(fom) if mesh_error and not fom.edited else None
        # The sweep that shows which modes to terminate is the result too, if it shows none.
        reusable = method == "certified" and within == fom.band and max_size == MAX_BASIS_SIZE
        outcome = settle(fom, factors, tolerance if reusable else _ROUGH)
        if method == "certified" and not (outcome and reusable):
            outcome = certified(factors, fom.channels, within, tolerance, max_size)
        elif method not in ("certified", "direct"):
            # This imports parts of SciPy that a default run can do without.
            from rbmw.reduction.greedy.methods import reduce_greedily

            outcome, _ = reduce_greedily(
                fom,
                factors,
                within,
                method,
                tolerance=tolerance,
                max_size=max_size,
                indicator=indicator,
            )
    if method == "direct":
        outcome = _direct(fom, within)
    assert outcome is not None
    cost = factors.count, time.perf_counter() - start
    model = build_model(fom, within, outcome, method, tolerance, *cost)
    if derivatives:
        model = with_derivatives(model, fom, moves, start - began)
    return with_mesh_error(model, fom, ground) if mesh_error else model


def settle(fom: FullOrderModel, factors: Factors, tolerance: float = _ROUGH) -> Outcome | None:
    """Terminate the evanescent modes that reach a port, which takes a sweep to find out.

    Every method does this in the same way, so all solve the same system. Returns that sweep if it
    took one and nothing had to change.
    """
    if not fom.unsettled:
        return None
    before, band = fom.excitation, fom.band
    outcome = certified(factors, fom.channels, band, min(tolerance, _ROUGH), MAX_BASIS_SIZE)
    fom.settle(PortWatch(fom).terminations(outcome, band[0]))
    factors.drive(fom.loads)
    return outcome if fom.excitation is before else None


def certified(
    factors: Factors,
    channels: Sequence[Channel],
    band: tuple[float, float],
    tolerance: float,
    max_size: int,
) -> Outcome:
    """The default method."""
    if factors.pencil.terms:
        return reduce_lossy(factors, channels, band, tolerance, max_size)
    split = splits(factors.pencil, band)
    reduce_one = functools.partial(certify, split=split)
    edges = band if split else None
    return in_segments(reduce_one, factors, channels, band, tolerance, max_size, edges=edges)


def _direct(fom: FullOrderModel, band: tuple[float, float]) -> Outcome:
    """A system that solves when it is evaluated."""
    frequency, factors = np.geomspace(max(band[0], DC), band[1], 64), Factors(fom.pencil)
    frequency[0] = band[0]
    noise = factors.pencil.kernel_noise / wavenumber(frequency) ** 2
    round_off = ErrorTable(
        frequency, np.full(64, SPLIT_NOISE) if splits(fom.pencil, band) else noise
    )
    return Outcome(
        segments=(Segment(band[1], 0, DirectSystem(factors, PortWatch(fom), band), round_off),),
        vectors=np.empty((len(fom.loads), 0)),
        basis_size=0,
        converged=True,
        reason="every frequency is solved in full",
        notes=("the direct method does not look for resonances",),
    )
