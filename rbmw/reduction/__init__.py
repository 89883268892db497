"""From the full-order model to a reduced one: the basis, the greedy loop, one module per method."""

import rbmw.runtime  # noqa: F401
