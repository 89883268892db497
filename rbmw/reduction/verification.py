"""`rbmw.verify`: a reduced model against full solves."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbmw.circuit import Circuit
from rbmw.circuit.errors import InputError
from rbmw.fom.model import FullOrderModel
from rbmw.linalg.factors import Factors
from rbmw.linalg.pencil import Pencil
from rbmw.reduction.direct import Solution, solve
from rbmw.reduction.result import stored_mesh
from rbmw.rom.model import ReducedModel
from rbmw.rom.scattering import References
from rbmw.runtime.native import limited_threads
from rbmw.system.channel import Channel
from rbmw.system.drive import drives

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verification:
    """At `frequency` in Hz: the `true` and `reported` relative field error of the worst port, and
    the true and reported error of the worst entry of S."""

    frequency: float
    true: float
    reported: float
    s_true: float
    s_reported: float | None


def verify(
    model: ReducedModel, circuit: Circuit | FullOrderModel, frequencies: ArrayLike
) -> list[Verification]:
    """Solve `circuit`, which `model` was reduced from, in full at each frequency.

    It is `model.on_mesh` that is judged. Collective.
    """
    fom, model = circuit, model.on_mesh
    frequencies = model.core.checked(frequencies)
    if not isinstance(fom, FullOrderModel):
        fom = FullOrderModel(fom, model.channels[0].band)
    fom.accept_edits()
    fom = _with_the_terminations_of(model, fom)
    mesh = stored_mesh(fom)
    if not (
        np.array_equal(mesh.cell_unknowns, model.mesh.cell_unknowns)
        and np.array_equal(mesh.cell_orientation, model.mesh.cell_orientation)
        and len(fom.channels) == len(model.channels)
    ):
        raise InputError(
            "the model was not reduced from this circuit's mesh on this number of ranks, "
            "so their fields cannot be compared"
        )
    rows = []
    with limited_threads(fom.comm), Factors(fom.pencil) as factors:
        for frequency in frequencies.tolist():
            logger.info("verifying at %.6g GHz", frequency / 1e9)
            solution = full_solution(factors, fom.channels, frequency, model.band)
            rows.append(check(model, factors.pencil, frequency, solution))
    return rows


def _with_the_terminations_of(model: ReducedModel, fom: FullOrderModel) -> FullOrderModel:
    more = {}
    for number, port in enumerate(fom.excitation.ports):
        modes = {channel.index - 1 for channel in model.channels if channel.port == number + 1}
        if set(port.termination.chosen) < modes <= set(range(len(port.modes.names))):
            more[number] = modes
    if more:
        fom = copy.copy(fom)
        fom.settle(fom.excitation.terminating(more))
    return fom


def full_solution(
    factors: Factors, channels: Sequence[Channel], frequency: float, band: tuple[float, float]
) -> Solution:
    """A direct solve with iterative refinement."""
    return solve(factors, frequency, drives(channels, np.array([frequency])), band, refine=True)


def check(
    model: ReducedModel, pencil: Pencil, frequency: float, solution: Solution
) -> Verification:
    """Compare `model` with one full solution."""
    p, at, own = len(model.core.exported), np.array([frequency]), len(pencil.loads)
    first = pencil.comm.scan(own) - own
    exact, reduced = (
        solution.fields[:, :p],
        model.core.matched_fields(frequency)[first : first + own],
    )
    true = (pencil.norms(exact - reduced) / pencil.norms(exact)).max()
    s = References(model.core.exported, at).apply(np.eye(p) - solution.currents[None, :p, :p])
    reported = model.error(at)
    s_reported = None if reported.s is None else float(reported.s[0])
    s_true = float(abs(s - model.s(at)).max())
    return Verification(frequency, float(true), float(reported.field[0]), s_true, s_reported)
