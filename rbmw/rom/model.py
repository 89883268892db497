"""The reduced model, as users hold it."""

import operator
import os
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbmw.circuit.display import Displayed
from rbmw.circuit.errors import InputError
from rbmw.circuit.goals import Goal
from rbmw.circuit.limits import MAX_POINTS
from rbmw.circuit.parameters import Parameter, parse_values
from rbmw.circuit.units import parse_frequency
from rbmw.rom.core import Core
from rbmw.rom.loaded import LoadedResonances, loaded_resonances
from rbmw.rom.outlook import Outlook
from rbmw.rom.report import Report
from rbmw.rom.scattering import References
from rbmw.rom.storage.archive import read_model, write_model
from rbmw.rom.storage.records import Contents
from rbmw.rom.system import SweepError, Unsolved
from rbmw.rom.variation import Variation
from rbmw.rom.what_if import moved_resonances, noted
from rbmw.system.channel import Channel
from rbmw.system.rates import Rates
from rbmw.system.stored_mesh import StoredMesh
from rbmw.system.waves import VACUUM_IMPEDANCE, Array, frequency_of, wavenumber

# The step of the group delay is the first share of the band's top, or the second of the frequency.
_DELAY_STEP, _LOW_DELAY_STEP = 1e-7, 1e-3
_DEFAULT_POINTS = 1001


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReducedModel(Displayed):
    """S-parameters and fields at any frequency of `band`. `rbmw.reduce` and `rbmw.load` make one.

    `resonances` are those of the band in Hz, with multiplicity and with the ports open, and
    `quality_factors` their unloaded Q. The rows of S are the exported `channels`, in order. Fields
    are collective under MPI; everything else may be called on any rank.
    """

    core: Core
    resonances: Array
    quality_factors: Array
    mesh: StoredMesh
    record: Report
    """The report as it was when the model was made."""
    space: Any = None
    """The DOLFINx space that the model was made in, while that exists."""
    outlook: Outlook | None = None
    rates: tuple[Rates, ...] = ()
    goals: tuple[Goal, ...] = ()
    """Those of the case or the tuning that it came from."""
    origin: "ReducedModel | None" = None
    """The model that was swept, if this one is a prediction from that."""

    @property
    def band(self) -> tuple[float, float]:
        """In Hz."""
        return self.core.band

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The terminated modes, exported ones first."""
        return self.answer.channels

    @property
    def on_mesh(self) -> "ReducedModel":
        """The model of the mesh's own solution: this one, unless `rbmw.adapt` has corrected S."""
        if self.origin is not None:
            return self.origin.on_mesh.at(**{k: x.value for k, x in self.parameters.items()})
        if self.outlook is None or not self.outlook.extrapolated:
            return self
        found = self.record.mesh_error or {}
        record = replace(self.record, mesh_error=found | {"s": found["s_on_mesh"]})
        return replace(self, outlook=replace(self.outlook, extrapolated=False), record=record)

    @property
    def report(self) -> Report:
        """What made the model, and for `direct` what it has solved since."""
        system = next((segment.system for segment in self.core.segments), None)
        return system.amended(self.record) if isinstance(system, Unsolved) else self.record

    def __repr__(self) -> str:
        low, high = self.band
        return (
            f"<ReducedModel: {len(self.core.exported)} ports, {low / 1e9:g} to {high / 1e9:g} GHz, "
            f"{self.report.method}, {self.report.basis_size} vectors>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leaves DOLFINx objects out, so that a process pool can take the model."""
        state = {**self.__dict__, "space": None}
        state.pop("_field_builder", None)
        return state

    def s(self, frequencies: ArrayLike) -> Array:
        """S, with shape (frequency, port, port), at the ports' reference planes and impedances."""
        return self.answer.scattering(self.core.checked(frequencies))

    def z(self, frequencies: ArrayLike) -> Array:
        """The impedance matrix in ohms, at the reference planes. It is huge on a resonance."""
        return np.asarray(self.network(frequencies).z)

    def group_delay(self, frequencies: ArrayLike) -> Array:
        """−d arg(S)/dω in seconds, with the shape of S, whatever the spacing of `frequencies`."""
        frequency = self.core.checked(frequencies)
        frequency = np.where(
            frequency == 0, _DELAY_STEP / _LOW_DELAY_STEP * self.band[1], frequency
        )
        step = np.minimum(_DELAY_STEP * self.band[1], _LOW_DELAY_STEP * frequency)
        above, below = (self.answer.scattering(frequency + h) for h in (step, -step))
        return np.asarray(-np.angle(above * below.conj()) / (4 * np.pi * step[:, None, None]))

    def network(
        self,
        frequencies: ArrayLike | None = None,
        *,
        points: int | ArrayLike | None = None,
        impedance: ArrayLike | None = None,
    ) -> Any:
        """A `skrf.Network` at `frequencies` in Hz, or at `points` frequencies across the band.

        `impedance` renormalises: one value in ohms, or one per port. The network's `gamma` holds
        the modes' propagation constants, unless the rows are terminals.
        """
        import skrf

        frequency = self.core.checked(self._grid(frequencies, points))
        references = References(self.answer.exported, frequency, impedance)
        axis = skrf.Frequency.from_f(frequency, unit="Hz")
        axis.unit = "GHz"
        s = references.apply(self.answer.own_scattering(frequency))
        network = skrf.Network(
            frequency=axis, s=s, z0=references.impedances()[1], s_def="traveling"
        )
        gamma = references.propagation()
        if gamma.any() and not any(channel.terminal for channel in self.channels):
            network.gamma = gamma
        return network

    def line_impedances(self, frequencies: ArrayLike, port: int = 1) -> Array:
        """The characteristic impedance matrix of a wave port's signal conductors, in ohms.

        Its shape is (frequency, conductor, conductor), in the order of the terminals.
        """
        frequency = self.core.checked(frequencies)
        own = [c for c in self.channels if c.port == port]
        shares = [channel.line.currents(wavenumber(frequency)) for channel in own]
        lines = [(c, share) for c, share in zip(own, shares, strict=True) if share.size]
        if not lines:
            raise InputError(f"port {port!r} is no wave port with known signal conductors")
        currents = np.stack(
            [x / np.sqrt(c.impedance(frequency))[:, None] for c, x in lines], axis=2
        )
        return np.linalg.inv(currents @ currents.mT)

    def error(self, frequencies: ArrayLike) -> SweepError:
        """How far `field` and `on_mesh.s` can be from full solves on the same mesh."""
        return self.core.errors(self.core.checked(frequencies))

    def mesh_error(self, frequencies: ArrayLike) -> Array:
        """An estimate of how far each entry of `s` is from that of an exact mesh."""
        frequency = self.core.checked(frequencies)
        if self.origin is not None:
            return self.origin.mesh_error(frequency)
        if self.outlook is None:
            raise InputError(
                "this model holds no estimate of its mesh's error over frequency; "
                "make it with reduce(..., mesh_error=True) or with adapt"
            )
        return self.outlook.errors(self.core, frequency)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Those that the model can follow, at its own values."""
        return {each.name: each.parameter for each in self.rates}

    def derivative(self, frequencies: ArrayLike, name: str) -> Array:
        """dS/d`name`, with the shape of `s`."""
        index = self._index(name)
        return self.variation.derivative(self.core.checked(frequencies), index)

    def resonance_derivative(self, name: str) -> Array:
        """Of each of `resonances`, in Hz for each unit of the parameter `name`."""
        return np.asarray(self.rates[self._index(name)].wavenumbers.real * frequency_of(1.0))

    def at(self, /, **values: float | str) -> "ReducedModel":
        """The model at other values of its parameters, with no solve. It has no fields.

        There is an `AccuracyWarning` beyond the range that it can be trusted in.
        """
        swept = self.origin or self
        given = {name: each.value for name, each in self.parameters.items()}
        given |= parse_values(values, given)
        changes = np.array([given[name] - each.value for name, each in swept.parameters.items()])
        if not changes.any():
            return swept
        variation = swept.variation
        resonances, q = moved_resonances(
            swept.on_mesh.variation, changes, swept.resonances, swept.quality_factors
        )
        return replace(
            swept,
            core=variation(changes),
            resonances=resonances,
            quality_factors=q,
            record=noted(swept.record, variation, changes),
            outlook=None,
            rates=tuple(
                replace(x, parameter=replace(x.parameter, value=x.parameter.value + change))
                for x, change in zip(swept.rates, changes.tolist(), strict=True)
            ),
            origin=swept,
        )

    @cached_property
    def variation(self) -> Variation:
        """What `at` is made of, for those who need many: `variation(changes).scattering(f)`."""
        self._require_swept("derivatives")
        turns = self.outlook.turns if self.outlook and self.outlook.extrapolated else None
        return Variation(self.answer, self.core, self.rates, turns)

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
        return self._field_builder.magnetic(electric, parse_frequency(frequency, zero=True))

    def mode(self, index: int, *, magnetic: bool = False) -> Any:
        """E, or H, of the mode at `resonances[index]`, scaled to store 1 J."""
        self._require_swept("fields")
        if not -len(self.resonances) <= index < len(self.resonances):
            raise InputError(
                f"no mode with index {index}: the band holds {len(self.resonances)} resonances"
            )
        vector = self.core.vectors.combine(self.core.mode_coordinates[:, index])
        electric = self._field_builder.mode(vector)
        if magnetic:
            return self._field_builder.magnetic(electric, self.resonances[index])
        return electric

    def loaded_resonances(self) -> LoadedResonances:
        """The band's resonances with every port mode matched, and their loaded and external Q."""
        return deepcopy(self._loaded)

    def basis_vector(self, index: int) -> Any:
        """Vector `index` of the `report.basis_size` that the model is built on, as a Function."""
        rows = [part.first + row for part in self.core.segments for row in range(part.system.size)]
        size = len(rows)
        if not -size <= index < size:
            raise InputError(f"no basis vector with index {index}: the basis has {size}")
        return self._field_builder.electric(self.core.vectors.row(rows[index]))

    def snapshots(self) -> dict[float, list[Any]]:
        """The full solves that the basis holds: by frequency, U for each channel as a Function."""
        functions = {}
        for snapshot in self.core.snapshots:
            block = self.core.vectors.starting_at(snapshot.first).combine(snapshot.coordinates)
            functions[snapshot.frequency] = [self._field_builder.electric(u) for u in block.T]
        return functions

    def coupling_matrix(self, centre: float | str, bandwidth: float | str, **options: Any) -> Any:
        """The filter's coupling matrix; see `rbmw.rom.coupling.coupling_matrix`."""
        from rbmw.rom.coupling import coupling_matrix  # SciPy's optimisers are slow to import.

        return coupling_matrix(self, centre, bandwidth, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, atomically, for `rbmw.load`. Collective under MPI."""
        self._require_swept("file")
        contents = Contents(
            self.core,
            self.resonances,
            self.quality_factors,
            self.mesh,
            self.report,
            self.outlook,
            self.rates,
            self.goals,
        )
        write_model(contents, Path(path))

    @cached_property
    def answer(self) -> Core:
        """What gives S: `core`, or its correction where `rbmw.adapt` has made one."""
        if self.outlook is None or not self.outlook.extrapolated:
            return self.core
        return self.outlook.cores(self.core)[0]

    @cached_property
    def _loaded(self) -> LoadedResonances:
        return loaded_resonances(self.answer)

    @cached_property
    def _field_builder(self) -> Any:
        self._require_swept("fields")
        from rbmw.fom.fields import FieldBuilder

        return FieldBuilder(self.mesh, self.space)

    def _require_swept(self, what: str) -> None:
        if self.origin is not None:
            raise InputError(
                f"a model from `at` is a prediction of S, and has no {what}; sweep the circuit at "
                "those values"
            )

    def _index(self, name: str) -> int:
        self._require_swept("derivatives")
        parse_values({name: 0}, self.parameters)
        return list(self.parameters).index(name)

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

    def _field_vector(
        self, frequency: float | str, port: int, excitation: ArrayLike | None
    ) -> Array:
        self._require_swept("fields")
        at, p = self.core.checked(parse_frequency(frequency, zero=True)), len(self.core.exported)
        if excitation is None:
            if port not in range(1, p + 1):
                raise InputError(f"no port {port!r}: the model has ports 1 to {p}")
            excitation = np.arange(1, p + 1) == port
        elif port != 1:
            raise InputError("give a port or an excitation, not both")
        waves = np.asarray(excitation, dtype=complex)
        if waves.shape != (p,) or not np.isfinite(waves).all():
            raise InputError(f"excitation {excitation!r}: give one amplitude per port, {p} in all")
        if any(channel.terminal for channel in self.channels):
            references = References(self.core.exported, at)
            waves = references.incident(self.core.own_scattering(at))[0] @ waves
        # A wave of amplitude √2 carries 1 W, and E = √(ikη₀) U D J a.
        amplitude = np.sqrt(2j * wavenumber(at)[0] * VACUUM_IMPEDANCE)
        return np.asarray(amplitude * (self.core.matched_fields(at[0]) @ waves))


def load(path: str | os.PathLike[str]) -> ReducedModel:
    """Read a model that `ReducedModel.save` wrote. Nothing in the file is executed.

    `path` is the file, or a folder of results that holds a model.npz.
    """
    stored = read_model(Path(path))
    return ReducedModel(
        core=stored.core,
        resonances=stored.resonances,
        quality_factors=stored.quality_factors,
        mesh=stored.mesh,
        record=stored.report,
        outlook=stored.outlook,
        rates=stored.rates,
        goals=stored.goals,
    )
