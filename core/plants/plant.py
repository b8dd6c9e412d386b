"""A whole plant, checked, and what follows from its parameters.

Users get a `Plant`, so what only coldloop needs is a function here, and not a method.
"""

import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, get_args

from ..errors import InputError, check_keys, one_of, shown, suggest
from ..fluids import library
from ..signals import CONDITIONS, SIGNALS, Conditions, Signal, from_si, signals_of
from .duty import COOLING, DUTIES, Duty, DutyName
from .envelope import check_envelope
from .limits import FLOWS, WITHIN_ENVELOPE, Limits
from .sections import (
    MOST_STEPS,
    Arrangement,
    Calibration,
    Compressor,
    Control,
    Cycling,
    DefrostKind,
    Exchanger,
    Frost,
    Line,
    Load,
    Receiver,
    Use,
    Valve,
    WetCoil,
)
from .site import Site

LINES = ("suction_line", "discharge_line", "liquid_line")
COMPONENTS = {
    "compressor": Compressor,
    "valve": Valve,
    "evaporator": Exchanger,
    "condenser": Exchanger,
    "receiver": Receiver,
    "wet_coil": WetCoil,
    **dict.fromkeys(LINES, Line),
}
OPTIONAL_SECTIONS = {"cycling": Cycling, "load": Load, "frost": Frost}
"""Those that are None unless the file has them. Even an empty one says something."""
SECTIONS = COMPONENTS | {
    "conditions": Conditions,
    "limits": Limits,
    **OPTIONAL_SECTIONS,
    "control": Control,
    "site": Site,
    "calibration": Calibration,
}
_OF_COMPONENTS = {
    name: signal
    for section, kind in COMPONENTS.items()
    for name, signal in signals_of(kind, f"{section}.").items()
}
EQUIPMENT = {
    name: _OF_COMPONENTS[name]
    for name in ("compressor.count", "valve.superheat_k", "valve.bulb_time_s")
}
"""Those that say what kind of plant it is. Nothing fits them."""
PLANT_PARAMETERS = {"charge_kg": SIGNALS["charge_kg"]} | {
    name: signal for name, signal in _OF_COMPONENTS.items() if name not in EQUIPMENT
}
"""The charge and the components' parameters, by dotted name."""
VOLUMES = tuple(name for name in PLANT_PARAMETERS if name.endswith(".volume_m3"))
"""Those that hold refrigerant."""
_FLAGS = ("forced", "charge_determined")  # of [calibration]
_POWER_ERROR = Signal("calibration.power_error_pct", "What the model's form leaves", 0, 1e3)
_COVARIANCE_ROOT = Signal("calibration.covariance_root", "Of logarithms", -10, 10)
_ERROR_TERMS = Signal("calibration.error_terms", "In K or in %", -1e6, 1e6)
_ERROR_ROW = 11  # numbers: a scatter, and a quadratic in three variables
_WETTER = 2.0  # K by which probes may put a dew point above its own air


