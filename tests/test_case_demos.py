"""The case files in demos/ give the filters that they describe."""

from pathlib import Path

import numpy as np

import rbmw

DEMOS = Path(__file__).parents[1] / "demos"


def swept(name, *, degree=None, tolerance=1e-4):
    case = rbmw.read_case(DEMOS / f"{name}.toml")
    fom = rbmw.FullOrderModel(case.circuit, case.band, degree=degree)
    model = rbmw.reduce(fom, tolerance=tolerance)
    return model, model.network(case.frequencies)


def test_iris_filter_has_the_edges_of_mode_matching():
    _, network = swept("iris_filter")
    passband = network.f[np.abs(network.s[:, 1, 0]) ** 2 > 0.5]
    np.testing.assert_allclose(passband[[0, -1]], [9.6994e9, 10.2578e9], rtol=0.0025)


def test_copper_filter_loses_what_its_q_and_delay_predict():
    model, network = swept("copper_filter", degree=1)
    centre = np.abs(network.f - model.resonances.mean()).argmin()
    f, s = network.f[centre], network.s[centre]
    # In a passband the stored energy is the power times the group delay, so the loss is ωτ/Q.
    stored = 2 * np.pi * f * model.group_delay(f)[0, 1, 0]
    lost = 1 - np.sum(np.abs(s[:, 0]) ** 2)
    assert stored / model.quality_factors.max() < lost < stored / model.quality_factors.min()


def test_microstrip_filter_is_a_lowpass():
    _, network = swept("microstrip_filter", degree=1)
    np.testing.assert_array_equal(network.z0, 50)
    assert network["1-2.5ghz"].s_db[:, 1, 0].min() > -1
    assert network["5-6ghz"].s_db[:, 1, 0].max() < -12
