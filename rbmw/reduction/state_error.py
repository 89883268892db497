"""Algorithm 2's rough estimator: the error equation on H_m + span{F₀}."""

import numpy as np

from rbmw.circuit.dispersion import Array
from rbmw.fom.model import FullOrderModel
from rbmw.fom.static import static_fields
from rbmw.reduction.error_space import ErrorSpace, worst_port
from rbmw.reduction.greedy import GreedyState


class StateError:
    """‖ε̃(ω)‖. A channel with no static field gets X⁻¹B in its place.

    As printed, the algorithm would test such a channel against zero, and stop on noise.
    """

    def __init__(self, fom: FullOrderModel) -> None:
        pencil = fom._pencil
        fields, charged = static_fields(fom._space, pencil)
        if not charged.all():
            riesz = pencil.factor_shift(-pencil.reference)
            fields[:, ~charged] = riesz.solve(pencil.loads[:, ~charged])
        self.space = ErrorSpace(pencil)
        self.space.basis.extend(fields)
        names = np.array([f"port {c.port} {c.name}" for c in fom.channels])
        self.notes = tuple(
            f"the error space uses {what} for {', '.join(names[which])}"
            for what, which in (
                ("the static field F₀", charged),
                ("X⁻¹B, as there is no static field,", ~charged),
            )
            if which.any()
        )

    def __call__(self, state: GreedyState) -> Array:
        """The indicator at each candidate frequency."""
        return worst_port(state, np.linalg.norm(self.space.solve(state)[1], axis=1))
