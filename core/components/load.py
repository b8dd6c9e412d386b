"""What a plant serves: a room, a tank, or a house with its radiators. Each is well mixed.

    C · dT/dt = loss · (outdoor − T) + gain + aperture · sun + heat from the plant

Without emitters, the useful side's fluid is drawn from the load itself. With them, the plant warms or
cools a loop of water, and that passes its heat on to the load.
"""

from collections.abc import Mapping

from ..numerics.symbolic import Expr
from ..plants.duty import Duty

Values = Mapping[str, Expr]
"""Parameters or signals, by name, each in its name's unit."""


def disturbance(values: Values, load_c: Expr) -> Expr:
    """loss · (outdoor − T) + gain + aperture · sun"""
    through_walls = values["load.loss_w_k"] * (values["outdoor_c"] - load_c)
    sunshine = values["load.solar_aperture_m2"] * values["solar_w_m2"]
    return through_walls + values["load_gain_w"] + sunshine


def from_plant(values: Values, duty: Duty) -> Expr:
    """The heating, or the cooling as a negative heat."""
    return -duty.sign * values[duty.heat]


def from_emitters(values: Values, duty: Duty) -> Expr:
    """emitter · (T_loop − T). The loop's water is what returns to the plant."""
    return values["load.emitter_w_k"] * (values[duty.inlet] - values["load_c"])
