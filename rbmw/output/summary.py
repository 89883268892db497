"""The records that go into summary.json. docs/command-line.md lists their keys."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rbmw.output.shortfall import shortfall
from rbmw.output.strict_json import write_json
from rbmw.output.text import position_text
from rbmw.system.channel import Channel
from rbmw.system.port_facts import PortFacts
from rbmw.system.waves import Array

if TYPE_CHECKING:
    from rbmw.reduction.verification import Verification
    from rbmw.rom.loaded import LoadedResonances
    from rbmw.rom.model import ReducedModel
    from rbmw.rom.report import Report
    from rbmw.rom.system import SweepError

FORMAT = 1
SUMMARY = "summary.json"
# In resonances × vectors³: each loaded resonance takes a few dense solves.
_MOST_WORK = 5e10


def run_record(
    report: "Report", band: tuple[float, float], error: "SweepError | None" = None
) -> dict[str, Any]:
    """What every command reports: what ran, its counts and its times."""
    record: dict[str, Any] = {"format": FORMAT, "mesh_error": None, "band_hz": band}
    record |= dataclasses.asdict(report)
    if missed := shortfall(report, error):
        record |= {"converged": False, "reason": missed.reason}
    record["history"] = [
        {"basis_size": step.basis_size, "frequency_hz": step.frequency, "indicator": step.indicator}
        for step in report.history
    ]
    del record["ports"]
    record["wave_ports"] = [
        {
            "port": facts.port,
            "rim": facts.rim,
            "conductors_m": facts.conductors,
            "impedances_ohm": facts.impedances,
            "even_and_odd_ohm": facts.even_and_odd,
            "error": facts.error,
        }
        for facts in report.ports
    ]
    record["seconds"].setdefault("online", 0.0)
    return record


def sweep_record(
    model: "ReducedModel",
    error: "SweepError",
    online_seconds: float,
    verification: "Sequence[Verification]" = (),
    mesh_error: Array | None = None,
) -> dict[str, Any]:
    """The summary of a model that took `online_seconds` for S at the error's frequencies.

    `mesh_error` is the model's at those.
    """
    record = run_record(model.report, model.band, error)
    record["seconds"]["online"] = online_seconds
    record["parameters"] = {name: each.value for name, each in model.parameters.items()}
    if (tuning := model.report.tuning) is not None:
        record |= {key: tuning[key] for key in ("sweeps", "goals_met")}
    return record | {
        "ports": [
            {
                "port": channel.port,
                "mode": row_name(channel),
                "cutoff_hz": channel.cutoff,
                "deembed_m": channel.deembed,
                "reference": reference_text(channel),
            }
            for channel in model.channels
            if channel.exported
        ],
        "resonances_hz": model.resonances,
        "quality_factors": model.quality_factors,
        "loaded_resonances": _loaded(model),
        "verification": [
            {
                "frequency_hz": row.frequency,
                "true": row.true,
                "reported": row.reported,
                "s_true": row.s_true,
                "s_reported": row.s_reported,
            }
            for row in verification
        ],
        "error": {
            "kind": error.kind,
            "frequency_hz": np.asarray(error.frequency),
            "field": error.field,
            "s": error.s,
            "mesh": None if mesh_error is None else mesh_error.max(axis=(1, 2)),
        },
    }


def listed_loaded(model: "ReducedModel") -> "LoadedResonances | None":
    """The loaded resonances, unless the model has none to give or they would delay its results."""
    if model.report.method == "direct":
        return None
    size = max((segment.system.size for segment in model.answer.segments), default=0)
    return None if len(model.resonances) * size**3 > _MOST_WORK else model.loaded_resonances()


def _loaded(model: "ReducedModel") -> dict[str, Any] | None:
    if (loaded := listed_loaded(model)) is None:
        return None
    found = dataclasses.asdict(loaded)
    return {"frequency_hz": found.pop("frequencies"), **found}


def row_name(channel: Channel) -> str:
    """What a row of S stands for at its port."""
    return f"terminal {channel.index}" if channel.terminal else channel.name


def port_text(facts: PortFacts) -> str:
    """A wave port's rim, its converged impedances, and the error of its mesh."""
    ohms, error = np.diag(np.atleast_2d(facts.impedances)), f"{100 * facts.error:+.2g}%"
    error = error if abs(facts.error) >= 1e-5 else "under 0.001%"
    if not facts.conductors:
        return f"rim {facts.rim}; its mesh's error in the cutoff is {error}"
    values = ", ".join(f"{value:.4g}" for value in ohms)
    if pair := facts.even_and_odd:
        values = f"even {pair[0]:.4g} and odd {pair[1]:.4g}"
    return f"rim {facts.rim}; static impedance {values} ohm; its mesh's error in that is {error}"


def terminal_texts(ports: Sequence[PortFacts], channels: Sequence[Channel]) -> list[str]:
    """Which conductor each terminal is."""
    places = {facts.port: facts.conductors for facts in ports}
    return [
        f"row {row} is port {channel.port}'s conductor at "
        f"{position_text(places[channel.port][channel.index - 1])} mm"
        for row, channel in enumerate(channels, 1)
        if channel.terminal
    ]


def reference_text(channel: Channel) -> str:
    """What S is normalised to at a port."""
    if channel.reference_impedance is not None:
        return f"{channel.reference_impedance:g} ohm"
    return channel.line.reference


def write_record(record: dict[str, Any], path: Path, *, command: str, name: str) -> list[str]:
    """Write `record` with the names of the files beside it, and return those names and its own."""
    files = [*sorted(other.name for other in path.parent.iterdir()), path.name]
    write_json({"format": FORMAT, "command": command, "name": name, "files": files} | record, path)
    return files
