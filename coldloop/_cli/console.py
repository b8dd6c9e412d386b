"""What the command line prints: tables, JSON and progress. Users' text is never read as markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from ..core.errors import answered

if TYPE_CHECKING:
    from .._runs.day_loop import DayResult
    from .._runs.fmu_loop import LoopResult
    from .._studies.linearize import LinearModel
    from ..core.calibration.sheet import SheetFit
    from ..core.optimisation.result import Optimum


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Floats get five significant figures, and stand to the right."""
    listed = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(header))
    for index, title in enumerate(header):
        numeric = any(isinstance(row[index], float) for row in listed)
        table.add_column(title, justify="right" if numeric else "left", overflow="fold")
    for row in listed:
        cells = ("-" if cell is None else cell for cell in row)
        table.add_row(*(f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in cells))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_rows(*tables: Sequence[Mapping[str, object]]) -> None:
    """Print each list of rows that is not empty as a table, with its keys as the header."""
    for rows in filter(None, tables):
        titles = [key.replace("_", " ").replace("rms", "held-out") for key in rows[0]]
        print_table(titles, ([*row.values()] for row in rows))
        print()


def print_json(body: Mapping[str, Any]) -> None:
    print(json.dumps(body, indent=2, allow_nan=False))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar on stderr, if that is a terminal. Gives the function that moves it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda part: bar.update(task, total=1, completed=part)


def print_sheet_fit(fit: "SheetFit") -> None:
    errors = enumerate(zip(fit.cop_errors, fit.heat_errors, strict=True), start=1)
    print_table(
        ("row", "error in the COP", "in the heat"),
        ((row, f"{cop:+.1%}", f"{heat:z.1%}") for row, (cop, heat) in errors),
    )
    print()
    print_table(
        ("parameter", "value", "low", "high", "comes from"),
        (
            (name, e.value, e.low, e.high, "the sheet" if e.determined else "mostly its prior")
            for name, e in fit.estimates.items()
        ),
    )
    print()


def print_optimum(optimum: "Optimum") -> None:
    """Print an optimal cycle's signals, its active limits and its warnings."""
    from ..core.signals import SIGNALS

    values = vars(optimum)
    rows = [(name, values[name], SIGNALS[name].unit.symbol) for name in values if name in SIGNALS]
    print_table(("signal", "value", "unit"), rows)
    if optimum.run_fraction < 1:
        print(f"\nThese hold while it runs, which is {optimum.run_fraction:.1%} of the time.")
        if optimum.base_heat_w:
            print(
                f"That is with {optimum.compressors_running} compressors. For the rest, one fewer "
                f"gives base_heat_w = {optimum.base_heat_w:.5g}."
            )
        print(
            f"It starts {optimum.starts_per_hour:.1f} times an hour, and its mean power is "
            f"{optimum.mean_power_w:.5g} W."
        )
    if optimum.defrost_interval_s:
        print(
            f"\nThese are for a clear coil. It is best defrosted every "
            f"{optimum.defrost_interval_s / 3600:.1f} hours. Frost and defrosts then add "
            f"{optimum.frost_power_w:.4g} W, for a mean power of {optimum.mean_power_w:.5g} W."
        )
    if optimum.backup_heating_w:
        print(f"\nThe backup heater adds {optimum.backup_heating_w:.5g} W.")
    print(f"\nActive limits: {', '.join(optimum.active_limits) or 'none'}")
    if optimum.outside_calibration:
        print(f"Outside the plant's data in: {', '.join(optimum.outside_calibration)}")
    if (best := optimum.global_system_cop) > optimum.system_cop * (1 + 1e-5):
        kind = "system COP" if optimum.auxiliary_power_w else "COP"
        print(f"With {optimum.global_charge_kg:.4g} kg the {kind} would be {best:.4f}.")
    for warning in optimum.warnings:
        print(f"Warning: {warning}")


