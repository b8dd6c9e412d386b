"""What a points file may read and write."""

from dataclasses import replace

from ..core.control import request as step
from ..core.plants.dew_points import DEW_POINTS
from ..core.plants.flows import FLOW_PCT
from ..core.plants.frost import DEFROST
from ..core.plants.limits import MANIPULATED
from ..core.plants.stages import STAGE
from ..core.signals import SIGNALS, STAGE_SIGNALS, Signal
from ..core.supervision import request as supervision

ENABLE = "enable"
HEARTBEAT = "heartbeat"
RUN = "run"
SETPOINTS = {
    (key := f"setpoint_{name}"): replace(SIGNALS[name], name=key)
    for name in ("superheat_k", "condensing_c", "evaporating_c")
}
_PERCENTS = {name: replace(SIGNALS[name], high=1000) for name in FLOW_PCT.values()}
_METERS = {
    name: Signal(name, SIGNALS[name].description, -1e9, 1e9)
    for name in ("cooling_w", "heating_w", "refrigerant_flow_kg_s")
}
STATES = {
    ENABLE: Signal(ENABLE, "0 takes control away from coldloop", -1e12, 1e12),
    step.RUNNING: Signal(step.RUNNING, "0 while the compressor stands", -1e12, 1e12),
    step.DEFROSTING: Signal(step.DEFROSTING, "0 unless the plant defrosts", -1e12, 1e12),
}
READABLE = {
    name: signal
    for name, signal in (step.FIELDS | supervision.FIELDS | _PERCENTS | _METERS).items()
    if name != "elapsed_s"
}
READABLE |= {name: SIGNALS[name] for name in DEW_POINTS} | STATES
WRITABLE = {
    **{name: SIGNALS[name] for name in MANIPULATED},
    **STAGE_SIGNALS,
    **_PERCENTS,
    **SETPOINTS,
    step.LOAD_SETPOINT: step.LOAD_FIELDS[step.LOAD_SETPOINT],
    HEARTBEAT: Signal(HEARTBEAT, "Changes while coldloop is in control", 0, 65535, whole=True),
    RUN: Signal(RUN, "0 stops the compressor, and 1 lets it run", 0, 1, whole=True),
    DEFROST: Signal(DEFROST, "1 asks for a defrost, and 0 ends it", 0, 1, whole=True),
}
SWITCHES = (RUN, DEFROST)
ON_OR_OFF = (*STATES, *SWITCHES)
MOVES = (*MANIPULATED, STAGE, *FLOW_PCT.values(), *SWITCHES)
"""What `control` writes in every period."""
FOR_CONTROL = {
    *step.FIELDS,
    *step.LOAD_FIELDS,
    *FLOW_PCT.values(),
    *DEW_POINTS,
    STAGE,
    ENABLE,
    step.DEFROSTING,
}
