"""The house style of plots. Figures are drawn without pyplot, so they need no screen."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from rbmw.output.text import frequency_unit, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.0, 3.8), sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=200, layout="constrained")
    panels = list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).ravel())
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(direction="in", labelsize=9)
    return figure, panels


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    # Not savefig, which draws the figure once more to lay it out.
    FigureCanvasAgg(figure).print_png(path, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]


def plain(text: object) -> str:
    """A user's text, escaped so that Matplotlib shows it as it is."""
    return printable(text).replace("$", r"\$")


def frequency_axis(axes: Axes, low: float, high: float) -> float:
    """Make x the band from `low` to `high` Hz. Returns the size of the axis's unit in Hz."""
    size, name = frequency_unit(high)
    axes.set_xlabel(f"Frequency ({name})")
    axes.ticklabel_format(axis="x", useOffset=False)
    if low < high:
        axes.set_xlim(low / size, high / size)
    if 0 < 100 * low <= high:
        axes.set_xscale("log")
    return size


def decades_axis(axes: Axes, label: str, *, most: int = 20) -> None:
    """Make y logarithmic over the `most` highest decades of the data; call it after plotting."""
    from matplotlib.ticker import NullLocator

    axes.set_ylabel(label)
    low, high = axes.dataLim.minposy, axes.dataLim.ymax
    if not 0 < low <= high < math.inf:
        low, high = 0.1, 1.0
    first, last = math.floor(math.log10(low) - 0.05), math.ceil(math.log10(high) + 0.05)
    first = max(first, last - most)
    axes.set_ylim(10.0**first, 10.0**last)
    axes.set_yscale("log", nonpositive="mask")
    powers = range(last, first - 1, -math.ceil((last - first) / 8))
    # Plain characters, because typesetting the labels as mathematics would double a plot's time.
    labels = ["10" + str(power).translate(_SUPERSCRIPTS) for power in powers]
    axes.set_yticks([10.0**power for power in powers], labels)
    axes.yaxis.set_minor_locator(NullLocator())


def legend_above(axes: Axes, *, columns: int = 6) -> None:
    """A legend over the axes, where it hides no data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1.0),
            ncols=columns,
            frameon=False,
            fontsize=9,
            columnspacing=1.2,
            handlelength=1.6,
        )
