"""A port mode's share of the losses in the filling and the walls, to first order."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from rbmw.circuit.dispersion import Array
from rbmw.fom.section import Section, submatrix


class ModeLosses:
    """Wall currents are the reactions of the discrete equations on the metal.

    These converge twice as fast as the field read at the wall, and are the currents that the 3D
    model loses power by.
    """

    def __init__(self, section: Section) -> None:
        self._section = section
        self._dielectric = self._ohmic = 0 * section.mass
        if section.loss_tangent.any():
            lossy = section.loss_tangent[:, None, None] * section.transverse
            self._dielectric = section.weighted_mass(lossy)
        if section.conductivity.any():
            self._ohmic = section.weighted_mass(section.conductivity[:, None, None] * np.eye(2))
        self._walls = section.lossy_walls()
        if self._walls:
            self._node_mass = section.node_mass(section.axial)
            self._divergence = splu(submatrix(self._node_mass, section.free_nodes))
            self._metal = section.wall_masses()

    def of(self, field: Array, current: Array, permittivity: float) -> dict[str, Any]:
        """The loss fields of a `Channel` whose shunt capacitance is `permittivity`."""
        section = self._section
        energy, curl = (field @ (m @ field) for m in (section.electric_mass, section.curl_curl))
        axial, rim = [0.0, 0.0], [0.0, 0.0]
        if self._walls:
            flux = section.gradient.T @ (section.mass @ current)
            inside = self._divergence.solve(flux[section.free_nodes])
            flux -= self._node_mass[:, section.free_nodes] @ inside
            along = _density(self._metal[0], flux, section.free_nodes)
            reaction = section.curl_curl @ field - curl / energy * (section.electric_mass @ field)
            around = _density(self._metal[1], reaction, section.free_edges)
            for kind, axial_mass, rim_mass in self._walls:
                axial[kind] += float(along @ (axial_mass @ along))
                rim[kind] += float(around @ (rim_mass @ around) / curl) if curl > 0 else 0.0
        return {
            "loss_tangent": float(field @ (self._dielectric @ field) / energy),
            "conductivity": float(permittivity * (field @ (self._ohmic @ field)) / energy),
            "axial_wall": tuple(axial),
            "rim_wall": tuple(rim),
        }


def _density(mass: Any, reaction: Array, free: Array) -> Array:
    """The current per unit length on the metal that has these moments."""
    metal, density = np.setdiff1d(np.arange(len(reaction)), free), np.zeros_like(reaction)
    density[metal] = splu(submatrix(mass, metal)).solve(reaction[metal])
    return density
