"""Value references, which never change once released."""

from collections.abc import Sequence

from ..core.signals import CONDITIONS, INPUTS
from .variables import Variable

_LINE = ("pressure_drop_bar", "rated_flow_kg_s", "ua_w_k", "volume_m3")
_SIDES = ("evaporator", "condenser")
_AUXILIARY = ("auxiliary_power_w", "auxiliary_exponent", "full_flow_kg_s")
_FLOWS_PCT = tuple(f"{side}_flow_pct" for side in _SIDES)
_CONTROLLER_INPUTS = (
    "evaporator_dew_point_c",
    "condenser_secondary_out_c",
    "discharge_temperature_c",
    "setpoint_heating_w",
    "setpoint_condenser_secondary_out_c",
)
SEQUENCING_INPUTS = ("load_c", "setpoint_load_c", "running")
ADDED = {
    "plant": (
        "evaporator_dew_point_c",
        *("heating_w", "heating_cop", "latent_cooling_w", "evaporating_c", "condensing_c"),
        *(
            "suction_temperature_c",
            "discharge_temperature_c",
            "liquid_temperature_c",
            "line_heat_j",
        ),
        *("compressor.viscous_friction_j_s", "compressor.winding_loss_w"),
        *("compressor.built_in_volume_ratio", "compressor.over_compression_relief"),
        *(
            "compressor.leakage_area_m2",
            "compressor.leakage_m3_s",
            "wet_coil.inner_resistance_share",
        ),
        *(f"{line}_line.{key}" for line in ("suction", "discharge", "liquid") for key in _LINE),
        *("auxiliary_power_w", "total_power_w", "system_cop", *_FLOWS_PCT),
        *(f"{side}.{key}" for side in _SIDES for key in _AUXILIARY),
        # Only some plants have these.
        "cycling.standby_power_w",
        *("load_c", "outdoor_c", "load_gain_w", "solar_w_m2", "initial_load_c"),
        *("load.heat_capacity_j_k", "load.loss_w_k", "load.solar_aperture_m2"),
        *("load.emitter_w_k", "load.loop_heat_capacity_j_k"),
        *(f"initial_{side}_secondary_in_c" for side in _SIDES),
        *("defrost", "frost_kg", "initial_frost_kg", "frost.halving_kg", "frost.heater_w"),
        *("compressors_running", "valve.superheat_k", "valve.bulb_time_s"),
    ),
    "controller": (
        *_CONTROLLER_INPUTS,
        *(f"use_{name}" for name in _CONTROLLER_INPUTS),
        *_FLOWS_PCT,
        *(f"next_{side}_secondary_flow_kg_s" for side in _SIDES),
        *SEQUENCING_INPUTS,
        *(f"use_{name}" for name in SEQUENCING_INPUTS),
        *("run", "defrosting", "use_defrosting", "defrost"),
        *("applied_compressors_running", "use_applied_compressors_running", "compressors_running"),
    ),
}
"""The variables that follow the first ones, in this order. A new variable goes at the end."""


def by_reference(variables: Sequence[Variable], kind: str = "plant") -> list[Variable]:
    """Sort variables so that each one's place is its value reference."""
    # A plant's inputs and conditions come first, even those that a load has made outputs.
    leading = [*INPUTS, *CONDITIONS] if kind == "plant" else []
    places = {name: place - len(leading) for place, name in enumerate(leading)}
    places |= {name: place for place, name in enumerate(ADDED[kind], start=1)}
    return sorted(variables, key=lambda variable: places.get(variable.name, 0))
