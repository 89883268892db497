"""The memory that a sweep will need. The constants are fitted to `benchmarks/memory.py`."""

from dataclasses import dataclass

import numpy as np

from rbmw.circuit.limits import MOST_PROVEN_LOSS, MOST_PROVEN_MODES, MOST_PROVEN_OPEN_MODES
from rbmw.fom.space import EdgeSpace
from rbmw.linalg.factors import Factors
from rbmw.linalg.pencil import Pencil
from rbmw.machine.threads import has_spare_core
from rbmw.meshing.cells.shapes import volumes
from rbmw.meshing.labelled import LabelledMesh
from rbmw.system.waves import wavenumber

# Bytes for a rank's libraries, for each cell on each rank, and for an entry of a matrix.
_RANK, _CELL, _ENTRY = 210e6, 600, 14
# For the process that draws the plots.
_PAINTER = 90e6
# For an entry of K in the sum that is factored and in MUMPS's indices of that: real and complex.
_FACTORED = 10, 70
# While a complex sum is made anew beside the last factors.
_REFILLED = 110
# MUMPS allows for pivots that it seldom has to delay.
_USED = 0.87
# Each port mode adds a vector in each step, and the steps level off among hundreds of resonances.
_MOST_STEPS = 19
# The mesh's error, by degree: bytes for a cell, and more for each basis vector.
_ESTIMATE = {1: (3000, 70), 2: (6000, 240), 3: (16000, 550)}


@dataclass(frozen=True)
class Footprint:
    """Bytes over all ranks: MUMPS's figure for the `factors`, and the whole run's `peak`."""

    factors: int
    peak: int


def expected_modes(mesh: LabelledMesh, band: tuple[float, float]) -> float:
    """About how many resonances the band holds, by Weyl's law."""
    cubes = np.sqrt(np.linalg.det(mesh.permittivities) * np.linalg.det(mesh.permeabilities))
    volume = abs(volumes(mesh.points, mesh.cells)) @ cubes[mesh.cell_material]
    return float(volume * np.ptp(wavenumber(band) ** 3) / (3 * np.pi**2))


def footprint(space: EdgeSpace, pencil: Pencil, top: float, *, direct: bool = False) -> Footprint:
    """Of a sweep up to `top` Hz, with the estimate of its mesh's error. Collective."""
    modes, cells = expected_modes(space.labelled, (0, top)), len(space.labelled.cells)
    in_complex = bool(pencil.terms) and (direct or not _provable(pencil, modes))
    with Factors(pencil) as factors:
        shift = pencil.reference * (1 + 1j if in_complex else 1)
        size = factors.held("real").predicted_memory(np.array([1, -shift]))
    entries = [matrix.getInfo()["nz_used"] for matrix in pencil.matrices]
    always = space.comm.size * (_RANK + _CELL * cells) + _ENTRY * sum(entries)
    always += _PAINTER * has_spare_core()
    steps = min(6 + 1.3 * modes**0.5, _MOST_STEPS)
    vectors = 0 if direct else 2 * modes + pencil.loads.shape[1] * steps
    basis = 8 * space.unknowns * vectors
    # With losses the basis is larger before it is cut down, and the bound keeps its images.
    solving = (
        _USED * size + (_FACTORED[in_complex] + _REFILLED * (in_complex and direct)) * entries[0]
    )
    solving += basis * (2 if not pencil.terms else 4 if in_complex else 9)
    fixed, each = _ESTIMATE[space.degree]
    estimating = 0 if direct else 2 * basis + cells * (fixed + each * vectors)
    return Footprint(size, int(always + max(solving, estimating)))


def _provable(pencil: Pencil, modes: float) -> bool:
    """Whether the bound with losses, and so real factors, are likely to serve."""
    inner = [term for term in pencil.terms if not term.wall]
    if any(term.limit == np.inf or term.strength > MOST_PROVEN_LOSS for term in inner):
        return False
    return modes <= (MOST_PROVEN_OPEN_MODES if pencil.is_open else MOST_PROVEN_MODES)
