"""Plants that switch: beside brute force, and through a day on one that is unlike its file."""

from itertools import product
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._runs.day import hold_load, measure_day
from coldloop._runs.run import Run
from coldloop.core.models.simulation import Simulator
from coldloop.core.plants.stages import flow_steps
from coldloop.core.sites.local_controllers import LocalControllers
from coldloop.core.sites.polling import Schedule
from validation.support import MEASURED, pick
from validation.trials import days
from validation.trials.logs import noisy
from validation.trials.plans import HOUR, controller_of

FAN = "condenser_secondary_flow_kg_s"
STAGE = "compressors_running"
SETPOINT = 13.0


def draw(seed):
    """Two to four fixed-speed compressors with a thermostatic valve, and the weather."""
    random = np.random.default_rng([33, seed])
    size = 10 ** random.uniform(4, 5.3)
    plant = coldloop.new_plant(
        refrigerant="R410A",
        cooling_w=size,
        evaporating_c=3,
        condensing_c=random.uniform(44, 52),
        min_speed_hz=50,
        max_speed_hz=50,
        compressors=2 + seed % 3,
        valve="thermostatic",
        fan_steps_pct=[[50, 100], [33, 67, 100]][seed % 2],
        name=f"chiller-{seed}",
    ).changed({"cycling.standby_power_w": 2e-3 * size})
    return (
        plant,
        size * random.uniform(0.05, 0.95),
        {"condenser_secondary_in_c": random.uniform(12, 35)},
    )


def _keeps_limits(plant, cycle):
    limited = {
        name: ends for name, ends in vars(plant.limits).items() if ends and hasattr(cycle, name)
    }
    return abs(cycle.superheat_k - plant.valve.superheat_k) < 0.01 and all(
        low - 1e-6 <= getattr(cycle, name) <= high + 1e-6 for name, (low, high) in limited.items()
    )


def brute_forces_power(plant, demand, conditions):
    """Each stage and step is run to its steady state. Any two of those, or a stop, may share the time."""
    points = [(0.0, plant.cycling.standby_power_w, 0)]
    for stage, flow in product(range(1, plant.compressor.count + 1), flow_steps(plant)[FAN]):
        cycle = coldloop.steady_cycle(
            plant, compressor_speed_hz=50, compressors_running=stage, **{FAN: flow}, **conditions
        )
        if _keeps_limits(plant, cycle):
            points.append((cycle.cooling_w, cycle.total_power_w, stage))
    return min(
        (
            np.interp(demand, (low[0], high[0]), (low[1], high[1]))
            for low, high in product(points, repeat=2)
            if low[0] < demand <= high[0] and low[2] in (0, high[2] - 1)
        ),
        default=None,
    )


def plant_room(seed):
    """Two or three unlike plants, of which some cycle, and a demand."""
    random = np.random.default_rng([34, seed])
    kinds = ["water-chiller", "propane-chiller", "air-chiller", "tank-chiller", "tandem-chiller"]
    sizes = dict(zip(kinds, (60e3, 20e3, 30e3, 30e3, 40e3), strict=True))
    names = random.choice(kinds, 2 + seed % 2).tolist()
    return names, random.uniform(0.15, 0.9) * sum(sizes[name] for name in names)


def brute_forces_share(names, demand, parts=40):
    """Every way to share so many equal parts, with the optimiser's own power for each."""

    def power(plant, heat):
        if heat == 0:
            return plant.cycling.standby_power_w if plant.cycling else 0.0
        try:
            return coldloop.optimize(plant, cooling_w=heat, goal="reachable").mean_power_w
        except coldloop.InfeasibleError:
            return np.inf

    tables = {}
    for name in {*names}:
        plant, tables[name] = coldloop.load_plant(name), []
        for part in range(parts + 1):
            is_past = (
                part > 2 and np.isinf(tables[name][-1]) and np.isfinite(tables[name][1:]).any()
            )
            tables[name].append(np.inf if is_past else power(plant, demand * part / parts))
    ways = (each for each in product(range(parts + 1), repeat=len(names)) if sum(each) == parts)
    return min(
        sum(tables[name][part] for name, part in zip(names, way, strict=True)) for way in ways
    )


