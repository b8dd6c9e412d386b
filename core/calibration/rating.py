"""A plant's performance at any rows, and over a standard season."""

import os
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ..errors import InfeasibleError, InputError, NoSolutionError, one_of
from ..fluids import library
from ..logs.log import PRESSURES, Points
from ..numerics.symbolic import Array
from ..optimisation.optimum import optimum_at
from ..plants.dew_points import by_pressures
from ..plants.duty import COOLING, HEATING
from ..plants.limits import SPEED, Limits
from ..plants.plant import Plant, conditions_with, cycling_of, duty_of, kept_limits, with_duty
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import STAGE
from ..signals import CONDITIONS, DEW_POINT, DRY, Signal
from ..tables.reader import TableLike
from .own_controls import OwnControls, Performance
from .posterior import slopes_of
from .priors import stored_belief
from .rows import read_rows
from .standards import Standard, ahri550, en14825, seasonal_ratio

MOST_ROWS = 10_000
_DESIGN = Signal("design_w", "The building's load at the design temperature", 1, 1e9)
_MET = 1 - 1e-4  # of a row's heat
_NINETY_PER_CENT = 1.645  # standard errors either way


@dataclass(frozen=True)
class RatedPoint:
    """Means over running and resting. The speed is that while it runs."""

    system_cop: float
    mean_power_w: float
    heat_w: float
    """Cooling or heating, with any from a backup heater."""
    backup_heating_w: float
    run_fraction: float
    compressor_speed_hz: float
    message: str
    """Empty, unless the row is beyond its capacity or its limits."""
    system_cop_low: float | None = None
    system_cop_high: float | None = None
    """A 90 % interval, if the plant's file says how well it was fitted."""
    compressors_running: int = 0
    """The last of them runs for `run_fraction` of the time."""


@dataclass(frozen=True)
class Rating:
    """Of the seasonal figures, only that of the standard and the plant's duty is not None."""

    points: tuple[RatedPoint, ...]
    scop: float | None = None
    seer: float | None = None
    iplv: float | None = None
    """In W/W."""


def rate(
    points: TableLike | None = None,
    plant: PlantLike = DEFAULT_PLANT,
    *,
    standard: Standard | None = None,
    outlet_c: float | None = None,
    design_w: float | None = None,
    columns: str | os.PathLike[str] | None = None,
) -> Rating:
    """What the plant does under its own controls, at a file's or a list's rows, or at a standard's.

    "en14825" needs `design_w`. For "ahri550" that is the full load, and defaults to the plant's capacity.
    """
    plant = load_plant(plant)
    if points is not None and (standard, outlet_c, design_w) == (None, None, None):
        duty, rows = read_rows(points, columns, MOST_ROWS)
        heater = plant.load.backup_heater_w if plant.load and duty == HEATING else 0.0
        return Rating(rated_points(with_duty(plant, duty), rows, heater))
    if points is not None or standard is None:
        raise InputError(
            "give either a table of points, or a standard with its outlet_c and design_w"
        )
    if one_of("standard", standard, get_args(Standard)) == "ahri550":
        if outlet_c is not None:
            raise InputError(f"outlet_c = {outlet_c:g} is not allowed: 'ahri550' sets the outlet")
        return _iplv(plant, design_w)
    if design_w is None:
        raise InputError(f"design_w is missing: expected {_DESIGN.allowed}")
    return _seasonal(plant, _DESIGN.check(design_w), outlet_c)


def _seasonal(plant: Plant, design_w: float, outlet_c: float | None) -> Rating:
    """The standard gives every heat pump an electric heater for all that it lacks."""
    duty = duty_of(plant)
    rows, hours = en14825(plant, duty, design_w, outlet_c)
    points = rated_points(plant, rows, heater=np.inf if duty == HEATING else 0.0)
    heat, energy = hours @ [(each.heat_w, each.mean_power_w) for each in points]
    ratio = seasonal_ratio(plant, duty, design_w, float(heat / energy))
    return Rating(points, scop=ratio) if duty == HEATING else Rating(points, seer=ratio)


def _iplv(plant: Plant, design_w: float | None) -> Rating:
    if design_w is None:
        design_w = rated_points(plant, ahri550(plant, _DESIGN.high).rows, heater=0.0)[0].heat_w
    rows, weights = ahri550(plant, _DESIGN.check(design_w))
    points = rated_points(plant, rows, heater=0.0)
    return Rating(points, iplv=float(weights @ [each.system_cop for each in points]))


