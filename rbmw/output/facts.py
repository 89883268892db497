"""What is said of a result, as labelled lines: in the terminal, the report and notebooks."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rbmw.output.passbands import passbands
from rbmw.output.summary import listed_loaded, port_text, terminal_texts
from rbmw.output.text import band_text, counted, error_text, frequency_text

if TYPE_CHECKING:
    from rbmw.rom.model import ReducedModel
    from rbmw.rom.report import Report
    from rbmw.rom.system import SweepError
    from rbmw.system.channel import Channel
    from rbmw.system.port_facts import PortFacts
    from rbmw.system.waves import Array

Fact = tuple[str, str]

_MOST_LISTED = 6


def assumed(assumptions: Iterable[str]) -> list[Fact]:
    """One fact for each assumption."""
    return [("Assumed", assumption) for assumption in assumptions]


def response_facts(model: "ReducedModel") -> list[Fact]:
    """Where power from port 1 gets through, and how well."""
    facts = []
    for band in passbands(model):
        ends = [float(f"{f:.{band.digits}g}") for f in (*band.edges, *band.judged)]
        where = "the whole band" if band.edges == model.band else band_text(*ends[:2])
        beyond = band.edges != model.band and set(band.edges) & set(model.band)
        text = f"1 to {band.port}: {where}, within 3 dB" + ", and beyond the sweep" * bool(beyond)
        losses = (
            f"return loss {band.return_loss:.1f} dB, insertion loss {band.insertion_loss:.2f} dB"
        )
        if band.judged[0] == band.judged[1]:
            losses += f" at the best match, {frequency_text(ends[2])}"
        else:
            losses += " at worst" + f", {band_text(*ends[2:])}" * (band.judged != band.edges)
        facts += [("Passband", text), ("Passband", losses)]
    return facts


def cost_facts(report: "Report") -> list[Fact]:
    """The size of the problem, and where the time went."""
    sizes = [counted(report.unknowns, "unknown"), counted(report.factorizations, "factorization")]
    if report.method not in ("direct", "modes"):
        sizes.insert(1, counted(report.basis_size, "basis vector"))
    stages = dict(report.seconds)
    if "seconds" in (found := report.mesh_error or {}):
        stages["mesh error"] = found["seconds"]
    times = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in stages.items())
    return [("Size", ", ".join(sizes)), ("Time", times)]


def port_facts(ports: "Sequence[PortFacts]", channels: "Sequence[Channel]") -> list[Fact]:
    """What is known of the wave ports. Those that read alike share a line."""
    alike: dict[str, list[str]] = {}
    for facts in ports:
        alike.setdefault(port_text(facts), []).append(str(facts.port))
    return [
        *(("Wave ports", f"{', '.join(numbers)}: {text}") for text, numbers in alike.items()),
        *(("Terminals", text) for text in terminal_texts(ports, channels)),
    ]


def design_facts(model: "ReducedModel") -> list[Fact]:
    """The values of the parameters, and by how much the response meets each goal."""
    from rbmw.design.margins import Margins

    values = ", ".join(f"{name} = {each.value:.7g}" for name, each in model.parameters.items())
    facts = [("Parameters", values)] if values else []
    if model.goals and model.report.method != "direct":
        margins = Margins(model.goals, 12)
        for goal, own in zip(model.goals, margins(model.s(margins.frequencies)), strict=True):
            verdict = "met by" if own.min() >= 0 else "missed by"
            facts.append(("Goals", f"{goal}: {verdict} {abs(own.min()):.2f} dB"))
    return facts


def resonance_facts(model: "ReducedModel") -> list[Fact]:
    """The resonances of the band with the ports open, in one line, and the first loaded ones."""
    if model.report.method == "direct":
        return []
    count = len(model.resonances)
    text = f"{count}: {_listed(model.resonances)}" if count else "none"
    if model.report.method == "certified" and model.report.counted is None:
        text += " (found, not counted)"
    loaded, facts = listed_loaded(model), [("Resonances", text)]
    if loaded is None:
        return [*facts, ("Loaded", "not sought among so many; model.loaded_resonances() does so")]
    for f, q, external in zip(loaded.frequencies, loaded.loaded_q, loaded.external_q, strict=True):
        by_port = ", ".join(f"{each:.4g}" for each in external)
        facts.append(("Loaded", f"{frequency_text(f)}, Q = {q:.4g}; external Q by port {by_port}"))
    return facts[: 1 + _MOST_LISTED] + [("Loaded", "...")] * (len(facts) > 1 + _MOST_LISTED)


def accuracy_facts(report: "Report", error: "SweepError", *, of_s: bool = True) -> list[Fact]:
    """The mesh's error and then the sweep's, which is usually far smaller."""
    if report.method == "direct":
        sweep = (
            f"round-off alone, about {error_text(error.field.max())}: each point is a full solve"
        )
    else:
        sweep = f"{error_text(error.field.max())} in the field"
        if of_s and error.s is not None:
            sweep += f", {error_text(error.s.max())} in S"
        sweep += f" ({error.kind}, against full solves on this mesh)"
    return [*mesh_facts(report), ("Sweep error", sweep)]


def mesh_facts(report: "Report") -> list[Fact]:
    """The mesh's error in S and in the resonances, and what to do about it."""
    if (found := report.mesh_error) is None:
        return [("Mesh error", "not measured, and usually far larger than the sweep's")]
    parts = [] if found["s"] is None else [f"{found['s']:.2g} in S"]
    if shifts := [abs(shift) for shift in found["resonances_mhz"] if shift is not None]:
        parts.append(f"up to {error_in_mhz(max(shifts))} in a resonance")
    how = "--adapt reduces it"
    if found["target"] is not None:
        how = f"after {counted(len(found['passes']), 'pass')}"
    facts = [("Mesh error", f"{', '.join(parts)} (estimate; {how})")] if parts else []
    if found.get("s_on_mesh", found["s"]) != found["s"]:
        own = f"S is corrected; the last mesh's own is off by about {found['s_on_mesh']:.2g}"
        facts.append(("Mesh error", own))
    if spikes := found.get("spikes_hz"):
        facts.append(("Mesh error", f"left out: spikes that the mesh makes, at {_listed(spikes)}"))
    return facts


def error_in_mhz(error: float) -> str:
    """To two digits."""
    return f"{float(f'{error:.2g}'):g} MHz"


def _listed(frequencies: "Sequence[float] | Array") -> str:
    more = ["..."] if len(frequencies) > _MOST_LISTED else []
    return ", ".join([*map(frequency_text, frequencies[:_MOST_LISTED]), *more])
