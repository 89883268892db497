"""S as a function of frequency and of every dimension, from one sweep.

Moving the nodes with velocity V changes the matrices by (A = ∇V + ∇Vᵀ − div V)

    dK = ∫ curl u · A curl v,        dM = −∫ ε u · A v.

Projected on the reduced basis these cost no solve. Resonances are nearly linear in the dimensions
where S is not, so the surrogate holds far beyond a linearisation of S. Ports are air-filled TEM
lines, for which z = ik Bᵀ(K − k²M)⁻¹B.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.constants import speed_of_light
from scipy.spatial import KDTree


def wavenumber(frequency):
    return 2 * np.pi * np.asarray(frequency) / speed_of_light


@dataclass(frozen=True)
class Poles:
    """z = ik Σᵢ bᵢ bᵢᵀ / (λᵢ − k²), with the bᵢ as rows of `residues`."""

    eigenvalues: np.ndarray
    residues: np.ndarray

    def reactance(self, frequency):
        k = wavenumber(frequency)[:, None]
        return (self.residues.T * (k / (self.eigenvalues - k**2))[:, None, :]) @ self.residues

    def s(self, frequency):
        one = np.eye(self.residues.shape[1])
        return one - 2 * np.linalg.inv(one + 1j * self.reactance(frequency))

    def reflection_zeros(self):
        """The complex frequencies at which S11 = 0: the resonances with port 1 ending in −Z₀."""
        n, ports = self.residues.shape
        damping = (self.residues * np.r_[-1, np.ones(ports - 1)]) @ self.residues.T
        companion = np.block(
            [[np.zeros((n, n)), np.eye(n)], [np.diag(self.eigenvalues), 1j * damping]]
        )
        return np.linalg.eigvals(companion) / wavenumber(1.0)


@dataclass(frozen=True)
class Surrogate:
    K: np.ndarray
    M: np.ndarray
    B: np.ndarray
    dK: np.ndarray  # (dimension, n, n)
    dM: np.ndarray

    def __call__(self, step):
        """The circuit after each dimension has grown by its entry of `step`."""
        # The exponential agrees with M + dM to first order, and stays positive definite.
        K = self.K + np.tensordot(step, self.dK, 1)
        rates, axes = scipy.linalg.eigh(np.tensordot(step, self.dM, 1), self.M)
        basis = axes * np.exp(-rates / 2)
        eigenvalues, modes = np.linalg.eigh(basis.T @ K @ basis)
        return Poles(eigenvalues, (basis @ modes).T @ self.B)


def surrogate(fom, model, points, velocities):
    """From the `model` of `fom`, on one rank. Each of `velocities` is d(points)/d(dimension)."""
    # Numbering the unknowns from 1 shows where they lie among the degrees of freedom.
    numbers = fom.function(np.arange(1.0, fom.unknowns + 1)).x.array.real
    rows = np.argsort(numbers)[-fom.unknowns :]
    basis = [model.basis_vector(i).x.array.real for i in range(model.report.basis_size)]
    basis = np.array(basis).T
    K, M = (_projected(matrix, basis[rows]) for matrix in (fom.stiffness, fom.mass))
    B = basis[rows].T @ fom.loads
    kept = _essential(K, M, B, wavenumber(fom.band) ** 2)
    mesh = fom.space.mesh
    permittivity = fom.mesh.cell_index[mesh.topology.original_cell_index] ** 2
    dK, dM = _derivatives(fom.space, basis @ kept, permittivity, points, velocities)
    return Surrogate(kept.T @ K @ kept, kept.T @ M @ kept, kept.T @ B, dK, dM)


def _projected(matrix, vectors):
    x, y = matrix.createVecs()
    products = np.empty_like(vectors)
    for column in range(vectors.shape[1]):
        x.array[:] = vectors[:, column]
        matrix.mult(x, y)
        products[:, column] = y.array
    return vectors.T @ products


def _essential(K, M, B, band):
    """The modes in and near `band`, and two vectors per port for all the others."""
    eigenvalues, modes = scipy.linalg.eigh(K, M)
    near = abs(eigenvalues - band.mean()) < 0.65 * max(np.ptp(band), 0.35 * band.mean())
    far = modes[:, ~near]
    rest = [far.T @ B / (eigenvalues[~near, None] - k2) for k2 in np.linspace(*band, 3)]
    leading = np.linalg.svd(np.hstack(rest), full_matrices=False)[0][:, : 2 * B.shape[1]]
    return np.hstack([modes[:, near], far @ leading])


def _derivatives(space, vectors, permittivity, points, velocities):
    """dK and dM on the columns of `vectors`, for each of `velocities` given at `points`."""
    import basix
    import dolfinx
    import ufl

    mesh = space.mesh
    cells = np.arange(len(permittivity), dtype=np.int32)
    where, weights = basix.make_quadrature(basix.CellType.tetrahedron, 3)
    coefficients = vectors[space.dofmap.list]

    def evaluated(operand):
        return dolfinx.fem.Expression(operand, where).eval(mesh, cells) @ coefficients[:, None]

    test = ufl.TestFunction(space)
    fields, curls = evaluated(test), evaluated(ufl.curl(test))  # (cell, point, 3, n)
    nodes = KDTree(points).query(mesh.geometry.x)[1][mesh.geometry.dofmaps[0]]
    geometry = basix.create_element(
        basix.ElementFamily.P, basix.CellType.tetrahedron, 2, basix.LagrangeVariant.equispaced
    )
    slopes = geometry.tabulate(1, where)[1:, :, :, 0].transpose(1, 0, 2)  # (point, 3, node)
    jacobians = slopes @ points[nodes][:, None]
    volumes = (abs(np.linalg.det(jacobians)) * weights)[:, :, None, None]
    gradients = np.linalg.inv(jacobians) @ slopes

    n = vectors.shape[1]
    dK, dM = [], []
    for velocity in velocities:
        moving = abs(velocity[nodes]).max(axis=(1, 2)) > 1e-4 * abs(velocity).max()
        strain = gradients[moving] @ velocity[nodes[moving]][:, None]
        divergence = np.einsum("cqii->cq", strain)[:, :, None, None]
        A = volumes[moving] * (strain + strain.swapaxes(2, 3) - divergence * np.eye(3))
        field, curl = fields[moving], curls[moving]
        dK.append(curl.reshape(-1, n).T @ (A @ curl).reshape(-1, n))
        A *= -permittivity[moving, None, None, None]
        dM.append(field.reshape(-1, n).T @ (A @ field).reshape(-1, n))
    return np.array(dK), np.array(dM)
