"""The certified sweep: one factorization, every resonance counted, and a bound on the error.

The shift σ lies just above the band. Its inertia, less the number of gradients, is the number of
resonances below σ, and block Lanczos runs until it has them all and the bound meets the tolerance.
"""

import itertools
import logging
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from rbmw.circuit.channel import Channel
from rbmw.circuit.dispersion import Array, wavenumber
from rbmw.fom.pencil import Pencil
from rbmw.fom.spectrum import count_below, factor_clear, in_band, limit_modes
from rbmw.reduction.lanczos import Census, Lanczos, RitzModel
from rbmw.reduction.outcome import Outcome
from rbmw.reduction.verdict import Verdict, judge
from rbmw.rom.report import Step
from rbmw.rom.system import Segment

logger = logging.getLogger(__name__)

# One shift serves a band of this ratio. Wider, the bound at the low end grows loose as σ / k².
_WIDEST = 4.0
# Counting from the band's own floor costs two factorizations; finding this many modes costs more.
_TOO_MANY_BELOW = 30
_PATIENCE = 16


def reduce_certified(
    pencil: Pencil,
    channels: Sequence[Channel],
    band: tuple[float, float],
    tolerance: float,
    max_size: int,
) -> Outcome:
    """A lossless circuit's model, with a further shift for each factor of 4 in frequency."""
    parts = max(1, int(np.ceil(np.log(band[1] / band[0]) / np.log(_WIDEST) - 1e-9)))
    edges = np.geomspace(*band, parts + 1).tolist()
    segments, blocks, coordinates = [], [], []
    history: list[Step] = []
    eigenvalues: list[float] = []
    verdicts, first, missing, top = [], 0, 0, 0.0
    for low, high in itertools.pairwise(edges):
        room = max(1, max_size - first)
        lanczos, ritz, verdict, steps = _certify(pencil, channels, (low, high), tolerance, room)
        history += [Step(first + size, None, worst) for size, worst in steps]
        # A mode on a seam goes to the lower segment, whatever round-off makes of it in each.
        own = in_band(ritz.lower, band) & (ritz.lower > top)
        top = _seam(ritz.lower, float(wavenumber(high)) ** 2, lanczos.shift)
        modes = np.flatnonzero(own & (ritz.lower <= top))[::-1]
        eigenvalues += ritz.lower[modes].tolist()
        coordinates.append(np.eye(lanczos.size)[:, modes])
        segments.append(Segment(high, first, ritz.certificate.system, ritz.certificate))
        blocks.append(lanczos.basis.combine(ritz.rotation))
        verdicts.append(verdict)
        first, missing = first + lanczos.size, missing + ritz.missing
    converged = all(verdict.finished and verdict.worst <= tolerance for verdict in verdicts)
    return Outcome(
        segments=tuple(segments),
        vectors=blocks[0] if parts == 1 else np.vstack([block.T for block in blocks]).T,
        basis_size=first,
        converged=converged,
        reason=_reason(verdicts, converged, missing),
        wavenumbers=np.sqrt(eigenvalues),
        mode_coordinates=scipy.linalg.block_diag(*coordinates),
        history=tuple(history),
    )


def _certify(
    pencil: Pencil,
    channels: Sequence[Channel],
    band: tuple[float, float],
    tolerance: float,
    max_size: int,
) -> tuple[Lanczos, RitzModel, Verdict, list[tuple[int, float]]]:
    low, high = (wavenumber(band) ** 2).tolist()
    shift, solver = factor_clear(pencil, high + max(0.01 * (high - low), 2e-3 * high))
    below_shift, floor = solver.negative_pivots, max(low - (shift - low) / 2 - 0.02 * low, low / 2)

    def count_from_floor() -> Census:
        logger.info("counting the resonances below the band")
        moved, below = count_below(pencil, floor)
        limit_modes(below_shift - below)
        pencil.factor_shift(shift)
        return Census(moved, below_shift - below)

    above_zero = min(max(1e-6 * shift, 100 * pencil.kernel_noise), floor)
    census = Census(above_zero, below_shift - pencil.gradient_count())
    # By Weyl's law the number of modes below k grows as k³.
    if census.count * (floor / shift) ** 1.5 > _TOO_MANY_BELOW:
        census = count_from_floor()
    limit_modes(census.count)

    lanczos, steps = Lanczos(pencil, solver, shift), []
    idle, missing = 0, census.count
    while True:
        lanczos.advance()
        ritz = lanczos.ritz_model(census)
        verdict = judge(ritz, channels, band, tolerance)
        steps.append((lanczos.size, verdict.worst))
        logger.info("%d vectors, bound %.1e", lanczos.size, verdict.worst)
        if verdict.finished or lanczos.size >= max_size:
            break
        idle, missing = idle + 1 if ritz.missing == missing else 0, ritz.missing
        if missing and idle == _PATIENCE and census.floor < floor / 2:
            # Modes near zero frequency, or a kernel with more than gradients in it.
            census = count_from_floor()
        elif lanczos.exhausted or (missing and idle % 5 == 4):
            lanczos.seed(max(1, min(missing, 4)))
        if lanczos.exhausted and idle > _PATIENCE + 1:
            break
    return lanczos, ritz, verdict, steps


def _seam(eigenvalues: Array, edge: float, shift: float) -> float:
    """The middle of the widest gap in the spectrum between a segment's edge and its shift."""
    marks = np.sort(np.append(eigenvalues[eigenvalues > edge], [edge, shift]))
    widest = np.argmax(np.diff(marks))
    return float(marks[widest : widest + 2].mean())


def _reason(verdicts: list[Verdict], converged: bool, missing: int) -> str:
    worst, at = max((verdict.worst, verdict.frequency) for verdict in verdicts)
    if converged and any(verdict.excused for verdict in verdicts):
        return (
            "the error bound meets the tolerance, except right beside resonances so narrow that "
            "round-off exceeds it"
        )
    if converged:
        return "the error bound meets the tolerance"
    if missing:
        return f"{missing} resonances that inertia counts were not found, so there is no bound"
    if all(verdict.finished for verdict in verdicts):
        return (
            f"round-off keeps the error bound at {worst:.1e} near {at / 1e9:.4g} GHz, and grows "
            "towards low frequencies and small cells; ask for a tolerance above that"
        )
    return f"the basis reached its largest size with the error bound at {worst:.1e}"
