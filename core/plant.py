"""What a plant is: its components, conditions, limits and controller settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

from .errors import InputError, shown, suggest
from .fluids import library
from .signals import CONDITIONS, SIGNALS, Conditions, Signal, from_si, number, signals_of

Arrangement = Literal["counterflow", "crossflow"]
Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Compressor:
    swept_volume_m3: float = number("Volume swept in one turn (S_t)", 1e-8, 1)
    clearance_volume_m3: float = number("Clearance volume (c)", 0, 1)
    fixed_power_w: float = number("Power drawn whenever it runs (a)", 0, 1e7)
    isentropic_power_factor: float = number("Power per unit of isentropic work (b)", 0.1, 10)
    heat_loss_w_k: float = number("Conductance from the discharge to the ambient air", 0, 1e6)
    friction_per_turn_j: float = number("Loss that grows with speed", 0, 1e6, default=0.0)


@dataclass(frozen=True, kw_only=True)
class Valve:
    open_area_m2: float = number("Effective flow area at 100 % (c_eev)", 1e-10, 1)
    opening_exponent: float = number("Power of the opening in the flow area", 0.2, 5, default=1.0)


@dataclass(frozen=True, kw_only=True)
class Exchanger:
    arrangement: Arrangement
    secondary: str
    volume_m3: float = number("Volume on the refrigerant's side", 1e-7, 100)
    ua_two_phase_w_k: float = number("Conductance if it were all two-phase", 1e-3, 1e8)
    ua_vapour_w_k: float | None = number(
        "Conductance if it were all vapour", 1e-3, 1e8, default=None
    )
    ua_liquid_w_k: float | None = number(
        "Conductance if it were all liquid", 1e-3, 1e8, default=None
    )
    wall_heat_capacity_j_k: float = number("Heat capacity of its metal", 0, 1e9, default=0.0)
    flow_exponent: float = number(
        "Power of the secondary flow in its conductances", 0, 1, default=0.0
    )
    rated_flow_kg_s: float | None = number(
        "Secondary flow at which the conductances hold; default, the file's",
        1e-9,
        1e4,
        default=None,
    )


@dataclass(frozen=True, kw_only=True)
class Receiver:
    volume_m3: float = number(
        "Volume of a liquid receiver after the condenser", 0, 100, default=0.0
    )


def _limit(description: str, low: float, high: float) -> Any:
    return number(description, low, high, default=None)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """[low, high] pairs. One that is None does not bind."""

    compressor_speed_hz: Range = number("Compressor speed", 1, 500)
    valve_opening_pct: Range = number("Valve opening", 0, 100)
    superheat_k: Range | None = _limit("Superheat", 0, 400)
    evaporator_pressure_bara: Range | None = _limit("Evaporating pressure", 0, 250)
    condenser_pressure_bara: Range | None = _limit("Condensing pressure", 0, 250)
    pressure_ratio: Range | None = _limit("Condensing over evaporating pressure", 0, 1e4)
    evaporator_approach_k: Range | None = _limit("Cooled fluid's inlet above the dew point", 0, 400)
    condenser_approach_k: Range | None = _limit("Dew point above the coolant's inlet", 0, 400)
    evaporator_secondary_out_c: Range | None = _limit("Cooled fluid's outlet", -150, 250)


@dataclass(frozen=True, kw_only=True)
class Control:
    """The defaults are the paper's."""

    sample_time_s: float = number("Time between two calls", 0.1, 600, default=5.0)
    prediction_horizon: int = number("Samples predicted", 1, 200, default=10, whole=True)
    control_horizon: int = number("Moves planned", 1, 50, default=3, whole=True)
    max_speed_step_hz: float = number("Largest change of speed in a move", 1e-3, 500, default=2.0)
    max_valve_step_pct: float = number("Largest change of opening", 1e-3, 100, default=1.0)


def _of_site(description: str, high: float) -> Any:
    return number(description, 0, high, default=None)


@dataclass(frozen=True, kw_only=True)
class Site:
    """What stands between a plant and its controller. A figure that is None is not known."""

    temperature_lag_s: float | None = _of_site("Time constant of each temperature probe", 600)
    delay_s: float | None = _of_site("Age of every reading when it arrives", 300)
    temperature_resolution_k: float | None = _of_site("Step between temperature readings", 2)
    pressure_resolution_bar: float | None = _of_site("Step between pressure readings", 0.5)
    temperature_noise_k: float | None = _of_site(
        "Standard deviation of a temperature reading; a third of it at the secondary outlet", 2
    )
    pressure_noise_bar: float | None = _of_site("Standard deviation of a pressure reading", 0.5)
    valve_backlash_pct: float | None = _of_site("Whole dead band of the valve's drive", 20)
    valve_lag_s: float | None = _of_site("Time constant of the valve's drive", 120)

    def filled_from(self, other: "Site") -> "Site":
        """With the other's figures where its own are not known."""
        return replace(other, **{k: v for k, v in vars(self).items() if v is not None})


