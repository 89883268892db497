"""How each term of the system depends on frequency. The time factor is exp(+iωt), and k = ω/c."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[Any]
type LossKind = Literal["dielectric", "ohmic", "resistive", "skin"]

LIGHT_SPEED = 299_792_458.0
VACUUM_IMPEDANCE = 376.730313412


def wavenumber(frequency: ArrayLike) -> Array:
    """k in 1/m, of a frequency in Hz."""
    return np.asarray(np.multiply(frequency, 2 * np.pi / LIGHT_SPEED))


def frequency_of(eigenvalue: ArrayLike) -> Array:
    """The frequency in Hz at which k² equals `eigenvalue`."""
    return np.asarray(np.sqrt(eigenvalue) * (LIGHT_SPEED / (2 * np.pi)))


def loss_factor(kind: LossKind, k: ArrayLike) -> Array:
    """The scalar that multiplies a loss term's real matrix.

    dielectric: ik², on ∫ ε tan δ u·v.
    ohmic: ik, on η₀ ∫ σ u·v and on absorbing walls.
    resistive: ik, on η₀/Rs ∫ u_t·v_t.
    skin: √(ik), on √(η₀σ) ∫ u_t·v_t, which is a surface impedance of (1 + i) Rs.
    """
    ik = 1j * np.asarray(k)
    if kind == "dielectric":
        return np.asarray(ik * np.asarray(k))
    return np.asarray(np.sqrt(ik) if kind == "skin" else ik)


def affine_factors(kinds: tuple[LossKind, ...], offsets: Array, k: Array) -> Array:
    """The factors of K, M and each loss term, with shape (f, 2 + losses). k may be complex."""
    losses = [loss_factor(kind, k) - offset for kind, offset in zip(kinds, offsets, strict=True)]
    return np.stack([np.ones_like(k), -(k**2), *losses], axis=-1)
