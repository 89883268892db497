"""The folder of results of one sweep."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rbmw.circuit.errors import InputError, quoted
from rbmw.circuit.units import format_length
from rbmw.output.folder import result_folder
from rbmw.output.plots.painter import drawing
from rbmw.output.plots.sweep import plot_convergence, plot_mesh_error, plot_s
from rbmw.output.ranks import once, world
from rbmw.output.shortfall import shortfall
from rbmw.output.summary import (
    SUMMARY,
    port_text,
    reference_text,
    row_name,
    sweep_record,
    terminal_texts,
    write_record,
)
from rbmw.output.text import error_text
from rbmw.output.touchstone import touchstone
from rbmw.ranks import together

if TYPE_CHECKING:
    from rbmw.reduction.verification import Verification
    from rbmw.rom.model import ReducedModel
    from rbmw.rom.system import SweepError

logger = logging.getLogger(__name__)


def write_sweep(
    model: "ReducedModel",
    directory: str | os.PathLike[str],
    *,
    name: str,
    frequencies: ArrayLike | None = None,
    verification: "Sequence[Verification]" = (),
    error: "SweepError | None" = None,
    extra: Callable[[Path], object] | None = None,
    comm: Any = None,
) -> list[Path]:
    """Write `name`.sNp, summary.json, model.npz and plots, all or none, and return their paths.

    `frequencies` default to 1001 across the band; `error` is `model.error` at them, if that is at
    hand. `extra` is called with the unfinished folder, on every rank: what it writes there becomes
    part of the result. `comm` is the model's communicator, where that is not the world.
    """
    if Path(name).name != name or not name:
        raise InputError(f"the name is {quoted(name)}; it must be a file's name, without a folder")

    # On every rank, because a direct model solves when it is evaluated.
    network = model.network(None if frequencies is None else np.unique(frequencies))
    online = online_seconds(model, network.f)

    def write(folder: Path) -> list[str]:
        own = error or model.error(network.f)
        band = None if model.outlook is None else model.mesh_error(network.f)
        same = band is None or np.array_equal(own.frequency, network.f)
        listed = band if same else model.mesh_error(own.frequency)
        record = sweep_record(model, own, online, verification, listed)
        missed = shortfall(model.report, own)
        note = "Not converged" if missed and not missed.harmless else ""
        look: dict[str, Any] = {"note": note, "errors": band, "goals": model.goals}
        plots = [partial(plot_s, network, folder / "s_parameters.png", **look)]
        if model.report.method != "direct":
            plots.append(partial(plot_convergence, record, folder / "convergence.png"))
        if (mesh_error := model.report.mesh_error) and mesh_error["target"] is not None:
            passes = mesh_error["passes"], mesh_error["target"]
            plots.append(partial(plot_mesh_error, *passes, folder / "mesh_error.png"))
        with drawing(plots):
            content = touchstone(network, touchstone_comments(model, own))
            (folder / f"{name}.s{network.nports}p").write_bytes(content)
        return write_record(record, folder / SUMMARY, command="sweep", name=name)

    logger.info("writing the results")
    with result_folder(directory, last=SUMMARY, comm=comm) as folder:
        model.save(folder / "model.npz")
        if extra is not None:
            with together(world() if comm is None else comm):
                extra(folder)
        files = once(lambda: write(folder), comm)
    return [Path(directory, file) for file in files]


def online_seconds(model: "ReducedModel", frequencies: Any) -> float:
    """The time that S takes at `frequencies`."""
    start = time.perf_counter()
    model.s(frequencies)
    return time.perf_counter() - start


def touchstone_comments(
    model: "ReducedModel", error: "SweepError", *, impedance: float | None = None
) -> list[str]:
    """What a reader of the file alone must know: its origin, its accuracy, and its ports."""
    report = model.report
    lines = [
        f"rbmw {report.versions.get('rbmw', '')}, method {report.method}, "
        f"{report.unknowns} unknowns, time factor exp(+jwt)"
    ]
    if missed := shortfall(report, error):
        lines += [f"NOT CONVERGED: {missed.reason}", missed.advice]
    if values := ", ".join(f"{name} = {x.value:.8g}" for name, x in model.parameters.items()):
        lines.append(f"Parameters{', predicted with no solve' if model.origin else ''}: {values}")
    if report.mesh_error:
        lines.append(f"Estimated error of S due to the mesh: {error_text(report.mesh_error['s'])}")
    else:
        lines.append("The error due to the mesh was not measured")
    exported = (channel for channel in model.channels if channel.exported)
    for row, channel in enumerate(exported, 1):
        reference = reference_text(channel) if impedance is None else f"{impedance:g} ohm"
        name = row_name(channel)
        lines.append(f"Row {row}: port {channel.port}, {name}, normalised to {reference}")
        if channel.deembed:
            lines[-1] += f", de-embedded by {format_length(channel.deembed)}"
    lines += [f"Wave port {facts.port}: {port_text(facts)}" for facts in report.ports]
    lines += [f"Terminals: {text}" for text in terminal_texts(report.ports, model.channels)]
    return lines + [f"Warning: {warning}" for warning in report.warnings]
