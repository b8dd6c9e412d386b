"""The plant as a pythonfmu FMU."""

from typing import Any

from ..core.models.simulation import Simulator, Snapshot, checked_values
from ..core.plants.plant import PLANT_PARAMETERS, Plant
from ..core.signals import CONDITIONS, INPUTS
from .references import by_reference
from .slave import Slave
from .variables import Variable, plant_variables

_CHANGEABLE = (*INPUTS, *CONDITIONS, "charge_kg")


class PlantSlave(Slave):
    """A model of the plant as an FMU."""

    simulator: Simulator

    def list_variables(self) -> list[Variable]:
        return by_reference(plant_variables(self.plant, self.settings["inputs"]))

    def start(self) -> None:
        initial = {name: self.values[name] for name in _CHANGEABLE}
        self.simulator = Simulator(
            self._as_set(), self.settings["model"], time_s=self.time, **initial
        )
        self._publish()

    def advance(self, step: float) -> None:
        simulator = self.simulator
        changes = {name: self.values[name] for name in _CHANGEABLE}
        simulator.time = self.time
        simulator.step(step, checked_values(simulator.plant, changes))
        self._publish()

    def hidden_state(self) -> Any:
        return list(self.simulator.snapshot()) if self.started else None

    def restore(self, hidden: Any) -> None:
        if hidden is not None:
            self.simulator = Simulator.restored(
                self._as_set(), self.settings["model"], Snapshot(*hidden)
            )

    def _as_set(self) -> Plant:
        return self.plant.changed({name: self.values[name] for name in PLANT_PARAMETERS})

    def _publish(self) -> None:
        readings = self.simulator.read()
        self.values.update({v.name: readings[v.name] for v in self.variables if v.start is None})
