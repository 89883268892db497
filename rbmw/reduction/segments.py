"""A wide band as several segments, each with a shift and a basis of its own."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from rbmw.circuit.dispersion import Array, wavenumber
from rbmw.fom.spectrum import in_band
from rbmw.reduction.outcome import Outcome

# One shift serves a band of this ratio. Wider, its grip on the low end fades as k² / σ.
_WIDEST = 4.0
OVERLAP = 2e-3
"""Each segment lists the resonances up to this far above its top, relatively in k²."""


def in_segments(
    reduce_one: Callable[[tuple[float, float], int], Outcome],
    band: tuple[float, float],
    max_size: int,
) -> Outcome:
    """Join what `reduce_one(band, max_size)` makes of each segment. Only in-band modes are kept."""
    count = max(1, int(np.ceil(np.log(band[1] / band[0]) / np.log(_WIDEST) - 1e-9)))
    parts: list[Outcome] = []
    first, size, top = 0, 0, 0.0
    for low, high in itertools.pairwise(np.geomspace(*band, count + 1).tolist()):
        part = reduce_one((low, high), max(1, max_size - size))
        eigenvalues = part.wavenumbers.real**2
        own = in_band(eigenvalues, band) & (eigenvalues > top)
        top = _seam(eigenvalues, float(wavenumber(high)) ** 2)
        own &= eigenvalues <= top
        part = replace(
            part,
            segments=tuple(replace(segment, first=first) for segment in part.segments),
            wavenumbers=part.wavenumbers[own],
            mode_coordinates=part.mode_coordinates[:, own],
            history=tuple(replace(s, basis_size=size + s.basis_size) for s in part.history),
        )
        parts.append(part)
        first, size = first + part.vectors.shape[1], size + part.basis_size
    if count == 1:
        return parts[0]
    # The worst miss speaks for the band or, with none, the reason that has most to add.
    telling = max(parts, key=lambda part: len(part.reason))
    if missed := [part for part in parts if not part.converged]:
        telling = max(missed, key=lambda part: part.history[-1].indicator)
    return Outcome(
        segments=sum((part.segments for part in parts), ()),
        vectors=np.vstack([part.vectors.T for part in parts]).T,
        basis_size=size,
        converged=telling.converged,
        reason=telling.reason,
        wavenumbers=np.concatenate([part.wavenumbers for part in parts]),
        mode_coordinates=scipy.linalg.block_diag(*(part.mode_coordinates for part in parts)),
        history=sum((part.history for part in parts), ()),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )


def _seam(eigenvalues: Array, edge: float) -> float:
    """The middle of the widest gap in the overlap, where round-off cannot move a mode across."""
    end = edge * (1 + OVERLAP)
    marks = np.sort(np.append(eigenvalues[(eigenvalues > edge) & (eigenvalues < end)], [edge, end]))
    widest = np.argmax(np.diff(marks))
    return float(marks[widest : widest + 2].mean())
