"""Geometry from a function, and from the shapes of build123d and CadQuery."""

import functools
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import gmsh
import numpy as np
import pytest
from mesh_measures import gmsh_session, measures  # noqa: F401

import rbmw
from rbmw import Boundary, Circuit, InputError, Material, WavePort
from rbmw.meshing.load import load_mesh

BAND = (2e9, 3e9)
PORTS = [WavePort("lowest z"), WavePort("highest z")]
GUIDE = {1: 3936, 9: 64, "pec": 1200, "port 1": 200, "port 2": 200}


def guide(length=20):
    gmsh.model.add("mine")
    gmsh.model.occ.addBox(0, 0, 0, 20, 10, length)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 7)


def volume(source):
    return measures(load_mesh(Circuit(source, unit="mm", ports=PORTS), BAND))[1]


def test_a_function_needs_no_session():
    assert volume(functools.partial(guide, length=30)) == pytest.approx(6000)
    assert not gmsh.isInitialized()


def test_a_function_leaves_the_users_session_alone(session):
    for name in ("mine", "another"):
        gmsh.model.add(name)
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()

    def state():
        size = gmsh.option.getNumber("Mesh.MeshSizeMax")
        return gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities(), size

    before = state()
    assert volume(guide) == pytest.approx(4000)
    assert state() == before


def test_a_functions_faults_are_its_own():
    with pytest.raises(InputError, match=r"no volumes.*return a shape"):
        volume(lambda: None)
    with pytest.raises(InputError, match=r"calls gmsh\.finalize"):
        volume(lambda: (guide(), gmsh.finalize()))
    with pytest.raises(ModuleNotFoundError):
        volume(lambda: __import__("a_library_that_is_missing"))
    assert not gmsh.isInitialized()


class Box:
    """Stands in for a `TopoDS_Shape`, whose location is a shift."""

    def __init__(self, size=None, shift=(0, 0, 0)):
        self.size, self.shift = size, np.array(shift)

    def Location(self):
        return self.shift

    def Moved(self, shift):
        return Box(self.size, self.shift + shift)

    def write(self, path):
        gmsh.clear()
        gmsh.model.occ.addBox(*self.shift, *self.size)
        gmsh.model.occ.synchronize()
        gmsh.write(path)


def mock_shapes(kind):
    air = SimpleNamespace(wrapped=Box((20, 10, 20)), label="air")
    puck = SimpleNamespace(wrapped=Box((4, 4, 4), (-90, 0, 0)), label="puck")
    if kind == "compound":
        moved = SimpleNamespace(wrapped=Box(shift=(98, 0, 8)), label="", children=(puck,))
        return SimpleNamespace(wrapped=Box(), label="guide", children=(air, moved))
    place = SimpleNamespace(wrapped=np.array([98, 0, 8]))
    plane = SimpleNamespace(vals=lambda: [SimpleNamespace(wrapped=puck.wrapped)])
    moved = SimpleNamespace(toCompound=None, name="puck", obj=plane, loc=place, children=[])
    return {"guide": [SimpleNamespace(part=air), moved]}


def assert_is_the_guide(source):
    circuit = Circuit(source, ports=PORTS, materials={"puck": Material(9)}, degree=3)
    mesh = load_mesh(circuit, BAND)
    assert measures(mesh) == pytest.approx(GUIDE)
    puck = mesh.points[mesh.cells[mesh.volume("puck")].ravel()]
    assert puck.min(axis=0) == pytest.approx([0.008, 0, 0.008])
    assert mesh.volume("guide").all()


@pytest.mark.parametrize("kind", ["compound", "assembly"])
def test_shapes_are_known_by_what_they_can_do(session, monkeypatch, kind):
    tools = SimpleNamespace(BRepTools=SimpleNamespace(Write_s=Box.write))
    monkeypatch.setitem(sys.modules, "OCP.BRepTools", tools)
    assert_is_the_guide(mock_shapes(kind) if kind == "compound" else lambda: mock_shapes(kind))


def test_other_objects_are_refused():
    for thing in (7, [], {"air": "box"}):
        with pytest.raises(InputError, match="build123d or CadQuery shape"):
            Circuit(thing)
    with pytest.raises(InputError, match='"lid" is an empty'):
        volume({"lid": SimpleNamespace(wrapped=None)})


def test_build123d():
    cad = pytest.importorskip("build123d")
    with cad.BuildPart() as air:
        cad.Box(20, 10, 20, align=cad.Align.MIN)
    puck = cad.Pos(0, 0, -4) * cad.Box(4, 4, 4, align=cad.Align.MIN)
    puck.label = "puck"
    holder = cad.Compound(children=[puck])
    whole = cad.Compound(label="guide", children=[air.part, holder])
    holder.move(cad.Pos(12, 0, 8) * cad.Rot(Y=180))
    assert_is_the_guide(whole)
    assert volume(air) == pytest.approx(4000)
    strip = cad.Pos(10, 5, 10) * cad.Rectangle(4, 2)
    circuit = Circuit({"air": air, "strip": strip}, boundaries={"strip": Boundary("pec")})
    assert measures(load_mesh(circuit, BAND))["pec"] == pytest.approx(1600 + 2 * 8)
    with pytest.raises(InputError, match="empty"):
        volume(cad.Part())
    with pytest.raises(InputError, match=r'"lost" is an empty'):
        volume({"air": air, "lost": cad.Part()})


def test_cadquery():
    cad = pytest.importorskip("cadquery")
    air = cad.Workplane().box(20, 10, 20, centered=False)
    holder = cad.Assembly(loc=cad.Location((12, 0, 8), (0, 1, 0), 180))
    holder.add(cad.Solid.makeBox(4, 4, 4), name="puck", loc=cad.Location((0, 0, -4)))
    assert_is_the_guide(lambda: cad.Assembly(air, name="guide").add(holder))
    assert volume(air) == pytest.approx(4000)


def test_the_demo_builds_the_tutorials_file():
    pytest.importorskip("build123d")
    demos = Path(__file__).parents[1] / "demos"
    build = runpy.run_path(demos / "metal_filter.py")["iris_filter"]
    built, saved = (
        measures(load_mesh(rbmw.Circuit(source, solids="metal", ports=PORTS), BAND))
        for source in (build, demos / "metal_filter.step")
    )
    assert built == pytest.approx(saved)