_ORDINARY = Site(
    temperature_lag_s=25.0,
    delay_s=10.0,
    temperature_resolution_k=0.1,
    pressure_resolution_bar=0.01,
    temperature_noise_k=0.05,
    pressure_noise_bar=0.005,
    valve_backlash_pct=1.0,
    valve_lag_s=3.0,
)
SITES = {
    "ideal": Site(**dict.fromkeys(signals_of(Site), 0.0)),
    "ordinary": _ORDINARY,
    "slow": replace(_ORDINARY, temperature_lag_s=60.0, delay_s=20.0),
}
OUTLET_NOISE = 1 / 3
"""The noise of the probe at the secondary outlet, as a part of the other probes'."""


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """[low, high] of the data to which the plant was fitted. One that is None was not recorded."""

    compressor_speed_hz: Range | None = _limit("Speeds in the data", 0, 500)
    valve_opening_pct: Range | None = _limit("Openings in the data", 0, 100)
    evaporator_secondary_in_c: Range | None = _limit("Inlets of the cooled fluid", -90, 120)
    evaporator_secondary_flow_kg_s: Range | None = _limit("Flows of the cooled fluid", 0, 1e4)
    condenser_secondary_in_c: Range | None = _limit("Inlets of the coolant", -90, 120)
    condenser_secondary_flow_kg_s: Range | None = _limit("Flows of the coolant", 0, 1e4)
    superheat_k: Range | None = _limit("Superheats in the data", 0, 400)
    subcooling_k: Range | None = _limit("Subcoolings in the data", 0, 400)

    def outside(self, cycle: Mapping[str, float]) -> tuple[str, ...]:
        """The signals of a cycle that the data did not cover."""
        pairs = ((name, pair, cycle[name]) for name, pair in vars(self).items() if pair)
        return tuple(name for name, (low, high), value in pairs if not low <= value <= high)


