"""The defrosts in a log: from its own column, or else from what the readings show.

| kind | shows as |
|---|---|
| reverse | heat that leaves the condenser's fluid, or a warm coil, while the plant draws power |
| electric | far more power than the fans take, while the compressor stands |
| off-cycle | the coil's fan alone, in a plant whose file says that its fans stop with the compressor |

Where the columns or the rows are too few for that, a heated one shows as a stop with a coil well above
0 °C and its air, which no gas from the condenser has warmed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..components.frost import defrost_supply
from ..fluids import library
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import saturation
from ..plants.duty import COOLING, HEATING
from ..plants.frost import coil_of
from ..plants.limits import SPEED
from ..plants.plant import Plant
from ..plants.sections import DefrostKind, Frost
from ..signals import JOULES_PER_KWH
from .log import DEFROST_COLUMNS, PARTS, PRESSURES, SPARSE, Log, Points, inlet_for
from .screening import runs_of

Spans = list[tuple[int, int]]
"""The first row of each, and the one after its last."""


@dataclass(frozen=True)
class _Rule:
    """Parts are of what is usual while the plant runs."""

    idle: float = 0.1  # of the compressor's power, under which it stands
    drawing: float = 0.2  # of the total power. Standby takes far less.
    reversed_heat: float = 0.5  # of the condenser's heat. A cooling pump shows less.
    past_fans: float = 1.5  # times the fans' power, which they do not reach by themselves
    warm_k: float = 5.0  # over the air and over 0 °C, which no probe's error explains
    equalised: float = 0.8  # of the condenser's pressure, from which its gas may warm the coil
    pause_s: float = 180.0  # within one defrost
    shortest_s: float = 180.0  # Rows that are further apart may miss a defrost's power.
    cooling_s: float = 900.0  # for which a coil stays warm after one
    longest_s: float = 7200.0  # What lasts longer is a fault, or another kind of heater.


_RULE = _Rule()


@dataclass(frozen=True)
class Defrost:
    since: str | float
    until: str | float
    """In ISO 8601, or in the log's own seconds if it has no dates."""
    energy_kwh: float
    """Electric. Where no meter shows it, it is the plant file's."""


def set_aside_defrosts(log: Log, plant: Plant) -> tuple[Log, Plant]:
    """The log with its defrosts marked, and as stops. A plant that is seen to defrost gets a [frost]."""
    is_air = library.secondary(plant.evaporator.secondary).is_air
    columns = {name: each for name, each in log.columns.items() if name not in DEFROST_COLUMNS}
    if not (is_air and log.timed and log.period < SPARSE and log.running.any()):
        return replace(log, columns=columns), plant
    if marked := [log.columns[name] for name in DEFROST_COLUMNS if name in log.columns]:
        spans = runs_of(marked[0] > 0.5)
    else:
        shown = _by_power(log, plant)
        spans = [] if shown is None else _joined(log, shown)
        if shown is None or log.period > _RULE.shortest_s:
            spans = sorted(spans + _warm_coils(log, plant, spans))

    log = replace(log, defrosts=tuple(spans))
    columns[SPEED] = np.where(log.defrosting, 0.0, columns[SPEED])
    if spans and plant.frost is None:
        plant = replace(plant, frost=Frost())
    return replace(log, columns=columns), plant


def total_power(log: Log) -> Array:
    """Of all that is metered. NaN if nothing is."""
    names = [name for name in (*PARTS, "total_power_w") if name in log.columns]
    if not names:
        return np.full(len(log.times), np.nan)
    return np.asarray(np.sum([log.columns[name] for name in names], axis=0))


def is_metered(log: Log, kind: DefrostKind) -> bool:
    """Whether a meter shows what such a defrost draws."""
    compressor, fans = PARTS
    return bool(log.columns.keys() & {"total_power_w", compressor if kind == "reverse" else fans})


def listed_defrosts(log: Log, plant: Plant) -> tuple[Defrost, ...]:
    coil = coil_of(plant)
    supply = defrost_supply(coil.kind, coil.heater)
    by_file = (supply.heater + supply.compressor) or plant.evaporator.auxiliary_power_w
    power = np.full(len(log.times), by_file)
    if is_metered(log, coil.kind):
        power = np.nan_to_num(total_power(log), nan=by_file)
    return tuple(
        Defrost(
            log.calendar.moment(log.times[first]),
            log.calendar.moment(log.times[end - 1] + log.durations[end - 1]),
            float(power[first:end] @ log.durations[first:end]) / JOULES_PER_KWH,
        )
        for first, end in log.defrosts
    )


