"""A linear model of a plant, for designing controllers."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import InputError, shown
from ..core.files import replacing
from ..core.models.balances import Model
from ..core.models.dynamics import Dynamics, dynamics
from ..core.models.linear import state_space
from ..core.models.simulation import check_model, checked_values
from ..core.models.steady import CYCLE
from ..core.models.variables import PARAMETER_AT, STATE_AT, Layout, parameter_vector
from ..core.numerics.symbolic import Array
from ..core.optimisation.optimum import optimize
from ..core.plants.limits import FLOWS
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, load_plant
from ..core.plants.stages import STAGE, is_thermostatic
from ..core.signals import CONDITIONS, INPUTS, OUTPUTS, Cycle

_NEAR = 0.01  # of an input: a change of mode within such a step is near


@dataclass(frozen=True, eq=False)
class LinearModel:
    """dx/dt = A·x + B·u and y = C·x + D·u, in seconds and the signals' own units.

    All three vectors are deviations from `operating_point`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    operating_point: Cycle
    warnings: tuple[str, ...]

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """For MATLAB's `load`: the matrices, the names as cell arrays, and the point as a struct."""
        from scipy.io import savemat

        if Path(path).suffix != ".mat":
            raise InputError(f"the output {shown(str(path))} is not allowed: it must end in .mat")
        values = vars(self) | {"operating_point": vars(self.operating_point)}
        cells = {k: np.array(v, dtype=object) for k, v in values.items() if isinstance(v, tuple)}
        with replacing(Path(path)) as scratch:
            savemat(scratch, values | cells, long_field_names=True, oned_as="column")


def linearize(
    plant: PlantLike = DEFAULT_PLANT,
    model: Model = "reduced",
    *,
    cooling_w: float | None = None,
    heating_w: float | None = None,
    disturbances: bool = False,
    **values: float,
) -> LinearModel:
    """Linearise about the reachable optimum for a demand in watts, or both inputs' steady state.

    `values` holds those inputs, and any conditions or `charge_kg` that are not the plant file's.
    With `disturbances`, the conditions are inputs of the linear model too.
    """
    plant = load_plant(plant)
    equations = dynamics(check_model(model), Layout.of(plant))
    point = checked_values(plant, values)
    asked = cooling_w is not None or heating_w is not None
    if len(point.keys() & INPUTS.keys()) != (0 if asked else len(INPUTS)):
        raise InputError(f"give either cooling_w or heating_w, or both of {' and '.join(INPUTS)}")
    if asked:
        best = optimize(plant, cooling_w=cooling_w, heating_w=heating_w, goal="reachable", **point)
        point |= {name: getattr(best, name) for name in (*INPUTS, *FLOWS, STAGE)}
    parameters = parameter_vector(plant, point)
    state = equations.settle(parameters)
    inputs = (*INPUTS, *CONDITIONS) if disturbances else tuple(INPUTS)
    *matrices, states, slopes = state_space(model, equations.layout, state, parameters, inputs)
    readings = equations.readings(state, parameters)
    cycle = Cycle(**{name: readings[name] for name in CYCLE})
    warnings = _near_changes(equations, state, parameters, slopes)
    if is_thermostatic(plant):
        warnings += (
            "This model has the opening as an input, and leaves out the valve's own loop.",
        )
    a, b, c, d = matrices
    return LinearModel(a, b, c, d, states, inputs, tuple(OUTPUTS), cycle, warnings)


def _near_changes(
    model: Dynamics, state: Array, parameters: Array, slopes: Array
) -> tuple[str, ...]:
    """Where a zone appears or vanishes, or a receiver empties, the model's slopes jump."""

    def modes(state: Array) -> dict[str, object]:
        readings = model.readings(state, parameters)
        return {
            side: (readings[f"{side}_mode"], state[at.outlet] > 0)
            for side, at in STATE_AT._asdict().items()
        }

    steps = [_NEAR * parameters[PARAMETER_AT[name]] * slopes[:, i] for i, name in enumerate(INPUTS)]
    near = [modes(state + sign * step) for step in steps for sign in (-1, 1)]
    return tuple(
        f"The {side} changes mode within a {_NEAR:.0%} step of an input from this point, so the "
        "linear model holds on one side of it at best. Try another demand or charge."
        for side, mode in modes(state).items()
        if any(each[side] != mode for each in near)
    )
