"""A first plant from nameplate ratings. What a nameplate does not say is a rule of thumb."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError, NoSolutionError, one_of
from ..fluids import library
from ..fluids.refrigerant import isobar_at
from ..logs.log import PRESSURES
from ..numerics.symbolic import Array
from ..optimisation.demand import DEMANDS
from ..optimisation.practice import USUAL_SUPERHEAT
from ..plants.duty import COOLING, HEATING
from ..plants.hazards import freezing_limits, freezing_point, usual_discharge_limits
from ..plants.limits import Limits
from ..plants.plant import EQUIPMENT, Plant, check_subcritical, duty_of, parameters_of
from ..plants.sections import Compressor, Cycling, Exchanger, Valve
from ..plants.stages import split
from ..signals import SIGNALS, Conditions, from_si, signals_of, significant, to_si
from .prediction import PREDICTED, Predictor

ValveKind = Literal["electronic", "thermostatic"]

_SUPERHEAT = 5.0  # K at the rated point
_SUBCOOLING = 3.0  # K at the rated point
_RATED_SPEED = 0.9  # of the highest speed
_RATED_OPENING = 55.0  # % of the valve at the rated point
_REJECTED = 1.3  # the condenser's heat over the evaporator's
_LEAST_LIFT = 10.0  # K from the evaporating dew point to the condensing one
_EVAPORATOR_FAN = 0.04  # its power, over its exchanger's heat
_CONDENSER_FAN = 0.025  # its power, over its exchanger's heat
_PUMP = 0.01  # its power, over its exchanger's heat
_AIR_EXPONENT = 0.6  # the power of its flow that a conductance follows, with air
_LIQUID_EXPONENT = 0.4  # the same, with a liquid
RATED_APPROACH = 10.0  # K from a secondary fluid's inlet to its dew point
RATED_CHANGE = 5.0  # K from that inlet to its outlet
COMPRESSOR_SIZE = ("compressor.swept_volume_m3", "compressor.clearance_volume_m3")
EVAPORATOR_SIZE = ("evaporator.ua_two_phase_w_k", "evaporator.ua_vapour_w_k")
CONDENSER_SIZE = (
    "condenser.ua_two_phase_w_k",
    "condenser.ua_vapour_w_k",
    "condenser.ua_liquid_w_k",
)
_SIZED = (COMPRESSOR_SIZE, EVAPORATOR_SIZE, CONDENSER_SIZE, ("valve.open_area_m2",))
_log = logging.getLogger("coldloop")


def new_plant(
    *,
    refrigerant: str,
    cooling_w: float | None = None,
    heating_w: float | None = None,
    evaporating_c: float,
    condensing_c: float,
    evaporator_secondary: str | None = None,
    condenser_secondary: str | None = None,
    min_speed_hz: float = 25.0,
    max_speed_hz: float = 60.0,
    name: str = "plant",
    compressors: int = 1,
    valve: ValveKind = "electronic",
    fan_steps_pct: Sequence[float] | None = None,
) -> Plant:
    """A plant that gives `cooling_w` or `heating_w` at these dew points, at 90 % of its highest speed.

    It then has 5 K of superheat and 3 K of subcooling, and its valve is 55 % open. Unless you say
    otherwise, its useful side has water and its other side air. Two equal speeds are a fixed one.
    Its limits keep a cooled liquid from freezing, and the discharge under a usual temperature.
    Its `compressors` share the heat. A thermostatic valve holds 7 K. `fan_steps_pct` are the flows of
    its outdoor side.
    """
    fluid = library.refrigerant(refrigerant)
    count = int(EQUIPMENT["compressor.count"].check(compressors, "compressors"))
    held = (
        USUAL_SUPERHEAT if one_of("valve", valve, get_args(ValveKind)) == "thermostatic" else None
    )
    if (cooling_w is None) == (heating_w is None):
        raise InputError("give exactly one of cooling_w and heating_w")
    use, given = (COOLING, cooling_w) if heating_w is None else (HEATING, heating_w)
    rated = replace(DEMANDS[use.heat], low=10).check(given)
    duty = rated if use == COOLING else rated / _REJECTED
    usual = ("water", "air")[:: use.sign]
    evaporator_secondary = usual[0] if evaporator_secondary is None else evaporator_secondary
    condenser_secondary = usual[1] if condenser_secondary is None else condenser_secondary
    celsius = SIGNALS["ambient_c"]
    cold, hot = (
        celsius.check(evaporating_c, "evaporating_c"),
        celsius.check(condensing_c, "condensing_c"),
    )
    slowest, fastest = [
        signals_of(Limits)["compressor_speed_hz"].check(v, n)
        for n, v in (("min_speed_hz", min_speed_hz), ("max_speed_hz", max_speed_hz))
    ]
    check_subcritical(refrigerant, "condensing_c", hot)
    coldest = from_si("_c", fluid.dew_point(1.3 * fluid.domain.min_pressure))
    if not coldest <= cold <= hot - _LEAST_LIFT:
        raise InputError(
            f"evaporating_c = {cold:g} is not allowed: expected {coldest:.1f} °C or more for "
            f"{refrigerant}, and at least {_LEAST_LIFT:g} K under condensing_c = {hot:g}"
        )
    if slowest > fastest:
        raise InputError(f"min_speed_hz = {slowest:g} must not exceed max_speed_hz = {fastest:g}")

    low, high = (isobar_at(fluid, each) for each in (cold, hot))
    speed = max(_RATED_SPEED * fastest, slowest)
    flow = duty / (low.dew_enthalpy - high.bubble_enthalpy)
    swept = float(flow / low.dew_density / speed / 0.85)
    evaporator, cooled_in, cooled_flow = _exchanger(evaporator_secondary, duty, cold, 0.0, 1)
    condenser, coolant_in, coolant_flow = _exchanger(
        condenser_secondary, _REJECTED * duty, hot, high.glide / 2, -1
    )
    unfrozen = freezing_limits(evaporator_secondary)
    if unfrozen and cold < unfrozen[0]:
        raise InputError(
            f"evaporating_c = {cold:g} is not allowed: expected {unfrozen[0]:g} °C or more, as "
            f"evaporator_secondary = {evaporator_secondary!r} freezes at "
            f"{freezing_point(evaporator_secondary):g} °C. If the plant has a glycol, name it, "
            "such as 'propylene glycol 40%'"
        )
    suction, discharge = [float(from_si("_bara", each.pressure)) for each in (low, high)]
    lowest, highest = (
        from_si("_bara", p) for p in (fluid.domain.min_pressure, fluid.domain.max_pressure)
    )
    plant = Plant(
        name=name,
        duty=use.name,
        refrigerant=refrigerant,
        charge_kg=float(0.2 * condenser.volume_m3 * high.bubble_density),
        compressor=Compressor(
            swept_volume_m3=swept,
            clearance_volume_m3=0.04 * swept,
            fixed_power_w=0.03 * duty,
            isentropic_power_factor=1.35,
            heat_loss_w_k=3e-4 * duty,
        ),
        valve=Valve(
            open_area_m2=float(
                2 * flow / (2 * high.bubble_density * (high.pressure - low.pressure)) ** 0.5
            ),
            superheat_k=held,
        ),
        evaporator=evaporator,
        condenser=condenser,
        conditions=Conditions(cooled_in, cooled_flow, coolant_in, coolant_flow, 25.0),
        limits=Limits(
            compressor_speed_hz=(slowest, fastest),
            valve_opening_pct=(10.0, 100.0),
            superheat_k=(3.0, 25.0),
            evaporator_pressure_bara=(
                _rounded(max(0.5 * suction, 1.1 * lowest)),
                _rounded(2 * suction),
            ),
            condenser_pressure_bara=(
                _rounded(1.2 * suction),
                _rounded(min(1.5 * discharge, 0.99 * highest)),
            ),
            discharge_temperature_c=usual_discharge_limits(refrigerant),
            evaporating_c=unfrozen,
        ),
        cycling=Cycling(),
    )
    plant, discharge_c = _sized(plant, speed, [suction, discharge, rated, _RATED_OPENING])
    if discharge_c > (hottest := max(usual_discharge_limits(refrigerant))):
        _log.warning(
            "coldloop: at its rated point the discharge is at %.0f °C, and the limit for %s is taken "
            "as %g °C, so the optimum will avoid that point. Put the maker's figure in "
            "limits.discharge_temperature_c or, if the compressor is cooled, raise "
            "compressor.heat_loss_w_k",
            discharge_c,
            refrigerant,
            hottest,
        )
    outdoors = (HEATING if use == COOLING else COOLING).side
    return split(plant, count).changed({f"{outdoors}.flow_steps_pct": fan_steps_pct})


def _rounded(value: float) -> float:
    return significant(value, 4)


def _exchanger(
    secondary: str, duty: float, dew_c: float, glide: float, sign: int
) -> tuple[Exchanger, float, float]:
    """With its secondary fluid's inlet and flow."""
    fluid = library.secondary(secondary)
    is_air, inlet = fluid.is_air, round(float(dew_c + sign * (RATED_APPROACH + glide)), 1)
    kelvin = min(max(to_si("_c", inlet), fluid.min_temperature), fluid.max_temperature)
    ua = duty / 5
    fan = _EVAPORATOR_FAN if sign > 0 else _CONDENSER_FAN
    exchanger = Exchanger(
        arrangement="crossflow" if is_air else "counterflow",
        secondary=secondary,
        volume_m3=_rounded(duty * (6e-7 if is_air else 3e-7) * (1 if sign > 0 else 1.5)),
        ua_two_phase_w_k=ua,
        ua_vapour_w_k=ua * (0.4 if is_air else 0.25),
        ua_liquid_w_k=None if sign > 0 else ua * 0.5,
        wall_heat_capacity_j_k=_rounded(duty),
        flow_exponent=_AIR_EXPONENT if is_air else _LIQUID_EXPONENT,
        auxiliary_power_w=_rounded(duty * (fan if is_air else _PUMP)),
    )
    return exchanger, inlet, _rounded(duty / RATED_CHANGE / fluid.specific_heat(kelvin))


