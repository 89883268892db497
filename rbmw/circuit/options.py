"""The options of a sweep, checked alike for the API, the case file and the command line."""

from rbmw.circuit.errors import InputError, quoted, suggestion
from rbmw.circuit.units import parse_number

METHODS = ("certified", "state-error", "two-space", "residual", "true-error", "direct")
DEFAULT_TOLERANCE = 2e-7
DEFAULT_MAX_UNKNOWNS = 1_000_000
DEFAULT_MAX_PASSES = 10


def parse_method(name: object) -> str:
    """One of `METHODS`."""
    method = str(name).strip().casefold().replace("_", "-")
    if method not in METHODS:
        raise InputError(
            f"unknown method {quoted(name)}{suggestion(name, METHODS)}; "
            f"use one of {', '.join(METHODS)}"
        )
    return method


def parse_tolerance(value: object, what: str = "tolerance") -> float:
    """An error to be reached: between 0 and 1."""
    tolerance = parse_number(value, what)
    if not 0 < tolerance < 1:
        raise InputError(f"{what} is {quoted(value)}; it must be above 0 and below 1")
    return tolerance
