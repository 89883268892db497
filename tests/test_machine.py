"""Threads, control groups, and the routines that MUMPS is given."""

import ctypes
import importlib.util
import itertools
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.linalg
import shapes

import rbmw
from rbmw.linalg import mumps
from rbmw.linalg.blocks import multiply
from rbmw.linalg.factors import Factors
from rbmw.machine import groups, threads
from rbmw.runtime import cache, native

wheel = pytest.mark.skipif(
    importlib.util.find_spec("dolfinx_solver") is None, reason="this install keeps its own routines"
)


@pytest.fixture
def machine(monkeypatch):
    """Eight cores and no limit."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(threads, "_cores", lambda: set(range(8)))
    monkeypatch.setattr(threads, "_quota", lambda: np.inf)
    return monkeypatch


def python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, **options)


def test_the_threads_keep_within_every_limit(machine):
    assert threads.threads() == 8
    machine.setattr(threads, "_world_size", lambda: 4)
    assert threads.threads() == 2
    machine.setattr(threads, "_world_size", lambda: 1)
    for value, expected in (("3", 3), ("64", 8), ("4,2", 4), ("", 8), ("many", 8), ("0", 8)):
        machine.setenv("OMP_NUM_THREADS", value)
        assert threads.threads() == expected
    for quota, expected in ((2.5, 2), (0.3, 1)):
        machine.setattr(threads, "_quota", lambda quota=quota: quota)
        assert threads.threads() == expected


def test_a_worker_of_a_process_pool_has_one_thread(machine):
    script = """
import multiprocessing, os
from rbmw.machine.threads import threads
os.sched_getaffinity = lambda _: set(range(8))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(threads))
"""
    assert python(script).stdout.strip() == "1"


def test_postponed_work_waits_for_a_long_call_and_is_dropped_with_its_result(machine):
    done = []
    first, second, dropped = (
        threads.beside(lambda n=n: done.append(n) or threading.get_ident(), later=True)
        for n in range(3)
    )
    assert not done and first() == threading.get_ident()
    del dropped
    threads.leaving_python()
    assert second() != threading.get_ident() and done == [0, 1]


def test_work_on_threads_starts_no_more_and_passes_failures_on(machine):
    meeting = threading.Barrier(2, timeout=30)
    assert threads.spread(lambda x: (meeting.wait(), x * threads.threads())[1], [2, 3]) == [2, 3]
    assert threads.beside(threading.get_ident)() != threading.get_ident()
    for failing in (threads.beside(lambda: 1 / 0), lambda: threads.spread(lambda x: 1 / x, [1, 0])):
        with pytest.raises(ZeroDivisionError):
            failing()


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_0",
            {
                "slurm/job_7/memory.max": "4000",
                "slurm/job_7/step_0/memory.max": "9000",
                "slurm/job_7/step_0/task_0/memory.max": "max",
                "slurm/job_8/memory.max": "10",
                "slurm/cpu.max": "300000 100000",
                "slurm/job_7/cpu.max": "max 100000",
            },
        ),
        (
            "5:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/slurm/job_7/memory.limit_in_bytes": "4000",
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/slurm/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
            },
        ),
        ("0::/docker/abc", {"memory.max": "4000", "cpu.max": "300000 100000"}),
    ],
)
def test_every_level_of_control_groups_binds(tmp_path, monkeypatch, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(groups, "OWN", tmp_path / "own")
    monkeypatch.setattr(groups, "MOUNT", tmp_path)
    assert (groups.memory_quota(), groups.core_quota()) == (4000, 3)


def call(name, *arguments):
    """As Fortran does."""
    kinds = {int: ctypes.c_int, float: ctypes.c_double}
    passed = [
        ctypes.byref(kinds[type(x)](x))
        if type(x) in kinds
        else getattr(x, "ctypes", None) or x.encode()
        for x in arguments
    ]
    with native.threaded():
        getattr(native.library(), name)(*passed)


def squares(size):
    rng = np.random.default_rng(size)
    return (np.asfortranarray(rng.standard_normal((size, size))) for _ in range(3))


@wheel
@pytest.mark.parametrize(("ta", "tb"), list(itertools.product("NT", "NT")))
def test_the_products_are_right_on_many_threads(machine, ta, tb):
    a, b, start = squares(333)
    sizes = [(7, 1, 3), (301, 2, 299), (98, 7, 5), (5, 3, 0), (310, 290, 77), (9, 300, 120)]
    for (m, n, k), beta in itertools.product(sizes, (0.0, 0.5, 1.0)):
        whole = -2 * (a if ta == "N" else a.T)[:, :k] @ (b if tb == "N" else b.T)[:k] + beta * start
        rows, columns = np.indices(start.shape)
        for head, written in (
            (("fast_dgemm", ta, tb, m, n), (rows < m) & (columns < n)),
            (("fast_dgemmt", "U", ta, tb, m), (rows <= columns) & (columns < m)),
            (("fast_dgemmt", "L", ta, tb, m), (columns <= rows) & (rows < m)),
        ):
            c = np.asfortranarray(np.where(written & (beta == 0), np.nan, start))
            call(*head, k, -2.0, a, 333, b, 333, beta, c, 333)
            assert abs(c - np.where(written, whole, start)).max() < 1e-12, head


@wheel
@pytest.mark.parametrize("flags", list(itertools.product("LR", "UL", "NT", "UN")))
def test_the_triangular_solves_are_right_on_many_threads(machine, flags):
    a, start, _ = squares(210)
    a = np.asfortranarray(a / 20 + 2 * np.eye(210))
    side, uplo, transposed, unit = flags
    for m, n in ((1, 1), (7, 2), (203, 3), (200, 190)):
        size, b, expected = m if side == "L" else n, start.copy("F"), start.copy()
        expected[:m, :n] = scipy.linalg.blas.dtrsm(
            1, a[:size, :size], b[:m, :n], side == "R", uplo == "L", transposed == "T", unit == "U"
        )
        call("fast_dtrsm", *flags, m, n, 1.0, a, 210, b, 210)
        assert abs(b - expected).max() < 1e-12


def test_the_product_of_blocks_takes_any_layout(machine):
    rng = np.random.default_rng(0)
    tall = np.asfortranarray(rng.standard_normal((30_001, 41)))
    for width, order in itertools.product((1, 2, 3, 20), "CF"):
        for left in (tall, tall.T, tall[::-1], tall[:, ::2].T):
            right = np.asarray(rng.standard_normal((left.shape[1], width)), order=order)
            assert abs(native.dense_product(left, right) - left @ right).max() < 1e-10


def test_the_sparse_product_is_that_of_petsc(machine, two_pole_fom):
    import scipy.sparse

    matrix = two_pole_fom.stiffness
    rows = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1])
    for columns in (1, 4, 5, 19):
        block = two_pole_fom.pencil.random(columns, 0)
        expected = rows @ block
        assert abs(multiply(matrix, block) - expected).max() < 1e-14 * abs(expected).max()


def test_threads_change_no_result(machine, two_pole_fom, two_pole_model):
    model = rbmw.reduce(two_pole_fom.circuit, two_pole_fom.band, mesh_error=True)
    assert model.s(10e9) == pytest.approx(two_pole_model.s(10e9), abs=1e-9)
    machine.setenv("OMP_NUM_THREADS", "1")
    alone = rbmw.reduce(two_pole_fom, mesh_error=True).report.mesh_error["s"]
    assert model.report.mesh_error["s"] == pytest.approx(alone, rel=1e-3)


@wheel
def test_mumps_gets_the_routines_after_another_import_order_and_beside_a_namesake(tmp_path):
    path = shapes.line(tmp_path / "g.msh", shapes.rectangle(20, 20), [20], 2.2)
    (tmp_path / "rbmw").mkdir()
    script = """
