"""The plant as a pythonfmu FMU."""

from typing import Any

from ..core.models.simulation import Simulator, Snapshot, checked_values
from ..core.plants.plant import Plant
from .references import by_reference
from .slave import Slave
from .variables import INITIAL, Variable, first_levels, plant_variables


class PlantSlave(Slave):
    """A model of the plant as an FMU."""

    simulator: Simulator

    def list_variables(self) -> list[Variable]:
        return by_reference(plant_variables(self.plant, self.settings["inputs"]))

    def start(self) -> None:
        levels = {name: self.values[INITIAL + name] for name in first_levels(self.plant)}
        initial = self._changeable() | levels
        self.simulator = Simulator(
            self._as_set(), self.settings["model"], time_s=self.time, **initial
        )
        self._publish()

    def advance(self, step: float) -> None:
        simulator = self.simulator
        simulator.time = self.time
        simulator.step(step, checked_values(simulator.plant, self._changeable()))
        self._publish()

    def hidden_state(self) -> Any:
        return list(self.simulator.snapshot()) if self.started else None

    def restore(self, hidden: Any) -> None:
        if hidden is not None:
            self.simulator = Simulator.restored(
                self._as_set(), self.settings["model"], Snapshot(*hidden)
            )

    def _changeable(self) -> dict[str, float]:
        """The inputs, and the charge."""
        changeable = (v for v in self.variables if v.start is not None and v.variability != "fixed")
        return {variable.name: self.values[variable.name] for variable in changeable}

    def _as_set(self) -> Plant:
        names = [variable.name for variable in self.variables if variable.causality == "parameter"]
        own = {name: self.values[name] for name in names if not name.startswith(INITIAL)}
        return self.plant.changed(own)

    def _publish(self) -> None:
        readings = self.simulator.read()
        self.values.update({v.name: readings[v.name] for v in self.variables if v.start is None})
