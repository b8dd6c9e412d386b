"""Whether a part of the plant changes within a log. A fit to such a log describes neither plant."""

from typing import NamedTuple

import numpy as np

from ..models.variables import PARAMETER_AT
from ..numerics.steps import likeliest_step
from ..plants.plant import parameters_of
from .nameplate import COMPRESSOR_SIZE, CONDENSER_SIZE, EVAPORATOR_SIZE
from .trial_fit import MOST_UNEXPLAINED, Omission, TrialFit


class _Part(NamedTuple):
    words: str
    parameters: tuple[str, ...]
    least: float
    """The smallest change that matters to a controller, as a part of its value."""


_PARTS = (
    _Part("charge", ("charge_kg",), 0.06),
    _Part("evaporator's conductance", EVAPORATOR_SIZE, 0.12),
    _Part("condenser's conductance", CONDENSER_SIZE, 0.12),
    _Part("compressor's flow", COMPRESSOR_SIZE, 0.05),
    _Part("compressor's work", ("compressor.isentropic_power_factor",), 0.08),
)
_MARGIN = 0.15  # of the points, at each end. A change there leaves one plant's log.
_FEWEST_POINTS = 10
_LEAST_RESIDUALS = 0.3  # of the noise floor. A log that fits better has nothing to explain.
_AS_GOOD = 1.5  # times the sum of squared residuals that leaving out one sensor leaves


class PlantChange(NamedTuple):
    place: int
    """The first point after it."""
    words: str


def find_plant_change(fit: TrialFit, span: Omission | None) -> PlantChange | None:
    """`span` is the rival explanation, if there is one."""
    if fit.point_count < _FEWEST_POINTS:
        return None
    values = parameters_of(fit.plant) | fit.parameters
    margin = round(_MARGIN * fit.point_count)
    steps = {}
    for part in _PARTS:
        by_parameters = fit.residuals.by_parameters[..., [PARAMETER_AT[n] for n in part.parameters]]
        direction = by_parameters @ [values[name] for name in part.parameters]
        steps[part] = likeliest_step(
            fit.rows[..., -1], fit.rows[..., :-1], fit.x, direction, margin
        )
    part, step = max(steps.items(), key=lambda each: each[1].gain)

    remaining = fit.sum_of_squares - step.gain
    unexplained = max(fit.sum_of_squares - fit.noise_floor, _LEAST_RESIDUALS * fit.noise_floor)
    is_significant = step.gain > (1 - MOST_UNEXPLAINED) * unexplained
    is_a_sensor = span is not None and span.bias and remaining > _AS_GOOD * span.sum_of_squares
    if not is_significant or is_a_sensor or abs(step.size) < part.least:
        return None
    way = "rises" if step.size > 0 else "falls"
    return PlantChange(step.place, f"its {part.words} {way} by about {np.abs(step.size):.0%}")
