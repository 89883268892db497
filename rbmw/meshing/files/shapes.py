"""Shapes of build123d and CadQuery. Their OpenCASCADE is not Gmsh's, so they travel as BREP."""

import importlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rbmw.circuit import InputError
from rbmw.circuit.errors import quoted
from rbmw.circuit.sources import has
from rbmw.meshing.layout import Groups

type _Leaf = tuple[tuple[str, ...], Any]
"""The labels from the outermost assembly inwards, and a `TopoDS_Shape` in its final place."""


def import_shapes(gmsh: Any, shapes: Any) -> Groups:
    """Put shapes into Gmsh. Each solid and loose face is named by its labels, numbered in order."""
    model, groups = gmsh.model, Groups()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "shape.brep"))
        for labels, shape in _leaves(shapes, ()):
            importlib.import_module("OCP.BRepTools").BRepTools.Write_s(shape, path)
            names = tuple(dict.fromkeys([*reversed(labels), "/".join(labels)])) if labels else ()
            if not (entities := model.occ.importShapes(path, highestDimOnly=False, format="brep")):
                raise _no_shape("shape", labels)
            for dimension, tag in entities:
                if dimension >= 2:
                    groups[dimension, tag] = (names, [tag])
    model.occ.synchronize()
    for face in model.getEntities(2):
        if face not in groups or len(model.getAdjacencies(*face)[0]):
            groups[face] = ((), [face[1]])
    return groups


def _leaves(thing: Any, labels: tuple[str, ...]) -> Iterator[_Leaf]:
    if isinstance(thing, Mapping):
        for key, member in thing.items():
            yield from _leaves(member, (*labels, str(key)))
    elif isinstance(thing, list | tuple):
        for member in thing:
            yield from _leaves(member, labels)
    elif has(thing, "wrapped"):
        yield from _shape(thing, _with(labels, getattr(thing, "label", "")))
    elif has(thing, "toCompound"):  # a CadQuery assembly, which invents a name if it has none
        invented = len(thing.name) == 36 and thing.name.count("-") == 4
        members = [*([] if thing.obj is None else [thing.obj]), *thing.children]
        for own, shape in _leaves(members, _with(labels, "" if invented else thing.name)):
            yield own, shape.Moved(thing.loc.wrapped)
    elif has(thing, "vals"):  # a CadQuery workplane
        yield from _leaves(thing.vals(), labels)
    elif has(thing, "part"):  # a build123d builder
        yield from _leaves(thing.part, _with(labels, getattr(thing, "label", "")))
    else:
        raise _no_shape(type(thing).__name__, labels)


def _shape(shape: Any, labels: tuple[str, ...]) -> Iterator[_Leaf]:
    try:
        wrapped = shape.wrapped
    except (AssertionError, ValueError):  # as build123d has it for an empty shape
        wrapped = None
    if not hasattr(wrapped, "Moved"):
        raise _no_shape(type(shape).__name__, labels)
    if not (children := list(getattr(shape, "children", ()))):
        yield labels, wrapped
    for own, child in _leaves(children, labels):
        yield own, child.Moved(wrapped.Location())


def _with(labels: tuple[str, ...], label: object) -> tuple[str, ...]:
    return (*labels, str(label).strip()) if label and str(label).strip() else labels


def _no_shape(kind: str, labels: tuple[str, ...]) -> InputError:
    name = quoted(labels[-1]) if labels else "one of them"
    return InputError(f"{name} is an empty or unfinished {kind}; it must be a solid")
