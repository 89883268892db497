"""From forms to the pencil: K, M, and one matrix for each further dependence on frequency."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from rbmw.fom.kernels import compile_form
from rbmw.fom.space import EdgeSpace
from rbmw.fom.static import gradients
from rbmw.fom.terms.custom import CustomTerm
from rbmw.fom.terms.kinds import FormTerm, VolumeTerm, WallTerm
from rbmw.linalg.pencil import MatrixTerm, Pencil
from rbmw.ranks import on_root
from rbmw.system.coefficients import Power
from rbmw.system.waves import Array

_CAPACITOR = Power(-1, 2)


def assemble(space: EdgeSpace, terms: Sequence[FormTerm], loads: Array, k: float) -> Pencil:
    """The pencil on the unknowns of `space`; k is the band's central wavenumber.

    K and M are the two parts of the (μ, ε) product, so the norm K + k²M is that form's matrix.
    Lumped capacitors are part of M.
    """
    u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
    parts = [compile_form(space.inner_product(u, v, curl=c, mass=1 - c)) for c in (1, 0)]
    stiffness = _filled(space.matrix(), parts[0])
    mass = _filled(stiffness.duplicate(), parts[1])
    merged: dict[int, MatrixTerm] = {}
    mesh, closed = space.labelled, space.labelled.face_metal
    for key, term in zip(matrix_numbers(terms), terms, strict=True):
        matrix = term_matrix(space, term, stiffness)
        if key == 1:
            mass.axpy(1.0, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            matrix.destroy()
            continue
        offset = float(abs(term.coefficient(k))) * term.metal
        if offset:
            stiffness.axpy(offset, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        new = MatrixTerm(term.coefficient, matrix, offset, term.strength(mesh, k))
        if isinstance(term, VolumeTerm):
            new = replace(new, limit=term.limit(mesh))
        elif isinstance(term, WallTerm) and term.coefficient.conducts:
            new, closed = replace(new, wall=True), closed | term.faces
        merged[key] = _sum(merged[key], new) if key in merged else new
    further = tuple(merged.values())
    count = functools.partial(on_root, space.comm, functools.partial(space.gradient_count, closed))
    pencil = Pencil(stiffness, mass, loads, k**2, further, count, space.blocks)
    # A script's term may not vanish on the gradients, nor be known to enough digits near 0 Hz.
    known = [term for term in terms if isinstance(term, VolumeTerm | WallTerm)]
    split = functools.partial(gradients, space, known) if len(known) == len(terms) else None
    return replace(pencil, reference=max(k**2, pencil.safe_shift), gradients=split)


def matrix_numbers(terms: Sequence[FormTerm]) -> list[int]:
    """Which of the pencil's matrices holds each term. Like terms share one."""
    keys = [(term.coefficient, term.metal, type(term)) for term in terms]
    further = [key for key in dict.fromkeys(keys) if key[0] != _CAPACITOR]
    return [2 + further.index(key) if key in further else 1 for key in keys]


def term_matrix(space: EdgeSpace, term: FormTerm, stiffness: Any) -> Any:
    """The matrix of one term. One in the volume takes the pattern of `stiffness`."""
    u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
    form = compile_form(term.form(space, u, v))
    if isinstance(term, VolumeTerm):
        return _filled(stiffness.duplicate(), form)
    # Walls touch few cells, so their matrices get a pattern of their own.
    rows, whole = space.free_rows(), _filled(petsc.create_matrix(form), form)
    matrix = whole.createSubMatrix(rows, rows)
    if isinstance(term, CustomTerm):
        term.check(matrix, whole)
    elif isinstance(term, WallTerm):
        # Off its faces the form leaves round-off, which a large θ would turn into a term.
        on_faces = matrix.createVecRight()
        on_faces.array[:] = space.face_values(space.functions, 1.0 * term.faces)[space.free] > 0
        matrix.diagonalScale(on_faces, on_faces)
        on_faces.destroy()
    whole.destroy()
    rows.destroy()
    return matrix


def _filled(matrix: Any, form: Any) -> Any:
    petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix


def _sum(first: MatrixTerm, second: MatrixTerm) -> MatrixTerm:
    first.matrix.axpy(1.0, second.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    second.matrix.destroy()
    strength = max(first.strength, second.strength)
    return replace(first, strength=strength, limit=first.limit + second.limit)
