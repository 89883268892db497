"""With losses too, the bound is never under the true error, and no resonance is lost."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import ETA, C, wave_ports
from test_certified import random_pencil

import rbmw
from rbmw import Boundary, Material
from rbmw.linalg.factors import Factors
from rbmw.linalg.pencil import MatrixTerm
from rbmw.reduction.certified.lossy import reduce_lossy
from rbmw.reduction.verification import full_solution
from rbmw.system.coefficients import Power
from rbmw.system.drive import drives
from rbmw.system.waves import frequency_of, wavenumber

pytestmark = pytest.mark.filterwarnings("ignore:.*(cells per wavelength|coarsely meshed)")

COPPER = Boundary("conductor", conductivity=5.8e7)


def random_lossy_pencil(seed):
    """A random pencil with a skin, a film and two lossy fillings, each of any size or absent."""
    from petsc4py import PETSc

    def sparse(dense):
        matrix = scipy.sparse.csr_array(dense)
        csr = matrix.indptr, matrix.indices, matrix.data
        return PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)

    pencil, (stiffness, mass), channels, band, values = random_pencil(seed)
    rng, top, size = np.random.default_rng([seed, 1]), float(wavenumber(band[1])), len(mass)
    root = mass @ scipy.linalg.eigh(stiffness, mass)[1]
    kernel, terms, dense = int((values == 0).sum()), [], [stiffness, mass]
    laws = [Power(1j**0.5, 0.5), Power(1j, 1), Power(1j, 2), Power(1j, 1)]
    for kind in rng.choice(4, rng.integers(1, 4), replace=False):
        law, wall = laws[kind], kind < 2
        # A wall does not see the gradients, and a filling is under a multiple of M.
        shape = np.linalg.qr(rng.standard_normal((size - kernel * wall, 2 if wall else size // 2)))[
            0
        ]
        shape = root[:, kernel * wall :] @ shape
        limit = (
            10 ** (rng.uniform(0, 5) if wall else rng.uniform(-5, -0.7)) * top**2 / abs(law(top))
        )
        dense.append(limit * shape @ shape.T)
        terms.append(MatrixTerm(law, sparse(dense[-1]), 0, 0, limit=float(limit), wall=bool(wall)))
    pencil = replace(pencil, terms=tuple(terms), gradient_count=lambda: kernel)
    return pencil, np.array(dense), channels, band


def winding_count(pencil, dense, low, high, least_q):
    """The zeros of det A₀ in a sector, by the argument principle on the dense matrices."""
    corners = np.array([low, high, high, low, low]) * (
        1 + 1j * np.array([-0.02, -0.02, 0.5, 0.5, -0.02]) / [1, 1, least_q, least_q, 1]
    )
    t = np.linspace(0, 4, 241)
    phases = {}
    for _ in range(40):
        for x in set(t) - set(phases):
            weights = pencil.weights(np.asarray(np.interp(x, range(5), corners)))
            phases[x] = np.linalg.slogdet(np.tensordot(weights, dense, 1))[0]
        steps = np.angle([phases[b] / phases[a] for a, b in zip(t[:-1], t[1:], strict=True)])  # noqa: RUF007
        if abs(steps).max() < 0.5:
            break
        t = np.union1d(t, ((t[1:] + t[:-1]) / 2)[abs(steps) >= 0.5])
    return round(steps.sum() / (2 * np.pi))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.sampled_from([1e-1, 1e-3, 1e-6]), st.sampled_from([25, 1000]))
def test_random_lossy_pencils(seed, tolerance, max_size):
    pencil, dense, channels, band = random_lossy_pencil(seed)
    with warnings.catch_warnings(), Factors(pencil) as factors:
        warnings.simplefilter("error")
        outcome = reduce_lossy(factors, channels, band, tolerance, max_size)
    (segment,) = outcome.segments
    assert segment.error.kind == "bound", outcome.notes
    assert max_size < 1000 or (outcome.converged and outcome.counted), outcome.reason
    if outcome.counted:
        q = float(outcome.counted.split()[6])
        assert len(outcome.wavenumbers) == winding_count(pencil, dense, *wavenumber(band), q)

    f = np.append(np.linspace(*band, 20), frequency_of(outcome.wavenumbers.real**2))
    drive, norm = drives(channels, f), scipy.linalg.cholesky(dense[0] + pencil.reference * dense[1])
    loads = drive.after(pencil.loads)
    matrices = np.tensordot(pencil.weights(wavenumber(f)), dense, 1) + loads @ loads.mT
    exact, (coordinates, currents) = (
        np.linalg.solve(matrices, 2 * loads),
        segment.system.solve(f, drive),
    )
    errors, sizes = (
        np.linalg.norm(norm @ x, axis=1) for x in (outcome.vectors @ coordinates - exact, exact)
    )
    field, s = segment.error.errors(f, drive)
    assert (errors / sizes <= field).all()
    s_errors = 2 * np.eye(len(channels)) - loads.mT @ exact - currents
    assert (np.linalg.norm(s_errors, 2, axis=(1, 2)) <= s).all()


@pytest.mark.filterwarnings("ignore:the tolerance was not reached")
def test_truncated_bases_stay_under_the_bound(two_pole_mesh):
    losses = {"boundaries": {"wall": COPPER}, "materials": {"air": Material(loss_tangent=1e-3)}}
    circuit = rbmw.Circuit(two_pole_mesh, unit="mm", ports=wave_ports(), degree=1, **losses)
    fom, finite = rbmw.FullOrderModel(circuit, (8.5e9, 11.5e9)), 0
    for size in (6, 25, 35, 50):
        model = rbmw.reduce(fom, max_basis_size=size)
        assert not model.report.converged
        for row in rbmw.verify(model, fom, np.linspace(8.5e9, 11.5e9, 7)):
            assert row.true <= row.reported and row.s_true <= row.s_reported
            finite += np.isfinite(row.reported)
    assert finite >= 14


def test_a_copper_line_keeps_every_resonance_of_a_wide_band(tmp_path):
    path = shapes.layered(tmp_path / "line.msh", [0.1], 4, 190, 8)
    walls = {"top": COPPER, "bottom": COPPER, "remaining": Boundary("pmc")}
    port, filling = rbmw.LumpedPort("in", direction="+y"), {"layer0": Material(4.4)}
    circuit = rbmw.Circuit(path, unit="mm", ports=[port], materials=filling, boundaries=walls)
    model = rbmw.reduce(circuit, (92.5e6, 1.7e9), tolerance=1e-4)
    k = lossless = np.pi / 0.19 * np.arange(1, 5) / 4.4**0.5
    for _ in range(20):
        k = lossless / np.sqrt(1 + 2 / (1e-4 * np.sqrt(1j * k * ETA * 5.8e7)))
    assert model.resonances == pytest.approx(k.real * C / (2 * np.pi), rel=1e-4)
    assert model.quality_factors == pytest.approx(k.real / (2 * k.imag), rel=1e-3)
    assert model.report.counted


def test_coupled_cavities_of_unequal_loss(tmp_path):
    """Loss moves both modes into a band that holds neither without it."""
    with shapes.meshed(tmp_path / "pair.msh", 6) as occ:
        (
            occ.addBox(0, 0, 0, 20, 5, 20),
            occ.addBox(7, 0, 20, 6, 5, 2),
            occ.addBox(0, 0, 22, 20, 5, 20),
        )
        occ.removeAllDuplicates()
        shapes.name("a", 3, z=(0, 20))
    materials = {"a": Material(4.4, loss_tangent=0.02), "remaining": Material(4.4)}
    circuit = rbmw.Circuit(tmp_path / "pair.msh", unit="mm", materials=materials, degree=1)
    fom = rbmw.FullOrderModel(circuit, (4e9, 6e9))
    K, M, loss = (matrix[:, :] for matrix in fom.pencil.matrices)
    k = np.sort(np.sqrt(scipy.linalg.eigvals(K, M - 1j * loss)))
    exact = k[(k.real > wavenumber(4e9)) & (k.real < wavenumber(6e9))]
    f = frequency_of(exact.real**2)
    found = rbmw.resonances(fom, (f[0] * (1 - 1e-6), f[1] * (1 + 1e-6)))
    assert found.complete
    assert found.frequencies == pytest.approx(f, rel=1e-9)
    assert found.quality_factors == pytest.approx(exact.real / (2 * exact.imag), rel=1e-6)


@pytest.mark.parametrize("kind", ["bound", "estimate"])
def test_a_cavity_that_the_port_hardly_sees_is_found(tmp_path, kind):
    with shapes.meshed(tmp_path / "m.msh", 6) as occ:
        boxes = [
            (0, 0, 0, 22.86, 10.16, 40),
            (22.86, 0, 17, 20, 10.16, 6),
            (42.86, 0, 9, 20, 10.16, 22),
        ]
        occ.fuse(*([(3, occ.addBox(*box)) for box in part] for part in (boxes[:1], boxes[1:])))
        shapes.name("in", 2, z=0)
        shapes.name("out", 2, z=40)
    circuit = rbmw.Circuit(tmp_path / "m.msh", unit="mm", ports=wave_ports()[:1], degree=1)
    (resonance,) = rbmw.resonances(circuit, (9.7e9, 10.4e9)).frequencies
    sheet = rbmw.Term(
        lambda u, v, ds: (u[0] * v[0] + u[1] * v[1]) * ds, lambda k: 1j * k, surface="out"
    )
    end = {"boundaries": {"out": Boundary("absorbing")}} if kind == "bound" else {"terms": [sheet]}
    fom = rbmw.FullOrderModel(replace(circuit, **end), (8.2e9, 1.01 * resonance))
    model = rbmw.reduce(fom, tolerance=1e-4)
    assert (model.error(9e9).kind, model.report.converged) == (kind, True)
    assert bool(model.report.counted) == (kind == "bound")
    pole = model.resonances[abs(model.resonances - resonance).argmin()]
    assert pole == pytest.approx(resonance, rel=1e-6)
    for row in rbmw.verify(model, fom, [resonance, pole, 9e9]):
        assert row.true <= row.reported * (1 if kind == "bound" else 2)


@pytest.mark.parametrize("case", ["TM cutoff", "1 µΩ"])
def test_a_full_solve_is_exact_where_the_system_is_stiff(tmp_path, case):
    """The truth is a dense solve, refined in extended precision."""
    path = shapes.line(tmp_path / "g.msh", shapes.rectangle(20, 18), [12], 7)
    wall = COPPER if case == "TM cutoff" else Boundary("conductor", surface_resistance=1e-6)
    walls = {"out": wall} | ({} if case == "TM cutoff" else {"wall": wall})
    circuit = rbmw.Circuit(
        path, unit="mm", ports=wave_ports(modes=4)[:1], boundaries=walls, degree=1
    )
    fom = rbmw.FullOrderModel(circuit, (10e9, 13e9))
    f = next(c.cutoff for c in fom.channels if c.kind == "TM") if case == "TM cutoff" else 12.5e9
    with Factors(fom.pencil) as factors:
        solution = full_solution(factors, fom.channels, f, fom.band)
    loads, p = drives(fom.channels, np.array([f])).after(fom.loads)[0], len(fom.channels)
    dense = np.array([matrix[:, :] for matrix in fom.pencil.matrices], dtype=np.longdouble)
    matrix = np.tensordot(fom.pencil.weights(wavenumber(f)), dense, 1)
    matrix = np.block([[matrix, -loads], [loads.T, np.eye(p)]])
    right = 2 * np.eye(len(matrix), p, p - len(matrix))
    exact = 0 * matrix[:, :p]
    for _ in range(4):
        exact += np.linalg.solve(matrix.astype(complex), (right - matrix @ exact).astype(complex))
    fields = exact[:-p].astype(complex)
    assert abs(solution.currents - exact[-p:]).max() < 1e-11
    assert (fom.pencil.norms(solution.fields - fields) < 1e-10 * fom.pencil.norms(fields)).all()
    (row,) = rbmw.verify(rbmw.reduce(fom), fom, f)
    assert row.true <= row.reported <= 2e-7


def test_direct_current_on_a_copper_strip(tmp_path):
    path = shapes.strips(tmp_path / "s.msh", [(-1, 1)], width=8, height=4, length=3, fine=1)
    strip = Boundary("conductor", conductivity=5.8e7, thickness="17 um")
    circuit = rbmw.Circuit(
        path,
        unit="mm",
        ports=wave_ports(),
        materials={"board": Material(3.66, loss_tangent=0.004, measured_at="10 GHz")},
        boundaries={"strip0": strip},
        degree=1,
    )
    fom = rbmw.FullOrderModel(circuit, (0, 5e9))
    model = rbmw.reduce(fom)
    assert (model.error(0).kind, model.report.converged) == ("bound", True)
    for row in rbmw.verify(model, fom, [0, 1e3, 1e6, 5e9]):
        assert row.true <= row.reported <= 2e-7
    assert model.network(0, impedance=50).a[0, 0, 1] == pytest.approx(
        1.5 / (5.8e7 * 17e-6), rel=1e-3
    )


def test_a_lossy_board_keeps_an_independent_basis_and_knows_its_mesh_error(tmp_path):
    path = shapes.strips(tmp_path / "s.msh", [(-1, 1)], width=8, height=4, length=12, fine=1.5)
    circuit = rbmw.Circuit(
        path,
        unit="mm",
        ports=wave_ports(),
        materials={"board": Material(3.66, loss_tangent=1e-3)},
        boundaries={"strip0": Boundary("pec")},
        degree=1,
    )
    band, frequency = (0.1e9, 6e9), np.linspace(0.1e9, 6e9, 501)
    model, finer = (
        rbmw.reduce(circuit, band, mesh_error=True),
        rbmw.adapt(circuit, band, target=0.01),
    )
    assert model.error(1e9).kind == "bound"
    vectors = model.core.vectors.local
    assert np.linalg.matrix_rank(vectors) == len(vectors)
    assert model.report.mesh_error["spikes_hz"] == []
    true = abs(model.s(frequency) - finer.s(frequency)).max(axis=(1, 2))
    ratios = model.mesh_error(frequency).max(axis=(1, 2)) / true
    assert ratios.min() > 0.5
    assert ratios.max() < 3
