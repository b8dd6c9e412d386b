"""The static model solved forward: from speed, opening and charge to the cycle."""

from collections.abc import Mapping

from ..errors import NoSolutionError
from ..kernel import Definition, kernel
from ..plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..signals import INPUTS, Cycle, signals_of
from .circuit import Circuit, Given, Layout, given_vector, new_state
from .dynamics import dynamics

CYCLE = tuple(signals_of(Cycle))


@kernel
def _discharge_room(layout: Layout) -> Definition:
    given, state = Given.new(layout), new_state()
    return [state.vector, given.vector], [Circuit(given, state).compression.discharge_room]


def cycle_signals(readings: Mapping[str, float]) -> dict[str, float]:
    return {name: readings[name] for name in CYCLE}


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
    state = model.settle(given)
    if _discharge_room(model.layout)(state, given)[0] < 0:
        raise NoSolutionError(
            "there is no steady cycle: so little refrigerant flows that the compressor's "
            "discharge would be hotter than its properties reach"
        )
    return Cycle(**cycle_signals(model.readings(state, given)))