class Day(NamedTuple):
    energy_kwh: float
    heat_kwh: float
    mean_load_c: float
    worst_error_k: float
    starts: int
    broken_timers: int
    least_superheat_k: float
    """In the two minutes after a change of stage."""
    fan_changes: int


def _runs_of_each(run, count):
    """As if each compressor were a plant of its own."""
    is_on = [
        (run.compressors_running >= n + 1) & (run.compressor_speed_hz > 0) for n in range(count)
    ]
    return [
        Run(
            [
                {"time_s": t, "compressor_speed_hz": 50.0 * v}
                for t, v in zip(run.time_s, each, strict=True)
            ]
        )
        for each in is_on
    ]


def day(model, decide=None, hours=24.0, seed=0, mean_air=20.0):
    """The load swings from a fifth to nine tenths of 40 kW, whatever `hours` is, and the air by 12 K."""
    true = days.unlike(model, np.random.default_rng([35, seed]))
    true = true.changed({"load.heat_capacity_j_k": 0.7 * model.load.heat_capacity_j_k})
    if model.valve.superheat_k:
        true = true.changed(
            {"valve.bulb_time_s": 35, "valve.superheat_k": model.valve.superheat_k - 0.5}
        )

    def weather(time):
        swing = -np.cos(2 * np.pi * time / (hours * HOUR))
        return {"load_gain_w": 22e3 + 14e3 * swing, "outdoor_c": mean_air + 6 * swing}

    def script(time):
        return weather(time) if time % 300 == 0 else {}, {"setpoint_load_c": SETPOINT}

    at_rest = {"compressor_speed_hz": 0, "valve_opening_pct": 20, "load_c": SETPOINT}
    running = Simulator(true, "smb", **at_rest, **weather(0))
    schedule = Schedule(hours * HOUR, 0, 5.0, 5.0)
    run = hold_load(model, decide or controller_of(model), running, script, schedule, days.SITE)
    kpis, each = measure_day(run, model), _runs_of_each(run, model.compressor.count)
    stage = run.compressors_running
    changes = 1 + np.flatnonzero((np.diff(stage) != 0) & (stage[1:] > 0) & (stage[:-1] > 0))
    return Day(
        energy_kwh=kpis.energy_kwh,
        heat_kwh=(run.cooling_energy_j[-1] - run.cooling_energy_j[0]) / 3.6e6,
        mean_load_c=kpis.mean_load_c,
        worst_error_k=np.abs(run.load_c - SETPOINT).max(),
        starts=sum(np.count_nonzero(np.diff(own.compressor_speed_hz) > 0) for own in each),
        broken_timers=sum(days.broken_timers(own, model.cycling) for own in each),
        least_superheat_k=min(run.superheat_k[at : at + 24].min() for at in changes),
        fan_changes=np.count_nonzero(np.diff(getattr(run, FAN))),
    )


def step_controller(model, head, condensing_c):
    """The same thermostat and timers. Its fans hold a fixed head, or one that floats from this."""
    return LocalControllers(model, days.SITE, head, condensing_c=condensing_c)


def variant(*, is_electronic=False, is_variable=False):
    """The tandem chiller with another valve, or with a drive that both compressors share."""
    changes = {"valve.superheat_k": None} if is_electronic else {}
    if is_variable:
        changes["limits.compressor_speed_hz"] = (30.0, 50.0)
    return coldloop.load_plant("tandem-chiller").changed(changes)


def bench_log(true, count=30):
    """Steady hours at each stage, in rows that are five minutes apart. The coldest starve the valve."""
    random, rows = np.random.default_rng(36), []
    for number in range(count):
        given = {
            STAGE: 1 + number % 2,
            "condenser_secondary_in_c": random.uniform(-5, 38),
            "evaporator_secondary_in_c": random.uniform(10, 16),
        }
        rows += [coldloop.steady_cycle(true, compressor_speed_hz=50, **given)] * 12
    read = (*MEASURED, *given.keys() - {STAGE}, "compressor_power_w", "cooling_w")
    run = Run([{"time_s": 300.0 * n} | pick(row, read) for n, row in enumerate(rows)])
    columns = {name: noisy(run, name, random, kelvin=0.05, part=0.003) for name in sorted(read)}
    return {"time_s": run.time_s, STAGE: 1 + np.arange(len(rows)) // 12 % 2} | columns
