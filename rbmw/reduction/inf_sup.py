"""The inf-sup constant, which the classical error bound ‖r‖ / β divides by."""

import numpy as np

from rbmw.circuit.dispersion import Array, wavenumber
from rbmw.fom.pencil import Pencil
from rbmw.fom.spectrum import band_neighbours


def inf_sup(
    pencil: Pencil, band: tuple[float, float], resonances: Array, frequency: Array
) -> Array:
    """β(ω) = min over eigenvalues λ of |λ − k²| / (λ + κ), in the norm of X = K + κM.

    The quotient grows away from k² on both sides, so the band's own `resonances` and the nearest
    eigenvalue beyond each edge decide it.
    """
    eigenvalues = np.append(wavenumber(resonances) ** 2, band_neighbours(pencil, band))
    gaps = abs(eigenvalues - wavenumber(frequency)[:, None] ** 2)
    return np.asarray((gaps / (eigenvalues + pencil.reference)).min(axis=1))
