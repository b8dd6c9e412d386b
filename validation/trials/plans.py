"""Plans beside a dynamic program, and plans followed on plants that differ from their files."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._runs.day import hold_load, measure_day
from coldloop._runs.planned import Planned, weather_at
from coldloop.core.control.sequencing.thermostat import narrowest_differential
from coldloop.core.models.simulation import Simulator
from coldloop.core.planning.forecast import read_forecast
from coldloop.core.plants.load import has_emitters, outdoor_inlet
from coldloop.core.plants.plant import duty_of
from coldloop.core.sites.polling import Schedule
from validation.trials import days
from validation.trials.meters import wandering

HOUR = 3600.0
PLANTS = {"cold-store": 24.0, "tank-chiller": 24.0, "house": 6.0}  # each with its usual weather


def three_rates(hours):
    clock = hours % 24
    return np.where(
        (clock >= 16) & (clock < 20), 0.36, np.where((clock >= 7) & (clock < 23), 0.22, 0.12)
    )


def draw(seed):
    """A load, a day in hours, and its first temperature. Every fifth tariff has negative hours."""
    random, hours = np.random.default_rng([32, seed]), np.arange(24.0)
    name = list(PLANTS)[seed % len(PLANTS)]
    plant = coldloop.load_plant(name)
    size = plant.load.heat_capacity_j_k * 2 ** random.uniform(-2, 1)
    plant = plant.changed(
        {
            "load.heat_capacity_j_k": size,
            "load.gain_w": plant.load.gain_w * random.uniform(0.5, 1.3),
        }
    )
    prices = three_rates(hours) if seed % 2 else 0.25 + 0.07 * wandering(random, 24, 4)
    forecast = {
        "time": HOUR * hours,
        "outdoor_c": PLANTS[name]
        + random.uniform(-3, 3)
        - 4 * np.cos(2 * np.pi * (hours - 3) / 24),
        "price_per_kwh": np.where((seed % 5 == 4) & (hours >= 12) & (hours < 14), -0.05, prices),
    }
    return plant, forecast, random.uniform(*plant.limits.load_c)


def _mean_power(plant, heat, load_c, outdoor_c):
    """Emitters pass what the plant gives while it runs, less what their water stores in a run."""
    duty, load = duty_of(plant), plant.load

    def best(emitted):
        inlet = load_c - duty.sign * emitted / load.emitter_w_k if has_emitters(plant) else load_c
        given = {duty.heat: heat, duty.inlet: inlet, outdoor_inlet(plant): outdoor_c}
        return coldloop.optimize(plant, goal="reachable", **given)

    first = best(heat)
    if not (has_emitters(plant) and first.starts_per_hour):
        return first.mean_power_w
    times = np.linspace(0, HOUR * first.run_fraction / first.starts_per_hour, 200)
    passed = np.mean(1 - np.exp(-times * load.emitter_w_k / load.loop_heat_capacity_j_k))
    return best(heat + passed * (heat / first.run_fraction - heat)).mean_power_w


def _power_curve(plant, load_c, outdoor_c):
    """By the optimiser itself, up to the first heat that it refuses."""
    found = [(0.0, plant.cycling.standby_power_w)]
    for heat in 0.4 * plant.evaporator.ua_two_phase_w_k * np.arange(1, 60):
        try:
            found.append((heat, _mean_power(plant, heat, load_c, outdoor_c)))
        except coldloop.InfeasibleError as error:
            most = 0.995 * getattr(error, f"max_{duty_of(plant).heat}")
            if most > found[-1][0]:
                found.append((most, _mean_power(plant, most, load_c, outdoor_c)))
            break
    return np.transpose(found)


def dynamic_programs_cost(plant, forecast, first, levels=801):
    """Backwards over a grid of temperatures, with the trapezoidal rule for each hour's heat."""
    load, sign, band = plant.load, duty_of(plant).sign, plant.limits.load_c
    grid = np.sort(np.append(np.linspace(*band, levels), first))
    weather = np.linspace(forecast["outdoor_c"].min(), forecast["outdoor_c"].max(), 3)
    curves = [[_power_curve(plant, each, outdoor) for each in band] for outdoor in weather]
    middle = (grid[:, None] + grid) / 2
    stored = (load.heat_capacity_j_k + load.loop_heat_capacity_j_k) * (grid - grid[:, None]) / HOUR
    warmth = (middle - band[0]) / (band[1] - band[0])
    to_go = np.where(sign * (grid - first) <= 0, 0.0, np.inf)
    for outdoor, price in zip(
        forecast["outdoor_c"][::-1], forecast["price_per_kwh"][::-1], strict=True
    ):
        heat = sign * (load.loss_w_k * (outdoor - middle) + load.gain_w - stored)
        corners = [
            (np.interp(outdoor, weather, np.eye(3)[place]) * share, curve)
            for place, pair in enumerate(curves)
            for share, curve in zip((1 - warmth, warmth), pair, strict=True)
        ]
        most = sum(weight * heats[-1] for weight, (heats, _) in corners)
        power = sum(
            weight * np.interp(heat / most * heats[-1], heats, powers)
            for weight, (heats, powers) in corners
        )
        to_go = np.where((heat >= 0) & (heat <= most), price * power / 1e3 + to_go, np.inf).min(
            axis=1
        )
    return to_go[np.searchsorted(grid, first)]


