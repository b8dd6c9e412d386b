"""A plant's log: its signals on one axis of time, with what follows from them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..components.compressor import START_SPEED
from ..errors import shown
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import PIPES
from ..plants.flows import FLOW_PCT
from ..plants.limits import SPEED, VALVE
from ..plants.plant import Plant, duty_of
from ..signals import DRY
from ..tables.times import Calendar

PRESSURES = ("evaporator_pressure_bara", "condenser_pressure_bara")
OUTLETS = ("evaporator_secondary_out_c", "condenser_secondary_out_c")
COOLING_AND_POWER = ("cooling_w", "compressor_power_w")
METERS = ("auxiliary_power_w", "total_power_w")
PARTS = ("compressor_power_w", "auxiliary_power_w")  # of the total
RESULTS = (
    *PRESSURES,
    *OUTLETS,
    *COOLING_AND_POWER,
    "cop",
    "refrigerant_flow_kg_s",
    "heating_w",
    "latent_cooling_w",
    "discharge_temperature_c",
    *METERS,
    "superheat_k",
    "subcooling_k",
)
"""What a log may say of the cycle, beside its inputs and its conditions."""
DEFROST_COLUMNS = ("defrosting", "defrost")
"""What a plant did, or else what it was told."""
HOT_WATER = "hot_water"
"""On while a heat pump heats a hot-water tank."""
BACKUP_HEATER = "backup_heater"
BACKUP_HEAT = "backup_heating_w"
"""On while an electric heater helps it, and that heater's power."""
_REFRIGERANT_SIDE = (*PRESSURES, *PIPES, VALVE, "discharge_temperature_c")
SPARSE = 1800.0  # s between rows, from which they count as separate test points


Points = Mapping[str, Array]
"""Signals, each with a value or NaN for every row or point."""


def inlet_for(name: str, points: Points, plant: Plant) -> Array | float:
    """The fluid's inlet on this outlet's or pressure's side: as it is logged, or else the file's."""
    inlet = f"{name.partition('_')[0]}_secondary_in_c"
    return points[inlet] if inlet in points else float(getattr(plant.conditions, inlet))


def defaults_taken(plant: Plant, known: Collection[str]) -> list[str]:
    """A note on each condition that is not among these."""
    return [
        f"{name} is not in the data, so the plant file's {value:g} is taken."
        for name, value in vars(plant.conditions).items()
        if name not in known and value != DRY
    ]


def heat_shown_by(plant: Plant, points: Points) -> str | None:
    """The signal among these that measures the useful heat."""
    duty = duty_of(plant)
    if duty.heat in points:
        return duty.heat
    return duty.outlet if points.keys() >= {duty.inlet, duty.outlet} else None


@dataclass(frozen=True)
class Log:
    times: Array
    columns: Points
    calendar: Calendar = Calendar()
    timed: bool = True
    held: bool = False
    """Whether values were logged only when they changed."""
    headers: Mapping[str, str] = field(default_factory=dict)
    skews: Mapping[str, float] = field(default_factory=dict)
    """By how many seconds each signal is read after its row's time."""
    notes: tuple[str, ...] = ()
    empty: Mapping[str, str] = field(default_factory=dict)
    """The signals whose columns hold no value at all, with their headers."""
    has_speed: bool = True
    """If not, its speeds only follow the power, until a model has inferred them."""
    defrosts: tuple[tuple[int, int], ...] = ()
    """The first row of each, and the one after its last."""

    @cached_property
    def period(self) -> float:
        """The usual time between rows, in s."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else SPARSE

    @cached_property
    def running(self) -> Flags:
        """The rows in which the compressor runs."""
        return self.columns[SPEED] >= START_SPEED

    @cached_property
    def defrosting(self) -> Flags:
        flags = np.zeros(len(self.times), dtype=bool)
        for first, end in self.defrosts:
            flags[first:end] = True
        return flags

    @cached_property
    def durations(self) -> Array:
        """For which each row stands. A gap in the log counts for nothing."""
        steps = np.diff(self.times, append=np.inf)
        return np.where(steps > 3 * self.period, self.period, steps)

    @cached_property
    def sensors(self) -> set[str]:
        """The signals that have a column, and are not constants of the map."""
        return {*self.headers, *(name for name, pct in FLOW_PCT.items() if pct in self.headers)}

    @property
    def has_only_meters(self) -> bool:
        """Whether no sensor reads the refrigerant's state, or the valve."""
        return self.sensors.isdisjoint(_REFRIGERANT_SIDE)

    def named(self, signal: str) -> str:
        """With its column's header, if that is another word."""
        header = self.headers.get(signal, signal)
        return signal if header == signal else f"{signal} (column {shown(header)})"

    def span(self, start: float, end: float) -> str:
        """A span of time in words, for a message: by dates, or by rows if the log has no times."""
        if not self.timed:
            first, last = np.searchsorted(self.times, [start, end]) + 1
            return f"in rows {first} to {last}"
        return f"from {self.calendar.words(start)} to {self.calendar.words(end)}"
