"""The WR-90 filter in rapidfem: with_rapidfem.py FOLDER. Runs in rapidfem's environment."""

import sys

import numpy as np
import rapidfem

folder = sys.argv[1]

geometry = rapidfem.Geometry()
scene = geometry.load(f"{folder}/iris.msh")
scene.group("air").material = rapidfem.Air()
rapidfem.RectWaveguidePort(scene.group("in"))
rapidfem.RectWaveguidePort(scene.group("out"))
rapidfem.PEC(scene.group("walls"))
geometry.mesh()

result = rapidfem.ProblemFD(geometry).sweep(np.linspace(8.5e9, 11.5e9, 1001), adaptive_tol=1e-4)
np.savez(f"{folder}/rapidfem.npz", s=result.sparams, solves=len(result.full_solve_frequencies))
