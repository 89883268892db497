"""Reading a field at a point."""

import numpy as np


def value_at(function, point_mm):
    from dolfinx import geometry

    mesh, point = function.function_space.mesh, np.array([point_mm], dtype=float) * 1e-3
    candidates = geometry.compute_collisions_points(geometry.bb_tree(mesh, 3), point)
    cell = geometry.compute_colliding_cells(mesh, candidates, point).links(0)[:1]
    return function.eval(point, cell)
