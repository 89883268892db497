"""`rbmw.adapt` and `rbmw.adapt_resonances`: results on a mesh that is refined for a target."""

from typing import Any

from rbmw.adaptivity.goals import ResonanceGoal, ScatteringGoal
from rbmw.adaptivity.passes import run_passes
from rbmw.circuit import DEFAULT_TOLERANCE, Circuit, InputError
from rbmw.circuit.options import (
    DEFAULT_MAX_PASSES,
    DEFAULT_MAX_UNKNOWNS,
    parse_frequency_error,
    parse_method,
    parse_tolerance,
)
from rbmw.circuit.units import parse_band
from rbmw.fom.model import FullOrderModel
from rbmw.fom.surplus.next_degree import Groundwork
from rbmw.ranks import on_root
from rbmw.reduction.api import reduce
from rbmw.reduction.mesh_error.estimate import estimate, recorded
from rbmw.reduction.mesh_error.survey import THOROUGH, examine
from rbmw.reduction.modes import Resonances, listed
from rbmw.reduction.problem import Band
from rbmw.rom.model import ReducedModel


def adapt(
    circuit: Circuit,
    band: Band,
    *,
    target: float = 0.02,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str = "certified",
    max_unknowns: int = DEFAULT_MAX_UNKNOWNS,
    max_passes: int = DEFAULT_MAX_PASSES,
) -> ReducedModel:
    """Like `reduce`, on a mesh refined until the estimated error of S is below `target`.

    The error is the largest over the band and over the entries of S. With the default method, S is
    corrected for the error that the last mesh leaves; `on_mesh` is the model without that.
    `report.mesh_error` holds the estimates and the passes. If a limit is met first there is an
    `AccuracyWarning`, and `mesh_error["converged"]` is false. Collective under MPI.
    """
    limits = {"max_unknowns": max_unknowns, "max_passes": max_passes}
    return adapt_mesh(circuit, band, target=target, tolerance=tolerance, method=method, **limits)[0]


def adapt_mesh(
    circuit: Circuit,
    band: Band,
    *,
    target: float,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str = "certified",
    max_unknowns: int = DEFAULT_MAX_UNKNOWNS,
    max_passes: int = DEFAULT_MAX_PASSES,
) -> tuple[ReducedModel, FullOrderModel]:
    """`adapt`, with the full-order model of the last pass."""
    if not isinstance(circuit, Circuit) or not circuit.ports:
        raise InputError(
            "adapt needs a Circuit with ports, since its target is an error of S; "
            "for a cavity there is adapt_resonances, or rbmw modes --adapt"
        )
    within, target = parse_band(band), parse_tolerance(target, "target")
    goal = ScatteringGoal(target, parse_tolerance(tolerance), parse_method(method))
    return run_passes(circuit, within, goal, max_unknowns, max_passes)


def corrected_sweep(
    fom: FullOrderModel, tolerance: float, adapted: ReducedModel | None
) -> ReducedModel:
    """One sweep with S corrected: as in `adapted`, if its mesh is that model's with moved nodes."""
    ground, model = Groundwork(fom), reduce(fom, tolerance=tolerance)
    survey = examine(model, fom, THOROUGH, ground).survey
    found = adapted and adapted.record.mesh_error
    errors = on_root(fom.comm, lambda: estimate(survey, **(found["correction"] if found else {})))
    entries: dict[str, Any] = {"reason": "the mesh was not adapted", "passes": []}
    if found:
        entries = {key: found[key] for key in ("target", "reason", "passes")}
        entries["converged"] = errors.corrected <= found["target"]
        if found["converged"] and not entries["converged"]:
            entries["reason"] = "the mesh's error rose above its target as the nodes moved"
    return recorded(model, errors, extrapolated=True, **entries)


def adapt_resonances(
    circuit: Circuit,
    band: Band,
    *,
    target: float | str = 1e-4,
    max_unknowns: int = DEFAULT_MAX_UNKNOWNS,
    max_passes: int = DEFAULT_MAX_PASSES,
) -> Resonances:
    """Like `resonances`, on a mesh refined until each one's estimated error is below `target`.

    That is a share of the frequency, or a text with a unit, such as "0.5 MHz". The limits and the
    report are those of `adapt`. Collective under MPI.
    """
    if not isinstance(circuit, Circuit):
        raise InputError(f"the circuit is a {type(circuit).__name__}; it must be a Circuit")
    within, goal = parse_band(band), ResonanceGoal(parse_frequency_error(target, "target"))
    return listed(*run_passes(circuit, within, goal, max_unknowns, max_passes), within)
