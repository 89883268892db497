"""Steer the paper's greedy loop with an indicator of your own, and see how good it is.

    python demos/custom_indicator.py [CASE]

The indicator here is hierarchical: it asks how much the last sample changed the reduced solution.
"""

import sys
from pathlib import Path

import numpy as np

import rbmw


def last_change(state):
    """One number for each of `state.frequencies`; the loop samples where it is largest."""
    now = state.coordinates()  # (frequency, vector, port); a vector's length is its field's norm
    earlier = now.shape[1] - now.shape[2]  # A sample adds one vector per port.
    change = now.copy()
    change[:, :earlier] -= state.coordinates(earlier)
    relative = np.linalg.norm(change, axis=1) / np.linalg.norm(now, axis=1)
    # The change is largest at the last sample itself, where nothing is left to learn.
    distance = abs(state.frequencies[:, None] - state.samples).min(axis=1)
    return relative.max(axis=1) * distance


case = rbmw.read_case(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("iris_filter.toml"))
fom = rbmw.FullOrderModel(case.circuit, case.band)
model = rbmw.reduce(fom, indicator=last_change)
for step in model.report.history:
    print(f"{step.frequency / 1e9:7.3f} GHz brings {step.indicator:.1e}: {step.basis_size} vectors")

# The certified model knows its own error, so it can judge ours at every frequency.
certified, frequencies = rbmw.reduce(fom), np.linspace(*case.band, 1001)
difference = abs(model.s(frequencies) - certified.s(frequencies)).max(axis=(1, 2))
error = (difference + certified.error(frequencies).s).max()
print(f"S is within {error:.1e} of full solves at all {len(frequencies)} frequencies")
assert error < 1e-7
