"""Logs of plants that differ from the model, behind random sites, with and without a bad sensor."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

import coldloop
from coldloop.core.calibration.prediction import holding_opening
from coldloop.core.models.simulation import Simulator
from coldloop.core.plants.plant import parameters_of
from coldloop.core.plants.site import SITES
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import INPUTS, MEASURED, conductances, inputs, pick, plant
from validation.trials.exports import COLD, FIRST, HOT, POWER, error_pct

PLANTS = ("water-chiller", "air-chiller", "chiller", "propane-chiller")
SENSORS = (*MEASURED, COLD, HOT, POWER)
KINDS = ("dead", "frozen", "swapped", "scaled", "offset", "gauge", "another")
_UNIT_SLIPS = {  # a factor and an offset
    "_bara": [(14.5, 0), (0.1, 0), (10, 0), (2, 0), (0.5, 0)],
    "_c": [(1.8, 32), (10, 0), (0.1, 0)],
    "_k": [(1.8, 0), (10, 0), (0.1, 0)],
    "_w": [(1e-3, 0), (10, 0), (3, 0), (1 / 3, 0), (2, 0), (0.5, 0), (3.412, 0)],
    "_hz": [(2, 0), (0.5, 0), (6.283, 0), (0.1, 0)],
}


def named_plant(name):
    return plant(name) if name == "chiller" else coldloop.load_plant(name)


def unlike(start, random, size=1.0):
    """A plant with other parameters, and losses, volumes and pipes that no fit to a log can find."""
    parameters = parameters_of(start)

    def near(spread):
        return float(np.exp(size * random.uniform(-spread, spread)))

    spreads = {"swept_volume_m3": 0.1, "isentropic_power_factor": 0.1, "fixed_power_w": 0.3}
    changes = conductances(start, near(0.25), near(0.25))
    changes |= {
        f"compressor.{n}": parameters[f"compressor.{n}"] * near(s) for n, s in spreads.items()
    }
    changes |= {
        f"{side}.volume_m3": parameters[f"{side}.volume_m3"] * near(0.05)
        for side in ("evaporator", "condenser")
    }
    changes |= {n: parameters[n] * near(1.0) for n in parameters if "wall_heat" in n}
    changes |= {"valve.open_area_m2": start.valve.open_area_m2 * near(0.1)}
    middle = coldloop.steady_cycle(start, **middle_inputs(start))
    drop, power = 0.01 * middle.evaporator_pressure_bara, middle.compressor_power_w
    largest = {
        "compressor.winding_loss_w": 0.1 * power,
        "compressor.viscous_friction_j_s": 0.05 * power / middle.compressor_speed_hz**2,
        "compressor.leakage_area_m2": 0.01 * start.valve.open_area_m2,
        "suction_line.pressure_drop_bar": 3 * drop,
        "discharge_line.pressure_drop_bar": 5 * drop,
        "liquid_line.pressure_drop_bar": 5 * drop,
        "suction_line.ua_w_k": 1e-3 * power,
    }
    changes |= {name: size * random.uniform(0, most) for name, most in largest.items()}
    changes |= {
        f"{n}_line.rated_flow_kg_s": middle.refrigerant_flow_kg_s
        for n in ("suction", "discharge", "liquid")
    }
    return start.changed(changes)


def opening_for(model, superheat_k, parameters=None, **given):
    """What a valve that holds the superheat comes to."""
    opening = holding_opening(model, superheat_k, given, parameters)
    return float(np.clip(np.nan_to_num(opening, nan=100), 10, 100))


def middle_inputs(model):
    speed = float(np.mean(model.limits.compressor_speed_hz))
    return inputs(speed, opening_for(model, 7.0, compressor_speed_hz=speed))


def logged(
    true, site, random, hours, period_s, move_s, parameters_at=lambda _: {}, superheat=(5, 9)
):
    """A plant that follows its load and the weather, and holds a superheat, as its site reads it."""
    slowest, fastest = true.limits.compressor_speed_hz
    phase, wander = random.uniform(0, 6.3), np.zeros(4)

    def settings(time):
        wander[:] = 0.7 * wander + 0.7 * random.standard_normal(4)
        day = np.sin(time / 86400 * 2 * np.pi + phase)
        load = np.clip(0.52 + 0.25 * day + 0.13 * wander[0], 0.08, 0.95)
        given = {
            INPUTS[0]: round(slowest + (fastest - slowest) * load, 1),
            HOT: true.conditions.condenser_secondary_in_c - 2 + 3 * day + wander[1],
            COLD: true.conditions.evaporator_secondary_in_c + 0.6 * wander[2],
        }
        held = np.interp(wander[3], (-2, 2), superheat)
        parameters = parameters_at(time)
        return (
            given | {INPUTS[1]: round(opening_for(true, held, parameters, **given), 1)} | parameters
        )

    first = settings(0)
    running = Simulator(true, "smb", **{n: first[n] for n in (*INPUTS, HOT, COLD)})
    behind = SimulatedSite(running, site, true.refrigerant, int(random.integers(1 << 30)), 60.0)
    rows, changes = [], first
    for time in range(0, round(3600 * hours), period_s):
        changes = settings(time) if time and time % move_s == 0 else changes
        power = behind.truth[POWER] * (1 + 0.004 * random.standard_normal())
        read = behind.readings() | {POWER: power, "time_s": time} | {n: changes[n] for n in INPUTS}
        rows.append([read[name] for name in ("time_s", *INPUTS, *SENSORS)])
        behind.step(period_s, changes)
    return dict(zip(("time_s", *INPUTS, *SENSORS), np.transpose(rows), strict=True))


def sound_log(seed):
    """The starting plant, the true one, and a day of its log."""
    random = np.random.default_rng([17, seed])
    start = named_plant(PLANTS[seed % len(PLANTS)])
    true = unlike(start, random)
    site = replace(
        SITES["slow"],
        **{name: value * random.uniform(0, 1.5) for name, value in vars(SITES["slow"]).items()},
    )
    site = replace(
        site, temperature_resolution_k=random.choice([0.01, 0.1]), pressure_resolution_bar=0.01
    )
    columns = logged(
        true, site, random, 24, int(random.choice([60, 120, 300])), int(random.choice([1800, 3600]))
    )
    absent = [(), (), (INPUTS[1],), ("subcooling_k",)][random.integers(4)]
    return start, true, {name: values for name, values in columns.items() if name not in absent}


def spoil(columns, seed):
    """One sensor goes wrong, throughout or for a part of the log. Also says how."""
    random = np.random.default_rng([18, seed])
    columns, kind = {name: values.copy() for name, values in columns.items()}, random.choice(KINDS)
    names = [name for name in (*SENSORS, INPUTS[0]) if name in columns]
    names = [
        n
        for n in names
        if n.endswith(("_c", "_k", "_bara")) or kind not in ("swapped", "offset", "another")
    ]
    name, count = str(random.choice(names)), len(columns["time_s"])
    ending, first = "_" + name.rpartition("_")[2], int(random.uniform(0.1, 0.7) * count)
    rows = [
        slice(None),
        slice(first, None),
        slice(first, first + int(random.uniform(0.15, 0.4) * count)),
    ][random.integers(3)]
    values = columns[name][rows]
    if kind in ("swapped", "another"):
        kin = [other for other in names if other != name and other.endswith(ending)] or [HOT]
        other = columns[kin[random.integers(len(kin))]][rows]
        values[:], other[:] = (
            (other.copy(), values.copy())
            if kind == "swapped"
            else (other - other.mean() + values.mean() + 1, other.copy())
        )
    elif kind == "gauge":
        name = str(random.choice([*MEASURED[:2], "both"]))
        for each in MEASURED[:2] if name == "both" else [name]:
            columns[each][rows] -= 1.013
    elif kind == "scaled":
        factor, offset = _UNIT_SLIPS[ending][random.integers(len(_UNIT_SLIPS[ending]))]
        values[:] = factor * values + offset
    elif kind == "offset":
        size = random.uniform(1, 4) * random.choice([-1, 1])
        values += 0.04 * size * values if ending == "_bara" else size
    else:
        values[:] = values[0] if kind == "frozen" else 0
    return columns, f"{kind} {name}, rows {rows.start} to {rows.stop} of {count}"


def write(columns, path):
    table = np.column_stack([values for name, values in columns.items() if name != "time_s"])
    stamps = (FIRST + timedelta(seconds=time) for time in columns["time_s"].tolist())
    lines = (
        f"{t}," + ",".join(f"{v:.6g}" for v in row)
        for t, row in zip(stamps, table.tolist(), strict=True)
    )
    path.write_text("\n".join([",".join(["Timestamp", *list(columns)[1:]]), *lines]))
    return path


def outcome(start, true, columns, folder):
    """The fitted plant's error in %, or None and the reason if it may not control."""
    try:
        result = coldloop.calibrate(write(columns, folder / "log.csv"), start)
    except coldloop.ColdloopError as error:
        return None, str(error)
    if result.plant.calibration.use == "energy":
        return None, " ".join(result.notes)
    at = middle_inputs(true)
    if INPUTS[1] not in columns:  # then both hold the same superheat
        speed = pick(coldloop.steady_cycle(true, **at), INPUTS[:1])
        found, right = (
            coldloop.steady_cycle(each, **speed, valve_opening_pct=opening_for(each, 7.0, **speed))
            for each in (result.plant, true)
        )
        error = 100 * max(
            abs(getattr(found, n) / getattr(right, n) - 1) for n in ("cooling_w", POWER)
        )
    else:
        error = error_pct(result.plant, true, **at)
    return error, " ".join(each.message for each in result.defects)
