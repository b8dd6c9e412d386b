"""What a plant does under its own controls, at rows of a heat and two fluids' temperatures.

The valve holds the usual superheat, and the fans and pumps run at their given flows. The speed meets the
heat. Below its lowest the plant stops and starts, and at its highest it gives what it can. Of several
compressors as few run as will do, and the last of those stops and starts. Each side's
temperature is its inlet, or else its outlet or the refrigerant's dew point while the plant runs.
"""

from typing import NamedTuple

import numpy as np

from ..fluids import library
from ..logs.log import Points
from ..models.variables import PARAMETER_AT
from ..numerics.symbolic import Array, Flags
from ..optimisation.part_load import Base, alternation, cycling_costs
from ..optimisation.practice import usual_superheat
from ..plants.dew_points import dew_pressure
from ..plants.duty import DUTIES, Duty
from ..plants.limits import SPEED
from ..plants.plant import Plant, duty_of, parameters_of
from ..plants.stages import STAGE, stages_of
from ..signals import CONDITIONS
from .nameplate import RATED_APPROACH, RATED_CHANGE
from .prediction import Predictor
from .rows import DEW_POINTS
from .unknown_inputs import Solved, Unknown, solve_inputs, solve_linear

_NEARLY = 0.999  # of the demand, which a speed that has been solved for may miss by round-off


class Performance(NamedTuple):
    """Each has a value for every row, which is NaN if the row has no cycle."""

    heat: Array
    """The mean. It is short of the row's only at the highest speed."""
    mean_power: Array
    run_fraction: Array
    running: dict[str, Array]
    """The speed, the stage, both inlets and PREDICTED, while it runs."""


class OwnControls:
    """Call it with the plant, or with one of the same layout. Each call starts from the last."""

    def __init__(self, plant: Plant, rows: Points) -> None:
        self._heat = duty_of(plant).heat
        self._demand, stages = rows[self._heat], stages_of(plant)
        # Each row is solved at each stage.
        rows = {name: np.tile(values, len(stages)) for name, values in rows.items()}
        self._stages = np.repeat(stages, len(self._demand)).astype(float)
        middle = np.full(len(self._stages), np.mean(plant.limits.compressor_speed_hz))
        self._inputs, self._inlets = {SPEED: middle}, {}
        for side in DUTIES.values():
            self._inputs[side.inlet], self._inlets[side.inlet] = _inlet(plant, rows, side)
        given = {name: values for name, values in rows.items() if name in CONDITIONS}
        held = {"superheat_k": np.full_like(middle, usual_superheat(plant)), STAGE: self._stages}
        self._predict = Predictor(plant, given | self._inputs | held)
        self._last: tuple[Plant, Solved] | None = None

    def __call__(self, plant: Plant) -> Performance:
        solved = solve_inputs(
            self._predict, self._unknowns(plant), self._inputs, parameters_of(plant)
        )
        has_cycle = _has_cycle(solved, self._heat)
        self._inputs = {
            n: np.where(has_cycle, solved.inputs[n], old) for n, old in self._inputs.items()
        }
        self._last = plant, solved
        return self._over_time(plant, solved)

    def nearby(self, plant: Plant) -> Performance:
        """To first order in its parameters, for a plant that is close to that of the last call."""
        assert self._last, "there has been no call"
        last, solved = self._last
        values = np.column_stack(list(solved.results.values()))
        for name, value in parameters_of(plant).items():
            values += solved.slopes[..., PARAMETER_AT[name]] * (value - parameters_of(last)[name])
        return self._over_time(
            plant, solve_linear(values, solved.slopes, self._unknowns(plant), solved.inputs)
        )

    def _unknowns(self, plant: Plant) -> dict[str, Unknown]:
        demand = np.resize(self._demand, len(self._stages))
        return {SPEED: Unknown(self._heat, demand, plant.limits.compressor_speed_hz)} | self._inlets

    def _over_time(self, plant: Plant, solved: Solved) -> Performance:
        """With no demand a plant stands by, and needs no cycle."""
        count = len(self._demand)
        heats = np.where(_has_cycle(solved, self._heat), solved.results[self._heat], 0.0)
        heats, powers = heats.reshape(-1, count), solved.results["total_power_w"].reshape(-1, count)
        will_do = heats >= _NEARLY * self._demand
        places = np.where(will_do.any(axis=0), will_do.argmax(axis=0), heats.argmax(axis=0))
        costs, is_idle = cycling_costs(plant), self._demand == 0
        heat = np.where(is_idle, 0.0, np.nan)
        run_fraction, mean_power = heat.copy(), heat + costs.standby_power
        for row in np.flatnonzero(heats.any(axis=0) & ~is_idle):
            place, base = places[row], Base(heat=0.0, power=costs.standby_power)
            if place > 0 and 0 < heats[place - 1, row] < self._demand[row]:
                base = Base(heats[place - 1, row], powers[place - 1, row])
            heat[row] = min(self._demand[row], heats[place, row])
            spread = alternation(costs, heat[row], heats[place, row], base)
            mean_power[row] = spread.mean_power(powers[place, row])
            run_fraction[row] = spread.run_fraction
        chosen = places * count + np.arange(count)
        running = solved.inputs | solved.results | {STAGE: self._stages}
        return Performance(
            heat, mean_power, run_fraction, {n: v[chosen] for n, v in running.items()}
        )


def _has_cycle(solved: Solved, heat: str) -> Flags:
    return (solved.results[heat] > 0) & (solved.results["total_power_w"] > 0)


def first_inlets(rows: Points, side: Duty) -> Array:
    """As given, or else a guess from what is. NaN in a row that has no temperature on this side."""
    unknown = np.full(len(next(iter(rows.values()))), np.nan)
    inlet = rows.get(side.inlet, unknown)
    for name, distance in ((side.outlet, RATED_CHANGE), (DEW_POINTS[side], RATED_APPROACH)):
        inlet = np.where(np.isnan(inlet), rows.get(name, unknown) + side.sign * distance, inlet)
    return inlet


def _inlet(plant: Plant, rows: Points, side: Duty) -> tuple[Array, Unknown]:
    """A first value, and what the inlet must bring about in each row that does not give it."""
    first = np.nan_to_num(first_inlets(rows, side), nan=getattr(plant.conditions, side.inlet))
    unknown = np.full(len(first), np.nan)
    result, wanted = side.outlet, rows.get(side.outlet, unknown)
    if side.outlet not in rows and DEW_POINTS[side] in rows:
        result = f"{side.side}_pressure_bara"
        wanted = dew_pressure(library.refrigerant(plant.refrigerant), rows[DEW_POINTS[side]])
    return first, Unknown(result, np.where(np.isnan(rows.get(side.inlet, unknown)), wanted, np.nan))