def rated_points(plant: Plant, rows: Points, heater: float) -> tuple[RatedPoint, ...]:
    """`heater` is the most that a backup heater gives."""
    perform = OwnControls(plant, rows)
    found, duty = perform(plant), duty_of(plant)
    spreads = _power_spreads(plant, perform, found)
    points = []
    for row, demand in enumerate(rows[duty.heat].tolist()):
        given = {name: float(values[row]) for name, values in rows.items()}
        running = {name: float(values[row]) for name, values in found.running.items()}
        conditions = {
            n: v for n, v in (given | running).items() if n in CONDITIONS and not np.isnan(v)
        }
        if demand == 0:
            points.append(_standing_by(float(found.mean_power[row])))
            continue
        try:
            conditions_with(plant, conditions)
        except InputError as error:
            raise InputError(f"row {row + 1}: {error}") from None
        heat, power = float(found.heat[row]), float(found.mean_power[row])
        if np.isnan(heat):
            raise NoSolutionError(
                f"no cycle was found for row {row + 1}, with inlets near {running[COOLING.inlet]:.3g} "
                f"and {running[HEATING.inlet]:.3g} °C: check which side each temperature is on"
            )
        if plant.frost and conditions.get(DEW_POINT, plant.conditions.evaporator_dew_point_c) > DRY:
            heat, power = _with_frost(plant, conditions, heat, power)
        backup = 0.0 if heat > _MET * demand else min(demand - heat, heater)
        words = _past_limits(plant, running)
        if heat + backup < _MET * demand:
            words.insert(0, f"It gives only {heat + backup:.5g} W of {demand:.5g} W.")
        if found.run_fraction[row] < _MET and cycling_of(plant) is None:
            words.append("It must stop and start here, which its file does not allow for.")
        low = high = None
        if spreads is not None:
            width = float(np.exp(_NINETY_PER_CENT * spreads[row]))
            low, high = ((heat + backup) / (power * each + backup) for each in (width, 1 / width))
        points.append(
            RatedPoint(
                system_cop=(heat + backup) / (power + backup),
                mean_power_w=power + backup,
                heat_w=heat + backup,
                backup_heating_w=backup,
                run_fraction=float(found.run_fraction[row]),
                compressor_speed_hz=running[SPEED],
                message=" ".join(words),
                system_cop_low=low,
                system_cop_high=high,
                compressors_running=round(running[STAGE]),
            )
        )
    return tuple(points)


def _standing_by(power: float) -> RatedPoint:
    return RatedPoint(
        system_cop=0.0,
        mean_power_w=power,
        heat_w=0.0,
        backup_heating_w=0.0,
        run_fraction=0.0,
        compressor_speed_hz=0.0,
        message="",
    )


def _power_spreads(plant: Plant, perform: OwnControls, found: Performance) -> Array | None:
    """The standard error of the logarithm of each row's COP, from the parameters' and the model's own."""
    if plant.calibration.power_error_pct is None:
        return None
    variance = np.full(len(found.heat), (plant.calibration.power_error_pct / 100) ** 2)
    if belief := stored_belief(plant):
        scores = np.zeros(len(belief.priors))
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = slopes_of(
                lambda each: np.log(each.heat / each.mean_power), belief, scores, perform
            )
        variance += np.nansum(slopes**2, axis=1)
    return np.asarray(np.sqrt(variance))


def _with_frost(
    plant: Plant, conditions: dict[str, float], heat: float, power: float
) -> tuple[float, float]:
    """The mean heat and power, with what frost and the best defrosts cost the optimum.

    The limits that protect the plant are lifted, as they are for the clear coil.
    """
    bare = replace(
        plant,
        load=None,
        compressor=replace(plant.compressor, envelope=None),
        limits=Limits(
            compressor_speed_hz=plant.limits.compressor_speed_hz,
            valve_opening_pct=(1.0, 100.0),
            superheat_k=plant.limits.superheat_k,
        ),
    )
    try:
        return heat, power + optimum_at(bare, heat, "reachable", **conditions).frost_power_w
    except InfeasibleError as error:
        most = getattr(error, f"max_{duty_of(plant).heat}")
        if most is None or most > heat:
            raise
    most *= _MET
    return most, optimum_at(bare, most, "reachable", **conditions).mean_power_w


def _past_limits(plant: Plant, running: dict[str, float]) -> list[str]:
    """A rating keeps only the speed's limits, so this names any other that the plant would pass."""
    fluid, limits = library.refrigerant(plant.refrigerant), kept_limits(plant)
    signals = running | by_pressures(
        fluid, plant.compressor.envelope, *(running[n] for n in PRESSURES)
    )
    return [
        f"{name} = {signals[name]:.4g} is outside its limits."
        for name, ends in vars(limits).items()
        if ends and name in signals and not ends[0] - 1e-3 <= signals[name] <= ends[1] + 1e-3
    ]
