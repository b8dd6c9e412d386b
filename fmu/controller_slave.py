"""PNMPC as a pythonfmu FMU, with the names of /pnmpc-step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from ..core.components.compressor import START_SPEED
from ..core.control.controller import Controller
from ..core.control.measurements import TRACKED
from ..core.control.request import (
    DEFROSTING,
    DISCHARGE,
    FIELDS,
    LOAD_FIELDS,
    LOAD_SETPOINT,
    RUNNING,
    SENSORS,
    SETPOINTS,
    WEIGHTS,
    Status,
)
from ..core.errors import InputError
from ..core.plants.duty import DUTIES
from ..core.plants.flows import FLOW_PCT, in_percent
from ..core.plants.frost import DEFROST
from ..core.plants.limits import FLOWS, MANIPULATED, SPEED
from ..core.plants.plant import condition_signals
from ..core.plants.stages import STAGE, is_staged
from ..core.signals import DRY, SIGNALS, Signal
from .references import ADDED, SEQUENCING_INPUTS, by_reference
from .slave import Slave
from .variables import Variable, output

UNUSED = -999.0
"""The start value of an optional variable, which stands for its being left out."""

_MOVED = {name: SIGNALS[name] for name in MANIPULATED}
_NEXT = {
    name: replace(
        SIGNALS[name], name=f"next_{name}", description=f"To apply: {SIGNALS[name].label.lower()}"
    )
    for name in FLOWS
}
_FLOW_PERCENTS = [SIGNALS[name] for name in FLOW_PCT.values()]
STATUSES = get_args(Status)
_VALID = Signal("valid", "1 if the move may be acted on, else 0", 0, 1, whole=True)
_STATUS = Signal(
    "status",
    ", ".join(f"{i} {word}" for i, word in enumerate(STATUSES)),
    0,
    len(STATUSES) - 1,
    True,
)
_SEQUENCING = LOAD_FIELDS | {
    RUNNING: Signal(
        RUNNING, "1 while the compressor runs. It gives leave to start and stop it", 0, 1
    ),
    DEFROSTING: Signal(
        DEFROSTING, "1 while the plant defrosts. It gives leave to ask for a defrost", 0, 1
    ),
}
_RUN = Signal("run", "1 if the compressor should run, else 0", 0, 1, whole=True)
_DEFROST = Signal(DEFROST, "1 if the plant should defrost, else 0", 0, 1, whole=True)
_STAGE = replace(SIGNALS[STAGE], whole=False)  # as the plant's FMU takes it
_APPLIED_STAGE = f"applied_{STAGE}"
_EARLY = 1e-6  # of a sample: round-off in the host's clock


def _switch(name: str, *, on: bool = True) -> Variable:
    signal = Signal(f"use_{name}", f"0 to ignore {name}, as when it is not wired", 0, 1, whole=True)
    return Variable(signal, "parameter", "fixed", int(on))


class ControllerSlave(Slave):
    """The predictive controller as an FMU.

    It moves once in each sample time, however short the communication step.
    """

    optional: list[str]
    state: str
    last_time: float | None

    def list_variables(self) -> list[Variable]:
        """The controller's inputs and outputs, with a switch for each optional input."""
        starts = self.settings["starts"]

        def optional(signal: Signal, name: str | None = None) -> Variable:
            words = f"{signal.description}; {UNUSED:g} if unused"
            signal = replace(signal, name=name or signal.name, description=words, low=UNUSED)
            return Variable(signal, "input", "continuous", starts.get(signal.name, UNUSED))

        def first(signal: Signal) -> Variable:
            """No input has a say in it, or a host would see an algebraic loop with the plant."""
            return output(signal)._replace(first_from=(f"initial_{signal.name}",))

        always = {name: FIELDS[name] for name in TRACKED} | condition_signals(self.plant)
        variables = [
            *(
                Variable(signal, "input", "continuous", starts[name])
                for name, signal in always.items()
                if name not in _MOVED
            ),
            *(optional(FIELDS[name]) for name in (*SENSORS[len(TRACKED) :], *SETPOINTS, *WEIGHTS)),
            *map(optional, _SEQUENCING.values()),
            *(optional(signal, f"applied_{name}") for name, signal in _MOVED.items()),
            optional(_STAGE, _APPLIED_STAGE),
            *(
                Variable(
                    replace(signal, name=f"initial_{name}"), "parameter", "fixed", starts[name]
                )
                for name, signal in _MOVED.items()
            ),
            *map(first, (*_MOVED.values(), SIGNALS["charge_kg"], _VALID, _STATUS)),
            *map(first, (*_FLOW_PERCENTS, *_NEXT.values(), _RUN, _DEFROST, _STAGE)),
        ]
        self.optional = [
            v.name for v in variables if v.causality == "input" and v.name not in TRACKED
        ]
        # An input in ADDED is off unless this plant needs it, as a host's model may leave it open.
        needed = {
            "evaporator_dew_point_c": self.plant.conditions.evaporator_dew_point_c > DRY,
            DISCHARGE: self.plant.limits.discharge_temperature_c is not None,
            **dict.fromkeys(SEQUENCING_INPUTS, self.plant.load is not None),
            DEFROSTING: self.plant.frost is not None,
            _APPLIED_STAGE: False,
        }
        unneeded = [
            n for n in ADDED["controller"] if not needed.get(n, self.plant.duty == "heating")
        ]
        switches = [_switch(name, on=name not in unneeded) for name in self.optional]
        return by_reference(variables + switches, "controller")

    def start(self) -> None:
        """Check the parameters, and give the outputs their first values."""
        self.restore(["", None])
        for name in self.optional:
            _switch(name).signal.check(self.values[f"use_{name}"])
        first = {
            n: signal.check(self.values[f"initial_{n}"], f"initial_{n}")
            for n, signal in _MOVED.items()
        }
        self.values |= first | {"charge_kg": self.plant.charge_kg, "valid": 1, "status": 0}
        self.values |= {"run": int(first[SPEED] >= START_SPEED), DEFROST: 0}
        self.values[STAGE] = float(self.values["run"] * self.plant.compressor.count)
        self._publish_flows(vars(self.plant.conditions))

    def _publish_flows(self, flows: Mapping[str, float]) -> None:
        self.values |= {signal.name: flows[name] for name, signal in _NEXT.items()}
        self.values |= in_percent(self.plant, flows)

    def advance(self, step: float) -> None:
        """Run a control step if a sample time has passed since the last."""
        sample = self.plant.control.sample_time_s
        elapsed = sample if self.last_time is None else self.time - self.last_time
        if elapsed < sample * (1 - _EARLY):
            return
        used = {
            name: value
            for name, value in self.values.items()
            if value != UNUSED and self.values.get(f"use_{name}", 1)
        }
        fields = {name: used[name] for name in (*FIELDS, *_SEQUENCING) if name in used}
        fields |= {name: used.get(f"applied_{name}", used[name]) for name in _MOVED}
        fields = {name: self.values[_NEXT[name].name] for name in FLOWS} | fields
        if is_staged(self.plant):
            fields[STAGE] = used.get(_APPLIED_STAGE, self.values[STAGE])
        for duty in DUTIES.values():
            if f"setpoint_{duty.outlet}" in fields or LOAD_SETPOINT in fields:
                fields.pop(f"setpoint_{duty.heat}", None)
        try:
            move = self.controller.step(state=self.state, elapsed_s=elapsed, **fields)
        except InputError as error:
            switches = ", ".join(f"use_{name}" for name in self.optional if used.get(name) == 0)
            advice = (
                ". A host feeds 0 to an input that is left open. For each of those that you have "
                f"not wired, set its parameter to 0: {switches}"
            )
            raise InputError(f"{error}{advice if switches else ''}") from None
        self.state, self.last_time = move.state, self.time
        self.values |= {name: getattr(move, name) for name in (*_MOVED, "charge_kg")}
        self._publish_flows(vars(move))
        self.values |= {"valid": int(move.valid), "status": STATUSES.index(move.status)}
        self.values |= {"run": int(move.run), DEFROST: int(move.defrost)}
        self.values[STAGE] = float(move.compressors_running)

    def hidden_state(self) -> Any:
        return [self.state, self.last_time] if self.started else None

    def restore(self, hidden: Any) -> None:
        self.controller = Controller(self.plant)
        self.state, self.last_time = hidden or ("", None)