def print_linear(linear: "LinearModel", *, as_json: bool) -> None:
    """Print a linear model's operating point and its four matrices."""
    matrices = {name: getattr(linear, name).tolist() for name in "ABCD"}
    point = vars(linear.operating_point)
    if as_json:
        head = answered(" ".join(linear.warnings))
        print_json(head | vars(linear) | matrices | {"operating_point": point})
        return
    print("About " + ", ".join(f"{n} = {point[n]:.5g}" for n in (*linear.inputs, "cooling_w")))
    states, inputs, outputs = linear.states, linear.inputs, linear.outputs
    labels = product((states, outputs), (states, inputs))
    for (title, matrix), (rows, columns) in zip(matrices.items(), labels, strict=True):
        print()
        titles = (name.replace("_", " ") for name in columns)
        print_table((title, *titles), ((n, *row) for n, row in zip(rows, matrix, strict=True)))
    for warning in linear.warnings:
        print(f"\nWarning: {warning}")


def print_loop(result: "LoopResult") -> None:
    """Print a closed loop's KPIs, without those for which the run has no signal."""
    from .._runs.kpis import cop_in, duty_in

    kpis = result.kpis
    run = result.run
    duty = duty_in(run)
    heat = duty.name.capitalize()
    cop = cop_in(run)
    best = getattr(result, f"global_{cop}")
    words = "System COP" if cop == "system_cop" else "COP"
    settling = "never" if kpis.settling_time_s is None else kpis.settling_time_s

    def at(name: str, row: int) -> float | None:
        return float(getattr(run, name)[row]) if hasattr(run, name) else None

    with_fans = []
    if at("auxiliary_power_w", 0):
        with_fans = [
            ("Total power at the start", at("total_power_w", 0), "W"),
            ("Total power at the end", at("total_power_w", -1), "W"),
            ("Total energy, loop closed", kpis.total_energy_kwh, "kWh"),
        ]
    rows = [
        (f"Settling time, to {kpis.settling_band_k:g} K", settling, "s"),
        (f"{heat} at the end", at(duty.heat, -1), "W"),
        (f"{words} at the start", at(cop, 0), ""),
        (f"{words} at the end", at(cop, -1), ""),
        (f"{words} with the best charge, {result.global_charge_kg:.3g} kg", best, ""),
        (
            "Estimated charge",
            None if result.control == "local" else at("estimated_charge_kg", -1),
            "kg",
        ),
        ("Compressor energy, loop closed", kpis.compressor_energy_kwh, "kWh"),
        (f"{heat} energy, loop closed", getattr(kpis, f"{duty.name}_energy_kwh"), "kWh"),
        *with_fans,
        ("Changes of the setpoints", result.changes, ""),
        ("Integrated error", kpis.integrated_error_k_s, "K s"),
        ("Speed travel", kpis.speed_travel_hz, "Hz"),
        ("Valve travel", kpis.valve_travel_pct, "%"),
        ("Least superheat", kpis.least_superheat_k, "K"),
        ("Time outside limits", kpis.time_outside_limits_s, "s"),
    ]
    print_table(("", "", ""), [row for row in rows if row[1] is not None])
    if result.status != "ok" or result.changes is not None:
        print(f"\n{result.status}: {result.message}")


def print_day(result: "DayResult") -> None:
    """Print how the service and the ordinary controller each held a load."""
    titles = {
        "energy_kwh": ("Energy", "kWh"),
        "cost": ("Cost", ""),
        "starts": ("Starts", ""),
        "mean_load_c": ("Mean temperature", "°C"),
        "time_out_of_band_s": ("Time out of band", "s"),
        "wet_time_s": ("Time with no superheat", "s"),
    }
    rows = [
        (title, getattr(result.kpis, name), getattr(result.ordinary_kpis, name), unit)
        for name, (title, unit) in titles.items()
        if getattr(result.kpis, name) is not None
    ]
    print_table(("", "coldloop", "ordinary", ""), rows)
