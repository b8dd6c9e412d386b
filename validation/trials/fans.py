"""Plants with free flows, under the predictive controller and under the supervisor."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._runs.closed_loop import close_loop
from coldloop._runs.run import Run
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import default_inputs, demand_range, optimum_at
from coldloop.core.plants.flows import free_flows
from coldloop.core.plants.plant import conditions_with, duty_of
from coldloop.core.plants.site import SITES
from coldloop.core.sites.local_controllers import LocalControllers, Supervised
from coldloop.core.sites.polling import Schedule, moments
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import conductances

PLANTS = ("air-chiller", "propane-chiller", "cold-room")
AIR = "condenser_secondary_in_c"
ORDINARY = SITES["ordinary"]
_DESIGN_HEAT = {"propane-chiller": 26e3, "cold-room": 6.5e3, "heat-pump": 6.2e3}


@cache
def with_fan(name):
    """A cube-law fan that takes 2.5 % of the design heat, on the side that is not the useful one."""
    plant = coldloop.load_plant(name)
    if name not in _DESIGN_HEAT:
        return plant
    side = "condenser" if plant.duty == "cooling" else "evaporator"
    flow = getattr(plant.conditions, f"{side}_secondary_flow_kg_s")
    return plant.changed(
        {
            f"{side}.auxiliary_power_w": 0.025 * _DESIGN_HEAT[name],
            f"{side}.flow_exponent": 0.6,
            f"limits.{side}_secondary_flow_kg_s": (0.2 * flow, flow),
        }
    )


def off_file(model, evaporator, condenser, charge):
    return model.changed(
        conductances(model, evaporator, condenser) | {"charge_kg": charge * model.charge_kg}
    )


def demand_for(plant, part, **weather):
    """A part of the most that it can give."""
    return part * demand_range(plant, conditions_with(plant, weather), charge_is_free=False)[1]


class Ending(NamedTuple):
    """Over the last 20 minutes, in %."""

    excess: float
    """Of total power, over the real plant's least for the heat that it gave."""
    error: float
    """Of the mean heat, from the demand."""
    run: Run
    replies: list


def _ending(true, run, demand, weather, replies=()):
    late = run.time_s > run.time_s[-1] - 1200
    heat = getattr(run, duty_of(true).heat)[late].mean()
    least = optimum_at(true, heat, "reachable", **weather).total_power_w
    return Ending(
        100 * (run.total_power_w[late].mean() / least - 1), 100 * (heat / demand - 1), run, replies
    )


def _started(model, true, weather, kind="smb"):
    """At the file's flows, and safely dry."""
    inputs = default_inputs(model)
    inputs["valve_opening_pct"] *= 0.85
    return Simulator(true, kind, **inputs, **weather)


def predictive(model, true, demand, weather, minutes=45):
    wanted = {f"setpoint_{duty_of(model).heat}": demand}
    run, _, statuses = close_loop(
        coldloop.Controller(model),
        _started(model, true, weather),
        lambda _: ({}, wanted),
        minutes,
        site=ORDINARY,
    )
    return _ending(true, run, demand, weather, statuses)


def supervised_run(
    model, true, script, hours, head="fixed", period=300, *, metered=False, kind="smb"
):
    """The run, and each of the supervisor's replies. The local controllers start at 7 K of superheat."""
    running = _started(model, true, script(0)[0], kind)
    site = SimulatedSite(
        running, ORDINARY, model.refrigerant, longest_step=5, flows=free_flows(model)
    )

    def ask(**request):
        meter = {"total_power_w": site.truth["total_power_w"]} if metered else {}
        return vars(coldloop.supervise(model, **request, **meter))

    control = Supervised(LocalControllers(model, ORDINARY, head), ask, period)
    schedule = Schedule(3600 * hours, 0, 5, 5)
    rows = [
        m.row for i, m in enumerate(moments(site, control, script, schedule, 0.0)) if i % 3 == 0
    ]
    return Run(rows), control.replies


def supervised(model, true, demand, weather, hours=4, **options):
    script = partial(lambda told, _: (weather, told), {f"setpoint_{duty_of(model).heat}": demand})
    run, replies = supervised_run(model, true, script, hours, **options)
    return _ending(true, run, demand, weather, replies)


def daily(demand, days_of_weather=np.inf):
    """The air swings from 14 to 30 °C and the demand by a fifth, each day. Then they rest."""

    def script(time):
        swing = np.sin(2 * np.pi * min(time / 86400, days_of_weather))
        return {AIR: 22 + 8 * swing}, {"setpoint_cooling_w": demand * (1 + 0.2 * swing)}

    return script


def most_changes_in_an_hour(replies, period):
    changed = [reply["changed"] for reply in replies]
    return int(np.convolve(changed, np.ones(int(3600 / period) + 1)).max())
