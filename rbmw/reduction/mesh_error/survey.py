"""The mesh's error in S and in the resonances of one model."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbmw.fom.model import FullOrderModel
from rbmw.fom.surplus.next_degree import Groundwork, NextDegree
from rbmw.linalg.blocks import multiply
from rbmw.ranks import on_root
from rbmw.reduction.mesh_error.features import Poles, narrow_poles
from rbmw.reduction.mesh_error.systems import Gains, corrected
from rbmw.rom.affine import AffineSystem
from rbmw.rom.core import Core
from rbmw.rom.model import ReducedModel
from rbmw.rom.outlook import Outlook
from rbmw.rom.poles import PoleSystem
from rbmw.rom.system import System
from rbmw.runtime.native import limited_threads
from rbmw.system.channel import Channel
from rbmw.system.drive import drives
from rbmw.system.surplus import Solutions, Surplus
from rbmw.system.waves import Array, wavenumber

logger = logging.getLogger(__name__)

QUICK, THOROUGH = 1.5e-2, 1e-3
"""Where relaxation stops: far enough to estimate the error, and to take it out."""
_SAMPLES = 24


@dataclass(frozen=True, eq=False)
class Survey:
    """All that is known of the mesh of `core`, in small matrices.

    `channels` are the refined ports', and `poles` the core's own. `shifts` (3, mode) are the parts
    of each resonance's correction in Hz, in the order of `Gains`.
    """

    core: Core
    surplus: Surplus
    channels: tuple[Channel, ...]
    poles: Poles
    shifts: Array
    faceted: bool

    def systems(self, gains: Gains) -> tuple[tuple[System, Array], ...]:
        """What `corrected` makes of each segment."""
        return tuple(
            corrected(
                part.system,
                self.surplus.on(slice(part.first, part.first + part.system.size)),
                gains,
                float(wavenumber(part.stop)),
            )
            for part in self.core.segments
        )

    def outlook(self, truths: Iterable[Gains]) -> Outlook:
        """With the system of each of these."""
        stops = tuple(segment.stop for segment in self.core.segments)
        pairs = [self.systems(gains) for gains in truths]
        systems = tuple(tuple(system for system, _ in truth) for truth in pairs)
        return Outlook(self.channels, stops, systems, tuple(turn for _, turn in pairs[0]))


@dataclass(frozen=True)
class Findings:
    """A `survey`, with the `fields` behind it and the solutions that they serve.

    Those are `driven` by each port across the band, at the survey's `poles`, and of the `modes`,
    which have unit mass.
    """

    survey: Survey
    fields: NextDegree
    driven: Solutions
    poles: Solutions
    modes: Solutions


def examine(
    model: ReducedModel, fom: FullOrderModel, least: float = QUICK, ground: Groundwork | None = None
) -> Findings:
    """Correct the solutions of `model`, which was reduced from `fom`. Collective.

    Making its `ground` before the sweep saves time here.
    """
    logger.info("estimating the mesh's error")
    core, pencil = model.core, fom.pencil

    def solutions(coordinates: Array, frequency: Array) -> Solutions:
        return Solutions(coordinates, pencil.weights(wavenumber(frequency)).T)

    with limited_threads(fom.comm):
        ground = ground or Groundwork(fom)
        poles, driven, channels = on_root(
            fom.comm,
            lambda: (
                narrow_poles(core, fields=True),
                driven_fields(core),
                _refined(fom, core.channels),
            ),
        )
        basis, count = core.vectors.local.T, len(model.resonances)
        modes = core.mode_coordinates if count else np.empty((basis.shape[1], 0))
        if count:
            parts = basis @ np.hstack([modes.real, modes.imag])
            masses = pencil.total(np.einsum("ij,ij->j", parts, multiply(pencil.mass, parts)))
            modes = modes / np.sqrt(masses.reshape(2, -1).sum(axis=0))
        kinds = [driven, (poles.coordinates, poles.frequencies.real), (modes, model.resonances)]
        fields = ground.next_degree(
            basis, solutions(*map(np.hstack, zip(*kinds, strict=True))), least
        )
        own = [solutions(*kind) for kind in kinds]
        shifts = _shifts(fields.surplus, own[2]) * model.resonances
    return Findings(
        Survey(core, fields.surplus, channels, poles, shifts, fields.faceted), fields, *own
    )


def driven_fields(core: Core) -> tuple[Array, Array]:
    """The coordinates of each exported channel's field across the band, and its frequency."""
    low, blocks, frequencies = core.band[0], [np.empty((len(core.vectors), 0))], [np.empty(0)]
    for segment in core.segments:
        spaced = np.geomspace(max(low, segment.stop / 1e3), segment.stop, _SAMPLES // 4)
        at = np.union1d(np.linspace(low, segment.stop, _SAMPLES), spaced)
        assert isinstance(segment.system, PoleSystem | AffineSystem)
        fields = segment.system.solve(at, drives(core.channels, at))[0][..., : len(core.exported)]
        after = len(core.vectors) - segment.first - segment.system.size
        blocks.append(np.pad(np.hstack(list(fields)), ((segment.first, after), (0, 0))))
        frequencies.append(at.repeat(len(core.exported)))
        low = segment.stop
    return np.hstack(blocks), np.concatenate(frequencies)


def _refined(fom: FullOrderModel, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    refined: dict[tuple[int, int], Channel] = {}
    for number, port in enumerate(fom.excitation.ports, 1):
        if port.solved and (own := [channel for channel in channels if channel.port == number]):
            refined |= {(number, c.index): c for c in port.solved.refined.channels(own)}
    return tuple(refined.get((channel.port, channel.index), channel) for channel in channels)


def _shifts(surplus: Surplus, modes: Solutions) -> Array:
    """(3, mode): the relative changes of frequency, by Rayleigh's quotient."""
    magnetic, electric = surplus.answers(modes)
    x, squares = modes.coordinates, -modes.factors[1].real
    shape = np.einsum("im,tim,tm->m", x.conj(), surplus.shape @ x, modes.factors[:2]).real
    parts = [-(abs(magnetic) ** 2).sum(axis=0), (abs(electric) ** 2).sum(axis=0), shape]
    return np.asarray(np.array(parts) / (2 * squares))
