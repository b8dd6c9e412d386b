"""The served plants, and the answer to each kind of request."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from ..core.control.controller import Controller, held_move
from ..core.errors import ColdloopError, InputError, NoSolutionError, answered, shown, suggest
from ..core.fluids import library
from ..core.numerics.cache import digest
from ..core.numerics.kernel import compile_all
from ..core.optimisation.dispatch import dispatch
from ..core.optimisation.optimum import Goal, demand_range, optimize, optimum_at
from ..core.optimisation.practice import fan_powers
from ..core.plants.flows import full_flow
from ..core.plants.limits import FLOWS
from ..core.plants.plant import Plant, conditions_with, duty_of
from ..core.signals import CONDITIONS
from ..core.supervision.supervisor import supervise
from . import bodies
from .bodies import Body
from .examples import cycle_examples, plan_example

_CURVE_POINTS = 13


class Service:
    """It keeps nothing from one request to the next."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self.plants = {plant.name: plant for plant in plants}
        if len(self.plants) < len(plants):
            names = [plant.name for plant in plants]
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two plants have the name {shown(twice)}: each needs its own")
        self._controllers = {name: Controller(plant) for name, plant in self.plants.items()}
        self.examples = plan_example(plants)
        """By route. Those of the default plant's cycle come with the warm-up."""

    def warm_up(self) -> None:
        """Go once through all that a request can need, so that none has to wait."""
        for name, plant in self.plants.items():
            with suppress(NoSolutionError, InputError):  # it is still served, and refuses in words
                examples = cycle_examples(plant)
                if name == self.plant_name(None):
                    self.examples |= examples
                step = examples["/pnmpc-step"]
                self.step(name, step | {"state": self.step(name, step)["state"]})
                self.optimize(name, examples["/optimize"])
        compile_all()

    def plant_name(self, asked: str | None) -> str:
        """That of the plant which a request asks for, or else of the first."""
        name = asked or next(iter(self.plants))
        if name not in self.plants:
            raise InputError(f"plant = {shown(name)} is not served: {suggest(name, self.plants)}")
        return name

    def optimize(self, name: str, body: Body) -> Body:
        given = {
            key: value for key, value in body.items() if value is not None or key in CONDITIONS
        }
        return bodies.optimum_reply(optimize(self.plants[name], **given))

    def dispatch(self, _: str, body: Body) -> Body:
        for key in ("plants", "running"):
            names = body.get(key)
            is_names = isinstance(names, list) and all(isinstance(n, str) and n for n in names)
            if not (names is None or is_names):
                raise InputError(f"{key} = {shown(names)} is not allowed: expected a list of names")
        asked = self.plants if (names := body.pop("plants", None)) is None else names
        room = [self.plants[self.plant_name(name)] for name in asked]
        return bodies.dispatch_reply(dispatch(room, **body))

    def step(self, name: str, body: Body) -> Body:
        return bodies.move_reply(self._controllers[name].step(**body))

    def supervise(self, name: str, body: Body) -> Body:
        return dict(vars(supervise(self.plants[name], **body)))

    def late_step(self, name: str, body: Body) -> Body:
        move = held_move(self._controllers[name], "the step ran past its deadline", **body)
        return bodies.move_reply(move)

    def describe_plants(self) -> Body:
        return {"plants": [asdict(plant) for plant in self.plants.values()]}

    @cached_property
    def mark(self) -> str:
        """For the page: it changes when any served plant does."""
        return digest(repr(list(self.plants.values())))

    def cycles(self, name: str, body: Body) -> Body:
        """For the page: the reply of /optimize for each goal, be it a cycle or a refusal."""

        def reply(**changes: Any) -> Body:
            try:
                return self.optimize(name, body | changes)
            except ColdloopError as error:
                return bodies.error_reply(error)

        advises = self.plants[name].calibration.shows_charge
        return answered() | {
            "advises": advises,
            "reachable": reply(goal="reachable"),
            "global": reply(goal="global", charge_kg=None) if advises else {"valid": False},
            "fan": _fan_curve(self.plants[name], lambda **flow: reply(goal="reachable", **flow)),
        }

    def curves(self, name: str, body: Body) -> Body:
        """For the page: the saturation dome, and the best COP against the demand for each goal."""
        plant = self.plants[name]
        given = {name: value for name, value in body.items() if name in CONDITIONS}
        conditions = conditions_with(plant, given)
        if body.get("charge_kg") is not None:
            plant = plant.changed({"charge_kg": body["charge_kg"]})

        def curve(goal: Goal) -> list[Any]:
            points = []
            with suppress(NoSolutionError):
                ends = demand_range(plant, conditions, charge_is_free=goal == "global", held=given)
                for demand in np.linspace(*ends, _CURVE_POINTS).tolist():
                    with suppress(NoSolutionError):
                        best = optimum_at(plant, demand, goal, **given)
                        points.append((demand, getattr(best, duty_of(plant).cop)))
            return points

        return answered() | {
            "dome": library.refrigerant(plant.refrigerant).outline().tolist(),
            "global": curve("global") if plant.calibration.shows_charge else [],
            "reachable": curve("reachable"),
        }


def _fan_curve(plant: Plant, best: Callable[..., Body]) -> Body | None:
    """Each consumer's power against the flow on the side that is not the useful one."""
    ((name, side),) = (each for each in FLOWS.items() if each[1] != duty_of(plant).side)
    ends, full = getattr(plant.limits, name), full_flow(plant, name)
    if not (ends or getattr(plant, side).auxiliary_power_w):
        return None
    points = []
    low, high = ends or (0.3 * full, full)
    for flow in np.linspace(low, high, _CURVE_POINTS).tolist():
        if (cycle := best(**{name: flow}))["valid"]:
            powers = {"compressor": cycle["compressor_power_w"], **fan_powers(plant, cycle)}
            means = {consumer: cycle["run_fraction"] * power for consumer, power in powers.items()}
            means["compressor"] += cycle["mean_power_w"] - sum(means.values())  # any standby
            points.append({"flow": cycle[f"{side}_flow_pct"], **means})
    return {"signal": f"{side}_flow_pct", "points": points}
