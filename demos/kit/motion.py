"""Change a dimension by moving the nodes of a mesh, so that the response changes smoothly.

Meshing again moves each resonance by a random fraction of the mesh error, which is more than a
narrow filter can bear. Here the faces that define a dimension move exactly, faces along the
motion let their nodes slide, all other faces stay, and the volume follows harmonically.
"""

from collections.abc import Callable
from dataclasses import dataclass

import gmsh
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.spatial.transform import Rotation

from kit.shapes import Box, Rod

# The vertices at the ends of the edges that carry nodes 4 to 9 of Gmsh's tetrahedron.
EDGES = np.array([[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]])
POOR = 0.03  # the least Jacobian of a curved cell, over that of the straight one


@dataclass(frozen=True)
class Move:
    """The faces wholly inside `region` follow `path(points, amounts) -> points`."""

    region: Rod | Box
    path: Callable


def slide(region, direction):
    """Move by `direction` for each unit of the dimension."""
    return Move(region, lambda points, amounts: points + np.outer(amounts, direction))


def turn(region, axis):
    """Turn about an axis through the origin; the dimension is in degrees."""

    def path(points, amounts):
        return Rotation.from_rotvec(np.outer(amounts, axis), degrees=True).apply(points)

    return Move(region, path)


def widen(rod):
    """Change the radius of a rod that stands free, but for its flat ends."""

    def path(points, amounts):
        offset = points - rod.start
        outward = offset - np.outer(offset @ rod.axis, rod.axis)
        return points + amounts[:, None] * outward / rod.radius

    return Move(rod, path)


class MovingMesh:
    """The second-order mesh of the current Gmsh model, as a function of its dimensions."""

    def __init__(self, moves):
        self.tags, coordinates, _ = gmsh.model.mesh.getNodes()
        self.points = coordinates.reshape(-1, 3)
        row = np.zeros(int(self.tags.max()) + 1, dtype=int)
        row[self.tags] = np.arange(len(self.tags))
        self.cells = row[gmsh.model.mesh.getElementsByType(11)[1]].reshape(-1, 10)
        self._faces = []
        for _, face in gmsh.model.getEntities(2):
            tags, _, parameters = gmsh.model.mesh.getNodes(2, face, includeBoundary=True)
            normals = gmsh.model.getNormal(face, parameters).reshape(-1, 3)
            self._faces.append((row[tags], normals))
        self._laplacian = self._stiffened_laplacian()
        self._steps = [
            (name, move.path, self._weights(name, move)) for name in moves for move in moves[name]
        ]

    def moved(self, changes):
        """The nodes after each named dimension has grown by its change."""
        points = self.points
        for name, path, weights in self._steps:
            points = path(points, changes[name] * weights)
        return points

    def write(self, path, changes):
        """Save the moved mesh. Cells that their curvature nearly inverts are made straighter."""
        points, changed = self.moved(changes), np.arange(len(self.points))
        numbers = gmsh.model.mesh.getElementsByType(11)[0]
        # Not Gmsh's own optimiser, which aborts the process when it fails.
        for _ in range(30):
            for tag, point in zip(self.tags[changed], points[changed].tolist(), strict=True):
                gmsh.model.mesh.setNode(tag, point, [])
            poor = self.cells[gmsh.model.mesh.getElementQualities(numbers, "minSJ") < POOR]
            if not len(poor):
                break
            changed = poor[:, 4:].ravel()
            middles = points[poor[:, EDGES]].mean(axis=2).reshape(-1, 3)
            points[changed] += 0.2 * (middles - points[changed])
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(path))

    def _stiffened_laplacian(self):
        # Leaving out the cell's volume makes small cells stiff, so that large ones deform.
        vertices = self.cells[:, :4]
        corners = self.points[vertices]
        gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]) @ np.c_[-np.ones(3), np.eye(3)]
        entries = gradients.transpose(0, 2, 1) @ gradients
        where = np.repeat(vertices, 4, axis=1).ravel(), np.tile(vertices, 4).ravel()
        return scipy.sparse.csr_array((entries.ravel(), where), shape=(len(self.points),) * 2)

    def _weights(self, name, move):
        """The share of the move that each node makes: 1 on its faces, 0 on those that stay."""
        count = len(self.points)
        velocity = (move.path(self.points, np.full(count, 1e-6)) - self.points) / 1e-6
        driven, held = np.zeros((2, count), dtype=bool)
        for nodes, normals in self._faces:
            if np.abs(np.sum(velocity[nodes] * normals, axis=1)).max() > 1e-5:
                (driven if move.region.contains(self.points[nodes]).all() else held)[nodes] = True
        if not driven.any() or (driven & held).any():
            raise ValueError(f"{name}: its region holds no face, or one that is not free to move")
        vertices = np.unique(self.cells[:, :4])
        free = vertices[~(driven | held)[vertices]]
        weights = driven.astype(float)
        rows = self._laplacian[free]
        weights[free] = scipy.sparse.linalg.spsolve(rows[:, free].tocsc(), -rows @ weights)
        weights[self.cells[:, 4:]] = weights[self.cells[:, EDGES]].mean(axis=2)
        return weights
