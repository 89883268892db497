"""The result of a search for resonances."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from rbmw.output.folder import listed_files, read_record, result_folder
from rbmw.output.ranks import once
from rbmw.output.summary import SUMMARY, run_record, write_record

if TYPE_CHECKING:
    from rbmw.reduction.modes import Resonances


def write_modes(
    found: "Resonances", band: tuple[float, float], directory: str | os.PathLike[str], *, name: str
) -> list[Path]:
    """Write summary.json and the model of the modes, and return their paths."""
    record = run_record(found.report, band) | {
        "resonances_hz": found.frequencies,
        "quality_factors": found.quality_factors,
        "complete": found.complete,
    }
    with result_folder(directory, last=SUMMARY) as folder:
        found.model.save(folder / once(lambda: _model_name(Path(directory))))
        files = once(lambda: write_record(record, folder / SUMMARY, command="modes", name=name))
    return [Path(directory, file) for file in files]


def _model_name(folder: Path) -> str:
    """model.npz, unless that would replace a model that is no earlier search's."""
    record = read_record(folder / SUMMARY)
    ours = record.get("command") == "modes" and "model.npz" in listed_files(record)
    free = ours or not (folder / "model.npz").exists()
    return "model.npz" if free else "modes.npz"
