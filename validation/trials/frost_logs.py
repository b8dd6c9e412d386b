"""Logs of plants that frost, stop and defrost under plain controls of their own."""

import math
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop.core.plants.plant import duty_of, running_on
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import INPUTS, MEASURED, conductances, inputs

from . import frost, weeks
from .days import DAY, SITE
from .exports import COLD, FIRST, HOT
from .sensors import opening_for, unlike, write

STEP = 60.0
POWERS = ("compressor_power_w", "total_power_w")
_SUPERHEAT = 7.0  # K
_VALVE_GAIN = 0.012  # of the opening in each step, for each K
_FOULING = 0.7  # of the conductance that is left
_REST = 240.0  # s, the shortest


class Week(NamedTuple):
    file: coldloop.Plant
    columns: dict[str, np.ndarray]
    defrosts: list[tuple[float, float]]
    stops: int
    true: coldloop.Plant


def week(seed, days=7, fouled_after=math.inf):
    """The true frost is twice or half the file's. One log in four has the dew point, and none a defrost.

    One plant in two leaves its valve open while it stands. A fouled coil loses 30 % in one defrost.
    """
    random, case = np.random.default_rng([29, seed, 1]), frost.draw(seed)
    file = case.model
    changed = unlike(running_on(file), random, weeks.MISMATCH)
    true = replace(changed, cycling=file.cycling, load=case.true.load, frost=case.true.frost)
    case = case._replace(true=true)
    duty, (slowest, fastest) = duty_of(true), true.limits.compressor_speed_hz
    hours = random.uniform(1.5, 3) if duty.name == "heating" else random.uniform(4, 8)
    timer, running = frost.Timer(true, hours * frost.HOUR), frost.at_rest(case)
    site = SimulatedSite(running, SITE, true.refrigerant, seed, STEP)
    names = (*MEASURED, COLD, HOT, "condenser_secondary_out_c")
    if seed % 4 == 0:
        names += (frost.DEW_POINT,)

    ratio = opening_for(true, _SUPERHEAT + 3, compressor_speed_hz=slowest) / slowest
    rows, defrosts, speed, stopped_at, stops, is_called = [], [], 0.0, -_REST, 0, True
    for time in np.arange(0, days * DAY, STEP).tolist():
        truth, changes = site.truth, frost.weather(case, time)
        error = duty.sign * (truth["load_c"] - case.setpoint)
        is_called = error > 1 or (is_called and error > -1)
        if is_defrosting := timer(truth):
            began = defrosts.pop()[0] if truth["defrost"] else time
            defrosts.append((began, time + STEP))
            if time >= fouled_after:
                changes |= conductances(true, _FOULING, 1)
        if is_defrosting or not is_called or time < stopped_at + _REST:
            if speed and not is_defrosting:
                stops += 1
            stopped_at = time if speed or is_defrosting else stopped_at
            ratio *= 0.9 if speed else 1
            speed, opening = 0.0, 20.0 * (seed // 4 % 2)
        else:
            if speed:
                ratio *= math.exp(_VALVE_GAIN * min(truth["superheat_k"] - _SUPERHEAT, 5))
            wanted = np.interp(error, (-1.3, 1.3), (slowest, fastest))
            speed = round(float(np.clip(wanted, slowest, max(speed * 1.1, slowest))), 1)
            opening = min(ratio * math.sqrt(speed * slowest), 100)
        site.step(STEP, changes | inputs(speed, opening) | {"defrost": float(is_defrosting)})
        read = site.readings()
        meters = [site.truth[name] * (1 + 0.004 * random.standard_normal()) for name in POWERS]
        rows.append([time + STEP, speed, opening, *(read[name] for name in names), *meters])
    columns = dict(zip(("time_s", *INPUTS, *names, *POWERS), np.transpose(rows), strict=True))
    return Week(file, columns, defrosts, stops, true)


class Verdict(NamedTuple):
    found: int
    """Of the true defrosts."""
    invented: int
    faults: list


def audited(week, folder, every=1, without=()):
    """With only `every` so many rows."""
    columns = {
        name: values[::every] for name, values in week.columns.items() if name not in without
    }
    result = coldloop.audit(write(columns, folder / "log.csv"), week.file)
    spans = np.array(
        [
            [
                (datetime.fromisoformat(at) - FIRST).total_seconds()
                for at in (each.since, each.until)
            ]
            for each in result.defrosts
        ]
    ).reshape(-1, 2)
    true = np.array(week.defrosts)
    meets = (spans[:, None, 0] <= true[:, 1] + every * STEP) & (spans[:, None, 1] >= true[:, 0])
    found = np.count_nonzero(meets.any(axis=0))
    faults = [each for each in result.findings if each.cause not in weeks.SETTINGS]
    return Verdict(found, len(spans) - found, faults)
