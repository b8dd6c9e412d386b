"""What can be wrong with a plant, each as a change in its parameters or in its readings."""

from collections.abc import Mapping
from typing import NamedTuple

from ..calibration.comparison import biases
from ..logs.log import Log, Points
from ..numerics.symbolic import Array
from ..plants.limits import SPEED
from ..plants.plant import Plant, parameters_of

_SWEPT = "compressor.swept_volume_m3"
_WORK = "compressor.isentropic_power_factor"
_NO_FAULTS = (
    *("valve.open_area_m2", "valve.opening_exponent", "compressor.fixed_power_w"),
    *("evaporator.auxiliary_power_w", "condenser.auxiliary_power_w"),
)
_LOOSER = {  # sensors with a wider `usual` and `least` than the others
    "discharge_temperature_c": (3.0, 6.0),  # K
    "latent_cooling_w": (10.0, 30.0),  # %
}
_ZONES = ("two_phase", "vapour", "liquid")


class Effect(NamedTuple):
    """One way in which the plant or a sensor can differ from the plant's file.

    Its size is in K for a temperature's sensor, and else in %, of a logarithm for a parameter.
    """

    subject: str
    """A part of the plant, or a sensor's signal."""
    parameters: Mapping[str, float]
    """The power to which each parameter follows it."""
    shifts: Mapping[str, Array]
    usual: float
    """How far a sound plant may be from its file."""
    least: float
    """From which it is a fault."""
    lower: str = ""
    higher: str = ""
    """Its cause, each way. With none, it is no fault."""

    def cause(self, size: float) -> str:
        """The fault that an effect of this sign stands for, or nothing if it is no fault."""
        return self.lower if size < 0 else self.higher


def effects(plant: Plant, log: Log, points: Points) -> list[Effect]:
    """Every effect that this log could show.

    Several with one subject are its possible forms, of which the first is the usual one.
    """
    worn = {"lower": "compressor_wear"}
    shrunk = {_SWEPT: 1.0, "compressor.clearance_volume_m3": 1.0}
    found = [
        Effect("charge", {"charge_kg": 1}, {}, 3.0, 9.0, "undercharge", "overcharge"),
        Effect("compressor", shrunk, {}, 2.0, 5.0, **worn),
        Effect(
            "compressor", shrunk | {_WORK: -1}, {}, 2.0, 5.0, **worn
        ),  # what leaks was compressed
        Effect("losses", {_WORK: 1}, {}, 3.0, 8.0, higher="compressor_wear"),
    ]
    for side in ("evaporator", "condenser"):
        zones = {f"{side}.ua_{zone}_w_k": 1.0 for zone in _ZONES}
        for parameters in (zones, {f"{side}.ua_two_phase_w_k": 1.0}):
            found.append(Effect(side, parameters, {}, 4.0, 13.0, f"{side}_fouling"))
    found += [Effect(n, {n: 1}, {}, 8.0, 1e9) for n in _NO_FAULTS if parameters_of(plant)[n]]
    for bias in biases(plant, points):
        if bias.sensor in log.sensors and bias.sensor != SPEED:  # that would be the swept volume
            usual, least = (0.25, 1.0) if bias.unit == "K" else (0.7, 2.5)
            usual, least = _LOOSER.get(bias.sensor, (usual, least))
            found.append(Effect(bias.sensor, {}, bias.shifts, usual, least, "sensor", "sensor"))
    return found
