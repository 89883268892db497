"""Forms on faces: the port functional and walls of finite impedance."""

from typing import Any

import ufl


def tangential(field: Any, normal: Any) -> Any:
    """The part of `field` that lies in the face."""
    return field - ufl.dot(field, normal) * normal


def port_functional(current: Any, v: Any, normal: Any, ds: ufl.Measure) -> Any:
    """∫ J · v for an impressed surface current J; the paper's f(v) without its factor iω."""
    return ufl.inner(tangential(current, normal), v) * ds


def lumped_current(x: Any, direction: Any, centre: Any, radial: Any) -> Any:
    """A uniform current along `direction` (`radial` = 0), or r̂ / r about `centre` (= 1)."""
    r = x - centre
    return direction + radial * r / ufl.dot(r, r)


def wall(u: Any, v: Any, admittance: Any, normal: Any, ds: ufl.Measure) -> Any:
    """∫ Y u_t · v_t, from the impedance condition n × H = −Y E_t."""
    return admittance * ufl.inner(ufl.cross(normal, u), ufl.cross(normal, v)) * ds
