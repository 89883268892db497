"""`rbmw modes`: the resonances in the band of a case."""

import math

import rbmw
from rbmw.cli.arguments import CaseArgument, OutOfCore, Output, keep_factors_on_disk, output_folder
from rbmw.cli.closing import close, cost_facts
from rbmw.output.modes import write_modes
from rbmw.output.text import band_text, counted, frequency_text


def modes(case_file: CaseArgument, output: Output = None, out_of_core: OutOfCore = False) -> None:
    """Find every resonance in the band, and its unloaded Q. Ports are open, or absent."""
    case = rbmw.read_case(case_file)
    folder = output_folder(output, case.name)
    if out_of_core:
        keep_factors_on_disk()
    found = rbmw.resonances(case.circuit, case.band)
    files = write_modes(found, case.band, folder, name=case.name)
    facts = [
        (f"Mode {number}", frequency_text(f) + (f", Q = {q:.5g}" if math.isfinite(q) else ""))
        for number, (f, q) in enumerate(
            zip(found.frequencies, found.quality_factors, strict=True), 1
        )
    ]
    facts += [("Count", found.report.reason), *cost_facts(found.report)]
    facts.append(("Mesh error", "not measured"))
    title = f"{case.name}: {counted(len(found.frequencies), 'resonance')}, {band_text(*case.band)}"
    close(title, facts, found.report, files)
