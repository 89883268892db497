"""A 3D picture as plain arrays, drawn by another process.

Without a screen, EGL or OSMesa, VTK does not raise: it crashes. So the process that holds the
results never draws.
"""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rbmw.machine.children import child_environment


class RenderError(RuntimeError):
    """A 3D picture could not be drawn."""


@dataclass(frozen=True)
class Surface:
    """Triangles of one colour. With no opacity, their outline alone is drawn in it."""

    triangles: NDArray[np.int64]  # (n, 3) into the scene's points
    colour: str
    opacity: float
    lines: NDArray[np.int64] | None = None  # (n, 2): the mesh's edges, if they are to be drawn


@dataclass(frozen=True)
class Samples:
    """A vector field at the nodes of each cell, which are in VTK's order for Lagrange cells."""

    points: NDArray[np.float64]  # (cells, nodes, 3), m
    values: NDArray[np.complex128]  # (cells, nodes, 3)


@dataclass(frozen=True)
class Scene:
    """Surfaces, and a field on plane cuts, each given as (axis, position in m)."""

    points: NDArray[np.float64]
    surfaces: tuple[Surface, ...]
    field: Samples | None = None
    cuts: tuple[tuple[int, float], ...] = ()
    title: str = ""
    unit: str = ""
    arrows: bool = False
    animate: bool = False
    interactive: bool = False
    labels: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """Texts, each at a point in m, in front of all else."""


def render(scene: Scene) -> dict[str, bytes]:
    """The content of the scene's files by ending: ".png", and ".gif" if it is animated."""
    screen = sys.platform != "linux" or os.environ.get("DISPLAY")
    if scene.interactive and not screen:
        raise RenderError("there is no screen to open a window on (DISPLAY is not set)")
    child = subprocess.run(
        [sys.executable, "-P", "-m", "rbmw.output.pictures.renderer"],
        input=pickle.dumps(scene),
        capture_output=True,
        env=child_environment(),
        check=False,
    )
    if child.returncode == 0:
        files: dict[str, bytes] = pickle.loads(child.stdout)
        return files
    if child.returncode < 0:
        raise RenderError(
            "VTK found no way to render here. Without a screen it needs EGL or OSMesa: "
            "on Debian, `apt-get install libegl1`"
        )
    last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
    raise RenderError(f"PyVista failed: {''.join(last_words)}")
