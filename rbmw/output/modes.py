"""The result of a search for resonances."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from rbmw.output.folder import result_folder
from rbmw.output.ranks import once
from rbmw.output.summary import SUMMARY, run_record, write_record

if TYPE_CHECKING:
    from rbmw.reduction.modes import Resonances


def write_modes(
    found: "Resonances", band: tuple[float, float], directory: str | os.PathLike[str], *, name: str
) -> list[Path]:
    """Write summary.json, and return its path."""
    record = run_record(found.report, band) | {
        "resonances_hz": found.frequencies,
        "quality_factors": found.quality_factors,
        "complete": found.complete,
    }
    with result_folder(directory, last=SUMMARY) as folder:
        files = once(lambda: write_record(record, folder / SUMMARY, command="modes", name=name))
    return [Path(directory, file) for file in files]
