"""`rbmw.compare`: every method on one circuit, measured against the same full solves."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbmw.circuit import DEFAULT_TOLERANCE, Circuit, InputError
from rbmw.circuit.dispersion import Array
from rbmw.circuit.options import parse_method, parse_tolerance
from rbmw.circuit.units import parse_count
from rbmw.fom.model import FullOrderModel
from rbmw.reduction.api import MAX_BASIS_SIZE, Band, build_model, full_order_model, reduce
from rbmw.reduction.basis import Basis
from rbmw.reduction.greedy import GreedyState
from rbmw.reduction.inf_sup import inf_sup
from rbmw.reduction.paper import reduce_greedily, refuse_losses
from rbmw.reduction.residual import DualNorm
from rbmw.reduction.state_error import StateError
from rbmw.reduction.true_error import REFERENCE_POINTS, TrueError
from rbmw.reduction.verification import Verification, check, full_solution
from rbmw.rom.model import ReducedModel
from rbmw.runtime import limited_threads

logger = logging.getLogger(__name__)

REDUCING_METHODS = ("certified", "state-error", "two-space", "residual", "true-error")


@dataclass(frozen=True)
class MethodResult:
    """One method's `model`, and how it did at the reference frequencies.

    `true_errors` has the paper's ε_true for each step of `model.report.history`: the largest ‖e⊥‖
    against the basis that the step's indicator saw. `effectivities` are indicator / ε_true. Both
    are empty for `certified`, whose effectivity is reported / true in `verification`.
    """

    model: ReducedModel
    verification: tuple[Verification, ...]
    true_errors: tuple[float, ...]
    effectivities: tuple[float, ...]

    @property
    def true_error(self) -> float:
        """The largest relative error of the finished model's field."""
        return max(row.true for row in self.verification)


@dataclass(frozen=True)
class EstimatorCurves:
    """Estimators over `frequency` for the `state-error` basis before its last two samples.

    Each is for the worst port, with the ports open, and is divided by the median norm of that
    port's field. `classical_bound` is `residual` / `inf_sup`.
    """

    basis_size: int
    frequency: Array
    residual: Array
    state_estimate: Array
    inf_sup: Array
    classical_bound: Array


@dataclass(frozen=True)
class Comparison:
    """The result of each method, by name. `full_solve_seconds` is the median over the references.

    `true-error` chooses among the `reference_frequencies`, and is charged for their solves.
    """

    methods: dict[str, MethodResult]
    reference_frequencies: Array
    full_solve_seconds: float
    curves: EstimatorCurves | None


def compare(
    circuit: Circuit | FullOrderModel,
    band: Band | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    methods: Sequence[str] = REDUCING_METHODS,
    reference_points: int = REFERENCE_POINTS,
) -> Comparison:
    """Run `methods` on a lossless circuit. Each of the `reference_points` costs a full solve."""
    names, tolerance = [parse_method(name) for name in methods], parse_tolerance(tolerance)
    if "direct" in names:
        raise InputError(
            '"direct" is the reference that the methods are compared with; leave it out'
        )
    count = parse_count(reference_points, "reference_points", 10_000)
    fom, within = full_order_model(circuit, band, needs_ports=True)
    for name in set(names) - {"certified"}:
        refuse_losses(fom, name)
    pencil, frequencies = fom._pencil, np.unique(np.linspace(*within, count))
    with limited_threads(fom.comm):
        solutions, seconds = {}, list[float]()
        for frequency in frequencies.tolist():
            logger.info("reference solve %d of %d", len(seconds) + 1, len(frequencies))
            start = time.perf_counter()
            solutions[frequency] = full_solution(fom, frequency)
            seconds.append(time.perf_counter() - start)
        truth = TrueError({f: solution.open_fields for f, solution in solutions.items()})

        results, curves = {}, None
        for name in names:
            logger.info("running %s", name)
            pencil.release()  # Each method pays for its own analysis.
            true_errors: list[float] = []
            if name == "certified":
                model = reduce(fom, within, tolerance=tolerance)
            else:
                charged = name == "true-error"
                start = time.perf_counter() - charged * sum(seconds)
                before = pencil.factorizations - charged * len(seconds)
                outcome, state = reduce_greedily(
                    fom,
                    within,
                    name,
                    tolerance=tolerance,
                    max_size=MAX_BASIS_SIZE,
                    snapshots=truth.snapshots,
                )
                cost = pencil.factorizations - before, time.perf_counter() - start
                model = build_model(fom, within, outcome, name, tolerance, *cost)
                sizes = [len(state.resonances), *(step.basis_size for step in outcome.history[:-1])]
                true_errors = truth.by_size(state.basis).max(axis=0)[sizes].tolist()
                if name == "state-error":
                    curves = _curves(fom, within, state, sizes[max(len(sizes) - 2, 0)])
            ratios = [
                s.indicator / t for s, t in zip(model.report.history, true_errors, strict=False)
            ]
            rows = [check(model, fom, f, solution) for f, solution in solutions.items()]
            results[name] = MethodResult(model, tuple(rows), tuple(true_errors), tuple(ratios))
    pencil.release()
    return Comparison(results, frequencies, float(np.median(seconds)), curves)


def _curves(
    fom: FullOrderModel, band: tuple[float, float], final: GreedyState, size: int
) -> EstimatorCurves:
    logger.info("evaluating the estimators and the inf-sup constant")
    basis, frequency = Basis(fom._pencil), final.frequencies
    basis.extend(final.basis.vectors[:, : max(size, len(final.resonances) + 1)])
    state = GreedyState(basis, frequency, final.resonances, final.as_function)
    fields, errors = StateError(fom).space.solve(state)
    scale = np.median(np.linalg.norm(fields, axis=1), axis=0)
    estimate = (np.linalg.norm(errors, axis=1) / scale).max(axis=1)
    residual = (DualNorm(basis)(frequency, state.coordinates()) / scale).max(axis=1)
    fom._pencil.release("riesz")
    beta = inf_sup(fom._pencil, band, final.resonances, frequency)
    bound = np.divide(residual, beta, out=np.full_like(beta, np.inf), where=beta > 0)
    return EstimatorCurves(basis.size, frequency, residual, estimate, beta, bound)
