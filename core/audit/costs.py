"""What a log's points used, and what the file's plant would use for the same heat with other settings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..calibration.prediction import PREDICTED, Changes
from ..calibration.symptoms import POWER, SUPERHEAT, Symptoms
from ..models.variables import parameter_vector
from ..numerics.symbolic import Array
from ..optimisation.local import best_from_cold
from ..optimisation.problem import Problem
from ..plants.flows import free_flows
from ..plants.frost import FROST
from ..plants.limits import FAN, LIMITED, SPEED, VALVE
from ..plants.plant import duty_of
from ..signals import CONDITIONS
from .energy import nearest_points, row_energies
from .examination import Examination
from .ledger import Ledger

_WIDE_OPEN = 95.0  # % of the valve, at which it no longer sets the superheat


class BestCycles(NamedTuple):
    """The best cycle at each point. NaN where no cycle within the limits gives that heat."""

    power: Array
    superheat: Array
    fan: Array
    condensing: Array


class Costs:
    """Every power is the total, with the fans and pumps of the plant's file."""

    def __init__(self, seen: Examination) -> None:
        self._plant, self._log = seen.plant, seen.log
        self.true = dict(seen.points)
        """The points as sound sensors would read them."""
        for fault in seen.faults:
            for name, error in fault.pattern.errors.items():
                self.true[name] = self.true[name] - fault.amount * error * fault.during
        self._given = {n: v for n, v in self.true.items() if n in (SPEED, FROST, *CONDITIONS)}
        predicted = seen.model.cycles[:, PREDICTED.index(SUPERHEAT)]
        self.superheat = np.fmax(self.true.get(SUPERHEAT, predicted), 1.0)
        self.starved = seen.points.get(VALVE, 0 * seen.times) > _WIDE_OPEN
        self._model = Symptoms(
            seen.plant, self._given | {SUPERHEAT: self.superheat}, has_speed=True
        )
        self.cycles = self._model.cycles
        self.power = self.cycles[:, PREDICTED.index(POWER)]

        self._nearest = nearest_points(seen.log, seen.times)
        used, self.unmetered = row_energies(
            seen.log, self._nearest, self.cycles, seen.points, self.true
        )
        self.ledger = Ledger(seen.log, used)

    def in_rows(self, shares: Array) -> Array:
        """In kWh: this share of each point's energy, in the rows that run and are nearest to it."""
        return np.where(self._log.running, shares[self._nearest], 0.0) * self.ledger.used_kwh

    def saving(self, shifts: Changes) -> Array:
        """The share of the power that another superheat or flow saves. It is 0 where that is unknown."""
        return -self._model.response_to({}, shifts).waste

    def starvation(self) -> Array:
        """The share that is lost to a wide-open valve, which no longer holds its usual superheat."""
        if self.starved.all() or not self.starved.any():
            return np.zeros(len(self.power))
        usual = np.median(self.superheat[~self.starved])
        return self.saving(
            {SUPERHEAT: np.where(self.starved, np.minimum(usual - self.superheat, 0), 0)}
        )

    def best(self, progress: Callable[[float], None]) -> BestCycles:
        """With its own charge, within its limits, and with any free fan. The useful flow stays."""
        plant, duty = self._plant, duty_of(self._plant)
        heat, flows = self.cycles[:, PREDICTED.index(duty.heat)], free_flows(plant, [duty.flow])
        found = np.full((len(heat), len(BestCycles._fields)), np.nan)
        for point in np.flatnonzero(heat > 0):
            progress(point / len(heat))
            own = {n: float(v[point]) for n, v in self._given.items() if not np.isnan(v[point])}
            problem = Problem(
                plant,
                parameter_vector(plant, own),
                charge_is_free=False,
                flows=flows,
                may_stop=False,
            )
            if (cycle := best_from_cold(problem, float(heat[point]))) and cycle.is_feasible:
                limited = dict(zip(LIMITED, cycle.values.limited, strict=True))
                fan = problem.chosen_flows(cycle).get(FAN, np.nan)
                found[point] = cycle.mean_power, limited[SUPERHEAT], fan, limited["condensing_c"]
        return BestCycles(*found.T)
