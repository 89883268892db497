"""The full-order model: assembly, port modes, factorization, resonances, the static field."""

import rbmw.runtime  # noqa: F401