import ctypes, sys
from mpi4py import MPI
import dolfinx.fem.petsc, rbmw
rbmw.resonances(rbmw.Circuit(sys.argv[1], unit="mm"), (9e9, 11e9))
from rbmw.runtime.native import library
for name in ("triangular_products", "orders_given", "instances_tuned"):
    print(ctypes.c_long.in_dll(library(), name).value)
"""
    assert all(int(count) > 0 for count in python(script, path, cwd=tmp_path).stdout.split())


@wheel
def test_idle_threads_fetch_no_more_pages_than_the_factors_fill(machine, tmp_path):
    path = shapes.line(tmp_path / "g.msh", shapes.rectangle(20, 20), [20], 2.2)
    pencil = rbmw.FullOrderModel(rbmw.Circuit(path, unit="mm"), (9e9, 11e9)).pencil
    fetched = ctypes.c_long.in_dll(native.library(), "bytes_fetched")
    machine.setattr(mumps, "could_overflow", lambda *_: True)  # MUMPS then reserves all memory.
    before = fetched.value
    for _ in range(20):  # On a busy machine a thread may never be idle.
        with Factors(pencil) as factors:
            entries = factors.shifted(4e4)._mumps.getMumpsInfog(3)
        if fetched.value > before:
            break
    assert 0 < fetched.value - before <= 8 * entries


@wheel
def test_a_damaged_or_shared_library_is_built_again(tmp_path, monkeypatch):
    builds = []

    def compiler(command, **_):
        builds.append(command[-1].write_bytes(b"compiled code" * 9))

    monkeypatch.setattr(native, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(native.subprocess, "run", compiler)
    path = native._built()
    whole = path.read_bytes()
    assert native._built() == path and len(builds) == 1
    for count, content in enumerate((whole[:-40], b"", b"x" + whole[1:]), 2):
        path.write_bytes(content)
        assert native._built().read_bytes() == whole and len(builds) == count
    path.chmod(0o777)
    assert native._built().stat().st_mode & 0o022 == 0 and len(builds) == 5


@wheel
def test_a_lost_library_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(native, "_COMPILE", ["false"])
    with pytest.warns(RuntimeWarning, match="several times as long"):
        assert native.library.__wrapped__() is None


def test_no_code_is_loaded_from_a_folder_that_others_can_write(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache.cache_folder.__wrapped__()
    assert folder.is_relative_to(tmp_path) and folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    with pytest.warns(RuntimeWarning, match="others can write"):
        assert not cache.cache_folder.__wrapped__().is_relative_to(tmp_path)


def test_a_closed_pipe_is_no_crash(tmp_path):
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-c", "import rbmw.runtime; print('x' * 99999)"]
    done = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, text=True)
    os.close(write)
    assert "BrokenPipeError" in done.stderr and "PETSC ERROR" not in done.stderr
