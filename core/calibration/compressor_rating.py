"""A map's points as states of the refrigerant, checked against what any compressor could do."""

from typing import Any

import numpy as np

from ..components.compressor import compress
from ..errors import InputError
from ..fluids.refrigerant import Refrigerant, isobar_at
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..plants.plant import check_subcritical
from ..plants.sections import Compressor
from ..signals import SIGNALS, from_si, to_si
from ..tables.units import conversion
from .compressor_map import (
    AXES,
    COOLING,
    DISCHARGE,
    FLOW,
    POWER,
    Points,
)

FEWEST = 8  # points
LEAST_LIFT = 10.0  # K. No compressor is rated nearer than this.
_RATING_AMBIENT = 35.0  # °C
_LEAST_EFFICIENCY = 0.3  # at a map's best point
_LEAST_CARRIED = 0.85  # a map's cooling, over what its flow carries
_MOST_CARRIED = 1.25  # the same. Subcooling explains up to a fifth.
_FLOW_UNITS = ("kg/h", "g/s", "kg/s", "lb/h", "kg/min")
ADVICE = "check the map's refrigerant, and the units of its power, flow, speed and temperatures"


def _flat(values: Any) -> Array:
    return np.array(values, dtype=float).ravel()


class Rating:
    """A map's points, each with its states."""

    def __init__(
        self,
        fluid: Refrigerant,
        points: Points,
        superheat: float,
        subcooling: float | None,
        flow_unit: str,
    ) -> None:
        self.points, self.count = dict(points), len(points[SPEED])
        if self.count < FEWEST:
            raise InputError(
                f"its ranges must have condensing_c {LEAST_LIFT:g} K or more above evaporating_c"
            )
        check_subcritical(fluid.name, "condensing_c", points["condensing_c"].max())
        if (coldest := points["evaporating_c"].min()) < from_si(
            "_c", fluid.dew_point(fluid.domain.min_pressure)
        ):
            raise InputError(
                f"evaporating_c = {coldest:g} is colder than {fluid.name}'s properties reach"
            )
        if POWER not in points:
            raise InputError("it has no row or column for the power: label one 'power' or 'W_dot'")
        if FLOW not in points and (COOLING not in points or subcooling is None):
            raise InputError(
                "it has no row or column for the mass flow: label one 'mass flow' or 'm_dot', or give "
                "the subcooling_k at which its cooling is rated"
            )
        for name in (FLOW, POWER, COOLING):
            if name in points and points[name].min() <= 0:
                raise InputError(
                    f"{name} is {points[name].min():.3g} at {self._place(int(points[name].argmin()))}: "
                    f"expected more than 0. Narrow the ranges to the maker's envelope, and {ADVICE}"
                )

        low, high = self._low, self._high = [isobar_at(fluid, points[name]) for name in AXES[:2]]
        self._suction, deficit = (
            low.superheated(superheat),
            high.subcooled(subcooling or 0.0).deficit,
        )
        effect = _flat(low.enthalpy(self._suction) - high.bubble_enthalpy + deficit)
        flow = self.points.setdefault(FLOW, points.get(COOLING, effect) / effect)
        work = _flat(high.enthalpy_at_entropy(low.entropy(self._suction))) - _flat(
            low.enthalpy(self._suction)
        )
        efficiency = flow * work / points[POWER]
        if COOLING in points:
            ratio = float(np.median(points[COOLING] / (flow * effect)))
            _check_cooling(ratio, float(efficiency.max()), flow_unit)
        if not _LEAST_EFFICIENCY <= efficiency.max() <= 1:
            fault = "above one" if efficiency.max() > 1 else "too low for its best point"
            raise InputError(
                f"its isentropic efficiency is {efficiency.max():.3g} at "
                f"{self._place(int(efficiency.argmax()))}, which is {fault}: {ADVICE}"
            )
        self.density, self.lift = (
            _flat(low.density(self._suction)),
            _flat(high.pressure - low.pressure),
        )
        self.compared = [name for name in (FLOW, POWER, DISCHARGE) if name in self.points]

    def _place(self, index: int) -> str:
        return ", ".join(f"{name} = {self.points[name][index]:.3g}" for name in AXES)

    def predicted(self, parameters: dict[str, float]) -> Points:
        """What a compressor with these parameters gives at each point, in the compared signals."""
        given: dict[str, Any] = {"heat_loss_w_k": 0.0} | parameters
        low, high, ambient = self._low, self._high, to_si("_c", _RATING_AMBIENT)
        found = compress(
            Compressor(**given), self.points[SPEED], low, self._suction, high, ambient, 0.0
        )
        discharge = from_si("_c", high.temperature(high.point(found.discharge_enthalpy)))
        values = {FLOW: found.flow, POWER: found.power, DISCHARGE: discharge}
        return {name: _flat(values[name]) for name in self.compared}

    def residuals(self, predicted: Points) -> Points:
        """Predicted less rated: as shares of the map's values, and for the discharge in 100 K."""
        return {
            name: (values - self.points[name]) / (100 if name == DISCHARGE else self.points[name])
            for name, values in predicted.items()
        }


def _check_cooling(ratio: float, efficiency: float, flow_unit: str) -> None:
    """`ratio` is the map's cooling over what its flow can carry.

    The flow's unit is blamed only if another suits the power too. Else it may be the cooling's.
    """
    low, high = _LEAST_CARRIED, _MOST_CARRIED
    if low < ratio < high:
        return
    advice = "check the map's refrigerant, and the units of its cooling and its flow"
    for other in _FLOW_UNITS:
        factor = conversion(other, SIGNALS[FLOW])[0] / conversion(flow_unit, SIGNALS[FLOW])[0]
        if low < ratio / factor < high and _LEAST_EFFICIENCY <= factor * efficiency <= 1:
            advice = f"the flow's unit looks like {other}, not {flow_unit}"
    raise InputError(f"its cooling is {ratio:.3g} times what its mass flow can carry: {advice}")
