"""One full solve per frequency: the reference for every other method."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbmw.circuit.dispersion import Array, wavenumber
from rbmw.circuit.errors import InputError
from rbmw.fom.factorization import Factorization, SingularError, split_parts
from rbmw.fom.pencil import Pencil, multiply
from rbmw.reduction.basis import Basis
from rbmw.rom.tables import SampledSystem
from rbmw.rom.vectors import Vectors
from rbmw.runtime import limited_threads

logger = logging.getLogger(__name__)

_SETTLED, _PASSES = 1e-10, 4


@dataclass(frozen=True)
class Solution:
    """The currents J, the matched fields U D J, and U itself: a column per channel."""

    currents: Array
    fields: Array
    open_fields: Array


def factor_near(pencil: Pencil, frequency: float) -> Factorization:
    """Factors at `frequency` or, if that is a resonance to the last digit, right beside it."""
    k = float(wavenumber(frequency))
    try:
        return pencil.factor_at(k)
    except SingularError:
        return pencil.factor_at(k * (1 + 1e-9))


def residual(pencil: Pencil, k: Array, fields: Array, currents: Array) -> Array:
    """B c − A(k) E, for a wavenumber k, a field E and currents c in each column."""
    result, parts = (currents.T @ pencil.loads.T).T + 0j, split_parts(fields)
    for matrix, factors in zip(pencil.matrices, pencil.factors(k).T, strict=True):
        real, imaginary = np.hsplit(multiply(matrix, parts), 2)
        result -= (real + 1j * imaginary) * factors
    return np.asarray(result)


def solve(pencil: Pencil, frequency: float, drive: Array, *, refine: bool = False) -> Solution:
    """The terminated system at one frequency; `drive` has shape (1, channel).

    On a resonance U is huge and U D J cancels. So the terminated system is solved on the span of U,
    which grows by the solved residual until that is small, and with `refine` at least once.
    """
    solver, basis = factor_near(pencil, frequency), Basis(pencil)
    open_fields = update = solver.solve(pencil.loads)
    at, k = np.array([frequency]), np.full(drive.shape[1], wavenumber(frequency))
    for number in range(_PASSES):
        basis.extend(split_parts(update))
        (coordinates,), (currents,) = basis.system().solve(at, drive)
        fields = basis.combine(coordinates)
        rest = residual(pencil, k, fields, drive.T * currents)
        squares = [pencil.total((abs(x) ** 2).sum(axis=0)) for x in (rest, pencil.loads * drive)]
        if (squares[0] <= _SETTLED**2 * squares[1]).all() and number >= refine:
            break
        if number + 1 < _PASSES:
            update = solver.solve(rest)
    return Solution(currents, fields, open_fields)


class DirectSystem:
    """Solves each frequency that it is asked for, and remembers the currents. Collective.

    `after_solve` gets each frequency, its matched fields, and the factorizations and seconds spent.
    """

    size, footprint = 0, 1

    def __init__(
        self, pencil: Pencil, after_solve: Callable[[float, Array, int, float], None]
    ) -> None:
        self._pencil, self._after_solve = pencil, after_solve
        self._currents: dict[float, Array] = {}
        self._latest: tuple[float, Array] | None = None

    def currents(self, frequency: Array, drive: Array) -> Array:
        """J, from one factorization for each new frequency."""
        for row, value in enumerate(frequency.tolist()):
            if value not in self._currents:
                self._solve(value, drive[row : row + 1])
        return np.array([self._currents[value] for value in frequency.tolist()])

    def fields(self, frequency: Array, drive: Array, vectors: Vectors) -> Array:
        """The matched fields, whole."""
        if self._latest is None or self._latest[0] != frequency[0]:
            self._solve(float(frequency[0]), drive)
        assert self._latest is not None
        return np.concatenate(self._pencil.comm.allgather(self._latest[1]))

    def storable(self) -> SampledSystem:
        """The frequencies solved so far."""
        if not self._currents:
            raise InputError(
                "a model of the direct method holds only what it has solved; "
                "evaluate it, with `network` for instance, before saving it"
            )
        solved = sorted(self._currents)
        return SampledSystem(np.array(solved), np.array([self._currents[f] for f in solved]))

    def _solve(self, frequency: float, drive: Array) -> None:
        logger.info("full solve %d, at %.6g GHz", len(self._currents) + 1, frequency / 1e9)
        before, start = self._pencil.factorizations, time.perf_counter()
        with limited_threads(self._pencil.comm):
            solution = solve(self._pencil, frequency, drive)
        self._currents[frequency], self._latest = solution.currents, (frequency, solution.fields)
        cost = self._pencil.factorizations - before, time.perf_counter() - start
        self._after_solve(frequency, solution.fields, *cost)
