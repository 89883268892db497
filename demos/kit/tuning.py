"""Tune a device on a fixed mesh: sweep, solve for the dimensions on the surrogate, move, repeat."""

import string
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import least_squares

import rbmw
from kit.goal import Goal
from kit.surrogate import surrogate

RELUCTANCE = 0.02  # what a full step costs, so that dimensions with no effect stay put


@dataclass(frozen=True)
class Trial:
    """A sweep, its distance from the goal, and the dimensions that it suggests."""

    model: object
    miss: float
    suggestion: dict


def tune(device, *, coarsen=1.0):
    """Yield a Trial for each sweep, without end. Runs on this rank alone."""
    from mpi4py import MPI

    goal, names = Goal(device.passbands), list(device.dimensions)
    meshed, tuned = np.array(list(device.dimensions.values())).T
    ranges = [device.ranges[name.rstrip(string.digits)] for name in names]
    with device.meshed(coarsen=coarsen) as mesh, TemporaryDirectory() as folder:
        path = Path(folder, "trial.msh")

        def metres(dimensions):
            return 1e-3 * mesh.moved(dict(zip(names, dimensions - meshed, strict=True)))

        while True:
            mesh.write(path, dict(zip(names, tuned - meshed, strict=True)))
            fom = rbmw.FullOrderModel(device.circuit(path), device.band, comm=MPI.COMM_SELF)
            model, points = rbmw.reduce(fom, tolerance=1e-4), metres(tuned)
            velocities = [(metres(tuned + h) - points) / 1e-4 for h in 1e-4 * np.eye(len(names))]
            circuit = surrogate(fom, model, points, velocities)
            miss = np.linalg.norm(goal(circuit(0 * tuned)))
            tuned = tuned + _step(circuit, goal, tuned, ranges)
            yield Trial(model, float(miss), dict(zip(names, tuned.tolist(), strict=True)))


def _step(circuit, goal, dimensions, ranges):
    steps, low, high = np.array([(r.step, r.low, r.high) for r in ranges]).T
    bounds = (
        np.clip((low - dimensions) / steps, -1, -1e-6),
        np.clip((high - dimensions) / steps, 1e-6, 1),
    )

    def residuals(x):
        return np.r_[goal(circuit(x * steps)), RELUCTANCE * x]

    return steps * least_squares(residuals, 0 * steps, bounds=bounds, max_nfev=40).x
