"""The report's page, put together from its sections, its data and its scripts."""

import logging
import os
from importlib import resources
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from rbmw.circuit.errors import InputError
from rbmw.circuit.units import parse_frequency
from rbmw.output.facts import assumed
from rbmw.output.figure import COLOURS
from rbmw.output.folder import read_record, result_folder
from rbmw.output.passbands import passbands
from rbmw.output.ranks import once
from rbmw.output.report.design import coupling_section, mask, tuning_section, yield_section
from rbmw.output.report.device import device, field_of
from rbmw.output.report.encoding import packed, script_json, tabulated
from rbmw.output.report.evaluator import evaluator
from rbmw.output.report.overlay import read_overlay
from rbmw.output.sampling import resolved, sweep_error
from rbmw.output.summary import listed_loaded
from rbmw.output.tables import (
    escaped,
    fact_table,
    headline_facts,
    loaded_table,
    resonance_table,
    setup_facts,
    warnings_of,
)
from rbmw.output.text import band_text, frequency_unit
from rbmw.system.waves import Array

if TYPE_CHECKING:
    from rbmw.rom.model import ReducedModel

logger = logging.getLogger(__name__)

_SCRIPTS = ("algebra", "lines", "model", "sampling", "page", "views", "response", "figures")
_MOST_ERRORS = 150_000  # entries of the table of the mesh's error, at about 5 bytes of the page


def write_report(
    model: "ReducedModel",
    directory: str | os.PathLike[str],
    *,
    name: str = "Report",
    against: str | os.PathLike[str] | None = None,
    at: float | str | None = None,
    yield_file: str | os.PathLike[str] | None = None,
) -> Path:
    """Write report.html, which works offline and is titled `name`, and return its path.

    `against` is a Touchstone file to lay over S. `at` is the frequency of the field: by default the
    middle of the first passband. `yield_file` is a yield.json of this model.
    """
    if model.origin is not None:
        raise InputError("give the report the swept model, not one from `at`; its sliders do that")
    if not model.core.segments and (against is not None or at is not None):
        raise InputError("this model holds resonances alone: it has no S, and no driven field")
    overlay = None if against is None else read_overlay(Path(against), model)
    frequency, s = resolved(model)
    error = sweep_error(model, frequency)
    logger.info("cutting the field")
    field, caption = field_of(model, _field_frequency(model, frequency, at))

    def write(path: Path) -> None:
        size, unit = frequency_unit(model.band[1])
        data: dict[str, Any] = {
            "band": model.band,
            "unit": {"size": size, "name": unit},
            "colours": COLOURS,
            "resonances": model.resonances.tolist(),
            "loaded": [],
            "goals": list(map(mask, model.goals)),
            "device": device(model, field),
        }
        warnings, more = warnings_of(model, error), {}
        if coupling := coupling_section(model):
            more["Coupling matrix"] = coupling
        if tuning := model.report.tuning:
            more["Tuning"], data["tuning"] = tuning_section(tuning), tuning["history"]
        if yield_file is not None:
            try:
                more["Yield"], data["yield"] = yield_section(read_record(Path(yield_file)), model)
            except InputError as refusal:
                logger.warning("%s", refusal)
                warnings.append(str(refusal))
        sections = {"Summary": fact_table(headline_facts(model, error))}
        if warnings:
            sections["Warnings"] = f"<ul>{''.join(f'<li>{escaped(x)}</li>' for x in warnings)}</ul>"
        if len(frequency):
            sections["Response"], own = _response(model, frequency, s)
            data |= own
        if overlay is not None:
            sections["Response"] += fact_table(overlay.facts)
            data["against"] = tabulated(overlay.frequency, overlay.s) | {"name": overlay.name}
        sections["Device"] = '<div id="device-plot"></div>' + _note(f"{caption} Drag to turn it.")
        listed = _note("With the ports open:") + resonance_table(model)
        listed *= bool(len(model.resonances))
        if data.get("model") and (loaded := listed_loaded(model)) and len(loaded.frequencies):
            listed += _note("With the ports matched:") + loaded_table(loaded)
            data["loaded"] = loaded.frequencies.tolist()
        if listed:
            sections["Resonances"] = listed
        setup = fact_table(assumed(model.report.assumptions) + setup_facts(model))
        path.write_text(_page(model, name, sections | more | {"Set-up": setup}, data), "utf-8")

    logger.info("writing the report")
    with result_folder(directory) as folder:
        once(lambda: write(folder / "report.html"))
    return Path(directory, "report.html")


def _field_frequency(
    model: "ReducedModel", frequency: Array, at: float | str | None
) -> float | None:
    if at is not None:
        return float(model.core.checked(parse_frequency(at, zero=True))[0])
    if not len(frequency):
        return None
    if model.report.method == "direct":
        return float(frequency[len(frequency) // 2])
    for band in passbands(model):
        return float(np.clip(float(f"{np.mean(band.judged):.{band.digits}g}"), *model.band))
    return float(np.mean(model.band))


def _response(model: "ReducedModel", frequency: Array, s: Array) -> tuple[str, dict[str, Any]]:
    system, parameters = (None, []) if model.report.method == "direct" else evaluator(model)
    data = {"ports": s.shape[1], "model": system, "parameters": parameters}
    note = "Each zoom is computed anew from the reduced model."
    if system is None:
        stride = 1 + 4 * s.size // _MOST_ERRORS
        data["samples"] = tabulated(frequency[::stride], s[::stride])
        note = f"S is given at {len(s[::stride]):,} frequencies, and its delay comes from those."
    if model.outlook is not None:
        listed = np.union1d(frequency[:: 1 + s.size // _MOST_ERRORS], frequency[-1:])
        errors = packed(model.mesh_error(listed))
        data["mesh_error"] = {"frequency": packed(listed, "float64"), "values": errors}
        note += " The shaded band is the estimated error of the mesh, about the swept response."
    sliders = ""
    if parameters:
        sliders = (
            '<button id="reset">Back to the swept values</button><p class="note" id="trust">The '
            "sliders predict S with no solve, as far as that can be trusted.</p>"
        )
    if left := list(model.parameters)[len(parameters) :]:
        sliders += _note(f"The page has no room for {', '.join(left)}; use rbmw eval --set.")
    unit = frequency_unit(model.band[1])[1]
    return Template(_asset("response.html")).substitute(sliders=sliders, unit=unit, note=note), data


def _page(model: "ReducedModel", name: str, sections: dict[str, str], data: object) -> str:
    from plotly.offline import get_plotlyjs

    report = model.report
    version = report.versions.get("rbmw", "")
    scripts = [get_plotlyjs(), *(_asset(f"{script}.js") for script in _SCRIPTS)]
    return Template(_asset("page.html")).substitute(
        name=escaped(name),
        subtitle=escaped(f"{band_text(*model.band)}; rbmw {version}, method {report.method}"),
        style=_asset("page.css"),
        sections="\n".join(
            f'<section id="{title.split()[0].lower()}"><h2>{title}</h2>{content}</section>'
            for title, content in sections.items()
        ),
        data=script_json(data),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )


def _note(text: str) -> str:
    return f'<p class="note">{escaped(text)}</p>'


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
