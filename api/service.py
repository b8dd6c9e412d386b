"""The served plants, and the answer to each kind of request."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict

from ..core.control.controller import Controller
from ..core.control.request import FIELDS, MEASURED
from ..core.errors import InputError, NoSolutionError, shown, suggest
from ..core.kernel import compile_in_background
from ..core.models.steady import steady_cycle
from ..core.optimisation.optimum import default_inputs, optimize
from ..core.plant import Plant
from ..core.signals import CONDITIONS
from . import bodies, schemas
from .bodies import Body


class Service:
    """It keeps nothing from one request to the next."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self.plants = {plant.name: plant for plant in plants}
        if len(self.plants) < len(plants):
            names = [plant.name for plant in plants]
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two plants have the name {shown(twice)}: each needs its own")
        self._controllers = {name: Controller(plant) for name, plant in self.plants.items()}

    def warm_up(self) -> None:
        """Go once through all that a request can need, so that none has to wait."""
        for name, plant in self.plants.items():
            inputs = default_inputs(plant)
            with suppress(NoSolutionError):  # such a plant is still served, and refuses in words
                cycle = steady_cycle(plant, **inputs)
                measured = {signal: getattr(cycle, signal) for signal in MEASURED}
                demand = max(cycle.cooling_w, 0.0)
                self._controllers[name].step(
                    state="", setpoint_cooling_w=demand, **inputs, **measured
                )
                optimize(plant, cooling_w=demand)
        compile_in_background()

    def optimize(self, raw: bytes) -> Body:
        body = bodies.parse(raw, schemas.OPTIMIZE_NUMBERS, schemas.OPTIMIZE_TEXTS)
        plant = self.plants[self._name(body)]
        given = {k: v for k, v in body.items() if v is not None or k in CONDITIONS}
        return bodies.optimum_reply(optimize(plant, **given))

    def step(self, raw: bytes) -> Body:
        body = bodies.parse(raw, FIELDS, schemas.STEP_TEXTS)
        return bodies.move_reply(self._controllers[self._name(body)].step(**body))

    def describe_plants(self) -> Body:
        return {"plants": [asdict(plant) for plant in self.plants.values()]}

    def _name(self, body: Body) -> str:
        name: str = body.pop("plant", None) or next(iter(self.plants))
        if name not in self.plants:
            raise InputError(f"plant = {shown(name)} is not served: {suggest(name, self.plants)}")
        return name
