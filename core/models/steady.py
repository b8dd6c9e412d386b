"""The static model solved forward: from speed, opening and charge to the cycle."""

import math

from ..errors import NoSolutionError
from ..kernel import Definition, kernel
from ..plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import INPUTS, Cycle, signals_of
from ..symbolic import Array
from .circuit import Circuit, Given, Layout, given_vector, new_state
from .dynamics import FOREVER, Dynamics, dynamics
from .march import Status

CYCLE = tuple(signals_of(Cycle))
_NEWTON_TICKS = 24


@kernel
def _discharge_room(layout: Layout) -> Definition:
    given, state = Given.new(layout), new_state()
    return [state.vector, given.vector], [Circuit(given, state).compression.discharge_room]


def _by_newton(model: Dynamics, given: Array) -> Array | None:
    """One endless implicit step from the guess. It is many times quicker than settling, if it works."""
    (guess,) = model.guess(given)
    end = model.advance(
        guess, given, FOREVER, step=FOREVER, tolerance=math.inf, ticks=_NEWTON_TICKS
    )
    return end.state if end.status == Status.DONE else None


def steady_cycle(
    plant: PlantLike = DEFAULT_PLANT,
    *,
    compressor_speed_hz: float,
    valve_opening_pct: float,
    charge_kg: float | None = None,
    **conditions: float,
) -> Cycle:
    """The cycle on which a running plant settles. The plant's limits do not apply here.

    The charge and any condition left out are the plant file's.
    """
    plant = load_plant(plant)
    inputs = zip(INPUTS.items(), (compressor_speed_hz, valve_opening_pct), strict=True)
    values = {name: signal.check(value) for (name, signal), value in inputs}
    if charge_kg is not None:
        values["charge_kg"] = plant._check_charge(charge_kg)
    given = given_vector(plant, values, vars(plant._conditions_with(conditions)))
    model = dynamics("reduced", Layout.of(plant))
    state = _by_newton(model, given)
    if state is None:
        state = model.settle(given)
    if _discharge_room(model.layout)(state, given)[0] < 0:
        raise NoSolutionError(
            "there is no steady cycle: so little refrigerant flows that the compressor's "
            "discharge would be hotter than its properties reach"
        )
    readings = model.readings(state, given)
    return Cycle(**{name: readings[name] for name in CYCLE})
