"""Gmsh and CAD in, a checked and labelled mesh out; sizing and refinement."""

import rbmw.runtime  # noqa: F401
