"""The secondary flows that a plant's limits leave free to choose."""

from collections.abc import Collection, Mapping

from ..numerics.symbolic import Expr
from .limits import FLOWS, Range
from .plant import Plant, duty_of, parameters_of, per_plant

FLOW_PCT = {name: f"{side}_flow_pct" for name, side in FLOWS.items()}


def free_flows(
    plant: Plant, held: Collection[str] = (), *, by_outlet: bool = False
) -> dict[str, Range]:
    """Each with its limits. For an outlet temperature, less useful flow would mean less heat."""
    if by_outlet:
        held = (*held, duty_of(plant).flow)
    return {name: ends for name, ends in limited_flows(plant).items() if name not in held}


@per_plant
def limited_flows(plant: Plant) -> Mapping[str, Range]:
    return {name: ends for name in FLOWS if (ends := getattr(plant.limits, name))}


def full_flow(plant: Plant, name: str) -> float:
    return parameters_of(plant)[f"{FLOWS[name]}.full_flow_kg_s"]


def in_percent(plant: Plant, flows: Mapping[str, float]) -> dict[str, float]:
    """What the fans and pumps are told, for FLOWS."""
    return {pct: 100 * flows[name] / full for name, pct, full in _full_flows(plant)}


@per_plant
def _full_flows(plant: Plant) -> list[tuple[str, str, float]]:
    return [(name, pct, full_flow(plant, name)) for name, pct in FLOW_PCT.items()]


def from_percent(plant: Plant, name: str, percent: Expr) -> Expr:
    return percent / 100 * full_flow(plant, name)


def within_reach(ends: Range, now: float, step: float) -> Range:
    """Where one step can take a flow. From outside its limits it goes straight to them."""
    low, high = ends
    return min(max(now - step, low), high), min(max(now + step, low), high)
