"""A Touchstone file reads back in scikit-rf as the network that was written."""

import numpy as np
import pytest
import skrf

from rbmw.circuit.errors import SolverError
from rbmw.output import write_touchstone

FREQUENCIES = np.array([1.0000000001e9, 2.5e9, 7.3e9])
REFERENCES = {
    "equal": lambda ports: np.full((3, ports), 75.0),
    "unequal": lambda ports: np.tile(50.0 + 10 * np.arange(ports), (3, 1)),
    "complex": lambda ports: np.tile(50.0 - 3j * (1 + np.arange(ports)), (3, 1)),
    "dispersive": lambda ports: np.outer([600, 500, 450], 1 + np.arange(ports)),
    "across cutoff": lambda ports: np.outer([900j, 2000, 450], np.ones(ports)),
}


def random_network(z0):
    """Not reciprocal, so that a transposed S would show."""
    shape = (*z0.shape, z0.shape[1])
    rng = np.random.default_rng(0)
    s = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    axis = skrf.Frequency.from_f(FREQUENCIES, unit="Hz")
    return skrf.Network(frequency=axis, s=s, z0=z0, s_def="traveling")


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5, 10])
@pytest.mark.parametrize("reference", REFERENCES)
def test_round_trip(tmp_path, ports, reference):
    written = random_network(REFERENCES[reference](ports))
    path = write_touchstone(written, tmp_path / "v1.2 filter")
    assert path.name == f"v1.2 filter.s{ports}p"
    read = skrf.Network(path)
    np.testing.assert_array_equal(read.f, written.f)
    np.testing.assert_allclose(read.s, written.s, rtol=1e-13)
    np.testing.assert_allclose(read.z0, written.z0, rtol=1e-13)
    # Z depends on the definition of the waves as well as on S and the references.
    np.testing.assert_allclose(read.z, written.z, rtol=1e-9)


def test_comments_stay_comments(tmp_path):
    written = random_network(REFERENCES["equal"](2))
    comments = ["two\n# GHz Y DB R 1", "Port Impedance 1 0 1 0", "gamma µ"]
    read = skrf.Network(write_touchstone(written, tmp_path / "a.s2p", comments=comments))
    np.testing.assert_allclose(read.s, written.s, rtol=1e-13)
    np.testing.assert_array_equal(read.z0, 75)


def test_nan_is_refused(tmp_path):
    network = random_network(REFERENCES["equal"](2))
    network.s[1, 0, 0] = np.nan
    with pytest.raises(SolverError, match=r"2\.5 GHz"):
        write_touchstone(network, tmp_path / "a.s2p")
    assert list(tmp_path.iterdir()) == []
