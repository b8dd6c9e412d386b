"""What a controller measures, and how far it trusts the model in each."""

from functools import cache
from typing import Literal, NamedTuple

from ..models.variables import SIDES
from ..numerics.symbolic import Expr
from ..plants.duty import Duty
from ..plants.limits import LIMITED

INLETS = tuple(f"{side}_secondary_in_c" for side in SIDES)
COARSE = 0.03
"""K of noise, as from rounding to 0.1 K. With less, a site is on its way to being ideal."""


class Measurement(NamedTuple):
    """Errors and swings are parts of a pressure, parts of the secondary's drop, or in K, by `kind`."""

    name: str
    kind: Literal["pressure", "outlet", "from saturation"]
    """A pressure does not lag. The others have a temperature probe in them, which does."""
    side: str
    sensor_error: float
    """How far a sound sensor may be off. For an outlet too it is in K."""
    move_error: float
    """The model's error after the inputs have changed by all of their size."""
    settling_error: float = 0.0
    """And its error for a minute or two after that, from heat and mass that it does not know of."""
    swing: float | None = None
    """From crest to trough, the least that counts as a swing. None if it is not watched for one."""
    weights: tuple[float, float] | None = None
    """On its error, if it can have a reference: the paper's, and from a demand alone."""

    @property
    def lags(self) -> bool:
        return self.kind != "pressure"

    def error_at(self, value: Expr) -> Expr:
        """Of a sound sensor, in the reading's unit."""
        return self.sensor_error * value if self.kind == "pressure" else self.sensor_error

    @property
    def tracked(self) -> bool:
        """Whether it can have a reference. A controller cannot start without these."""
        return self.weights is not None


MEASUREMENTS = (
    Measurement(
        "evaporator_pressure_bara",
        "pressure",
        "evaporator",
        sensor_error=0.005,
        move_error=0.045,
        swing=0.025,
        weights=(2.0, 2.0),
    ),
    Measurement(
        "condenser_pressure_bara",
        "pressure",
        "condenser",
        sensor_error=0.005,
        move_error=0.045,
        weights=(2.0, 0.2),
    ),
    Measurement(
        "evaporator_secondary_out_c",
        "outlet",
        "evaporator",
        sensor_error=0.05,
        move_error=0.025,
        settling_error=0.08,
        swing=0.025,
        weights=(2.0, 20.0),
    ),
    Measurement(
        "superheat_k", "from saturation", "evaporator", sensor_error=0.5, move_error=2.25, swing=2.5
    ),
    Measurement(
        "subcooling_k",
        "from saturation",
        "condenser",
        sensor_error=0.2,
        move_error=0.75,
        settling_error=3.0,
    ),
)
"""For cooling. For heating, the condenser's outlet takes the place of the evaporator's."""
MEASURED = tuple(each.name for each in MEASUREMENTS)
TRACKED = tuple(each.name for each in MEASUREMENTS if each.tracked)

# Places among the measurements.
EVAPORATOR_PRESSURE = MEASURED.index("evaporator_pressure_bara")
CONDENSER_PRESSURE = MEASURED.index("condenser_pressure_bara")
OUTLET = MEASURED.index("evaporator_secondary_out_c")
SUPERHEAT = MEASURED.index("superheat_k")
SUBCOOLING = MEASURED.index("subcooling_k")
LAGGING = [index for index, each in enumerate(MEASUREMENTS) if each.lags]
ROUNDED = [EVAPORATOR_PRESSURE, OUTLET]
"""The readings that show the resolution of all pressures, and of all temperatures."""


@cache
def measurements(duty: Duty) -> tuple[Measurement, ...]:
    useful = MEASUREMENTS[OUTLET]._replace(name=duty.outlet, side=duty.side)
    return (*MEASUREMENTS[:OUTLET], useful, *MEASUREMENTS[OUTLET + 1 :])


@cache
def measured(duty: Duty) -> tuple[str, ...]:
    return tuple(each.name for each in measurements(duty))


def tracked(duty: Duty) -> tuple[str, ...]:
    return measured(duty)[: len(TRACKED)]


def tracked_at(duty: Duty) -> list[int]:
    """Among LIMITED."""
    return [LIMITED.index(name) for name in tracked(duty)]
