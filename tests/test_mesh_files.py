"""Every way of saving one mesh gives the same labelled mesh; a broken file is named."""

import gzip
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import gmsh
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_measures import faces_at, gmsh_session, measures  # noqa: F401
from mpi4py import MPI

from rbmw.circuit import AccuracyWarning, Boundary, Circuit, InputError, Material, WavePort
from rbmw.meshing.load import load_mesh

BAND = (8e9, 9e9)
PALACE = Path(__file__).parents[2] / "shared/reference/palace"


def two_boxes(*, fragment=True, second=(0, 0, 10, 20, 10, 10), named=True):
    """A 20 x 10 x 20 guide whose second half is a volume of its own."""
    gmsh.model.occ.addBox(0, 0, 0, 20, 10, 10)
    gmsh.model.occ.addBox(*second)
    if fragment:
        gmsh.model.occ.fragment([(3, 1)], [(3, 2)])
    gmsh.model.occ.synchronize()
    for dimension, entities, number, name in [
        (2, faces_at(2, 0), 1, "entrée 1"),
        (2, faces_at(2, second[2] + second[5]), 2, "out"),
        (2, faces_at(1, 10), 3, "lid"),
        (2, faces_at(1, 10) + faces_at(1, 0), 4, "broad walls"),
        (3, [2], 1, "plug"),
        (3, [1, 2], 2, "all"),
    ]:
        gmsh.model.addPhysicalGroup(dimension, entities, number, name if named else "")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 6)


def guide(mesh, **changes):
    options = {
        "unit": "mm",
        "ports": [WavePort("entrée 1"), WavePort(2)],
        "materials": {"1": Material(2)},
        "boundaries": {"lid": Boundary("pmc")},
    }
    return Circuit(mesh, **options | changes)


GUIDE = pytest.approx({1: 2000, 2: 2000, "port 1": 200, "port 2": 200, "pmc": 400, "pec": 800})


def save(path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    if not len(gmsh.model.mesh.getElementTypes()):
        gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("twist", ["plain", "CRLF", "gzip", "gaps", "order 2", "partitioned"])
def test_every_format_gives_the_same_mesh(session, tmp_path, version, binary, twist):
    two_boxes()
    gmsh.model.mesh.generate(3)
    if twist == "gaps":
        gmsh.model.mesh.addNodes(3, 1, [9000], [50, 50, 50])
        tags = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(tags, 1000 + 7 * np.random.default_rng(1).permutation(tags))
    if twist == "order 2":
        gmsh.model.mesh.setOrder(2)
    if twist == "partitioned":
        gmsh.model.mesh.partition(3)
    path = save(tmp_path / "my guide.msh", MshFileVersion=version, Binary=binary)
    if twist == "CRLF":
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    if twist == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    mesh = load_mesh(guide(path), BAND)
    assert measures(mesh) == GUIDE
    assert not mesh.curved
    assert len(np.unique(mesh.cells)) == len(mesh.points)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "decomposed"])
def test_encodings_and_all_elements(session, tmp_path, encoding):
    two_boxes()
    path = save(tmp_path / "a.msh", SaveAll=1, SaveParametric=1)
    text = path.read_text("utf-8")
    if encoding == "decomposed":
        text, encoding = unicodedata.normalize("NFD", text), "utf-8"
    path.write_text(text, encoding)
    assert measures(load_mesh(guide(path), BAND)) == GUIDE


def test_numbers_and_positions_select_what_names_do(session, tmp_path):
    two_boxes(named=False)
    path = save(tmp_path / "a.msh")
    for first, second, plug, lid in [
        (1, "2", 1, "3"),
        ("the face at lowest z", "zmax", "highest z", "y = 1 cm"),
        ("at 5, 5, 0", "z=20", "at (0.5, 0.5, 1.5) cm", "max y"),
    ]:
        ports = [WavePort(first), WavePort(second)]
        circuit = guide(
            path, ports=ports, materials={plug: Material(2)}, boundaries={lid: Boundary("pmc")}
        )
        assert measures(load_mesh(circuit, BAND)) == GUIDE


def test_remaining_takes_what_nothing_else_mentions(session, tmp_path):
    two_boxes()
    circuit = guide(
        save(tmp_path / "a.msh"),
        materials={"remaining": Material(3), "plug": Material(2)},
        boundaries={"remaining": Boundary("pmc"), 3: Boundary("pec"), 4: Boundary("pec")},
    )
    mesh = load_mesh(circuit, BAND)
    expected = {2: 2000, 3: 2000, "port 1": 200, "port 2": 200, "pmc": 400, "pec": 800}
    assert measures(mesh) == pytest.approx(expected)
    assert mesh.assumptions == ()


