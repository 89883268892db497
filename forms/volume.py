"""The bilinear form a(u, v; k) = curl_curl − k² mass, and the norm that errors are measured in."""

from typing import Any

import ufl


def curl_curl(u: Any, v: Any, reluctivity: Any, dx: ufl.Measure) -> Any:
    """∫ μ⁻¹ ∇×u · ∇×v, for a scalar or tensor `reluctivity` μ⁻¹."""
    return ufl.inner(reluctivity * ufl.curl(u), ufl.curl(v)) * dx


def mass(u: Any, v: Any, permittivity: Any, dx: ufl.Measure) -> Any:
    """∫ ε u · v. With ε tan δ or σ for ε, it is the dielectric or the ohmic loss."""
    return ufl.inner(permittivity * u, v) * dx


def inner_product(
    u: Any, v: Any, reluctivity: Any, permittivity: Any, wavenumber: Any, dx: ufl.Measure
) -> Any:
    """The (μ, ε) product, with frequency counted in units of the band centre's `wavenumber`.

    In SI units the mass term would be 1e-20 of the curl term, and static fields would have no norm.
    """
    return curl_curl(u, v, reluctivity, dx) + mass(u, v, wavenumber**2 * permittivity, dx)
