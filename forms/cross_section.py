"""Forms on the metal edges of a wave port's cross-section, which give a mode's wall loss.

Inside the cross-section, the curl-curl and mass forms are those of the volume.
"""

from typing import Any

import ufl


def wall_current(u: Any, v: Any, normal: Any, ds: ufl.Measure) -> Any:
    """∮ (u·n)(v·n): the square of the current that runs along the guide in its wall."""
    return ufl.dot(u, normal) * ufl.dot(v, normal) * ds


def rim_current(u: Any, v: Any, ds: ufl.Measure) -> Any:
    """∮ (∇×u)(∇×v): the square of the current that a TE mode drives round the guide's wall."""
    return ufl.curl(u) * ufl.curl(v) * ds
