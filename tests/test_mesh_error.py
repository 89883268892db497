"""The mesh error of a plain run, against closed forms, mode matching and finer elements."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapes

import rbmw
from rbmw.fom.surplus import next_degree
from rbmw.output.shortfall import shortfall
from rbmw.reduction.mesh_error.survey import examine
from rbmw.rom.system import SweepError


@pytest.fixture(scope="module")
def known():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
        return importlib.import_module("mesh_error").KNOWN


@pytest.mark.filterwarnings("ignore:port")
@pytest.mark.parametrize(
    ("name", "degree", "most"),
    [
        ("slabs_4mm", 2, 5),
        ("through_cutoff", 2, 5),
        ("coax_beads", 1, 5),
        ("stripline", 1, 3),
        ("pillbox", 3, 5),  # Most of this one's error is that of its shape.
        ("thick_l", 2, 3),
    ],
)
def test_the_estimate_is_near_the_true_error(known, tmp_path, name, degree, most):
    _, true, reported = known[name].errors(tmp_path, degree)
    assert (reported > 0.5 * true).all() and (reported < most * true).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_the_surplus_is_what_the_next_degree_gains(tmp_path, monkeypatch, degree):
    mesh = shapes.irises(tmp_path / "iris.msh", [12, 12], [17], 7, feed=12)
    circuit = rbmw.Circuit(mesh, unit="mm", ports=shapes.wave_ports())
    own, finer = (rbmw.FullOrderModel(circuit, (7e9, 10e9), degree=degree + p) for p in (0, 1))
    monkeypatch.setattr(next_degree, "_gains", lambda cells, _: np.ones(len(cells.mesh.points)))
    model = rbmw.reduce(own, tolerance=1e-4)
    shift = examine(model, own, 1e-4).survey.shifts.sum(axis=0)[0]
    gained = rbmw.resonances(finer).frequencies[0] - model.resonances[0]
    # It is of first order in the change, and leaves out how the two families couple.
    assert shift == pytest.approx(gained, rel=0.5 / degree**3)


@pytest.mark.parametrize("start", [0, 1e9])
def test_a_conducting_layer_gets_an_estimate_and_passive_truths(tmp_path, start):
    mesh = shapes.layered(tmp_path / "plates.msh", [2], 3, 24, 3)
    circuit = rbmw.Circuit(
        mesh,
        unit="mm",
        ports=[rbmw.LumpedPort(end, direction="+y") for end in ("in", "out")],
        materials={"layer0": rbmw.Material(3, conductivity=0.2)},
        boundaries=dict.fromkeys(("left", "right"), rbmw.Boundary("pmc")),
        degree=2,
    )
    model, f = rbmw.reduce(circuit, (start, 8e9), mesh_error=True), np.linspace(1e9, 8e9, 30)
    k = 2 * np.pi * f / shapes.C
    index, none = np.sqrt(3 - 0.2j * shapes.ETA / k), 0 * f
    ohms = [50 + none, shapes.ETA * 2 / 3 / index, 50 + none]
    true = abs(model.s(f) - shapes.cascade(ohms, [none, 1j * k * index, none], [0, 24, 0])).max()
    assert 0.5 < model.report.mesh_error["s"] / true < 5
    # At 0 Hz the layer is a shunt, whose odd mode loses nothing: the norm of S is exactly 1.
    g = 50 * 0.2 * (3 * 24 / 2) * 1e-3
    shunt = np.array([[-g, 2], [2, -g]]) / (2 + g)
    for truth in model.outlook.cores(model.core):
        assert np.linalg.norm(truth.scattering(f), ord=2, axis=(1, 2)).max() < 1
        if start == 0:
            assert abs(truth.scattering(np.zeros(1))[0] - shunt).max() < 1e-12
    # The field is uniform at 0 Hz, so any mesh holds it.
    assert start or model.mesh_error(0).max() < 1e-6


def test_a_mode_that_the_mesh_has_pushed_out_of_the_band_is_warned_of(known, tmp_path):
    circuit, exact = known["thick_l"].circuit(tmp_path, 1), known["thick_l"].exact()[0]
    fom = rbmw.FullOrderModel(circuit, known["thick_l"].band)
    own = rbmw.resonances(fom).frequencies[0]
    band = (14e9, (own + exact) / 2) if own > exact else ((own + exact) / 2, 15.5e9)
    with pytest.warns(rbmw.AccuracyWarning, match="may belong in the list"):
        assert not len(rbmw.resonances(fom, band, mesh_error=True).frequencies)


def test_it_is_computed_only_when_asked_for(two_pole_fom, two_pole_model):
    assert two_pole_model.report.mesh_error is None
    with pytest.raises(rbmw.InputError, match="mesh_error=True"):
        two_pole_model.mesh_error(9e9)
    with pytest.raises(rbmw.InputError, match="reduced basis"):
        rbmw.reduce(two_pole_fom, method="direct", mesh_error=True)
    own, greedy = (
        rbmw.reduce(two_pole_fom, method=method, tolerance=1e-4, mesh_error=True)
        for method in ("certified", "state-error")
    )
    assert own.report.factorizations == 1
    assert own.report.mesh_error["s"] == pytest.approx(greedy.report.mesh_error["s"], rel=0.02)


def test_a_pencil_that_a_script_changed_gets_no_estimate(tmp_path):
    mesh = shapes.line(tmp_path / "guide.msh", shapes.rectangle(*shapes.WR90), [30], 8)
    fom = rbmw.FullOrderModel(rbmw.Circuit(mesh, unit="mm", ports=shapes.wave_ports()), (8e9, 9e9))
    fom.mass = 1.001 * fom.mass
    with pytest.warns(rbmw.AccuracyWarning, match="changed the pencil"):
        assert rbmw.reduce(fom, mesh_error=True).report.mesh_error is None


@pytest.mark.parametrize(
    ("field", "s", "harmless"), [(1e-7, 1e-9, None), (3e-6, 1e-9, True), (0.3, 0.05, False)]
)
def test_one_rule_decides_on_a_shortfall_and_its_words(two_pole_model, field, s, harmless):
    report = replace(two_pole_model.report, mesh_error={"s": 0.1, "converged": True})
    missed = shortfall(report, SweepError("bound", *np.array([[9e9], [field], [s]])))
    assert (missed and missed.harmless) is harmless
