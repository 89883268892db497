"""Numbers and users' names as text for people."""

import math
from collections.abc import Iterable

from rbmw.circuit.units import FREQUENCY_UNITS, format_frequency


def printable(text: object) -> str:
    """`text` with every control character written as its escape, so that it stays one line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def frequency_unit(hertz: float) -> tuple[float, str]:
    """The unit in which to show frequencies up to `hertz`: its size in Hz, and its name."""
    for name, size in reversed(FREQUENCY_UNITS.items()):
        if hertz >= float(size):
            return float(size), name
    return 1.0, "Hz"


def frequency_text(hertz: float) -> str:
    """A computed frequency, to the seven digits that are worth reading."""
    return format_frequency(float(f"{hertz:.7g}"))


def band_text(low: float, high: float) -> str:
    """Such as "8.5 GHz to 11.5 GHz", or one frequency where the ends are the same."""
    if low == high:
        return frequency_text(low)
    return f"{frequency_text(low)} to {frequency_text(high)}"


def si_prefix(value: float) -> tuple[float, str]:
    """The power of a thousand that suits `value`, and its prefix."""
    thousands = min(4, max(-2, math.floor(math.log10(value) / 3))) if value > 0 else 0
    return 1000.0**thousands, ("u", "m", "", "k", "M", "G", "T")[thousands + 2]


def quantity_text(value: float, unit: str) -> str:
    """Such as "11.03 kV/m"."""
    size, prefix = si_prefix(value)
    return f"{value / size:.4g} {prefix}{unit}"


def position_text(point: Iterable[float]) -> str:
    """Coordinates in metres as a list of millimetres."""
    return ", ".join(f"{round(1e3 * x, 6) + 0:.4g}" for x in point)


def error_text(error: float | None) -> str:
    """An error to two digits, or a word where there is no number."""
    if error is None or math.isnan(error):
        return "unknown"
    return f"{error:.1e}" if math.isfinite(error) else "unbounded"


def counted(count: int, noun: str) -> str:
    """Such as "1 pass" or "1,001 points"."""
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{ending}"
