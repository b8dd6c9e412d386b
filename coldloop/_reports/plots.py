"""What all pictures share. They go straight to a file, so no display is needed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from ..core.errors import InputError, shown
from ..core.files import replacing
from ..core.numerics.symbolic import Array
from ..core.signals import SIGNALS
from ..core.tables.times import DAY, HOUR, Calendar

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}
_FORMATS = (".png", ".svg", ".pdf")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"the plot {shown(str(path))} must end in one of {', '.join(_FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    check_picture_name(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


def label(name: str) -> str:
    signal = SIGNALS[name]
    return f"{signal.label} ({signal.unit.symbol})" if signal.unit.symbol else signal.label


def panels(names: Sequence[str], x_label: str, title: str) -> tuple[Figure, dict[str, Axes]]:
    """Two columns of panels, one for each signal."""
    rows = (len(names) + 1) // 2
    figure = Figure(figsize=(10, 0.7 + 1.7 * rows), layout="constrained")
    grid = figure.subplots(rows, 2, sharex=True, squeeze=False)
    figure.suptitle(title, parse_math=False)
    for axes, name in zip(grid.flat, names, strict=False):
        axes.set_title(label(name), loc="left", fontsize=10)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
    for axes in grid[-1]:
        axes.set_xlabel(x_label)
    if len(names) % 2:
        grid[-1, -1].remove()
        if rows > 1:
            grid[-2, -1].tick_params(labelbottom=True)
    return figure, dict(zip(names, grid.flat, strict=False))


def along_time(axes: Axes, calendar: Calendar, seconds: Array | float) -> Array:
    """Where a log's times lie on this axis: as dates, which count days from 1970, or else in hours."""
    if calendar.dated:
        axes.xaxis_date()
        formatter: Formatter = ConciseDateFormatter(  # type: ignore[no-untyped-call]
            axes.xaxis.get_major_locator(), show_offset=calendar.has_year
        )
        axes.xaxis.set_major_formatter(formatter)
    return np.asarray(seconds / (DAY if calendar.dated else HOUR))
