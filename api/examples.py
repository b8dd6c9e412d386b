"""A request for each route that the served plants can answer, for /docs and for warming up."""

from collections.abc import Sequence

from ..core.control.measurements import tracked
from ..core.models.steady import steady_cycle
from ..core.optimisation.optimum import default_inputs
from ..core.planning.forecast import PRICE
from ..core.plants.flows import limited_flows
from ..core.plants.load import LOAD, OUTDOOR
from ..core.plants.plant import Plant, duty_of
from ..core.plants.stages import STAGE, commanded_inputs
from ..core.signals import significant
from .bodies import Body

_DIGITS = 4
_WITHIN_REACH = 0.99  # of the cycle's heat, which at a fixed speed is the most
_TIMES = ["2026-06-01T14:00", "2026-06-01T15:00", "2026-06-01T16:00"]
_OUTDOORS = {"cooling": [27, 28, 27], "heating": [5, 4, 3]}


def cycle_examples(plant: Plant) -> dict[str, Body]:
    """By route, from a cycle in the middle of its range. Raises `NoSolutionError` if it has none."""
    cycle, duty = steady_cycle(plant, **default_inputs(plant)), duty_of(plant)
    known = vars(cycle) | {STAGE: plant.compressor.count}
    read = (*tracked(duty), "superheat_k", *commanded_inputs(plant), *limited_flows(plant))
    demand = significant(max(_WITHIN_REACH * known[duty.heat], 0.0), 3)
    readings = {name: significant(known[name], _DIGITS) for name in read}
    step = readings | {f"setpoint_{duty.heat}": demand}
    return {
        "/pnmpc-step": step,
        "/supervise": step,
        "/optimize": {duty.heat: demand},
        "/dispatch": {duty.heat: demand, "plants": [plant.name]},
    }


def plan_example(plants: Sequence[Plant]) -> dict[str, Body]:
    """For the first plant whose load has a band. It is empty if none has."""
    for plant in plants:
        if plant.load and (band := plant.limits.load_c):
            forecast = {"time": _TIMES, OUTDOOR: _OUTDOORS[plant.duty], PRICE: [0.22, 0.22, 0.36]}
            return {"/plan": {"plant": plant.name, LOAD: sum(band) / 2, **forecast}}
    return {}
