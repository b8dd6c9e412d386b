"""A simulated plant as a field device has it: named points, local controllers, and a watchdog."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ..core.calibration.prediction import holding_opening
from ..core.components.compressor import START_SPEED
from ..core.control.request import DEFROSTING, DISCHARGE, LOAD_SETPOINT, NUMBERS, RUNNING
from ..core.errors import InputError
from ..core.models.simulation import Simulator, checked_values
from ..core.optimisation.optimum import default_inputs
from ..core.optimisation.practice import USUAL_SUPERHEAT
from ..core.plants.duty import COOLING
from ..core.plants.flows import FLOW_PCT, free_flows, from_percent, in_percent
from ..core.plants.frost import DEFROST
from ..core.plants.limits import FLOWS, MANIPULATED, SPEED, VALVE
from ..core.plants.load import LOAD
from ..core.plants.plant import Plant, duty_of
from ..core.plants.site import Site
from ..core.plants.stages import STAGE, commanded_inputs, is_thermostatic, moved_inputs
from ..core.signals import CONDITIONS, DRY, LOAD_SIGNALS, Signal, significant
from ..core.sites.local_controllers import LocalControllers
from ..core.sites.simulated_site import behind_site
from .advisers import CONDENSING, SUPERHEAT
from .authority import WATCHDOG
from .point_names import ENABLE, HEARTBEAT, READABLE, RUN, WRITABLE

REMOTE = "remote"
WRITES = "writes"
OWN = {
    RUN: WRITABLE[RUN],
    REMOTE: Signal(REMOTE, "1 while the plant obeys what is written", 0, 1),
    WRITES: Signal(WRITES, "How many writes the device has had", 0, 2**32 - 1),
}
"""Points for whoever tries it out. With a load, `run` is for `connect`."""
_SETTLING = 900.0  # s under the local controllers, before time 0
_DEW_POINT = "evaporator_dew_point_c"


def _first_inputs(plant: Plant, start: Mapping[str, float]) -> dict[str, float]:
    """Half way up its speeds, at the usual superheat, so that the demand can go either way."""
    speed = {SPEED: sum(plant.limits.compressor_speed_hz) / 2}
    given = {name: value for name, value in start.items() if name not in LOAD_SIGNALS}
    opening = holding_opening(plant, USUAL_SUPERHEAT, speed | given)
    low, high = plant.limits.valve_opening_pct
    return speed | {VALVE: opening} if low <= opening <= high else default_inputs(plant)


class EmulatedPlant:
    """A simulated plant under local controllers, which a client can take over.

    It obeys while `enable` is on and the heartbeat lives. A heartbeat of 0 ends that at once.
    With a load it has a thermostat, which a client may override by `run`. Without one its inlets stay
    as they are given, and `run` is a switch that stands for a thermostat. With `[frost]` it has a
    timer, which a client may override by `defrost`. Any defrost stops the compressor.
    """

    def __init__(self, plant: Plant, site: Site, seed: int = 0, **start: float) -> None:
        self._plant = plant = plant if plant.load else replace(plant, cycling=None)
        duty = duty_of(plant)
        model = Simulator(plant, "smb", time_s=0.0, **_first_inputs(plant, start) | start)
        first = model.read()
        self._flows = list(free_flows(plant, by_outlet=True))
        self.site = behind_site(model, plant, site, seed, by_outlet=True)
        self._moved = commanded_inputs(plant)
        self._local = LocalControllers(plant, site)
        self._state = ""
        damp = first[_DEW_POINT] > DRY and duty == COOLING  # the local loops know no latent heat
        wanted = significant(first[duty.heat], 2) if not damp else round(first[duty.outlet], 1)
        self.demand = f"setpoint_{duty.outlet if damp else duty.heat}"
        self._settings = {ENABLE: 1.0, HEARTBEAT: 0.0, WRITES: 0.0}
        if plant.load:
            self.demand, wanted = LOAD_SETPOINT, round(first[LOAD], 1)
        else:
            self._settings[RUN] = 1.0
        self._settings[self.demand] = wanted
        self._is_called = True
        """What its own thermostat and timers want of the compressor."""
        self._is_defrost_due = False
        self._commanded: dict[str, float] = {}
        self._pending: dict[str, float] = {}
        self._running = dict(self.site.commands)
        """The inputs with which it starts again after a stop."""
        self._own: dict[str, float] = {}
        self.time, self._due = -_SETTLING, -_SETTLING
        self._beat_at = self._commanded_at = -math.inf
        self._readings = self.site.readings()
        self.advance(_SETTLING)
        self._own = self._local.in_force
        if is_thermostatic(plant):
            del self._own[SUPERHEAT]

        percents = [FLOW_PCT[name] for name in self._flows]
        sensed = ["evaporator_pressure_bara", "condenser_pressure_bara", duty.outlet]
        sensed += ["superheat_k", "subcooling_k", DISCHARGE]
        sensed += [n for n in CONDITIONS if n.endswith("_in_c") or (n == _DEW_POINT and damp)]
        meters = ["compressor_power_w", "total_power_w", duty.heat]
        self.sensors = [*sensed, *self._moved, *percents, *meters]
        self.commands = [*self._moved, *percents, *self._own]
        if plant.load:
            self.sensors.append(LOAD)
            self.commands.append(RUN)
        if plant.frost:
            self.sensors.append(DEFROSTING)
            self.commands.append(DEFROST)

    @staticmethod
    def signal(name: str) -> Signal:
        return (READABLE | WRITABLE | OWN)[name]

    @property
    def remote(self) -> bool:
        return bool(self._settings[ENABLE]) and self.time - self._beat_at < WATCHDOG

    @property
    def _is_running(self) -> bool:
        return self.site.commands[SPEED] >= START_SPEED

    @property
    def _is_defrosting(self) -> bool:
        return bool(self.site.commands.get(DEFROST))

    def points(self) -> dict[str, float]:
        """Every point's value, by name. A command's point holds what is in force."""
        inputs, truth = self.site.commands, self.site.truth
        flows = in_percent(self._plant, {name: inputs.get(name, truth[name]) for name in FLOWS})
        found = truth | self._readings | inputs | flows | {RUN: float(self._is_running)}
        found |= self._local.in_force | self._settings
        if not self._is_running:
            found[STAGE] = 0.0
        return found | {REMOTE: float(self.remote), DEFROSTING: float(self._is_defrosting)}

    def write(self, name: str, value: float | None) -> None:
        """Take a client's write to one point.

        None takes a command back. Raises `InputError` for a value that the point cannot have.
        """
        self._settings[WRITES] += 1
        if value is not None:
            self.signal(name).check(value)
        if name == HEARTBEAT:
            changed = (value or 0.0) != self._settings[name]
            if not value:
                self._beat_at = -math.inf
            elif changed:
                self._beat_at = self.time
            self._settings[name] = value or 0.0
        elif name in self._settings:
            if value is not None:
                self._settings[name] = value
        elif value is None:
            self._commanded.pop(name, None)
        else:
            if name in self._own and self._commanded.keys() & MANIPULATED:
                self._commanded.clear()  # it is supervised from now on, and no longer moved
            self._commanded[name], self._commanded_at = value, self.time

    def change(self, **values: float) -> None:
        """Change the conditions or the charge, from the next step on."""
        self._pending |= checked_values(self._plant, values)

    def advance(self, seconds: float) -> None:
        """Run the plant for this long, with a move of the local controllers in each sample."""
        end = self.time + seconds
        sample = self._plant.control.sample_time_s
        while self.time < end - 1e-9:
            if self.time >= self._due - 1e-9:
                self._due = self.time + sample
                self._pending |= self._local_move(sample)
            step = min(end, self._due) - self.time
            was_remote = self.remote
            changes = self._inputs()
            self._pending = {}
            self.site.step(step, changes)
            self.time += step
            self._readings = self.site.readings()
            if not self.remote and (was_remote or self.time - self._commanded_at >= WATCHDOG):
                self._commanded.clear()

    def _inputs(self) -> dict[str, float]:
        commanded = self._commanded if self.remote else {}
        inputs = self._pending | {
            name: commanded[name] for name in self._moved if name in commanded
        }
        for name in self._flows:
            if FLOW_PCT[name] in commanded:
                inputs[name] = from_percent(self._plant, name, commanded[FLOW_PCT[name]])
        if self._plant.load:
            may_run = commanded.get(RUN, self._is_called)
        else:
            may_run = self._settings[RUN]
            if self._is_running:
                self._running = dict(self.site.commands)
            elif inputs.get(SPEED, START_SPEED) >= START_SPEED:
                inputs |= self._running
        if self._plant.frost:
            inputs[DEFROST] = commanded.get(DEFROST, float(self._is_defrost_due))
            may_run = may_run and not inputs[DEFROST]
        stopped = not may_run or inputs.get(SPEED, START_SPEED) < START_SPEED
        return inputs | (dict.fromkeys(moved_inputs(self._plant), 0.0) if stopped else {})

    def _local_move(self, sample: float) -> Mapping[str, float]:
        """They run all the time, from the inputs in force, so they take over without a bump."""
        commanded = {
            name: self._commanded[name]
            for name in self._own
            if name in self._commanded and self.remote
        }
        if (
            self._own
            and (wanted := self._local.in_force | self._own | commanded) != self._local.in_force
        ):
            flows = in_percent(self._plant, vars(self._plant.conditions) | self.site.commands)
            try:
                self._local.write({CONDENSING: None} | flows | wanted)
            except InputError:  # a superheat that its valve cannot hold
                self._commanded.pop(SUPERHEAT, None)
        request = {n: v for n, v in (self._readings | self.site.commands).items() if n in NUMBERS}
        if self._plant.frost:
            request[DEFROSTING] = self._is_defrosting
        request[self.demand] = self._settings[self.demand]
        if self._plant.load:
            request[RUNNING] = self._is_running
        elif not (self._is_running or self._is_defrosting):
            self._state = ""
            return {}
        try:
            reply = self._local(**request, elapsed_s=sample, state=self._state)
        except InputError:  # readings that no running plant gives, as just after a start
            return {}
        self._state, self._is_called = reply["state"], reply["run"]
        self._is_defrost_due = reply[DEFROST]
        return {name: reply[name] for name in self.site.commands}
