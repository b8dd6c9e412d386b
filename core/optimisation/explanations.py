"""Words for what holds a cycle where it is, and for what to beware of."""

from ..fluids import library
from ..numerics.sqp_jobs import MET
from ..plants.limits import LIMITED, MANIPULATED
from ..plants.plant import Plant
from ..signals import DRY, Conditions
from .problem import Problem
from .solving import Solution

FORCED = "This plant's fit was refused, and written with --force: its figures may be far off."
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


def active_limits(problem: Problem, solution: Solution) -> list[tuple[str, str]]:
    """Each limit that binds: its key, and some words."""
    found = []
    inputs = dict(zip(MANIPULATED, solution.inputs.tolist(), strict=True))
    for name, value in (inputs | (problem.chosen_flows(solution) if problem.flows else {})).items():
        low, high = getattr(problem.limits, name)
        if abs(value - high) < _ACTIVE * value:
            words = "at its upper limit of" if low < high else "fixed at"
            found.append((name, f"{name} is {words} {high:g}"))
        elif abs(value - low) < _ACTIVE * value:
            found.append((name, f"{name} is at its lower limit of {low:g}"))
    for row, margin in enumerate(problem.margins(solution)):
        if margin < _ACTIVE:
            bounds = problem.bounds
            found.append(
                (LIMITED[bounds.output[row]], bounds.describe(row, kept=margin > -_ACTIVE))
            )
    return found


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
