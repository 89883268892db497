"""One mode of one port, seen as a transmission line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.typing import ArrayLike

from rbmw.circuit.dispersion import VACUUM_IMPEDANCE, Array, frequency_of, wavenumber
from rbmw.circuit.units import parse_frequencies

# At cutoff a series or shunt element vanishes; this stands in for it, far below round-off in S.
_AT_CUTOFF = 1e-20


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A port mode: mode `index` of port `port`, both from 1.

    `kind` is TEM, quasi-TEM, TE, TM or lumped. A channel that is not `exported` is terminated in
    its own impedance and left out of S. `permittivity`, `permeability` and `line_factor` are
    Chebyshev series over `band`, of one term where the filling is homogeneous. `line_factor` turns
    the impedance that the port's current sheet sees into the line's. `axial_wall` and `rim_wall`
    weigh the wall's impedance for currents along and round the guide; each holds the
    coefficient of 1 (given resistance) and of √(ik) (skin effect).
    """

    port: int
    index: int
    kind: str
    name: str
    band: tuple[float, float]
    exported: bool = True
    cutoff_wavenumber: float = 0.0
    permittivity: tuple[float, ...] = (1.0,)
    permeability: tuple[float, ...] = (1.0,)
    line_factor: tuple[float, ...] = (1.0,)
    loss_tangent: float = 0.0
    conductivity: float = 0.0
    axial_wall: tuple[float, ...] = (0.0, 0.0)
    rim_wall: tuple[float, ...] = (0.0, 0.0)
    deembed: float = 0.0
    reference_impedance: float | None = None

    @property
    def cutoff(self) -> float:
        """The cutoff frequency in Hz; 0 for a line with two conductors."""
        filling = self.permittivity[0] * self.permeability[0]
        return float(frequency_of(self.cutoff_wavenumber**2 / filling))

    def impedance(self, frequency: ArrayLike) -> Array:
        """In ohms: the wave impedance of a TE or TM mode, else the line's or the port's own."""
        frequency = parse_frequencies(frequency)
        losses = (self.loss_tangent, self.conductivity, *self.axial_wall)
        if self.kind in ("TEM", "lumped") and not any(losses):
            # One real number to the last digit, so that a Touchstone file can state it as such.
            ratio = self.line_factor[0] * (self.permeability[0] / self.permittivity[0]) ** 0.5
            return np.full(frequency.shape, float(f"{VACUUM_IMPEDANCE * ratio:.14g}") + 0j)
        series, shunt = self._roots(frequency)
        ohms = VACUUM_IMPEDANCE * self._series(self.line_factor, frequency) * series / shunt
        return np.where(abs(ohms.imag) < 1e-13 * ohms.real, ohms.real, ohms)

    def propagation(self, frequency: ArrayLike) -> Array:
        """γ = α + iβ in 1/m; a wave travels as exp(−γz)."""
        series, shunt = self._roots(parse_frequencies(frequency))
        return np.asarray(series * shunt * (self.kind != "lumped"))

    def drive(self, frequency: ArrayLike) -> Array:
        """√(iωμ₀ / Z_m): with D of these, z = D BᵀU D is the normalised impedance matrix."""
        series, shunt = self._roots(frequency)
        return np.asarray(np.sqrt(1j * wavenumber(frequency)) / np.sqrt(series / shunt))

    def _series(self, coefficients: tuple[float, ...], frequency: ArrayLike) -> Array | float:
        if len(coefficients) == 1:
            return coefficients[0]
        low, high = self.band
        return np.asarray(
            chebval((2 * np.asarray(frequency) - low - high) / (high - low), coefficients)
        )

    def _roots(self, frequency: ArrayLike) -> tuple[Array, Array]:
        """√(Z′/η₀) and √(Y′η₀) per unit length. Both are passive, so no branch cut is near."""
        k = wavenumber(frequency)
        ik = 1j * k
        inductive = ik * self._series(self.permeability, frequency)
        shunt = ik * self._series(self.permittivity, frequency) * (1 - 1j * self.loss_tangent)
        shunt = shunt + VACUUM_IMPEDANCE * self.conductivity
        skin = np.sqrt(ik) if self.axial_wall[1] or self.rim_wall[1] else 0.0
        series = inductive + self.axial_wall[0] + self.axial_wall[1] * skin
        if self.kind == "TE":
            rim = self.rim_wall[0] + self.rim_wall[1] * skin
            shunt = shunt + self.cutoff_wavenumber**2 / (inductive + rim)
        elif self.kind == "TM":
            series = series + self.cutoff_wavenumber**2 / shunt
        return np.sqrt(series + _AT_CUTOFF * k), np.sqrt(shunt + _AT_CUTOFF * k)


def drives(channels: Sequence[Channel], frequency: Array) -> Array:
    """The diagonal of D, with shape (frequency, channel)."""
    return np.stack([channel.drive(frequency) for channel in channels], axis=-1)
