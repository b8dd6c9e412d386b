"""The sections of a plant file, but for `[limits]` and `[site]`. Each field is one key."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ..signals import MOST_COMPRESSORS, number, signals_of
from .envelope import Envelope
from .limits import Range, optional_range

Arrangement = Literal["counterflow", "crossflow"]
DefrostKind = Literal["off_cycle", "electric", "reverse"]
Use = Literal["control", "energy"]
LONGEST_INTERVAL = 604800.0
"""Seconds between two defrosts: a week."""
MOST_STEPS = 8  # of a fan
LONGEST_START_LOSS = 600.0  # s


@dataclass(frozen=True, kw_only=True)
class Compressor:
    swept_volume_m3: float = number("Volume swept in one turn (S_t)", 1e-8, 1)
    clearance_volume_m3: float = number("Clearance volume (c)", 0, 1)
    fixed_power_w: float = number("Power drawn whenever it runs (a)", 0, 1e7)
    isentropic_power_factor: float = number("Power per unit of isentropic work (b)", 0.1, 10)
    heat_loss_w_k: float = number("Conductance from the discharge to the ambient air", 0, 1e6)
    friction_per_turn_j: float = number("Loss that grows with speed", 0, 1e6, default=0.0)
    viscous_friction_j_s: float = number("Loss that grows with its square", 0, 1e6, default=0.0)
    winding_loss_w: float = number(
        "Loss that grows with the torque's square, at 10 bar of mean effective pressure",
        0,
        1e7,
        default=0.0,
    )
    built_in_volume_ratio: float = number(
        "Of a scroll or a screw; 0 where valves set the ratio", 0, 20, default=0.0
    )
    over_compression_relief: float = number(
        "Part of the loss from too high a built-in ratio that relief valves spare",
        0,
        1,
        default=0.0,
    )
    leakage_area_m2: float = number("Of a leak from discharge to suction", 0, 1, default=0.0)
    leakage_m3_s: float = number(
        "Suction gas that is lost whatever the pressures", 0, 10, default=0.0
    )
    envelope: Envelope | None = None
    count: int = number(
        "Equal compressors in parallel, each with these figures",
        1,
        MOST_COMPRESSORS,
        default=1,
        whole=True,
    )


@dataclass(frozen=True, kw_only=True)
class Valve:
    open_area_m2: float = number("Effective flow area at 100 % (c_eev)", 1e-10, 1)
    opening_exponent: float = number("Power of the opening in the flow area", 0.2, 5, default=1.0)
    superheat_k: float | None = number(
        "That a thermostatic valve holds; none for an electronic one", 2, 30, default=None
    )
    bulb_time_s: float | None = number("Lag of its bulb; default, 25", 1, 120, default=None)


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
    auxiliary_power_w: float = number("Drawn by its fan or pump at full flow", 0, 1e8, default=0.0)
    auxiliary_exponent: float = number("Power of the secondary flow in that", 0.5, 4, default=3.0)
    full_flow_kg_s: float | None = number(
        "Secondary flow that is 100 %; default, the file's", 1e-9, 1e4, default=None
    )
    flow_steps_pct: tuple[float, ...] | None = None
    """The only flows that its fans can give."""


@dataclass(frozen=True, kw_only=True)
class Receiver:
    volume_m3: float = number(
        "Volume of a liquid receiver after the condenser", 0, 100, default=0.0
    )


@dataclass(frozen=True, kw_only=True)
class WetCoil:
    inner_resistance_share: float = number(
        "Part of an air evaporator's resistance that lies inside its outer surface",
        0.01,
        0.9,
        default=0.25,
    )


@dataclass(frozen=True, kw_only=True)
class Line:
    pressure_drop_bar: float = number(
        "At the rated flow; it goes with the square", 0, 20, default=0.0
    )
    rated_flow_kg_s: float = number("Refrigerant flow at which that holds", 0, 1e5, default=0.0)
    ua_w_k: float = number("Conductance to the ambient air", 0, 1e6, default=0.0)
    volume_m3: float = number("Volume inside the pipe", 0, 100, default=0.0)


@dataclass(frozen=True, kw_only=True)
class Cycling:
    """A plant that has this may stop and start. Its fans and pumps stop with the compressor."""

    min_on_s: float = number("Shortest run of the compressor", 0, 3600, default=180.0)
    min_off_s: float = number("Its shortest rest", 0, 3600, default=180.0)
    max_starts_per_hour: float = number("The most starts that it may make", 0.5, 60, default=6.0)
    differential_k: float = number(
        "Whole dead band about a temperature setpoint", 0.1, 20, default=2.0
    )
    standby_power_w: float = number("All that is drawn while it is stopped", 0, 1e6, default=0.0)
    start_loss_s: float = number(
        "Seconds of useful heat that each start loses", 0, LONGEST_START_LOSS, default=0.0
    )


@dataclass(frozen=True, kw_only=True)
class Load:
    """What the plant serves: a room, a tank or a house. `components/load.py` has its equations."""

    heat_capacity_j_k: float = number("Heat capacity of the room, tank or house", 1e2, 1e13)
    loss_w_k: float = number("Its conductance to the outdoor air", 0, 1e8, default=0.0)
    solar_aperture_m2: float = number("Area through which the sun warms it", 0, 1e6, default=0.0)
    gain_w: float = number("Heat that it usually gains from within", -1e9, 1e9, default=0.0)
    emitter_w_k: float = number(
        "Conductance of its radiators or coils; 0 for none", 0, 1e8, default=0.0
    )
    loop_heat_capacity_j_k: float = number(
        "Heat capacity of the water that feeds those", 0, 1e13, default=0.0
    )
    backup_heater_w: float = number(
        "Electric heater, for what a heat pump cannot give", 0, 1e9, default=0.0
    )
    gain_by_hour_w: tuple[float, ...] | None = None
    """What a plan adds to `gain_w` in each hour of the day, from midnight."""


@dataclass(frozen=True, kw_only=True)
class Frost:
    """An air evaporator that has this frosts. `plants/frost.py` has the defaults of the first three."""

    defrost: DefrostKind | None = None
    halving_kg: float | None = number(
        "Frost that halves the coil's conductance", 1e-3, 1e5, default=None
    )
    heater_w: float | None = number(
        "Heat that an electric or a reversed defrost gives the coil", 0, 1e8, default=None
    )
    termination_c: float = number("Coil's temperature that ends a defrost", 0.5, 40, default=10.0)
    max_defrost_s: float = number("Longest defrost", 60, 7200, default=1800.0)
    drip_s: float = number("Wait after a defrost, before a start", 0, 1800, default=120.0)
    min_interval_s: float = number(
        "Least running with a coil below 0 °C between two defrosts",
        600,
        LONGEST_INTERVAL,
        default=1800.0,
    )
    max_interval_s: float = number("And the most", 600, LONGEST_INTERVAL, default=86400.0)


@dataclass(frozen=True, kw_only=True)
class Control:
    """The defaults are the paper's."""

    sample_time_s: float = number("Time between two calls", 0.1, 600, default=5.0)
    prediction_horizon: int = number("Samples predicted", 1, 200, default=10, whole=True)
    control_horizon: int = number("Moves planned", 1, 50, default=3, whole=True)
    max_speed_step_hz: float = number("Largest change of speed in a move", 1e-3, 500, default=2.0)
    max_valve_step_pct: float = number("Largest change of opening", 1e-3, 100, default=1.0)
    max_flow_step_pct: float = number("Largest change of a free flow", 1e-3, 100, default=2.0)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """[low, high] of the data to which the plant was fitted. One that is None was not recorded."""

    compressor_speed_hz: Range | None = optional_range("Speeds in the data", 0, 500)
    valve_opening_pct: Range | None = optional_range("Openings in the data", 0, 100)
    evaporator_secondary_in_c: Range | None = optional_range("Inlets of the cooled fluid", -90, 120)
    evaporator_secondary_flow_kg_s: Range | None = optional_range(
        "Flows of the cooled fluid", 0, 1e4
    )
    condenser_secondary_in_c: Range | None = optional_range("Inlets of the coolant", -90, 120)
    condenser_secondary_flow_kg_s: Range | None = optional_range("Flows of the coolant", 0, 1e4)
    superheat_k: Range | None = optional_range("Superheats in the data", 0, 400)
    subcooling_k: Range | None = optional_range("Subcoolings in the data", 0, 400)
    evaporator_dew_point_c: Range | None = optional_range("Dew points of the cooled air", -90, 60)
    forced: bool | None = None
    """True if the fit was refused, and written even so."""
    charge_determined: bool | None = None
    """Whether the data determined the charge."""
    use: Use | None = None
    """With "energy", it may predict energy and must not control."""
    power_error_pct: float | None = None
    """RMS error of the power that the model's form leaves, whatever its parameters."""
    uncertain: tuple[str, ...] | None = None
    covariance_root: tuple[tuple[float, ...], ...] | None = None
    """Those parameters' logarithms have the covariance L·Lᵀ. These are the rows of the triangle L."""
    error_signals: tuple[str, ...] | None = None
    error_terms: tuple[tuple[float, ...], ...] | None = None
    """For each of those, the model's own error, as `calibration/model_error.py` has it."""

    @property
    def shows_charge(self) -> bool:
        """Whether to give advice on the charge. A plant that was never fitted is taken at its word."""
        if self.charge_determined is not None:
            return self.charge_determined
        is_fitted = self.compressor_speed_hz is not None
        return self.subcooling_k is not None or not is_fitted

    def outside(self, cycle: Mapping[str, float]) -> tuple[str, ...]:
        """The signals of a cycle that the data did not cover."""
        ranges = {name: getattr(self, name) for name in signals_of(Calibration)}
        return tuple(
            name for name, ends in ranges.items() if ends and not ends[0] <= cycle[name] <= ends[1]
        )
