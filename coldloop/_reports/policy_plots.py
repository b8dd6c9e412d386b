"""A picture of a profile's rows: what each policy uses, month by month."""

import calendar
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._parallel.work import Row
from .._studies.policies import POLICIES
from .plots import COLOURS


def draw_months(name: str, rows: Sequence[Row]) -> Figure:
    """Draw each policy's energy and COP by month, from the hours that every policy meets."""
    months = sorted({row["month"] for row in rows})

    def by_month(values: Sequence[float]) -> np.ndarray:
        return np.bincount([row["month"] for row in rows], values)[months] / 1e3

    figure = Figure(figsize=(9, 6), layout="constrained")
    energy, cop = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    useful = by_month([row["system_cop"] * row["total_power_w"] for row in rows])
    places, price = np.arange(len(months)), rows[0]["price_per_kwh"]
    for index, (policy, column) in enumerate(POLICIES.items()):
        used, colour = by_month([row[column] for row in rows]), COLOURS[len(POLICIES) - 1 - index]
        words = f"{policy.replace('_', ' ')}: {used.sum():,.0f} kWh"
        energy.bar(places + 0.27 * (index - 1), used, 0.25, color=colour, label=words)
        cop.plot(places, useful / used, marker="so."[index], color=colour)
    energy.set_title(f"{name}: energy with the fans and pumps", parse_math=False)
    energy.set(ylabel="Energy (kWh)", ylim=(0, 1.2 * energy.get_ylim()[1]))
    energy.legend(ncols=3, loc="upper center", fontsize=9)
    if price:
        cost = energy.secondary_yaxis("right", functions=(lambda e: e * price, lambda c: c / price))
        cost.set_ylabel("Cost")
    cop.set(ylabel="System COP", xlim=(-0.6, len(months) - 0.4))
    cop.set_xticks(places, [calendar.month_abbr[month] for month in months])
    for axes in (energy, cop):
        axes.set_axisbelow(True)
        axes.grid(axis="y", color="0.92")
    return figure