def notes_on(defrosts: tuple[Defrost, ...], log: Log, plant: Plant) -> list[str]:
    if not defrosts:
        return []
    energy = sum(each.energy_kwh for each in defrosts)
    source = (
        "" if is_metered(log, coil_of(plant).kind) else " by the plant's file, as no meter shows it"
    )
    return [f"The log has {len(defrosts)} defrosts, which took {energy:,.1f} kWh{source}."]


def _usual(log: Log, values: Array) -> float:
    known = values[log.running & ~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _is_standing(log: Log) -> Flags:
    """The speed may be only what was commanded."""
    if (power := log.columns.get("compressor_power_w")) is None:
        return ~log.running
    return ~log.running | (power < _RULE.idle * _usual(log, power))


def _by_power(log: Log, plant: Plant) -> Flags | None:
    """The rows that look like the plant's kind of defrost, or None if no column would show it."""
    power, kind = total_power(log), coil_of(plant).kind
    if kind == "reverse":
        return _reversed(log, plant)
    drawing, fan = _RULE.drawing * _usual(log, power), plant.evaporator.auxiliary_power_w
    if kind == "electric" and is_metered(log, kind):
        fans = fan + plant.condenser.auxiliary_power_w
        if "auxiliary_power_w" in log.columns:
            fans = _usual(log, log.columns["auxiliary_power_w"])
        return _is_standing(log) & (power > _RULE.past_fans * fans + drawing)
    if kind == "off_cycle" and plant.cycling and fan and is_metered(log, kind):
        return _is_standing(log) & (power > plant.cycling.standby_power_w + fan / 2)
    return None


def _reversed(log: Log, plant: Plant) -> Flags | None:
    """Water that stands cools by itself, and a coil that rests may be warm, until just after a start."""
    columns, power = log.columns, total_power(log)
    is_drawing = power > _RULE.drawing * _usual(log, power)
    if HEATING.heat in columns:
        heat = columns[HEATING.heat]
        is_drawing |= np.isnan(power)
    elif np.isnan(power).all():
        return None
    else:
        heat = columns.get(HEATING.outlet, np.nan * power) - columns.get(HEATING.inlet, np.nan)
        heat = heat * columns.get(HEATING.flow, 1.0)
    is_start = log.running & ~np.roll(log.running, 1)
    is_warm = _is_warm(log, plant, evaporating(plant, columns)) & ~np.isnan(power)
    return is_drawing & ~is_start & (is_warm | (heat < -_RULE.reversed_heat * _usual(log, heat)))


def evaporating(plant: Plant, signals: Points) -> Array:
    """In °C, or NaN."""
    pressure = signals.get(PRESSURES[0], np.full(len(signals[SPEED]), np.nan))
    return np.asarray(saturation(library.refrigerant(plant.refrigerant), pressure))


def _is_warm(log: Log, plant: Plant, coil: Array) -> Flags:
    air = inlet_for(COOLING.outlet, log.columns, plant)
    return np.asarray(coil > np.maximum(air, 0) + _RULE.warm_k)


def _joined(log: Log, flags: Flags) -> Spans:
    spans: Spans = []
    for first, end in runs_of(flags):
        if spans and log.times[first] - log.times[spans[-1][1]] <= _RULE.pause_s:
            first = spans.pop()[0]
        spans.append((first, end))
    return [(a, b) for a, b in spans if log.times[b - 1] - log.times[a] <= _RULE.longest_s]


def _warm_coils(log: Log, plant: Plant, known: Spans) -> Spans:
    """Stops in which the coil was heated, each up to its warmest row, but for the `known` defrosts."""
    low, high = PRESSURES
    if low not in log.columns or high not in log.columns:
        return []
    coil = evaporating(plant, log.columns) + np.nan_to_num(log.columns.get("superheat_k", 0.0))
    is_warm = _is_warm(log, plant, coil)
    is_equalised = log.columns[low] > _RULE.equalised * log.columns[high]
    known_at = np.array([log.times[end - 1] for _, end in known])
    found = []
    for first, end in runs_of(_is_standing(log)):
        if not is_warm[first:end].any() or is_equalised[first:end].any():
            continue
        warmest = first + int(np.nanargmax(coil[first:end]))
        began, peak = log.times[first], log.times[warmest]
        is_known = ((known_at >= began - _RULE.cooling_s) & (known_at <= log.times[end - 1])).any()
        if not is_known and peak - began <= _RULE.longest_s:
            found.append((first, warmest + 1))
    return found


def may_miss_defrosts(log: Log, plant: Plant) -> bool:
    """A reversed one can be over between two rows, and leave no trace."""
    return coil_of(plant).kind == "reverse" and log.period > _RULE.shortest_s
