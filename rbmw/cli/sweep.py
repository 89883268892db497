"""`rbmw sweep`: S-parameters over the band of a case."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rbmw
from rbmw.circuit.goals import parse_goals
from rbmw.circuit.options import METHODS, parse_method, parse_tolerance
from rbmw.cli.arguments import (
    CaseArgument,
    MeshError,
    OutOfCore,
    Output,
    Settings,
    Tolerance,
    keep_factors_on_disk,
    output_folder,
    parse_settings,
)
from rbmw.cli.closing import close
from rbmw.cli.terminal import warn
from rbmw.output import write_sweep
from rbmw.output.facts import (
    Fact,
    accuracy_facts,
    cost_facts,
    design_facts,
    port_facts,
    resonance_facts,
    response_facts,
)
from rbmw.output.plots.painter import painter
from rbmw.output.text import band_text, counted, error_text, frequency_text

if TYPE_CHECKING:
    from rbmw.reduction.verification import Verification
    from rbmw.rom.model import ReducedModel
    from rbmw.rom.system import SweepError

_MOST_VERIFIED = 10_000


@painter()
def sweep(
    case_file: CaseArgument,
    output: Output = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help=f"One of {', '.join(METHODS)}.")
    ] = None,
    tolerance: Tolerance = None,
    verify: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=_MOST_VERIFIED, help="Compare with N full solves."),
    ] = 0,
    adapt: Annotated[
        str | None,
        typer.Option(metavar="DS", help="Refine the mesh until its error in S is below DS."),
    ] = None,
    settings: Settings = None,
    mesh_error: MeshError = True,
    out_of_core: OutOfCore = False,
) -> None:
    """Sweep a case: Touchstone, summary, model and plots. Options override the case file."""
    case = rbmw.read_case(case_file)
    circuit = case.circuit.at(**parse_settings(settings))
    options: dict[str, Any] = {
        "method": case.method if method is None else parse_method(method),
        "tolerance": case.tolerance if tolerance is None else parse_tolerance(tolerance),
    }
    target = case.adapt if adapt is None else parse_tolerance(adapt, "--adapt")
    folder = output_folder(output, case.name)
    if out_of_core:
        keep_factors_on_disk()

    if target is None:
        from rbmw.reduction.problem import sweepable

        fom, _ = sweepable(circuit, case.band, [options["method"]])
        model = rbmw.reduce(fom, mesh_error=mesh_error and options["method"] != "direct", **options)
    else:
        from rbmw.adaptivity.api import adapt_mesh

        options |= {"max_unknowns": case.max_unknowns, "max_passes": case.max_passes}
        model, fom = adapt_mesh(circuit, case.band, target=target, **options)
    model = replace(model, goals=parse_goals(case.goals, case.band, len(model.core.exported)))
    error = model.error(case.frequencies)
    rows = rbmw.verify(model, fom, _spots(case.band, error, verify)) if verify else []
    files = write_sweep(
        model, folder, name=case.name, frequencies=case.frequencies, verification=rows, error=error
    )
    warn_of_leftovers(folder, case.name)

    points = counted(len(case.frequencies), "point")
    facts = design_facts(model) + port_facts(model.report.ports, model.channels)
    facts += [*cost_facts(model.report), *resonance_facts(model), *_verified(model, error, rows)]
    close(
        f"{case.name}: {points}, {band_text(*case.band)}, method {model.report.method}",
        facts,
        model.report,
        files,
        error=error,
        first=response_facts(model) + accuracy_facts(model.report, error),
    )


def warn_of_leftovers(folder: Path, name: str) -> None:
    """What other commands made of a model is the user's to keep, but no longer matches it."""
    derived = re.compile(
        rf"{re.escape(name)}_eval\.s\d+p|report\.html|"
        r"yield\.(json|png)|[EH]_.+\.(png|gif|vtu)"
    )
    if files := sorted(path.name for path in folder.iterdir() if derived.fullmatch(path.name)):
        warn([f"{folder} still holds {', '.join(files)}, made from an earlier model"])


def _spots(band: tuple[float, float], error: "SweepError", count: int) -> Any:
    """Frequencies spread over the band, and the sweep's worst by its own account."""
    import numpy as np

    # Off the middle of each part, since methods are exact at the band's centre and round numbers.
    low, high = band
    spots = low + (high - low) * (np.arange(count) + 0.382) / count
    worst = error.frequency[error.field.argmax()]
    spots[abs(spots - worst).argmin()] = worst
    return spots


def _verified(
    model: "ReducedModel", error: "SweepError", rows: "Sequence[Verification]"
) -> list[Fact]:
    if not rows:
        return []
    worst = max(rows, key=lambda row: row.true)
    if worst.true > model.report.tolerance:
        warn(
            [
                f"a full solve at {frequency_text(worst.frequency)} shows a field error of "
                f"{error_text(worst.true)}, above the tolerance of {model.report.tolerance:g}"
            ]
        )
    if error.kind == "bound":
        broken = (row for row in rows if row.true > row.reported)
        warn(
            f"at {frequency_text(row.frequency)} the true error, {error_text(row.true)}, is above "
            f"its bound, {error_text(row.reported)}; do not rely on the bound for this case"
            for row in broken
        )
    text = f"true error {error_text(worst.true)} in the field (reported there: "
    text += f"{error_text(worst.reported)}), {error_text(max(row.s_true for row in rows))} in S"
    return [("Verified", f"{counted(len(rows), 'full solve')}: {text}")]
