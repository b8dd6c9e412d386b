"""Plants from random nameplates, asked for every demand, and pulled down from room temperature."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from CoolProp.CoolProp import PropsSI

import coldloop
from coldloop.core.calibration.prediction import holding_opening
from coldloop.core.control.request import FIELDS
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.optimum import demand_range, optimum_at
from coldloop.core.plants.plant import running_on
from coldloop.core.plants.site import SITES
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import INPUTS, inputs

REFRIGERANTS = (
    *("R134a", "R404A", "R410A", "R407C", "R507A", "R32", "R290", "R600a", "R1234yf", "R1234ze(E)"),
    *("R717", "R744", "R448A", "R449A", "R452A", "R454B", "R454C", "R513A", "R514A", "R515B"),
)
SECONDARIES = {
    "water": None,
    "air": None,
    "propylene glycol 30%": "INCOMP::MPG-30%",
    "ethylene glycol 20%": "INCOMP::MEG-20%",
    "ethylene glycol 45%": "INCOMP::MEG-45%",
}
HOTTEST = {"R717": 150, "R744": 140, "R32": 130}
INLET = "evaporator_secondary_in_c"
NO_LIMITS = {"limits.evaporating_c": None, "limits.discharge_temperature_c": None}


def coldest(secondary):
    """2 K under CoolProp's own freezing point, less the 0.1 K to which limits are rounded."""
    if secondary == "air":
        return -np.inf
    name = SECONDARIES[secondary]
    return (PropsSI("T_freeze", name) - 273.15 if name else 0.0) - 2.1


def nameplate(seed):
    """Each 100 seeds pair every refrigerant with every secondary fluid."""
    random = np.random.default_rng([26, seed])
    refrigerant = REFRIGERANTS[seed % len(REFRIGERANTS)]
    secondary = list(SECONDARIES)[seed // len(REFRIGERANTS) % len(SECONDARIES)]
    cold = round(random.uniform(max(coldest(secondary) + 1, -25), 4), 1)
    hot = random.uniform(16, 24) if refrigerant == "R744" else random.uniform(35, 50)
    return coldloop.new_plant(
        refrigerant=refrigerant,
        cooling_w=round(10 ** random.uniform(3.3, 5.3)),
        evaporating_c=cold,
        condensing_c=round(hot, 1),
        evaporator_secondary=secondary,
        condenser_secondary="water" if random.random() < 0.4 else "air",
    )


class Tally(NamedTuple):
    optima: int
    harmful: int
    """Past the freezing or the discharge limit."""
    silent: int
    """Of those, with no warning of it."""
    false_alarms: int
    narrower: bool
    """Whether a free charge met fewer demands than the plant's own."""


def tally(plant, demands=12, *, may_stop=False):
    """A plant that must run on is the harder case, as it sheds heat by starving its evaporator."""
    plant = plant if may_stop else running_on(plant)
    found, ranges = [], {}
    for goal in ("global", "reachable"):
        with suppress(coldloop.InfeasibleError):
            ranges[goal] = demand_range(plant, plant.conditions, charge_is_free=goal == "global")
        for demand in np.linspace(*ranges[goal], demands).tolist() if goal in ranges else ():
            with suppress(coldloop.InfeasibleError):
                found.append(optimum_at(plant, demand, goal))
    lowest, highest = coldest(plant.evaporator.secondary), HOTTEST.get(plant.refrigerant, 120)
    harmful = silent = false_alarms = 0
    for best in found:
        said = " ".join(best.warnings)
        excesses = {"may freeze": lowest - best.evaporating_c}
        excesses["The discharge is at"] = best.discharge_temperature_c - highest - 0.02
        if max(excesses.values()) > 0:
            harmful += 1
        if any(excess > 0 and words not in said for words, excess in excesses.items()):
            silent += 1
        if any(excess < -0.25 and words in said for words, excess in excesses.items()):
            false_alarms += 1
    (least, most), own = ranges.get("global", (np.inf, 0)), ranges.get("reachable", (np.inf, 0))
    narrower = least > own[0] * (1 + 1e-4) or most < own[1] * (1 - 1e-4)
    return Tally(len(found), harmful, silent, false_alarms, narrower)


def freezer(refrigerant="R452A"):
    return coldloop.new_plant(
        refrigerant=refrigerant,
        cooling_w=4000,
        evaporating_c=-28,
        condensing_c=40,
        evaporator_secondary="air",
    )


def pull_down(plant, minutes=40):
    """The cooled fluid falls from 25 °C to the file's, behind the ordinary site.

    Gives the replies, and the outlet's last error. A refusal raises its error. The plant begins at its
    lowest speed, with its valve held back.
    """
    usual, speed = plant.conditions.evaporator_secondary_in_c, min(plant.limits.compressor_speed_hz)
    rated = coldloop.steady_cycle(plant, **inputs(54, 55))
    opening = max(holding_opening(plant, 7.0, {"compressor_speed_hz": speed}), 10.0)
    model = Simulator(plant, "smb", evaporator_secondary_in_c=25.0, **inputs(speed, opening))
    site = SimulatedSite(model, SITES["ordinary"], plant.refrigerant, 0)
    controller, moves = coldloop.Controller(plant), []
    for part in np.linspace(0, 1.25, 12 * minutes):
        read = {name: value for name, value in site.readings().items() if name in FIELDS}
        move = controller.step(
            **read | site.commands,
            setpoint_evaporator_secondary_out_c=rated.evaporator_secondary_out_c,
            state=moves[-1].state if moves else "",
        )
        moves.append(move)
        inlet = 25 + (usual - 25) * min(float(part), 1)
        site.step(5, {name: getattr(move, name) for name in INPUTS} | {INLET: inlet})
    return moves, site.truth["evaporator_secondary_out_c"] - rated.evaporator_secondary_out_c
