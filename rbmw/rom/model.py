"""The reduced model, as users hold it."""

import operator
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbmw.circuit.channel import Channel, drives
from rbmw.circuit.dispersion import VACUUM_IMPEDANCE, Array, wavenumber
from rbmw.circuit.errors import InputError
from rbmw.circuit.limits import MAX_POINTS
from rbmw.circuit.units import format_frequency, parse_frequencies, parse_frequency
from rbmw.rom.report import Report
from rbmw.rom.scattering import References
from rbmw.rom.system import Segment, SweepError, batches
from rbmw.rom.vectors import StoredMesh, Vectors

_DELAY_STEP = 1e-7
_DEFAULT_POINTS = 1001


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReducedModel:
    """S-parameters and fields at any frequency of `band`. `rbmw.reduce` and `rbmw.load` make one.

    `resonances` are those of the band in Hz, with multiplicity and with the ports open, and
    `quality_factors` their unloaded Q. The rows of S are the exported `channels`, in order. Fields
    are collective under MPI; everything else may be called on any rank.
    """

    band: tuple[float, float]
    channels: tuple[Channel, ...]
    resonances: Array
    quality_factors: Array
    report: Report
    mesh: StoredMesh
    _segments: tuple[Segment, ...]
    _mode_coordinates: Array
    _vectors: Vectors
    _space: Any = None

    def __repr__(self) -> str:
        low, high = self.band
        return (
            f"<ReducedModel: {len(self._exported)} ports, {low / 1e9:g} to {high / 1e9:g} GHz, "
            f"{self.report.method}, {self.report.basis_size} vectors>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leaves DOLFINx objects out, so that a process pool can take the model."""
        state = {**self.__dict__, "_space": None}
        state.pop("_field_builder", None)
        return state

    def s(self, frequencies: ArrayLike) -> Array:
        """S, with shape (frequency, port, port), at the ports' reference planes and impedances."""
        return self._scattering(self._checked(frequencies))

    def z(self, frequencies: ArrayLike) -> Array:
        """The impedance matrix in ohms, at the reference planes. It is huge on a resonance."""
        return np.asarray(self.network(frequencies).z)

    def group_delay(self, frequencies: ArrayLike) -> Array:
        """−d arg(S)/dω in seconds, with the shape of S, whatever the spacing of `frequencies`."""
        frequency = self._checked(frequencies)
        above, below = (self._scattering(frequency * (1 + h)) for h in (_DELAY_STEP, -_DELAY_STEP))
        step = 4 * np.pi * _DELAY_STEP * frequency
        return np.asarray(-np.angle(above * below.conj()) / step[:, None, None])

    def network(
        self,
        frequencies: ArrayLike | None = None,
        *,
        points: int | ArrayLike | None = None,
        impedance: ArrayLike | None = None,
    ) -> Any:
        """A `skrf.Network` at `frequencies` in Hz, or at `points` frequencies across the band.

        `impedance` renormalises: one value in ohms, or one per port.
        """
        import skrf

        frequency = self._checked(self._grid(frequencies, points))
        references = References(self._exported, frequency, impedance)
        axis = skrf.Frequency.from_f(frequency, unit="Hz")
        axis.unit = "GHz"
        s = references.apply(self._own_scattering(frequency))
        return skrf.Network(frequency=axis, s=s, z0=references.impedances()[1], s_def="traveling")

    def error(self, frequencies: ArrayLike) -> SweepError:
        """How far `field` and `s` can be from full solves on the same mesh."""
        frequency = self._checked(frequencies)
        field, s = np.empty(len(frequency)), np.full(len(frequency), np.nan)
        for rows, segment, drive in self._batches(frequency):
            by_channel, of_s = segment.error.errors(frequency[rows], drive)
            field[rows] = by_channel[:, : len(self._exported)].max(axis=1)
            if of_s is not None:
                s[rows] = of_s
        kind = self._segments[0].error.kind
        if np.isnan(s).any():
            return SweepError(kind, frequency, field, None)
        s = References(self._exported, frequency).carry_error(self._own_scattering(frequency), s)
        return SweepError(kind, frequency, field, s)

    def field(
        self, frequency: float | str, port: int = 1, *, excitation: ArrayLike | None = None
    ) -> Any:
        """E as a complex `dolfinx.fem.Function` in V/m (peak), on a mesh in metres.

        1 W enters at `port`, a row of S counted from 1, and every mode is matched. Or give
        `excitation`: a complex amplitude per port in √W, at the faces of the mesh.
        """
        return self._field_builder.electric(self._field_vector(frequency, port, excitation))

    def magnetic_field(
        self, frequency: float | str, port: int = 1, *, excitation: ArrayLike | None = None
    ) -> Any:
        """H in A/m (peak), in discontinuous Lagrange elements; the arguments are `field`'s."""
        electric = self.field(frequency, port, excitation=excitation)
        return self._field_builder.magnetic(electric, parse_frequency(frequency))

    def mode(self, index: int, *, magnetic: bool = False) -> Any:
        """E, or H, of the mode at `resonances[index]`, scaled to store 1 J."""
        if not -len(self.resonances) <= index < len(self.resonances):
            raise InputError(
                f"no mode with index {index}: the band holds {len(self.resonances)} resonances"
            )
        vector = self._vectors.combine(self._mode_coordinates[:, index])
        electric = self._field_builder.mode(vector)
        if magnetic:
            return self._field_builder.magnetic(electric, self.resonances[index])
        return electric

    def basis_vector(self, index: int) -> Any:
        """Vector `index` of the `report.basis_size` that the model is built on, as a Function."""
        size = self.report.basis_size
        if not -size <= index < size:
            raise InputError(f"no basis vector with index {index}: the basis has {size}")
        rows = [part.first + row for part in self._segments for row in range(part.system.size)]
        return self._field_builder.electric(self._vectors.row(rows[index]))

    def coupling_matrix(self, centre: float | str, bandwidth: float | str, **options: Any) -> Any:
        """The filter's coupling matrix; see `rbmw.rom.coupling.coupling_matrix`."""
        from rbmw.rom.coupling import coupling_matrix

        return coupling_matrix(self, centre, bandwidth, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, atomically, for `rbmw.load`. Collective under MPI."""
        from rbmw.rom.storage import save

        save(self, path)

    @cached_property
    def _exported(self) -> tuple[Channel, ...]:
        return tuple(channel for channel in self.channels if channel.exported)

    @cached_property
    def _field_builder(self) -> Any:
        from rbmw.fom.fields import FieldBuilder

        return FieldBuilder(self.mesh, self._space)

    def _grid(self, frequencies: ArrayLike | None, points: int | ArrayLike | None) -> ArrayLike:
        if frequencies is not None and points is not None:
            raise InputError("give frequencies or a number of points, not both")
        if frequencies is not None:
            return frequencies
        if points is None:
            points = _DEFAULT_POINTS if self.band[0] < self.band[1] else 1
        if np.ndim(points) > 0:
            return points
        if not isinstance(points, int | np.integer) or not 1 <= points <= MAX_POINTS:
            raise InputError(f"points = {points!r}: give a whole number from 1 to {MAX_POINTS:,}")
        return np.linspace(*self.band, operator.index(points))

    def _checked(self, frequencies: ArrayLike) -> Array:
        given = np.atleast_1d(parse_frequencies(getattr(frequencies, "f", frequencies)))
        if given.ndim != 1 or not 1 <= len(given) <= MAX_POINTS:
            raise InputError(
                f"frequencies of shape {given.shape}: give a flat list of 1 to {MAX_POINTS:,}"
            )
        low, high = self.band
        outside = ~((given >= low * (1 - 1e-12)) & (given <= high * (1 + 1e-12)))
        if outside.any():
            stray = float(given[outside][0])
            cure = "sweep again with a band that holds it"
            if stray < low / 100:
                cure = 'a bare number is in Hz, so write the unit, as in "10 GHz"'
            raise InputError(
                f"{format_frequency(stray)} is outside the model's band, "
                f"{format_frequency(low)} to {format_frequency(high)}; {cure}"
            )
        return given

    def _batches(self, frequency: Array) -> Iterator[tuple[Array, Segment, Array]]:
        owner = np.searchsorted([segment.stop for segment in self._segments[:-1]], frequency)
        for number, segment in enumerate(self._segments):
            owned = np.flatnonzero(owner == number)
            for batch in batches(len(owned), segment.system.footprint):
                rows = owned[batch]
                yield rows, segment, drives(self.channels, frequency[rows])

    def _own_scattering(self, frequency: Array) -> Array:
        """S at the faces of the mesh, in the modes' own impedances."""
        p = len(self._exported)
        s = np.empty((len(frequency), p, p), dtype=complex)
        for rows, segment, drive in self._batches(frequency):
            s[rows] = np.eye(p) - segment.system.currents(frequency[rows], drive)[:, :p, :p]
        return s

    def _scattering(self, frequency: Array) -> Array:
        return References(self._exported, frequency).apply(self._own_scattering(frequency))

    def _matched_fields(self, frequency: float) -> Array:
        """U D J for the exported channels, whole, with shape (unknown, port)."""
        at = self._checked(frequency)
        ((_, segment, drive),) = self._batches(at)
        vectors = self._vectors.starting_at(segment.first)
        return segment.system.fields(at, drive, vectors)[:, : len(self._exported)]

    def _field_vector(
        self, frequency: float | str, port: int, excitation: ArrayLike | None
    ) -> Array:
        at, p = self._checked(parse_frequency(frequency)), len(self._exported)
        if excitation is None:
            if port not in range(1, p + 1):
                raise InputError(f"no port {port!r}: the model has ports 1 to {p}")
            excitation = np.arange(1, p + 1) == port
        elif port != 1:
            raise InputError("give a port or an excitation, not both")
        waves = np.asarray(excitation, dtype=complex)
        if waves.shape != (p,) or not np.isfinite(waves).all():
            raise InputError(f"excitation {excitation!r}: give one amplitude per port, {p} in all")
        # A wave of amplitude √2 carries 1 W, and E = √(ikη₀) U D J a.
        amplitude = np.sqrt(2j * wavenumber(at)[0] * VACUUM_IMPEDANCE)
        return np.asarray(amplitude * (self._matched_fields(at[0]) @ waves))