COMPONENTS = {
    "compressor": Compressor,
    "valve": Valve,
    "evaporator": Exchanger,
    "condenser": Exchanger,
    "receiver": Receiver,
}
SECTIONS = COMPONENTS | {
    "conditions": Conditions,
    "limits": Limits,
    "control": Control,
    "site": Site,
    "calibration": Calibration,
}
LIMITS = signals_of(Limits)
PARAMETERS = {"charge_kg": SIGNALS["charge_kg"]} | {
    name: signal
    for section, kind in COMPONENTS.items()
    for name, signal in signals_of(kind, f"{section}.").items()
}
"""The charge and the components' figures, by dotted name."""


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A plant, as its file describes it. It is checked when it is made, and never changes."""

    name: str
    refrigerant: str
    charge_kg: float
    compressor: Compressor
    valve: Valve
    evaporator: Exchanger
    condenser: Exchanger
    receiver: Receiver = field(default_factory=Receiver)
    conditions: Conditions
    limits: Limits
    control: Control = field(default_factory=Control)
    site: Site = field(default_factory=Site)
    calibration: Calibration = field(default_factory=Calibration)

    def __post_init__(self) -> None:
        _check_text("name", self.name)
        _check_text("refrigerant", self.refrigerant)
        for name, signal in CONDITIONS.items():
            signal.check(getattr(self.conditions, name), f"conditions.{name}")
        for name, value in self._parameters.items():
            PARAMETERS[name].check(value)
        for name, signal in signals_of(Control).items():
            signal.check(getattr(self.control, name), f"control.{name}")
        for name, signal in signals_of(Site).items():
            if (figure := getattr(self.site, name)) is not None:
                signal.check(figure, f"site.{name}")
        for section in ("limits", "calibration"):
            for name, signal in signals_of(SECTIONS[section]).items():
                if (pair := getattr(getattr(self, section), name)) is not None:
                    _check_range(f"{section}.{name}", signal, pair)
        _check_below(self.compressor, "compressor", "clearance_volume_m3", "swept_volume_m3")
        _check_below(self.control, "control", "control_horizon", "prediction_horizon")
        library.refrigerant(self.refrigerant)
        for side in ("evaporator", "condenser"):
            _check_exchanger(side, getattr(self, side))
        for name, signal in self._condition_signals.items():
            signal.check(getattr(self.conditions, name), f"conditions.{name}")
        self._check_charge(self.charge_kg)
        check_subcritical(
            self.refrigerant,
            "conditions.condenser_secondary_in_c",
            self.conditions.condenser_secondary_in_c,
        )

    def changed(self, changes: Mapping[str, Any]) -> "Plant":
        """A copy with other figures, given by dotted name: `{"evaporator.volume_m3": 2e-4}`."""
        known = [*PARAMETERS] + [
            name
            for section in ("conditions", "limits", "control", "site", "calibration")
            for name in signals_of(SECTIONS[section], f"{section}.")
        ]
        updates: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in known and name != "name":
                raise InputError(f"{shown(name)} is not a plant's figure: {suggest(name, known)}")
            section, _, key = name.partition(".")
            if key:
                value = tuple(value) if isinstance(value, list) else value
                value = replace(updates.get(section, getattr(self, section)), **{key: value})
            updates[section] = value
        return replace(self, **updates)

    @cached_property
    def _parameters(self) -> dict[str, float]:
        """The values of PARAMETERS. A zone with no conductance of its own has the two-phase one."""
        values = {"charge_kg": self.charge_kg}
        for name in list(PARAMETERS)[1:]:
            section, key = name.split(".")
            component = getattr(self, section)
            value = getattr(component, key)
            if value is None and key == "rated_flow_kg_s":
                value = max(getattr(self.conditions, f"{section}_secondary_flow_kg_s"), 1e-9)
            values[name] = component.ua_two_phase_w_k if value is None else value
        return values

    @cached_property
    def _kept_limits(self) -> Limits:
        """The file's limits, and one more: a liquid may not be cooled to its freezing point."""
        freezing = self._condition_signals["evaporator_secondary_in_c"].low
        low, high = self.limits.evaporator_secondary_out_c or (-150.0, 250.0)
        if freezing <= max(low, CONDITIONS["evaporator_secondary_in_c"].low):
            return self.limits
        return replace(self.limits, evaporator_secondary_out_c=(freezing, max(high, freezing)))

    def _conditions_with(self, changes: Mapping[str, Any]) -> Conditions:
        """The file's conditions, but for those given."""
        checked = check_conditions(changes, self._condition_signals)
        return Conditions(**vars(self.conditions) | checked)

    def _given_conditions(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The same as keywords, once it is sure that they are conditions and nothing else."""
        return vars(self._conditions_with(changes))

    @cached_property
    def _condition_signals(self) -> dict[str, Signal]:
        """The conditions, with each inlet's range narrowed to where its fluid has properties."""
        signals = dict(CONDITIONS)
        for side in ("evaporator", "condenser"):
            name, fluid = f"{side}_secondary_in_c", library.secondary(getattr(self, side).secondary)
            low, high = (from_si(name, t) for t in (fluid.min_temperature, fluid.max_temperature))
            signals[name] = replace(signals[name], low=round(low, 1), high=round(high, 1))
        return signals

    def _check_charge(self, charge_kg: float) -> float:
        """Refuse a charge that would fill the plant even as the coldest liquid."""
        volume = self.evaporator.volume_m3 + self.condenser.volume_m3 + self.receiver.volume_m3
        most = volume * library.refrigerant(self.refrigerant).max_density
        if PARAMETERS["charge_kg"].check(charge_kg) > most:
            raise InputError(
                f"charge_kg = {shown(charge_kg)} does not fit: the plant holds at most "
                f"{most:.3g} kg of liquid {self.refrigerant}"
            )
        return float(charge_kg)


def check_conditions(
    values: Mapping[str, Any], signals: Mapping[str, Signal] = CONDITIONS
) -> dict[str, float]:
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


def _check_exchanger(side: str, exchanger: Exchanger) -> None:
    if exchanger.arrangement not in get_args(Arrangement):
        hint = suggest(str(exchanger.arrangement), get_args(Arrangement))
        raise InputError(f"{side}.arrangement = {shown(exchanger.arrangement)} is unknown: {hint}")
    _check_text(f"{side}.secondary", exchanger.secondary)
    try:
        library.secondary(exchanger.secondary)
    except InputError as error:
        raise InputError(f"{side}.{error}") from None
