"""The secondary flows that a plant's limits leave free to choose."""

from collections.abc import Collection, Mapping

from ..numerics.symbolic import Expr
from .limits import FLOWS, Range
from .plant import Plant, duty_of, parameters_of

FLOW_PCT = {name: f"{side}_flow_pct" for name, side in FLOWS.items()}


def free_flows(
    plant: Plant, held: Collection[str] = (), *, by_outlet: bool = False
) -> dict[str, Range]:
    """Each with its limits. For an outlet temperature, less useful flow would mean less heat."""
    ranges = {name: getattr(plant.limits, name) for name in FLOWS if name not in held}
    return {
        name: ends
        for name, ends in ranges.items()
        if ends and not (by_outlet and name == duty_of(plant).flow)
    }


def full_flow(plant: Plant, name: str) -> float:
    return parameters_of(plant)[f"{FLOWS[name]}.full_flow_kg_s"]


def in_percent(plant: Plant, flows: Mapping[str, float]) -> dict[str, float]:
    """What the fans and pumps are told, for FLOWS."""
    return {pct: 100 * flows[name] / full_flow(plant, name) for name, pct in FLOW_PCT.items()}


def from_percent(plant: Plant, name: str, percent: Expr) -> Expr:
    return percent / 100 * full_flow(plant, name)


def within_reach(ends: Range, now: float, step: float) -> Range:
    """Where one step can take a flow. From outside its limits it goes straight to them."""
    low, high = ends
    return min(max(now - step, low), high), min(max(now + step, low), high)
