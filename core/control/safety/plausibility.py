"""What the readings alone show: values that cannot be true, and limits that are broken."""

from collections.abc import Mapping
from functools import lru_cache

from ...errors import InputError
from ...fluids import library
from ...optimisation.bounds import output_bounds
from ...plants.limits import LIMITED, PROTECTIVE, Limits
from ...plants.plant import Plant, kept_limits
from ...signals import Conditions, from_si, to_si
from ..sensor_faults import ATMOSPHERE, likely_cause, pressure_range

_LOW, _HIGH, _OUTLET = (
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "evaporator_secondary_out_c",
)
_INLETS = (("evaporator_secondary_in_c", _LOW, 1), ("condenser_secondary_in_c", _HIGH, -1))
_SLACK = 6.0  # K by which walls and slow sensors may seem to break the second law
_WIDEST_APPROACH = 30.0  # K
_USUAL_SWING = 12.0  # K from the plant file's condition


def _celsius(fahrenheit: float) -> float:
    return (fahrenheit - 32) / 1.8


def check_readings(plant: Plant, readings: Mapping[str, float], conditions: Conditions) -> None:
    """Refuse what no running plant could show. `readings` has the sensors that gave a value."""
    low, high = pressure_range(plant)
    for name in (_LOW, _HIGH):
        if name in readings and not low <= readings[name] <= high:
            raise InputError(
                f"{name} = {readings[name]:g} is not allowed: expected {low:.3g} to {high:.3g} "
                f"for {plant.refrigerant}{likely_cause(plant, name, readings[name])}"
            )
    if _LOW in readings and readings[_LOW] > 1.2 * readings.get(_HIGH, high):
        raise InputError(
            f"{_LOW} = {readings[_LOW]:g} is above {_HIGH} = {readings[_HIGH]:g} with the "
            "compressor running; the two look swapped"
        )
    dew, fluid = {}, library.refrigerant(plant.refrigerant)
    for inlet_name, name, sign in _INLETS:
        if name in readings:
            dew[name] = from_si("_c", fluid.dew_point(to_si(name, readings[name])))
            _check_inlet(plant, inlet_name, conditions, dew[name], sign)
    if _OUTLET in readings:
        inlet = conditions.evaporator_secondary_in_c
        _check_outlet(readings[_OUTLET], inlet, dew.get(_LOW, inlet - _WIDEST_APPROACH))


def _check_inlet(plant: Plant, name: str, conditions: Conditions, dew: float, sign: int) -> None:
    value, usual = getattr(conditions, name), getattr(plant.conditions, name)

    def fits(celsius: float) -> bool:
        near = abs(celsius - usual) < _USUAL_SWING
        return near and -_SLACK < sign * (celsius - dew) < _WIDEST_APPROACH

    odd = (
        abs(value - usual) > _USUAL_SWING and not -_SLACK < sign * (value - dew) < _WIDEST_APPROACH
    )
    if odd and fits(_celsius(value)):
        raise InputError(
            f"{name} = {value:g} does not fit a refrigerant at {dew:.1f} °C; this looks like Fahrenheit"
        )


def _check_outlet(outlet: float, inlet: float, dew: float) -> None:
    low, high = min(inlet, dew) - _SLACK, max(inlet, dew) + _SLACK
    if not low <= outlet <= high:
        fahrenheit = low <= _celsius(outlet) <= high
        cause = (
            "this looks like Fahrenheit" if fahrenheit else "check it and evaporator_secondary_in_c"
        )
        raise InputError(
            f"{_OUTLET} = {outlet:g} is not allowed: it must lie between the fluid's inlet at "
            f"{inlet:g} °C and the refrigerant at {dew:.1f} °C; {cause}"
        )


def check_not_gauge(
    readings: Mapping[str, float], predicted: Mapping[str, float], drop: float
) -> None:
    """Refuse pressures that are an atmosphere short of the model's, while the cooling is as predicted.

    A starved evaporator has a low pressure too, but it also cools less.
    """
    if not readings.keys() >= {_LOW, _HIGH, _OUTLET}:
        return

    def miss(name: str, added: float) -> float:
        return abs((readings[name] + added) / predicted[name] - 1)

    cools = abs(readings[_OUTLET] - predicted[_OUTLET]) < 0.1 * drop
    if (
        cools
        and miss(_LOW, 0) > 0.15
        and miss(_LOW, ATMOSPHERE) < 0.25 * miss(_LOW, 0)
        and miss(_HIGH, ATMOSPHERE) < miss(_HIGH, 0)
    ):
        raise InputError(
            f"{_LOW} = {readings[_LOW]:g} is one atmosphere under the {predicted[_LOW]:.3g} that this "
            "cooling needs; this looks like gauge pressure, so add 1.013 bar"
        )


def broken_protection(plant: Plant, readings: Mapping[str, float]) -> str:
    """Words for a reading that is clearly past a limit which protects the plant, if there is one."""
    for name, sign, limit, slack in _protections(kept_limits(plant)):
        if sign * (limit - readings.get(name, limit)) > slack:
            return f"{name} = {readings[name]:.4g} is past its limit of {limit:g}."
    return ""


@lru_cache(maxsize=256)
def _protections(limits: Limits) -> list[tuple[str, float, float, float]]:
    """Each one's signal, sign and value, and how far past it is clearly past."""
    rows = zip(*(each.tolist() for each in output_bounds(limits)), strict=True)
    return [
        (LIMITED[output], sign, limit, PROTECTIVE[LIMITED[output]].clearly_past or 0.02 * limit)
        for output, sign, limit, _, protective in rows
        if protective
    ]