_Found = TypeVar("_Found")


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A plant, as its file describes it. It is checked when it is made, and never changes."""

    name: str
    refrigerant: str
    charge_kg: float
    duty: DutyName = "cooling"
    """What the studies, the page and the FMUs ask of it. A request may ask for either."""
    compressor: Compressor
    valve: Valve
    evaporator: Exchanger
    condenser: Exchanger
    receiver: Receiver = field(default_factory=Receiver)
    wet_coil: WetCoil = field(default_factory=WetCoil)
    suction_line: Line = field(default_factory=Line)
    discharge_line: Line = field(default_factory=Line)
    liquid_line: Line = field(default_factory=Line)
    conditions: Conditions
    limits: Limits
    cycling: Cycling | None = None
    load: Load | None = None
    frost: Frost | None = None
    control: Control = field(default_factory=Control)
    site: Site = field(default_factory=Site)
    calibration: Calibration = field(default_factory=Calibration)

    def __post_init__(self) -> None:
        _check_text("name", self.name)
        _check_text("refrigerant", self.refrigerant)
        one_of("duty", self.duty, DUTIES)
        for name, signal in CONDITIONS.items():
            signal.check(getattr(self.conditions, name), f"conditions.{name}")
        for name, value in self._parameters.items():
            PLANT_PARAMETERS[name].check(value)
        for section in ("control", *OPTIONAL_SECTIONS):
            if (values := getattr(self, section)) is not None:
                for name, signal in signals_of(SECTIONS[section]).items():
                    value = getattr(values, name)
                    if value is not None or getattr(SECTIONS[section], name, 0) is not None:
                        signal.check(value, f"{section}.{name}")
        _check_equipment(self)
        object.__setattr__(self, "limits", _with_stepped_flows(self))
        if self.load:
            _check_load(self.load)
        for name, signal in signals_of(Site).items():
            if (value := getattr(self.site, name)) is not None:
                signal.check(value, f"site.{name}")
        for section in ("limits", "calibration"):
            for name, signal in signals_of(SECTIONS[section]).items():
                if (pair := getattr(getattr(self, section), name)) is not None:
                    _check_range(f"{section}.{name}", signal, pair)
        _check_calibration(self.calibration)
        _check_compressor(self.compressor, self.limits)
        for name in LINES:
            if (line := getattr(self, name)).pressure_drop_bar and not line.rated_flow_kg_s:
                raise InputError(
                    f"{name}.pressure_drop_bar = {line.pressure_drop_bar:g} needs "
                    f"{name}.rated_flow_kg_s: the refrigerant's flow at which it holds"
                )
        _check_below(self.control, "control", "control_horizon", "prediction_horizon")
        library.refrigerant(self.refrigerant)
        for side in ("evaporator", "condenser"):
            _check_exchanger(side, getattr(self, side))
        if self.frost:
            _check_frost(self.frost, self.evaporator)
        for name, signal in self._condition_signals.items():
            signal.check(getattr(self.conditions, name), f"conditions.{name}")
        check_charge(self, self.charge_kg)
        check_subcritical(
            self.refrigerant,
            "conditions.condenser_secondary_in_c",
            self.conditions.condenser_secondary_in_c,
        )

    def changed(self, changes: Mapping[str, Any]) -> "Plant":
        """A copy with other parameters, given by dotted name: `{"evaporator.volume_m3": 2e-4}`."""
        known = [
            *PLANT_PARAMETERS,
            *EQUIPMENT,
            *(f"{side}.flow_steps_pct" for side in FLOWS.values()),
            "duty",
            "compressor.envelope",
            "frost.defrost",
            "load.gain_by_hour_w",
            "calibration.use",
        ]
        known += [f"calibration.{name}" for name in _FLAGS]
        known += [
            name
            for section in (
                "conditions",
                "limits",
                *OPTIONAL_SECTIONS,
                "control",
                "site",
                "calibration",
            )
            for name in signals_of(SECTIONS[section], f"{section}.")
        ]
        updates: dict[str, Any] = {}
        by_section: dict[str, dict[str, Any]] = {}
        for name, value in changes.items():
            if name not in known and name != "name":
                raise InputError(
                    f"{shown(name)} is not a plant's parameter: {suggest(name, known)}"
                )
            section, _, key = name.partition(".")
            if key:
                by_section.setdefault(section, {})[key] = frozen(value)
            else:
                updates[name] = value
        for section, values in by_section.items():
            if (present := getattr(self, section)) is None:
                check_fields(SECTIONS[section], values, f"{section}.")
                updates[section] = SECTIONS[section](**values)
            else:
                updates[section] = replace(present, **values)
        return replace(self, **updates)

    @cached_property
    def _parameters(self) -> dict[str, float]:
        values = {"charge_kg": self.charge_kg}
        for name in list(PLANT_PARAMETERS)[1:]:
            section, key = name.split(".")
            component = getattr(self, section)
            value = getattr(component, key)
            if value is None and key.endswith("_flow_kg_s"):
                value = max(getattr(self.conditions, f"{section}_secondary_flow_kg_s"), 1e-9)
            values[name] = component.ua_two_phase_w_k if value is None else value
        return values

    @cached_property
    def _kept_limits(self) -> Limits:
        limits, freezing = self.limits, self._condition_signals["evaporator_secondary_in_c"].low
        low, high = limits.evaporator_secondary_out_c or (-150.0, 250.0)
        if freezing > max(low, CONDITIONS["evaporator_secondary_in_c"].low):
            limits = replace(limits, evaporator_secondary_out_c=(freezing, max(high, freezing)))
        if self.compressor.envelope and not limits.envelope_margin_k:
            limits = replace(limits, envelope_margin_k=WITHIN_ENVELOPE)
        return limits

    @cached_property
    def _has_lines(self) -> bool:
        return any(getattr(self, name) != Line() for name in LINES)

    @cached_property
    def _for_other_duty(self) -> "Plant":
        return replace(self, duty=next(name for name in DUTIES if name != self.duty))

    @cached_property
    def _condition_signals(self) -> dict[str, Signal]:
        signals = dict(CONDITIONS)
        for side in ("evaporator", "condenser"):
            name, fluid = f"{side}_secondary_in_c", library.secondary(getattr(self, side).secondary)
            low, high = (from_si(name, t) for t in (fluid.min_temperature, fluid.max_temperature))
            signals[name] = replace(signals[name], low=round(low, 1), high=round(high, 1))
        return signals


def check_fields(kind: Any, table: Mapping[str, Any], prefix: str) -> None:
    """Refuse a table that has a key which this dataclass lacks, or lacks one that it needs."""
    known = {each.name: each for each in fields(kind)}
    check_keys(table, known, prefix=prefix)
    for key, each in known.items():
        if key not in table and each.default is MISSING and each.default_factory is MISSING:
            signal = PLANT_PARAMETERS.get(prefix + key) or signals_of(kind).get(key)
            wanted = f": expected {signal.allowed}" if signal and kind is not Limits else ""
            raise InputError(f"{prefix}{key} is missing{wanted}")


def frozen(value: Any) -> Any:
    """With tuples for lists, down to a list of pairs."""
    if not isinstance(value, list | tuple):
        return value
    return tuple(tuple(each) if isinstance(each, list) else each for each in value)


def per_plant(work_out: Callable[[Plant], _Found]) -> Callable[[Plant], _Found]:
    """Keep what is worked out for as long as its plant lives. To hash a plant would take too long."""
    found: dict[int, _Found] = {}

    @wraps(work_out)
    def kept(plant: Plant) -> _Found:
        try:
            return found[id(plant)]
        except KeyError:
            weakref.finalize(plant, found.pop, id(plant), None)
        return found.setdefault(id(plant), work_out(plant))

    return kept


def duty_of(plant: Plant) -> Duty:
    return DUTIES[plant.duty]


def with_duty(plant: Plant, duty: Duty) -> Plant:
    return plant if plant.duty == duty.name else plant._for_other_duty


def is_air(plant: Plant, side: Duty) -> bool:
    """Whether that side's secondary fluid is air."""
    return library.secondary(getattr(plant, side.side).secondary).is_air


