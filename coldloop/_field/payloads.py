"""A point's raw number in an MQTT message: plain, or under a key of a JSON object."""

import json
import math
from contextlib import suppress
from datetime import datetime
from typing import Any

from .point import BIT, Point

_TRUTHS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_NO_VALUES = ("", "unavailable", "unknown", "offline", "null", "none", "nan")
_UNKNOWN_TEXT = -1.0  # no text's place
_LATEST_SECONDS = 1e11  # a Unix time past this counts milliseconds


def part_of(payload: bytes | bytearray, key: str) -> Any:
    """With no key, its text. Raises `LookupError` if it has nothing under the key."""
    text = payload.decode(errors="replace").strip()
    if not key:
        return text
    try:
        found = json.loads(text)
        for level in [key] if key in found else key.split("."):
            found = found[int(level) if isinstance(found, list) else level]
    except (ValueError, TypeError, RecursionError):
        raise LookupError(key) from None
    return found


def raw_of(point: Point, part: Any) -> float | None:
    """None for what is no reading, such as 'unavailable'."""
    word = str(part).lower()
    if part in point.texts:
        return float(point.texts.index(part))
    if point.texts:
        return _UNKNOWN_TEXT if isinstance(part, str) and word not in _NO_VALUES else None
    if point.type == BIT and word in _TRUTHS:
        return _TRUTHS[word]
    with suppress(ValueError):
        if math.isfinite(number := float(word)):
            return float(number != 0) if point.type == BIT else number
    return None


def payload_of(point: Point, raw: float) -> str:
    value: Any = int(raw) if raw % 1 == 0 else float(f"{raw:.7g}")
    if point.texts:
        value = point.texts[value]
    if not point.key:
        return str(value)
    for level in reversed(point.key.split(".")):
        value = {level: value}
    return json.dumps(value)


def sent_at(payload: bytes | bytearray, key: str) -> float:
    """As a Unix time, from one or from ISO 8601, which with no zone is local. NaN if it does not say."""
    with suppress(LookupError, ValueError, TypeError, OverflowError):
        stamp = part_of(payload, key)
        if isinstance(stamp, str):
            return datetime.fromisoformat(stamp).timestamp()
        return float(stamp / 1e3 if stamp > _LATEST_SECONDS else stamp)
    return math.nan
