"""STEP and BREP files: their unit, and their solids fused into one conforming model."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from rbmw.circuit.errors import InputError
from rbmw.circuit.units import LENGTH_UNITS

Entity = tuple[int, int]
Groups = dict[Entity, tuple[tuple[str, ...], list[int]]]
"""From a group's dimension and number to its names and its entities."""

CAD_FORMATS = {".step": "step", ".stp": "step", ".brep": "brep", ".brp": "brep"}
_STEP_UNITS = {
    "$": "m", ".CENTI.": "cm", ".MILLI.": "mm", ".MICRO.": "um", ".NANO.": "nm",
    "INCH": "in", "MIL": "mil", "THOU": "mil",
    "METRE": "m", "CENTIMETRE": "cm", "MILLIMETRE": "mm", "MICRON": "um",
}  # fmt: skip


def step_unit(path: Path, given: str | None) -> str:
    """The unit that a STEP file states; a different one from the user is refused."""
    text = path.read_bytes().decode("latin-1")
    if "ISO-10303-21" not in text[:4096]:
        raise InputError("it is not a STEP file: it does not start with ISO-10303-21")
    if "END-ISO-10303-21" not in text[-4096:]:
        raise InputError("it is truncated: END-ISO-10303-21 is missing; copy or export it again")
    records = re.findall(r"=\s*\(([^;]*LENGTH_UNIT\s*\([^;]*);", text)
    # A converted unit, such as the inch, is defined through an SI unit that is listed too.
    words = [w for r in records for w in re.findall(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)", r)]
    words = words or [w for r in records for w in re.findall(r"SI_UNIT\s*\(\s*([$.\w]+)", r)]
    stated = [_STEP_UNITS[word.upper()] for word in words if word.upper() in _STEP_UNITS]
    if given is not None and given not in (stated or ["mm"]):
        raise InputError(
            f'unit is "{given}", but the file states {stated[0] if stated else "another"}; '
            "leave unit out for a STEP file, or export it again in the unit that you mean"
        )
    return given or next((unit for unit in stated if unit in LENGTH_UNITS), "mm")


def import_cad(gmsh: Any, path: Path) -> Groups:
    """Import and fuse. Faces and solids keep the numbers that Gmsh shows for the file itself."""
    model, occ = gmsh.model, gmsh.model.occ
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    occ.importShapes(str(path), highestDimOnly=False, format=CAD_FORMATS[path.suffix.lower()])
    occ.synchronize()
    solids, faces = model.getEntities(3), model.getEntities(2)
    originals = solids + faces
    names = [_names(model.getEntityName(*entity)) for entity in originals]
    pieces = [[entity] for entity in originals]
    loose = any(not len(model.getAdjacencies(*face)[0]) for face in faces)
    if len(solids) > 1 or (solids and loose):
        pieces = occ.fragment(originals, [])[1]
        occ.synchronize()
    tags = [{tag for _, tag in part} for part in pieces]
    # A solid wholly inside another, such as a puck in a box of air, displaces it.
    whole = [set(part) for part in tags[: len(solids)]]
    for outer, part in zip(whole, tags, strict=False):
        part.difference_update(*(inner for inner in whole if inner < outer))
        part.update(() if part else outer)
    return {
        entity: (name, sorted(part))
        for entity, name, part in zip(originals, names, tags, strict=True)
    }


def model_groups(model: Any) -> Groups:
    """The physical groups of a Gmsh model; in a dimension that has none, its entities."""
    groups: Groups = {}
    for dimension in (2, 3):
        physical = model.getPhysicalGroups(dimension)
        for key in physical:
            name = model.getPhysicalName(*key)
            groups[key] = ((name,) if name else (), list(model.getEntitiesForPhysicalGroup(*key)))
        for key in () if physical else model.getEntities(dimension):
            groups[key] = (_names(model.getEntityName(*key)), [key[1]])
    return groups


def groups_by_entity(groups: Groups) -> dict[Entity, tuple[int, ...]]:
    """The numbers of the groups that each entity is in."""
    numbers: dict[Entity, tuple[int, ...]] = defaultdict(tuple)
    for (dimension, number), (_, entities) in groups.items():
        for entity in entities:
            numbers[dimension, abs(int(entity))] += (number,)
    return numbers


def _names(label: str) -> tuple[str, ...]:
    """A label is a path through the assembly. Its last part names the shape; any part selects."""
    parts = [part.strip() for part in label.removeprefix("Shapes/").split("/")]
    generated = re.compile(r"Open CASCADE STEP translator.*|=>.*|SOLID|COMPOUND|NONE|[0-9]*")
    parts = [part for part in parts if not generated.fullmatch(part)]
    return tuple(dict.fromkeys([*reversed(parts), "/".join(parts)])) if parts else ()
