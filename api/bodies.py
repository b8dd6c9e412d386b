"""Request bodies in and replies out: flat JSON, with no HTTP in sight."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..core.control.request import FLAGS, Move
from ..core.errors import (
    ColdloopError,
    InfeasibleError,
    InputError,
    answered,
    shown,
    status_of,
    suggest,
)
from ..core.optimisation.dispatch import Dispatch
from ..core.optimisation.result import Optimum
from ..core.plants.duty import DUTIES
from ..core.plants.limits import VALVE
from ..core.signals import INPUTS, SIGNALS, Signal

if TYPE_CHECKING:
    from ..core.planning.plan import Plan

Body = dict[str, Any]

OVERTRAVEL = 2.0
"""The % by which a valve's feedback may be past either end."""
_LOST = ("", "unavailable", "unknown", "nan", "null", "none", "undefined", "n/a")
_TRUTHS = {"true": True, "on": True, "false": False, "off": False}
_READINGS = SIGNALS.keys()  # and no setpoint or weight
_NUMBER = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")
TOKEN_VARIABLE = "COLDLOOP_TOKEN"
_LONGEST_NUMBER = 64  # characters


def parse(
    raw: bytes, numbers: Mapping[str, Signal], texts: Mapping[str, Any], lists: Collection[str] = ()
) -> Body:
    """A flat object's known keys, with numbers that came as strings converted.

    The core checks the values. A null stays, as None. The keys in `lists` are left as they come.
    """
    try:
        body = _DECODER.decode(raw.decode(json.detect_encoding(raw), "surrogatepass"))
    except InputError:
        raise
    except RecursionError:
        raise InputError("the body is nested: expected one flat JSON object") from None
    except ValueError as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    if not isinstance(body, dict):
        raise InputError("the body is not allowed: expected one flat JSON object")
    for key, value in body.items():
        if key in lists or (isinstance(value, float) and key in numbers):
            continue
        if key not in numbers and key not in texts:
            known = [*numbers, *texts, *lists]
            raise InputError(f"{shown(key)} is not a known key: {suggest(key, known)}")
        if isinstance(value, list | dict):
            raise InputError(f"{key} is nested: expected one flat JSON object")
        if key in texts and not isinstance(value, str | None):
            raise InputError(f"{key} = {shown(value)} is not allowed: expected a string")
        numeric = (
            isinstance(value, str) and len(value) <= _LONGEST_NUMBER and _NUMBER.fullmatch(value)
        )
        if key in numbers and numeric:
            body[key] = float(value.strip())
    return body


def with_query(body: Body, query: Sequence[tuple[str, str]], keys: Collection[str]) -> Body:
    """The URL may name the plant. It may have keys that caches add, but none that look like ours."""
    for key, value in query:
        if key == "plant" and (body.get(key) or value) != value:
            raise InputError(f"plant is given twice, as {shown(body[key])} and as {shown(value)}")
        if key == "plant":
            body = body | {key: value}
        elif key.lower() in keys or key.lower().startswith("plant"):
            raise InputError(f"{shown(key)} is not allowed in the URL: expected only plant there")
    return body


def as_read(body: Body) -> tuple[Body, str]:
    """With a BMS's words for a lost sensor as None, and its words for a flag as true or false.

    A valve that is a little past its end is put at it. Also gives the words that tell the caller so.
    """
    lost = {key: None for key, value in body.items() if key in _READINGS and _is_lost(value)}
    for flag in FLAGS:
        if isinstance(word := body.get(flag), str):
            body = body | {
                flag: None if _is_lost(word) else _TRUTHS.get(word.strip().lower(), word)
            }
    opening, valve = body.get(VALVE), INPUTS[VALVE]
    if isinstance(opening, float):
        end = min(max(opening, valve.low), valve.high)
        if 0 < abs(opening - end) <= OVERTRAVEL:
            return body | lost | {VALVE: end}, f" {VALVE} = {opening:g} was taken as {end:g}."
    return body | lost, ""


def _is_lost(value: object) -> bool:
    return math.isnan(value) if isinstance(value, float) else str(value).strip().lower() in _LOST


def _without_repeats(pairs: list[tuple[str, Any]]) -> Body:
    body: Body = {}
    for key, value in pairs:
        if key in body:
            raise InputError(f"{shown(key)} is given twice")
        body[key] = value
    return body


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=float)


def optimum_reply(optimum: Optimum) -> Body:
    """The flat reply of /optimize. Its message ends with any warnings."""
    message = "This is the best cycle within the limits"
    if optimum.outside_calibration:
        message += (
            f", but it lies outside the plant's data in {', '.join(optimum.outside_calibration)}"
        )
    lists = {
        key: ",".join(value) for key, value in vars(optimum).items() if isinstance(value, tuple)
    }
    if optimum.base_heat_w:
        message += (
            f". Beside the others, its last compressor runs {optimum.run_fraction:.0%} of the time"
        )
    elif optimum.run_fraction < 1:
        message += f". The thermostat runs it for {optimum.run_fraction:.0%} of the time"
    message = " ".join([f"{message}.", *optimum.warnings])
    return answered(message) | vars(optimum) | lists


def plan_reply(plan: "Plan") -> Body:
    totals = {name: value for name, value in vars(plan).items() if not name.startswith("_")}
    return answered(plan.message) | totals | {"steps": [vars(each) for each in plan.steps]}


def dispatch_reply(found: Dispatch) -> Body:
    return answered(found.message) | vars(found) | {"plants": [vars(each) for each in found.plants]}


def move_reply(move: Move) -> Body:
    return {"valid": move.valid, "status": move.status, "message": move.message} | vars(move)


def refusal(status: str, message: str) -> Body:
    return {"valid": False, "status": status, "message": message}


def error_reply(error: ColdloopError) -> Body:
    """A refusal. That of an infeasible demand also has the range that can be met."""
    if isinstance(error, InfeasibleError):
        keys = (f"{end}_{duty.heat}" for duty in DUTIES.values() for end in ("min", "max"))
        ends = {key: getattr(error, key) for key in keys}
        return refusal(status_of(error), str(error)) | ends
    return refusal(status_of(error), str(error))
