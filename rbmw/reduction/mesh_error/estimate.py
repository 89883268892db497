"""From a survey of the mesh to the figures that users see."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmw.circuit import AccuracyWarning
from rbmw.fom.model import FullOrderModel
from rbmw.fom.surplus.next_degree import Groundwork
from rbmw.ranks import on_root, together
from rbmw.reduction.mesh_error.features import narrow_poles, physical, telling_frequencies
from rbmw.reduction.mesh_error.survey import Survey, examine
from rbmw.reduction.mesh_error.systems import Gains
from rbmw.rom.model import ReducedModel
from rbmw.rom.outlook import Outlook
from rbmw.system.waves import Array

DOUBT = 0.25
"""By what share the correction may be wrong, unless two meshes tell."""
# Its magnetic and electric parts mostly err together. This is how far they may do so apart.
_APART = 0.08
_SHAPE_DOUBT = 0.5
_FACETS = (
    "the mesh has flat facets on what look like curved walls, and its error is measured "
    "against that faceted shape; give the geometry, or a second-order mesh"
)


@dataclass(frozen=True)
class Estimate:
    """The errors of the mesh's `own` S and of the `corrected` S, at their largest, and of the
    `resonances` in Hz. They were sought at `frequencies`.

    `physical` says which of the survey's poles are the device's, and `spikes` where others lie.
    """

    outlook: Outlook | None
    own: float | None
    corrected: float | None
    resonances: Array
    frequencies: Array
    physical: Array
    spikes: Array
    faceted: bool
    correction: dict[str, float]
    """The `gain` and the `doubt` that it was made with."""


def estimate(survey: Survey, gain: float = 1.0, doubt: float = DOUBT) -> Estimate:
    """With the correction times `gain`, which may be wrong by the share `doubt`."""
    core, apart, used = survey.core, min(doubt, _APART), {"gain": gain, "doubt": doubt}
    rows = 1 + np.array(
        [(0, 0, 0), (doubt, doubt, 1), (apart, -apart, -1), (-apart, apart, -1)]
    ) * [1, 1, _SHAPE_DOUBT]
    rows[:, :2] *= gain
    resonances = abs(rows @ survey.shifts).max(axis=0)
    if not core.segments:
        nothing = np.empty(0)
        return Estimate(
            None, None, None, resonances, nothing, nothing, nothing, survey.faceted, used
        )
    outlook = survey.outlook(Gains(*row) for row in rows.tolist())
    truths = outlook.cores(core)
    poles = [survey.poles, *map(narrow_poles, truths)]
    frequencies, real = telling_frequencies(core, poles), physical(survey.poles, *poles[:2])
    s = np.array([each.scattering(frequencies) for each in (core, *truths)])
    # Below a port's cutoff S can have poles. Beside one, it is the error of 1/S that is finite.
    scale = np.maximum(abs(s).max(axis=(0, 2, 3), keepdims=True), 1)[0] ** 2
    own, corrected = (float((abs(s[2:] - each) / scale).max()) for each in s[:2])
    spikes = np.sort(survey.poles.frequencies[~real].real)
    spikes = spikes[(core.band[0] <= spikes) & (spikes <= core.band[1])]
    return Estimate(
        outlook, own, corrected, resonances, frequencies, real, spikes, survey.faceted, used
    )


def with_mesh_error(
    model: ReducedModel, fom: FullOrderModel, ground: Groundwork | None = None
) -> ReducedModel:
    """`model`, which was reduced from `fom`, with the estimate of its mesh's error. Collective."""
    if fom.edited:
        cause = "a script has changed the pencil, so the mesh's error cannot be estimated"
        return warned(model, f"{cause}; describe the change as a Term")
    start = time.perf_counter()
    try:
        with together(fom.comm):
            survey = examine(model, fom, ground=ground).survey
        errors = on_root(fom.comm, lambda: estimate(survey))
    except (MemoryError, np.linalg.LinAlgError) as error:  # The sweep is worth keeping.
        return warned(model, f"the mesh's error could not be estimated: {error!r}")
    seconds = time.perf_counter() - start
    passes = [pass_record(model, seconds + sum(model.record.seconds.values()), None, errors.own)]
    return recorded(
        model, errors, reason="the mesh was not adapted", passes=passes, seconds=seconds
    )


def pass_record(
    model: ReducedModel, seconds: float, change: float | None, s: float | None
) -> dict[str, Any]:
    """One of the `passes` of `Report.mesh_error`."""
    return {
        "unknowns": model.report.unknowns,
        "degree": model.mesh.degree,
        "factorizations": model.report.factorizations,
        "seconds": seconds,
        "change": change,
        "s": s,
    }


def recorded(
    model: ReducedModel,
    errors: Estimate,
    *,
    extrapolated: bool = False,
    **entries: Any,
) -> ReducedModel:
    """`model` with `errors` and further `entries` in its report; `extrapolated` corrects S."""
    same = len(model.resonances) == len(errors.resonances)
    record = {
        "s": errors.corrected if extrapolated else errors.own,
        "s_on_mesh": errors.own,
        "target": None,
        "converged": True,
        "resonances_mhz": (errors.resonances / 1e6).tolist() if same else [],
        "spikes_hz": errors.spikes.tolist(),
        "correction": errors.correction,
    }
    report = replace(model.record, mesh_error=record | entries)
    outlook = errors.outlook and replace(errors.outlook, extrapolated=extrapolated)
    model = replace(model, record=report, outlook=outlook)
    return warned(model, _FACETS) if errors.faceted else model


def warned(model: ReducedModel, message: str) -> ReducedModel:
    """Raise an `AccuracyWarning`, and put it in the report."""
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return replace(model, record=replace(model.record, warnings=(*model.record.warnings, message)))
