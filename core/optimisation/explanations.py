"""Words for what holds a cycle where it is, and for what to beware of."""

from collections.abc import Iterator, Mapping

from ..fluids import library
from ..numerics.sqp_jobs import MET
from ..plants.hazards import discharge_warning, freezing_warning
from ..plants.limits import LIMITED, MANIPULATED
from ..plants.plant import Plant
from ..signals import DRY, Conditions
from .problem import Problem
from .solving import Solution

_FORCED = "This plant's fit was refused, and written with --force: its figures may be far off."
UNKNOWN_CHARGE = (
    "The data to which this plant was fitted did not show its charge, so they cannot say whether "
    "another charge would be better. For that, fit it to a log that has the subcooling."
)
_ACTIVE = 1e-6  # a scaled margin under this is a limit that binds
_WINTER_DEPRESSION = 3.0  # K from outdoor air down to its dew point, at about 80 % humidity


def conflict(problem: Problem, nearest: Solution | None) -> str:
    """The limits that the cycle which breaks them least still breaks."""
    if nearest is None or not nearest.physical:
        return "it does not run within its inputs' limits; check the flows and any given charge_kg"
    bounds = problem.bounds
    return "; ".join(
        f"{LIMITED[bounds.output[row]]} comes no nearer to its limit of {bounds.value[row]:g} "
        f"than {nearest.limited[bounds.output[row]]:.4g}"
        for row, margin in enumerate(problem.margins(nearest))
        if margin < -MET
    )


def _bound_inputs(problem: Problem, solution: Solution) -> Iterator[tuple[str, float, float, bool]]:
    """Each input or flow at an end of its range: its key, that range, and whether it is the top."""
    values = dict(zip(MANIPULATED, solution.inputs.tolist(), strict=True))
    if problem.flows:
        values |= problem.chosen_flows(solution)
    for name, value in values.items():
        low, high = getattr(problem.limits, name)
        if (at_top := abs(value - high) < _ACTIVE * value) or abs(value - low) < _ACTIVE * value:
            yield name, low, high, at_top


def active_limits(problem: Problem, solution: Solution) -> tuple[str, ...]:
    """The key of each limit that binds."""
    names = [each[0] for each in _bound_inputs(problem, solution)]
    for row, margin in enumerate(problem.margins(solution)):
        if margin < _ACTIVE:
            names.append(LIMITED[problem.bounds.output[row]])
    return tuple(dict.fromkeys(names))


def what_binds(problem: Problem, solution: Solution) -> str:
    """The same in words. Empty if none does."""
    words = []
    for name, low, high, at_top in _bound_inputs(problem, solution):
        end = f"at its upper limit of {high:g}" if at_top else f"at its lower limit of {low:g}"
        words.append(f"{name} is {end if low < high else f'fixed at {high:g}'}")
    bounds = problem.bounds
    for row, margin in enumerate(problem.margins(solution)):
        if margin < _ACTIVE:
            words.append(bounds.describe(row, kept=margin > -_ACTIVE))
    return ", ".join(words)


def warnings_of(
    plant: Plant, conditions: Conditions, cycle: Mapping[str, float], *, charge_is_chosen: bool
) -> tuple[str, ...]:
    """What to know before acting on an optimum, with the most harmful first."""
    warnings = [
        freezing_warning(plant, cycle["evaporating_c"]),
        discharge_warning(plant, cycle["discharge_temperature_c"]),
        frost_warning(plant, conditions, cycle["evaporating_c"]),
    ]
    if plant.calibration.forced:
        warnings.append(_FORCED)
    if charge_is_chosen and not plant.calibration.shows_charge:
        warnings.append(f"{UNKNOWN_CHARGE} Do not change the charge: ask for the goal 'reachable'.")
    return tuple(filter(None, warnings))


def frost_warning(plant: Plant, conditions: Conditions, evaporating_c: float) -> str:
    """Empty if the coil stays clear. A heat pump's air is taken to be damp if nobody says."""
    air, dew = conditions.evaporator_secondary_in_c, conditions.evaporator_dew_point_c
    assumed = dew == DRY and plant.duty == "heating"
    surface = evaporating_c + plant.wet_coil.inner_resistance_share * (air - evaporating_c)
    if surface >= min(0, air - _WINTER_DEPRESSION if assumed else dew):
        return ""
    if not library.secondary(plant.evaporator.secondary).is_air:
        return ""
    return (
        f"The coil's surface is near {surface:.0f} °C, so it will frost{' in damp air' * assumed}. "
        "The model has no frost, and the plant must defrost itself."
    )
