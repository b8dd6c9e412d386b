"""The best setting of a plant that switches: how many compressors run, and each fan's step.

Every setting is tried. Between two stages the plant may also alternate, as one more compressor stops and
starts. Each stage then runs its most efficient cycle, or else that whose heat is nearest to the demand.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from operator import attrgetter

from ..errors import InfeasibleError
from ..plants.duty import COOLING
from ..plants.flows import free_flows
from ..plants.plant import Plant, per_plant
from ..plants.sections import Cycling
from ..plants.stages import at_stage, fan_settings, is_staged, stages_of
from .demand import Demand
from .part_load import Base, alternation, cycling_costs
from .result import Optimum

Find = Callable[[Plant, Demand, Mapping[str, float]], Optimum]
"""The optimum of a plant that does not switch, in given conditions."""
_NEARLY = 1 - 1e-6  # of the most heat


def best_setting(
    plant: Plant, demand: Demand, conditions: Mapping[str, float], find: Find
) -> Optimum:
    free = free_flows(plant, held=conditions.keys(), by_outlet=demand.by_outlet)
    settings = [{**conditions, **fans} for fans in fan_settings(plant, free)]
    found: list[Optimum] = []
    refusals: list[InfeasibleError] = []
    lowers: list[Optimum] = []
    for running in stages_of(plant):
        part, cycles = at_stage(plant, running), []
        for given in settings:
            try:
                found.append(find(part, demand, given))
                outcome: Optimum | InfeasibleError = found[-1]
            except InfeasibleError as error:
                refusals.append(outcome := error)
            if is_staged(plant):
                cycles += _to_alternate(part, demand, given, outcome, find)
        uppers = [each for each in cycles if _heat_of(each, demand) > demand.watts]
        found += [_alternating(plant, demand, *pair) for pair in product(lowers, uppers)]
        lowers = [each for each in cycles if _heat_of(each, demand) < demand.watts]
    if not found:
        raise _widest_refusal(refusals, demand)
    return min(found, key=attrgetter("mean_power_w"))


@per_plant
def _with_leave_to_stop(plant: Plant) -> Plant:
    return replace(plant, cycling=plant.cycling or Cycling())


def _to_alternate(
    plant: Plant,
    demand: Demand,
    conditions: Mapping[str, float],
    outcome: Optimum | InfeasibleError,
    find: Find,
) -> list[Optimum]:
    """Its most efficient cycle, and the one nearest to the demand, for which it gave `outcome`."""
    plant, found = _with_leave_to_stop(plant), []
    with suppress(InfeasibleError):
        if not isinstance(outcome, InfeasibleError):
            found.append(outcome)
        elif (most := getattr(outcome, f"max_{demand.duty.heat}")) is None:
            return []
        else:
            nearest = min(_NEARLY * most, max(demand.watts, 0.0))
            found.append(find(plant, demand._replace(watts=nearest), conditions))
        found.append(find(plant, demand._replace(watts=0.0), conditions))
    return found


def _heat_of(cycle: Optimum, demand: Demand) -> float:
    """While it runs, and as the demand counts it."""
    latent = cycle.latent_cooling_w if demand.by_outlet and demand.duty == COOLING else 0.0
    return float(getattr(cycle, demand.duty.heat) - latent)


def _alternating(plant: Plant, demand: Demand, lower: Optimum, upper: Optimum) -> Optimum:
    """Frost is taken to cost the same share of the power as in the upper stage alone."""
    base = Base(_heat_of(lower, demand), lower.total_power_w)
    spread = alternation(cycling_costs(plant), demand.watts, _heat_of(upper, demand), base)
    clear = spread.mean_power(upper.total_power_w)
    frost = 0.0
    if upper.frost_power_w:
        frost = clear * upper.frost_power_w / (upper.mean_power_w - upper.frost_power_w)
    return replace(
        upper,
        run_fraction=spread.run_fraction,
        starts_per_hour=spread.starts_per_hour,
        base_heat_w=getattr(lower, demand.duty.heat),
        base_compressor_power_w=lower.compressor_power_w,
        mean_power_w=clear + frost,
        frost_power_w=frost,
    )


def _widest_refusal(refusals: list[InfeasibleError], demand: Demand) -> InfeasibleError:
    """That of the setting which comes nearest, with the demands that any setting can meet."""
    least, most = f"min_{demand.duty.heat}", f"max_{demand.duty.heat}"
    ranged = [each for each in refusals if getattr(each, most) is not None]
    if not ranged:
        return refusals[-1]
    smallest, largest = min(ranged, key=attrgetter(least)), max(ranged, key=attrgetter(most))
    nearest = smallest if demand.watts < getattr(smallest, least) else largest
    return InfeasibleError(
        str(nearest), **{least: getattr(smallest, least), most: getattr(largest, most)}
    )
