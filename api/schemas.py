"""The routes' JSON schemas, derived from the signal table."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, get_args

from ..core.control import request as step
from ..core.models.steady import CYCLE
from ..core.optimisation.demand import DEMANDS, PART_LOAD
from ..core.optimisation.optimum import Goal
from ..core.planning import forecast
from ..core.plants.duty import DUTIES
from ..core.plants.flows import FLOW_PCT
from ..core.plants.limits import FLOWS, MANIPULATED, SPEED, VALVE
from ..core.plants.load import LOAD, OUTDOOR
from ..core.plants.stages import STAGE
from ..core.signals import CONDITIONS, SIGNALS, Signal
from ..core.supervision import request as supervision
from .bodies import OVERTRAVEL

Schema = dict[str, Any]

OPTIMIZE_NUMBERS = {
    **DEMANDS,
    "charge_kg": replace(SIGNALS["charge_kg"], description='The charge, for the goal "reachable"'),
    **CONDITIONS,
}
_PLANT = {"type": ["string", "null"], "description": "A served plant's name. Default: the first."}
OPTIMIZE_TEXTS: dict[str, Schema] = {
    "plant": _PLANT,
    "goal": {"enum": [*get_args(Goal), None], "description": 'Default: "global".'},
}
STEP_NUMBERS = step.NUMBERS | step.FLAGS
STEP_TEXTS: dict[str, Schema] = {
    "plant": _PLANT,
    "state": {"type": ["string", "null"], "description": "From the last reply. Empty at first."},
}


def _described(signal: Signal) -> str:
    return signal.description + (f" ({signal.unit.symbol})" if signal.unit.symbol else "")


def _flat(properties: Mapping[str, Schema], required: Iterable[str]) -> Schema:
    return {
        "type": "object",
        "properties": dict(properties),
        "required": list(required),
        "additionalProperties": False,
    }


def _request(numbers: Mapping[str, Signal], texts: Mapping[str, Schema], required: Any) -> Schema:
    def number(signal: Signal) -> Schema:
        if signal.is_flag:
            return {
                "type": ["boolean", "number", "string", "null"],
                "description": signal.description,
            }
        beyond = OVERTRAVEL if signal.name == VALVE else 0.0
        ends = {"minimum": signal.low - beyond, "maximum": signal.high + beyond}
        finite = {key: end for key, end in ends.items() if math.isfinite(end)}
        kinds = ["number", "string"] + ([] if signal.name in required else ["null"])
        return {"type": kinds, "description": _described(signal), **finite}

    return _flat({name: number(signal) for name, signal in numbers.items()} | dict(texts), required)


def _reply(statuses: Iterable[str], numbers: Iterable[str], **others: Schema) -> Schema:
    properties: dict[str, Schema] = {
        "valid": {"type": "boolean", "description": "Whether the numbers may be acted on."},
        "status": {"type": "string", "enum": list(statuses)},
        "message": {"type": "string"},
        **{name: {"type": "number", "description": _described(SIGNALS[name])} for name in numbers},
        **others,
    }
    return _flat(properties, properties)


def _number(description: str) -> Schema:
    return {"type": "number", "description": description}


_SOLVE_MS = _number("Time spent solving (ms)")
_STATE = {"type": "string", "maxLength": 200, "description": "Send it with the next call"}
OPTIMIZE_REQUEST = _request(OPTIMIZE_NUMBERS, OPTIMIZE_TEXTS, ())
OPTIMIZE_REPLY = _reply(
    ["ok"],
    CYCLE,
    active_limits={"type": "string", "description": "The limits that bind, comma-separated"},
    outside_calibration={
        "type": "string",
        "description": "Signals beyond the fitted data, likewise",
    },
    global_cop=_number("The COP at this demand with the best charge"),
    global_charge_kg=_number("That charge (kg)"),
    global_heating_cop=_number("The heating COP there"),
    global_system_cop=_number("And the system COP"),
    **{name: _number(signal.description) for name, signal in PART_LOAD.items()},
    warnings={
        "type": "string",
        "description": "Such as of ice or frost. They end the message too.",
    },
    solve_ms=_SOLVE_MS,
)
STEP_REQUEST = _request(STEP_NUMBERS, STEP_TEXTS, [SPEED])
STEP_REPLY = _reply(
    get_args(step.Status),
    [*MANIPULATED, *FLOWS, *FLOW_PCT.values(), "charge_kg", STAGE],
    run={"type": "boolean", "description": "Whether the compressor should run."},
    defrost={"type": "boolean", "description": "Whether the plant should defrost."},
    state=_STATE | {"maxLength": 255},
    solve_ms=_SOLVE_MS,
)
SUPERVISE_REQUEST = _request(supervision.FIELDS, STEP_TEXTS, ())
SUPERVISE_REPLY = _reply(
    get_args(supervision.Status),
    [*FLOW_PCT.values(), "charge_kg"],
    changed={"type": "boolean", "description": "Whether to write the setpoints"},
    **{
        f"setpoint_{name}": _number(f"To hold: {_described(SIGNALS[name])}")
        for name in ("superheat_k", "condensing_c", "evaporating_c")
    },
    expected_saving_pct=_number("Of the total power, by this change (%)"),
    state=_STATE,
    solve_ms=_SOLVE_MS,
)
DISPATCH_NUMBERS = {duty.heat: DEMANDS[duty.heat] for duty in DUTIES.values()} | CONDITIONS
_NAMES = {"type": ["array", "null"], "items": {"type": "string"}}
DISPATCH_LISTS: dict[str, Schema] = {
    "plants": _NAMES | {"description": "Those of the served plants that share it. Default: all."},
    "running": _NAMES | {"description": "Those that run now"},
}
DISPATCH_REQUEST = _request(DISPATCH_NUMBERS, DISPATCH_LISTS, ())
_MEANS: dict[str, Schema] = {
    name: {"type": "number"} for name in ("cooling_w", "heating_w", "mean_power_w")
}
_SHARE = {"name": {"type": "string"}, **_MEANS}
DISPATCH_REPLY = _reply(
    ["ok"],
    [],
    plants={"type": "array", "items": _flat(_SHARE, _SHARE), "description": "Each one's means"},
    mean_power_w=_number("Of all together"),
    **{
        f"{way}_power_w": {"type": ["number", "null"], "description": "Null if it cannot be done"}
        for way in ("equal_loading", "in_order")
    },
)
PLAN_NUMBERS = {LOAD: replace(SIGNALS[LOAD], description="The load's temperature now")}
PLAN_TEXTS = {"plant": _PLANT}
PLAN_LISTS: dict[str, Schema] = {
    "time": {
        "type": "array",
        "items": {"type": ["string", "number"]},
        "description": "Each row's start: in ISO 8601, or in seconds",
    },
    **{
        name: {
            "type": ["array", "null"],
            "items": {"type": ["number", "null"]},
            "description": _described(signal),
        }
        for name, signal in forecast.COLUMNS.items()
    },
}
PLAN_REQUEST = _request(PLAN_NUMBERS, PLAN_TEXTS | PLAN_LISTS, (LOAD, "time", OUTDOOR))
_PLAN_STEP: dict[str, Schema] = {
    "time": {"type": ["string", "number"]},
    LOAD: {"type": "number"},
    **_MEANS,
}
PLAN_REPLY = _reply(
    ["ok"],
    [],
    steps={
        "type": "array",
        "items": _flat(_PLAN_STEP, _PLAN_STEP),
        "description": "For each row: its start, load_c at its end, and the mean heat and power",
    },
    energy_kwh=_number("Of the plan"),
    cost=_number("Of the plan. With no prices, each kWh costs 1"),
    baseline_energy_kwh=_number("Of holding the band's cheapest edge"),
    baseline_cost=_number("Likewise"),
    keeps_band={"type": "boolean", "description": "If not, the message says when"},
)
REFUSALS = {
    "bad_input": 422,
    "infeasible": 422,
    "no_solution": 422,
    "unauthorized": 401,
    "not_found": 404,
    "wrong_method": 405,
    "too_large": 413,
    "busy": 503,
    "error": 500,
}
"""Each status of a refusal, and its HTTP code."""

REFUSAL = _reply(REFUSALS, [])
REFUSAL["properties"]["changed"] = {"type": "boolean", "description": "From /supervise: false"}
REFUSAL["properties"] |= {
    f"{end}_{duty.heat}": {
        "type": ["number", "null"],
        "description": f'With "infeasible": the {word} {duty.name} that can be met, if any can (W)',
    }
    for duty in DUTIES.values()
    for end, word in (("min", "least"), ("max", "greatest"))
}


def _operation(request: Schema, reply: Schema) -> Schema:
    """The OpenAPI entry of a POST route."""

    def content(schema: Schema) -> Schema:
        return {"content": {"application/json": {"schema": schema}}}

    refusals = {
        str(code): {"description": "Refused: see status and message", **content(REFUSAL)}
        for code in (401, 413, 422, 503)
    }
    return {
        "requestBody": {"required": True, **content(request)},
        "responses": {"200": {"description": "Answered", **content(reply)}, **refusals},
    }


OPTIMIZE_OPERATION = _operation(OPTIMIZE_REQUEST, OPTIMIZE_REPLY)
STEP_OPERATION = _operation(STEP_REQUEST, STEP_REPLY)
SUPERVISE_OPERATION = _operation(SUPERVISE_REQUEST, SUPERVISE_REPLY)
DISPATCH_OPERATION = _operation(DISPATCH_REQUEST, DISPATCH_REPLY)
PLAN_OPERATION = _operation(PLAN_REQUEST, PLAN_REPLY)
