"""The matrices K and M, and one matrix for each way in which losses depend on frequency."""

from typing import Any

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from rbmw.circuit import Boundary
from rbmw.circuit.dispersion import VACUUM_IMPEDANCE, Array, LossKind, loss_factor
from rbmw.fom.kernels import compile_form
from rbmw.fom.pencil import LossTerm
from rbmw.fom.space import EdgeSpace
from rbmw.forms import surface, volume
from rbmw.meshing.topology import opposite_slots


def wall_parts(wall: Boundary, mask: Array, inner: Array) -> list[tuple[LossKind, float, Array]]:
    """A conductor's kind of loss, the constant that multiplies its `loss_factor`, and where.

    An `inner` face counts from both sides. That is right for the two skins of thick metal, but a
    given resistance is that of the whole sheet.
    """
    if wall.surface_resistance is None:
        return [("skin", float(np.sqrt(VACUUM_IMPEDANCE * (wall.conductivity or 0))), mask)]
    admittance = VACUUM_IMPEDANCE / wall.surface_resistance
    parts = ((admittance, mask & ~inner), (admittance / 2, mask & inner))
    return [("resistive", value, part) for value, part in parts if part.any()]


def assemble(space: EdgeSpace, k: float) -> tuple[Any, Any, tuple[LossTerm, ...]]:
    """K, M and the loss terms on the unknowns of `space`; k is the band's central wavenumber."""
    u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
    materials = space.labelled.materials
    permeability = np.array([material.permeability_tensor for material in materials])
    permittivity = np.array([material.permittivity_tensor for material in materials])
    reluctivity = space.coefficient(np.linalg.inv(permeability))
    dx = space.dx(2 * space.degree)
    curl_curl = compile_form(volume.curl_curl(u, v, reluctivity, space.dx(2 * space.degree - 2)))

    rows, whole = space.free_rows(), petsc.create_matrix(curl_curl)

    def restricted(forms: list[Any], target: Any = whole) -> Any:
        target.zeroEntries()
        for form in forms:
            petsc.assemble_matrix(target, form)
        target.assemble()
        return target.createSubMatrix(rows, rows)

    stiffness = restricted([curl_curl])
    mass = restricted([compile_form(volume.mass(u, v, space.coefficient(permittivity), dx))])
    losses = []
    for kind, (forms, strength) in _loss_forms(space, k).items():
        stiff = kind in ("resistive", "skin")
        if stiff:  # Walls touch few cells, so their matrices get a pattern of their own.
            pattern = petsc.create_matrix(forms[0])
            matrix = restricted(forms[1:], pattern)
            pattern.destroy()
            offset = float(abs(loss_factor(kind, k)))
            stiffness.axpy(offset, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        else:
            matrix, offset = restricted(forms), 0.0
        losses.append(LossTerm(kind, matrix, offset, strength))
    whole.destroy()
    rows.destroy()
    return stiffness, mass, tuple(losses)


def _loss_forms(space: EdgeSpace, k: float) -> dict[LossKind, tuple[list[Any], float]]:
    """The forms of each kind of loss, and its strength. Conductors begin with their union."""
    u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
    mesh, normal = space.labelled, ufl.FacetNormal(space.mesh)
    present = np.isin(np.arange(len(mesh.materials)), mesh.cell_material)
    permittivity = np.array([material.permittivity_tensor for material in mesh.materials])
    permeability = np.array([material.permeability_tensor for material in mesh.materials])
    tangents = present * [material.loss_tangent for material in mesh.materials]
    ohmic = VACUUM_IMPEDANCE * present * [material.conductivity for material in mesh.materials]
    terms: dict[LossKind, tuple[list[Any], float]] = {}

    def add(kind: LossKind, form: Any, strength: float) -> None:
        forms, worst = terms.get(kind, ([], 0.0))
        terms[kind] = ([*forms, compile_form(form)], max(worst, float(strength)))

    def wall(admittance: Any, mask: Any) -> Any:
        coefficient = space.coefficient(np.broadcast_to(admittance, len(mesh.materials)))
        return surface.wall(u, v, coefficient, normal, space.ds(mask))

    dx = space.dx(2 * space.degree)
    if tangents.any():
        lossy = space.coefficient(tangents[:, None, None] * permittivity)
        add("dielectric", volume.mass(u, v, lossy, dx), tangents.max())
    if ohmic.any():
        ratio = ohmic / (k * np.linalg.eigvalsh(permittivity)[:, 0])
        add("ohmic", volume.mass(u, v, space.coefficient(ohmic), dx), ratio.max())
    conductors = np.isin(
        mesh.face_wall, [i for i, wall in enumerate(mesh.walls) if wall.type == "conductor"]
    )
    for index in np.unique(mesh.face_wall[mesh.face_wall >= 0]):
        boundary, mask = mesh.walls[index], mesh.face_wall == index
        if boundary.type == "absorbing":
            ratio = np.einsum("mii->m", permittivity) / np.einsum("mii->m", permeability)
            add("ohmic", wall(np.sqrt(ratio), mask), 1.0)
        elif boundary.type == "conductor":
            inner = np.zeros_like(mask)
            if boundary.surface_resistance is not None:
                inner = opposite_slots(mesh.cells).reshape(mask.shape) >= 0
            for kind, admittance, part in wall_parts(boundary, mask, inner):
                if kind not in terms:
                    add(kind, wall(1.0, conductors), 0.0)
                add(kind, wall(admittance, part), k / admittance / float(abs(loss_factor(kind, k))))
    return terms