def has_lines(plant: Plant) -> bool:
    return plant._has_lines


def has_fixed_speed(plant: Plant) -> bool:
    """Its own thermostat then starts and stops it."""
    slowest, fastest = plant.limits.compressor_speed_hz
    return slowest == fastest


def require_use_for_control(plant: Plant) -> None:
    if plant.calibration.use == "energy":
        raise InputError(
            f"{shown(plant.name)} has calibration.use = 'energy', so it may predict energy and must not "
            "control: fit it to a log that has the compressor's speed and both pressures"
        )


def cycling_of(plant: Plant) -> Cycling | None:
    """How it stops and starts, if it does. At a fixed speed it must, whatever its file says."""
    if plant.cycling is None and has_fixed_speed(plant):
        return Cycling()
    return plant.cycling


def running_on(plant: Plant) -> Plant:
    """The same machine in given conditions, with no leave to stop, and no load or frost to move it."""
    if any(getattr(plant, section) for section in OPTIONAL_SECTIONS):
        return replace(plant, cycling=None, load=None, frost=None)
    return plant


def parameters_of(plant: Plant) -> dict[str, float]:
    """The values of PLANT_PARAMETERS. A zone with no conductance of its own has the two-phase one."""
    return plant._parameters


def kept_limits(plant: Plant) -> Limits:
    """The file's limits, its envelope, and one more: a liquid may not be cooled until it freezes."""
    return plant._kept_limits


def condition_signals(plant: Plant) -> dict[str, Signal]:
    """The conditions, with each inlet's range narrowed to where its fluid has properties."""
    return plant._condition_signals


def conditions_with(plant: Plant, changes: Mapping[str, Any]) -> Conditions:
    """The file's conditions, but for those given."""
    return with_checked(plant, check_conditions(changes, plant._condition_signals))


