"""The same script on one, two and three MPI ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapes

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    # The guide is wider than long, so that the partition cuts its ports.
    shapes.line(folder / "guide.msh", shapes.rectangle(22.86, 10.16), [22], 7)
    shapes.irises(folder / "iris.msh", [12], [], 14, feed=16)
    shapes.probe_cavity(folder / "probes.msh", shorted=False)
    shapes.layered(folder / "plates.msh", [1, 1], 4, 2, 2)
    script, found = Path(__file__).with_name("on_ranks.py"), {}
    for ranks, saved_by in ((2, []), (1, [2]), (3, [1, 2])):
        saved = [folder / f"probes-{n}.npz" for n in saved_by]
        command = [MPIEXEC, "-n", str(ranks), sys.executable, script, folder, *saved]
        subprocess.run(command, check=True, timeout=900)
        found[ranks] = dict(np.load(folder / f"results-{ranks}.npz"))
    return found


@pytest.mark.parametrize("ranks", [2, 3])
def test_results_do_not_depend_on_the_ranks(results, ranks):
    names = [name for name in results[1] if name.startswith(("s ", "field "))]
    assert len(names) == 29
    for name in names:
        tolerance = {"abs": 1e-8} if name.startswith("s ") else {"rel": 1e-5, "abs": 0}
        assert results[ranks][name] == pytest.approx(results[1][name], **tolerance), name


@pytest.mark.parametrize(("ranks", "saved_by"), [(1, 2), (3, 1), (3, 2)])
def test_fields_of_a_saved_model_come_back_on_other_ranks(results, ranks, saved_by):
    expected = results[saved_by]["field probes E"]
    assert results[ranks][f"loaded probes-{saved_by}"] == pytest.approx(expected, rel=1e-10, abs=0)


def test_an_error_on_one_rank_reaches_all(results):
    assert [results[ranks]["refusals"] for ranks in (1, 2, 3)] == [1, 2, 3]


def test_a_failure_on_one_rank_neither_hangs_nor_publishes(tmp_path):
    shapes.line(tmp_path / "guide.msh", shapes.rectangle(22.86, 10.16), [22], 7)
    script = Path(__file__).with_name("failing_on_ranks.py")
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", script, tmp_path]
    subprocess.run(command, check=True, timeout=240, cwd=tmp_path)


ORDERED_TOGETHER = """
import sys, numpy, rbmw
from rbmw.linalg import mumps
from rbmw.linalg.factors import Factors
mumps._MANY_RANKS, mumps._MANY_UNKNOWNS = 2, int(sys.argv[2])
circuit = rbmw.Circuit(sys.argv[1], unit="mm", ports=[rbmw.WavePort("zmin"), rbmw.WavePort("zmax")])
fom = rbmw.FullOrderModel(circuit, (8e9, 12e9))
solver = Factors(fom.pencil).shifted(6e4)
response = fom.pencil.total(fom.loads.T @ solver.solve(fom.loads))
if fom.comm.rank == 0:
    print(solver._mumps.getMumpsInfog(32), solver.negative_pivots, *response.ravel())
"""


def test_many_ranks_order_together_and_solve_the_same(tmp_path):
    shapes.line(tmp_path / "guide.msh", shapes.rectangle(22.86, 10.16), [22], 4)
    command = [MPIEXEC, "-n", "2", sys.executable, "-c", ORDERED_TOGETHER, tmp_path / "guide.msh"]
    alone, together = (
        np.array(subprocess.check_output([*command, least], timeout=240).split(), float)
        for least in ("1000000", "0")
    )
    assert (alone[0], together[0]) == (1, 2)  # MUMPS's kind of analysis
    assert together[1] == alone[1] > 0
    assert together[2:] == pytest.approx(alone[2:], abs=1e-9 * abs(alone[2:]).max())


ONE_COPY = """
import mmap, os, sys, numpy, rbmw
from rbmw import ranks
from rbmw.machine import shared
ranks._SHARED_BYTES, shared._FOLDER = 1000, sys.argv[2]
circuit = rbmw.Circuit(sys.argv[1], unit="mm", ports=[rbmw.WavePort("zmin"), rbmw.WavePort("zmax")])
fom = rbmw.FullOrderModel(circuit, (8e9, 12e9))
model = rbmw.reduce(fom, mesh_error=True)
def is_mapped(array):
    while isinstance(array, numpy.ndarray | memoryview):
        array = array.base if isinstance(array, numpy.ndarray) else array.obj
    return isinstance(array, mmap.mmap)
mesh = fom.mesh
arrays = mesh.points, mesh.cells, mesh.face_wall, mesh.regions.opposite, model.mesh.cell_unknowns
assert all(is_mapped(each) == os.path.isdir(sys.argv[2]) for each in arrays)
before = mesh.points.copy()
mesh.points[:] += fom.comm.rank
fom.comm.barrier()
assert (mesh.points == before + fom.comm.rank).all()
assert len(set(fom.comm.allgather(before.tobytes()))) == 1
assert abs(abs(model.s(10e9)).max() - 1) < 1e-3
"""


@pytest.mark.parametrize("folder", ["memory", "missing"])
def test_ranks_hold_one_copy_of_the_mesh_and_each_may_change_it(tmp_path, folder):
    path = shapes.line(tmp_path / "guide.msh", shapes.rectangle(22.86, 10.16), [22], 4)
    (tmp_path / "memory").mkdir()
    script = [sys.executable, "-m", "mpi4py", "-c", ONE_COPY, path, tmp_path / folder]
    subprocess.run([MPIEXEC, "-n", "2", *script], check=True, timeout=240)
    assert not any((tmp_path / "memory").iterdir())
