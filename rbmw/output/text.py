"""Numbers and users' names as text for people."""

import math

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


def error_text(error: float | None) -> str:
    """An error to two digits, or a word where there is no number."""
    if error is None or math.isnan(error):
        return "unknown"
    return f"{error:.1e}" if math.isfinite(error) else "unbounded"


def counted(count: int, noun: str) -> str:
    """Such as "1 pass" or "1,001 points"."""
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}{ending}"