def with_checked(plant: Plant, checked: dict[str, float]) -> Conditions:
    """The same, for values that are each known to be in range."""
    found = Conditions(**vars(plant.conditions) | checked) if checked else plant.conditions
    dew, air = found.evaporator_dew_point_c, found.evaporator_secondary_in_c
    given = dew != plant.conditions.evaporator_dew_point_c  # the file's own just saturates cold air
    if given and dew > air + _WETTER and is_air(plant, COOLING):
        raise InputError(
            f"evaporator_dew_point_c = {dew:g} is not allowed: expected at most the air's own "
            f"{air:g} °C. It is a temperature, and not a relative humidity"
        )
    return found


def check_charge(plant: Plant, charge_kg: float) -> float:
    """Refuse a charge that would fill the plant even as the coldest liquid."""
    volume = sum(plant._parameters[name] for name in VOLUMES)
    most = volume * library.refrigerant(plant.refrigerant).max_density
    if PLANT_PARAMETERS["charge_kg"].check(charge_kg) > most:
        raise InputError(
            f"charge_kg = {shown(charge_kg)} does not fit: the plant holds at most "
            f"{most:.3g} kg of liquid {plant.refrigerant}"
        )
    return float(charge_kg)


def check_conditions(
    values: Mapping[str, Any], signals: Mapping[str, Signal] = CONDITIONS
) -> dict[str, float]:
    """The values as floats, if each is a condition within its range."""
    for name in values:
        if name not in signals:
            raise InputError(f"{shown(name)} is not a condition: {suggest(name, signals)}")
    return {name: signals[name].check(value) for name, value in values.items()}


def check_subcritical(refrigerant: str, name: str, celsius: float) -> None:
    highest = from_si("_c", library.refrigerant(refrigerant).max_dew_point)
    if celsius >= highest:
        raise InputError(
            f"{name} = {celsius:g} is too warm: {refrigerant} condenses here only up to "
            f"{highest:.1f} °C. "
            "Above that a cycle is transcritical or nearly so, and coldloop models subcritical ones only"
        )


def _check_text(name: str, value: object) -> None:
    if not (isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= 80):
        raise InputError(
            f"{name} = {shown(value)} is not allowed: expected text of 1 to 80 printable characters"
        )


def _check_range(name: str, signal: Signal, pair: object) -> None:
    if not (isinstance(pair, tuple) and len(pair) == 2):
        raise InputError(f"{name} = {shown(pair)} is not allowed: expected a pair [low, high]")
    low, high = (signal.check(value, name) for value in pair)
    if low > high:
        raise InputError(f"{name} = [{low:g}, {high:g}] is not allowed: low must not exceed high")


def _check_below(section: object, prefix: str, lower: str, upper: str) -> None:
    low, high = getattr(section, lower), getattr(section, upper)
    if low > high:
        raise InputError(f"{prefix}.{lower} = {low:g} must not exceed {prefix}.{upper} = {high:g}")


def _check_compressor(compressor: Compressor, limits: Limits) -> None:
    _check_below(compressor, "compressor", "clearance_volume_m3", "swept_volume_m3")
    if 0 < (ratio := compressor.built_in_volume_ratio) < 1:
        raise InputError(
            f"compressor.built_in_volume_ratio = {ratio:g} is not allowed: expected 1 or more, or "
            "0 for none"
        )
    if compressor.envelope is not None:
        check_envelope(compressor.envelope)
    elif limits.envelope_margin_k:
        raise InputError("limits.envelope_margin_k needs compressor.envelope")


def _check_equipment(plant: Plant) -> None:
    EQUIPMENT["compressor.count"].check(plant.compressor.count)
    if plant.valve.superheat_k is not None:
        low, high = plant.limits.superheat_k or (0.0, math.inf)
        held = EQUIPMENT["valve.superheat_k"]
        replace(held, low=max(low, held.low), high=min(high, held.high)).check(
            plant.valve.superheat_k
        )
    if plant.valve.bulb_time_s is not None:
        EQUIPMENT["valve.bulb_time_s"].check(plant.valve.bulb_time_s)
        if plant.valve.superheat_k is None:
            raise InputError("valve.bulb_time_s needs valve.superheat_k")


