"""Plots that a second process draws."""

import os
from functools import partial

import pytest

from rbmw.output.plots import painter
from rbmw.output.plots.sweep import plot_mesh_error

PASSES = [{"unknowns": 1000 * n, "s": 0.1 / n, "change": 0.2 / n} for n in (1, 2, 4)]


@pytest.fixture
def child(monkeypatch):
    monkeypatch.setattr(painter, "has_spare_core", lambda: True)
    with painter.painter():
        (process,) = painter._waiting
        yield process
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@pytest.mark.parametrize("killed", [False, True])
def test_the_plots_are_the_same_whoever_draws_them(child, tmp_path, killed):
    plot = partial(plot_mesh_error, PASSES, 0.01)
    if killed:
        child.kill()
        child.wait()
    with painter.drawing([partial(plot, tmp_path / name) for name in "ab"]):
        plot(tmp_path / "own")
    assert (child.returncode != 0) == killed
    assert len({(tmp_path / name).read_bytes() for name in ("a", "b", "own")}) == 1


def test_a_plot_that_fails_there_fails_here(child, tmp_path):
    plot = partial(plot_mesh_error, PASSES, 0.01, tmp_path / "missing" / "a.png")
    with pytest.raises(FileNotFoundError), painter.drawing([plot]):
        pass


def test_a_painter_ends_with_a_process_that_was_killed(child):
    child.stdin.close()
    assert child.wait(timeout=120) != 0


def test_one_thread_starts_no_painter(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with painter.painter():
        assert not painter._waiting