def _sized(plant: Plant, speed: float, wanted: list[float]) -> tuple[Plant, float]:
    """Scale the compressor, both exchangers and the valve until the rated point is a steady cycle.

    Also gives that cycle's discharge temperature.
    """
    superheat = plant.valve.superheat_k or _SUPERHEAT
    rated = {"compressor_speed_hz": speed, "superheat_k": superheat, "subcooling_k": _SUBCOOLING}
    predict = Predictor(plant, {name: np.array([value]) for name, value in rated.items()})
    places = [
        PREDICTED.index(name) for name in (*PRESSURES, duty_of(plant).heat, "valve_opening_pct")
    ]

    def parameters(logarithms: Array) -> dict[str, float]:
        pairs = zip(_SIZED, np.exp(logarithms).tolist(), strict=True)
        return {
            name: parameters_of(plant)[name] * factor for names, factor in pairs for name in names
        }

    def residuals(logarithms: Array) -> Array:
        ratios = predict(parameters(logarithms)).values[0, places] / wanted
        return np.asarray(np.nan_to_num(np.log(ratios), nan=10))

    fit = least_squares(residuals, np.zeros(len(_SIZED)), bounds=(-3, 3))
    if not np.abs(fit.fun).max() < 1e-4:
        raise NoSolutionError("no plant of usual proportions runs at these temperatures")
    cycle = dict(zip(PREDICTED, predict(parameters(fit.x)).values[0].tolist(), strict=True))
    sized = parameters(fit.x) | {"charge_kg": cycle["charge_kg"]}
    rounded = {
        name: _rounded(value)
        for name, value in (parameters_of(plant) | sized).items()
        if name in sized or name.startswith("compressor")
    }
    return plant.changed(rounded), cycle["discharge_temperature_c"]