def written(forecast, path):
    rows = (
        ",".join(f"{value:.10g}" for value in row) for row in np.transpose([*forecast.values()])
    )
    path.write_text("\n".join([",".join(forecast).replace("time", "time_s"), *rows]))
    return path


class Followed(NamedTuple):
    cost: float
    """With what it would take to end the load where it began, at the mean cost of the run's heat."""
    worst_miss: float
    starts: int
    broken_timers: int
    energy_kwh: float
    heat_kwh: float


def run(model, true, weather, first, decide, target, hours, poll=15.0):
    """`true` behind the ordinary site, in this `weather`, from rest."""
    duty, forecast = duty_of(true), read_forecast(weather)
    start = {"load_c": first, duty.inlet: first - 6 * duty.sign * has_emitters(true)}
    running = Simulator(
        true, "smb", compressor_speed_hz=0, valve_opening_pct=20, **start, **weather_at(forecast, 0)
    )

    def script(time):
        return weather_at(forecast, time) if time % 900 == 0 else {}, target

    found = hold_load(
        model, decide, running, script, Schedule(hours * HOUR, 0, poll, poll), days.SITE
    )
    kpis, (low, high) = measure_day(found, model, forecast), model.limits.load_c
    heat = getattr(found, duty.heat).sum() * poll / 3.6e6
    owed = duty.sign * (found.load_c[-1] - first) * true.load.heat_capacity_j_k / 3.6e6
    return Followed(
        cost=(kpis.cost or 0) * (1 + owed / heat),
        worst_miss=max(found.load_c.max() - high, low - found.load_c.min()),
        starts=kpis.starts,
        broken_timers=days.broken_timers(found, model.cycling),
        energy_kwh=kpis.energy_kwh,
        heat_kwh=heat,
    )


class Week(NamedTuple):
    model: coldloop.Plant
    true: coldloop.Plant
    weather: dict
    forecast: dict
    setpoint: float
    """That keeps the narrowest dead band just inside the band's cheapest edge."""


def week(name, days_long):
    """The true load is a fifth smaller and leaks a sixth more. The forecast is 2 K and 20 % too easy."""
    random, hours = np.random.default_rng(32), np.arange(24.0 * (days_long + 2))
    model = replace(coldloop.load_plant(name), frost=None)
    load, sign = model.load, duty_of(model).sign
    true = days.unlike(model, random).changed(
        {
            "load.heat_capacity_j_k": 0.8 * load.heat_capacity_j_k,
            "load.loss_w_k": load.loss_w_k * 7 / 6,
        }
    )
    usual = PLANTS.get(name, PLANTS["cold-store"]) - 3 * (sign > 0)
    weather = {
        "time": HOUR * hours,
        "outdoor_c": usual
        + 2 * wandering(random, len(hours), 48)
        - 5 * np.cos(2 * np.pi * (hours - 3) / 24),
        "load_gain_w": np.full(len(hours), load.gain_w),
        "price_per_kwh": three_rates(hours),
    }
    forecast = weather | {
        "outdoor_c": weather["outdoor_c"] - 2 * sign,
        "load_gain_w": weather["load_gain_w"] * (1 - 0.2 * sign),
    }
    edge = model.limits.load_c[sign > 0]
    return Week(model, true, weather, forecast, edge - sign * narrowest_differential(model) / 2)


def controller_of(plant):
    controller = coldloop.Controller(plant)
    return lambda **request: vars(controller.step(**request))


def followed(case, folder, hours, *, plans=True):
    decide = controller_of(case.model)
    target = {
        "setpoint_load_c": case.setpoint,
        "differential_k": narrowest_differential(case.model),
    }
    if plans:
        decide = Planned(case.model, written(case.forecast, Path(folder, "forecast.csv")), decide)
    return run(case.model, case.true, case.weather, case.setpoint, decide, target, hours)