@pytest.mark.parametrize("order", [1, 2])
def test_dolfinx_mesh_data(session, order):
    from dolfinx.io.gmsh import model_to_mesh

    two_boxes()
    gmsh.model.removePhysicalGroups([(2, 4), (3, 2)])
    gmsh.model.addPhysicalGroup(3, [1], 5)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    mesh = load_mesh(guide(model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0)), BAND)
    assert measures(mesh) == GUIDE
    assert not mesh.curved


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ports": [WavePort("output")]}, 'port 1: no surface "output".*did you mean "out"'),
        ({"ports": [WavePort("plug")]}, "that is a volume"),
        ({"ports": [WavePort(2), WavePort("zmax")]}, "two ports on one face"),
        ({"ports": [WavePort("z = 3")]}, "no flat face at z = 3 mm"),
        ({"ports": [WavePort("at 5, 5, 3")]}, "lies on 0 surfaces"),
        ({"materials": {"plug": Material(2), "all": Material(3)}}, "two materials on one volume"),
        ({"materials": {"z = 10": Material(2)}}, "meets 2 volumes"),
        ({"boundaries": {3: Boundary("pmc"), 4: Boundary("pec")}}, "two boundaries on one face"),
        ({"boundaries": {"out": Boundary("pec")}}, "covers faces of port 2"),
        ({"unit": None}, "wavelengths long.*unit"),
        ({"unit": "nm"}, "absurdly small"),
        ({"ports": [WavePort("out", deembed=5)]}, "bare number is in metres"),
    ],
)
def test_faults_of_the_description_are_named(session, tmp_path, changes, message):
    two_boxes()
    with pytest.raises(InputError, match=message):
        load_mesh(guide(save(tmp_path / "a.msh"), **changes), BAND)


def test_coarse_cells_get_a_warning(session, tmp_path):
    two_boxes()
    with pytest.warns(AccuracyWarning, match="cells per wavelength"):
        load_mesh(guide(save(tmp_path / "a.msh")), (40e9, 42e9))


@pytest.mark.parametrize(
    "second",
    [
        (0, 0, 10, 20, 10, 10),
        (3, 3, 10, 0.5, 0.5, 10),
        (5, 2, 3, 4, 4, 4),
        (0, 0, 10.0005, 9, 9, 9),
    ],
)
def test_volumes_that_were_not_fragmented(session, tmp_path, second):
    two_boxes(fragment=False, second=second)
    with pytest.raises(InputError, match=r"touch or overlap.*fragment"):
        load_mesh(Circuit(save(tmp_path / "a.msh"), unit="mm"), BAND)


def test_a_curved_contact_that_was_not_fragmented(session):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(-9, -9, -9, 18, 18, 18))], [(3, occ.addSphere(0, 0, 0, 4))])
    occ.rotate([(3, occ.addSphere(0, 0, 0, 4))], 0, 0, 0, 1, 1, 0, 1)
    occ.synchronize()
    with pytest.raises(InputError, match="touch or overlap"):
        load_mesh(Circuit(gmsh.model, unit="mm"), BAND)


def test_surfaces_off_the_mesh_or_inside_it(session, tmp_path):
    loose = gmsh.model.occ.addRectangle(2, 2, 5, 4, 4, 99)
    two_boxes()
    gmsh.model.addPhysicalGroup(2, [loose], name="loose")
    gmsh.model.addPhysicalGroup(2, faces_at(2, 10), name="middle")
    path = save(tmp_path / "a.msh")
    for changes, message in [
        ({"ports": [WavePort("loose")]}, "not on the volume mesh"),
        ({"ports": [WavePort("middle")]}, "must be an outer face"),
        ({"boundaries": {"middle": Boundary("pmc")}}, "must be outer faces"),
    ]:
        with pytest.raises(InputError, match=message):
            load_mesh(guide(path, **changes), BAND)
    assert '"middle"' in " ".join(load_mesh(guide(path), BAND).assumptions)
    sheet = load_mesh(guide(path, boundaries={"middle": Boundary("pec")}), BAND)
    assert measures(sheet)["pec"] == pytest.approx(1200 + 2 * 200)


