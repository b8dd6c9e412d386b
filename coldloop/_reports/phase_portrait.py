"""The phase portrait of the controllability study."""

import numpy as np
from matplotlib.figure import Figure

from ..core.control.controllability import Controllability
from .plots import COLOURS


def draw_portrait(study: Controllability) -> Figure:
    """Draw the line along which the inputs move the plant, through each equilibrium."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    reach = np.array([-1.0, 1.0]) * (
        0.5 + max(abs(line.pressure_offset_bar) for line in study.lines)
    )
    for index, line in enumerate(study.lines):
        colour = COLOURS[0] if index else "black"
        shares = line.liquid_share_offset + line.slope_per_bar * (reach - line.pressure_offset_bar)
        axes.plot(reach, shares, color=colour, linewidth=1 if index else 2)
        axes.plot(line.pressure_offset_bar, line.liquid_share_offset, "D", color=colour)
    axes.set(
        title="From each equilibrium, the inputs move the plant only along its line",
        xlabel="Condenser pressure, from the studied cycle's (bar)",
        ylabel="Liquid share, from the studied cycle's",
    )
    axes.grid(color="0.92")
    return figure
