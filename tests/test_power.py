"""Loaded Q, loss by part, stored energy and the peak field, against closed forms."""

import json
import subprocess
import sys

import numpy as np
import pytest
import shapes
from shapes import ETA, WR90, C, gamma_of, wave_ports

import rbmw
from rbmw import Boundary, Material
from rbmw.output import write_sweep
from rbmw.output.facts import resonance_facts

pytestmark = pytest.mark.filterwarnings("error::rbmw.AccuracyWarning")

OPEN_SIDES = {"left": Boundary("pmc"), "right": Boundary("pmc")}
COPPER = Boundary("conductor", conductivity=5.8e7)


@pytest.mark.parametrize("tangent", [0, 0.004])
def test_a_shorted_line_has_the_loaded_and_external_q_of_theory(tmp_path, tangent):
    path = shapes.layered(tmp_path / "p.msh", [1], ETA / 50, 20, 3)
    circuit = rbmw.Circuit(
        path,
        unit="mm",
        ports=[rbmw.LumpedPort("in", direction="+y", impedance=5000)],
        materials={"layer0": Material(loss_tangent=tangent)},
        boundaries=OPEN_SIDES,
    )
    found = rbmw.reduce(circuit, (2e9, 5e9)).loaded_resonances()
    root = np.sqrt(1 - 1j * tangent)
    k = (np.pi / 2 + 1j * np.arctanh(50 / root / 5000)) / (0.02 * root)
    assert found.frequencies == pytest.approx([k.real * C / (2 * np.pi)], rel=1e-5)
    assert found.loaded_q == pytest.approx([k.real / (2 * k.imag)], rel=1e-4)
    assert found.external_q == pytest.approx(np.array([[np.pi / 4 / np.arctanh(0.01)]]), rel=1e-3)
    assert 1 / found.internal_q == pytest.approx([tangent], rel=1e-3)


def test_loaded_resonances_that_would_delay_the_results_are_left_out(tmp_path, monkeypatch):
    path = shapes.layered(tmp_path / "p.msh", [1], ETA / 50, 20, 3)
    port = rbmw.LumpedPort("in", direction="+y", impedance=5000)
    circuit = rbmw.Circuit(path, unit="mm", ports=[port], boundaries=OPEN_SIDES)
    model = rbmw.reduce(circuit, (2e9, 5e9))

    def listed():
        write_sweep(model, tmp_path / "out", name="line")
        return json.loads((tmp_path / "out/summary.json").read_text())["loaded_resonances"]

    assert listed()["frequency_hz"] == pytest.approx([C / 0.08], rel=1e-4)
    monkeypatch.setattr("rbmw.output.summary._MOST_WORK", 1)
    assert listed() is None
    assert "not sought" in dict(resonance_facts(model))["Loaded"]
    assert len(model.loaded_resonances().frequencies) == 1


def test_the_q_of_a_cavity_between_unequal_irises_is_that_of_its_response(tmp_path):
    path = shapes.irises(tmp_path / "one.msh", [6, 7.5], [18.0], 7.0, feed=14)
    model = rbmw.reduce(rbmw.Circuit(path, unit="mm", ports=wave_ports()), (8.5e9, 11.5e9))
    found = model.loaded_resonances()
    ((centre, q, (first, second)),) = zip(
        found.frequencies, found.loaded_q, found.external_q, strict=True
    )
    through = abs(model.s(centre * (1 + np.array([0, -0.5, 0.5]) / q))[:, 1, 0]) ** 2
    assert first > 2 * second
    assert through[0] == pytest.approx(4 * q**2 / (first * second), rel=2e-3)
    assert through[1:].mean() == pytest.approx(through[0] / 2, rel=2e-3)


@pytest.mark.parametrize("ports", [wave_ports(), wave_ports(impedance=30, deembed="1 mm")])
def test_each_part_of_a_plate_line_takes_its_share(tmp_path, ports):
    path = shapes.layered(tmp_path / "p.msh", [0.1, 0.1], 4, 10, 2)
    circuit = rbmw.Circuit(
        path,
        unit="mm",
        ports=ports,
        materials={
            "layer0": Material(2, loss_tangent=1e-3),
            "layer1": Material(2, loss_tangent=3e-3),
        },
        boundaries=OPEN_SIDES
        | {"top": COPPER, "bottom": Boundary("conductor", conductivity=1.45e7)},
    )
    model, f = rbmw.reduce(circuit, (1e9, 2e9)), np.array([1e9, 2e9])
    found = rbmw.power(model, f)
    parts = sum([*found.materials.values(), *found.walls.values()])
    assert parts + found.feeds == pytest.approx(
        1 - (abs(model.s(f)[:, :, 0]) ** 2).sum(1), abs=1e-9
    )
    assert found.materials["layer1"] == pytest.approx(3 * found.materials["layer0"], rel=2e-3)
    assert found.walls["bottom"] == pytest.approx(2 * found.walls["top"], rel=2e-3)
    assert found.air is None
    if not ports[0].deembed:
        resistance = np.sqrt(np.pi * f * ETA / C / 5.8e7)
        assert found.walls["top"] == pytest.approx(resistance * 50 * 2**0.5 / ETA, rel=0.03)
        assert abs(found.feeds).max() < 1e-3 * parts.min()