def test_meshes_that_lost_their_volumes_or_groups(session, tmp_path):
    two_boxes()
    with pytest.raises(InputError, match="loses its groups"):
        load_mesh(guide(save(tmp_path / "a.msh", MshFileVersion=2.2, SaveAll=1)), BAND)
    gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(3))
    with pytest.raises(InputError, match="only surface elements"):
        load_mesh(guide(save(tmp_path / "a.msh", SaveAll=0)), BAND)
    path = save(tmp_path / "a.msh", MshFileVersion=4.1, SaveAll=1)
    assert measures(load_mesh(guide(path, materials={}), BAND))[1] == pytest.approx(4000)


@pytest.mark.parametrize(("order", "message"), [(1, "inverted and overlap"), (2, "Jacobian")])
def test_inverted_cells(session, order, message):
    two_boxes()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 3)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    tags, points, _ = gmsh.model.mesh.getNodes(3, 1)
    gmsh.model.mesh.setNode(tags[-1], points[-3:] + np.array([4, 0.1, 0.2]), [])
    with pytest.raises(InputError, match=message):
        load_mesh(guide(gmsh.model), BAND)


def test_the_order_of_a_cells_nodes_is_free(session, tmp_path):
    two_boxes()
    path = save(tmp_path / "a.msh", MshFileVersion=2.2)
    swap = r"(?m)^(\d+ 4 2 \d+ \d+) (\d*[13579]) (\d+)"
    text, count = re.subn(swap, r"\1 \3 \2", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    assert count > 10
    assert measures(load_mesh(guide(path), BAND)) == GUIDE


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_damage_is_named_and_never_a_crash(session, tmp_path, version, binary):
    two_boxes()
    path = save(tmp_path / "a.msh", MshFileVersion=version, Binary=binary)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 3, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"truncated|empty"):
            load_mesh(guide(path), BAND)

    @settings(max_examples=60, derandomize=True, deadline=None, database=None)
    @given(st.integers(whole.index(b"$Nodes") + 20, len(whole) - 20), st.integers(40, 300))
    def a_hole_is_refused(start, length):
        path.write_bytes(whole[:start] + whole[start + length :])
        with pytest.raises(InputError):
            load_mesh(guide(path), BAND)

    a_hole_is_refused()


def test_opening_a_mesh_runs_nothing(session, tmp_path):
    two_boxes()
    marker = tmp_path / "ran"
    script = f'Printf("ran") > "{marker}";\n'
    for name in ("a.msh", "a.step", "a.brep"):
        path = save(tmp_path / name)
        Path(f"{path}.opt").write_text(script)
        load_mesh(Circuit(path, unit="mm"), BAND)
        path.write_text(script)
        with pytest.raises(InputError):
            load_mesh(Circuit(path, unit="mm"), BAND)
    assert not marker.exists()
    gmsh.merge(str(tmp_path / "a.msh"))
    assert marker.exists()  # as Gmsh itself would have done


@pytest.mark.parametrize("order", [1, 2])
def test_hexahedra_prisms_and_pyramids_are_cut_to_fit(session, order):
    occ = gmsh.model.occ
    base = [(2, occ.addRectangle(x, 0, 0, 10, 10)) for x in (0, 10)]
    occ.fragment(base[:1], base[1:])
    occ.extrude(base, 0, 0, 10, [2], recombine=True)
    occ.addBox(0, 0, 10, 20, 10, 10)
    occ.removeAllDuplicates()
    occ.synchronize()
    gmsh.model.mesh.setRecombine(2, faces_at(2, 0)[0])
    gmsh.option.setNumber("Mesh.MeshSizeMax", 4)
    gmsh.model.mesh.generate(3)
    assert {4, 5, 6, 7} <= set(gmsh.model.mesh.getElementTypes(3))
    gmsh.model.mesh.setOrder(order)
    circuit = guide(
        gmsh.model,
        ports=[WavePort("zmin"), WavePort("zmax")],
        materials={"zmax": Material(2)},
        boundaries={"ymax": Boundary("pmc")},
    )
    assert measures(load_mesh(circuit, BAND)) == GUIDE


@pytest.mark.skipif(not PALACE.is_dir(), reason="Palace's reference meshes are not here")
def test_curved_hexahedra_give_the_cylinders_resonances():
    import rbmw

    circuit = Circuit(PALACE / "cylinder_hex.msh", unit="cm", materials={1: Material(2.08)})
    found = rbmw.resonances(replace(circuit, degree=3), (2.8e9, 3e9)).frequencies
    # Straight cells on this mesh would be 5% off.
    assert found == pytest.approx([2.903636e9, 2.922197e9, 2.922197e9], rel=1e-3)
