"""Single values of a points file's tables, checked."""

from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError, shown

_LONGEST_TOPIC = 200  # characters


def table_of(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} = {shown(value)} is not allowed: expected a table")
    return value


def text_in(table: Mapping[str, Any], key: str, wanted: str) -> str:
    if key not in table:
        raise InputError(f"{key} is missing: expected {wanted}")
    if not isinstance(text := table[key], str) or not text.strip() or not text.isprintable():
        raise InputError(f"{key} = {shown(text)} is not allowed: expected {wanted}")
    return text


def flag_in(table: Mapping[str, Any], key: str) -> bool:
    if not isinstance(flag := table.get(key, False), bool):
        raise InputError(f"{key} = {shown(flag)} is not allowed: expected true or false")
    return flag


def topic_in(table: Mapping[str, Any], key: str) -> str:
    wanted = f"one MQTT topic of at most {_LONGEST_TOPIC} characters, with no + or #"
    topic = text_in(table, key, wanted)
    if {"+", "#"} & {*topic} or len(topic) > _LONGEST_TOPIC or topic != topic.strip():
        raise InputError(f"{key} = {shown(topic)} is not allowed: expected {wanted}")
    return topic