def test_the_energy_and_the_fields_of_a_matched_guide(tmp_path):
    path = shapes.line(tmp_path / "g.msh", shapes.rectangle(*WR90), [20], 4.5)
    model = rbmw.reduce(rbmw.Circuit(path, unit="mm", ports=wave_ports()), (8.5e9, 11.5e9))
    f, (a, b) = np.array([9e9, 11e9]), np.array(WR90) * 1e-3
    found = rbmw.power(model, f, probes=[("5 mm", "4 mm", "8 mm")], breakdown="2.9 MV/m")
    k, beta = 2 * np.pi * f / C, gamma_of(f, np.pi / a).imag
    for energy in (found.electric_energy, found.magnetic_energy):
        assert 2 * energy == pytest.approx(0.02 * k / (beta * C), rel=2e-3)
    peak = np.sqrt(4 * ETA * k / (beta * a * b))
    assert found.peak.fields == pytest.approx(peak, rel=0.03)
    assert found.breakdown_power == pytest.approx((2.9e6 / found.peak.fields) ** 2)
    local = peak * np.sin(np.pi * 5e-3 / a) * np.exp(-8e-3j * beta)
    assert found.probes[0].electric[:, 1] == pytest.approx(local, rel=0.03)
    assert found.probes[0].magnetic[:, 0] == pytest.approx(-local * beta / (k * ETA), rel=0.06)
    with pytest.raises(rbmw.InputError, match="outside the model"):
        rbmw.power(model, f, probes=[(5, 4, 8)])


@pytest.mark.parametrize(("cells", "within"), [(8, 0.03), (20, 0.02)])
def test_the_peak_on_a_round_conductor(tmp_path, cells, within):
    """The cells' own nodes are 28% too high on the coarser mesh."""
    section, path = shapes.coaxial(1, 2.3), tmp_path / "coax.msh"
    shapes.line(path, section, [2], 14 / cells, order=2, curvature=cells)
    model = rbmw.reduce(rbmw.Circuit(path, unit="mm", ports=wave_ports()), (4e9, 5e9))
    peak = rbmw.power(model, 5e9).peak
    assert np.hypot(*peak.positions[0, :2]) == pytest.approx(1e-3)
    assert peak.fields == pytest.approx([np.sqrt(ETA / (np.pi * np.log(2.3))) / 1e-3], rel=within)


def test_the_command_tells_of_a_sharp_edge_and_keeps_names_as_text(tmp_path):
    path, name = tmp_path / "step.msh", "$\\bad{[red]"
    with shapes.meshed(path, 1.2) as occ:
        occ.cut([(3, occ.addBox(0, 0, 0, 2, 2, 12))], [(3, occ.addBox(0, 0, 5, 2, 1.4, 2))])
        for label, where in {"in": {"z": 0}, "out": {"z": 12}, name: {"y": 2}}.items():
            shapes.name(label, 2, **where)
        shapes.name("left", 2, x=0)
        shapes.name("right", 2, x=2)
    circuit = rbmw.Circuit(
        path, unit="mm", ports=wave_ports(), boundaries=OPEN_SIDES | {name: COPPER}
    )
    rbmw.reduce(circuit, (4e9, 5e9), tolerance=1e-4).save(tmp_path / "step.npz")
    command = [sys.executable, "-m", "rbmw", "power", "step.npz", "--probe", "1mm,1mm,2mm"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    record = json.loads((tmp_path / "results" / "step" / "power.json").read_text())
    assert name in run.stdout
    assert "sharp edge" in run.stderr
    assert record["peak"]["on_sharp_edge"]
    assert record["peak"]["position_m"][1] == pytest.approx(1.4e-3)
    assert record["loss_w"]["walls"][name] == pytest.approx(record["absorbed_w"], rel=0.2)
    assert record["files"] == ["power_field.png", "power_loss.png", "power.json"]
