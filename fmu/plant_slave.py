"""The plant as a pythonfmu FMU."""

from typing import Any

from ..core.models.simulation import Simulation, Snapshot, checked_values
from ..core.plant import PARAMETERS, Plant
from ..core.signals import CONDITIONS, INPUTS
from .slave import Slave
from .variables import Variable, plant_variables

_CHANGEABLE = (*INPUTS, *CONDITIONS, "charge_kg")


class PlantSlave(Slave):
    simulation: Simulation

    def list_variables(self) -> list[Variable]:
        return plant_variables(self.plant, self.settings["inputs"])

    def start(self) -> None:
        initial = {name: self.values[name] for name in _CHANGEABLE}
        self.simulation = Simulation(
            self._as_set(), self.settings["model"], time_s=self.time, **initial
        )
        self._publish()

    def advance(self, step: float) -> None:
        simulation, changes = self.simulation, {name: self.values[name] for name in _CHANGEABLE}
        simulation._time = self.time
        simulation._advance(step, checked_values(simulation._plant, changes))
        self._publish()

    def hidden_state(self) -> Any:
        return list(self.simulation._snapshot()) if self.started else None

    def restore(self, hidden: Any) -> None:
        if hidden is not None:
            self.simulation = Simulation._from(
                self._as_set(), self.settings["model"], Snapshot(*hidden)
            )

    def _as_set(self) -> Plant:
        return self.plant.changed({name: self.values[name] for name in PARAMETERS})

    def _publish(self) -> None:
        readings = self.simulation._values()
        self.values.update({v.name: readings[v.name] for v in self.variables if v.start is None})
