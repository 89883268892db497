"""Refining the mesh for a whole band, and estimating the error that is left."""

import rbmw.runtime  # noqa: F401
