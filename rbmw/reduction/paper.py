"""The methods of de la Rubia, Chellappa, Feng and Benner, each set up for the one greedy loop."""

from dataclasses import replace

import numpy as np

from rbmw.circuit.dispersion import Array
from rbmw.circuit.errors import InputError
from rbmw.fom.model import FullOrderModel
from rbmw.fom.spectrum import band_modes
from rbmw.reduction import greedy
from rbmw.reduction.outcome import Outcome
from rbmw.reduction.residual import Residual
from rbmw.reduction.state_error import StateError
from rbmw.reduction.true_error import REFERENCE_POINTS, TrueError
from rbmw.reduction.two_space import TwoSpace


def refuse_losses(fom: FullOrderModel, method: str) -> None:
    """The paper's analysis is for lossless circuits."""
    if fom._pencil.losses:
        raise InputError(
            f'the method "{method}" is for lossless circuits, and this one has losses; '
            'use "certified" or "direct"'
        )


def reduce_greedily(
    fom: FullOrderModel,
    band: tuple[float, float],
    method: str,
    *,
    tolerance: float,
    max_size: int,
    indicator: greedy.Indicator | None = None,
    snapshots: dict[float, Array] | None = None,
) -> tuple[Outcome, greedy.GreedyState]:
    """Run `method`, or the user's `indicator`. `snapshots` spare `true-error` its full solves."""
    refuse_losses(fom, method)
    pencil, snapshot = fom._pencil, greedy.full_snapshots(fom._pencil)
    frequencies = np.linspace(*band, greedy.TRAINING_POINTS)
    if method == "true-error":
        if snapshots is None:
            snapshots = {f: snapshot(f) for f in np.unique(np.linspace(*band, REFERENCE_POINTS))}
        frequencies, snapshot = np.array(list(snapshots)), snapshots.__getitem__
        indicator = TrueError(snapshots)
    # Algorithm 1 is not given the modes: they turn up in its samples.
    modes = None if method == "two-space" else band_modes(pencil, band)[0]
    state = greedy.start(pencil, frequencies, modes, fom.function)
    if method == "state-error":
        indicator = StateError(fom)
    elif method == "two-space":
        indicator = TwoSpace(pencil, snapshot)
    elif method == "residual":
        indicator = Residual(state)
    assert indicator is not None
    result = greedy.greedy(
        state,
        indicator,
        snapshot,
        tolerance=tolerance,
        max_size=max_size,
        start_at_edge=method != "true-error",
    )
    outcome = greedy.conclude(state, band, modes, result)
    if isinstance(indicator, StateError | TwoSpace):
        indicator.space.follow(state)
        notes = (
            indicator.notes
            if isinstance(indicator, StateError)
            else ("two-space does not count resonances: those listed are its model's poles",)
        )
        outcome = replace(outcome, error_space_size=indicator.space.basis.size, notes=notes)
    return outcome, state
