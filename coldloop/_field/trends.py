"""What the live view shows of a connected plant."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from .._runs.day import band_of
from ..core.control.request import LOAD_SETPOINT
from ..core.control.sensor_faults import pressure_range
from ..core.errors import ColdloopError
from ..core.fluids import library
from ..core.fluids.refrigerant import Isobar
from ..core.optimisation.demand import capacity_rate
from ..core.optimisation.optimum import optimum_at
from ..core.optimisation.practice import fan_powers
from ..core.plants.dew_points import from_pipes, saturation
from ..core.plants.flows import free_flows
from ..core.plants.limits import FLOWS, SPEED
from ..core.plants.load import LOAD
from ..core.plants.plant import Plant, conditions_with, duty_of
from ..core.plants.stages import moved_inputs
from ..core.signals import CONDITIONS, SIGNALS, conditions_in, to_si
from .advisers import in_kg_s, is_running
from .connection import Connection, Report
from .point_names import SETPOINTS
from .stopping import uptime

_ROW_TIME = 10.0  # s between two rows of the trends
_ROWS = 720  # which make two hours
_BEST_TIME = 60.0  # s between two optima
_LATE = 2.5  # s past a cycle's time, after which the last one's numbers are old
_LOW = "evaporator_pressure_bara"
_HIGH = "condenser_pressure_bara"
_ENTHALPIES = [
    f"{place}_enthalpy_kj_kg"
    for place in ("evaporator_outlet", "condenser_inlet", "condenser_outlet")
]


def total_power(
    plant: Plant, read: Mapping[str, float], modelled: Mapping[str, float]
) -> float | None:
    """By the meters as far as there are any, and else by the model."""
    known = {**modelled, **read}
    if "total_power_w" in read or "compressor_power_w" not in known:
        return read.get("total_power_w")
    flows = {name: known.get(name, getattr(plant.conditions, name)) for name in FLOWS}
    fans = read.get("auxiliary_power_w", sum(fan_powers(plant, flows).values()))
    return known["compressor_power_w"] + fans


class Trends:
    """The recent history and the present cycle of a connected plant.

    The loop adds to it, and the view's thread reads it. Each row is whole before it is shared.
    """

    def __init__(self, connection: Connection, mode: str) -> None:
        self._connection = connection
        self._plant = plant = connection.plant
        self._duty = duty_of(plant)
        self._fluid = library.refrigerant(plant.refrigerant)
        self._rows: deque[dict[str, float]] = deque(maxlen=_ROWS)
        self._best: dict[str, float] = {}
        self._best_at = -math.inf
        self._best_part = 1.0
        self._no_best = ""
        shown: tuple[str, ...] = (
            self._duty.outlet,
            "superheat_k",
            *moved_inputs(plant),
            _LOW,
            _HIGH,
        )
        if not connection.points.reads_pressure:
            shown = tuple(name for name in shown if name in connection.read_names)
        self._trends = {name: getattr(plant.limits, name) for name in shown}
        self._starts: deque[float] = deque(maxlen=_ROWS)
        self._is_running: bool | None = None
        self._fixed = {
            "plant": plant.name,
            "mode": mode,
            "trends": self._trends,
            "limits": {n: ends for n, ends in vars(plant.limits).items() if ends and n in SIGNALS},
            "dome": self._fluid.outline().tolist(),
        }
        self._latest: dict[str, Any] = {"status": "waiting", "message": "It has not begun."}
        self._added_at = math.inf

    def now(self) -> dict[str, Any]:
        """All that the page draws, as JSON can hold it."""
        stalled = uptime() - self._added_at > self._connection.cycle_s + _LATE
        rows = list(self._rows)
        return {"valid": True, "stalled": stalled, **self._fixed, **self._latest, "rows": rows}

    def add(self, report: Report) -> str:
        """Take in a cycle's report. A failure must not stop control, so it is given as a message."""
        try:
            self._add(report)
        except Exception as error:
            return f"The live view is not being updated: {error!r}."
        return ""

    def _add(self, report: Report) -> None:
        given = in_kg_s(self._plant, report.readings)
        read = {name: value for name, value in given.items() if value is not None}
        read |= from_pipes(self._fluid, read)
        if report.in_control and self._fixed["mode"] == "control":  # the plant's own are idle
            read = {name: value for name, value in read.items() if name not in SETPOINTS}
        is_read = report.readings.get(SPEED, next(iter(read.values()), None)) is not None
        modelled = self._connection.frozen.modelled if is_read else {}
        if not modelled:  # the plant is stopped, or not being read
            self._best = {}
            self._best_at = -math.inf
            self._no_best = ""
        elif report.time - self._best_at >= _BEST_TIME:
            self._best_at = report.time
            self._find_best(modelled)
        row = read | {f"advised_{name}": value for name, value in report.advised.items()}
        row |= self._wanted_outlet(read) | {"time_s": report.time}
        if (power := total_power(self._plant, read, modelled)) is not None:
            row["total_power_w"] = power
        if self._best:
            row["best_power_w"] = self._best_part * row["total_power_w"]
        if not self._rows or report.time - self._rows[-1]["time_s"] >= 0.9 * _ROW_TIME:
            self._rows.append(row)
        self._added_at = uptime()
        self._latest = {
            "trends": self._load_trend(read) | self._trends,
            "plan": self._connection.setpoint.ahead(report.time),
            "starts": self._starts_shown(report),
            "status": report.status,
            "message": report.message,
            "in_control": report.in_control,
            "unread": not is_read,
            "metered": bool(read.keys() & {"total_power_w", "compressor_power_w"}),
            "no_best": self._no_best,
            "now": row,
            "cycle": self._cycle(modelled | read) if modelled else None,
            "best": {name: self._best[name] for name in (_LOW, _HIGH, *_ENTHALPIES)}
            if self._best
            else None,
        }

    def _load_trend(self, read: Mapping[str, float]) -> dict[str, tuple[float, float] | None]:
        """With the thermostat's dead band, where the others have their limits."""
        if LOAD not in self._connection.read_names:
            return {}
        return {LOAD: band_of(self._plant, read[LOAD_SETPOINT]) if LOAD_SETPOINT in read else None}

    def _starts_shown(self, report: Report) -> list[float]:
        """Take in any start, and give the times of those that the trends still reach."""
        running = is_running(report.readings)
        if running and self._is_running is False:
            self._starts.append(report.time)
        if running is not None:
            self._is_running = running
        return [time for time in self._starts if time >= self._rows[0]["time_s"]]

    def _find_best(self, modelled: Mapping[str, float]) -> None:
        """The model is set against itself, at its own heat, so that most of its error cancels."""
        held = CONDITIONS.keys() - free_flows(self._plant).keys()
        try:
            best = optimum_at(
                self._plant,
                modelled[self._duty.heat],
                "reachable",
                **{n: modelled[n] for n in held},
            )
        except ColdloopError as error:
            self._best, self._no_best = {}, str(error)
        else:
            self._best, self._no_best = vars(best), ""
            # A plant in a transient, or outside its limits, can take less than the best steady cycle.
            self._best_part = min(best.mean_power_w / modelled["total_power_w"], 1.0)

    def _wanted_outlet(self, read: Mapping[str, float]) -> dict[str, float]:
        """For a demand in watts, unless a part of that is latent."""
        duty = self._duty
        try:
            given = conditions_with(self._plant, conditions_in(read))
            change = read[f"setpoint_{duty.heat}"] / capacity_rate(self._plant, given, duty)
        except (ColdloopError, KeyError, ZeroDivisionError):
            return {}
        if self._connection.frozen.modelled.get("latent_cooling_w", 0) > 1 and duty.sign > 0:
            return {}
        return {f"setpoint_{duty.outlet}": getattr(given, duty.inlet) - duty.sign * change}

    def _cycle(self, known: Mapping[str, float]) -> dict[str, float] | None:
        """From the readings, and from the model for a sensor that is not there."""
        least, most = pressure_range(self._plant)
        if not all(least <= known[name] <= most for name in (_LOW, _HIGH)):
            return None
        low, high = (Isobar(self._fluid, math.log(to_si(n, known[n]))) for n in (_LOW, _HIGH))
        hot = known["discharge_temperature_c"] - saturation(self._fluid, known[_HIGH])
        enthalpies = (
            low.enthalpy(low.superheated(max(known["superheat_k"], 0))),
            high.enthalpy(high.superheated(max(hot, 0))),
            high.enthalpy(high.subcooled(max(known["subcooling_k"], 0))),
        )
        found = {
            name: float(each) / 1e3 for name, each in zip(_ENTHALPIES, enthalpies, strict=True)
        }
        return found | {name: known[name] for name in (_LOW, _HIGH)}
