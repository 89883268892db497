"""Forms on the metal edges of a wave port's cross-section, which give a mode's wall loss.

Inside the cross-section, the curl-curl and mass forms are those of the volume.
"""

from typing import Any

import ufl


def axial_current(p: Any, q: Any, ds: ufl.Measure) -> Any:
    """∮ p q, for scalars: the square of a wall current that runs along the guide."""
    return p * q * ds


def rim_current(u: Any, v: Any, normal: Any, ds: ufl.Measure) -> Any:
    """∮ (u·t)(v·t): the square of a wall current that runs round the guide."""
    tangent = ufl.perp(normal)
    return ufl.dot(u, tangent) * ufl.dot(v, tangent) * ds
