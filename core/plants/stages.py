"""Equipment that switches: compressors in parallel, and fans in steps. And a valve that moves itself."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from ..errors import InputError
from ..signals import STAGE_SIGNALS, Signal
from .flows import from_percent
from .limits import FLOWS, MANIPULATED, SPEED
from .plant import Plant, per_plant

STAGE = "compressors_running"
SIZES = (
    *("swept_volume_m3", "clearance_volume_m3", "leakage_area_m2", "leakage_m3_s"),
    *("fixed_power_w", "friction_per_turn_j", "viscous_friction_j_s", "winding_loss_w"),
    "heat_loss_w_k",
)
"""A compressor's figures that add up, when several run in parallel."""


def is_staged(plant: Plant) -> bool:
    return plant.compressor.count > 1


def is_thermostatic(plant: Plant) -> bool:
    """Whether its valve holds the superheat by itself."""
    return plant.valve.superheat_k is not None


def moved_inputs(plant: Plant) -> tuple[str, ...]:
    """Those of MANIPULATED that a controller has."""
    return (SPEED,) if is_thermostatic(plant) else tuple(MANIPULATED)


def commanded_inputs(plant: Plant) -> tuple[str, ...]:
    """The moved inputs, and any stage."""
    return (*moved_inputs(plant), STAGE) if is_staged(plant) else moved_inputs(plant)


def switches(plant: Plant) -> bool:
    """Whether it has several compressors, or a fan in steps."""
    return is_staged(plant) or bool(flow_steps(plant))


def stages_of(plant: Plant) -> range:
    return range(1, int(plant.compressor.count) + 1)


def stage_signal(plant: Plant) -> Signal:
    return replace(STAGE_SIGNALS[STAGE], high=plant.compressor.count)


@per_plant
def flow_steps(plant: Plant) -> Mapping[str, tuple[float, ...]]:
    """In kg/s and from the lowest, for each of FLOWS that has steps."""
    return {
        name: tuple(from_percent(plant, name, each) for each in sorted({*steps}))
        for name, side in FLOWS.items()
        if (steps := getattr(plant, side).flow_steps_pct)
    }


def nearest_step(steps: tuple[float, ...], flow: float) -> int:
    return min(range(len(steps)), key=lambda place: abs(steps[place] - flow))


def fan_settings(plant: Plant, chosen: Collection[str]) -> Iterator[dict[str, float]]:
    """Every combination of the `chosen` flows' steps. With no steps there is one, which is empty."""
    steps = {name: each for name, each in flow_steps(plant).items() if name in chosen}
    return (dict(zip(steps, flows, strict=True)) for flows in product(*steps.values()))


def at_stage(plant: Plant, running: int, *, holds_fans: bool = True) -> Plant:
    """The plant that so many compressors make. If it `holds_fans`, a stepped flow is a condition."""
    return _at_each_stage(plant)[running, holds_fans] if switches(plant) else plant


@per_plant
def _at_each_stage(plant: Plant) -> dict[tuple[int, bool], Plant]:
    held: dict[str, Any] = {f"limits.{name}": None for name in flow_steps(plant)}
    held |= {f"{FLOWS[name]}.flow_steps_pct": None for name in flow_steps(plant)}
    return {
        (running, holds_fans): plant.changed({"compressor.count": running} | fans)
        for running in stages_of(plant)
        for holds_fans, fans in ((True, held), (False, {}))
    }


def stage_in(plant: Plant, given: Mapping[str, Any]) -> int | None:
    """How many compressors a request says that run. Only a plant that has several must say so."""
    if (running := given.get(STAGE)) is not None:
        return int(stage_signal(plant).check(running))
    if is_staged(plant):
        raise InputError(f"{STAGE} is missing: expected {stage_signal(plant).allowed}")
    return None


def split(plant: Plant, count: int) -> Plant:
    """With so many equal compressors, which together equal its one."""
    plant = plant.changed({"compressor.count": count})
    return plant.changed(
        {f"compressor.{key}": getattr(plant.compressor, key) / count for key in SIZES}
    )


def unswitched(plant: Plant) -> Plant:
    """With one compressor that equals all of its own, and with any stepped fans held."""
    if not switches(plant):
        return plant
    count = int(plant.compressor.count)
    sizes = {f"compressor.{key}": getattr(plant.compressor, key) * count for key in SIZES}
    return at_stage(plant, 1).changed(sizes)
