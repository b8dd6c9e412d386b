"""One closed loop, as a BMS runs it: read the site, ask a controller, apply its move, and wait."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ..components.compressor import START_SPEED
from ..control.request import DEFROSTING, LOAD_SETPOINT, RUNNING
from ..plants.frost import DEFROST
from ..plants.limits import SPEED, VALVE
from ..plants.load import LOAD
from ..signals import Signal
from .simulated_site import SimulatedSite

POLL = Signal("poll_s", "Time between calls to the controller", 0.1, 600)

Values = Mapping[str, float]
Script = Callable[[float], tuple[Values, Values]]
"""Time → what changes in the plant (conditions, charge), and the controller's setpoints and weights."""
Reply = Mapping[str, Any]
"""As that of `/pnmpc-step`."""


class Schedule(NamedTuple):
    """In seconds."""

    end: float
    closed_at: float
    poll: float
    sample_time: float

    @property
    def rows_per_poll(self) -> int:
        """The plant is recorded in every sample, however seldom it is polled."""
        return math.ceil(self.poll / self.sample_time - 1e-9)

    @property
    def step(self) -> float:
        return self.poll / self.rows_per_poll

    @property
    def steps(self) -> int:
        return round(self.end / self.step)

    @property
    def first_closed(self) -> int:
        return math.ceil(self.closed_at / self.step - 1e-9)


class Moment(NamedTuple):
    row: dict[str, float]
    """The plant's true signals, the `measured_` ones, the valve's command and the estimated charge."""
    target: Values
    reply: Reply | None
    """The last one, if the loop has been closed."""


def moments(
    site: SimulatedSite,
    decide: Callable[..., Reply],
    script: Script,
    schedule: Schedule,
    charge_kg: float,
    *,
    may_stop: bool = False,
) -> Iterator[Moment]:
    """`decide` takes the keys of `/pnmpc-step`. `charge_kg` stands in until it estimates one.

    With `may_stop`, each request has `running`, which gives leave to start and stop the compressor.
    For a plant that can defrost, it then has `defrosting` too.
    """
    reply, readings = None, site.readings()
    for index in range(schedule.steps + 1):
        now, running = site.truth, index < schedule.steps
        changes, target = script(now["time_s"])
        if (index - schedule.first_closed) % schedule.rows_per_poll == 0:
            readings = site.readings()
            if running and index >= schedule.first_closed:
                past = {"state": reply["state"] if reply else "", "elapsed_s": schedule.poll}
                commands = dict(site.commands)
                defrost = commands.pop(DEFROST, None)
                if may_stop:
                    past[RUNNING] = commands[SPEED] >= START_SPEED
                    if defrost is not None:
                        past[DEFROSTING] = defrost
                told = {n: v for n, v in readings.items() if n != LOAD or LOAD_SETPOINT in target}
                reply = decide(**told | commands, **target, **past)
                changes = {**changes, **{name: float(reply[name]) for name in site.commands}}
        applied = site.step(schedule.step, changes) if running else {}
        row = now | applied | {f"measured_{name}": value for name, value in readings.items()}
        row["commanded_valve_opening_pct"] = site.commands.get(VALVE, now[VALVE])
        row["estimated_charge_kg"] = reply["charge_kg"] if reply else charge_kg
        yield Moment(row, target, reply)
