"""Algorithm 1: a second greedy builds the space H^r for the error equation."""

import numpy as np

from rbmw.circuit.dispersion import Array
from rbmw.fom.pencil import Pencil
from rbmw.reduction.error_space import ErrorSpace, worst_port
from rbmw.reduction.greedy import GreedyState, Snapshot
from rbmw.reduction.residual import DualNorm


class TwoSpace:
    """‖ε̃(ω)‖ on H_m + H^r. Each call solves one true error in full, and adds it to H^r.

    The paper draws the first two samples at random; these are the band's ends, so that runs repeat.
    """

    def __init__(self, pencil: Pencil, snapshot: Snapshot) -> None:
        self.space, self._snapshot = ErrorSpace(pencil), snapshot
        self._norm = DualNorm(self.space.basis)
        self._priority: Array | None = None
        self._samples: list[float] = []

    def __call__(self, state: GreedyState) -> Array:
        """The indicator at each candidate frequency."""
        priority = state.frequencies if self._priority is None else self._priority
        fresh = ~np.isin(state.frequencies, self._samples + state.samples)
        sample = float(state.frequencies[np.argmax(np.where(fresh, priority, -np.inf))])
        self._samples.append(sample)
        # Ẽ lies in H_m, so ε = E − Ẽ and E add the same direction to H_m + H^r.
        self.space.follow(state)
        self.space.basis.extend(self._snapshot(sample))
        fields, errors = self.space.solve(state)
        self._priority = worst_port(state, self._norm(state.frequencies, fields + errors))
        return worst_port(state, np.linalg.norm(errors, axis=1))