def _with_stepped_flows(plant: Plant) -> Limits:
    """A flow that has steps is free to choose, from the lowest of those to the highest."""
    ranges: dict[str, Any] = {}
    for flow, side in FLOWS.items():
        name, steps = f"{side}.flow_steps_pct", getattr(plant, side).flow_steps_pct
        if steps is None:
            continue
        if not (isinstance(steps, tuple) and 0 < len(steps) <= MOST_STEPS):
            raise InputError(
                f"{name} = {shown(steps)} is not allowed: expected 1 to {MOST_STEPS} flows, such as "
                "[50, 100]"
            )
        parts = [Signal(name, "Of the full flow", 1, 100).check(each) / 100 for each in steps]
        full = plant._parameters[f"{side}.full_flow_kg_s"]
        ranges[flow] = min(parts) * full, max(parts) * full
    return replace(plant.limits, **ranges) if ranges else plant.limits


def _check_calibration(calibration: Calibration) -> None:
    for name in _FLAGS:
        if not isinstance(flag := getattr(calibration, name), bool | None):
            raise InputError(
                f"calibration.{name} = {shown(flag)} is not allowed: expected true or false"
            )
    if calibration.use is not None:
        one_of("calibration.use", calibration.use, get_args(Use))
    if calibration.power_error_pct is not None:
        _POWER_ERROR.check(calibration.power_error_pct)
    uncertain = _checked_names("calibration.uncertain", calibration.uncertain or ())
    _check_table(_COVARIANCE_ROOT, calibration.covariance_root or (), range(1, len(uncertain) + 1))
    signals = _checked_names("calibration.error_signals", calibration.error_signals or ())
    _check_table(_ERROR_TERMS, calibration.error_terms or (), [_ERROR_ROW] * len(signals))


def _checked_names(key: str, names: object) -> tuple[str, ...]:
    if not (isinstance(names, tuple) and all(isinstance(each, str) for each in names)):
        raise InputError(f"{key} = {shown(names)} is not allowed: expected a list of names")
    return names


def _check_table(signal: Signal, rows: object, lengths: Iterable[int]) -> None:
    """Refuse all but rows of numbers, of these lengths, as a fit writes them."""
    wanted = list(lengths)
    is_table = isinstance(rows, tuple) and all(isinstance(row, tuple) for row in rows)
    if not (isinstance(rows, tuple) and is_table and [len(row) for row in rows] == wanted):
        raise InputError(
            f"{signal.name} = {shown(rows)} is not allowed: expected {len(wanted)} lists of numbers, "
            "as a fit wrote them"
        )
    for row in rows:
        for value in row:
            signal.check(value)


def _check_load(load: Load) -> None:
    if (gains := load.gain_by_hour_w) is not None:
        if not (isinstance(gains, tuple) and len(gains) == 24):
            raise InputError(
                f"load.gain_by_hour_w = {shown(gains)} is not allowed: expected 24 numbers"
            )
        for gain in gains:
            signals_of(Load)["gain_w"].check(gain, "load.gain_by_hour_w")
    if (load.emitter_w_k > 0) != (load.loop_heat_capacity_j_k > 0):
        raise InputError(
            f"load.emitter_w_k = {load.emitter_w_k:g} and load.loop_heat_capacity_j_k = "
            f"{load.loop_heat_capacity_j_k:g} are not allowed together: expected both above 0 for a "
            "load with radiators or coils, or neither"
        )


def _check_frost(frost: Frost, evaporator: Exchanger) -> None:
    if not library.secondary(evaporator.secondary).is_air:
        raise InputError(
            f"[frost] is not allowed with evaporator.secondary = {shown(evaporator.secondary)}: only "
            "a coil in air frosts"
        )
    if frost.defrost is not None:
        one_of("frost.defrost", frost.defrost, get_args(DefrostKind))
    if frost.defrost == "electric" and frost.heater_w == 0:
        raise InputError(
            "frost.heater_w = 0 is not allowed with defrost = 'electric': expected the heater's power"
        )
    _check_below(frost, "frost", "min_interval_s", "max_interval_s")


def _check_exchanger(side: str, exchanger: Exchanger) -> None:
    one_of(f"{side}.arrangement", exchanger.arrangement, get_args(Arrangement))
    _check_text(f"{side}.secondary", exchanger.secondary)
    try:
        library.secondary(exchanger.secondary)
    except InputError as error:
        raise InputError(f"{side}.{error}") from None
