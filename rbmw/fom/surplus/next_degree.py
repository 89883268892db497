"""What elements of the next degree, and true curved faces, would add to a basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rbmw.fom.assembly import matrix_numbers
from rbmw.fom.model import FullOrderModel
from rbmw.fom.orientation import orientations
from rbmw.fom.surplus.cells import SortedCells
from rbmw.fom.surplus.correction import Correction, Corrector
from rbmw.fom.surplus.curvature import CurvedFaces, curved_faces
from rbmw.fom.terms import physical_terms
from rbmw.fom.terms.kinds import VolumeTerm
from rbmw.machine.threads import beside
from rbmw.meshing.cells.numbering import EDGES, Floats, Mask
from rbmw.meshing.generation.singularities import edge_exponents, is_faceted
from rbmw.ranks import on_root
from rbmw.system.surplus import Solutions, Surplus
from rbmw.system.waves import Array, wavenumber

# A loss ratio under this changes the mesh's error by no more than that share.
_WEAK = 0.05
# Walls that turn by less than 20° are smooth. The exponent that stands for that is fitted.
_KINK, _SMOOTH = 0.9, 1.3


@dataclass(frozen=True)
class NextDegree:
    """The `surplus`, and the fields behind it, which tell where on the mesh it lies."""

    surplus: Surplus
    cells: SortedCells
    magnetic: Correction
    electric: Correction
    faces: list[CurvedFaces]
    faceted: bool
    """Whether flat faces seem to stand for curved ones, which `surplus` knows nothing of."""


class Groundwork:
    """All that needs no solution. On one rank a spare thread lays it, beside the factorization."""

    def __init__(self, fom: FullOrderModel) -> None:
        self._fom = fom
        orientations(fom.elements.mesh)  # DOLFINx finds them on first use, and calls MPI to do so.
        self._laid = self._start(partial(_lay, fom), later=True)

    def _start[R](self, collective: Callable[[], R], *, later: bool = False) -> Callable[[], R]:
        return beside(collective, later=later) if self._fom.comm.size == 1 else collective

    def next_degree(self, basis: Array, solutions: Solutions, least: float) -> NextDegree:
        """For `solutions` in the block `basis`, with the `least` of `Family.relax`. Collective."""
        vectors = self._fom.elements.with_ghosts(basis)
        cells, rotational, gradients, faceted = self._laid()
        cheaper = self._start(lambda: gradients.correct(vectors, solutions, least))
        magnetic, electric = rotational.correct(vectors, solutions, least), cheaper()
        faces = curved_faces(cells, vectors)
        shape = sum((each.matrices for each in faces), np.zeros((2, *[basis.shape[1]] * 2)))
        total = self._fom.pencil.total(shape)
        surplus = Surplus(magnetic.couplings, electric.couplings, electric.own, total)
        return NextDegree(surplus, cells, magnetic, electric, faces, faceted)


def _lay(fom: FullOrderModel) -> tuple[SortedCells, Corrector, Corrector, bool]:
    mesh, cells = fom.mesh, SortedCells(fom.elements)
    tensors = {0: np.linalg.inv(mesh.permeabilities), 1: mesh.permittivities}
    terms, ends = physical_terms(mesh), wavenumber(fom.band)
    for number, term in zip(matrix_numbers(terms), terms, strict=True):
        if isinstance(term, VolumeTerm) and max(term.strength(mesh, k) for k in ends) > _WEAK:
            tensors[number] = tensors.get(number, 0) + term.weights
    metrics = {n: cells.metric(each, curl=n == 0) for n, each in tensors.items()}
    factors = abs(fom.pencil.weights(np.asarray(ends.mean())))
    sizes = (factors / factors[1]).tolist()

    def of_whole_mesh() -> tuple[Mask, Floats, bool]:
        exponents = edge_exponents(mesh, cells.entities[1])
        return _clamped(fom, cells), _gains(cells, exponents), is_faceted(mesh, exponents)

    clamped, gains, faceted = on_root(fom.comm, of_whole_mesh)
    rotational, gradients = (
        Corrector(cells, metrics, sizes, rotational=kind, clamped=clamped, gains=gains)
        for kind in (True, False)
    )
    return cells, rotational, gradients, faceted


def _clamped(fom: FullOrderModel, cells: SortedCells) -> Mask:
    """The faces on which a field may jump: those that carry a current, or bound a script's term."""
    mesh = fom.mesh
    clamped = np.array([*(wall.type != "pmc" for wall in mesh.walls), False])[mesh.face_wall]
    # A lumped port's even current does not load the next degree, and charge may gather on its rim.
    lumped = [port.solved is None and fom.degree > 1 for port in fom.excitation.ports]
    clamped |= ~np.array([*lumped, True])[mesh.face_port]
    for term in fom.circuit.terms:
        if term.surface is not None:
            clamped |= mesh.surface(term.surface)
        elif term.volume is not None:
            inside = mesh.volume(term.volume).repeat(4)
            clamped |= ((cells.opposite >= 0) & (inside != inside[cells.opposite])).reshape(-1, 4)
    return np.asarray(clamped)


def _gains(cells: SortedCells, by_edge: Floats) -> Floats:
    """For each node, the whole error over the part that one more degree removes.

    At an edge where the field grows as r^(ν − 1), the error falls with the degree as p^(−4ν).
    """
    mesh, p, edges = cells.mesh, cells.space.degree + 0.3, cells.entities[1]
    by_edge, exponents = by_edge[edges], np.full(len(mesh.points), _SMOOTH)
    rows, local = np.nonzero(by_edge < _KINK)
    np.minimum.at(exponents, mesh.cells[rows[:, None], EDGES[local]], by_edge[rows, local, None])
    return np.asarray(1 / (1 - (p / (p + 1)) ** (4 * exponents)))
