"""How far a circuit is from its Chebyshev passbands, in terms that are easy to solve for.

|S11| has a local minimum for every resonator that is out of tune. The complex zeros of S11 have
none: each moves steadily with the dimensions, so the tuner steers them to their places.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from kit.surrogate import wavenumber


def chebyshev_zeros(passband):
    """The reflection zeros, in Hz, of the equiripple response with the passband's own zeros."""
    centre, half = (passband.high + passband.low) / 2, (passband.high - passband.low) / 2
    inverse = np.zeros(passband.order)
    inverse[: len(passband.zeros)] = half / (np.array(passband.zeros) - centre)
    x = np.cos(np.linspace(0, np.pi, 2001))[:, None]
    phase = np.arccos(np.clip((x - inverse) / (1 - x * inverse), -1, 1)).sum(axis=1)
    return centre + half * np.interp(np.pi * (np.arange(passband.order) + 0.5), phase, x[:, 0])


class Goal:
    """Called with `Poles`, gives residuals that vanish on target; 1 is about half a bandwidth."""

    def __init__(self, passbands):
        self.passbands = passbands
        self.targets = np.concatenate([chebyshev_zeros(band) for band in passbands])
        self.half = np.mean([band.high - band.low for band in passbands]) / 2

    def __call__(self, poles):
        zeros = poles.reflection_zeros()
        zeros = zeros[linear_sum_assignment(abs(self.targets[:, None] - zeros) ** 2)[1]]
        miss = (zeros - self.targets) / self.half
        residuals = [miss.real, miss.imag]
        for band in self.passbands:
            residuals += [self._ripple(poles, band, zeros), self._transmission(poles, band)]
            residuals.append(self._leakage(poles, band))
        return np.concatenate(residuals)

    def _leakage(self, poles, band):
        """What reaches the other channels' ports, beyond −34 dB."""
        others = [other.port - 1 for other in self.passbands if other is not band]
        s = poles.s(np.linspace(band.low, band.high, 5))
        return np.maximum(abs(s[:, others, 0]).ravel() - 0.02, 0)

    def _ripple(self, poles, band, zeros):
        """The error of log|S11/S21| at the band's edges, were the reflection zeros in place."""
        edges = np.array([band.low, band.high])
        s = poles.s(edges)
        placed = np.prod((edges[:, None] - self.targets) / (edges[:, None] - zeros), axis=1)
        level = np.log(abs(placed * s[:, 0, 0] / s[:, band.port - 1, 0])).mean()
        return [0.2 * (level + np.log(10 ** (band.return_loss / 10) - 1) / 2)]

    def _transmission(self, poles, band):
        """The numerator of Z21 at each wanted zero, over its value at the centre."""
        frequency = np.array([*band.zeros, (band.low + band.high) / 2])
        gaps = poles.eigenvalues - wavenumber(frequency)[:, None] ** 2
        numerator = poles.reactance(frequency)[:, band.port - 1, 0] * np.prod(gaps / gaps[-1], 1)
        distance = abs(frequency[:-1] - frequency[-1]) / self.half
        return distance * np.arcsinh(numerator[:-1] / numerator[-1]) / 2
