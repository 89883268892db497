"""Whether the certified sweep may stop: its bound, held against the tolerance over the band."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbmw.machine.threads import spread
from rbmw.reduction.certified.checkpoints import WINDOW, checkpoints
from rbmw.reduction.certified.lanczos import LEAST_EIGENVALUE, RitzModel
from rbmw.reduction.outcome import round_off_reason
from rbmw.rom.system import batches
from rbmw.system.channel import Channel
from rbmw.system.drive import drives
from rbmw.system.waves import Array, frequency_of, wavenumber

logger = logging.getLogger(__name__)

# The bound must be this far inside the tolerance, and its peaks are resolved to better than that.
_MARGIN, _FLAT = 0.8, 0.9
_OFFSETS = np.append(np.logspace(-14, -2, 13), 1.01 * WINDOW)
# Beyond this many resonances × channels × vectors², every fourth offset serves, the last included.
_CROWDED = 1e10
_ZOOMS, _FINEST = 12, 1e-9


@dataclass(frozen=True)
class Verdict:
    """`finished`: more vectors are not needed, or would not help.

    `worst` is the largest bound, at `frequency`, outside any windows that were `excused`.
    """

    finished: bool
    worst: float
    excused: bool = False
    frequency: float = 0.0


def judge(
    ritz: RitzModel, channels: Sequence[Channel], band: tuple[float, float], tolerance: float
) -> Verdict:
    """Looks at a few points first; only a model that passes there is searched for peaks."""
    if ritz.missing:
        return Verdict(False, np.inf)
    least = LEAST_EIGENVALUE * ritz.certificate.system.shift
    resonances = frequency_of(ritz.lower[ritz.lower > least])
    table = _evaluate(ritz, channels, np.linspace(*band, 16))
    verdict = held_against(table, resonances, tolerance)[0]
    near = ritz.upper >= wavenumber(band[0]) ** 2
    width = ((ritz.upper - ritz.lower) / np.maximum(ritz.lower, 1e6 * least))[near].max(initial=0)
    if not verdict.finished or width > max(1e-3 * tolerance, 1e-13):
        return Verdict(False, verdict.worst)

    # Terminating the ports moves the poles. Their flanks show on the grid, and are climbed.
    crowded = len(resonances) * len(channels) * ritz.certificate.system.size**2 > _CROWDED
    points = checkpoints(band, 400, resonances, _OFFSETS[1::4] if crowded else _OFFSETS)
    if crowded:
        logger.info("checking the bound beside %d resonances", len(resonances))
    table = _evaluate(ritz, channels, points)
    for _ in range(_ZOOMS):
        frequency, proven, floor = table
        anchors = np.append(resonances, frequency[_peaks(floor, 1.0)])
        verdict = held_against(table, anchors, tolerance)[0]
        sharp = np.union1d(_peaks(floor, _FLAT), _peaks(np.where(floor < proven, proven, 0), _FLAT))
        sharp = sharp[frequency[sharp + 1] > frequency[sharp - 1] * (1 + 25 * _FINEST)]
        if not verdict.finished or not len(sharp):
            break
        between = [np.linspace(frequency[sharp], frequency[sharp + s], 5)[1:-1] for s in (-1, 1)]
        table = np.hstack([table, _evaluate(ritz, channels, np.unique(between))])
        table = table[:, np.argsort(table[0])]
    return verdict


def _evaluate(ritz: RitzModel, channels: Sequence[Channel], frequency: Array) -> Array:
    """Rows of the frequency, the proven part and the floor, for the worst exported channel."""
    exported = [channel.exported for channel in channels]
    drive, footprint = drives(channels, frequency), ritz.certificate.system.footprint
    runs = batches(len(frequency), len(channels) * footprint)
    parts = spread(lambda rows: ritz.certificate.parts(frequency[rows], drive[rows]), runs)
    proven = np.vstack([part.field for part in parts])[:, exported].max(axis=1)
    floor = np.vstack([part.field_floor for part in parts])[:, exported].max(axis=1)
    return np.array([frequency, proven, floor])


def _peaks(values: Array, flat: float) -> Array:
    """Inner local maxima with a neighbour below `flat` times their height."""
    before, middle, after = values[:-2], values[1:-1], values[2:]
    highest = (middle >= before) & (middle >= after)
    return 1 + np.flatnonzero(highest & (np.minimum(before, after) < flat * middle))


def held_against(
    table: Array, anchors: Array, tolerance: float, reach: float = 0.1
) -> tuple[Verdict, Array]:
    """The verdict on rows of frequencies, proven parts and floors; and which points are done.

    `anchors` are the resonances. The proven part can be brought down to `reach` times the floor.
    """
    frequency, proven, floor = table
    near = abs(frequency[:, None] / anchors - 1).min(axis=1, initial=1) < WINDOW
    excused = near & (floor > tolerance / 2)
    done = proven <= np.maximum(_MARGIN * (tolerance - floor), reach * floor)
    # On a resonance that no port damps, the field is not unique, and no basis can pin it down.
    done |= excused & (floor > 1)
    total = np.where(excused & ~excused.all(), 0, proven + floor)
    at = float(frequency[total.argmax()])
    return Verdict(bool(done.all()), float(total.max()), bool(excused.any()), at), done


def reason_for(verdict: Verdict, converged: bool, missing: int) -> str:
    """Why a certified sweep stopped, with `missing` modes not found."""
    if converged and verdict.excused:
        return (
            "the error bound meets the tolerance, except right beside resonances so narrow that "
            "round-off exceeds it"
        )
    if converged:
        return "the error bound meets the tolerance"
    if missing:
        return f"{missing} resonances that inertia counts were not found, so there is no bound"
    if verdict.finished:
        return round_off_reason("bound", verdict.worst, verdict.frequency)
    return f"the basis reached its largest size with the error bound at {verdict.worst:.1e}"
