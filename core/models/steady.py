"""The static model solved forward: from speed, opening and charge to the cycle."""

import math
from dataclasses import replace

from ..errors import NoSolutionError
from ..numerics.integration import Status
from ..numerics.kernel import kernel
from ..numerics.symbolic import Array, Expr
from ..plants.limits import SPEED, VALVE
from ..plants.plant import check_charge, conditions_with
from ..plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..plants.stages import STAGE, is_thermostatic, stage_signal
from ..signals import INPUTS, Cycle, signals_of
from .circuit import Circuit
from .dynamics import FOREVER, Dynamics, dynamics, guess
from .variables import Layout, parameter_vector

CYCLE = tuple(signals_of(Cycle))
_NEWTON_TICKS = 24


@kernel
def _discharge_room(layout: Layout, /, state: Expr, parameters: Expr) -> Expr:
    return Circuit.of(layout, state, parameters).compression.discharge_room


def _by_newton(model: Dynamics, parameters: Array) -> Array | None:
    """One endless implicit step from the guess. It is many times quicker than settling, if it works."""
    start = guess(model.physics, parameters)
    end = model.advance(
        start, parameters, FOREVER, step=FOREVER, tolerance=math.inf, ticks=_NEWTON_TICKS
    )
    return end.state if end.status == Status.DONE else None


def steady_cycle(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    compressor_speed_hz: float,
    valve_opening_pct: float | None = None,
    compressors_running: float | None = None,
    charge_kg: float | None = None,
    **conditions: float,
) -> Cycle:
    """The cycle on which a running plant settles. The plant's limits do not apply here.

    The charge and any condition left out are the plant file's, and all its compressors run. A
    thermostatic valve takes no opening.
    """
    plant = load_plant(plant)
    values = {SPEED: INPUTS[SPEED].check(compressor_speed_hz)}
    if not is_thermostatic(plant):
        values[VALVE] = INPUTS[VALVE].check(valve_opening_pct)
    if compressors_running is not None:
        values[STAGE] = replace(stage_signal(plant), low=1).check(compressors_running)
    if charge_kg is not None:
        values["charge_kg"] = check_charge(plant, charge_kg)
    parameters = parameter_vector(plant, values, vars(conditions_with(plant, conditions)))
    model = dynamics("reduced", Layout.in_time(plant).for_settling)
    state = _by_newton(model, parameters)
    if state is None:
        state = model.settle(parameters)
    if _discharge_room(model.physics, state, parameters) < 0:
        raise NoSolutionError(
            "there is no steady cycle: so little refrigerant flows that the compressor's "
            "discharge would be hotter than its properties reach"
        )
    readings = model.readings(state, parameters)
    return Cycle(**{name: readings[name] for name in CYCLE})
